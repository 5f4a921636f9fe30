"""Leave-one-out coverage, and the intervals behind it."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import binom
from sklearn.frozen import FrozenEstimator

from ..evaluation.cross_validation import loocv_coverage
from ..evaluation.metrics import Truth, covered
from ..evaluation.unwrapping import interval_settings, unwrap
from ..inputs.censoring import Measurements
from .display import (
    LIMIT_MARKS,
    MOST_VECTOR_MARKS,
    Display,
    legend_below,
    mark_area,
    plain_log_ticks,
)
from .labels import Analyte, label_axes


class CoverageDisplay(Display):
    """Coverage against λ for each kind of interval, with the band that chance allows.

    Parameters
    ----------
    coverage : DataFrame
        As `loocv_coverage` returns it.
    confidence_level : float, default=0.95
        The level that the intervals claim.
    n_rows : int, optional
        The number of rows left out, which sets the band. A table from `loocv_coverage` knows it.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"conditional": [0.92, 0.94]}, index=[0, 1])
    >>> CoverageDisplay(table).plot().ax_.get_ylabel()
    'Leave-one-out coverage'
    """

    def __init__(
        self, coverage: pd.DataFrame, confidence_level: float = 0.95, n_rows: int | None = None
    ) -> None:
        self.coverage, self.confidence_level = coverage, confidence_level
        self.n_rows = n_rows or coverage.attrs.get("n_rows")

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: ArrayLike, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run `loocv_coverage` with `options`, and draw its table."""
        inner = estimator.estimator if isinstance(estimator, FrozenEstimator) else estimator
        level = options.get("confidence_level") or next(
            value
            for name, value in inner.get_params().items()
            if name.rpartition("__")[2] == "confidence_level"
        )
        return cls(loocv_coverage(estimator, X, y, **options), level).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        for kind, shares in self.coverage.items():
            ax.plot(shares.index, shares, label=kind, **{"marker": "o"} | style)
        ax.axhline(self.confidence_level, color="0.4", linestyle="--", label="nominal")
        level, count = self.confidence_level, self.n_rows
        band = np.array([level - 0.02, level + 0.02])
        if count:
            band = np.array(binom.interval(0.95, count, level)) / count
            label = f"95% range by chance, {count:,} samples"
            ax.axhspan(*band, color="0.9", linewidth=0, zorder=0, label=label)
        shown = np.r_[band, self.coverage.to_numpy().ravel()]
        low, high = np.nanmin(shown), np.nanmax(shown)
        ax.set_ylim(low - 0.1 * (high - low) - 1e-3, min(high + 0.1 * (high - low), 1) + 2e-3)
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        ax.set(xlabel="λ", ylabel="Leave-one-out coverage")
        legend_below(ax)


class IntervalDisplay(Display):
    """Intervals in order of their predictions, with the measurements and the misses.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The measurements and the predictions.
    bounds : array-like of shape (n, 2)
        The intervals.
    censoring : array-like of shape (n,), optional
        As in `censoring_`. A limit is drawn as a triangle, in red if the interval lies wholly on
        its other side.
    coverage : float, optional
        The share covered, for the title. It cannot be counted if some rows are censored.

    Examples
    --------
    >>> IntervalDisplay([5, 12], [4, 6], [[2, 8], [3, 10]]).plot().ax_.get_title()
    '1 of 2 covered'
    """

    _analyte = Analyte()

    def __init__(
        self,
        y_true: ArrayLike,
        y_pred: ArrayLike,
        bounds: ArrayLike,
        *,
        censoring: ArrayLike | None = None,
        coverage: float | None = None,
    ) -> None:
        self.y_true, self.y_pred, self.bounds = (
            np.asarray(array, dtype=float) for array in (y_true, y_pred, bounds)
        )
        self.censoring = np.zeros(len(self.y_true)) if censoring is None else np.asarray(censoring)
        self.coverage = coverage

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        lam: float | None = None,
        kind: str | None = None,
        confidence_level: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Draw a fitted estimator's `loo_distribution`. The defaults are the estimator's own."""
        regressor = unwrap(estimator)[0]
        left_out, lam = regressor.loo_distribution(), regressor.lam if lam is None else lam
        bounds = left_out.interval(lam, *interval_settings(regressor, kind, confidence_level))
        values, codes = rows = Measurements(regressor.y_train_, regressor.censoring_)
        share = Truth.of(rows).coverage(left_out, bounds).mean() if codes.any() else None
        display = cls(values, left_out.opd(lam), bounds, censoring=codes, coverage=share)
        display._analyte = Analyte.of(regressor)
        return display.plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        values, codes, count = self.y_true, self.censoring, len(self.y_true)
        ranks, inside = self.y_pred.argsort().argsort(), covered(values, self.bounds)
        dense, measured = count > MOST_VECTOR_MARKS, codes == 0
        lines = {"color": "0.8", "rasterized": dense, "zorder": 1}
        ax.vlines(ranks, *self.bounds.T, label="interval", **lines | style)
        ax.plot(np.sort(self.y_pred), label="prediction", zorder=3)
        size = np.sqrt(mark_area(count))

        def mark(rows: np.ndarray, marker: str, color: str, label: str, scale: float = 1) -> None:
            look = {"markersize": scale * size, "markeredgewidth": size / 4, "rasterized": dense}
            ax.plot(ranks[rows], values[rows], marker, color=color, label=label, **look)

        mark(measured & inside, ".", "0.2", "covered", 0.85)
        mark(measured & ~inside, "x", "tab:red", "missed", 1.3)
        for code, (marker, name) in LIMIT_MARKS.items():
            if (codes == code).any():
                missed = ~inside & (code * (values - self.bounds.mean(axis=1)) > 0)
                mark((codes == code) & ~missed, marker, "tab:orange", name, 0.8)
                mark((codes == code) & missed, marker, "tab:red", "_missed", 1.3)
        name = self._analyte.with_unit(self._analyte.name or "Value")
        label_axes(ax, "Sites, in order of prediction", name)
        ax.set_yscale("log")
        ax.set_ylim(min(values.min(), self.y_pred.min()) / 2.5, None)
        plain_log_ticks(ax.yaxis, *ax.get_ylim())
        if self.coverage is not None:
            ax.set_title(f"An estimated {self.coverage:.1%} of {count:,} covered")
        else:
            which = " measured values" * bool(codes.any())
            ax.set_title(f"{inside[measured].sum()} of {measured.sum()}{which} covered")
        legend_below(ax, ncols=4, markerscale=4.7 / size)
