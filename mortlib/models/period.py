"""Choosing the years to fit Lee-Carter to."""

import numpy as np
import pandas as pd

from mortlib.data.mortality import Mortality
from mortlib.errors import DataError
from mortlib.models.base import prepared
from mortlib.models.lee_carter import LeeCarter


def fitting_periods(data: Mortality, shortest: int = 20, model: LeeCarter | None = None) -> pd.DataFrame:
    """Booth, Maindonald and Smith's (2002) test of a straight kappa, for each first year of the fit.

    `base` is the mean deviance of the fit, and `total` that with kappa replaced by the line of its drift
    through its mean. Their `ratio` is near one where the index is as straight as its forecast will be;
    `table["ratio"].idxmin()` is the first year to choose. Periods hold at least `shortest` years, and the
    default model is the authors' own adjusted fit.
    """
    data = prepared(data)
    years = data.deaths["year"].values
    if data.deaths.size != len(years) * data.deaths.sizes["age"]:
        raise DataError("Choose the period for one population, sex and cause at a time, or data.all_cause().")
    if not 4 <= shortest <= len(years):
        raise DataError(f"shortest must lie between 4 and the data's {len(years)} years, not {shortest}.")
    model = model or LeeCarter(method="svd", adjust="bms")
    rows = {}
    for first in years[: len(years) - shortest + 1]:
        fit = model.fit(data.select(years=(first, None)))
        kappa = fit.parameters["kappa"].dropna("year")
        time = kappa["year"] - kappa["year"].mean()
        drift = (kappa.isel(year=-1) - kappa.isel(year=0)) / (time[-1] - time[0])
        straight = fit.parameters.assign(kappa=kappa.mean() + drift * time)
        # The line spends no parameter on single years, which frees one for each of them but two.
        freedom = (len(time) - 2) * (data.deaths.sizes["age"] - np.array([1, 0]))
        rows[first] = (
            np.array([fit.deviance, fit.deviance + 2 * (fit.loglik - fit.loglik_at(straight))]) / freedom
        )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["base", "total"]).rename_axis("first_year")
    return table.assign(ratio=table["total"] / table["base"])
