"""The Forecast result, its calibration, reconciliation, scores and back-tests."""

from mortlib._resources import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "summarise": "quantiles",
        "Forecast": "result",
        "Backtest": "scorecard",
        "Combination": "combination",
        "combine": "combination",
        "pandemic_years": "pandemic",
        "Reconciled": "reconciliation",
        "match_draws": "reconciliation",
        "backtest_reconciled": "ranking",
        "rank_table": "ranking",
    },
)
