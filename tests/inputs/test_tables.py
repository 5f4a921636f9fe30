"""Columns as people type them, and as other libraries hand them over."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor


@pytest.fixture
def expected(meuse):
    return Regressor().fit(meuse.data, meuse.target).predict(meuse.grid)


def spoilt(column, cell):
    column = column.astype(object)
    column[[4, 9]] = cell
    return column


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (0, "zero or negative.*detection limit"),
        (-1, "zero or negative"),
        (np.nan, "NaN"),
        (np.inf, "infinite"),
        (None, "NaN"),
        (" ", "NaN"),
    ],
)
def test_values_that_are_not_positive(meuse, cell, message):
    with pytest.raises(ValueError, match=message) as caught:
        Regressor().fit(meuse.data, spoilt(meuse.target, cell))
    assert caught.match(r"y \('zinc'\) .* in 2 rows: row 4 .*row 9")


@pytest.mark.parametrize(
    ("column", "text"),
    [(column, text) for column in ("zinc", "x", "dist") for text in ("n.a.", "1,25", "1 250")]
    + [("x", "ND"), ("dist", "ND"), ("dist", "<0.5")],
)
def test_text_among_numbers(meuse, column, text):
    frame = meuse.data.assign(zinc=meuse.target)
    frame = pd.read_csv(
        io.StringIO(frame.assign(**{column: spoilt(frame[column], text)}).to_csv(index=False))
    )
    cause = {"n.a.": "no value", "1,25": "decimal commas", "1 250": "thousands"}.get(text, "limit")
    with pytest.raises(ValueError, match=rf"'{column}'.*2 rows: row 4 \('{text}'\).*{cause}"):
        Regressor().fit(frame.drop(columns="zinc"), frame.zinc)


@pytest.mark.parametrize(
    "cells",
    [
        ["0,5", "1,25", "2,5"],
        ["ND", "ND", "ND", "0.7"],
        ["1", "2", "ND"],
        ["1 250", "2 500"],
        ["0.5 m", "1.5 m"],
    ],
)
def test_a_few_distinct_numbers_in_text_never_become_categories(meuse, cells):
    with pytest.raises(ValueError, match="'depth'.*not a number.*categorical_features"):
        Regressor().fit(meuse.data.assign(depth=np.resize(cells, 155)), meuse.target)


def to_polars(frame):
    table = pl.DataFrame({name: np.asarray(column) for name, column in frame.items()})
    return table.with_columns(
        pl.col("soil").cast(pl.String).cast(pl.Categorical),
        pl.col("ffreq").cast(pl.String).cast(pl.Enum(["1", "2", "3"])),
    )


def mixed_codes(frame):
    forms = [int, float, str, " {}.0".format]
    return frame.assign(soil=[forms[row % 4](code) for row, code in enumerate(frame.soil)])


FORMS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "all text": lambda frame: frame.astype(str),
    "objects": lambda frame: frame.astype({"x": object, "dist": object}),
    "polars": to_polars,
    "unsorted index": lambda frame: frame.set_axis(np.arange(len(frame))[::-1] // 2),
    "mixed codes": mixed_codes,
    "reordered": lambda frame: frame[frame.columns[::-1]],
    "unused level": lambda frame: frame.assign(soil=frame.soil.cat.set_categories([0, 1, 2, 3])),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_the_same_frame(meuse, expected, form):
    X, grid = FORMS[form](meuse.data), FORMS[form](meuse.grid)
    model = Regressor().fit(
        X, pl.Series(meuse.target.to_numpy()) if form == "polars" else meuse.target.convert_dtypes()
    )
    np.testing.assert_allclose(model.predict(grid), expected, rtol=1e-7)
    np.testing.assert_allclose(model.predict(meuse.grid.assign(unused="text")), expected, rtol=1e-7)


def test_float32(meuse, expected):
    single = dict.fromkeys(["x", "y", "dist", "x_std"], "float32")
    model = Regressor().fit(meuse.data.astype(single), meuse.target.astype("float32"))
    np.testing.assert_allclose(model.predict(meuse.grid.astype(single)), expected, rtol=1e-5)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, lambda array: array.tolist()])
def test_arrays_with_categorical_positions(meuse, expected, convert):
    model = Regressor(categorical_features=[3, 4]).fit(
        convert(meuse.data.to_numpy(float)), meuse.target
    )
    np.testing.assert_allclose(
        model.predict(convert(meuse.grid.to_numpy(float))), expected, rtol=1e-7
    )
    assert model.coords_ == [0, 1]


def test_spellings_of_a_level(meuse, expected):
    names = {1: "Clay", 2: "Loam", 3: "Sand"}
    X, grid = (
        frame.assign(soil=frame.soil.map(names).astype(object))
        for frame in (meuse.data, meuse.grid)
    )
    X.loc[[0, 1], "soil"] = ["clay ", " Clay"]
    with pytest.warns(UserWarning, match="'soil'.*read 'clay' as 'Clay'"):
        model = Regressor().fit(X, meuse.target)
    with pytest.warns(UserWarning, match="'LOAM' as 'Loam'"):
        np.testing.assert_allclose(model.predict(grid.assign(soil=grid.soil.str.upper())), expected)


@pytest.mark.filterwarnings("ignore:.*differ only in letter case, spacing or punctuation")
@pytest.mark.parametrize(
    "typed", ["A+.", "Ａ＋", "**A+**", "<b>A+</b>", "A\t+", "\x1b[31mA+\x1b[0m", "A+\u200b"]
)
def test_decorated_spellings_are_one_level_but_signs_differ(meuse, typed):
    X = meuse.data.assign(soil=meuse.data.soil.map({1: "A+", 2: "A-", 3: "B"}).astype(object))
    X.loc[0, "soil"] = typed
    assert list(Regressor().fit(X, meuse.target).summary().index[2:5]) == [
        "soil[A-]",
        "soil[B]",
        "ffreq[2]",
    ]


def test_an_unseen_level_gets_the_average_effect(meuse, fitted):
    cells = meuse.grid[:3]
    logs = [np.log(fitted.predict(cells.assign(soil=level), lam=-1)) for level in (1, 2, 3)]
    with pytest.warns(UserWarning, match=r"never seen in fit: 'peat' \(3 rows\)"):
        found = fitted.predict(cells.assign(soil="peat"), lam=-1)
    shares = meuse.data.soil.value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(np.log(found), shares.to_numpy() @ logs)


def test_aliased_columns_are_dropped_and_shown(meuse, expected):
    def padded(frame):
        return frame.assign(constant=0.1, twice=2 * frame.dist - frame.x_std + 1, survey="first")

    model = Regressor().fit(padded(meuse.data), meuse.target)
    assert list(model.summary().query("aliased").index) == ["constant", "twice"]
    np.testing.assert_array_equal(model.coef_[-2:], 0)
    np.testing.assert_allclose(model.predict(padded(meuse.grid)), expected, rtol=1e-7)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_an_id_column_is_named(meuse, dtype):
    X = meuse.data.assign(sample=[f"S-{row}" for row in range(155)]).astype({"sample": dtype})
    with pytest.raises(ValueError, match="'sample'.*155 different labels.*looks like an ID"):
        Regressor().fit(X, meuse.target)


@pytest.mark.parametrize(
    ("coords", "advice"), [("auto", "Set coords=[3, 4]"), ([0, 1], "only 0 and 1 like dummy")]
)
def test_dummies_taken_as_coordinates(meuse, coords, advice):
    encoder = make_column_transformer((OneHotEncoder(), ["soil"]), remainder="passthrough")
    pipeline = make_pipeline(encoder, Regressor(coords=coords))
    with pytest.warns(UserWarning) as caught:
        pipeline.fit(meuse.data[["x", "y", "soil"]], meuse.target)
    assert any(advice in str(item.message) for item in caught)


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_y_among_the_covariates_warns(meuse):
    with pytest.warns(UserWarning, match="'zinc' equals y"):
        Regressor(covariance=opd.Spherical(1, 1, 1)).fit(
            meuse.frame[["x", "y", "zinc"]], meuse.target
        )


@pytest.mark.parametrize(
    "names", [("X", "Y"), ("Easting", "NORTHING"), ("keep__x", "keep__y"), (" x", "y ")]
)
def test_coordinate_names(meuse, names):
    X = meuse.data[["dist", "y", "x"]].rename(columns=dict(zip("xy", names, strict=True)))
    assert Regressor().fit(X, meuse.target).coords_ == list(names)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.drop(columns="y"), "'x', but its partner is missing"),
        (lambda X: X.assign(lon=5.0, lat=50.0), "more than one pair"),
        (lambda X: X.assign(day=pd.Timestamp("2020-01-01")), "'day'.*Dates are not numbers"),
        (lambda X: X.assign(soil=X.soil.where(X.index != 8)), "'soil'.*NaN.*row 8"),
        (
            lambda X: X.assign(dist=X.dist.where(X.index != 8)).convert_dtypes(),
            "'dist'.*NaN.*row 8",
        ),
        (lambda X: pd.concat([X, X.dist], axis=1), "more than one column named 'dist'"),
        (lambda X: X.assign(**{"Unnamed: 6": np.nan}), "Unnamed: 6.*trailing separator"),
        (lambda X: X[:100], "one value for each of the 100 rows"),
    ],
)
def test_bad_frames(meuse, change, message):
    with pytest.raises(ValueError, match=message):
        Regressor().fit(change(meuse.data), meuse.target)


def test_a_missing_column_at_prediction(meuse, fitted):
    with pytest.raises(ValueError, match="missing the column 'dist'"):
        fitted.predict(meuse.grid.drop(columns="dist"))


def test_errors_count_the_rows_of_every_chunk(meuse, fitted):
    many = meuse.grid.sample(140_000, replace=True, random_state=0).reset_index(drop=True)
    many.loc[[70_000, 139_000], "dist"] = np.nan
    with pytest.raises(ValueError, match="2 rows: row 70000 .*row 139000"):
        fitted.predict(many)


def test_the_callers_data_and_the_model_are_independent(meuse):
    X, y, errors = (
        meuse.data.to_numpy(float, copy=True),
        meuse.target.to_numpy(copy=True),
        np.full(155, 0.01),
    )
    originals = [array.copy() for array in (X, y, errors)]
    model = Regressor().fit(X, y, errors)
    for array, original in zip((X, y, errors), originals, strict=True):
        np.testing.assert_array_equal(array, original)
        array *= 2
    np.testing.assert_array_equal(model.sites_, originals[0][:, :2])
    np.testing.assert_array_equal(model.y_train_, originals[1])


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_falling_back_on_the_first_two_named_columns(meuse):
    model = Regressor(covariance=opd.Spherical(1, 1, 1))
    X = meuse.data.rename(columns={"x": "Xrot", "y": "Yrot"})
    assert model.fit(X, meuse.target).coords_ == ["Xrot", "Yrot"]
    with pytest.warns(UserWarning, match=r"\['index', 'Xrot'\], are taken as plane coordinates"):
        model.fit(X.reset_index(), meuse.target)


def test_a_frame_whose_names_would_be_lost_is_refused(meuse):
    with pytest.raises(TypeError, match="Use predict_grid"):
        Regressor().fit(meuse.data.to_xarray(), meuse.target)
    with pytest.raises(TypeError, match="Convert it to a pandas"):
        Regressor().fit(SimpleNamespace(columns=["dist", "x", "y"]), meuse.target)


def test_section_numbers_stay_apart_and_booleans_are_zero_and_one(meuse):
    X = meuse.data.assign(
        soil=meuse.data.soil.cat.rename_categories(["1.1", "1.10", "2"]), wet=meuse.data.dist < 0.1
    )
    model = Regressor(categorical_features=["soil", "ffreq", "wet"]).fit(X, meuse.target)
    assert "soil[1.10]" in model.summary().index
    with pytest.warns(UserWarning, match="'1' as 'True'"):
        np.testing.assert_allclose(model.predict(X.astype({"wet": float})), meuse.target)
