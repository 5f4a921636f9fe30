"""Four pictures of a model's leave-one-out errors."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri
from scipy.stats import beta, binom, norm

from ..evaluation.diagnostics.report import diagnose
from ..evaluation.metrics import completed_scores
from ..evaluation.unwrapping import unwrap
from .display import (
    LIMIT_MARKS,
    MOST_VECTOR_MARKS,
    Display,
    legend_below,
    mark_area,
    panels,
    plain_log_ticks,
)
from .labels import Analyte, as_written, label_axes
from .maps.annotations import key_mark, kinds_of
from .maps.colors import add_colorbar
from .maps.shapes import frame_map, middle_longitude, on_one_turn
from .maps.sources import Plane, model_axis_labels

_BINS = 10
_CHANCE = {"color": "0.88", "linewidth": 0, "label": "95% range by chance", "zorder": 0}
_IDEAL = {"color": "0.3", "linewidth": 1, "linestyle": "--"}
_LIMIT_COLOR = "tab:orange"
_SCORE = "Standardised residual"


class DiagnosticsDisplay(Display):
    """Observed against predicted values, a Q–Q plot, a PIT histogram and a map of the errors.

    The PIT of a sample is the probability that the model gave to a smaller value. If the model is
    right, the Q–Q plot follows its line, the histogram is level and the map has no pattern.
    `ax` may be four Axes, or one to be split. Afterwards `axes_` holds the four.

    Parameters
    ----------
    table : DataFrame
        The `table` of `diagnose`.
    sites : array-like of shape (n, dimensions)
        Where its rows are. A third coordinate is ignored, and with only one the errors are drawn
        along it.
    geographic : bool, default=False
        The sites are in degrees.
    axis_labels : pair of str, optional
        The titles of the map's axes.

    Examples
    --------
    >>> from opd_kriging import LogGaussianOPDRegressor
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> DiagnosticsDisplay.from_estimator(model).axes_[0].get_title()
    'Observed against predicted'
    """

    _analyte = Analyte()

    def __init__(
        self,
        table: pd.DataFrame,
        sites: ArrayLike,
        *,
        geographic: bool = False,
        axis_labels: tuple[str, str] | None = None,
    ) -> None:
        self.table, self.sites = table, np.asarray(sites, dtype=float)
        if self.sites.ndim != 2 or len(self.sites) != len(table):
            raise ValueError(
                f"sites must have a row for each of the table's {len(table)}, as the model's "
                f"sites_ does; got shape {self.sites.shape}."
            )
        names = ["lon", "lat"] if geographic else ["x", "y"]
        self.geographic = geographic
        self.axis_labels = axis_labels or Plane.of(None, names, None).axis_labels

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **style: Any) -> Self:
        """Run `diagnose` on a fitted estimator, Pipeline or search, and draw its table."""
        regressor = unwrap(estimator)[0]
        display = cls(
            diagnose(regressor).table,
            regressor.sites_,
            geographic=regressor.metric_ == "geographic",
            axis_labels=model_axis_labels(regressor),
        )
        display._analyte = Analyte.of(regressor)
        return display.plot(ax, **style)

    def _place(self, ax: Any) -> Any:
        self.axes_ = panels(ax, 4, (4.6, 4.1))
        super()._place(self.axes_[0])
        return self.axes_

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        count, codes = len(self.table), self.table["censoring"].to_numpy()
        area = max(mark_area(count), 2)
        marks = {"s": area, "linewidths": 0, "rasterized": count > MOST_VECTOR_MARKS}
        scores = self.table["standardized_residual"].to_numpy()
        completed = completed_scores(scores, codes)
        self._draw_values(ax[0], scores, codes, marks | style)
        _draw_quantiles(ax[1], completed, codes, marks | {"s": max(area, 9)} | style)
        _draw_histogram(ax[2], scores, codes)
        self._draw_errors(ax[3], scores, codes, marks)

    def _draw_values(
        self, ax: Any, scores: np.ndarray, codes: np.ndarray, marks: dict[str, Any]
    ) -> None:
        points = self.table[["median", "observed"]].to_numpy()
        ax.scatter(*points[codes == 0].T, label="measured", **{"alpha": 0.7} | marks)
        for code, (marker, name) in LIMIT_MARKS.items():
            if (rows := codes == code).any():
                look = {"marker": marker, "color": _LIMIT_COLOR, "label": name}
                ax.scatter(*points[rows].T, **marks | look)
        if (rows := self.table["outlier"].to_numpy()).any():
            ring = {"s": 60, "facecolors": "none", "edgecolors": "tab:red", "label": "outlier"}
            ax.scatter(*points[rows].T, **ring)
            worst = np.where(rows, np.abs(scores), 0).argmax()
            text = {"textcoords": "offset points", "fontsize": "small", "color": "tab:red"}
            high = scores[worst] > 0  # The label points away from the cloud.
            along = np.log(points[worst, 0] / points.min()) / np.log(points.max() / points.min())
            leftwards = along > 0.7 or (high and along > 0.3)  # But it stays inside the panel.
            text["ha"] = "right" if leftwards else "left"
            offset = -7 if leftwards else 7, 2 if high else -6
            as_written(ax.annotate(f"row {self.table.index[worst]}", points[worst], offset, **text))
        margin = 1.05 * (points.max() / points.min()) ** 0.06
        ends = points.min() / margin, points.max() * margin
        ax.plot(ends, ends, **_IDEAL)
        ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends, title="Observed against predicted")
        label_axes(ax, "Median predicted from the other sites", self._analyte.titled("Observed"))
        for axis in (ax.xaxis, ax.yaxis):
            plain_log_ticks(axis, *ends)
        if len(ax.collections) > 1:
            _legend(ax)

    def _draw_errors(
        self, ax: Any, scores: np.ndarray, codes: np.ndarray, marks: dict[str, Any]
    ) -> None:
        # A limit gets the error that is expected beyond it.
        beyond = codes * np.exp(norm.logpdf(scores) - log_ndtr(-codes * scores))
        scores, sites = np.where(codes == 0, scores, beyond), self.sites[:, :2]
        if flat := sites.shape[1] == 1 or not np.ptp(sites, axis=0).all():
            along = np.ptp(self.sites, axis=0).argmax()
            sites = np.column_stack([self.sites[:, along], scores])
            ax.axhline(0, **_IDEAL)
            label_axes(ax, (*self.axis_labels, "Third coordinate")[along], _SCORE)
        elif self.geographic:
            sites = on_one_turn(sites, middle_longitude(sites))
        marks = marks | {"cmap": "RdBu_r", "vmin": -3, "vmax": 3, "edgecolors": "0.4"}
        marks["linewidths"] = min(0.3, marks["s"] / 40)
        for code, (marker, _) in (LIMIT_MARKS | {0: ("o", "")}).items():
            rows = np.flatnonzero(codes == code)
            rows = rows[np.argsort(np.abs(scores[rows]))]  # The largest errors lie on top.
            dots = ax.scatter(*sites[rows].T, c=scores[rows], marker=marker, **marks)
        if not flat:
            frame_map(ax, self.geographic, self.axis_labels)
        ax.set_title("Where the errors are")
        if codes.any():
            legend_below(ax, [key_mark(kind.marker, kind.name) for kind in kinds_of(codes)])
        add_colorbar(ax, dots, scores, _SCORE)


def _draw_quantiles(ax: Any, scores: np.ndarray, codes: np.ndarray, marks: dict[str, Any]) -> None:
    count, order = len(scores), np.argsort(scores)
    expected = ndtri((np.arange(count) + 0.5) / count)
    some = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 100)))
    band = ndtri(beta.ppf([[0.025], [0.975]], some + 1, count - some))
    ax.fill_between(expected[some], *band, **_CHANCE)
    ax.plot(expected[[0, -1]], expected[[0, -1]], **_IDEAL)
    points, limits = np.column_stack([expected, scores[order]]), codes[order] != 0
    ax.scatter(*points[~limits].T, zorder=1.1, **marks)
    if limits.any():
        look = {"color": _LIMIT_COLOR, "label": "censored, spread out"}
        ax.scatter(*points[limits].T, **marks | look)
    ax.set(xlabel="Normal quantile", ylabel=_SCORE, title="Q–Q plot")
    _legend(ax)


def _draw_histogram(ax: Any, scores: np.ndarray, codes: np.ndarray) -> None:
    """Draw the PIT, with each censored row spread evenly over the probabilities beyond it."""
    edges, count = np.linspace(0, 1, _BINS + 1), len(scores)
    measured = np.histogram(norm.cdf(scores[codes == 0]), edges)[0]
    censored = np.zeros(_BINS)
    for code in LIMIT_MARKS:
        masses = np.maximum(norm.cdf(-code * scores[codes == code]), 1e-300)
        censored += np.diff(np.minimum(edges / masses[:, None], 1).sum(axis=0))[::-code]
    bars = {"x": edges[:-1], "width": 1 / _BINS, "align": "edge", "edgecolor": "white"}
    ax.bar(height=measured, alpha=0.75, **bars)
    if codes.any():
        ax.bar(
            height=censored,
            bottom=measured,
            color=_LIMIT_COLOR,
            alpha=0.75,
            label="censored",
            **bars,
        )
    band = binom.interval(0.95, count, 1 / _BINS)
    ax.axhspan(*band, **_CHANCE)
    ax.hlines(band, 0, 1, color="0.3", linewidth=0.7, linestyle=":")  # The bars hide the band.
    ax.axhline(count / _BINS, **_IDEAL)
    ax.set(xlim=(0, 1), ylim=(0, 1.08 * max(band[1], (measured + censored).max())))
    ax.set(
        xlabel="Predicted probability of a smaller value", ylabel="Samples", title="PIT histogram"
    )
    _legend(ax)


def _legend(ax: Any) -> None:
    for handle in legend_below(ax).legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([25])
