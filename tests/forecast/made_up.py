"""Small populations whose true rates are known."""

import numpy as np
import xarray as xr

import mortlib as ml
from mortlib.data.ages import age_coords

AGES = np.arange(40, 90, 5)


def population(
    seed=0, *, years=(1970, 2009), people=1e6, ages=AGES, causes=("heart", "cancer"), wander=0.01, change=None
):
    """Gompertz rates that fall by 1.5% a year and wander. `change(years)` is added to their logs."""
    rng = np.random.default_rng(seed)
    year = np.arange(years[0], years[1] + 1)
    shape = (year.size, len(ages), len(causes))
    steps = rng.normal(-0.015, 0.01, (year.size, 1, 1)) + rng.normal(0, wander, shape)
    logs = -10.5 + 0.095 * np.asarray(ages)[:, None] + steps.cumsum(axis=0)
    if change is not None:
        logs = logs + np.reshape(change(year), (year.size, 1, -1))
    coords = {"year": year, **age_coords(ages, open_last=True)}
    exposure = xr.DataArray(np.full(shape[:2], people / len(ages)), coords, ("year", "age"))
    deaths = rng.poisson(np.exp(logs) * exposure.values[..., None])
    return ml.Mortality(
        xr.DataArray(deaths, coords | {"cause": list(causes)}, ("year", "age", "cause")), exposure
    )


def stacked(dim, parts):
    """Several populations along a new dimension."""
    deaths, exposure = (
        xr.concat([getattr(part, name) for part in parts.values()], dim, join="outer").assign_coords(
            {dim: list(parts)}
        )
        for name in ("deaths", "exposure")
    )
    return ml.Mortality(deaths, exposure)
