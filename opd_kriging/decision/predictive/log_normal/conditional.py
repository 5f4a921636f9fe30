"""The conditional interval: a loss cut-off under the predictive distribution.

Everything is in terms of T = log(Y/δ), which is normal with standard deviation `deviation` and
mean −(λ+1)·deviation²/2. `miss` is one minus the confidence level.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.divergence import (
    log_unit_loss,
    log_unit_loss_and_slope,
    loss_root,
    with_other_root,
)
from ...numerics.roots import solve_increasing
from .interpolation import interpolated

# Normal tails are below double precision beyond this many standard deviations.
REACH = 8.5


def log_ratio_mean(deviation: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Return the mean of T."""
    return -(lam + 1) * deviation**2 / 2


def normal_density(score: np.ndarray) -> np.ndarray:
    """Return the standard normal density."""
    return np.exp(-score * score / 2) / np.sqrt(2 * np.pi)


def conditional_bounds(deviation: np.ndarray, lam: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """Return the bounds on T, of shape (rows, 2)."""
    return interpolated(_scaled_bounds, [deviation, lam, miss], few=1000) * deviation[:, None]


def conditional_miss(log_ratio: np.ndarray, deviation: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Return the probability of a larger loss than the one at `log_ratio`."""
    lower, upper = with_other_root(log_ratio, lam)
    mean = log_ratio_mean(deviation, lam)
    return ndtr((lower - mean) / deviation) + ndtr((mean - upper) / deviation)


def _scaled_bounds(deviation: np.ndarray, lam: np.ndarray, miss: np.ndarray) -> np.ndarray:
    mean = log_ratio_mean(deviation, lam)
    # First put every miss above the interval. That stands if nothing falls below its other root.
    upper = mean - deviation * ndtri(miss)
    lower = np.where(upper > 0, loss_root(log_unit_loss(upper, lam), lam, -1), 0.0)
    both = lower > mean - REACH * deviation
    lower[both] = _lower_bound(deviation[both], lam[both], miss[both], lower[both])
    upper[both] = loss_root(log_unit_loss(lower[both], lam[both]), lam[both], 1)
    return np.column_stack([lower, upper]) / deviation[:, None]


def _lower_bound(
    deviation: np.ndarray, lam: np.ndarray, miss: np.ndarray, ceiling: np.ndarray
) -> np.ndarray:
    """Solve for the lower bound, not the cut-off, which at large λ rounds to φ⁺(0)."""
    mean = log_ratio_mean(deviation, lam)

    def excess_miss(lower: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loss, lower_slope = log_unit_loss_and_slope(lower, lam[rows])
        upper = loss_root(loss, lam[rows], 1)
        upper_slope = log_unit_loss_and_slope(upper, lam[rows])[1]
        below = (lower - mean[rows]) / deviation[rows]
        above = (mean[rows] - upper) / deviation[rows]
        slope = normal_density(below) - normal_density(above) * lower_slope / upper_slope
        return ndtr(below) + ndtr(above) - miss[rows], slope / deviation[rows]

    ceiling = np.minimum(np.minimum(ceiling, mean + deviation * ndtri(miss)), -1e-12 * deviation)
    start = np.minimum(mean + deviation * ndtri(miss / 2), ceiling - 0.01 * deviation)
    floor = mean - (REACH + 1) * deviation
    return solve_increasing(excess_miss, start, floor, ceiling, deviation / (1 + abs(mean)))
