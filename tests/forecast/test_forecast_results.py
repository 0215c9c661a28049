import numpy as np
import pytest
import xarray as xr

import mortlib as ml
from mortlib import demography as dg
from mortlib.data.ages import age_coords
from mortlib.forecast import summarise

GROUPED = [1, *range(5, 86, 5)]


def forecast_of(by_age, ages=GROUPED, horizon=20, draws=3, drift=0.0, step=0.0, open_last=True):
    """Two causes, a quarter and three quarters of the rate, that follow one random walk."""
    base = xr.DataArray(np.zeros(len(ages)) + by_age, age_coords(ages, open_last=open_last), "age")
    base = (base * xr.DataArray([0.25, 0.75], {"cause": ["neoplasms", "other"]})).assign_coords(sex="male")
    years = {"year": np.arange(2021, 2021 + horizon)}
    steps = np.random.default_rng(0).normal(drift, step, (horizon, draws)).T
    rates = np.exp(xr.DataArray(steps.cumsum(axis=1), years, ("draw", "year"))) * base
    deaths = 1000 * base.expand_dims(year=[2020])
    history = ml.Mortality(deaths, xr.full_like(deaths.sum("cause"), 1000), simulated=True)
    return ml.Forecast(rates, rates.median("draw"), history)


def lifelike(ages=GROUPED, **options):
    middles = np.where(np.array(ages) == 85, 91, np.array(ages) + 2)
    return forecast_of(0.01 * np.exp(0.1 * (middles - 62)), ages, drift=-0.015, **options)


@pytest.mark.parametrize("interest", [0.0, 0.03, -0.005])
@pytest.mark.parametrize(
    ("ages", "open_last"), [(GROUPED, True), (range(111), True), (range(55, 90), False)], ids=str
)
def test_values_match_closed_forms_under_a_constant_force(ages, open_last, interest):
    force = 0.04
    future = forecast_of(force, ages, open_last=open_last)
    v = 1 / (1 + interest)
    r, q = v * np.exp(-force), 1 - np.exp(-force)
    pairs = [
        (future.annuity(65, interest), 1 / (1 - r)),
        (future.annuity(67, interest, timing="arrears"), r / (1 - r)),
        (future.annuity(65, interest, timing="continuous"), 1 / (force + np.log1p(interest))),
        (future.annuity(57, interest, deferred=8, term=30), r**8 * (1 - r**30) / (1 - r)),
        (future.assurance(60, interest, term=10), v * q * (1 - r**10) / (1 - r)),
        (future.assurance(60, interest), v * q / (1 - r)),
        (future.life_expectancy(65, cohort=True), 1 / force),
    ]
    for ours, exact in pairs:
        assert ours.dims == ("draw",)
        np.testing.assert_allclose(ours, exact, rtol=1e-9)


def test_an_annuity_follows_the_diagonal():
    future = lifelike(range(101), horizon=30, step=0.02)
    m = np.array([future.rates.sel(age=60 + k, year=2023 + k).sum("cause") for k in range(24)])
    alive = np.vstack([np.ones(3), np.exp(-m.cumsum(axis=0))])
    value = future.annuity(60, 0.02, year=2023, term=25)
    np.testing.assert_allclose(value, 1.02 ** -np.arange(25.0) @ alive)
    assert value.attrs["notes"] == () and value.attrs["simulated"]
    assert (value["age"], value["year"]) == (60, 2023)


def test_assurance_and_annuity_obey_their_identity():
    future = lifelike(step=0.02)
    np.testing.assert_allclose(future.assurance(40, 0.04), 1 - 0.04 / 1.04 * future.annuity(40, 0.04))
    np.testing.assert_allclose(
        future.annuity(65, 0.0, timing="continuous"), future.life_expectancy(65, cohort=True)
    )


def test_a_short_horizon_is_extended_like_a_long_one_and_says_so():
    short, long = (lifelike(horizon=horizon, draws=1000, step=0.02).annuity(65) for horizon in (20, 46))
    assert "ends in 2040" in short.attrs["notes"][0]
    assert not any("extended" in note for note in long.attrs["notes"])
    assert short.mean() == pytest.approx(float(long.mean()), rel=0.002)
    assert 0.95 < short.std() / long.std() < 1.2


def test_extended_paths_keep_the_trend_and_spread_out_like_a_random_walk():
    future = lifelike(draws=2000, step=0.02)
    longer = dg.extend_years(future.rates, 2100)
    xr.testing.assert_allclose(longer.sel(year=slice(2040)), future.total)
    change = np.log(longer.sel(age=65, year=2100) / future.history.rates.sel(age=65).sum())
    assert change.median() == pytest.approx(-0.015 * 80, rel=0.05)
    assert change.std() == pytest.approx(0.02 * np.sqrt(80), rel=0.15)


def test_what_cannot_be_computed_is_refused():
    with pytest.raises(ml.DataError, match="horizon of 46"):
        lifelike(horizon=3).annuity(65)
    future = lifelike()
    refusals = {
        "start at age 1": lambda: future.life_expectancy(0),
        "write 0.03": lambda: future.annuity(65, 3),
        "write -0.3": lambda: future.scenario("other", change=-30),
        "horizon of at least 25": lambda: future.scenario("other", change=-0.3, over=25),
        "Did you mean 'neoplasms'": lambda: future.scenario("neoplasm", change=-0.3),
        "at least 200 draws": future.longevity_quantile,
        "not 2050": lambda: future.life_expectancy(65, year=2050),
        "every year to 2066": lambda: dg.cohort_rates(future.rates, 65),
    }
    for message, call in refusals.items():
        with pytest.raises(ml.DataError, match=message):
            call()
    working = lifelike(range(20, 65), open_last=False)
    assert (working.assurance(45, term=20) > 0).all()
    with pytest.raises(ml.DataError, match="stop at age 64"):
        working.annuity(45)


def test_the_frame_takes_quantiles_of_totals_not_totals_of_quantiles():
    future = lifelike(draws=101, step=0.05, horizon=3)
    future.rates.values[..., 0] = future.rates.values[::-1, ..., 0]
    frame = future.to_frame()
    assert ",".join(frame) == "population,sex,year,age,cause,median,lo50,hi50,lo80,hi80,lo95,hi95"
    assert len(frame) == 3 * len(GROUPED) * 3
    rows = frame.query("year == 2023 and age == 65").set_index("cause")
    assert list(rows.index) == ["neoplasms", "other", "all"] and set(rows["sex"]) == {"male"}
    cell = future.rates.sel(year=2023, age=65).values
    expected = np.quantile(np.c_[cell, cell.sum(axis=1)], [0.5, 0.25, 0.75, 0.1, 0.9, 0.025, 0.975], axis=0)
    np.testing.assert_allclose(rows.loc[:, "median":], expected.T)


def test_summaries_interpolate_like_numpy_and_keep_gaps():
    values = xr.DataArray(np.random.default_rng(1).normal(size=(10, 2)), {"year": [1, 2]}, ("draw", "year"))
    values[0, 1] = np.nan
    frame = summarise(values)
    assert frame.loc[1, "hi95"] == pytest.approx(np.quantile(values[:, 0], 0.975))
    assert frame.loc[2].isna().all()


def test_several_populations_give_the_same_as_each_alone():
    data = ml.sample().select(population=["Lyonesse", "Avalon"], ages=(60, None), years=(2000, 2009))
    rates = data.rates.assign_coords(year=np.arange(2010, 2020)).expand_dims(draw=2)
    future = ml.Forecast(rates, rates[0], data)
    one = {"population": "Avalon", "sex": "male"}
    xr.testing.assert_allclose(future.annuity().sel(one), future.select(**one).annuity())
    for method in ("to_frame", "q_table"):
        rows = getattr(future, method)().query("population == 'Avalon' and sex == 'male'")
        assert rows.reset_index(drop=True).round(12).equals(getattr(future.select(**one), method)().round(12))


def test_a_scenario_moves_only_its_cause_and_stops_when_it_is_complete():
    future = forecast_of(0.04)
    scenario = future.scenario("neoplasms", change=-0.3, over=15, ages=(40, None))
    ratio = (scenario.rates / future.rates).isel(draw=0)
    np.testing.assert_allclose(
        ratio.sel(cause="neoplasms", age=65, year=[2021, 2035, 2040]), [0.7 ** (1 / 15), 0.7, 0.7]
    )
    assert (ratio.sel(cause="other") == 1).all() and (ratio.sel(age=35) == 1).all()
    np.testing.assert_allclose(scenario.cohort_rates(65)[:, 14:], 0.04 * (1 - 0.25 * 0.3))
    assert "neoplasms at ages 40+" in scenario.notes[-1]
    assert (future.scenario("neoplasms", change=-1).total == 0.03).all()


def test_improvement_arriaga_and_the_longevity_quantile():
    np.testing.assert_allclose(lifelike().improvement(span=5), 1 - np.exp(-0.015))
    future = lifelike(draws=400, step=0.02)
    e65 = future.life_expectancy(65)
    np.testing.assert_allclose(future.arriaga(65).sum(["age", "cause"]), e65[:, -1] - e65[:, 0])
    observed = dg.life_expectancy(future.history, 65).item()
    np.testing.assert_allclose(future.arriaga(65, start=2020).sum(["age", "cause"]), e65[:, -1] - observed)
    risk = future.longevity_quantile()
    assert risk["stressed"] == pytest.approx(np.quantile(future.annuity(), 0.995))
    assert risk["best_estimate"] < risk["lo95"] < risk["stressed"] < risk["hi95"]


def test_the_q_table_prices_the_same_annuity():
    future = lifelike()
    table = future.q_table(last_year=2076)
    assert list(table["age"].unique()) == list(range(1, 121))
    assert (table["extended"] == (table["year"] > 2040)).all()
    q = table.query("year - age == 2021 - 65")["q"].to_numpy()
    alive = np.cumprod(np.append(1, 1 - q))
    assert alive[-1] == 0
    assert alive @ 1.03 ** -np.arange(57.0) == pytest.approx(float(future.annuity(65)[0]), rel=1e-3)
