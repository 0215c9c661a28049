"""Draws from the prior, to see what a model believes before it has seen any deaths."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from mortlib.bayes.effects import Effect
from mortlib.bayes.posterior import Posterior
from mortlib.bayes.reporting import Drawn, labelled
from mortlib.bayes.series import coefficients, extend
from mortlib.bayes.setting import Setting
from mortlib.data.mortality import Mortality
from mortlib.models.base import Model, prepared

# Years run before the first, so that an ARMA series does not begin at rest.
_RUN_IN = 50


def sample_prior(
    model: Model, data: Mortality, draws: int = 200, seed: int | None = 0, **options: Any
) -> Posterior:
    """Draws from the prior, with the methods of a posterior: `replicate` gives the prior predictive deaths.

    `options` are those of `model.sample` that define the model, such as `priors` and `processes`. The data
    give the ages, years and exposure, and any ARIMA orders left to be selected. A walk's first level and
    slope have flat priors, which cannot be drawn from: they are zero here, before the constraints apply.
    """
    if draws < 1:
        raise ValueError(f"The number of draws must be at least 1, not {draws}.")
    setting, rng = Setting(model, prepared(data), **options), np.random.default_rng(seed)
    drawn = {
        effect.name: _drawn(effect, effect.name in setting.loadings, draws, rng) for effect in setting.effects
    }
    return Posterior.of(setting, "prior", labelled(setting, drawn, rng), xr.Dataset())


def _drawn(effect: Effect, sums_to_one: bool, draws: int, rng: np.random.Generator) -> Drawn:
    count, members, length = effect.start.shape
    lead = (1, draws, count)
    sigma = effect.scale * (np.abs(rng.standard_normal(lead)) if effect.learns_scale else np.ones(lead))
    ar, ma = (rng.uniform(-1, 1, (*lead, lags.shape[-1])) * lags for lags in map(effect.lags, ("ar", "ma")))
    drift = effect.drift * rng.standard_normal(lead)
    values = np.empty((*lead, members, length))
    for unit, order in enumerate(effect.orders[:, 1]):
        shocks = sigma[..., unit, None, None] * rng.standard_normal((1, draws, members, _RUN_IN + length))
        memory = coefficients(ar[..., unit, None, :]), -coefficients(ma[..., unit, None, :])
        changes = extend(0 * shocks[..., :1], 0, np.zeros(()), *memory, shocks)[..., _RUN_IN:]
        changes += drift[..., unit, None, None]
        for _ in range(order):
            changes = changes.cumsum(-1)
        values[:, :, unit] = changes
    if sums_to_one:
        values += 1 / length - values.mean(-1, keepdims=True)
    else:
        flat = values.reshape(*lead, -1, 1)
        values = (effect.basis @ (effect.basis.swapaxes(1, 2) @ flat)).reshape(values.shape)
    return values, sigma, ar, ma
