"""Rates in, quantities out: life tables, decrements, annuities and population steps."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "standardised_rates": "standardise",
    },
)
