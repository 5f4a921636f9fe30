"""The page as a whole: its order, its inputs, its safety and its recipe."""

import re
import subprocess
import sys

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import opd_kriging as opd
from opd_kriging.datasets import load_meuse
from opd_kriging.report import method, wording
from opd_kriging.report.cells import choose_cells

from ..surveys import field
from .pages import Page

HELD = opd.Spherical(0.6, 900, 0.05)
HOSTILE = r"<i>$\bad{$&"


def strips():
    boxes = [shapely.box(179_000, y, 180_000, y + 500) for y in (330_000, 330_500, 331_000)]
    return geopandas.GeoDataFrame({"name": ["south", HOSTILE, "北"]}, geometry=boxes)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A report with non-detects, areas, and markup in every text that a user can set."""
    frame = load_meuse().frame.set_axis([f"{HOSTILE}{row}" for row in range(155)])
    X = frame[["x", "y"]].rename(columns={"x": HOSTILE})
    y = frame["zinc"].astype(object).where(frame["zinc"] >= 150, "<150").rename(HOSTILE + "\x07")
    y.attrs = {"units": {y.name: "mg/kg"}}
    model = opd.LogGaussianOPDRegressor(
        1, coords=list(X), covariates=[HOSTILE], covariance=HELD, estimation="reml"
    ).fit(X, y)
    path, areas = tmp_path_factory.mktemp("report") / "report.html", strips()
    with matplotlib.rc_context({"text.usetex": True}):
        assert (
            opd.write_report(model, path, areas=areas, thresholds=[500, 200], title=HOSTILE) == path
        )
        assert matplotlib.rcParams["text.usetex"]
    assert areas.equals(strips())
    return model, path, Page(path)


def test_the_parts_come_in_order(written):
    page = written[2]
    assert list(page.text)[1:] == ["finding", "maps", "areas", "samples", "checks", "method"]
    starts = ["Predicted", "Uncertainty", *["Chance that", "The areas against"] * 2]
    titles = list(page.figures())
    assert all(map(str.startswith, titles, starts)) and titles[-1] == "Semivariogram"


def test_the_file_is_small_and_refers_to_nothing_else(written):
    _, path, page = written
    links = [
        value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")
    ]
    assert links and all(link.startswith("data:") for link in links)
    assert not re.search(r"url\(|@import|https?:", path.read_text(encoding="utf-8"))
    assert path.stat().st_size < 3e6 and not pyplot.get_fignums()


def test_users_text_stays_text(written):
    page = written[2]
    assert not {"i", "script"} & {tag for tag, _ in page.tags}
    assert all(HOSTILE in text for text in page.text.values())
    verdicts = page.figures()["The areas against 500 mg/kg"]
    assert "北" in verdicts and any(text.endswith(HOSTILE) for text in verdicts)


def test_the_samples_and_checks_are_the_models_own(written):
    model, _, page = written
    zinc = load_meuse().target
    assert f"{(zinc > 500).sum()} of the 155 samples are over 500 mg/kg" in page.text["finding"]
    assert page.rows("Reported as") == [{"Reported as": "<150", "Count": f"{(zinc < 150).sum()}"}]
    highest, everything = (table[1:] for table in page.tables if table[0][0] == "Sample")
    assert highest[0][1:3] == ["1,839", "179973"] and len(everything) == 155
    diagnosis = opd.diagnose(model)
    assert f"95% interval {diagnosis.summary['coverage_95']:.1%}" in page.text["checks"]
    assert all(sentence in page.text["finding"] for sentence in diagnosis.findings)
    assert f"opd_kriging {opd.__version__}" in page.text["method"]


@pytest.mark.parametrize(
    "settings",
    [
        {"duplicates": load_meuse().duplicates, "covariance": opd.Matern(range=500.5)},
        {"trend_model": Ridge(0.5), "random_state": np.int64(4), "covariates": pd.Index(["dist"])},
        {"fixed_coef": pd.Series({"dist": -2, "intercept": 6.5}), "covariates": ("dist",)},
    ],
)
def test_the_code_in_the_method_repeats_the_fit(meuse, settings):
    X, y = meuse.data[["x", "y", "dist"]], meuse.target
    model = opd.LogGaussianOPDRegressor(0.5, estimation="reml", **settings).fit(X, y)
    names = vars(opd) | {"X": X, "y": y, "Ridge": Ridge, "path": None, "write_report": slice}
    exec(method.code(model, model, [], has_grid=False, has_areas=False), names)
    np.testing.assert_array_equal(names["model"].predict(meuse.grid), model.predict(meuse.grid))


def test_a_table_and_a_dataset_give_the_same_finding(meuse, tmp_path):
    X = meuse.data[["x", "y", "dist"]]
    scaled = make_pipeline(
        StandardScaler(with_mean=False, with_std=False).set_output(transform="pandas"),
        opd.LogGaussianOPDRegressor(covariance=HELD),
    ).fit(X, meuse.target)
    cells = meuse.grid[list(X)]
    table, dataset = (
        Page(opd.write_report(scaled, tmp_path / "a.html", grid, thresholds=500, label="Zn (µg/g)"))
        for grid in (cells, cells.set_index(["y", "x"]).to_xarray().chunk(60))
    )
    assert table.text["finding"] == dataset.text["finding"]
    low = (scaled[-1].predict_distribution(cells).exceedance(500) <= 0.05).mean()
    assert (
        f"and {low:.0%} to be under it" in table.text["finding"]
        and "500 µg/g" in table.text["finding"]
    )
    assert "3,103 cells" in dataset.text["method"] and "StandardScaler" in table.text["method"]


def surveys():
    sites = field(40, dimensions=3)[0]
    plane = pd.DataFrame(sites[:, :2], columns=["x", "y"])
    dates = pd.Timestamp("2020-03-01", tz="Asia/Tokyo") + pd.to_timedelta(sites[:, 2] * 9, "D")
    degrees = pd.DataFrame({"lon": (sites[:, 0] + 359.5) % 360 - 180, "lat": sites[:, 1] + 60})
    points = geopandas.points_from_xy(*(sites[:, :2] * 100 + 400_000).T, crs=28992)
    yield "array", sites[:, :2], {}
    yield "array with a spare column", sites, {"coords": [2, 0], "covariates": []}
    yield "line", plane.assign(y=plane["x"]), {}
    yield "antimeridian", degrees, {}
    yield "geometry", geopandas.GeoDataFrame(geometry=points), {}
    yield "degrees", geopandas.GeoDataFrame(geometry=points).to_crs(4326), {}
    yield "depth", plane.assign(depth=sites[:, 2]), {"coords": ["x", "y", "depth"]}
    yield "date", plane.assign(date=dates), {"coords": ["x", "y", "date"]}


@pytest.mark.filterwarnings("ignore:The leave-one-out")
@pytest.mark.parametrize(("X", "settings"), [pytest.param(*x[1:], id=x[0]) for x in surveys()])
def test_the_chosen_cells_cover_the_samples(X, settings):
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.3, 0.15, 0.04), **settings)
    model.fit(X, field(40, dimensions=3)[1])
    cells = model.get_sites(choose_cells(model, None).X)
    assert 500 < len(cells) < 60_000 and np.ptp(cells[:, 2:], axis=0).sum() == 0
    gaps = np.abs((model.sites_[:, None, :2] - cells[:, :2] + 180) % 360 - 180).max(axis=2)
    assert gaps.min(axis=1).max() <= np.diff(np.unique(cells[:, 1])).min() * 0.51
    assert np.abs(model.sites_[:, 2:] - cells[0, 2:]).min(axis=0).sum() < 1e-4


@pytest.mark.slow
def test_a_model_and_a_path_suffice_without_the_geographic_libraries(tmp_path):
    script = """
import sys
sys.modules.update(dict.fromkeys(["geopandas", "xarray", "shapely", "pyproj", "rioxarray"]))
from opd_kriging.datasets import load_jura
import opd_kriging as opd
jura = load_jura("Zn")
model = opd.LogGaussianOPDRegressor(covariates=[]).fit(jura.data, jura.target)
opd.write_report(model, sys.argv[1])
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.html"], check=True)
    page = Page(tmp_path / "a.html")
    assert "259 samples of Zn" in page.text["finding"] and len(page.figures()) == 7


def test_mistakes_are_refused_before_any_file_is_written(meuse, fitted, tmp_path):
    path = tmp_path / "a.html"
    for error, words, arguments, options in [
        (ValueError, "covariates 'dist', .* Give grid", [path], {}),
        (TypeError, "path must be the name of a file", [meuse.grid], {}),
        (IsADirectoryError, "Name a file", [tmp_path, meuse.grid], {}),
        (FileNotFoundError, "does not exist", [tmp_path / "no" / "a.html", meuse.grid], {}),
        (ValueError, "Write 'a.html'", [tmp_path / "a.pdf", meuse.grid], {}),
        (ValueError, "thresholds", [path, meuse.grid], {"thresholds": [-1]}),
        (TypeError, "areas must be", [path, meuse.grid], {"areas": meuse.grid}),
    ]:
        with pytest.raises(error, match=words):
            opd.write_report(fitted, *arguments, **options)
    assert not list(tmp_path.iterdir())


@given(st.floats(1e-7, 1e12), st.floats(-1e-3, 1e-3))
def test_rounding_never_moves_a_number_across_a_threshold(value, gap):
    threshold = float(f"{value:.3g}")
    value = float(f"{threshold * (1 + gap):.11g}")
    shown = float(wording.number(value, [threshold]).replace(",", ""))
    assert np.sign(shown - threshold) == np.sign(value - threshold)
    assert shown == pytest.approx(value, rel=5e-3)


@pytest.mark.filterwarnings("ignore:Little or no spatial structure")
def test_the_method_describes_each_option_that_is_on(meuse, tmp_path):
    taken, secondary = meuse.frame[::4], meuse.frame[["x", "y", "lead"]]
    model = opd.LogGaussianOPDRegressor.recommended(secondary=secondary, random_state=7)
    model.fit(taken[["x", "y", "dist"]], taken["zinc"])
    page = Page(opd.write_report(model, tmp_path / "a.html", meuse.grid[::9]))
    for words in ("plausible model", "levels off", "155 rows, with the columns x, y and lead"):
        assert words in page.text["method"]
    assert all(" ".join(text.split()) in page.text["finding"] for text in model.fit_warnings_)
    assert "Seed of the fit 7" in page.text["method"] and "secondary=secondary" in page.items[-1]
    reach = page.rows("Covariance parameter")[1]["95% interval"].replace(",", "").split(" to ")
    expected = model.covariance_summary().loc["range", ["lower", "upper"]]
    assert list(map(float, reach)) == pytest.approx(list(expected), rel=5e-3)
