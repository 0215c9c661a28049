"""Sets of calendar years: finding them, and writing them out."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def years_where(mask: xr.DataArray) -> NDArray:
    """The years in which any cell of a mask is true."""
    return mask["year"].values[mask.any(set(mask.dims) - {"year"}).values]


def year_spans(years: Iterable[int]) -> str:
    """Years in any order, as people write them: `1914-1918, 1944`."""
    ordered = np.array(sorted(set(years)))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
