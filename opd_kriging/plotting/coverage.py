"""Leave-one-out coverage, and the intervals behind it."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..evaluation.coverage import loocv_coverage
from ..evaluation.metrics import covered
from ..evaluation.unwrapping import interval_settings, unwrap
from .display import Display


class CoverageDisplay(Display):
    """Coverage against λ for each kind of interval.

    Parameters
    ----------
    coverage : DataFrame
        As `loocv_coverage` returns it.
    confidence_level : float, default=0.95
        The level that the intervals claim.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"conditional": [0.92, 0.94]}, index=[0, 1])
    >>> CoverageDisplay(table).plot().ax_.get_ylabel()
    'Leave-one-out coverage'
    """

    def __init__(self, coverage: pd.DataFrame, confidence_level: float = 0.95) -> None:
        self.coverage, self.confidence_level = coverage, confidence_level

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: ArrayLike, *, ax: Any = None, **options: Any
    ) -> Self:
        """Run `loocv_coverage` with `options`, and draw its table."""
        level = options.get("confidence_level") or next(
            value
            for name, value in estimator.get_params().items()
            if name.rpartition("__")[2] == "confidence_level"
        )
        return cls(loocv_coverage(estimator, X, y, **options), level).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        for kind, shares in self.coverage.items():
            ax.plot(shares.index, shares, label=kind, **{"marker": "o"} | style)
        ax.axhline(self.confidence_level, color="0.4", linestyle="--", label="nominal")
        ax.set(xlabel="λ", ylabel="Leave-one-out coverage")
        ax.margins(y=0.3)
        ax.legend()


class IntervalDisplay(Display):
    """Intervals in order of their predictions, with the measurements and the misses.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n,)
        The measurements and the predictions.
    bounds : array-like of shape (n, 2)
        The intervals.

    Examples
    --------
    >>> IntervalDisplay([5, 12], [4, 6], [[2, 8], [3, 10]]).plot().ax_.get_title()
    '1 of 2 covered'
    """

    def __init__(self, y_true: ArrayLike, y_pred: ArrayLike, bounds: ArrayLike) -> None:
        self.y_true, self.y_pred, self.bounds = (
            np.asarray(array, dtype=float) for array in (y_true, y_pred, bounds)
        )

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
        return cls(regressor.y_train_, left_out.opd(lam), bounds).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        ranks, inside = self.y_pred.argsort().argsort(), covered(self.y_true, self.bounds)
        ax.vlines(ranks, *self.bounds.T, label="interval", **{"color": "0.8"} | style)
        ax.plot(np.sort(self.y_pred), label="prediction")
        ax.plot(ranks[inside], self.y_true[inside], ".", color="0.2", markersize=4, label="covered")
        ax.plot(ranks[~inside], self.y_true[~inside], "x", color="tab:red", label="missed")
        ax.set(xlabel="Sites, in order of prediction", ylabel="Value", yscale="log")
        ax.set_ylim(min(self.y_true.min(), self.y_pred.min()) / 2.5, None)
        ax.set_title(f"{inside.sum()} of {len(inside)} covered")
        ax.legend(loc="upper left", fontsize="small")
