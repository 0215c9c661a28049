"""What every model and every fit offers, whatever its family."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.data.mortality import Mortality
from mortlib.data.weights import Weights, cell_weights
from mortlib.errors import ConvergenceWarning, DataError
from mortlib.forecast.forecaster import Forecaster
from mortlib.models.likelihoods import Likelihood, Poisson

if TYPE_CHECKING:
    from mortlib.bayes.posterior import Posterior


class Model(ABC):
    """A description of how death rates vary. It holds no data."""

    name: str

    @property
    @abstractmethod
    def equation(self) -> str:
        """The model in plain text."""

    @abstractmethod
    def _fit(self, data: Mortality, weights: xr.DataArray) -> Fit:
        """Fit to checked data, with a weight for every cell of `data.deaths`."""

    def fit(self, data: Mortality, weights: Weights = None) -> Fit:
        """Estimate the model. `weights` is `{year: weight}` or a DataArray; zero leaves a cell out."""
        data = prepared(data)
        return self._fit(data, cell_weights(data, weights))._announced()

    def sample(self, data: Mortality, **options: Any) -> Posterior:
        """Draw from the posterior; see `mortlib.bayes` for the options."""
        from mortlib.bayes.sampling import sample

        return sample(self, prepared(data), **options)

    def __repr__(self) -> str:
        return f"{self.name}\n  {self.equation}"


def prepared(data: Mortality) -> Mortality:
    """Data that a model can be fitted to, on consecutive years: any absent year becomes missing."""
    if not isinstance(data, Mortality):
        raise TypeError(f"Expected Mortality data, from mortlib.read or mortlib.sample, not {type(data)}.")
    if "age" not in data.deaths.dims or data.deaths.sizes.get("year", 1) < 3:
        raise DataError("A model needs a range of ages and at least three years. Select more of the data.")
    years = data.deaths["year"].values
    every = np.arange(years[0], years[-1] + 1)
    if every.size == years.size:
        return data
    return data.replace(deaths=data.deaths.reindex(year=every), exposure=data.exposure.reindex(year=every))


class Fit(Forecaster):
    """A fitted model. Its measures of fit are Poisson unless the model has another likelihood."""

    def __init__(
        self,
        model: Model,
        data: Mortality,
        weights: xr.DataArray,
        rates: xr.DataArray,
        parameters: xr.Dataset,
        *,
        converged: bool = True,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.model = model
        self.data = data
        self.weights = weights
        self.rates = data.label(rates, "rates")
        self.parameters = parameters.assign_attrs(source=data.source, simulated=int(data.simulated))
        self.converged = converged
        self.notes = notes

    def _announced(self) -> Self:
        if not self.converged:
            message = f"{self.name} did not converge: do not rely on this fit. {' '.join(self.notes)}"
            warnings.warn(message.strip(), ConvergenceWarning, stacklevel=3)
        return self

    def _reweighted(self, weights: xr.DataArray) -> Fit:
        return self.model.fit(self.data, weights)

    @property
    def name(self) -> str:
        return self.model.name

    @property
    @abstractmethod
    def n_parameters(self) -> float:
        """The number of free parameters; for a smoother, its effective dimension."""

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Poisson.of(self.data, self.weights)

    @cached_property
    def _predictor(self) -> NDArray:
        return self._likelihood.link(self.rates.values)

    @property
    def n_observations(self) -> int:
        """The number of cells that took part in the fit."""
        return int(np.count_nonzero(self._likelihood.weights))

    @property
    def loglik(self) -> float:
        """The log-likelihood, constants included."""
        return self._likelihood.loglik(self._predictor)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood's distance from that of a perfect fit."""
        return self._likelihood.deviance(self._predictor)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return float(np.log(self.n_observations) * self.n_parameters - 2 * self.loglik)

    def residuals(self, kind: str = "deviance") -> xr.DataArray:
        """Residuals by cell, `deviance` or `pearson` (standardised), and NaN where a cell was left out.

        They are not divided by the dispersion, so a spread above one shows more noise than the model allows.
        """
        values = self._likelihood.residuals(self._predictor, kind)
        return self.data.label(self.data.deaths.copy(data=values), "residuals")

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        origin = " to simulated data" if self.data.simulated else ""
        head = f"{self.name} fit{origin}: {self.n_parameters:.0f} parameters, deviance {self.deviance:,.0f}"
        return "\n  ".join([head + state, *self.notes])
