import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import opd_kriging as opd


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def with_limits(meuse):
    """A warped model of Meuse, in which 200 is the lowest value seen and 1,500 the highest."""
    zinc = meuse.target
    y = opd.censored(np.clip(zinc, 200, 1500), zinc < 200, zinc > 1500)
    model = opd.LogGaussianOPDRegressor(
        covariates=[], covariance=opd.Spherical(0.6, 900, 0.05), warping=[[5, 5], [6, 6], [7, 7.3]]
    )
    return model.fit(meuse.data, y)
