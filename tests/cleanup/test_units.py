"""Every form of cells and areas gives the same ground."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import polars
import pyproj
import pytest
import shapely
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import opd_kriging as opd
from opd_kriging import Exponential, OPDWarning, plan_cleanup, predict_areas

from .conftest import lattice, regressor, survey

SIDES = geopandas.GeoDataFrame(
    geometry=[shapely.box(50, 0, 100, 100), shapely.box(0, 0, 50, 100)], index=["east", "west"]
)
LABELLED = lattice().assign(side=lambda cells: np.where(cells["x"] < 50, "west", "east"))
GRID = LABELLED.set_index(["y", "x"]).to_xarray()


def located(table, shift=(0, 0), scale=1, crs=None):
    points = geopandas.points_from_xy(*(table[["x", "y"]].to_numpy() * scale + shift).T)
    return geopandas.GeoDataFrame(geometry=points, crs=crs)


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (LABELLED, {"areas": "side"}),
        (LABELLED.sample(frac=1, random_state=0), {"areas": SIDES}),
        (polars.DataFrame(LABELLED.to_dict("list")), {"areas": "side"}),
        (GRID, {"areas": GRID["side"]}),
        (GRID.transpose("x", "y").sortby("y", ascending=False), {"areas": "side"}),
        (GRID, {"areas": SIDES}),
        (lattice().set_index(["x", "y"]), {"areas": SIDES}),
        (located(LABELLED).buffer(2.5, cap_style="square").to_frame("geometry"), {"areas": SIDES}),
        (None, {"areas": SIDES, "spacing": 5}),
    ],
)
def test_each_form_gives_the_same_plan(model, halves, cells, options):
    if hasattr(cells, "geometry"):
        cells = cells.join(LABELLED)
    plan = plan_cleanup(model, cells, 18, backfill=5, **options)
    assert plan.areas.index.tolist() == ["east", "west"]
    assert plan.boundaries.symmetric_difference(SIDES.geometry).area.max() < 1e-9
    assert plan.outlines.union_all().symmetric_difference(halves.outlines.union_all()).area <= 75
    dug = plan.cells.query("remove")
    assert shapely.contains_xy(plan.outlines.union_all(), dug["x"], dug["y"]).all()


def test_arrays_serve_and_a_pipeline_may_scale_the_coordinates():
    X, y = survey()
    plain = plan_cleanup(
        regressor().fit(X.to_numpy(), y), lattice().to_numpy(), 99, not_to_exceed=60
    )
    scaler = StandardScaler().set_output(transform="pandas")
    piped = make_pipeline(scaler, regressor(covariance=Exponential(0.05, 1, 0.5))).fit(X, y)
    plan = plan_cleanup(piped, lattice(), 99, not_to_exceed=60)
    for each in (plain, plan):
        assert shapely.contains_xy(each.outlines.union_all(), *X[y > 60].to_numpy().T).all()
        assert each.boundaries.area.item() == 10_000


def test_cut_polygons_have_the_limits_of_predict_areas(model):
    shape = shapely.Point(70, 50).buffer(25) - shapely.Point(80, 50).buffer(5)
    plan = plan_cleanup(model, None, 18, areas=shape, spacing=3)
    limit = predict_areas(model, shape, spacing=3, quantiles=[0.95])["quantile_0.95"].item()
    assert plan.areas["limit_before"].item() == pytest.approx(limit, rel=0.04)
    assert plan.outlines.is_valid.all()
    assert plan.outlines.area.sum() == pytest.approx(plan.areas["removed"].item())
    assert plan.boundaries.area.item() == pytest.approx(shape.area)
    assert (plan.outlines.union_all() - shape).area < 1e-4


@pytest.mark.parametrize("west", [5, 179.9995])
@pytest.mark.parametrize("cut", [False, True])
def test_amounts_in_degrees_are_square_metres(west, cut):
    (X, y), place = survey(), {"shift": (west, 60), "scale": 1e-5, "crs": 4326}
    model = regressor(covariance=Exponential(0.5, 0.02, 0.03)).fit(located(X, **place), y)
    site = geopandas.GeoSeries([shapely.box(west, 60, west + 1e-3, 60.001)], crs=4326)
    cells, options = (None, {"spacing": 1e-4}) if cut else (located(lattice(10), **place), {})
    plan = plan_cleanup(model, cells, 14, areas=site, **options)
    true = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(plan.outlines.union_all())[0])
    assert plan.areas["removed"].item() == pytest.approx(true, rel=1e-4)
    assert (plan.amount_unit, plan.outlines.crs.to_epsg()) == ("m²", 4326)


def test_cells_and_polygons_may_be_in_other_systems():
    (X, y), place = survey(), {"shift": (180_000, 330_000), "crs": 28992}
    model = regressor().fit(located(X, **place), y)
    sides = SIDES.translate(180_000, 330_000).set_crs(28992).to_crs(3857)
    plan = plan_cleanup(model, located(lattice(), **place).to_crs(4326), 18, areas=sides)
    assert plan.cells.groupby("area")["amount"].sum().tolist() == pytest.approx([5000] * 2, 1e-3)
    assert plan.outlines.crs.to_epsg() == 28992


def test_scattered_points_count_equally_and_get_the_ground_nearest_to_them(model):
    cells = survey(300, seed=3)[0]
    plan = plan_cleanup(model, cells, 14)
    assert plan.areas["share_removed"].item() == pytest.approx(plan.cells["remove"].mean())
    assert plan.cells["amount"].sum() == pytest.approx(10_000, rel=0.08)
    inside = shapely.contains_xy(plan.outlines.union_all(), cells["x"], cells["y"])
    assert (inside == plan.cells["remove"]).all()
    assert plan.outlines.is_valid.all()


def test_the_cells_of_uneven_axes_reach_half_way(model):
    plan = plan_cleanup(model, GRID.drop_isel(x=[2, 3]), 14)
    assert plan.cells.groupby("x")["amount"].sum().tolist()[:4] == [500, 1000, 1000, 500]


def test_cells_outside_the_polygons_stay(model):
    cells = plan_cleanup(model, lattice(), 9, areas=SIDES[1:]).cells
    outside = cells[cells["x"] > 50]
    assert outside[["area", "order"]].isna().all(axis=None)
    assert cells["remove"].any()
    assert not outside["remove"].any()


def test_a_polygon_that_its_cells_do_not_cover_is_not_cleared(model):
    with pytest.warns(OPDWarning, match=r"no cells in 1 row: row west \('40%'\)"):
        plan = plan_cleanup(model, lattice().query("x > 20"), 18, areas=SIDES)
    assert plan.warned == {"uncovered": [1]}


def test_warnings_name_the_analyte_the_unit_and_the_rows():
    X, y = survey()
    model = regressor().fit(X.assign(soil=["clay", "sand"] * 30), y)
    cells = lattice(10).assign(soil="clay")
    cells.loc[77, "soil"] = "peat"
    with pytest.warns(OPDWarning, match="Pb: .*'east'") as caught:
        plan = plan_cleanup({"Pb": model}, cells, {"Pb": 500}, areas=SIDES[:1])
    assert caught[0].message.areas == (0,)
    assert plan.warned == {"unseen_level": [0]}


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (LABELLED, {"areas": SIDES.buffer(5)}, "overlap: 'east' and 'west'"),
        (None, {"areas": SIDES.buffer(5), "spacing": 10}, "overlap"),
        (LABELLED, {"areas": SIDES.translate(60)}, "centre of no cell in 1 row: row east"),
        (LABELLED, {"areas": SIDES.set_axis(["a", "a"])}, "repeats a label"),
        (LABELLED, {"areas": LABELLED["side"].mask(LABELLED.index == 4)}, "no label in 1 row"),
        (LABELLED, {"areas": "unit"}, "names no column"),
        (LABELLED, {"areas": [1, 2]}, "one value for each of the 400 rows"),
        (LABELLED.iloc[[0, 1, 21, 0]], {}, "repeats a place"),
        (LABELLED[:0], {}, "no rows"),
        (LABELLED.assign(x=LABELLED["x"].shift()), {}, "missing"),
        (None, {}, "give polygons"),
        (LABELLED, {"spacing": 5}, "with no spacing"),
        (None, {"areas": SIDES, "weights": [1, 2]}, "weights need one value for each cell"),
        (LABELLED, {"weights": LABELLED["x"] - 3}, "weights is negative"),
        (LABELLED, {"areas": "side", "weights": LABELLED["x"] > 50}, "all zero in 'west'"),
    ],
)
def test_bad_ground_is_refused(model, cells, options, message):
    with pytest.raises(ValueError, match=message):
        plan_cleanup(model, cells, 18, **options)


def test_the_callers_tables_are_not_changed(model):
    cells, sides = LABELLED.copy(), SIDES.copy()
    plan_cleanup(model, cells, 18, areas=sides, n_samples=100)
    pd.testing.assert_frame_equal(cells, LABELLED)
    pd.testing.assert_frame_equal(sides, SIDES)


def test_cut_cells_average_out_a_large_nugget_as_areas_do():
    rng, plot = np.random.default_rng(0), shapely.box(40, 40, 52, 52)
    model = opd.LogGaussianOPDRegressor.recommended(random_state=0)
    with warnings.catch_warnings(action="ignore", category=opd.OPDWarning):
        model.fit(rng.uniform(0, 100, (40, 2)), rng.lognormal(2, 1.2, 40))
        plan = opd.plan_cleanup(model, None, 5, areas=plot, spacing=4, n_samples=4000)
        areas = opd.predict_areas(model, plot, quantiles=[0.95], spacing=4, n_samples=4000)
    assert plan.areas["limit_before"].item() == pytest.approx(areas["quantile_0.95"][0], rel=0.1)
