"""The compositional models of Oeppen (2008) and Kjærgaard and others (2019)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from mortlib.data.mortality import Mortality
from mortlib.errors import DataError, unknown_label
from mortlib.models.base import Model
from mortlib.models.compositional.composition import Composition
from mortlib.models.compositional.factors import svd_by_cause, weighted_svd
from mortlib.models.compositional.fit import CodaFit, Decomposition
from mortlib.models.compositional.simplex import inverse_clr
from mortlib.timeseries.process import Process, fit_together
from mortlib.timeseries.random_walk import RandomWalk
from mortlib.timeseries.vecm import ErrorCorrection

Processes = Mapping[str, Process] | None
RHO_CANDIDATES = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)


class CodaModel(Model):
    """A low-rank model of the centred log-ratios of life-table deaths. Each population is fitted alone."""

    def __init__(
        self, leading: Process, others: list[str], zeros: float | None, processes: Processes
    ) -> None:
        if zeros is not None and not (isinstance(zeros, int | float) and 0 < zeros < np.inf):
            raise ValueError(f"zeros must be None or a positive number of deaths, not {zeros!r}.")
        self.zeros = zeros
        # Later terms bend the first one's trend. A drift would carry the last bend on for ever.
        self.processes: dict[str, Process] = {"kappa": leading} | dict.fromkeys(
            others, RandomWalk(drift=False)
        )
        self.processes = self.processes_with(processes)

    def processes_with(self, changes: Processes) -> dict[str, Process]:
        """The time series for each index, with some replaced."""
        for name in changes or {}:
            if name not in self.processes:
                raise unknown_label("index", name, self.processes)
        return self.processes | dict(changes or {})

    @abstractmethod
    def _decompose(self, table: Composition) -> Decomposition:
        """The model's terms, by the names of their indices."""

    def _fit(self, data: Mortality, weights: xr.DataArray) -> CodaFit:
        if data.deaths.sizes["age"] < 2:
            raise DataError("A compositional model needs at least two age groups. Select more ages.")
        separate = data.exposure.isel(year=0, age=0)
        parts = []
        for position in np.ndindex(separate.shape):
            pick = dict(zip(separate.dims, position, strict=True))
            table = Composition.of(data.deaths[pick], data.exposure[pick], weights[pick], self.zeros)
            parts.append(self._decompose(table))
        return CodaFit(self, data, weights, parts)


class CommonTrendCoda(CodaModel):
    """CT-CoDA: a few period indices, shared by all causes, move deaths between ages and causes.

    Args:
        rank: The number of terms. Their indices are `kappa`, `kappa2`, ...
        zeros: Counts below this are raised to it; 0.5 is the usual rule. By default the floor is half a
            death where many are expected, and less where few are.
        processes: The time series for each index, by name. By default `kappa` is a random walk with
            drift, and the others are random walks without.
    """

    name = "CT-CoDA"

    def __init__(self, rank: int = 3, *, zeros: float | None = None, processes: Processes = None) -> None:
        self.rank = rank
        super().__init__(RandomWalk(), _later_indices(rank), zeros, processes)

    @property
    def equation(self) -> str:
        return _equation(self.processes, by_cause=False)

    def _decompose(self, table: Composition) -> Decomposition:
        terms = weighted_svd(table.centred, self.rank, table.year_weights)
        return Decomposition(table, dict(zip(self.processes, terms, strict=True)), table.year_weights)


class TwoStepCoda(CodaModel):
    """2S-CoDA: one joint trend, fitted with weights, then one trend per cause in what is left.

    Each age-cause cell is weighted by its mean share of the deaths, and year t by rho (1 - rho)^(T - t).

    Args:
        rho: The weight of the last year; 0 weights all years alike. "cv" chooses it by forecasting the
            last third of the years (15 at most) from earlier ones, with the default processes.
        centre: The mean that the log-ratios subtract. "weighted" uses the cells' weights there too, so
            that cutting a cause into proportional pieces changes nothing. "plain" is the published form.
        zeros: As in `CommonTrendCoda`.
        processes: The time series for the joint index `kappa` (by default a random walk with drift) and
            the individual ones, `kappa_cause` (random walks without).
    """

    name = "2S-CoDA"

    def __init__(
        self,
        rho: float | Literal["cv"] = 0.1,
        *,
        centre: Literal["weighted", "plain"] = "weighted",
        zeros: float | None = None,
        processes: Processes = None,
    ) -> None:
        if rho != "cv" and not (isinstance(rho, int | float) and 0 <= rho < 1):
            raise ValueError(f"rho must be at least 0 and below 1, or 'cv', not {rho!r}.")
        if centre not in ("weighted", "plain"):
            raise ValueError(f"centre must be 'weighted' or 'plain', not {centre!r}.")
        self.rho, self.centre = rho, centre
        super().__init__(RandomWalk(), ["kappa_cause"], zeros, processes)

    @property
    def equation(self) -> str:
        return "clr(d[t,x,c] / alpha[x,c]) = beta[x,c] kappa[t] + beta_cause[x,c] kappa_cause[t,c]"

    def _decompose(self, table: Composition) -> Decomposition:
        table = replace(table, weighted=self.centre == "weighted")
        if self.rho != "cv":
            return _two_steps(table, self.rho)
        errors = xr.DataArray(_holdout_errors(table), {"candidate_rho": list(RHO_CANDIDATES)})
        best = _two_steps(table, RHO_CANDIDATES[int(errors.values.argmin())])
        return replace(best, extras=best.extras | {"holdout_error": errors})


class VecmCoda(CodaModel):
    """VECM-CoDA: each cause has its own indices, and the leading ones may share stochastic trends.

    It needs three years per cause, and three more. Without an open age group, the survivors count as a cause.

    Args:
        rank: The number of terms per cause. Their indices are `kappa`, `kappa2`, ...
        zeros: As in `CommonTrendCoda`.
        processes: The time series for each index. By default `kappa` follows an `ErrorCorrection` whose
            rank comes from Johansen's trace test, and the others are random walks without drift.
    """

    name = "VECM-CoDA"

    def __init__(self, rank: int = 2, *, zeros: float | None = None, processes: Processes = None) -> None:
        self.rank = rank
        super().__init__(ErrorCorrection(), _later_indices(rank), zeros, processes)

    @property
    def equation(self) -> str:
        return _equation(self.processes, by_cause=True)

    def _decompose(self, table: Composition) -> Decomposition:
        terms = svd_by_cause(table.centred, table.groups, self.rank, table.year_weights)
        return Decomposition(table, dict(zip(self.processes, terms, strict=True)), table.year_weights)

    def _fit(self, data: Mortality, weights: xr.DataArray) -> CodaFit:
        fit = super()._fit(data, weights)
        # Estimated now, so that too few years are reported by fit() and not by a later forecast.
        fit.notes += fit.time_series.notes
        return fit


def _two_steps(table: Composition, rho: float) -> Decomposition:
    years_after = np.cumsum(table.kept[::-1])[::-1] - table.kept
    year_weights = table.year_weights * (1 - rho) ** years_after
    (joint,) = weighted_svd(table.centred, 1, year_weights, table.sizes)
    (individual,) = svd_by_cause(table.centred - joint.values, table.groups, 1, table.year_weights)
    terms = {"kappa": joint, "kappa_cause": individual}
    return Decomposition(table, terms, year_weights, {"rho": xr.DataArray(float(rho))})


def _holdout_errors(table: Composition) -> list[float]:
    """Each candidate's RMSE in life-table deaths per 100,000, averaged over a rolling origin."""
    kept = np.flatnonzero(table.kept)
    held = min(15, len(kept) // 3)
    if held < 3:
        raise DataError(f"Choosing rho needs at least 9 years, but there are {len(kept)}. Give rho a value.")
    errors = np.zeros(len(RHO_CANDIDATES))
    origins = kept[-held - 1 : -held + held // 2 : 2]
    for origin in origins:
        past = replace(table, rates=table.rates[: origin + 1], year_weights=table.year_weights[: origin + 1])
        later = kept[kept > origin]
        for place, rho in enumerate(RHO_CANDIDATES):
            trial = _two_steps(past, rho)
            walks = zip((RandomWalk(), RandomWalk(drift=False)), trial.terms.values(), strict=True)
            process = fit_together([(walk, term.kappa) for walk, term in walks], past.year_weights)
            indices = process.central(kept[-1] - origin)[later - origin - 1]
            gaps = inverse_clr(indices @ trial.beta + past.alpha) - table.parts[later]
            errors[place] += 100_000 * np.sqrt(np.mean(gaps**2)) / len(origins)
    return errors.tolist()


def _later_indices(rank: int) -> list[str]:
    if not isinstance(rank, int | np.integer) or rank < 1:
        raise ValueError(f"rank must be a whole number of at least 1, not {rank!r}.")
    return [f"kappa{r}" for r in range(2, rank + 1)]


def _equation(indices: Mapping[str, Process], by_cause: bool) -> str:
    terms = [f"{name.replace('kappa', 'beta')}[x,c] {name}[{'t,c' if by_cause else 't'}]" for name in indices]
    return "clr(d[t,x,c] / alpha[x,c]) = " + " + ".join(terms)
