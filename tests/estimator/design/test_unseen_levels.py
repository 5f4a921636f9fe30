"""Levels that the fit never saw."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ...surveys import field

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*never seen in fit", "ignore:The prediction is over", "ignore:The leave-one-out mean"
)
HELD = opd.Exponential(0.3, 0.15, 0.04)
ENCODED = make_pipeline(
    make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["rock"])), Ridge(0.1)
)


def survey(seed, seen=8):
    """Return 80 samples of the seen levels, and 60 sites with a new level each."""
    sites, values = field(140, seed)
    levels = np.r_[np.arange(80) % seen, seen + np.arange(60)]
    X = pd.DataFrame(sites, columns=["x", "y"]).assign(rock=[f"unit {n}" for n in levels])
    y = values * np.exp(np.random.default_rng(seed + 100).normal(size=seen + 60)[levels])
    return X[:80], y[:80], X[80:], y[80:]


@pytest.mark.parametrize(
    ("options", "repeats"),
    [({}, 40), ({"covariate_effects": "auto"}, 40), ({"trend_model": ENCODED}, 12)],
)
def test_intervals_cover_new_levels(options, repeats):
    covered = []
    for seed in range(repeats):
        X, y, new, truth = survey(seed)
        model = Regressor(covariance=HELD, trend_uncertainty=True, **options).fit(X, y)
        law = model.predict_distribution(new)
        covered.append((law.quantile(0.025) < truth) & (truth < law.quantile(0.975)))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.16 / np.sqrt(repeats))


def test_only_the_unseen_rows_widen():
    X, y, new, _ = survey(0)
    model = Regressor(covariance=HELD).fit(X, y)
    seen = model.predict_distribution(new[:3].assign(rock="unit 1")).log_variance
    mixed = model.predict_distribution(new[:3].assign(rock=["unit 1", "peat", "clay"])).log_variance
    between = np.r_[0, model.coef_].var(ddof=1) * (1 + 1 / 8) * (1 + 3 / 7)
    np.testing.assert_allclose(mixed - seen, [0, between, between])


def test_levels_may_be_numbers():
    X, y, new, _ = survey(0)
    numbered, asked = (table.assign(rock=table.rock.str[5:].astype(int)) for table in (X, new))
    model = Regressor(covariance=HELD, categorical_features=["rock"])
    np.testing.assert_allclose(model.fit(numbered, y).predict(asked), model.fit(X, y).predict(new))
