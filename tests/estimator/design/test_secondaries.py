"""Predictions at points with secondaries."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.estimator import settings

from ...surveys import assert_same_distribution
from .fields import PLACE, plain, world

pytestmark = pytest.mark.filterwarnings(
    "ignore:Little or no spatial", "ignore:The covariance's", "ignore:The covariance fits"
)


def ordinary_kriging(process, sites, values, new):
    def covariance(first, second):
        lags, (part,) = cdist(first, second), process.structures
        assert (part.family, part.minor_ratio) == ("exponential", 1)
        return part.partial_sill * np.exp(-lags / part.range) + process.nugget * (lags == 0) + 1e6

    weights = np.linalg.solve(covariance(sites, sites), covariance(sites, new))
    return values @ weights, np.diag(covariance(new, new) - weights.T @ covariance(sites, new))


def test_a_kriged_secondary_is_a_covariate_whose_variance_is_added():
    table, y = world(140, 3)
    known, new = table[:120], table[100:]
    options = {"covariance": opd.Exponential(0.08, 0.15, 0.01), "fixed_coef": [1, 0.7]}
    model = plain(known[[*PLACE, "s"]], **options).fit(table[PLACE][:60], y[:60])
    (member,) = model._fitted.design.secondaries.members
    assert (member.log_offset, member.kriging.local_variance) == (None, None)
    means, variances = ordinary_kriging(
        member.kriging.process, known[PLACE], known.s.to_numpy(), new[PLACE]
    )
    by_hand = plain(None, **options).fit(table[[*PLACE, "s"]][:60], y[:60])
    expected, law = (
        by_hand.predict_distribution(new.assign(s=means)),
        model.predict_distribution(new),
    )
    np.testing.assert_allclose(law.log_mean, expected.log_mean, atol=1e-5)
    added = 0.7**2 * known.s.var(ddof=0) * variances
    np.testing.assert_allclose(law.log_variance - expected.log_variance, added, atol=1e-5)
    assert added[:20].max() < 1e-6 < 0.05 < added[20:].min()


@pytest.mark.parametrize(
    ("case", "columns", "most"),
    [
        ("beside", ["s"], 0.55),
        ("apart", ["s", "t"], 0.93),
        ("gaps", ["s"], 0.8),
        ("other sites", ["s"], 0.97),
        ("beside", ["u"], 1.02),
    ],
)
def test_secondaries_help_and_intervals_cover(case, columns, most):
    ratios, covered, rows = [], [], np.arange(450)
    for seed in range(6):
        table, y = world(450, seed)
        measured = {
            "beside": rows >= 0,
            "apart": rows < 300,
            "gaps": rows % 5 < 3,
            "other sites": (rows >= 80) & (rows < 300),
        }[case]
        law, alone = (
            plain(given).fit(table[PLACE][:80], y[:80]).predict_distribution(table[300:])
            for given in (table.loc[measured, PLACE + columns], None)
        )
        ratios.append(law.crps(y[300:]).mean() / alone.crps(y[300:]).mean())
        covered.append((law.quantile(0.025) < y[300:]) & (y[300:] < law.quantile(0.975)))
    assert np.mean(ratios) < most
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_diagnose_reports_ground_with_and_without_secondaries():
    table, y = world(400, 1)
    model = plain(table[[*PLACE, "s"]][:250]).fit(table[PLACE][:150], y[:150])
    report = opd.diagnose(model)
    summary = report.summary
    assert summary["crps_without_secondaries"] > 1.5 * summary["crps"]
    assert summary["coverage_95_without_secondaries"] == pytest.approx(0.95, abs=0.04)
    assert "Where no secondary was measured" in repr(report)
    assert "crps_without_secondaries" not in opd.diagnose(plain(None).fit(table[PLACE], y)).summary


def test_leaving_out_a_site_with_its_secondary_equals_kriging_without_them():
    table, y = world(90, 3)
    held = {"covariance": opd.Exponential(0.08, 0.15, 0.01), "fixed_coef": [1, 0.7]}
    model = plain(table[[*PLACE, "s"]], **held).fit(table[PLACE][:50], y[:50])
    inner = model._fitted
    (member,) = inner.design.secondaries.members
    apart = inner.left_out(
        inner.kriging.survey.positions[:1], settings.question(model), True, False
    )
    beside = model.loo_distribution()[:1]
    mean, variance = ordinary_kriging(
        member.kriging.process, table[PLACE][1:], table.s[1:].to_numpy(), table[PLACE][:1]
    )
    np.testing.assert_allclose(apart.log_mean - beside.log_mean, 0.7 * (mean - table.s[0]), 1e-4)
    added = 0.7**2 * table.s.var(ddof=0) * variance
    np.testing.assert_allclose(apart.log_variance - beside.log_variance, added, 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "vecchia", "warping": "auto", "local_variance": True},
        {"detection_limit": 1.5, "error_variance": 0.01, "calibration": "loo"},
        {"trend_model": LinearRegression(), "covariate_effects": "auto"},
        {"estimation": "variogram", "covariance": "spherical", "trend_uncertainty": False},
        {"parameter_uncertainty": True, "covariate_effects": "auto", "warping": "auto"},
    ],
)
def test_it_works_with_other_options_and_survives_saving(options):
    table, y = world(260, 2)
    X, secondary = table[[*PLACE, "u"]], table[[*PLACE, "s", "t"]].copy()
    secondary.loc[::4, "s"], secondary.loc[::7, "t"] = np.nan, np.nan
    model = plain(secondary, **options).fit(X[:100], y[:100])
    alone = plain(None, **options).fit(X[:100], y[:100])
    law = model.predict_distribution(X[100:])
    assert (
        law.crps(y[100:]).mean() < 0.75 * alone.predict_distribution(X[100:]).crps(y[100:]).mean()
    )
    saved = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(saved.predict(X[100:], 2), law.opd(2), 1e-10)
    pd.testing.assert_frame_equal(saved.secondary, secondary)
    np.testing.assert_allclose(saved.sample_y(X[100:], 2, 0), model.sample_y(X[100:], 2, 0), 1e-6)


def test_the_order_of_rows_does_not_matter_and_the_fit_can_be_held():
    table, y = world(150, 4)
    secondary, X = table.loc[table.index % 3 > 0, [*PLACE, "s"]], table[PLACE]
    secondary["s"] = np.exp(secondary["s"])
    model = plain(secondary).fit(X[:70], y[:70])
    law = model.predict_distribution(X[70:])
    reversed_ = plain(secondary[::-1]).fit(X[69::-1], y[69::-1])
    assert_same_distribution(reversed_.predict_distribution(X[70:]), law, 1e-6)
    held = model.with_fixed_parameters().fit(X[:70], y[:70])
    assert held.summary().loc["s", "logarithm"]
    np.testing.assert_allclose(held.predict(X[70:], -1), law.opd(-1), 0.01)


def test_pipelines_searches_and_grids():
    table, y = world(160, 5)
    secondary, X = table[[*PLACE, "s"]], table[[*PLACE, "u"]][:80]
    expected = plain(secondary).fit(X[PLACE], y[:80])
    pipeline = make_pipeline(make_column_transformer(("passthrough", PLACE)), plain(secondary))
    np.testing.assert_allclose(pipeline.fit(X, y[:80]).predict(table), expected.predict(table))
    search = GridSearchCV(
        plain(None, covariates=[]),
        {"secondary": [None, secondary]},
        scoring=opd.make_crps_scorer(),
        cv=KFold(2),
    ).fit(X, y[:80])
    assert search.best_index_ == 1
    grid = xr.Dataset(coords={"y": [0.2, 0.5], "x": [0.1, 0.4, 0.7]})
    cells = opd.predict_grid(search, grid)["prediction"].to_dataframe().reset_index()
    np.testing.assert_allclose(cells["prediction"], expected.predict(cells))


def test_the_recommended_settings_show_their_secondaries():
    table, y = world(120, 6)
    model = Regressor.recommended(secondary=table[[*PLACE, "s"]][20:]).fit(
        table[PLACE][:70], y[:70]
    )
    assert model.secondaries_.loc["s"].to_dict() == {
        "n_sites": 100,
        "n_censored": 0,
        "n_shared": 50,
    }
    assert model.summary().loc["s", "estimate"] == pytest.approx(0.7, abs=0.15)
    assert "100 sites, 50 shared with y" in model._repr_html_()
