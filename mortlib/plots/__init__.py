"""Results in, matplotlib figures out."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "plot_trends": "trends",
        "plot_breaks": "causes",
        "plot_ungrouped": "scarce",
        "plot_survivor_ratios": "scarce",
        "plot_rates_by_age": "trends",
        "plot_rates_by_year": "trends",
        "plot_shares": "trends",
        "plot_residuals": "fit",
        "plot_parameters": "fit",
        "plot_fitted": "fit",
        "draw_fan": "fans",
        "plot_fan": "fans",
        "plot_arriaga": "actuarial",
        "plot_decrements": "actuarial",
        "plot_distribution": "actuarial",
        "plot_improvement": "actuarial",
        "plot_index_forecasts": "timeseries",
        "plot_residual_checks": "timeseries",
        "plot_death_distribution": "compositional",
        "plot_explained_variation": "compositional",
        "plot_model_paths": "compositional",
        "plot_forecast": "fans",
        "plot_population": "population",
        "plot_pyramids": "population",
        "plot_dependency": "population",
        "plot_future_deaths": "population",
        "plot_slopes": "splines",
        "plot_extrapolations": "splines",
    },
)
