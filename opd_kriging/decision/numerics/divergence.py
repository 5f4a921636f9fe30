"""The logarithm of the unit loss φ⁺, and its two inverses.

With t = log(Y/δ) the power-divergence loss is δ·φ⁺(eᵗ), and φ⁺(eᵗ) is t² times the second divided
difference of exp at 0, t and (λ+1)t. In that form λ = 0 and λ = −1 are ordinary points, and
factoring out the largest node prevents overflow.
"""

import numpy as np
from numpy.typing import ArrayLike

SIDES = np.array([-1, 1])
_SERIES_SPREAD = 0.03
_TINY = 1e-300
# A root this far below zero underflows to a bound of 0 whatever the predictor is.
_FARTHEST_ROOT = 1e5


def log_unit_loss(log_ratio: ArrayLike, lam: ArrayLike) -> np.ndarray:
    """Return log φ⁺(exp(log_ratio))."""
    log_ratio = np.asarray(log_ratio, dtype=float)
    return _log_loss(log_ratio, *_divided_difference(log_ratio, np.asarray(lam)))


def log_unit_loss_and_slope(
    log_ratio: np.ndarray, lam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return log φ⁺ and its derivative with respect to a non-zero `log_ratio`."""
    top, difference = _divided_difference(log_ratio, lam)
    gap = lam * log_ratio
    first_difference = np.exp(log_ratio + np.maximum(gap, 0) - top) * _mean_decay(np.abs(gap))
    return _log_loss(log_ratio, top, difference), first_difference / (log_ratio * difference)


def with_other_root(log_ratio: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Return the lower and the upper log-ratio that have this one's loss. It is one of them."""
    other = loss_root(log_unit_loss(log_ratio, lam), lam, np.where(log_ratio < 0, 1, -1))
    return np.array([np.minimum(log_ratio, other), np.maximum(log_ratio, other)])


def loss_roots(log_cutoff: np.ndarray, lam: np.ndarray) -> np.ndarray:
    """Return the lower and the upper `loss_root`, along a new first axis."""
    return loss_root(log_cutoff, lam, SIDES.reshape(2, *[1] * max(log_cutoff.ndim, lam.ndim)))


def loss_root(log_cutoff: np.ndarray, lam: np.ndarray, side: np.ndarray | int) -> np.ndarray:
    """Return the log-ratio on one `side` of zero (−1 or 1) at which log φ⁺ is `log_cutoff`.

    The lower root is −∞ where the cut-off reaches φ⁺(0) = 1/(λ+1).
    """
    columns = np.empty((3, *np.broadcast(log_cutoff, lam, side).shape))
    columns[0], columns[1], columns[2] = log_cutoff, lam, side
    target, lam, sign = flat = columns.reshape(3, -1)
    distance = np.where(target == -np.inf, 0.0, np.inf)
    reached = (sign > 0) | (target < -np.log(np.maximum(lam + 1, _TINY)))
    rows = np.flatnonzero(np.isfinite(target) & reached)
    target, lam, sign = flat.take(rows, axis=1)
    current = _first_guess(target, lam, sign)
    # log φ⁺ is concave on each side, so Newton's method overshoots at most once, towards zero.
    for _ in range(200):
        value, slope = log_unit_loss_and_slope(sign * current, lam)
        residual = target - value
        settled = np.abs(residual) <= 4e-15 * (1 + np.abs(target))
        step = np.where(settled, 0.0, residual / np.maximum(sign * slope, _TINY))
        current = np.maximum(current + step, current / 8)
        current[sign * current < -_FARTHEST_ROOT] = np.inf
        distance[rows] = current
        moving = np.flatnonzero(np.abs(step) > 1e-8 * current)
        if not moving.size:
            break
        if moving.size < rows.size:
            rows, current = rows[moving], current[moving]
            target, lam, sign = flat.take(rows, axis=1)
    return side * distance.reshape(columns.shape[1:])


def _first_guess(log_cutoff: np.ndarray, lam: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Invert φ⁺ ≈ t²/2 · exp((λ+2)t/3) roughly."""
    quadratic = np.sqrt(2) * np.exp(np.clip(log_cutoff, -1200, 600) / 2)
    bend = side * (lam + 2) / 6 * quadratic
    size = np.abs(bend) + _TINY
    guess = quadratic * np.where(bend > 0, np.log1p(size) / size, 1 + np.minimum(size, 1))
    return np.minimum(guess, 3 + np.abs(log_cutoff))


def _log_loss(log_ratio: np.ndarray, top: np.ndarray, difference: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return top + np.log(log_ratio * log_ratio * difference)


def _mean_decay(gap: np.ndarray) -> np.ndarray:
    """Return (1 − exp(−gap))/gap for gap ≥ 0."""
    negated = -np.maximum(gap, _TINY)
    return np.expm1(negated) / negated


def _divided_difference(log_ratio: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest node, and the divided difference over its exponential."""
    scaled = (lam + 1) * log_ratio
    smaller, larger = np.minimum(log_ratio, scaled), np.maximum(log_ratio, scaled)
    bottom, top = np.minimum(smaller, 0), np.maximum(larger, 0)
    middle = np.minimum(np.maximum(smaller, 0), larger)
    spread, upper_gap = top - bottom, top - middle
    numerator = _mean_decay(upper_gap) - np.exp(-upper_gap) * _mean_decay(middle - bottom)
    difference = np.asarray(numerator / np.maximum(spread, _TINY))
    close = spread < _SERIES_SPREAD
    if close.any():
        difference[close] = _series(smaller[close], larger[close]) * np.exp(-top[close])
    return top, difference


def _series(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Sum the Taylor series of the divided difference of exp at 0, `first` and `second`."""
    power = symmetric = np.ones_like(first)
    total, factorial = symmetric / 2, 2
    for degree in range(1, 8):
        power = power * first
        symmetric = symmetric * second + power
        factorial *= degree + 2
        total = total + symmetric / factorial
    return total
