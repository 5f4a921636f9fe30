"""A report on several analytes, with a cleanup plan."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import opd_kriging as opd

from .pages import Page

STANDARDS = {"lead": 400, "arsenic": 20, "iron": None}
GOALS = {"lead": 400, "arsenic": 20}


@pytest.fixture(scope="module")
def site():
    """Lead is high in the west, arsenic in the middle, and neither in the east."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(np.mgrid[10:300:20, 12:100:25].reshape(2, -1).T, columns=["x", "y"])
    means = {
        "lead": 30 + 1500 * np.exp(-((X["x"] / 70) ** 2)),
        "arsenic": 2 + 90 * np.exp(-(((X["x"] - 150) / 30) ** 2)),
        "iron": np.full(len(X), 9000.0),
    }
    table = pd.DataFrame(
        {name: mean * rng.lognormal(0, 0.1, len(X)) for name, mean in means.items()}
    )
    table.attrs["units"] = dict.fromkeys(table, "mg/kg")
    models = {}
    for name in table:
        y = table[name].round(1)[int(name == "iron") :]  # One sample lacks iron.
        held = opd.Gaussian(0.01 if name == "iron" else 1.5, 60, 0.012)
        model = opd.LogGaussianOPDRegressor(covariance=held, parameter_uncertainty=True)
        models[name] = model.set_params(estimation="reml", random_state=0).fit(X.loc[y.index], y)
    boxes = [shapely.box(x, 0, x + 100, 100) for x in (0, 100, 200)]
    return models, geopandas.GeoDataFrame({"name": ["west", "middle", "east"]}, geometry=boxes)


@pytest.fixture(scope="module")
def plan(site):
    models, areas = site
    planned = {name: models[name] for name in GOALS}
    return opd.plan_cleanup(planned, None, GOALS, areas=areas, spacing=10, random_state=0)


@pytest.fixture(scope="module")
def page(site, plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return Page(opd.write_report(site[0], path, areas=site[1], thresholds=STANDARDS, cleanup=plan))


def test_the_first_page_gives_each_verdict_and_the_analyte_that_decides(page):
    assert page.tables[0] == [
        ["Area", "Overall", "Decided by", "Lead\n400 mg/kg", "Arsenic\n20 mg/kg"],
        ["west", "above", "lead", "above", "below"],
        ["middle", "above", "arsenic", "below", "above"],
        ["east", "below", "arsenic", "below", "below"],
    ]
    assert page.line("below every") == "1 of 3 areas is below every standard: east."
    assert page.line("Act on areas west and middle, for lead and arsenic")
    assert "No standard was given for iron" in page.text["finding"]
    assert not re.search(r"[_=λ]|\(\)", page.text["finding"])


def test_the_screening_table_and_the_samples_are_the_laboratorys(site, page):
    for row, (name, model) in zip(page.rows("Detects"), site[0].items(), strict=True):
        assert row["Analyte"] == f"{name.capitalize()} (mg/kg)"
        assert int(row["Samples"]) == int(row["Detects"]) == len(model.y_train_)
        assert float(row["Highest result"].replace(",", "")) == model.y_train_.max()
        assert row["Standard"] == str(STANDARDS[name] or "none")
    samples = page.rows("Sample")
    assert len(samples) == 60 and [row["Iron (mg/kg)"] == "" for row in samples[:2]] == [
        True,
        False,
    ]
    assert [float(row["Arsenic (mg/kg)"]) for row in samples] == list(site[0]["arsenic"].y_train_)


def test_the_plan_has_its_amounts_limits_map_and_curve(plan, page):
    shown = pd.DataFrame(page.rows("Share removed")).set_index("Area")
    assert list(shown.index) == ["west", "middle", "east"]
    for start, key in (
        ("Removed", "removed"),
        ("Lead limit before", "limit_before_lead"),
        ("Arsenic limit after", "limit_after_arsenic"),
    ):
        numbers = shown.filter(like=start).squeeze().str.replace(",", "").astype(float)
        np.testing.assert_allclose(numbers, plan.areas[key], rtol=0.05)  # Two figures.
    assert {"The ground to remove", "The limit against the amount removed"} < set(page.figures())
    assert "confirmation samples" in page.line("from areas west and middle")
    assert "does not" not in page.line("The cleanup plan")


def test_a_plan_that_falls_short_of_the_standards_is_said_to(site, tmp_path):
    model, areas = site[0]["lead"], site[1]
    plan = opd.plan_cleanup(model, None, 500, areas=areas[:1], spacing=10, random_state=0)
    page = Page(
        opd.write_report(model, tmp_path / "a.html", areas=areas, thresholds=20, cleanup=plan)
    )
    assert page.rows("Share removed")[0]["Area"] == "west"
    assert re.search("not settle .*middle and east.* not aim as low", page.line("The cleanup plan"))


def test_the_code_in_the_method_repeats_the_fits(site, page):
    models = site[0]
    names = vars(opd) | {"path": None, "areas": None, "plan": None}
    names["X"] = {
        key: pd.DataFrame(each.sites_, columns=["x", "y"]) for key, each in models.items()
    }
    names["y"] = {key: each.y_train_ for key, each in models.items()}
    exec(page.items[-1], names | {"write_report": lambda *given, **_: names.update(again=given[0])})
    for key, model in models.items():
        np.testing.assert_allclose(
            names["again"][key].predict(names["X"][key]), model.predict(names["X"][key])
        )


def test_keys_that_do_not_match_are_refused(site, plan, tmp_path):
    models = site[0]
    for error, words, given, options in [
        (TypeError, "thresholds must be a mapping with their keys", models, {"thresholds": [400]}),
        (ValueError, "lacks 'iron'.*None", models, {"thresholds": GOALS}),
        (ValueError, "has 'zinc'", models, {"thresholds": STANDARDS | {"zinc": 1}}),
        (ValueError, r"thresholds\['iron'\]", models, {"thresholds": STANDARDS | {"iron": -1}}),
        (TypeError, "label must be a mapping", models, {"label": "lead"}),
        (ValueError, "empty mapping", {}, {}),
        (ValueError, "The plan is for 'lead', 'arsenic'", models["lead"], {"cleanup": plan}),
    ]:
        with pytest.raises(error, match=words):
            opd.write_report(given, tmp_path / "a.html", **options)
    assert not list(tmp_path.iterdir())
