"""Roots of increasing functions."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq


def solve_unbracketed(
    function: Callable[[float], float], centre: float, reach: float, **tolerances: float
) -> float:
    """Find one root, widening the search about `centre` until it holds a change of sign."""
    while function(centre - reach) > 0 or function(centre + reach) < 0:
        reach *= 4
    return float(brentq(function, centre - reach, centre + reach, **tolerances))


def solve_increasing(
    equation: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """Find the roots of increasing functions, each between its `lower` and `upper`.

    `equation(points, rows)` gives the values and slopes of the listed equations. `scale` is the
    distance over which each function bends, and sets the tolerance.

    This is Newton's method with a bracket. scipy's elementwise solvers take no derivative, and
    their overhead is more than the whole cost of the small batches that intervals come from.
    """
    points, lower, upper = np.clip(start, lower, upper), lower.copy(), upper.copy()
    rows = np.arange(points.size)
    previous_step = upper - lower
    for _ in range(200):
        if not rows.size:
            break
        current = points[rows]
        value, slope = equation(current, rows)
        low = lower[rows] = np.where(value < 0, current, lower[rows])
        high = upper[rows] = np.where(value > 0, current, upper[rows])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step = -value / slope
        proposal = current + step
        trusted = (proposal >= low) & (proposal <= high) & np.isfinite(slope)
        trusted &= np.abs(step) < 0.9 * previous_step[rows]
        points[rows] = np.where(trusted, proposal, (low + high) / 2)
        moved = previous_step[rows] = np.abs(points[rows] - current)
        # Newton's error is the square of its last step; that of bisection is the step itself.
        rows = rows[moved > np.where(trusted, 1e-6, 1e-12) * scale[rows]]
    return points
