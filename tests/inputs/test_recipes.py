"""Errors about data name the true cause, and the code that they offer gives the right result."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from opd_kriging import Exponential, censored
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.inputs.censoring import read_measurements
from opd_kriging.inputs.measurements import read_duplicates
from opd_kriging.inputs.numbers import as_numbers

HELD = Exponential(0.3, 400, 0.05)


def pairs(y):
    return list(zip(*read_measurements(y, y.index), strict=True))


def message(function, *arguments, **options):
    with pytest.raises(ValueError) as error:
        function(*arguments, **options)
    return str(error.value)


def chains(text):
    """Return each chain of methods that a message offers, such as .astype(str).str.strip()."""
    return re.findall(r"(?<= )(?:\.[\w.]+\((?:r?'[^']*'|[^()'])*\))+", text)


@pytest.mark.parametrize(
    "cell", ["450 J", "450J", "450 j", "450 J+", "450 J-", "450 (J)", "4.5E2 J"]
)
def test_an_estimate_is_a_measured_value(cell):
    assert pairs(pd.Series([cell, "45 UJ", "45 (U)", "<45 J"])) == [(450, 0), *[(45, -1)] * 3]
    assert list(censored([cell, 3], below=[False, True])) == [450, "<3"]
    assert read_duplicates(pd.DataFrame([[cell, 440]])).tolist() == [[450, 440]]


def test_an_estimated_covariate_is_a_number(meuse):
    X = meuse.frame[["x", "y", "copper"]]
    flagged = X.assign(copper=X["copper"].astype(str).mask(X["copper"] > 16, lambda c: c + " J"))
    fits = [Regressor(covariance=HELD).fit(table, meuse.target) for table in (X, flagged)]
    np.testing.assert_array_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        *((cell, "flag for a rejected result.*Drop") for cell in ("450 R", "45 UR", "R", "<5 R")),
        *(
            (cell, "flag.*over the calibrated range")
            for cell in ("1200 E", "1200E", "TNTC", ">LOD")
        ),
        *(
            (cell, "laboratory flag.*report's key")
            for cell in ("450 B", "450 N", "4 D", "450*", "IS")
        ),
        ("450 ppm", "has a unit"),
        ("(450)", "negative number, a limit or an estimate"),
        ("n.a.", "no value"),
        ("0.2-0.5", "interval.*midpoint"),
    ],
)
def test_the_cause_is_named(cell, cause):
    text = message(pairs, pd.Series([3.5, cell]))
    assert re.search(rf"row 1 \({re.escape(repr(cell))}\).*{cause}", text)
    assert not re.search("decimal|degrees", text)


def test_a_column_of_names_is_not_to_be_corrected(meuse):
    X = meuse.data[["x", "y"]].assign(name="north")
    text = message(Regressor(coords=["name", "x"]).fit, X, meuse.target)
    assert "It holds no numbers. If this is not a coordinate" in text


def test_an_over_range_result_becomes_a_limit():
    [limit] = re.findall("as in '(.*?)'", message(pairs, pd.Series([3.5, "1200 E"])))
    assert pairs(pd.Series([limit])) == [(1200, 1)]


def test_nd_may_mean_not_determined():
    assert re.search("'not determined'.*not analysed. Drop", message(pairs, pd.Series([3, "ND"])))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,022.5", "640", "<150"], [1022.5, 640, 150]),
        (["1,022", "64.5", "1,234,567"], [1022, 64.5, 1234567]),
        ([1.3, "<0,8", 2.4], [1.3, 0.8, 2.4]),
        (["1.3", "<0,8", "2.259"], [1.3, 0.8, 2.259]),
        ([1.3, "1.022,5", "2.500", "0,5 J"], [1.3, 1022.5, 2500, 0.5]),
        (["1 022,5", "1\xa0500", "< 0,5"], [1022.5, 1500, 0.5]),
        (["1'022.5", "12 345", 1.25], [1022.5, 12345, 1.25]),
        (["0-5", "5 - 10", 12.5], [2.5, 7.5, 12.5]),
    ],
)
def test_the_recipe_for_text_gives_the_right_numbers(cells, expected):
    y = pd.Series(cells, dtype=object)
    [chain] = chains(message(pairs, y))
    assert [value for value, _ in pairs(eval(f"y{chain}", {"y": y}))] == expected


def test_a_comma_before_three_digits_gets_both_recipes():
    y = pd.Series(["1,022", "640", "<150"])
    text = message(pairs, y)
    assert re.search("thousands, so that it is 1022.*decimal comma, so that it is 1.022", text)
    assert [pairs(eval(f"y{chain}", {"y": y}))[0][0] for chain in chains(text)] == [1022, 1.022]


@pytest.mark.parametrize(
    "cells", [["1.022,5", "<0.5"], ["0,5", "1,022.5"], ["0,5", "1.022"], ["-5--1", "0-5"]]
)
def test_no_recipe_is_given_where_none_is_safe(cells):
    assert chains(message(pairs, pd.Series(cells))) == []


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.integers(1, 10**8), min_size=1, max_size=6),
    st.integers(0, 4),
    st.sampled_from([".,", ".'", ",", ",.", ", "]),
)
def test_some_recipe_is_right_and_a_single_one_always_is(counts, digits, marks):
    truth = np.array(counts) / 10**digits
    marked = str.maketrans({".": marks[0], ",": marks[1:]})
    y = pd.Series([f"{number:,.{digits}f}".translate(marked) for number in truth])
    try:
        pairs(y)
    except ValueError as error:
        results = [pairs(eval(f"y{chain}", {"y": y})) for chain in chains(str(error))]
        assert any(np.allclose(np.array(result)[:, 0], truth) for result in results)


@pytest.mark.parametrize("cells", [[11, -10, 3], [11, -10, "<3"], ["11", "-10", "3 J"]])
def test_the_recipe_for_negative_codes(cells):
    y = pd.Series(cells)
    [recipe] = re.findall(r"censored\(y, below=.*? < 0\)", message(pairs, y))
    assert pairs(eval(recipe, {"censored": censored, "y": y, "pd": pd}))[:2] == [(11, 0), (10, -1)]


@pytest.mark.parametrize("unstated", ["ND", 0])
def test_the_recipe_for_limits_that_differ(unstated):
    y, limits = pd.Series([unstated, 7, unstated]), pd.Series([1, 2, 3])
    [recipe] = re.findall(r"censored\(.*?flags\)", message(pairs, y))
    names = {"censored": censored, "y": y, "limits": limits, "flags": y == unstated}
    assert pairs(eval(recipe, names)) == [(1, -1), (7, 0), (3, -1)]


def test_the_recipe_for_a_column_of_flags_uses_those_flags():
    y, flags = pd.Series([1, 2, 3, 4, 5, 6]), pd.Series(["U", None, "J", "UJ", "<", "R"])
    text = message(censored, y, below=flags)
    below = eval(re.search(r"below=(flags.isin\(.*?\))", text)[1], {"flags": flags})
    assert list(below) == [True, False, False, True, True, False]
    assert "rejected results, which are flagged R" in text


def test_the_recipe_for_degrees_holds_in_the_south():
    text = message(as_numbers, pd.Series(["-22°30'36\""]), "lat")
    formula = re.search(r"decimal degrees: (.*?), and then make the whole sum negative", text)[1]
    assert -eval(formula, {"degrees": -22, "minutes": 30, "seconds": 36}) == pytest.approx(-22.51)


def test_depth_intervals_become_their_midpoints(meuse):
    X = meuse.data[["x", "y"]].assign(depth=np.resize(["0-5", "5-20"], 155))
    [chain] = chains(message(Regressor(coords=["x", "y", "depth"]).fit, X, meuse.target))
    assert list(eval(f"depth{chain}", {"depth": X["depth"]})[:2]) == [2.5, 12.5]


def test_the_recipe_for_a_standard_error_gives_that_error(meuse):
    text = message(Regressor().fit, meuse.data, meuse.target, sample_error_variance=meuse.target**2)
    formula = re.search(r"use (log1p.*)\.", text)[1]
    variance = eval(formula, {"log1p": np.log1p, "error": 30, "y": 100})
    draws = 100 * np.random.default_rng(0).lognormal(-variance / 2, np.sqrt(variance), 200_000)
    assert draws.std() == pytest.approx(30, rel=0.01)


def test_the_recipe_for_another_order(meuse):
    X, y, model = meuse.data.sort_values("x"), meuse.target, Regressor(covariance=HELD)
    with pytest.warns(UserWarning) as caught:
        model.fit(X, y)
    recipe = re.search(r"Pass (\S+)", str(caught[0].message))[1]
    model.fit(X, eval(recipe, {"X": X, "y": y}))
    np.testing.assert_allclose(model.predict(meuse.data), y)
    with pytest.warns(UserWarning) as caught:
        model.fit(X.rename(index=lambda row: row // 2), y.rename(index=lambda row: row // 2))
    assert ".loc" not in str(caught[0].message)


def test_the_recipe_for_a_dataset(meuse, published):
    X = meuse.grid.set_index(["y", "x"]).to_xarray()
    with pytest.raises(TypeError) as error:
        published.predict(X)
    table = eval(f"X{chains(str(error.value).replace(' X.', ' .'))[0]}", {"X": X})
    expected = published.predict(meuse.grid.sort_values(["y", "x"]))
    np.testing.assert_allclose(published.predict(table), expected)


def test_a_step_that_reads_y_gets_numbers_inside_the_trend_model(meuse):
    encoder = make_column_transformer((TargetEncoder(target_type="continuous"), ["soil"]))
    y = censored(meuse.target.clip(lower=200), below=meuse.target < 200)
    model = Regressor(
        trend_model=make_pipeline(encoder, Ridge()), estimation="reml", random_state=0
    )
    model.fit(meuse.data[["x", "y", "soil"]], y.astype(str))
    assert model.trend_model_[-1].coef_.shape == (1,)
