"""A series in, simulated paths out."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Arima": "arima",
        "ErrorCorrection": "vecm",
        "FittedProcess": "process",
        "Process": "process",
        "RandomWalk": "random_walk",
        "VectorAutoregression": "var",
        "adf_test": "unit_root",
        "choose_differences": "unit_root",
        "fit_together": "process",
        "johansen_test": "vecm",
        "residual_diagnostics": "diagnostics",
        "select_arima": "selection",
    },
)
