"""Results in, matplotlib figures out."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "plot_trends": "trends",
        "plot_rates_by_age": "trends",
        "plot_rates_by_year": "trends",
        "plot_shares": "trends",
        "plot_residuals": "fit",
        "plot_parameters": "fit",
        "plot_fitted": "fit",
        "draw_fan": "fans",
        "plot_fan": "fans",
        "plot_forecast": "fans",
    },
)
