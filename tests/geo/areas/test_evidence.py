"""What speaks against clearing an area, and the samples by which a reviewer can check it."""

import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

import opd_kriging as opd
from opd_kriging import predict_areas
from opd_kriging.alerts import recording
from opd_kriging.geo.areas.evidence import against_clearing

from .test_table import QUICK, SITES, UNIT_OF, UNITS, background, fitted

YARD = (UNIT_OF == 0).to_numpy()


def heard(model, areas=UNITS, **options):
    """Return the result, and the areas that each kind of warning named."""
    with warnings.catch_warnings(record=True, action="always", category=opd.OPDWarning) as caught:
        found = predict_areas(model, areas, **QUICK | options)
    return found, {each.message.kind: each.message for each in caught}


@pytest.fixture(scope="module")
def blind_yard():
    return fitted(SITES, opd.censored(np.where(YARD, 900, background()), below=YARD))


def test_reporting_limits_count_against_the_thresholds_below_them(blind_yard):
    found, said = heard(blind_yard, thresholds=[200, 900], describe_samples=True)
    assert found.attrs["warned"]["reporting_limit"] == list(said["reporting_limit"].areas) == [0]
    assert "'yard' (up to 900)" in str(said["reporting_limit"])
    assert against_clearing(found, 200)["reporting_limit"].tolist() == [True, False, False, False]
    assert not np.any([*against_clearing(found, 900).values()])
    assert not heard(blind_yard, thresholds=900)[1]
    assert heard(blind_yard)[0].attrs["warned"]["reporting_limit"] == [0]

    assert found.loc["yard", ["sample_mean", "sample_max"]].isna().all()
    np.testing.assert_array_equal(found.sample_max_non_detect, [900, np.nan, np.nan, np.nan])
    assert found.sample_max["pond"] == background()[UNIT_OF == 3].max()


def test_reporting_limits_count_against_unsampled_ground_between_them(blind_yard):
    plots = geopandas.GeoSeries([box(12, 12, 22, 22), box(62, 62, 72, 72)])
    found, _ = heard(blind_yard, plots, thresholds=200, describe_samples=True)
    assert found.sample_count.tolist() == [0, 0]
    assert found.attrs["warned"]["reporting_limit"] == [0]


def test_a_better_analysis_of_the_site_lifts_the_warning():
    y = [*np.where(YARD, "<900", background().astype(object)), "<70", *background(1, 8)]
    assert not heard(fitted(pd.concat([SITES, SITES[YARD]]), y), thresholds=200)[1]


def test_a_result_over_the_range_counts_against_its_area():
    y = background().astype(object)
    y[7] = ">150"
    found, said = heard(fitted(SITES, y), describe_samples=True, conventional=True)
    assert found.attrs["warned"]["over_range"] == list(said["over_range"].areas) == [0]
    assert found.sample_max["yard"] == found.sample_max_over_range["yard"] == 150
    assert found.sample_student.isna().tolist() == [True, False, False, False]


def test_unseen_levels_and_covariates_beyond_the_samples_name_their_areas():
    X = SITES.assign(use=["park", "works"] * 18, dust=np.log(background(1)))
    model = fitted(X, background() * X.dust, covariate_effects="auto")
    areas = UNITS.assign(use=["park", "quarry", "works", "park"], dust=[4, 4, 4, 90])
    found, said = heard(model, areas)
    assert found.attrs["warned"]["unseen_level"] == list(said["unseen_level"].areas) == [1]
    assert found.attrs["warned"]["outside_range"] == list(said["outside_range"].areas) == [3]
    assert "1 area: 'lawn'" in str(said["unseen_level"])
    assert "1 area: 'pond'" in str(said["outside_range"])


@pytest.mark.parametrize(("sill", "named"), [(0.5, []), (25, [0])])
def test_a_limit_under_the_mean_is_named_whatever_lambda_is(sill, named):
    # A log-normal's mean passes its 90% quantile when its deviation passes 2.56.
    model = fitted(SITES, background(), covariance=opd.Exponential(sill, 3, 0.01), fixed_coef=[4])
    for lam in (-2, 0, 12):
        found, said = heard(model, box(16, 16, 16.1, 16.1), lam=lam, quantiles=0.9)
        warned = found.attrs["warned"]
        assert warned.pop("limit_below_prediction", []) == named
        assert ("limit_below_prediction" in said) == bool(named)
        assert not any(warned.values())


def test_conventional_limits_count_each_site_once():
    y = background().round().astype(object)
    y[0], y[1], y[2] = "<20", "<40", 50.0
    again = {0: "<10", 1: 33.0, 2: 70.0}
    model = fitted(pd.concat([SITES, SITES.loc[list(again)]]), [*y, *again.values()])
    y[:3] = "<10", 33.0, 60.0
    areas = geopandas.GeoSeries([*UNITS.geometry, box(0, 0, 5, 5), box(20, 20, 30, 30)])
    found, _ = heard(model, areas, conventional=True, confidence_level=0.9)
    found = found.filter(like="sample_").rename(columns=lambda name: name.removeprefix("sample_"))
    assert list(found) == ["student", "gamma", "chebyshev"]
    for unit in range(4):
        expected = opd.sample_limits(y[unit == UNIT_OF], confidence_level=0.9)
        np.testing.assert_allclose(found.iloc[unit], expected[found.columns])
    assert found[4:].isna().all(axis=None)


def test_the_stated_monte_carlo_error_is_the_scatter_between_seeds():
    model = fitted(SITES, background(), covariance=opd.Exponential(0.4, 30, 0.1))
    runs = [
        predict_areas(model, UNITS[:1], quantiles=0.95, spacing=10, random_state=seed)
        for seed in range(40)
    ]
    stated = np.mean([run.attrs["monte_carlo_error"]["quantile_0.95"] for run in runs])
    assert 0.7 < stated / np.std([run["quantile_0.95"] for run in runs], ddof=1) < 1.5
    again = predict_areas(model, runs[0][["geometry"]], **QUICK)
    assert "monte_carlo_error" not in again.attrs


@pytest.mark.parametrize(("times", "named"), [(4, True), (1, False)])
def test_stated_errors_do_not_hide_samples_that_agree_on_high_ground(times, named):
    rng = np.random.default_rng(2)
    X = pd.DataFrame(rng.uniform(0, 100, (2, 32)).T, columns=["x", "y"])
    inside = (X > 50).all(axis=1).to_numpy()
    y = rng.lognormal(4, 0.5, 32) * np.where(inside, times, 1)
    model = opd.LogGaussianOPDRegressor.recommended(random_state=0)
    with recording(quiet=True):
        model.fit(X, y, sample_error_variance=np.where(inside, 2, 0.01))
    found, _ = heard(model, geopandas.GeoSeries([box(50, 50, 100, 100)]), quantiles=[0.95])
    assert found["quantile_0.95"].item() < 120
    assert found.attrs["warned"]["contradicted"] == [0] * named


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize(("reading", "named"), [(30_000, [0]), (None, [])])
def test_an_extreme_reading_between_an_areas_points_counts_against_it(reading, named, deep):
    rng, y = np.random.default_rng(0), background()
    X = SITES.assign(depth=rng.choice([0.25, 1.25], len(y))) if deep else SITES
    others = pd.DataFrame(rng.uniform(0, 100, (150, 2)), columns=["x", "y"])
    others["xrf"] = rng.choice(y, 150)
    others.loc[0] = 21.3, 23.7, reading or y[0]
    others = others.assign(depth=0.25) if deep else others
    secondary = pd.concat([X.assign(xrf=y * rng.lognormal(0, 0.05, len(y))), others])
    model = opd.LogGaussianOPDRegressor.recommended(coords=list(X), secondary=secondary)
    areas = geopandas.GeoDataFrame(geometry=[box(0, 0, 50, 50), box(50, 0, 100, 50)])
    if deep:
        areas["depth"] = pd.Interval(0.0, 0.5)
        areas = pd.concat([areas, areas.assign(depth=pd.Interval(1.0, 1.5))], ignore_index=True)
    with recording(quiet=True):
        plan = opd.plan_cleanup(model.fit(X, y), None, 1e4, areas=areas, spacing=12.5)
    found, _ = heard(model, areas, spacing=12.5)
    assert found.attrs["warned"].get("outside_range", []) == named
    assert plan.warned.get("outside_range", []) == named
