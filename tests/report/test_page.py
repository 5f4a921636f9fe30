"""The page as a whole: its order, its inputs, its safety and its recipe."""

import errno
import re
import subprocess
import sys
from pathlib import Path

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
from opd_kriging.plotting.labels import Analyte
from opd_kriging.report import method, wording
from opd_kriging.report.verdicts import Assessment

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
        words = {"title": HOSTILE + '"</style>', "notes": {HOSTILE: HOSTILE, "Signed": ""}}
        assert opd.write_report(model, path, areas=areas, thresholds=[500, 200], **words) == path
        assert matplotlib.rcParams["text.usetex"]
    assert areas.equals(strips())
    return model, path, Page(path)


def test_the_parts_come_in_order(written):
    page = written[2]
    assert " ".join(list(page.text)[1:]) == "finding screening maps areas samples checks method"
    assert page.text[None].endswith(f"{HOSTILE} {HOSTILE} Signed")
    starts = [*["The areas against"] * 2, "Predicted", "Uncertainty", *["Chance that"] * 2]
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
    assert all(sentence in page.text["checks"] for sentence in diagnosis.findings)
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
    exec(method.code([Assessment(model, Analyte(), [])], has_grid=False, has_plan=False), names)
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
        (TypeError, "there is one model", [path, meuse.grid], {"thresholds": {"zinc": 1}}),
        (TypeError, "notes must be a mapping", [path, meuse.grid], {"notes": "Acme"}),
        (TypeError, "result of plan_cleanup", [path, meuse.grid], {"cleanup": meuse.grid}),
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


@given(st.floats(1e-7, 1e12), st.floats(-0.1, 0.1), st.floats(0, 0.1))
def test_a_limit_keeps_its_side_of_a_threshold_with_at_most_three_figures(value, gap, error):
    threshold = float(f"{value:.4g}")
    value = threshold * (1 + gap)
    shown = float(wording.limit(value, error * value, [threshold]).replace(",", ""))
    assert np.sign(shown - threshold) == np.sign(value - threshold)
    assert value == threshold or shown == float(f"{shown:.3g}")
    assert abs(shown / value - 1) <= max(1.5 * error, 0.01)


def test_a_limit_loses_the_figures_that_are_noise():
    assert [wording.limit(1234.5, error) for error in (0.1, 12, 50)] == ["1,230", "1,230", "1,200"]
    assert [wording.limit(value, value / 20) for value in (0.01234, 9.96)] == ["0.012", "10"]
    assert wording.limit(399.97, 5, [400]) == "399"


def test_a_failed_write_leaves_the_old_report(meuse, fitted, tmp_path, monkeypatch):
    def fill_the_disk(path, text, **options):
        path.write_bytes(text[:99].encode())
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "a.html").write_text("last week's")
    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        opd.write_report(fitted, path, meuse.grid[:9])
    assert path.read_text() == "last week's" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("settings", "claim"),
    [
        ({"covariance": HELD, "warping": None}, "takes the covariance as known"),
        ({"covariance": HELD}, "the warp being an estimate.*takes the covariance as known"),
        ({"warping": None}, "allows for the covariance being an estimate"),
        ({"parameter_uncertainty": False}, "takes the covariance and the warp as known"),
    ],
)
def test_the_method_claims_only_the_uncertainty_that_was_allowed_for(meuse, settings, claim):
    model = opd.LogGaussianOPDRegressor.recommended(covariates=[], random_state=0, **settings)
    model.fit(meuse.data[::3], meuse.target[::3])
    text = " ".join(method.paragraphs([Assessment(model, Analyte(), [])], [""]))
    assert re.search(claim, text) and text.count("allows for the covariance") == ("allows" in claim)
    assert ("covariance was given" in text) == ("covariance" in settings)


@pytest.mark.filterwarnings("ignore:Little or no spatial structure")
def test_the_method_describes_each_option_that_is_on(meuse, tmp_path):
    taken, secondary = meuse.frame[::4], meuse.frame[["x", "y", "lead"]]
    model = opd.LogGaussianOPDRegressor.recommended(secondary=secondary, random_state=7)
    model.fit(taken[["x", "y", "dist"]], taken["zinc"])
    page = Page(opd.write_report(model, tmp_path / "a.html", meuse.grid[::9]))
    for words in ("being estimates", "levels off", "155 rows, with the columns x, y and lead"):
        assert words in page.text["method"]
    assert all(" ".join(text.split()) in page.text["method"] for text in model.fit_warnings_)
    assert ("There are warnings" in page.text["finding"]) == bool(opd.diagnose(model).findings)
    assert "Seed of the fit 7" in page.text["method"] and "secondary=secondary" in page.items[-1]
    reach = page.rows("Covariance parameter")[1]["95% interval"].replace(",", "").split(" to ")
    expected = model.covariance_summary().loc["range", ["lower", "upper"]]
    assert list(map(float, reach)) == pytest.approx(list(expected), rel=5e-3)
