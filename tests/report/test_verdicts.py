"""What the report says of each area."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import opd_kriging as opd
from opd_kriging.plotting.labels import Analyte
from opd_kriging.report.cells import choose_cells
from opd_kriging.report.maps import Atlas
from opd_kriging.report.verdicts import judge

from .pages import Page


def squares(**corners):
    boxes = [shapely.box(x, y, x + 400, y + 400) for x, y in corners.values()]
    return geopandas.GeoDataFrame({"name": list(corners)}, geometry=boxes)


@pytest.fixture
def model(meuse):
    held = opd.Spherical(0.15, 900, 0.05)
    return opd.LogGaussianOPDRegressor(covariates=["dist"], covariance=held, random_state=3).fit(
        meuse.data, meuse.target
    )


def test_the_table_and_the_sentences_agree_with_predict_areas(meuse, model, tmp_path):
    areas = squares(bank=(179_700, 331_850), field=(180_000, 331_200), mixed=(179_100, 330_700))
    areas = areas.clip(shapely.MultiPoint(meuse.grid[["x", "y"]].to_numpy()).buffer(29).buffer(-15))
    options = {"thresholds": [430], "quantiles": [0.95], "describe_samples": True}
    expected = opd.predict_areas(model, areas.sort_index(), meuse.grid, **options)
    # A result may be passed on as the areas, without a warning that its columns are replaced.
    page = Page(
        opd.write_report(model, tmp_path / "a.html", meuse.grid, areas=expected, thresholds=430)
    )
    table = pd.DataFrame(page.rows("95% upper limit"))
    assert list(table["Area"]) == ["bank", "field", "mixed"]
    for heading, key in (("95% upper limit", "quantile_0.95"), ("Samples", "sample_count")):
        np.testing.assert_allclose(table[heading].astype(float), expected[key], atol=0.5)
    assert list(pd.cut(expected["exceedance_430"], [-1, 0.05, 0.95, 1], labels=False)) == [2, 0, 1]
    assert page.line("is above") == "1 of 3 areas is above 430 mg/kg: bank."
    assert page.line("is below") == "1 of 3 areas is below 430 mg/kg: field."
    assert page.line("in doubt") == "1 of 3 areas is in doubt: mixed."
    assert "replaces" not in page.text["finding"]


@pytest.mark.filterwarnings("ignore:The leave-one-out")
def test_an_area_that_was_warned_of_is_never_below(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.mgrid[100:1200:200, 100:800:200].reshape(2, -1).T, columns=["x", "y"])
    y = np.r_[8000, 60 * rng.lognormal(0, 0.2, 23)]
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.02, 200, 0.3)).fit(X, y)
    areas = squares(hot=(0, 0), clean=(800, 400), far=(9000, 0))
    with pytest.warns(UserWarning, match="'hot'|'far'"):
        limits = opd.predict_areas(model, areas.set_index("name"), random_state=0)["upper"]
    assert (limits < 1000).all()  # So the limits alone would clear all three.
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=areas, thresholds=[1000, 1]))
    assert page.line("below 1,000") == "1 of 3 areas is below 1,000: clean."
    assert page.line("above 1:") == "2 of 3 areas are above 1: hot and clean."
    assert page.line("Area hot cannot be cleared") and page.line("Area far cannot be cleared")
    verdicts = {row["Area"]: row["Against 1,000"] for row in page.rows("Against 1,000")}
    assert verdicts == {"† hot": "in doubt †", "clean": "below (under 1%)", "† far": "in doubt †"}
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=areas))
    assert "in area clean" in page.text["finding"] and page.line("Area hot cannot be cleared")


def test_a_nodata_code_or_a_gap_under_an_area_does_not_clear_it(meuse, model):
    areas = squares(coded=(179_500, 330_700), sound=(180_000, 331_200), gap=(179_300, 330_200))
    cells = geopandas.points_from_xy(meuse.grid["x"], meuse.grid["y"])
    grid = meuse.grid.assign(dist=meuse.grid["dist"].mask(cells.intersects(areas.geometry[0]), 99))
    grid = grid[~cells.intersects(areas.geometry[2].buffer(-120))]
    verdicts = judge(model, areas, grid, [5000.0], 0)
    assert list(verdicts.by_limits(5000)) == ["below"] * 3
    assert list(verdicts.of(5000)) == ["in doubt", "below", "in doubt"]


def test_repeated_names_are_told_apart_and_a_bare_polygon_has_one(meuse, model):
    twice = pd.concat([squares(field=(180_000, 331_200))] * 2)
    assert list(judge(model, twice, meuse.grid, [], 0).names) == ["field (row 0)", "field (row 1)"]
    assert list(judge(model, twice.geometry.iloc[0], meuse.grid, [], 0).names) == ["0"]


def test_layers_of_one_area_are_named_by_depth_and_the_worse_is_drawn_on_top():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 400, (20, 2)).repeat(3, axis=0), columns=["x", "y"])
    X["depth"] = np.tile([0.2, 1, 2], 20)
    model = opd.LogGaussianOPDRegressor(
        coords=list(X), covariates=["depth"], covariance=opd.Exponential(0.02, 100, 0.02)
    ).fit(X, rng.lognormal(4 - 2 * X["depth"], 0.2))
    areas = pd.concat([squares(yard=(0, 0))] * 2).assign(depth=[0.2, 2])
    verdicts = judge(model, areas, None, [10.0], 0)
    assert dict(zip(verdicts.names, verdicts.of(10), strict=True)) == {
        "yard (depth 0.2)": "above",
        "yard (depth 2.0)": "below",
    }
    atlas = Atlas(model, choose_cells(model, None).X, Analyte(), [10.0], verdicts)
    assert list(atlas._of_areas(verdicts, [2, 0], "verdict").values) == [0, 2]
    assert atlas.draw().level == "The maps of cells are for depth = 1.0 only."
