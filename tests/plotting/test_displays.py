import itertools

import numpy as np
import pytest
from scipy import stats

import opd_kriging as opd
from opd_kriging import plotting

from ..estimator.test_regressor import encoded
from ..surveys import PUBLISHED, field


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


def test_many_widths_become_a_band_and_a_median(meuse, fitted, ax):
    widths = plotting.WidthDisplay.from_estimator(
        fitted, meuse.grid[::50], lams=[-3, 0, 3], ax=ax
    ).widths
    assert (len(ax.lines), len(ax.collections)) == (2, 1)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), (widths / widths.min()).median(axis=1))


def test_the_band_of_chance_sets_the_axis_of_coverage(meuse, ax):
    model = opd.LogGaussianOPDRegressor(**PUBLISHED)
    table = opd.loocv_coverage(model, meuse.data[:20], meuse.target[:20], [0, 1])
    plotting.CoverageDisplay(table).plot(ax)
    ax.figure.draw_without_rendering()
    band = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
    assert (band.y0, band.y1) == pytest.approx((17 / 20, 1))
    assert ax.get_ylim()[0] < 17 / 20


def test_intervals_mark_limits_and_do_not_count_them_as_values(with_limits, ax):
    display = plotting.IntervalDisplay.from_estimator(with_limits, kind="equal_tailed", ax=ax)
    assert display.coverage == pytest.approx(opd.diagnose(with_limits).summary["coverage_95"])
    for marker, limit, code in (("v", 200, -1), ("^", 1500, 1)):
        drawn = np.concatenate(
            [line.get_ydata() for line in ax.lines if line.get_marker() == marker]
        )
        assert list(drawn) == [limit] * np.sum(with_limits.censoring_ == code)
    plotting.IntervalDisplay([1, 20, 5], [4, 5, 6], [[2, 9]] * 3, censoring=[-1, -1, 0]).plot(ax)
    assert list(ax.lines[-1].get_ydata()) == [1]
    assert ax.get_title() == "1 of 1 measured values covered"


def test_any_model_gets_a_panel_for_each_direction_with_no_labels_colliding(fitted, ax):
    display = plotting.VariogramDisplay.from_estimator(fitted, directional=True, ax=ax)
    display.figure_.draw_without_rendering()
    sectors = fitted.get_variogram(directional=True).groupby("azimuth")
    for panel, (azimuth, bins) in zip(display.axes_, sectors, strict=True):
        assert panel.get_title().startswith(f"{azimuth:g}°")
        np.testing.assert_allclose(panel.lines[1].get_ydata(), bins["semivariance"])
        boxes = [text.get_window_extent() for text in panel.texts]
        assert len(boxes) > 4
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    with pytest.raises(ValueError, match="4 panels, but ax holds 2"):
        display.plot(display.axes_[:2])


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_parts_of_a_sum_add_up_to_its_curve(dimensions):
    layers = {"vertical_ratio": 0.3} if dimensions == 3 else {}
    both = opd.Exponential(0.2, 0.3, 0.04, azimuth=30, minor_ratio=0.4, **layers) + opd.Spherical(
        0.1, 0.1
    )
    model = opd.LogGaussianOPDRegressor(coords=list(range(dimensions)), covariance=both)
    model.fit(*field(150, dimensions=dimensions))
    axes = plotting.VariogramDisplay.from_estimator(model, directional=True).axes_
    assert len(axes) == 2 + dimensions
    for panel in axes:
        total, _, first, second = (line.get_ydata() for line in panel.lines)
        np.testing.assert_allclose(total, 0.04 + first + second)
    lags, total = axes[2].lines[0].get_data()
    np.testing.assert_allclose(total, both.semivariance(lags, 90))
    if layers:
        lags, first = axes[4].lines[2].get_data()
        np.testing.assert_allclose(first, 0.2 * -np.expm1(-lags / 0.09))


def test_diagnostics(fitted):
    display = plotting.DiagnosticsDisplay.from_estimator(fitted)
    values, quantiles, histogram, errors = display.axes_
    table = opd.diagnose(fitted).table
    np.testing.assert_allclose(values.collections[0].get_offsets(), table[["median", "observed"]])
    np.testing.assert_allclose(
        quantiles.collections[1].get_offsets()[:, 1], np.sort(table["standardized_residual"])
    )
    counts = np.histogram(stats.norm.cdf(table["standardized_residual"]), 10, (0, 1))[0]
    assert list(histogram.containers[0].datavalues) == list(counts)
    worst = table["standardized_residual"].abs().argmax()
    np.testing.assert_allclose(errors.collections[-1].get_offsets()[-1], fitted.sites_[worst])


def test_diagnostics_spread_a_limit_over_the_probabilities_beyond_it(with_limits):
    display = plotting.DiagnosticsDisplay.from_estimator(with_limits)
    table = display.table.query("censoring != 0")
    ends = (table["censoring"].to_numpy() > 0).astype(float)
    draws = np.linspace(table["pit"], ends, 4000)
    expected = np.histogram(draws, 10, (0, 1))[0] / 4000
    np.testing.assert_allclose(display.axes_[2].containers[1].datavalues, expected, atol=0.02)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_diagnostics_in_other_dimensions(dimensions, ax):
    sites, values = field(60, dimensions=dimensions)
    model = opd.LogGaussianOPDRegressor(
        coords=list(range(dimensions)), covariance=opd.Exponential(0.3, 0.15, 0.04)
    )
    errors = plotting.DiagnosticsDisplay.from_estimator(model.fit(sites, values), ax=ax).axes_[3]
    assert sorted(errors.collections[-1].get_offsets()[:, 0]) == sorted(sites[:, 0])


def test_every_display_takes_a_pipeline(meuse):
    X, y = meuse.data[::6], meuse.target[::6]
    pipeline = encoded(opd.LogGaussianOPDRegressor(covariance=PUBLISHED["covariance"])).fit(X, y)
    cases = [
        (plotting.VariogramDisplay, "variogram", 0, {}),
        (plotting.IntervalDisplay, "bounds", 0, {}),
        (plotting.DiagnosticsDisplay, "table", 0, {}),
        (plotting.MapDisplay, "values", 1, {}),
        (plotting.WidthDisplay, "widths", 1, {"lams": [-9, 0, 9]}),
        (plotting.CoverageDisplay, "coverage", 2, {"lams": [0], "refit": False}),
    ]
    moved = X.assign(x=X["x"] + 30)
    for display, name, count, options in cases:
        given = X if count == 2 else moved
        outer = display.from_estimator(pipeline, *(given, y)[:count], **options)
        inner = display.from_estimator(
            pipeline[-1], *(pipeline[0].transform(given), y)[:count], **options
        )
        np.testing.assert_array_equal(getattr(outer, name), getattr(inner, name))
