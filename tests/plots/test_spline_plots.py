import numpy as np
import pytest

import mortlib as ml
from mortlib.plots import plot_extrapolations, plot_slopes


@pytest.fixture(scope="module")
def fit():
    causes = ["infectious", "other"]
    data = ml.sample().select(
        population="Ruritania", sex="male", cause=causes, ages=(0, 30), years=(1995, 2015)
    )
    return ml.ConstrainedPSpline(smoothing=(10, 10)).fit(data)


def test_the_bands_drawn_are_the_bounds_that_the_model_uses(fit):
    figure = plot_slopes(fit, levels=[0.5], cause="other")
    drawn = [line.get_ydata() for line in figure.axes[2].lines[-2:]]
    np.testing.assert_allclose(drawn, 100 * fit.parameters["time_bounds"].sel(cause="other"))
    assert any("Simulated" in text.get_text() for text in figure.texts)


def test_extrapolations_show_the_chosen_ages(fit):
    surface = fit.surface(5)
    figure = plot_extrapolations(fit.data, {"CPS": surface}, [0, 99], cause="other")
    assert [ax.get_title() for ax in figure.axes] == ["Age 0", "Age 30"]
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), surface.sel(cause="other", age=30))


def test_one_surface_must_be_chosen(fit):
    with pytest.raises(ml.DataError, match="cause='infectious'"):
        plot_slopes(fit)
