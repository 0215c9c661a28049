"""Terms, likelihoods, one solver, and the named models."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {},
)
