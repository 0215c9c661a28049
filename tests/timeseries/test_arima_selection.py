import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, ArmaProcess

import mortlib as ml
from mortlib.errors import DataError
from mortlib.timeseries import (
    Arima,
    RandomWalk,
    adf_test,
    choose_differences,
    residual_diagnostics,
    select_arima,
)


def arma(ar=(), ma=(), years=200, seed=0):
    noise = np.random.default_rng(seed).standard_normal
    return ArmaProcess.from_coeffs(ar, ma).generate_sample(years, distrvs=noise, burnin=50)


@pytest.fixture(params=["55-89", "0-100"])
def reference_index(request, shared):
    """The ages, and the Lee-Carter index on which R was run."""
    table = pd.read_csv(shared / "reference/stmomo-ew-males.csv").set_index(["year", "age"]).to_xarray()
    data = ml.Mortality(table.deaths, table.exposure).select(ages=tuple(map(int, request.param.split("-"))))
    return request.param, ml.LeeCarter().fit(data).parameters.kappa.values


def test_adf_statistics_equal_those_of_r(reference_index, shared):
    ages, kappa = reference_index
    theirs = pd.read_csv(shared / "reference/r-adf.csv").query("ages == @ages")
    ours = [adf_test(np.diff(kappa, d), "ct", lags=3).statistic for d in theirs.d]
    assert_allclose(ours, theirs.statistic, atol=1e-4)


def test_likelihoods_reach_those_of_r(reference_index, shared):
    ages, kappa = reference_index
    theirs = pd.read_csv(shared / "reference/r-arima-grid.csv").query("ages == @ages")
    both = select_arima(kappa, d=1).table.merge(theirs, on=["p", "d", "q", "drift"], suffixes=("", "_r"))
    assert len(both) == 18
    assert (both.loglik > both.loglik_r - 0.01).all()
    same = both[both.loglik < both.loglik_r + 0.01]
    assert len(same) >= 12
    assert_allclose(same[["aic", "aicc", "bic"]], same[["AIC", "AICc", "BIC"]], atol=0.02)
    assert_allclose(same.sigma**2, same.sigma2, rtol=0.01)
    assert (
        (same.status == "near unit root") == (same[["min_ar_root", "min_ma_root"]] < 1.01).any(axis=1)
    ).all()


def test_the_search_finds_a_simulated_order_and_its_drift():
    series = (arma(ma=[-0.6]) - 0.5).cumsum()
    selection = select_arima(series, criterion="bic", max_order=(1, 2, 1))
    assert (selection.order, selection.drift) == ((0, 1, 1), True)
    assert_allclose(selection.fitted.summary()[["drift", "ma1", "sigma"]], [[-0.5, -0.6, 1]], atol=0.15)
    assert_allclose(selection.process.fit(series).central(5), selection.fitted.central(5))
    assert selection.table.loglik[0] == pytest.approx(
        ARIMA(series, order=(0, 1, 1), trend="t").fit().llf, abs=0.01
    )


def test_no_order_scores_below_one_nested_in_it():
    loglik = select_arima(arma([0.5], years=30).cumsum(), d=1, drift=True).table.pivot(
        index="p", columns="q", values="loglik"
    )
    assert np.diff(loglik, axis=0).min() > -1e-6
    assert np.diff(loglik, axis=1).min() > -1e-6


def test_an_overdifferenced_moving_average_is_rejected():
    table = select_arima(arma(years=60), d=1, drift=True, max_order=(0, 1, 1)).table
    assert table.status.tolist() == ["ok", "near unit root"]
    assert table.aicc[1] < table.aicc[0]


def test_the_choice_does_not_depend_on_units():
    series = (arma([0.5], years=50) - 1).cumsum()
    small, large = (Arima(max_order=(1, 1, 1)).fit(series * unit) for unit in (1e-5, 1e5))
    assert small.labels == large.labels
    assert_allclose(small.central(5) * 1e10, large.central(5), rtol=1e-4)


def test_a_left_out_year_has_no_influence():
    series = (arma(years=40) - 1).cumsum()
    weights = np.arange(40) != 30
    one, other = (select_arima(series + jump * ~weights, weights, max_order=(1, 1, 1)) for jump in (0, 50))
    pd.testing.assert_frame_equal(one.table, other.table)


@pytest.mark.parametrize("years", [1, 2, 4, 7])
def test_short_series_still_get_a_model(years):
    selection = select_arima(arma(years=years).cumsum())
    assert "too few years" in selection.table.status.values
    assert np.isfinite(selection.fitted.simulate(5, 4, 0, True)).all()


@pytest.mark.parametrize("d", [0, 1, 2])
def test_adf_tests_find_the_order_of_integration(d):
    series = np.array([arma([0.3], years=100, seed=seed) for seed in range(30)])
    for _ in range(d):
        series = series.cumsum(axis=1)
    # Each test at 10% that is made too early has its chance of stopping the differencing.
    assert np.mean([choose_differences(one)[0] == d for one in series]) >= 0.9**d - 0.15


def test_schwert_bound_and_refusals():
    assert adf_test(arma(years=38)).max_lags == 9
    assert adf_test(arma(years=100)).max_lags == 12
    with pytest.raises(DataError, match="at least 8 years"):
        adf_test(arma(years=7))
    with pytest.raises(DataError, match="constant"):
        adf_test(np.ones(20))


def test_diagnostics_notice_autocorrelation_and_outliers():
    changes = np.column_stack([arma([0.7]), arma(seed=1)])
    changes[100, 1] = -12
    walk = residual_diagnostics(RandomWalk().fit(changes.cumsum(axis=0)), ["smooth", "broken"])
    assert walk.ljung_box_p["smooth"] < 0.001 < walk.ljung_box_p["broken"]
    assert walk.jarque_bera_p["broken"] < 0.001
    assert walk.largest["broken"] < -6
    assert residual_diagnostics(Arima((1, 1, 0)).fit(changes[:, 0].cumsum())).ljung_box_p[0] > 0.05


def test_the_search_never_adds_a_drift_to_second_differences():
    series = (arma(years=60) + 0.5).cumsum().cumsum()
    assert Arima(max_order=(0, 2, 0)).fit(series).labels == ["ARIMA(0,2,0)"]
    assert Arima(drift=True, max_order=(0, 2, 0)).fit(series).labels == ["ARIMA(0,1,0) with drift"]
    assert Arima(d=1, max_order=(0, 2, 0)).fit(series).labels == ["ARIMA(0,1,0) with drift"]


def test_no_likelihood_is_an_artefact_of_the_boundary():
    for seed in range(6):
        series = arma(years=30, seed=seed).cumsum().cumsum()
        table = select_arima(series, d=1, drift=False).table
        # No ARMA of this size predicts the white noise behind the series much better than its spread.
        assert table.loglik.max() < -0.5 * 29 * (1 + np.log(2 * np.pi * np.diff(series, 2).var())) + 10
