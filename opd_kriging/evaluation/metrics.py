"""Scores of intervals, row by row."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..decision import arguments


def interval_score(
    y_true: ArrayLike, bounds: ArrayLike, confidence_level: float = 0.95
) -> np.ndarray:
    """Return each interval's width plus 2/(1 − level) times the distance by which it misses.

    Smaller is better. The score is proper for equal-tailed intervals, so it counts against the
    two loss-based kinds when their tails are unequal.

    Parameters
    ----------
    y_true : array-like of shape (n,)
        The measured values.
    bounds : array-like of shape (n, 2)
        Lower and upper bounds.
    confidence_level : float, default=0.95
        The level that the intervals claim.

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> interval_score([5, 12], [[2, 10], [2, 10]], confidence_level=0.5)
    array([ 8., 16.])
    """
    y_true, bounds = arguments.finite(y_true, "y_true"), arguments.finite(bounds, "bounds")
    if y_true.ndim != 1 or bounds.shape != (len(y_true), 2):
        raise ValueError(
            f"y_true must have shape (n,) and bounds (n, 2); got {y_true.shape} and {bounds.shape}."
        )
    lower, upper = bounds.T
    width = arguments.non_negative(upper - lower, "The upper bound minus the lower")
    shortfall = np.maximum(lower - y_true, 0) + np.maximum(y_true - upper, 0)
    return width + 2 * shortfall / (1 - arguments.level(confidence_level))


def covered(y_true: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Tell which values lie in their intervals."""
    # An interval of zero width around a known value covers it, whatever exp and log rounded.
    return (bounds[:, 0] * (1 - 1e-11) <= y_true) & (y_true <= bounds[:, 1] * (1 + 1e-11))
