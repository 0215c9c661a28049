import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import mortlib as ml
from mortlib import plots
from mortlib.demography import standardised_rates
from mortlib.plots.style import SIMULATED


@pytest.fixture(scope="module")
def fit():
    data = ml.sample().select(population="Avalon", sex="male", ages=(60, 69), years=(2005, 2019))
    return ml.LeeCarter().fit(data.select(cause=["neoplasms", "external"]))


def test_standardising_removes_the_effect_of_ageing():
    coords = {"year": [2000, 2001], "age": [0, 50, 110]}
    rates = xr.DataArray([[0.01, 0.03, np.nan], [0.01, 0.03, 0.0]], coords)
    exposure = xr.DataArray([[3000.0, 1000, 0], [1000, 3000, 1]], coords)
    np.testing.assert_allclose(standardised_rates(rates, exposure), 0.02, rtol=1e-3)
    assert standardised_rates(rates.where(rates["age"] != 50), exposure).isnull().all()


def test_a_fan_draws_the_quantiles_of_its_paths():
    paths = xr.DataArray(np.linspace(0, 100, 201)[:, None] * [1, 1], {"year": [1, 2]}, ("draw", "year"))
    ax = Figure().subplots()
    plots.draw_fan(ax, paths)
    heights = [band.get_paths()[0].vertices[:, 1] for band in ax.collections]
    np.testing.assert_allclose([(y.min(), y.max()) for y in heights], [(2.5, 97.5), (10, 90), (25, 75)])
    assert ax.lines[0].get_ydata().tolist() == [50, 50]


def test_the_heat_map_shows_the_residuals_by_age_and_year(fit):
    panel = plots.plot_residuals(fit).axes[1]
    assert panel.get_title() == "external"
    np.testing.assert_allclose(panel.collections[0].get_array(), fit.residuals().sel(cause="external").T)


def test_every_figure_names_its_axes_and_its_source(fit):
    future = fit.forecast(5, 20, uncertainty="index")
    figures = [
        plots.plot_trends(fit.data, marks=[2010]),
        plots.plot_rates_by_age(fit.data.rates),
        plots.plot_rates_by_year(fit.data.all_cause().rates, ages=[65]),
        plots.plot_shares(fit.data),
        plots.plot_parameters(fit),
        plots.plot_fitted(fit),
        plots.plot_forecast(future),
        plots.plot_forecast(future, age=[60, 65]),
    ]
    for figure in figures:
        assert SIMULATED in [text.get_text() for text in figure.texts]
        assert figure.axes[-1].get_xlabel() and (figure.axes[0].get_ylabel() or figure.get_supylabel())


def test_ages_and_years_may_be_arrays(fit):
    rates, ages = fit.data.rates, np.array([60, 65])
    assert len(plots.plot_rates_by_age(rates, np.arange(2005, 2020, 5)).axes[0].lines) == 3
    assert len(plots.plot_rates_by_year(rates, ages).axes[0].lines) == 2
    assert len(plots.plot_fitted(fit, ages).axes[0].lines) == 4
