# ruff: noqa: F811 (the fixtures are imported)
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from opd_kriging import plan_cleanup
from opd_kriging.plotting import CleanupDisplay

from ..cleanup.conftest import deep_model, halves, lattice, model  # noqa: F401


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_map_has_the_pits_and_the_curve_stops_at_the_plan(halves):
    left, right = CleanupDisplay.from_plan(halves, facecolor="red").axes_
    (pit,) = left.collections[1].get_paths()
    assert (pit.contains_points(halves.cells[["x", "y"]]) == halves.cells["remove"]).all()
    assert left.collections[1].get_facecolor().tolist() == [[1, 0, 0, 1]]
    solid, _, dot = right.lines[:3]
    east = halves.areas.loc["east"]
    assert solid.get_xydata()[0].tolist() == [0, east["limit_before"]]
    assert dot.get_xydata().tolist() == [[east["removed"], east["limit_after"]]]
    assert right.lines[-1].get_ydata() == [18, 18]
    assert legend(right) == ["east", "west", "the plan", "goal, 18"]


def test_warned_units_are_hatched_on_the_axes_given(halves):
    axes = [Figure().subplots() for _ in range(2)]
    display = CleanupDisplay.from_plan(replace(halves, warned={"outside": [1]}), ax=axes)
    assert display.ax_ is axes[0]
    assert legend(axes[0]) == ["dug", "stays", "not cleared by its limit"]


def test_depths_get_a_colour_bar(deep_model):
    plan = plan_cleanup(
        deep_model, lattice(10, depth=[0.25, 0.75, 1.25, 1.75]), 9, overburden="depth"
    )
    pits = CleanupDisplay.from_plan(plan).ax_.collections[1]
    assert pits.get_array().tolist() == sorted(plan.outlines["bottom"])
    assert pits.colorbar.ax.yaxis_inverted()


@pytest.mark.filterwarnings("ignore::opd_kriging.OPDWarning")
@pytest.mark.parametrize("goal", [12, 1000])
def test_many_units_and_analytes_are_drawn_as_ratios(model, goal, ax):
    cells = lattice(10)
    plan = plan_cleanup({"Pb": model}, cells, {"Pb": goal}, areas=np.arange(100) // 5)
    curves = CleanupDisplay.from_plan(plan, ax=ax).axes_[1]
    assert curves.lines[-1].get_ydata() == [1, 1]
    assert legend(curves) == ["the plan", "goal"]


def test_only_a_plan_is_taken(halves):
    with pytest.raises(TypeError, match="must come from plan_cleanup"):
        CleanupDisplay.from_plan(halves.areas)
