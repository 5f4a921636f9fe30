"""Reference values and simulated surveys that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from opd_kriging import Spherical

PUBLISHED = {
    "covariance": Spherical(partial_sill=0.1855, range=991.76, nugget=0.0366),
    "error_variance": 0.0053,
    "fixed_coef": [6.973, -2.152, -0.150, -0.130, -0.593, -0.621, -0.148],
}
PAPER_COVERED = {
    "conditional": [143, 143, 143, 143, 145, 145, 145],
    "unconditional": [145, 146, 146, 147, 147, 147, 147],
}
RECOMMENDED = {
    "estimation": "reml",
    "trend_uncertainty": True,
    "target": "observation",
    "calibration": "loo",
}


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


def field(count, seed=0, dimensions=2, reach=0.15, nugget=0.04, stretch=None):
    """Return sites in the unit cube and an exponential field of partial sill 0.3 on them."""
    rng = np.random.default_rng(seed)
    sites = rng.random((count, dimensions))
    scaled = sites if stretch is None else sites @ stretch
    covariance = 0.3 * np.exp(-cdist(scaled, scaled) / reach) + nugget * np.eye(count)
    return sites, np.exp(3 + np.linalg.cholesky(covariance) @ rng.standard_normal(count))


def inside(values, bounds):
    return (bounds[:, 0] <= np.asarray(values)) & (np.asarray(values) <= bounds[:, 1])


def assert_same_distribution(first, second, tolerance=1e-8):
    for name in ("log_mean", "log_variance", "prior_log_mean", "explained_variance"):
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), rtol=0, atol=tolerance, err_msg=name
        )
