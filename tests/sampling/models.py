"""A small fitted model for each option, and a search that tries every candidate in full."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import exprel
from sklearn.linear_model import Ridge

from opd_kriging import Exponential, LogGaussianOPDRegressor, Matern, Spherical
from opd_kriging.estimator import settings
from opd_kriging.estimator.fitted_model import measuring

from ..surveys import field

HELD = Exponential(0.3, 0.15, 0.04)
WARP = [[1, 1], [2.5, 2.2], [3, 3], [3.5, 3.6], [5, 4.8]]
SUM = Spherical(0.2, 0.5, 0.03, azimuth=30, minor_ratio=0.4) + Matern(0.1, 0.05, 0, smoothness=1.5)
LOCAL = {"solver": "vecchia", "n_neighbors": 8}
OPTIONS = {
    "plain": {},
    "vecchia": LOCAL | {"error_variance": 0.02, "trend_uncertainty": True},
    "sum": {"covariance": SUM},
    "vecchia sum": LOCAL | {"covariance": SUM},
    "lon/lat": {"metric": "geographic", "covariance": Exponential(0.3, 20, 0.04)},
    "depth": {"coords": ["x", "y", "depth"]},
    "lon/lat depth": {
        "coords": ["x", "y", "depth"],
        "metric": "geographic",
        "covariance": "exponential",
    },
    "repeats": {"trend_uncertainty": True},
    "vecchia repeats": LOCAL | {"trend_uncertainty": True},
    "error": {"error_variance": 0.03},
    "observation": {"error_variance": 0.03, "target": "observation"},
    "warp": {"warping": WARP, "error_variance": 0.02},
    "local variance": {"local_variance": True, "trend_uncertainty": True},
    "non-detects": {"detection_limit": 14.0},
    "trend model": {"trend_model": Ridge(), "trend_uncertainty": True},
    "trend uncertainty": {"trend_uncertainty": True},
    "recommended": LogGaussianOPDRegressor.recommended(
        2,
        parameter_uncertainty=False,  # These tests are of one Gaussian field.
    ).get_params(),
}


def table(count, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.random((count, 4)), columns=["x", "y", "depth", "slope"])


def survey(count=80):
    sites, values = field(count)
    X = table(count, 5).assign(x=sites[:, 0], y=sites[:, 1])
    return X, values * np.exp(X.slope.to_numpy() / 2)


def fitted(name="plain", **more):
    X, y = survey()
    if "repeats" in name:
        X, y = pd.concat([X, X[:20]]), np.r_[y, y[:20] * np.exp(np.sin(np.arange(20)) / 6)]
    if name == "local variance":
        y = 20 * (y / 20) ** np.where(X.x > 0.5, 2, 0.3)
    settings = {"lam": 2, "covariance": HELD, "covariates": ["slope"]}
    settings |= OPTIONS[name] | {"covariates": ["slope"]} | more
    with warnings.catch_warnings(action="ignore"):
        return LogGaussianOPDRegressor(**settings).fit(X, y)


def joint_errors(model, rows):
    """Return the whole covariance matrix of the kriging errors, and the noise of each sample."""
    inner = model._fitted
    coordinates, design, moments = inner.encode(inner.read(rows), settings.question(model))
    covariance = inner.kriging.joint(coordinates, design, model.trend_uncertainty, False).covariance
    noise = measuring(inner.kriging, moments, inner.error_variance)[1]
    return covariance, np.broadcast_to(noise, len(rows))


def log_normal_loss(today, variance, lam):
    return today.opd(0) * variance / 2 * exprel(lam * variance / 2)


def exhaustive(model, cells, candidates, count, lam, weights=1.0):
    """Return the greedy choice under the log model, and the loss left after each."""
    errors, noise = joint_errors(model, pd.concat([cells, candidates]))
    today, size = model.predict_distribution(cells), len(cells)
    variance, errors, noise = today.log_variance, errors[size:], noise[size:]
    chosen, remaining = [], []
    for _ in range(count):
        news = np.maximum(np.diag(errors[:, size:]) + noise, 1e-12)
        left = variance - errors[:, :size] ** 2 / news[:, None]
        totals = (weights * log_normal_loss(today, left, lam)).sum(axis=1)
        totals[chosen] = np.inf
        best = int(totals.argmin())
        chosen.append(best)
        remaining.append(totals[best] / (weights * today.elp(lam)).sum())
        variance = left[best]
        errors = errors - np.outer(errors[:, size + best], errors[best] / news[best])
    return chosen, remaining
