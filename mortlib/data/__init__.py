"""The Mortality container, its readers, and what is done to data before a fit."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Mortality": "mortality",
        "age_labels": "ages",
    },
)
