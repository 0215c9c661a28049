"""How well the parameters are known: from the information matrix, and by refitting."""

import warnings

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from mortlib.errors import ConvergenceWarning
from mortlib.models.engine.grid import Values
from mortlib.models.engine.parts import Parts, one_thread
from mortlib.models.engine.problem import Problem
from mortlib.models.resampling import resampled_deaths

_REFITS_PER_TASK = 20


def _root(problem: Problem, values: Values, method: str) -> NDArray:
    """R, where R R' is a covariance of the parameters, up to changes that leave the rates alone."""
    if method not in ("full", "blockwise"):
        raise ValueError(f"method must be 'full' or 'blockwise', not {method!r}.")
    information = problem.information(values)
    diagonal = information.diagonal()
    scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    # A factor's values touch separate cells, so its own block of the information is diagonal.
    rules = [rule for rule in problem.rules if rule.binding or method == "blockwise"]
    fixed = scale[:, None] * problem.sums(rules)
    fixed = orth(fixed / np.maximum(np.linalg.norm(fixed, axis=0), 1e-300)) if rules else fixed
    free = np.eye(len(scale)) - fixed @ fixed.T
    if method == "blockwise":
        return scale[:, None] * free
    scaled = information.dense() * np.outer(scale, scale)
    sizes, vectors = np.linalg.eigh(free @ scaled @ free if rules else scaled)
    kept = sizes > 1e-12 * sizes[-1]
    # The symmetric root has no arbitrary signs, so a seed gives the same draws on any processor.
    return scale[:, None] * (vectors[:, kept] / np.sqrt(sizes[kept])) @ vectors[:, kept].T


def _stack(samples: list[Values]) -> Values:
    return {name: np.stack([sample[name] for sample in samples]) for name in samples[0]}


def standard_errors(parts: Parts, estimate: Values, method: str) -> Values:
    """The delta method: each independent direction of error is carried through the constraints."""
    errors, nudge = [], 1e-4
    for problem, values in zip(parts.problems, parts.split(estimate), strict=True):
        design = problem.design
        centre = design.pack(parts.model._identified(problem, values))
        variance = np.zeros(design.size)
        for direction in _root(problem, values, method).T:
            nudged = parts.model._identified(problem, design.moved(values, nudge * direction))
            variance += ((design.pack(nudged) - centre) / nudge) ** 2
        errors.append({name: np.sqrt(variance)[slots] for name, slots in design.slots.items()})
    return parts.join(errors)


def normal_draws(parts: Parts, estimate: Values, method: str, draws: int, seed: int | None) -> Values:
    """Constraints are applied after drawing: scaled by a sum near zero, an age effect is far from normal."""
    _require_draws(draws)
    rng, pieces = np.random.default_rng(seed), []
    for problem, values in zip(parts.problems, parts.split(estimate), strict=True):
        steps = rng.standard_normal((draws, problem.design.size)) @ _root(problem, values, method).T
        pieces.append(
            _stack([parts.model._identified(problem, problem.design.moved(values, s)) for s in steps])
        )
    return parts.join(pieces)


def bootstrap(
    parts: Parts, estimate: Values, kind: str, draws: int, seed: int | None, jobs: int, progress: bool
) -> Values:
    """Refits to resampled deaths, each started from the estimate."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if kind not in ("parametric", "residual"):
        raise ValueError(f"kind must be 'parametric' or 'residual', not {kind!r}.")
    _require_draws(draws)
    seeds = np.random.SeedSequence(seed).spawn(draws)
    tasks = [seeds[start : start + _REFITS_PER_TASK] for start in range(0, draws, _REFITS_PER_TASK)]
    run = Parallel(jobs if len(tasks) > 1 else 1, return_as="generator")
    refits: list[Values] = []
    with tqdm(total=draws, desc="Bootstrap", disable=not progress, leave=False) as bar:
        for task, done in zip(
            tasks, run(delayed(_refit)(parts, estimate, kind, t) for t in tasks), strict=True
        ):
            refits += done
            bar.update(len(task))
    if not refits:
        raise RuntimeError(f"None of the {draws} bootstrap refits converged. Try a simpler model.")
    if len(refits) < draws:
        message = f"{draws - len(refits)} of {draws} bootstrap refits did not converge and were left out."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return _stack(refits)


def _refit(parts: Parts, estimate: Values, kind: str, seeds: list[np.random.SeedSequence]) -> list[Values]:
    model, likelihood, refits = parts.model, parts.likelihood, []
    predictor = parts.grid.predictor(parts.formula, estimate)
    within = tuple(parts.grid.dims.index(dim) for dim in ("year", "age"))
    with one_thread():
        for rng in map(np.random.default_rng, seeds):
            if kind == "parametric":
                redrawn = likelihood.draw(predictor, rng)
            else:
                expected = likelihood.exposure * likelihood.risk(predictor)
                deaths = resampled_deaths(likelihood.deaths, expected, likelihood.weights > 0, within, rng)
                redrawn = likelihood.with_deaths(deaths)
            problems, _ = parts.pose(redrawn)
            ends = [model._climb(*start) for start in zip(problems, parts.split(estimate), strict=True)]
            if all(end.converged for end in ends):
                pairs = zip(problems, ends, strict=True)
                refits.append(parts.join([model._identified(problem, end.values) for problem, end in pairs]))
    return refits


def _require_draws(draws: int) -> None:
    if draws < 1:
        raise ValueError(f"draws must be at least 1, not {draws}.")
