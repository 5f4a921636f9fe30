import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from opd_kriging import Exponential, OPDWarning, plan_cleanup

from .conftest import lattice, regressor

# The boreholes favour the hot spot, so their mean is above the limits of some layers.
pytestmark = pytest.mark.filterwarnings("ignore:The area's own samples contradict")
CELLS = lattice(10, depth=[0.25, 0.75, 1.25, 1.75])
SITE = shapely.box(0, 0, 100, 100)


def layers(*ends, shapes=None):
    intervals = pd.IntervalIndex.from_breaks(ends)
    return geopandas.GeoDataFrame({"depth": intervals}, geometry=shapes or [SITE] * len(intervals))


def is_open_from_above(plan):
    stacks = plan.cells.sort_values("top").groupby(["x", "y"])["remove"]
    return stacks.is_monotonic_decreasing.all()


@pytest.fixture(scope="module")
def pit(deep_model):
    return plan_cleanup(deep_model, CELLS, 13, overburden="depth")


def test_a_cell_goes_only_with_those_above_it_and_the_choice_allows_for_that(deep_model, pit):
    free = plan_cleanup(deep_model, CELLS, 13, backfill=8)
    covered = plan_cleanup(deep_model, CELLS, 13, backfill=8, overburden="depth")
    assert not is_open_from_above(free)
    assert is_open_from_above(pit)
    assert is_open_from_above(covered)
    uncovered = free.cells["remove"][::-1].groupby([CELLS["x"], CELLS["y"]]).cummax()
    assert free.cells["remove"].sum() < covered.cells["remove"].sum() < uncovered.sum()


def test_outlines_hold_the_volume(pit):
    pits, volume = pit.outlines, 50 * pit.cells["remove"].sum()
    assert (pits["top"] == 0).all()
    assert (pits.area * pits["bottom"]).tolist() == pytest.approx(pits["removed"].tolist())
    assert pits["removed"].sum() == pit.areas["removed"].item() == pytest.approx(volume)


def refitted(deep_model, name, values):
    X = pd.DataFrame(deep_model.sites_[:, :2], columns=["x", "y"])
    X[name] = values(deep_model.sites_[:, 2])
    model = regressor(coords=list(X), covariance=Exponential(0.5, 30, 0.03, vertical_ratio=0.03))
    cells = CELLS[["x", "y"]].assign(**{name: values(CELLS["depth"])})
    return model.fit(X, deep_model.y_train_), cells


@pytest.mark.parametrize(
    ("name", "surface", "sign", "overburden"),
    [
        ("elevation", 30, -1, "elevation"),
        ("z", 0, -1, "z"),
        ("depth", 0, -1, "depth"),
        ("level", 30, -1, ("level", "height")),
        ("z", 0, 1, ("z", "depth")),
    ],
)
def test_heights_and_depths_give_the_same_pit(deep_model, pit, name, surface, sign, overburden):
    model, cells = refitted(deep_model, name, lambda depth: surface + sign * depth)
    plan = plan_cleanup(model, cells, 13, overburden=overburden)
    assert (plan.cells["remove"] != pit.cells["remove"]).sum() <= 3
    assert (plan.outlines["top"] == surface).all()


def test_a_direction_is_not_guessed_in_silence(deep_model, model):
    with pytest.raises(ValueError, match=r"overburden=\('level', 'depth'\)"):
        plan_cleanup(*refitted(deep_model, "level", np.asarray), 13, overburden="level")
    with pytest.warns(OPDWarning, match="z is read as a height"):
        plan_cleanup(*refitted(deep_model, "z", np.asarray), 13, overburden="z")
    for estimator, overburden in ((deep_model, "x"), (deep_model, True), (model, "depth")):
        with pytest.raises(ValueError, match="must name"):
            plan_cleanup(
                estimator,
                lattice(20, depth=[1]).iloc[:, : estimator.n_features_in_],
                13,
                overburden=overburden,
            )


@pytest.mark.parametrize(
    ("cells", "spacing"),
    [(CELLS, None), (CELLS.set_index(["depth", "y", "x"]).to_xarray(), None), (None, 12.5)],
)
def test_a_clean_unit_is_dug_to_reach_the_one_under_it(deep_model, cells, spacing):
    plan = plan_cleanup(
        deep_model, cells, 16, areas=layers(0, 0.5, 2), spacing=spacing, overburden="depth"
    )
    top, under = plan.areas.iloc[0], plan.areas.iloc[1]
    assert is_open_from_above(plan)
    assert plan.cells.groupby("area")["amount"].sum().tolist() == pytest.approx([5000, 15_000])
    assert top["limit_after"] < top["limit_before"] < 16 < under["limit_before"]
    assert under["limit_after"] <= 16
    assert top["removed"] == pytest.approx(0.5 * plan.outlines.query("area == 1").area.sum())
    assert "to reach the ground under it" in top["note"]


def test_cells_in_no_unit_are_dug_if_they_are_in_the_way(deep_model):
    plan = plan_cleanup(deep_model, CELLS, 16, areas=layers(1, 2), overburden="depth")
    assert is_open_from_above(plan)
    spoil = plan.outlines[plan.outlines["area"].isna()]
    assert spoil["removed"].sum() == pytest.approx(plan.outlines.query("area == 0").area.sum())


def test_an_interval_takes_only_the_samples_inside_it(deep_model):
    highest = deep_model.y_train_[deep_model.sites_[:, 2] < 1].max()
    options = {"areas": layers(0, 1, 2), "not_to_exceed": 1.01 * highest}
    plan = plan_cleanup(deep_model, lattice(10), 100, spacing=10, **options)
    hottest = deep_model.sites_[deep_model.y_train_.argmax()]
    pits = plan.outlines[plan.outlines.contains(shapely.Point(hottest[:2]))]
    assert ((pits["top"] <= hottest[2]) & (hottest[2] <= pits["bottom"])).any()
    assert pits["top"].min() >= 0.75


def test_cells_may_state_their_own_layers(deep_model):
    plan = plan_cleanup(
        deep_model, lattice(20, depth=pd.IntervalIndex.from_breaks([0, 0.3, 2])), 13
    )
    assert plan.cells["amount"][:2].tolist() == pytest.approx([120, 680])


def test_cells_at_one_depth_are_areas(deep_model):
    plan = plan_cleanup(deep_model, CELLS.query("depth == 1.25"), 13)
    assert plan.outlines.area.sum() == plan.areas["removed"].item() > 0
    assert (plan.outlines[["top", "bottom"]] == 1.25).all(axis=None)


def test_volumes_that_overlap_or_do_not_line_up_are_refused(deep_model):
    crossing = layers(0, 1, 2).assign(depth=[pd.Interval(0, 1.2), pd.Interval(1, 2)])
    with pytest.raises(ValueError, match="overlap"):
        plan_cleanup(deep_model, CELLS, 13, areas=crossing)
    askew = layers(0, 1, 2, shapes=[SITE, shapely.box(20, 0, 100, 100)])
    with pytest.raises(ValueError, match="do not line up"):
        plan_cleanup(deep_model, None, 13, areas=askew, spacing=20, overburden="depth")
    assert is_open_from_above(plan_cleanup(deep_model, CELLS, 13, areas=askew, overburden="depth"))


def test_a_table_without_depths_only_gives_the_covariates(deep_model):
    corner = layers(0, 0.5, shapes=[shapely.box(0, 0, 20, 20)])
    plan = plan_cleanup(deep_model, lattice(50), 30, areas=corner, n_samples=100)
    assert plan.cells["amount"].sum() == pytest.approx(200)
    assert plan.cells["top"].nunique() > 1
