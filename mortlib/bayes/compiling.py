"""JAX set up for small models on a CPU: double precision, and each program compiled once."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from typing import Any

import jax

# A log-likelihood of tens of millions must be good to a hundredth.
jax.config.update("jax_enable_x64", True)

_OPTIONS: dict[str, Any] = {
    # One gradient takes microseconds. Splitting it over threads only takes cores from the other chains.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Compiling is most of a small fit. These shorten it, and the program is no slower.
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
}
_KEPT = 16
_programs: dict[bytes, Any] = {}


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """The function compiled for arguments like these. A second fit of the same shape reuses the program."""
    lowered = jax.jit(function, keep_unused=True).lower(*example)
    key = hashlib.sha256(f"{lowered.in_tree}{lowered.out_tree}{lowered.as_text()}".encode()).digest()
    if key not in _programs:
        if len(_programs) >= _KEPT:
            del _programs[next(iter(_programs))]
        try:
            _programs[key] = lowered.compile(_OPTIONS)
        except jax.errors.JaxRuntimeError:  # XLA renames its options now and then
            _programs[key] = lowered.compile()
    return _programs[key]
