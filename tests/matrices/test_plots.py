"""Plots draw the right numbers on the axes that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pydemog.errors import InputError
from pydemog.matrices import ProjectionMatrix
from tests.matrices.awkward import CASES

pytestmark = pytest.mark.filterwarnings("error")

U, F = CASES["ordinary"]
PLANT = ProjectionMatrix(survival=U, fecundity=[0.9 * F, 1.1 * F], stages=["$a_$", "_b", "c"])


def test_the_life_cycle_has_every_arc_and_keeps_labels_as_text():
    ax = PLANT.plot_life_cycle()
    ax.figure.canvas.draw()
    assert len(ax.lines) == np.count_nonzero(U) + np.count_nonzero(F)
    assert {r"\$a_\$", "0.9", "0.4"} <= {text.get_text() for text in ax.texts}


def test_heat_maps_show_the_mean_without_impossible_cells():
    ax = plt.subplots()[1]
    assert PLANT.plot_heat_map("sensitivity", ax=ax) is ax
    expected = np.where(U + F > 0, PLANT.sensitivity().mean("draw"), np.nan)
    assert_allclose(ax.images[0].get_array().filled(np.nan), expected)
    assert PLANT.plot_heat_map(PLANT.sensitivity(), zeros=True).images[0].get_array().count() == 9


def test_curves_are_those_of_the_analyses():
    start = [5, 5, 5]
    median = PLANT.project(start, 8).median("draw")
    assert_allclose(PLANT.plot_projection(start, 8).lines[0].get_ydata(), median.sum("stage"))
    assert_allclose(PLANT.plot_projection(start, 8, by_stage=True).lines[2].get_ydata(), median[:, 2])
    options = {"threshold": 12, "demographic": True, "seed": 1, "replicates": 50}
    risk = PLANT.quasi_extinction(start, 8, **options).mean("draw")
    assert_allclose(PLANT.plot_quasi_extinction(start, 8, **options).lines[0].get_ydata(), risk)
    assert_allclose(PLANT.plot_life_table(5)[0].lines[0].get_ydata(), PLANT.life_table(5).survivorship[0])
    assert_allclose([bar.get_width() for bar in PLANT.mean().plot()[0].patches], PLANT.mean().stable_stage())


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(InputError, match='one "site" at a time'):
        ProjectionMatrix.concat([PLANT, PLANT], "site").plot_heat_map()
    with pytest.raises(InputError, match="plot_heat_map"):
        ProjectionMatrix(np.ones((17, 17))).plot_life_cycle()
