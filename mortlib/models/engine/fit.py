"""The result of fitting a formula."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortlib.forecast.forecaster import Projection
from mortlib.models.base import Fit
from mortlib.models.engine import uncertainty
from mortlib.models.engine.parts import Parts, one_thread
from mortlib.models.engine.projection import project
from mortlib.models.engine.solver import Solution
from mortlib.models.likelihoods import dying_probabilities
from mortlib.timeseries.process import Process

if TYPE_CHECKING:
    from mortlib.models.engine.model import TermModel

# Starts that end closer than this in log-likelihood have found the same maximum.
_SAME = 0.1


class TermFit(Fit):
    """A fitted `TermModel`. Parameters that no cell informs, and the rates that need them, are NaN."""

    model: TermModel

    def __init__(self, model: TermModel, parts: Parts, tries: list[dict[str, Solution]]) -> None:
        self._parts, self._tries = parts, tries
        # A start that is still creeping along a ridge does not displace a converged one just as high.
        self._best = [max(own.values(), key=lambda end: end.kernel + 1e-3 * end.converged) for own in tries]
        ends = zip(parts.problems, self._best, strict=True)
        self._values = parts.join([model._identified(problem, end.values) for problem, end in ends])
        self._likelihood = parts.likelihood
        self._predictor = parts.grid.predictor(parts.formula, self._values)
        rates = parts.likelihood.rates(parts.grid.predictor(parts.formula, parts.masked(self._values)))
        self._processes, reasons = model._suited(parts, self._values)
        super().__init__(
            model,
            parts.data,
            parts.weights,
            parts.data.deaths.copy(data=rates),
            parts.dataset(self._values),
            converged=all(end.converged for end in self._best),
            notes=(*reasons, *self._findings()),
        )

    def _findings(self) -> tuple[str, ...]:
        notes = []
        for key, tries, best in zip(self._parts.keys, self._tries, self._best, strict=True):
            where = f" for {self._parts.describe(key)}" if key else ""
            if not best.converged:
                notes.append(
                    f"The likelihood{where} was still rising after {best.iterations} steps: its maximum may "
                    "lie at infinity. Try a simpler model, more data, or more starts."
                )
            if best.restrained:
                notes.append(
                    f"Some terms{where} grew large and nearly cancel, so a weak penalty held them back. The "
                    "fitted rates are sound, but those terms mean little one by one."
                )
            if lower := [end for end in tries.values() if end.converged and end.kernel < best.kernel - _SAME]:
                notes.append(
                    f"The starts disagree{where}: {len(lower)} of {len(tries)} ended below the highest "
                    "log-likelihood, which was kept. See `starts`."
                )
        if self._parts.n_pooled:
            notes.append(
                f"{self._parts.n_pooled:,} cells with almost no deaths were drawn towards the mean rate of "
                "their age, to keep the fit finite."
            )
        return tuple(notes)

    @cached_property
    def n_parameters(self) -> int:
        ranks: dict[bytes, int] = {}
        total = 0
        with one_thread():
            for key, problem in zip(self._parts.keys, self._parts.problems, strict=True):
                used = self._parts.cut(self._likelihood.weights, key) > 0
                if (pattern := used.tobytes()) not in ranks:
                    ranks[pattern] = problem.rank(used)
                total += ranks[pattern]
        return total

    @property
    def starts(self) -> pd.DataFrame:
        """Where each starting point led: its distance `below_best` in log-likelihood, and its steps."""
        rows = [
            (
                self._parts.describe(key),
                label,
                max(best.kernel - end.kernel, 0.0),
                end.iterations,
                end.converged,
            )
            for key, tries, best in zip(self._parts.keys, self._tries, self._best, strict=True)
            for label, end in tries.items()
        ]
        table = pd.DataFrame(rows, columns=["part", "start", "below_best", "iterations", "converged"])
        return table if self._parts.separate else table.drop(columns="part")

    @property
    def probabilities(self) -> xr.DataArray:
        """The fitted probability of dying within the year, of each cause if there are causes."""
        dying = dying_probabilities(self.rates, self.model.likelihood, self._likelihood.lost)
        return self.data.label(dying, "probabilities")

    @property
    def survival(self) -> xr.DataArray:
        """The fitted probability of surviving the year."""
        dying = self.probabilities
        return self.data.label(
            1 - (dying.sum("cause", skipna=False) if "cause" in dying.dims else dying), "survival"
        )

    def rates_at(self, parameters: xr.Dataset) -> xr.DataArray:
        """Central death rates for other values of the parameters, which may have a `draw` dimension."""
        parts = self._parts
        predictor = parts.grid.predictor(parts.formula, parts.masked(parts.values_of(parameters)))
        dims = ("draw",) * ("draw" in parameters.dims) + parts.grid.dims
        return self.data.label(
            xr.DataArray(self._likelihood.rates(predictor), self.rates.coords, dims), "rates"
        )

    def loglik_at(self, parameters: xr.Dataset) -> float:
        """The log-likelihood for one other set of values of the parameters."""
        parts = self._parts
        return self._likelihood.loglik(parts.grid.predictor(parts.formula, parts.values_of(parameters)))

    def standard_errors(self, method: str = "full") -> xr.Dataset:
        """Standard errors from the `full` information matrix, or `blockwise`.

        Blockwise errors treat all other factors as known, so they are too small.
        """
        return self._parts.dataset(uncertainty.standard_errors(self._parts, self._values, method))

    def draw_parameters(self, draws: int = 1000, seed: int | None = 0, method: str = "full") -> xr.Dataset:
        """Parameters drawn from their normal approximation, with the `full` or `blockwise` covariance."""
        return self._parts.dataset(uncertainty.normal_draws(self._parts, self._values, method, draws, seed))

    def bootstrap(
        self,
        draws: int = 200,
        seed: int | None = 0,
        kind: str = "parametric",
        *,
        jobs: int = -1,
        progress: bool = True,
    ) -> xr.Dataset:
        """Parameters refitted to `parametric` or `residual` resamples of the deaths.

        `jobs` is the number of processes, -1 for one per core; the result does not depend on it.
        Refits that do not converge are left out, with a warning.
        """
        refits = uncertainty.bootstrap(self._parts, self._values, kind, draws, seed, jobs, progress)
        return self._parts.dataset(refits)

    def _reweighted(self, weights: xr.DataArray) -> TermFit:
        # The search among the maxima of rival terms is slow, and has been done.
        return self.model.fit(
            self.data, weights, start=self.parameters if self.model.formula.rivals else None
        )

    def _project(
        self,
        horizon: int,
        draws: int,
        rng: np.random.Generator,
        year_weights: NDArray,
        parameter_uncertainty: bool,
        *,
        parameters: xr.Dataset | None = None,
        processes: Mapping[str, Process] | None = None,
        **unknown: Any,
    ) -> Projection:
        """`parameters` is from `bootstrap` or `draw_parameters`; `processes` replaces time series."""
        if unknown:
            raise TypeError(f"forecast() got an unexpected argument {next(iter(unknown))!r}.")
        if parameters is not None and "draw" not in parameters.dims:
            raise ValueError("parameters needs a draw dimension: use bootstrap() or draw_parameters().")
        samples = None if parameters is None else self._parts.values_of(parameters)
        series = self._processes | self.model._checked(processes)
        return project(
            self._parts,
            self._values,
            samples,
            series,
            horizon,
            draws,
            rng,
            year_weights,
            parameter_uncertainty,
        )
