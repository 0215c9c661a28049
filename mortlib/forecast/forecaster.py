"""From a family's own projection to the common `Forecast`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality
from mortlib.forecast.result import Forecast


@dataclass(frozen=True)
class Projection:
    """A model's own future central death rates, continuing from its fitted rates.

    `central` has the dimensions of the data's deaths, and `paths` has `draw` before them.
    """

    central: xr.DataArray
    paths: xr.DataArray


class Forecaster(ABC):
    """Anything fitted to data that can be carried into the future."""

    data: Mortality
    rates: xr.DataArray  # fitted central death rates, shaped like data.deaths; NaN where not estimated
    weights: xr.DataArray  # of each cell in the fit, shaped like data.deaths

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name, for the forecast's record."""

    @abstractmethod
    def _project(
        self,
        horizon: int,
        draws: int,
        rng: np.random.Generator,
        year_weights: NDArray,
        parameter_uncertainty: bool,
        **options: Any,
    ) -> Projection:
        """Paths for the `horizon` years after the data's last.

        `year_weights` has one weight for each year of the data, for the time series: zero leaves it out.
        `parameter_uncertainty` adds that of the time series' own parameters, such as the drift.
        """

    def _reweighted(self, weights: xr.DataArray) -> Forecaster:
        """The same model fitted again with other weights, or itself where that is too slow."""
        return self

    def forecast(
        self,
        horizon: int = 20,
        draws: int = 1000,
        seed: int | None = 0,
        *,
        uncertainty: str = "index",
        jump_off: str = "fitted",
        **options: Any,
    ) -> Forecast:
        """Simulate whole paths of future death rates."""
        year_weights = self.weights.max(set(self.weights.dims) - {"year"}).values
        own = self._project(horizon, draws, np.random.default_rng(seed), year_weights, False, **options)
        shift = 1.0
        if jump_off == "observed":
            shift = (self.data.rates / self.rates).isel(year=-1, drop=True)
        return Forecast(own.paths * shift, own.central * shift, self.data, self.name)
