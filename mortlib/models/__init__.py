"""Terms, likelihoods, one solver, and the named models."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "Model": "base",
        "Fit": "base",
        "TermModel": "engine.model",
        "TermFit": "engine.fit",
        "Factor": "engine.terms",
        "Known": "engine.terms",
        "SumToOne": "engine.constraints",
        "SumToZero": "engine.constraints",
        "compare": "comparison",
        "explanation_ratios": "comparison",
        "likelihood_line": "comparison",
        "fitting_periods": "period",
    },
)
