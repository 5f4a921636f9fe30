import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure

import opd_kriging as opd
from opd_kriging import plotting

from ..surveys import PUBLISHED


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.draw_without_rendering()


def test_variogram_shows_bins_counts_and_fit(fitted, ax):
    assert plotting.VariogramDisplay.from_estimator(fitted, ax=ax).ax_ is ax
    curve, points = ax.lines
    np.testing.assert_allclose(points.get_xydata(), fitted.variogram_[["distance", "semivariance"]])
    np.testing.assert_allclose(
        curve.get_ydata(), fitted.covariance_.semivariance(curve.get_xdata())
    )
    assert [text.get_text() for text in ax.texts[:2]] == ["57", "299"]


def test_directional_variogram(meuse, ax):
    model = opd.LogGaussianOPDRegressor(
        covariance=opd.Spherical(azimuth=None, minor_ratio=None), estimation="reml"
    )
    plotting.VariogramDisplay.from_estimator(model.fit(meuse.data, meuse.target), ax=ax)
    assert ax.get_legend_handles_labels()[1] == ["0°", "45°", "90°", "135°"]


def test_loss_and_asymmetry_curves(ax):
    plotting.LossDisplay.from_losses([1, opd.QuantileLoss(0.9), opd.SquaredLoss()], ax=ax)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(y, (x - 10) ** 2 / (2 * x), atol=1e-12)
    assert ax.get_legend_handles_labels()[1] == ["λ = 1", "q = 0.9", "SquaredLoss"]
    plotting.AsymmetryDisplay.from_losses([-2], ax=ax)
    x, y = ax.lines[3].get_data()
    np.testing.assert_allclose(y, (1 - x) ** 2)


def test_map_of_a_grid(meuse, fitted, ax):
    display = plotting.MapDisplay.from_estimator(fitted, meuse.grid, lam=2, ax=ax)
    assert isinstance(display.artist_, QuadMesh)
    image = display.artist_.get_array()
    assert (image.shape, image.count(), ax.get_aspect()) == ((104, 78), 3103, 1)
    assert image[-1, 68] == pytest.approx(fitted.predict(meuse.grid[:1], 2)[0])
    assert display.colorbar_.ax.get_ylabel() == "prediction"
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), meuse.data[["x", "y"]])


def test_map_of_scattered_sites(meuse, fitted, ax):
    display = plotting.MapDisplay.from_estimator(fitted, meuse.data, meuse.target, ax=ax)
    assert isinstance(display.artist_, PathCollection)
    with pytest.raises(ValueError, match="quantity must be"):
        plotting.MapDisplay.from_estimator(fitted, meuse.grid, "mean", ax=ax)


def test_map_across_the_antimeridian(ax):
    plotting.MapDisplay([[179.0, 60], [-179.3, 59], [179.9, 61]], [1, 2, 3], geographic=True).plot(
        ax
    )
    assert np.ptp(ax.get_xlim()) < 4
    assert ax.get_aspect() == pytest.approx(2)


def test_coverage_and_intervals(meuse, published, ax):
    model = opd.LogGaussianOPDRegressor(confidence_level=0.8, **PUBLISHED)
    X, y = meuse.data[:30], meuse.target[:30]
    plotting.CoverageDisplay.from_estimator(model, X, y, lams=[0, 1], ax=ax)
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), opd.loocv_coverage(model, X, y, [0, 1]).conditional
    )
    assert ax.lines[2].get_ydata()[0] == 0.8
    plotting.IntervalDisplay.from_estimator(published, kind="unconditional", ax=ax)
    assert ax.get_title() == "147 of 155 covered"


def test_widths(meuse, fitted, ax):
    display = plotting.WidthDisplay.from_estimator(
        fitted, meuse.grid[::1000], lams=[-3, 0, 3], ax=ax
    )
    np.testing.assert_allclose(ax.lines[1].get_ydata(), display.widths[1])
    assert ax.lines[-1].get_xdata()[0] == display.lam == 0
