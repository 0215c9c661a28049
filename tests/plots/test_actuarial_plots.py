import numpy as np
import pytest
import xarray as xr

import mortlib as ml
from mortlib import demography as dg
from mortlib.plots.actuarial import plot_arriaga, plot_decrements, plot_distribution, plot_improvement
from mortlib.plots.style import SIMULATED


@pytest.fixture(scope="module")
def women():
    return ml.sample().select(population="Avalon", sex="female")


def test_arriaga_bars_add_up_to_the_gap(women):
    parts = dg.arriaga(women.select(year=1970), women.select(year=2019))
    figure = plot_arriaga(parts)
    assert sum(bar.get_height() for bar in figure.axes[0].patches) == pytest.approx(float(parts.sum()))
    assert figure.texts[-1].get_text() == SIMULATED


def test_the_area_under_the_decrements_is_the_radix(women):
    figure = plot_decrements(dg.decrement_table(women.select(year=2019)))
    top = figure.axes[0].patches[-1].get_data()
    assert top.values @ np.diff(top.edges) == pytest.approx(100_000)
    with pytest.raises(ml.DataError, match="one year"):
        plot_decrements(dg.decrement_table(women))


def test_the_heat_map_shows_percentages(women):
    improvement = dg.improvement_rates(women.all_cause(), span=5)
    mesh = plot_improvement(improvement).axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array(), 100 * improvement.T)


def test_the_histogram_marks_the_quantile():
    figure = plot_distribution(xr.DataArray(np.arange(1001.0), dims="draw"))
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == pytest.approx([500, 995])
