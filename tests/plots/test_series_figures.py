import io

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib import plots
from mortlib.errors import DataError
from mortlib.models.compositional import life_table_deaths
from mortlib.plots.style import SIMULATED
from mortlib.timeseries import RandomWalk


@pytest.fixture(scope="module")
def women():
    return ml.sample().select(population="Avalon", sex="female", ages=(80, None), years=(2000, 2019))


@pytest.fixture
def index():
    return xr.DataArray(np.random.default_rng(0).normal(-1, 1, 30).cumsum(), {"year": np.arange(1990, 2020)})


def test_a_fan_follows_the_central_path(index):
    fitted = RandomWalk().fit(index)
    median = plots.plot_index_forecasts(index, {"walk": fitted}, horizon=5).axes[0].lines[1]
    assert_allclose(median.get_xydata(), np.column_stack([np.arange(2020, 2025), fitted.central(5)]))


def test_residual_checks_skip_left_out_years(index):
    figure = plots.plot_residual_checks(index, RandomWalk().fit(index, weights=index.year != 2005))
    figure.savefig(io.BytesIO())
    assert np.isfinite(figure.axes[2].lines[1].get_ydata()).sum() == 28
    with pytest.raises(DataError, match="one index"):
        plots.plot_residual_checks(index[:10], RandomWalk().fit(index))


def test_explained_variation_fills_each_bar(women):
    figure = plots.plot_explained_variation(ml.TwoStepCoda().fit(women))
    assert_allclose(sum(bars.datavalues for bars in figure.axes[0].containers), 100)
    assert SIMULATED in [text.get_text() for text in figure.texts]


def test_death_figures_have_a_panel_per_cause(women):
    deaths = life_table_deaths(women)
    by_age = plots.plot_death_distribution(deaths, [2010])
    assert_allclose(by_age.axes[1].lines[0].get_ydata(), deaths.sel(year=2010, cause="neoplasms")[:-1])
    totals = deaths.sum("age")
    by_year = plots.plot_model_paths(totals, {"double": 2 * totals}, "Deaths", origin=2010)
    assert_allclose(by_year.axes[5].lines[1].get_ydata(), 2 * totals.sel(cause="other"))
