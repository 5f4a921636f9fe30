"""Each family against other libraries, by the conversions in docs/conventions.md."""

import pickle

import gstools
import mpmath
import numpy as np
import pytest
import skgstat
from pykrige import OrdinaryKriging, variogram_models
from scipy.spatial.distance import pdist
from sklearn.base import clone

import opd_kriging as opd
from opd_kriging.kriging.covariance.correlations import look_up
from opd_kriging.kriging.covariance.families import FAMILIES, as_process
from opd_kriging.kriging.covariance.skgstat_bridge import warn_of_other_scale

from ...surveys import field

LAGS = np.linspace(0.5, 30, 40)
SHAPES = [
    opd.Spherical(),
    opd.Exponential(),
    opd.Gaussian(),
    opd.Cubic(),
    *(opd.Stable(smoothness=value) for value in (0.2, 1.5)),
    *(opd.Matern(smoothness=value) for value in (0.1, 1.0, 2.5, 20)),
]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (gstools.Spherical, opd.Spherical(2, 10, 0.5)),
        (gstools.Exponential, opd.Exponential(2, 10, 0.5)),
        (gstools.Cubic, opd.Cubic(2, 10, 0.5)),
        (gstools.Gaussian, opd.Gaussian(2, 10 * 2 / np.sqrt(np.pi), 0.5)),
        (
            lambda **given: gstools.Stable(alpha=1.3, **given),
            opd.Stable(2, 10, 0.5, smoothness=1.3),
        ),
        (lambda **given: gstools.Matern(nu=4, **given), opd.Matern(2, 10 / 2, 0.5, smoothness=4)),
    ],
)
def test_gstools_curves(theirs, ours):
    expected = theirs(dim=2, var=2, len_scale=10, nugget=0.5).variogram(LAGS)
    np.testing.assert_allclose(ours.semivariance(LAGS), expected)


def test_gstools_angle():
    theirs = gstools.Exponential(dim=2, len_scale=10, anis=0.4, angles=np.radians(20))
    ours = opd.Exponential(1, 10, 0, azimuth=90 - 20, minor_ratio=0.4)
    positions = np.outer([np.sin(np.radians(15)), np.cos(np.radians(15))], LAGS)
    np.testing.assert_allclose(ours.semivariance(LAGS, 15), theirs.vario_spatial(positions))


@pytest.mark.parametrize(
    ("name", "factor"), [("spherical", 1), ("exponential", 1 / 3), ("gaussian", 4 / 7)]
)
def test_pykrige_curves(name, factor):
    expected = getattr(variogram_models, f"{name}_variogram_model")([2, 10, 0.5], LAGS)
    np.testing.assert_allclose(FAMILIES[name](2, 10 * factor, 0.5).semivariance(LAGS), expected)


def test_pykrige_anisotropic_kriging():
    sites, values = field(60)
    theirs = OrdinaryKriging(
        *sites[10:].T,
        np.log(values[10:]),
        "spherical",
        {"psill": 0.3, "range": 0.5, "nugget": 0.05},
        anisotropy_scaling=2.5,
        anisotropy_angle=20,
    ).execute("points", *sites[:10].T)
    covariance = opd.Spherical(0.3, 0.5, 0.05, azimuth=90 - 20, minor_ratio=1 / 2.5)
    model = opd.LogGaussianOPDRegressor(covariance=covariance, trend_uncertainty=True)
    ours = model.fit(sites[10:], values[10:]).predict_distribution(sites[:10])
    np.testing.assert_allclose([ours.log_mean, ours.log_variance], theirs)


@pytest.mark.parametrize("smoothness", [0.1, 1.3, 20])
def test_matern_in_high_precision(smoothness):
    lags = [1e-12, 1e-6, 0.3, 4, 60]
    constant = mpmath.mpf(2) ** (1 - smoothness) / mpmath.gamma(smoothness)
    expected = [
        float(constant * mpmath.mpf(h) ** smoothness * mpmath.besselk(smoothness, h)) for h in lags
    ]
    found = 1 - opd.Matern(1, 1, 0, smoothness=smoothness).semivariance(lags)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("model", SHAPES, ids=repr)
def test_tables_match_their_functions(model):
    lags = np.r_[0, np.geomspace(1e-14, 1e8, 5000), 1]
    curve = as_process(model).structures[0].correlation
    for function in ("value", "slope"):
        found = look_up(curve.table(function), lags)
        np.testing.assert_allclose(found, getattr(curve, function)(lags), rtol=0, atol=5e-11)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("use_nugget", [False, True])
@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_a_converted_skgstat_model_has_the_same_curve(meuse, name, use_nugget):
    sites = meuse.data[["x", "y"]].to_numpy(dtype=float)
    theirs = skgstat.Variogram(
        sites, np.log(meuse.target), model=name, maxlag=1500, use_nugget=use_nugget
    )
    model = clone(opd.LogGaussianOPDRegressor(covariance=theirs))
    model = pickle.loads(pickle.dumps(model.fit(sites, meuse.target)))
    np.testing.assert_allclose(
        model.covariance_.semivariance(50 * LAGS), theirs.fitted_model(50 * LAGS)
    )


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("later", [False, True])
def test_a_manual_skgstat_model_keeps_its_nugget(meuse, name, later):
    sites = meuse.data[["x", "y"]].to_numpy(dtype=float)
    manual = {"fit_method": "manual", "fit_range": 900, "fit_sill": 0.59, "fit_nugget": 0.05}
    theirs = skgstat.Variogram(sites, np.log(meuse.target), model=name, fit_shape=1.2, **manual)
    if later:
        theirs.fit(range=700, sill=0.5, nugget=0.08)
    ours = opd.LogGaussianOPDRegressor(covariance=theirs).fit(sites, meuse.target).covariance_
    np.testing.assert_allclose(ours.semivariance(50 * LAGS), theirs.fitted_model(50 * LAGS))
    assert ours.nugget == (0.08 if later else 0.05)


@pytest.mark.parametrize("kind", ["all", "some", "residuals"])
def test_a_skgstat_model_of_other_logs_is_told(meuse, kind):
    zinc, sites = meuse.target.to_numpy(float), meuse.data[["x", "y"]].to_numpy(float)
    logs, dist = np.log(zinc), meuse.data["dist"].to_numpy()
    if kind == "residuals":
        logs = logs - np.polyval(np.polyfit(dist, logs, 1), dist)
    rows = slice(None, None, -2) if kind == "some" else slice(None)
    warn_of_other_scale(skgstat.Variogram(sites[rows], logs[rows]), zinc)
    with pytest.warns(UserWarning, match="log10 y.*5.3 times as large"):
        warn_of_other_scale(skgstat.Variogram(sites[rows], logs[rows] / np.log(10)), zinc)


def test_skgstat_models_that_cannot_be_used(meuse):
    sites = meuse.data[["x", "y"]].to_numpy(dtype=float)
    for values, options, message in [
        (meuse.target, {}, "variance of log y, not of y"),
        (np.log(meuse.target), {"model": "spherical+gaussian"}, "no counterpart"),
        (np.log(meuse.target), {"dist_func": "cityblock"}, "euclidean"),
    ]:
        model = opd.LogGaussianOPDRegressor(covariance=skgstat.Variogram(sites, values, **options))
        with pytest.raises(ValueError, match=message):
            model.fit(sites, meuse.target)


@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("estimator", ["matheron", "dowd"])
def test_to_skgstat_hands_back_the_same_semivariogram(scale, estimator):
    sites, values = field(120)
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Spherical(0.3, scale / 3, 0.05), semivariance_estimator=estimator
    )
    theirs = model.fit(sites * scale, values).to_skgstat()
    np.testing.assert_array_equal(theirs.bin_count, model.variogram_.n_pairs)
    np.testing.assert_allclose(theirs.experimental, model.variogram_.semivariance)


@pytest.mark.parametrize("rule", ["uniform", "kmeans", "ward", "sturges", "fd"])
def test_binning_rules_use_every_pair(rule):
    sites, values = field(120)
    model = opd.LogGaussianOPDRegressor(binning=rule, max_lag=0.5).fit(sites, values)
    counts = model.variogram_.n_pairs
    assert counts.sum() == (pdist(sites) <= 0.5).sum()
    assert rule != "uniform" or np.ptp(counts) <= 2


def test_a_curve_needs_numbers():
    with pytest.raises(ValueError, match="partial_sill, nugget .* still has to be estimated"):
        opd.Spherical(range=3).semivariance(1)
