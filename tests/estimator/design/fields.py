"""Coregionalised fields: log y is 0.7 times the secondary s, plus a field of its own."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from opd_kriging import LogGaussianOPDRegressor as Regressor

PLACE = ["x", "y"]


def world(count=300, seed=0, sites=None):
    """Return a table with the secondary s, a related one t and an idle one u, and y."""
    rng = np.random.default_rng(seed)
    sites = rng.random((count, 2)) if sites is None else sites
    lags = cdist(sites, sites)
    root = np.linalg.cholesky(0.85 * np.exp(-lags / 0.15) + 0.15 * np.eye(len(sites)))
    s, own, other, u = (root @ rng.standard_normal((len(sites), 4))).T
    table = pd.DataFrame(sites, columns=PLACE).assign(s=s, t=0.8 * s + 0.6 * other, u=u)
    return table, np.exp(1 + 0.7 * s + 0.3 * own)


def plain(secondary, **options):
    defaults = {"covariance": "exponential", "estimation": "reml", "trend_uncertainty": True}
    return Regressor(secondary=secondary, **defaults | options)
