"""Values that could be taken for something else, and the advice that they get."""

import re

import numpy as np
import pandas as pd
import pytest

from opd_kriging import Exponential, LogGaussianOPDRegressor, censored

RNG = np.random.default_rng(0)
SITES = pd.DataFrame(RNG.uniform(0, 100, (12, 2)), columns=["x", "y"])
Y = pd.Series(RNG.lognormal(2, 0.5, 12))


def fit(X, y=Y, **options):
    covariance = Exponential(0.5, 30, 0.01, vertical_ratio=0.05 if "coords" in options else 1)
    return LogGaussianOPDRegressor(covariance=covariance, **options).fit(X, y)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("06:00 UTC+11", "06:00+11:00"),
        ("06:00 gmt-3", "06:00-03:00"),
        ("06:00:00 GMT+0530", "06:00+05:30"),
        ("06:00 (UTC −03:30)", "06:00-03:30"),
        ("06:00:00 GMT+1100 (Australian Eastern Daylight Time)", "06:00+11:00"),
        ("6:00 PM UTC+2", "18:00+02:00"),
        ("06:00 UTC", "06:00Z"),
    ],
)
def test_an_offset_after_utc_keeps_its_sign(written, meant):
    days = pd.date_range("2024-03-01", periods=12, freq="12h", tz="UTC")
    model = fit(SITES.assign(t=days), coords=["x", "y", "t"])
    rows = SITES[:1].assign(t=f"2024-03-04 {written}")
    assert model.predict(rows) == model.predict(rows.assign(t=pd.Timestamp(f"2024-03-04 {meant}")))
    with pytest.raises(ValueError, match="read in only one way"):
        model.predict(rows.assign(t="2024-03-04 06:00 EST+5"))


@pytest.mark.parametrize("place", [(0, 0), (-9999, -9999), (580_050, 0)])
def test_a_placeholder_among_the_places(place):
    X = SITES + np.array([580_000, 4_500_000])
    X.iloc[5] = place
    with pytest.warns(UserWarning, match="placeholder.*row 5") as caught:
        fit(X)
    assert caught[0].message.rows == (5,)


def test_the_corner_of_a_local_grid_is_a_place():
    X = SITES + 10
    X.iloc[:2] = [[0, 0], [0, 50]]
    assert len(fit(X).sites_) == 12


@pytest.mark.parametrize(
    ("name", "form"),
    [
        *(("y", form) for form in ("51-{}-15.2", "51 {}.25", "51-{}", "51:{}:15", "51.{}.15")),
        ("lat", "4-{}"),
    ],
)
def test_degrees_and_minutes_are_not_called_an_interval(name, form):
    X = pd.DataFrame({"lon" if name == "lat" else "x": SITES["x"] / 50})
    with pytest.raises(ValueError, match="degrees, minutes and seconds"):
        fit(X.assign(**{name: [form.format(minutes) for minutes in range(30, 42)]}))


@pytest.mark.parametrize("word", ["AQL", "ULOQ", "above range", "TNTC", ">ULOQ"])
def test_a_word_for_over_the_range_leads_to_a_lower_limit(word):
    with pytest.raises(ValueError, match="over the calibrated range.*'>1000'"):
        fit(SITES, Y.astype(object).mask(Y.max() == Y, word))


def test_the_recipe_for_signs_has_both_sides():
    values, flags = pd.Series([0.5, 12.0, 100.0]), pd.Series(["<", "=", ">"])
    with pytest.raises(ValueError, match="is not True") as error:
        censored(values, below=flags)
    recipe = re.search(r"below=.*\]\)", str(error.value))[0]
    assert eval(f"censored(values, {recipe})").tolist() == ["<0.5", 12, ">100"]


@pytest.mark.parametrize("name", ["Detected", "detect_flag", "As Detect"])
def test_a_column_that_says_detected_is_not_reversed(name):
    values, flags = pd.Series([5.0, 12.0, 30.0]), pd.Series(["N", "Y", "Y"], name=name)
    with pytest.raises(ValueError, match="opposite sense") as error:
        censored(values, below=flags)
    recipe = str(error.value).partition("Give ")[2].rstrip(".")
    assert eval(f"censored(values, {recipe})").tolist() == ["<5", 12, 30]
    with pytest.warns(UserWarning, match="opposite sense"):
        censored(values, below=flags == "Y")
    assert censored(values, below=flags.rename("Non-detect")).tolist() == [5, "<12", "<30"]
