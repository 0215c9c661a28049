"""NumPyro's No-U-Turn sampler, with chains side by side in threads."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import jax
import numpy as np
from joblib import cpu_count
from numpy.typing import NDArray
from numpyro.infer import NUTS

from mortlib.bayes.compiling import compiled

# Iterations between two reports of progress.
_STRIDE = 25


def run_nuts(
    potential: Callable[[Any, Any], Any],
    arguments: Any,
    starts: NDArray,
    *,
    draws: int,
    warmup: int,
    target_accept: float,
    adapt_mass: bool,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> tuple[NDArray, dict[str, NDArray]]:
    """Draws from exp(-potential(x, arguments)) as (chain, draw, x), and the sampler's statistics.

    Each row of `starts` begins a chain. Threads run in parallel because JAX releases the interpreter's lock.
    """

    def kernel(arguments: Any) -> NUTS:
        return NUTS(
            potential_fn=lambda x: potential(x, arguments),
            step_size=0.1,
            target_accept_prob=target_accept,
            adapt_mass_matrix=adapt_mass,
        )

    def begin(seed: Any, start: Any, arguments: Any) -> Any:
        return kernel(arguments).init(jax.random.key(seed), warmup, start, (), {})

    def proceed(state: Any, arguments: Any) -> Any:
        sampler = kernel(arguments)
        sampler.init(state.rng_key, warmup, state.z, (), {})  # builds the transition; its result is unused

        def step(state: Any, _: None) -> Any:
            state = sampler.sample(state, (), {})
            return state, {
                "position": state.z,
                "diverging": state.diverging,
                "energy": state.energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": state.adapt_state.step_size,
            }

        return jax.lax.scan(step, state, length=_STRIDE)

    arguments = jax.device_put(arguments)
    seeds = rng.integers(2**31, size=len(starts))
    first = compiled(begin, seeds[0], starts[0], arguments)
    states = [first(seed, start, arguments) for seed, start in zip(seeds, starts, strict=True)]
    onward = compiled(proceed, states[0], arguments)
    stopped, total = Event(), warmup + draws

    def chain(state: Any) -> dict[str, NDArray]:
        parts = []
        for done in range(0, total, _STRIDE):
            state, part = onward(state, arguments)
            parts.append(jax.device_get(part))
            advance(min(_STRIDE, total - done))
            if stopped.is_set():
                break
        return {name: np.concatenate([part[name] for part in parts])[warmup:total] for name in parts[0]}

    with ThreadPoolExecutor(min(len(starts), cpu_count())) as pool:
        try:
            chains = list(pool.map(chain, states))
        finally:
            stopped.set()  # so that an interrupt does not wait for the chains to finish
    found = {name: np.stack([one[name] for one in chains]) for name in chains[0]}
    return found.pop("position"), found
