"""What the report says of each area."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import opd_kriging as opd
from opd_kriging.alerts import recording
from opd_kriging.plotting.labels import Analyte
from opd_kriging.report.cells import sheets_of
from opd_kriging.report.verdicts import Assessment, by_name

from .pages import Page


def squares(**corners):
    boxes = [shapely.box(x, y, x + 400, y + 400) for x, y in corners.values()]
    return geopandas.GeoDataFrame({"name": list(corners)}, geometry=boxes)


def judge(model, areas, grid=None, thresholds=()):
    assessment = Assessment(model, Analyte(), list(thresholds))
    with recording(quiet=True):
        assessment.judge(by_name(areas, [assessment]), grid)
    return assessment.verdicts


def scattered(count, **settings):
    """Return sites on a square of 800, values near 20, and a model to fit to them."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 800, (count, 2)), columns=["x", "y"])
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Exponential(0.2, 150, 0.05), estimation="reml", random_state=0
    )
    return X, rng.lognormal(3, 0.5, count).round(1), model.set_params(**settings)


@pytest.fixture
def model(meuse):
    held = opd.Spherical(0.15, 900, 0.05)
    return opd.LogGaussianOPDRegressor(covariates=["dist"], covariance=held, random_state=3).fit(
        meuse.data, meuse.target
    )


def test_the_table_and_the_sentences_agree_with_predict_areas(meuse, model, tmp_path):
    areas = squares(bank=(179_700, 331_850), field=(180_000, 331_200), mixed=(179_100, 330_700))
    areas = areas.clip(shapely.MultiPoint(meuse.grid[["x", "y"]].to_numpy()).buffer(29).buffer(-15))
    options = {"thresholds": [430], "quantiles": [0.95], "conventional": True}
    options["describe_samples"] = True
    expected = opd.predict_areas(model, areas.sort_index(), meuse.grid, **options)
    # A result may be passed on as the areas, without a warning that its columns are replaced.
    page = Page(
        opd.write_report(model, tmp_path / "a.html", meuse.grid, areas=expected, thresholds=430)
    )
    table = pd.DataFrame(page.rows("95% upper limit"))
    assert list(table["Area"]) == ["bank", "field", "mixed"]
    for heading, key in (
        ("95% upper limit", "quantile_0.95"),
        ("Samples", "sample_count"),
        ("Student's t limit", "sample_student"),
        ("Gamma limit", "sample_gamma"),
        ("Chebyshev limit", "sample_chebyshev"),
    ):
        shown = pd.to_numeric(table[heading].str.replace(",", ""), errors="coerce")
        error = expected.attrs["monte_carlo_error"].get(key, 0)
        rounding = np.maximum(0.005 * expected[key], 1.5 * np.array(error)).to_numpy()
        assert not (np.abs(shown - expected[key].to_numpy()) > rounding).any()
        assert list(shown.isna()) == list(expected[key].isna())
    assert list(pd.cut(expected["exceedance_430"], [-1, 0.05, 0.95, 1], labels=False)) == [2, 0, 1]
    assert page.line("is above") == "1 of 3 areas is above 430 mg/kg: bank."
    assert page.line("is below") == "1 of 3 areas is below 430 mg/kg: field."
    assert page.line("in doubt") == "1 of 3 areas is in doubt: mixed."
    assert "replaces" not in page.text["method"]
    assert page.line("Act on area bank") and page.line("Take more samples in area mixed")
    assert "simulation" not in page.text["finding"]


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
    assert "Check the CRS" in page.text["method"] and "CRS" not in page.text["finding"]
    verdicts = {row["Area"]: row["Against 1,000"] for row in page.rows("Against 1,000")}
    assert verdicts == {"† hot": "in doubt †", "clean": "below (under 1%)", "† far": "in doubt †"}
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=areas))
    assert "in area clean" in page.text["finding"] and page.line("Area hot cannot be cleared")


def test_a_nodata_code_or_a_gap_under_an_area_does_not_clear_it(meuse, model):
    areas = squares(coded=(179_500, 330_700), sound=(180_000, 331_200), gap=(179_300, 330_200))
    cells = geopandas.points_from_xy(meuse.grid["x"], meuse.grid["y"])
    grid = meuse.grid.assign(dist=meuse.grid["dist"].mask(cells.intersects(areas.geometry[0]), 99))
    grid = grid[~cells.intersects(areas.geometry[2].buffer(-120))]
    verdicts = judge(model, areas, grid, [5000.0])
    assert (verdicts.table["quantile_0.95"] < 5000).all()
    assert list(verdicts.of(5000)) == ["in doubt", "below", "in doubt"]


def test_repeated_names_are_told_apart_and_a_bare_polygon_has_one(meuse, model):
    twice = pd.concat([squares(field=(180_000, 331_200))] * 2)
    assert list(judge(model, twice, meuse.grid).names) == ["field (row 0)", "field (row 1)"]
    assert list(judge(model, twice.geometry.iloc[0], meuse.grid).names) == ["0"]


def test_lambda_changes_no_verdict():
    X, y, model = scattered(25, covariance=opd.Exponential(1.5, 100, 0.5))
    areas = squares(west=(0, 0), east=(400, 400))
    for lam in (0, 12):
        verdicts = judge(model.set_params(lam=lam).fit(X, y), areas, thresholds=[5000.0])
        assert list(verdicts.of(5000)) == ["below"] * 2
    assert verdicts.table["prediction"].max() > y.max()


def test_non_detects_over_the_standard_clear_nothing_and_are_shown_as_limits(tmp_path):
    X, y, model = scattered(60)
    inside = ((X["x"] > 400) & (X["y"] > 400)).to_numpy()
    model.fit(X, opd.censored(np.where(inside, 500, y), below=inside))
    areas = squares(tanks=(400, 400), lawn=(-100, -100))
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=areas, thresholds=[100, 900]))
    assert page.line("below 100") == "1 of 2 areas is below 100: lawn."
    assert page.line("below 900") == "2 of 2 areas are below 900: tanks and lawn."
    assert re.search(r"and [45]\d% to be under it.*and all to be under it", page.text["finding"])
    assert "reporting limits" in page.line("Area tanks cannot be cleared")
    tanks = page.rows("Highest sample")[0]
    assert (tanks["Highest sample"], tanks["Sample mean"]) == ("<500", "–")
    (screened,) = page.rows("Detects")
    assert list(screened.values())[1:] == [
        "60",
        str(60 - inside.sum()),
        f"{y[~inside].max():g}",
        "<500",
        "100; 900",
        "0; 0",
        f"{inside.sum()}; 0",
    ]


def test_a_verdict_that_another_seed_could_change_is_said_to_be_so(tmp_path):
    X, y, model = scattered(20)
    yard = squares(yard=(0, 0))
    seeds = [judge(model.set_params(random_state=seed).fit(X, y), yard) for seed in range(8)]
    limits = [each.table["quantile_0.95"].iloc[0] for each in seeds]
    standard = float(np.median(limits))
    assert {each.of(standard)[0] for each in seeds} == {"below", "in doubt"}
    assert all(each.close(standard)[0] and not each.close(1.2 * standard)[0] for each in seeds)
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=yard, thresholds=standard))
    assert "within the simulation's own error of the standard in area yard" in page.text["finding"]


def test_each_depth_interval_has_its_own_verdict_samples_and_maps(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, 400, (20, 2)).repeat(3, axis=0), columns=["x", "y"])
    X["depth"] = np.tile([0.2, 1.5, 2], 20)
    model = opd.LogGaussianOPDRegressor(
        coords=list(X), covariates=["depth"], covariance=opd.Exponential(0.02, 100, 0.02)
    ).fit(X, rng.lognormal(4 - 2 * X["depth"], 0.2))
    layers = [pd.Interval(0, 0.5), pd.Interval(1.25, 2.25)]
    areas = pd.concat([squares(yard=(0, 0))] * 2).assign(depth=layers)
    page = Page(opd.write_report(model, tmp_path / "a.html", areas=areas, thresholds=10))
    found = [
        (row["Area"], row["Against 10"][:5], row["Samples"]) for row in page.rows("Against 10")
    ]
    assert found == [
        ("yard (depth 0 to 0.5)", "above", "20"),
        ("yard (depth 1.25 to 2.25)", "below", "40"),
    ]
    titles = {"The areas against 10 at depth 0 to 0.5", "Prediction at depth 1.75"}
    assert titles < set(page.figures())
    assert "all of the site at depth 0.25 is shown" in page.text["finding"]
    assert "none of the site at depth 1.75 is shown" in page.text["finding"]
    cells = np.mgrid[10:400:20, 10:400:20, 0.2:2.3:0.5].reshape(3, -1).T
    sheets = sheets_of(model, pd.DataFrame(cells, columns=list(X)), judge(model, areas).table)
    assert [sheet.level for sheet in sheets] == ["at depth 0.2", "at depth 1.7"]
    flat = pd.DataFrame(cells[::5, :2], columns=["x", "y"])
    for grid in (flat, flat.set_index(["y", "x"]).to_xarray()):
        sheets = sheets_of(model, grid, judge(model, areas).table)
        assert [sheet.level for sheet in sheets] == ["at depth 0.25", "at depth 1.75"]


@pytest.mark.parametrize("doubt", ["covariate", "secondary", "reporting limit"])
def test_without_areas_doubtful_ground_does_not_count_as_under(doubt, tmp_path):
    X, y, model = scattered(40, parameter_uncertainty=True)
    grid = pd.DataFrame(np.mgrid[20:800:40, 20:800:40].reshape(2, -1).T, columns=["x", "y"])
    read = X.assign(xrf=y * np.random.default_rng(1).lognormal(0, 0.1, 40))
    cells = grid.assign(xrf=np.where(grid["x"] > 600, 5000, 20))
    words = "go beyond anything at the samples"
    with recording(quiet=True):
        if doubt == "covariate":
            model.set_params(covariate_effects="auto").fit(read, y)
        elif doubt == "secondary":
            model.set_params(secondary=pd.concat([read, cells])).fit(X, y)
        else:
            blind = (X["x"] > 600).to_numpy()
            model.fit(X, opd.censored(np.where(blind, 900, y), below=blind))
            words = "reporting limits are over the standard"
    page = Page(opd.write_report(model, tmp_path / "a.html", cells, thresholds=400))
    under = re.search(r"and (\S+) to be under it", " ".join(page.text.values()))[1]
    assert 65 <= int(under.rstrip("%")) <= 85
    assert page.line(words)


def test_without_areas_an_extreme_reading_between_the_cells_is_warned_of(tmp_path):
    X, y, model = scattered(40)
    rng = np.random.default_rng(1)
    others = pd.DataFrame(rng.uniform(0, 800, (300, 2)), columns=["x", "y"])
    others["xrf"] = rng.choice(y, 300)
    others.loc[0] = 403, 397, 30_000
    secondary = pd.concat([X.assign(xrf=y * rng.lognormal(0, 0.1, 40)), others])
    grid = pd.DataFrame(np.mgrid[40:800:80, 40:800:80].reshape(2, -1).T, columns=["x", "y"])
    with recording(quiet=True):
        model.set_params(secondary=secondary).fit(X, y)
    page = Page(opd.write_report(model, tmp_path / "a.html", grid, thresholds=4000))
    assert page.line("'xrf' has readings far beyond")
    assert "all to be under it" not in " ".join(page.text.values())
