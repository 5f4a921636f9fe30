"""A square site of 100 m with a hot spot in its east, at the surface and with depth."""

import numpy as np
import pandas as pd
import pytest

from opd_kriging import Exponential, LogGaussianOPDRegressor, plan_cleanup


def ground(table, centre=(70, 50)):
    """Return a background of 10, which rises twentyfold at the centre and 1.25 m down."""
    lags = ((table["x"] - centre[0]) ** 2 + (table["y"] - centre[1]) ** 2) / 500
    return 10 * np.exp(3 * np.exp(-lags - 3 * (table.get("depth", 1.25) - 1.25) ** 2))


def lattice(step=5, **more):
    centres = np.arange(step / 2, 100, step)
    axes = {"x": centres, "y": centres, **more}
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def survey(count=60, seed=0, **settings):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(100 * rng.random((count, 2)), columns=["x", "y"])
    return X, ground(X, **settings) * rng.lognormal(0, 0.15, count)


def regressor(**settings):
    plain = {"covariance": Exponential(0.5, 30, 0.03), "parameter_uncertainty": True}
    return LogGaussianOPDRegressor(**plain | {"random_state": 0} | settings)


@pytest.fixture(scope="package")
def model():
    return regressor().fit(*survey())


@pytest.fixture(scope="package")
def deep_model():
    X = survey(25)[0].merge(pd.DataFrame({"depth": [0.25, 0.75, 1.25, 1.75]}), "cross")
    covariance = Exponential(0.5, 30, 0.03, vertical_ratio=0.03)
    return regressor(coords=["x", "y", "depth"], covariance=covariance).fit(X, ground(X))


@pytest.fixture(scope="package")
def halves(model):
    """The plan of a clean west and a dirty east."""
    cells = lattice().rename(index="c{}".format)
    sides = np.where(cells["x"] < 50, "west", "east")
    return plan_cleanup(model, cells, 18, areas=sides, backfill=5)
