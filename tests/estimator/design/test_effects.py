"""``covariate_effects="auto"``: bounds, logarithms and shrinkage."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist
from sklearn.linear_model import LinearRegression

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.estimator.design.effects import Effect

from ...surveys import assert_same_distribution, field

HELD = opd.Exponential(0.3, 0.15, 0.04)


def automatic(**options):
    defaults = {"covariate_effects": "auto", "covariance": HELD, "trend_uncertainty": True}
    return Regressor(**defaults | options)


def survey(count=120, seed=0):
    """Iron acts through its logarithm, clay linearly, and the others not at all."""
    sites, values = field(count, seed)
    rng = np.random.default_rng(seed + 100)
    X = pd.DataFrame(sites, columns=["x", "y"]).assign(
        iron=rng.lognormal(3, 1, count),
        clay=rng.gamma(2, 5, count),
        idle=rng.normal(200, 30, count),
        rock=rng.choice(list("abcd"), count),
    )
    return X, values * X.iron.to_numpy() ** 0.8 * np.exp(0.1 * X.clay.to_numpy())


def test_a_logarithm_is_taken_only_where_it_helps_and_the_summary_says_so():
    X, y = survey()
    model = automatic().fit(X, y)
    summary = model.summary()
    assert list(summary.index[summary["logarithm"]]) == ["iron"]
    np.testing.assert_allclose(summary.loc[["iron", "clay"], "estimate"], [0.8, 0.1], 0.1)
    assert tuple(summary.loc["iron", ["lowest", "highest"]]) == (X.iron.min(), X.iron.max())
    assert 0 < summary.loc["iron", "shrinkage"] < summary.loc["idle", "shrinkage"]
    assert re.search("logarithm, [^<]*level beyond", model._repr_html_())
    assert "shrinkage" not in Regressor(covariance=HELD).fit(X, y).summary()


@pytest.mark.parametrize("trend_model", [None, LinearRegression()])
def test_effects_level_off_and_a_stray_value_is_named(trend_model):
    X, y = survey()
    model = automatic(covariates=["iron", "clay"], trend_model=trend_model).fit(X, y)
    new = X[:3].assign(x=0.5)
    edge = model.predict(new.assign(iron=X.iron.median(), clay=X.clay.max()))
    beyond = model.predict(new.assign(iron=X.iron.median(), clay=1.5 * X.clay.max()))
    np.testing.assert_array_equal(beyond, edge)
    for code in (-9999, -99, 1e4, -3.4e38):
        with pytest.warns(UserWarning, match=r"'iron' is far outside .* at 2 sites: it reaches"):
            found = model.predict(new.assign(iron=[code, 20, code]))
        assert y.min() / 3 < found.min() < found.max() < 3 * y.max()


def test_a_strong_effect_bends_with_the_samples():
    X, y = survey(250)
    X["wet"] = np.random.default_rng(5).uniform(-2, 2, 250)
    model = automatic().fit(X, y * np.exp(X.wet - 0.2 * X.wet**2))
    curvatures = model.summary()["curvature"]
    assert curvatures["wet"] == pytest.approx(-0.2, abs=0.04)
    assert curvatures.drop("wet").abs().max() < 0.03
    assert len(model.coef_) == len(curvatures) - 1 == 7
    assert "bent downwards" in model._repr_html_()


def test_a_nodata_code_among_the_samples_is_named():
    X, y = survey()
    X.loc[7, "idle"] = -9999
    with pytest.warns(UserWarning, match=r"'idle' of X seems to hold a code .* row 7 \(-9999"):
        automatic().fit(X, y)


def test_predictions_and_leave_one_out_are_those_of_a_gaussian_prior():
    X, y = survey(70)
    model = automatic().fit(X[:60], y[:60])
    columns, squares = [], []
    for name, shape in model.covariate_effects_.items():
        bounded = X[name].clip(shape["lowest"], shape["highest"])
        columns.append(bounded if shape["log_offset"] is None else np.log(bounded))
        squares += [(columns[-1] - shape["centre"]) ** 2] if "centre" in shape else []
    assert squares
    levels = [X.rock == level for level in "bcd"]
    design = np.column_stack([np.ones(70), *columns, *levels, *squares])
    rows = model._fitted.kriging.trend.prior
    slopes = np.linalg.inv(rows[:, 1:].T @ rows[:, 1:])
    # Exchangeable levels give contrasts that have a correlation of one half.
    np.testing.assert_allclose(slopes[3:6, 3:6] / slopes[3, 3], (np.eye(3) + 1) / 2)
    sites = X[["x", "y"]]
    prior = 0.3 * np.exp(-cdist(sites, sites) / 0.15) + 0.04 * np.eye(70) + 1e6
    prior += design[:, 1:] @ slopes @ design[:, 1:].T
    weights = np.linalg.solve(prior[:60, :60], prior[:60, 60:])
    law, logs = model.predict_distribution(X[60:]), np.log(y[:60])
    np.testing.assert_allclose(law.log_mean, logs @ weights, atol=1e-5)
    variances = np.diag(prior[60:, 60:] - weights.T @ prior[:60, 60:])
    np.testing.assert_allclose(law.log_variance, variances, atol=1e-5)
    precision, left_out = np.linalg.inv(prior[:60, :60]), model.loo_distribution()
    np.testing.assert_allclose(left_out.log_variance, 1 / np.diag(precision), atol=1e-5)
    errors = precision @ logs / np.diag(precision)
    np.testing.assert_allclose(left_out.log_mean, logs - errors, atol=1e-5)


@pytest.mark.parametrize(("count", "width"), [(50, 10), (20, 40)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_idle_covariates_cost_little(count, width):
    ratios = []
    for seed in range(8):
        sites, y = field(count + 150, seed)
        X = np.column_stack([sites, np.random.default_rng(seed).lognormal(size=(len(y), width))])
        first, second = (
            automatic().fit(used[:count], y[:count]).predict_distribution(used[count:])
            for used in (X, sites)
        )
        ratios.append(first.crps(y[count:]).mean() / second.crps(y[count:]).mean())
    assert np.mean(ratios) < 1.03


def test_of_too_many_covariates_the_strong_one_is_kept():
    sites, y = field(25)
    noise = np.random.default_rng(1).normal(size=(25, 30))
    model = automatic().fit(np.column_stack([sites, noise]), y * np.exp(noise[:, 17]))
    summary = model.summary()[1:]
    assert summary.loc["x19", "estimate"] == pytest.approx(1, abs=0.2)
    assert summary["aliased"].sum() > 25
    assert (summary.loc[summary["aliased"], "shrinkage"] == 1).all()
    assert "dropped" in model._repr_html_()


def test_a_fit_survives_saving_and_reordering_and_can_be_held():
    X, y = survey()
    model, new = automatic().fit(X[:90], y[:90]), X[90:]
    law = model.predict_distribution(new)
    saved = pickle.loads(pickle.dumps(model))
    assert_same_distribution(saved.predict_distribution(new), law, 0)
    pd.testing.assert_frame_equal(saved.summary(), model.summary())
    assert_same_distribution(automatic().fit(X[89::-1], y[89::-1]).predict_distribution(new), law)
    held = model.with_fixed_parameters()
    np.testing.assert_allclose(held.fit(X[:90], y[:90]).predict(new, -1), law.opd(-1))
    assert held.fit(X[:12], y[:12]).covariate_effects_ == model.covariate_effects_


def test_known_coefficients_are_those_of_the_columns_as_they_stand():
    X, y = survey()
    options = {"covariates": ["clay", "iron"], "fixed_coef": [5, 0.1, 0.002]}
    first, second = (
        automatic(covariate_effects=x, **options).fit(X, y) for x in ("auto", "linear")
    )
    new = X.assign(x=0.5)
    np.testing.assert_array_equal(first.predict(new), second.predict(new))


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        ({"zinc": {"lowest": 0, "highest": 1}}, "names 'zinc', which the trend lacks"),
        ({"iron": {"lowest": 2, "highest": 1}}, "must be a dict of lowest"),
        ({"iron": {"lowest": -2, "highest": 1, "log_offset": 0}}, "makes lowest positive"),
        ({"iron": "log"}, "must be a dict of lowest"),
    ],
)
def test_bad_held_effects_are_refused(effects, words):
    with pytest.raises(ValueError, match=words):
        automatic(covariate_effects=effects).fit(*survey(30))


@given(arrays(float, 12, elements=st.floats(-1e6, 1e6, allow_subnormal=False)))
def test_any_effect_rises_and_is_finite(values):
    plain = Effect.of(values)
    for effect in filter(None, (plain, plain.logarithmic(values))):
        column = effect.apply(np.sort(np.r_[values, -1e300, 1e300]))
        assert np.isfinite(column).all()
        assert (np.diff(column) >= 0).all()
