"""Priors and samplers over the models' terms. Only this part imports JAX."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Posterior": "posterior",
        "load_posterior": "posterior",
        "Priors": "priors",
        "sample_prior": "simulation",
        "random_walk_metropolis": "metropolis",
        "tuning_factor": "metropolis",
    },
)
