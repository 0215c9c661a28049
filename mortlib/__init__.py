"""Cause-of-death mortality modelling: read data, fit a model, forecast with honest intervals."""

from mortlib._resources import lazy_exports

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "data": "",
        "demography": "",
        "timeseries": "",
        "forecast": "",
        "models": "",
        "bayes": "",
        "plots": "",
        "DataError": "errors",
        "ConvergenceWarning": "errors",
        "Mortality": "data.mortality",
        "read": "data.read",
        "sample": "data.sample",
        "sample_truth": "data.sample",
        "read_population": "data.population",
        "sample_population": "data.sample_people",
        "project_population": "models.population.projection",
        "Forecast": "forecast.result",
        "backtest": "forecast.backtest",
        "reconcile": "forecast.reconciliation",
        "LeeCarter": "models.lee_carter",
        "AgePeriodCohort": "models.cohort",
        "RenshawHaberman": "models.cohort",
        "Plat": "models.cohort",
        "CairnsBlakeDowd": "models.cohort",
        "LiLee": "models.multipopulation",
        "CommonAgeEffect": "models.multipopulation",
        "MultinomialLeeCarter": "models.multinomial",
        "MultinomialLiLee": "models.multinomial",
        "CommonTrendCoda": "models.compositional",
        "TwoStepCoda": "models.compositional",
        "VecmCoda": "models.compositional",
        "PSpline": "models.splines",
        "ConstrainedPSpline": "models.splines",
        "DirichletLeeCarter": "models.dirichlet",
        "DirichletAgePeriod": "models.dirichlet",
    },
)
