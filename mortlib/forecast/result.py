"""The result of every model's forecast."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr

from mortlib.data.mortality import Mortality


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Whole simulated paths of central death rates, without the noise of counting deaths.

    `rates` is by draw, year, age and cause; `central` is the path without shocks. `history` holds the
    training data, and `notes` whatever the reader should know about how the paths were made.
    """

    rates: xr.DataArray
    central: xr.DataArray
    history: Mortality
    method: str = ""
    notes: tuple[str, ...] = ()
