"""The forms that the `secondary` table may take, and those that are refused."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest

import opd_kriging as opd

from .fields import PLACE, plain, world

HELD = opd.Exponential(0.08, 0.15, 0.01)
TABLE, Y = world(130)
GOOD, X = TABLE[[*PLACE, "s"]], TABLE[PLACE]


def predicted(secondary, X=X, **options):
    model = plain(secondary, **{"covariance": HELD} | options).fit(X[:60], Y[:60])
    return model.predict(X[60:])


@pytest.fixture(scope="module")
def expected():
    return predicted(GOOD)


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.to_numpy(),
        lambda table: table[["s", "y", "x"]],
        lambda table: table.set_index(PLACE),
        lambda table: table.to_dict("list"),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype({"s": str}),
        lambda table: table.assign(s=5 - 1000 * table.s),
        lambda table: pd.concat([table.assign(s=table.s + gap) for gap in (-0.1, 0.1)]),
        lambda table: pd.concat([table, table.assign(x=table.x + 0.01, s=np.nan)]),
        pl.from_pandas,
    ],
)
def test_every_form_gives_the_same_map_before_and_after_saving(form, expected):
    unfitted = pickle.loads(pickle.dumps(plain(form(GOOD))))
    for secondary in (form(GOOD), unfitted.secondary):
        np.testing.assert_allclose(predicted(secondary), expected, 1e-6)


def test_x_may_be_an_array(expected):
    np.testing.assert_allclose(predicted(GOOD[["s", "x", "y"]], X.to_numpy()), expected)


def test_another_crs_finds_the_same_sites(expected):
    points = geopandas.points_from_xy(180_000 + 1000 * X.x, 330_000 + 1000 * X.y, crs=28992)
    survey = geopandas.GeoDataFrame(GOOD[["s"]], geometry=points)
    model = plain(survey.to_crs(4326), covariance=opd.Exponential(0.08, 150, 0.01))
    saved = pickle.loads(pickle.dumps(model))
    assert saved.secondary.crs == model.secondary.crs
    for each in (model, saved):
        each.fit(survey[["geometry"]][:60], Y[:60])
        assert each.secondaries_.loc["s", "n_shared"] == 60
        np.testing.assert_allclose(each.predict(survey[60:].to_crs(3857)), expected, 1e-4)


def test_dates_and_a_secondary_that_has_none():
    start = pd.Timestamp("2021-03-01", tz="Europe/Oslo")
    dated = TABLE.assign(date=start + pd.to_timedelta(TABLE.index % 4, "D"))
    coords = [*PLACE, "date"]
    for columns in ([*coords, "s"], [*PLACE, "s"]):
        model = plain(dated[columns], coords=coords, covariance=HELD)
        model = pickle.loads(pickle.dumps(model)).fit(dated[coords][:60], Y[:60])
        assert model.secondaries_.loc["s", "n_shared"] == 60
        assert np.log(model.predict(dated[60:]) / Y[60:]).std() < 0.35


def test_a_quantity_from_one_depth_holds_at_every_depth():
    cores, coords = X.assign(depth=TABLE.index % 3 / 10), [*PLACE, "depth"]
    layered = cores.assign(t=TABLE.t)
    with_depth = pd.concat([layered, GOOD.assign(depth=0.0)])
    model = plain(with_depth, coords=coords, covariance=HELD).fit(cores[:60], Y[:60])
    assert model.secondaries_["n_shared"].tolist() == [60, 60]
    assert model._fitted.design.secondaries.correlations[0, 1] > 0.4
    assert np.log(model.predict(cores[60:]) / Y[60:]).std() < 0.35


def test_non_detects_and_zeros():
    amounts = np.exp(GOOD.s)
    limit = amounts.quantile(0.3)
    low = amounts < limit
    model = plain(GOOD.assign(s=opd.censored(amounts.clip(limit), below=low)), covariance=HELD)
    assert model.fit(X[:60], Y[:60]).secondaries_.loc["s", "n_censored"] == low.sum()
    assert model.summary().loc["s", "estimate"] == pytest.approx(0.7, abs=0.12)
    (member,) = model._fitted.design.secondaries.members
    means, variances = member.at(X.to_numpy())
    assert (means[low] < np.log(limit)).all()
    assert np.array_equal(variances > 0, low)
    with pytest.warns(UserWarning, match="non-detect without its limit"):
        worded = predicted(GOOD.assign(s=amounts.astype(object).mask(low, "ND")))
    np.testing.assert_allclose(worded, model.predict(X[60:]), 0.05)
    assert np.log(predicted(GOOD.assign(s=amounts.mask(low, 0))) / Y[60:]).std() < 0.4


def test_unusable_columns_are_named_and_left_out(expected):
    cluttered = GOOD.assign(
        site=[f"S{n}" for n in range(130)], empty=np.nan, one=1.0, day=pd.Timestamp("2020")
    )
    before = cluttered.copy()
    words = "'site' does not hold numbers, 'empty' is measured at 0 sites, 'one' is constant, 'day'"
    with pytest.warns(UserWarning, match=words):
        np.testing.assert_array_equal(predicted(cluttered), expected)
    pd.testing.assert_frame_equal(cluttered, before)
    with pytest.warns(UserWarning, match="'u' is a covariate already"):
        predicted(TABLE[[*PLACE, "s", "u"]], TABLE[[*PLACE, "u"]])
    with pytest.warns(UserWarning, match=r"'s' of secondary seems to hold a code .* row 99"):
        predicted(GOOD.assign(s=GOOD.s.mask(GOOD.index == 99, -9999)))


@pytest.mark.parametrize(
    ("secondary", "words"),
    [
        ("Ni", "secondary must be None or a table"),
        (["Ni", "Zn"], "secondary is a table with the same coordinates"),
        (X, "no usable column: it has only coordinates"),
        (GOOD[:0], r"secondary has shape \(0, 3\)"),
        (GOOD[:3], "'s' is measured at 3 sites"),
        (GOOD.drop(columns="y"), "secondary is missing the column 'y'"),
        (GOOD.assign(x=GOOD.x + 5000), "only far from the samples"),
        (GOOD.assign(x=GOOD.x.mask(GOOD.index == 4)), "'x' of secondary is missing .* row 4"),
        (GOOD.assign(s=GOOD.s.astype(object).mask(GOOD.index == 4, "oops")), "secondary .* row 4"),
        (GOOD.assign(copy=Y), "'copy' of secondary is y itself"),
        (GOOD.assign(ppb=1000 * Y), "'ppb' of secondary is y itself"),
        (GOOD.assign(log=np.log10(Y)), "'log' of secondary is y itself"),
    ],
)
def test_bad_tables_are_refused(secondary, words):
    with pytest.raises(ValueError, match=words):
        predicted(secondary)


def test_what_looks_like_y_is_warned_of():
    with pytest.warns(UserWarning, match="'root' of secondary ranks the samples as y does"):
        plain(X.assign(root=np.sqrt(Y)), covariance=HELD).fit(X[:60], Y[:60])
    with pytest.warns(UserWarning, match="'Cd' of secondary has the name of y"):
        plain(X.assign(Cd=Y)[60:], covariance=HELD).fit(X[:60], pd.Series(Y[:60], name="Cd"))
