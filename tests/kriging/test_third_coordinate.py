"""Kriging with a depth or a date: against gstat, against brute force, and on known fields."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import Exponential, Spherical
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import assert_same_distribution, reference

SOLVERS = ["exact", "vecchia"]
WELLS, DATED = ["lon", "lat", "depth"], ["x", "y", "date"]
START = pd.Timestamp("2024-03-20")
# gstat's stAni is the distance that one day is worth, so vertical_ratio is its reciprocal.
DAY = {"vertical_ratio": 1 / 6}
JOINT = {
    "exponential": Exponential(0.4, 30, 0.05, **DAY),
    "spherical": Spherical(0.4, 70, 0.05, **DAY),
    "sum": Exponential(0.25, 60, 0.05, **DAY) + Spherical(0.15, 25, **DAY),
}


def chords(table):
    lon, lat = np.radians(table[["lon", "lat"]].to_numpy().T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return 6371.0088 * cdist(points, points)


def covariances(across, third, parts, nugget):
    """Each part is an exponential's partial sill, horizontal range and range along the third."""
    along = np.subtract.outer(np.asarray(third), np.asarray(third))
    terms = (sill * np.exp(-np.hypot(across / far, along / deep)) for sill, far, deep in parts)
    return sum(terms) + nugget * np.eye(len(along))


def survey(count, parts=((0.6, 30, 4),), seed=0, places=None):
    """Return sites in a square of 100 km, as plane and as lon/lat, with depths and dates to 20."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 100, (places or count, 2))
    sites = sites[np.arange(count) % len(sites)]
    X = pd.DataFrame(sites, columns=["x", "y"]).assign(depth=rng.uniform(0, 20, count).round(3))
    X = X.assign(lon=90 + X.x / 111.2, lat=X.y / 111.2, date=START + pd.to_timedelta(X.depth, "D"))
    root = np.linalg.cholesky(covariances(cdist(sites, sites), X.depth, parts, 0.03))
    return X, np.exp(2 + root @ rng.standard_normal(count))


def ranges(covariance):
    """Return the horizontal range and the third's, of the part with the largest sill."""
    part = max(getattr(covariance, "parts", [covariance]), key=lambda part: part.partial_sill)
    return part.range, part.range * part.vertical_ratio


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", JOINT)
def test_held_models_agree_with_the_metric_model_of_gstat(name, solver):
    table = reference("gstat_space_time").assign(date=lambda rows: pd.to_datetime(rows.date))
    samples, new = table[table.value.notna()], table[table.value.isna()]
    model = Regressor(
        coords=DATED,
        covariates=[],
        covariance=JOINT[name],
        trend_uncertainty=True,
        solver=solver,
        n_neighbors=len(samples),
    )
    law = model.fit(samples, samples.value).predict_distribution(new)
    np.testing.assert_allclose(law.log_mean, new[f"{name}_mean"], atol=1e-7, rtol=0)
    np.testing.assert_allclose(law.log_variance, new[f"{name}_variance"], atol=1e-7, rtol=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("lon", "lat"), [(90, 23), (179.5, -60), (0, 88.9)])
@pytest.mark.parametrize("parts", [[(0.5, 40, 3)], [(0.3, 15, 20), (0.2, 90, 2)]])
def test_longitude_latitude_and_depth_agree_with_brute_force(parts, lon, lat, solver):
    X, y = survey(60, places=25)
    X = X.assign(lon=(lon + X.x / 50 + 180) % 360 - 180, lat=lat + X.y / 100)[WELLS]
    X.loc[55:, "lat"] -= 0.05
    full = covariances(chords(X), X.depth, parts, 0.05)
    system = np.block([[full[:50, :50], np.ones((50, 1))], [np.ones((1, 50)), 0]])
    sides = np.vstack([full[:50, 50:], np.ones(10)])
    weights = np.linalg.solve(system, sides)

    held = [Exponential(sill, far, vertical_ratio=deep / far) for sill, far, deep in parts]
    model = Regressor(
        coords=WELLS,
        covariance=opd.Nested(held, 0.05),
        trend_uncertainty=True,
        solver=solver,
        n_neighbors=50,
    )
    law = model.fit(X[:50], y[:50]).predict_distribution(X[50:])
    np.testing.assert_allclose(law.log_mean, np.log(y[:50]) @ weights[:50], atol=1e-7)
    np.testing.assert_allclose(law.log_variance, 0.55 - (weights * sides).sum(axis=0), atol=1e-7)


@pytest.mark.parametrize("place", [["x", "y"], ["lon", "lat"], ["geometry"]])
@pytest.mark.parametrize(
    "spelt",
    [
        lambda dates: dates,
        lambda dates: dates.astype("datetime64[ms]"),
        lambda dates: dates - START,
        # The clocks change within the survey.
        lambda dates: dates.dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo"),
    ],
    ids=["naive", "milliseconds", "durations", "zoned"],
)
def test_dates_count_as_days(place, spelt):
    X, y = survey(50, places=20)
    settings = {"covariates": [], "covariance": JOINT["sum"]}
    numeric = ["x", "y"] if "x" in place else ["lon", "lat"]
    days = Regressor(coords=[*numeric, "depth"], **settings).fit(X[:40], y[:40])
    expected = days.predict_distribution(X[40:])
    X = X.assign(date=spelt(X.date))
    if place == ["geometry"]:
        geopandas = pytest.importorskip("geopandas")
        X = geopandas.GeoDataFrame(X, geometry=geopandas.points_from_xy(X.lon, X.lat), crs=4326)
    model = Regressor(coords=[*place, "date"], **settings).fit(X[:40], y[:40])
    for copy in (model, pickle.loads(pickle.dumps(model))):
        assert_same_distribution(copy.predict_distribution(X[40:]), expected, 1e-6)


def test_one_instant_has_one_prediction_in_any_zone():
    X, y = survey(40)
    X["date"] = X.date.dt.tz_localize("Asia/Dhaka")
    model = Regressor(coords=DATED, covariates=[], covariance=JOINT["sum"]).fit(X, y)
    elsewhere = X.assign(date=X.date.dt.tz_convert("America/Lima"))
    np.testing.assert_allclose(model.predict(elsewhere), y)
    with pytest.raises(ValueError, match="zone"):
        model.predict(X.assign(date=X.date.dt.tz_localize(None)))


@functools.cache
def log_errors(coords, estimation, solver):
    """Return the log ratios of estimated to true ranges. Semivariograms need several fields."""
    model = Regressor(
        coords=list(coords),
        covariates=[],
        covariance="exponential",
        estimation=estimation,
        solver=solver,
    )
    seeds = range(8 if estimation == "variogram" else 1)
    found = [ranges(model.fit(*survey(300, [(0.6, 20, 3)], seed)).covariance_) for seed in seeds]
    return np.log(np.divide(found, (20, 3))).mean(axis=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The covariance")  # One field's semivariogram may fail.
@pytest.mark.parametrize(("coords", "solver"), [(WELLS, "exact"), (DATED, "vecchia")])
@pytest.mark.parametrize("estimation", ["reml", "variogram"])
@pytest.mark.parametrize("axis", ["third", "horizontal"])
def test_a_named_family_estimates_both_ranges(coords, solver, estimation, axis):
    assert abs(log_errors(tuple(coords), estimation, solver)[int(axis == "third")]) < np.log(2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "places", "solver"),
    [(["x", "y"], None, "exact"), (["lon", "lat"], 40, "exact"), (["x", "y"], 40, "vecchia")],
)
def test_adaptive_recovers_the_third_range_whatever_its_units(place, places, solver):
    X, y = survey(240, [(0.6, 20, 3)], places=places)
    model = Regressor.recommended(coords=[*place, "depth"], covariates=[], solver=solver)
    found = []
    for unit in (1, 1e-5, 1e6):
        scaled = X.assign(depth=X.depth * unit)
        far, deep = ranges(model.fit(scaled, y).covariance_)
        found.append([far, deep / unit, *model.predict(scaled[:5].assign(depth=7 * unit))])
    assert np.abs(np.log(np.divide(found[0][:2], (20, 3)))).max() < np.log(2)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=0.02)


@pytest.mark.slow
def test_adaptive_estimates_the_time_range_without_bias():
    model = Regressor(coords=DATED, covariates=[], covariance="adaptive")
    found = [
        ranges(model.fit(*survey(240, [(0.6, 20, 2)], seed, 30)).covariance_) for seed in range(8)
    ]
    assert np.exp(np.log(found).mean(axis=0)) == pytest.approx((20, 2), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    "covariance",
    ["adaptive", Exponential(vertical_ratio=None) + Exponential(vertical_ratio=None)],
    ids=["adaptive", "sum"],
)
@pytest.mark.filterwarnings("ignore:.*bound")
def test_each_part_of_a_sum_gets_its_own_time_range(covariance, solver):
    # Lasting differences between stations, and weather that is wide and brief.
    X, y = survey(480, [(0.4, 8, 60), (0.4, 60, 1)], places=40)
    model = Regressor(
        coords=DATED, covariates=[], covariance=covariance, estimation="reml", solver=solver
    )
    local, weather = sorted(ranges(part) for part in model.fit(X, y).covariance_.parts)
    assert local[0] < 20 < weather[0]
    assert 0.4 < weather[1] < 2.5
    assert local[1] > 20


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_depth_throughout_gives_the_flat_model(solver):
    X, y = survey(120, [(0.6, 30, 1e9)])
    X["depth"] = 5.0
    settings = {"covariates": [], "covariance": "exponential", "estimation": "reml"}
    flat = Regressor(coords=WELLS[:2], solver=solver, **settings).fit(X[:100], y[:100])
    model = Regressor(coords=WELLS, solver=solver, **settings).fit(X[:100], y[:100])
    np.testing.assert_allclose(model.predict(X[100:]), flat.predict(X[100:]), rtol=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("allowed", [False, True])
def test_every_method_serves_dated_non_detects(solver, allowed):
    X, y = survey(160, places=30)
    limit = np.quantile(y, 0.2)
    model = Regressor.recommended(
        coords=["lon", "lat", "date"], covariates=[], detection_limit=limit, solver=solver
    )
    model.set_params(parameter_uncertainty=allowed).fit(X[:130], y[:130])
    new, law = X[130:], model.predict_distribution(X[130:])
    assert np.corrcoef(np.log(law.quantile(0.5)), np.log(y[130:]))[0, 1] > 0.5
    draws = model.sample_y(new, 4000, random_state=0)
    if allowed:  # Each draw then has a warp of its own, with a longer upper tail.
        assert np.mean(law.quantile(0.9) > draws.T) == pytest.approx(0.9, abs=0.02)
    else:
        np.testing.assert_allclose(draws.mean(axis=1), law.opd(0), rtol=0.06)
    block = model.predict_blocks(new, np.zeros(30), method="delta")
    assert block.iloc[0] == pytest.approx(law.opd(0).mean(), rel=0.02)
    assert len(opd.diagnose(model).table) == 130
    assert model.variogram_["semivariance"].max() > 0
    held = model.with_fixed_parameters().set_params(trend_uncertainty=False).fit(X[:130], y[:130])
    np.testing.assert_allclose(held.predict(new), law.opd(0), rtol=0.05)
