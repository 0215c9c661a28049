"""Rates in, quantities out: life tables, decrements, annuities and population steps."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "annuity": "contracts",
        "arriaga": "decomposition",
        "assurance": "contracts",
        "cause_deleted_table": "decrements",
        "central_exposure": "exposure",
        "cohort_rates": "cohort",
        "decrement_table": "decrements",
        "dependency_ratios": "population",
        "median_age": "population",
        "extend_years": "trends",
        "improvement_rates": "trends",
        "initial_exposure": "exposure",
        "life_disparity": "tables",
        "life_expectancy": "tables",
        "life_table": "tables",
        "m_to_q": "exposure",
        "q_to_m": "exposure",
        "single_ages": "graduation",
        "standardised_rates": "standardise",
    },
)
