import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.vector_ar.vecm import VECM

from mortlib.errors import DataError
from mortlib.timeseries import ErrorCorrection, RandomWalk, johansen_test


def shared_trends(n_trends, n_series=4, years=200, seed=0):
    rng = np.random.default_rng(seed)
    trends = rng.normal(size=(years, n_trends)).cumsum(axis=0)
    return trends @ rng.normal(size=(n_trends, n_series)) + rng.normal(0, 0.3, (years, n_series))


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("n_trends", [1, 2, 3])
def test_the_trace_test_counts_the_relations(n_trends, lags):
    table = johansen_test(shared_trends(n_trends), lags=lags, level=0.01)
    assert table.rejected.idxmin() == 4 - n_trends


@pytest.mark.parametrize("lags", [1, 2])
def test_the_trace_statistic_is_that_of_the_canonical_correlations(lags):
    series = shared_trends(2, years=50)
    changes = np.diff(series, axis=0)
    size = len(changes) - lags
    controls = np.column_stack([np.ones(size), *(changes[lags - j : -j] for j in range(1, lags + 1))])
    left = np.eye(size) - controls @ np.linalg.pinv(controls)
    now, before = (np.linalg.qr(left @ x)[0] for x in (changes[lags:], series[lags:-1]))
    terms = -size * np.log(1 - np.linalg.svdvals(now.T @ before) ** 2)
    assert_allclose(johansen_test(series, lags).trace, terms[::-1].cumsum()[::-1], rtol=1e-6)


@pytest.mark.parametrize(("relations", "lags"), [(0, 1), (2, 1), (1, 2)])
def test_paths_agree_with_statsmodels(relations, lags):
    series = shared_trends(2) * [1, 10, 100, 0.1]
    theirs = VECM(series, k_ar_diff=lags, coint_rank=relations, deterministic="co").fit()
    central, _, upper = theirs.predict(10, alpha=0.3173)
    ours = ErrorCorrection(relations, lags).fit(series)
    assert_allclose(ours.central(10), central, rtol=1e-6)
    assert_allclose(ours.summary().filter(like="pi"), theirs.alpha @ theirs.beta.T, atol=1e-6)
    assert_allclose(ours.simulate(10, 10_000, 0).std(axis=0), upper - central, rtol=0.07)


def test_left_out_years_and_refits():
    series = shared_trends(2, years=60)
    plain = ErrorCorrection().fit(series)
    longer = ErrorCorrection().fit(np.vstack([series, series[:2]]), weights=[1] * 60 + [0, 0])
    assert_allclose(longer.simulate(3, 4, 0, True), plain.simulate(5, 4, 0, True)[:, 2:])
    assert_allclose(plain.refit(series + 5).central(3), plain.central(3) + 5)


def test_explosive_and_collinear_series_fall_back_and_say_so():
    series = shared_trends(2, years=60)
    explosive = ErrorCorrection(relations=1).fit(series + 1.15 ** np.arange(60)[:, None])
    assert explosive.notes
    assert np.abs(explosive.central(200)).max() < 1e6
    series[:, 3] = series[:, 0] - series[:, 1]
    collinear = ErrorCorrection().fit(series)
    assert "random walk" in collinear.notes[0]
    assert_allclose(collinear.central(4), RandomWalk().fit(series).central(4))


def test_too_few_years_or_too_many_series_are_explained():
    assert np.isfinite(ErrorCorrection().fit(shared_trends(2, years=15)).simulate(5, 4, 0, True)).all()
    with pytest.raises(DataError, match="at least 15 years, but there are 14"):
        ErrorCorrection().fit(shared_trends(2, years=14))
    with pytest.raises(DataError, match="2 to 12 series"):
        johansen_test(shared_trends(2, n_series=13))
