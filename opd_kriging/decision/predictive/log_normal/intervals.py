"""The two kinds of loss-based interval for log-Gaussian values, and their inverses.

Everything is in terms of T = log(Y/δ), which is normal with standard deviation `deviation` and
mean −(λ+1)·deviation²/2. `miss` is one minus the confidence level.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.batches import in_batches
from ...numerics.divergence import (
    log_unit_loss,
    log_unit_loss_and_slope,
    loss_root,
    loss_roots,
    with_other_root,
)
from ...numerics.interpolation import interpolated, is_constant
from ...numerics.roots import solve_increasing

# A predictor that varies less than this is a constant, so both kinds of cut-off coincide.
_LEAST_EXPLAINED_VARIANCE = 1e-14
# Below this, the bounds round to the prediction and the loss underflows.
LEAST_DEVIATION = 1e-30
# Normal tails are below double precision beyond this many standard deviations.
REACH = 8.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SCORES = np.linspace(-REACH, REACH, 13)
_TOWARDS_ZERO = np.outer([-1, 1], 3.0 ** -np.arange(5)).ravel()
_QUADRATURE_BATCH = 40
_ROOT_BATCH = 8192


class LogMoments(NamedTuple):
    """The log-scale mean m and variance v, and the mean and variance of m before the data."""

    mean: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray
    explained_variance: np.ndarray


def interval_bounds(
    moments: LogMoments, lam: np.ndarray, kind: str, miss: np.ndarray
) -> np.ndarray:
    """Return the bounds, of shape (rows, 2), that Y falls outside with probability `miss`."""
    deviation = np.sqrt(moments.variance)
    log_ratios = np.zeros((len(deviation), 2))
    joint = uses_joint_cutoff(moments.explained_variance, kind)
    if (rows := ~joint & (deviation > LEAST_DEVIATION)).any():
        log_ratios[rows] = conditional_bounds(deviation[rows], lam[rows], miss[rows])
    if (rows := joint & (deviation > LEAST_DEVIATION)).any():
        log_ratios[rows] = unconditional_bounds(
            (moments.mean - moments.prior_mean)[rows],
            deviation[rows],
            np.sqrt(moments.explained_variance[rows]),
            lam[rows],
            miss[rows],
        )
    log_ratios += (moments.mean + (lam + 1) * moments.variance / 2)[:, None]
    return np.exp(log_ratios, out=log_ratios)


def miss_at_bound(moments: LogMoments, log_values: np.ndarray, lam: Any, kind: str) -> np.ndarray:
    """Return, for each row, the `miss` at which its value lies on a bound. Needs v > 0."""
    deviation = np.sqrt(moments.variance)
    lams = np.full(len(deviation), lam)
    log_ratio = log_values - moments.mean - (lam + 1) * moments.variance / 2
    rows = uses_joint_cutoff(moments.explained_variance, kind) & (log_ratio != 0)
    miss = np.empty(len(rows)) if rows.all() else conditional_miss(log_ratio, deviation, lams)
    if not rows.any():
        return miss
    cutoff = log_unit_loss(log_ratio[rows], lams[rows]) + (moments.mean - moments.prior_mean)[rows]
    spread = np.sqrt(moments.explained_variance[rows])
    miss[rows] = unconditional_miss(cutoff, deviation[rows], spread, lams[rows])
    return miss


def uses_joint_cutoff(explained_variance: np.ndarray, kind: str) -> np.ndarray:
    """Return a mask of the rows whose cut-off is set over all data sets."""
    return (explained_variance > _LEAST_EXPLAINED_VARIANCE) & (kind == "unconditional")


# The conditional interval is a loss cut-off under the predictive distribution.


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


# The unconditional interval is a loss cut-off under the joint distribution of Y and the data. The
# log-loss is log δ + log φ⁺(eᵀ), a sum of independent terms. `spread` is the standard deviation of
# log δ, and cut-offs are logarithms measured from its mean.


def unconditional_bounds(
    surprise: np.ndarray,
    deviation: np.ndarray,
    spread: np.ndarray,
    lam: np.ndarray,
    miss: np.ndarray,
) -> np.ndarray:
    """Return the bounds on T, of shape (rows, 2), where log δ is `surprise` above its mean."""
    # With plugged-in parameters the two variances have a constant sum: a table of one dimension.
    total = deviation**2 + spread**2
    tied = is_constant(total)

    def scaled_cutoff(
        deviation: np.ndarray, variance: np.ndarray, lam: np.ndarray, miss: np.ndarray
    ) -> np.ndarray:
        variance = np.maximum(variance - deviation**2 if tied else variance, spread.min() ** 2)
        cutoff = in_batches(_cutoff, _QUADRATURE_BATCH, deviation, np.sqrt(variance), lam, miss)
        return (cutoff - 2 * np.log(deviation))[:, None]

    table = interpolated(scaled_cutoff, [deviation, total if tied else spread**2, lam, miss])
    cutoff = table[:, 0] + 2 * np.log(deviation) - surprise
    roots = [partial(loss_root, side=side) for side in (-1, 1)]
    return np.column_stack([in_batches(root, _ROOT_BATCH, cutoff, lam) for root in roots])


def unconditional_miss(
    cutoff: np.ndarray, deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray
) -> np.ndarray:
    """Return the probability that the log-loss exceeds `cutoff`."""

    def miss(cutoff: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        return _Quadrature(cutoff, *columns).miss_and_density(cutoff)[0]

    return in_batches(miss, _QUADRATURE_BATCH, cutoff, deviation, spread, lam)


class _Quadrature:
    """Nodes over T, on panels that follow its density, the cut-off and the pole at zero.

    They serve any cut-off within one `spread` of `centre`.
    """

    def __init__(
        self, centre: np.ndarray, deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray
    ) -> None:
        self.centre, self.spread = centre.copy(), spread
        deviation, lam = deviation[:, None], lam[:, None]
        mean, levels = log_ratio_mean(deviation, lam), centre[:, None] + np.outer(spread, _SCORES)
        crossings = loss_roots(levels, lam)
        edges = np.hstack([mean + deviation * _SCORES, deviation * _TOWARDS_ZERO, *crossings])
        edges = np.sort(np.clip(edges, mean - REACH * deviation, mean + REACH * deviation))
        row, panel = np.nonzero(np.diff(edges) > 0)
        left = edges[row, panel, None]
        radius = (edges[row, panel + 1, None] - left) / 2
        points = left + radius * (1 + _NODES)
        density = normal_density((points - mean[row]) / deviation[row])
        self.row, self.mass = row, density * (radius / deviation[row])
        self.loss = log_unit_loss(points, lam[row])

    def miss_and_density(self, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability that the log-loss exceeds `cutoff`, and its density there."""
        score = (self.loss - cutoff[self.row, None]) / self.spread[self.row, None]
        miss = np.bincount(self.row, (self.mass * ndtr(score)) @ _WEIGHTS)
        density = np.bincount(self.row, (self.mass * normal_density(score)) @ _WEIGHTS)
        return miss, density / self.spread


def _cutoff(
    deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray, miss: np.ndarray
) -> np.ndarray:
    mean = log_ratio_mean(deviation, lam)

    def largest_loss(tail: np.ndarray) -> np.ndarray:
        reach = -deviation * ndtri(tail)
        return np.maximum(log_unit_loss(mean - reach, lam), log_unit_loss(mean + reach, lam))

    # A sum passes a + b only if a term passes its share, and surely does if both do.
    upper = largest_loss(miss / 4) - spread * ndtri(miss / 2)
    inner = deviation * (1 - np.sqrt(miss))
    lower = np.minimum(log_unit_loss(-inner, lam), log_unit_loss(inner, lam))
    lower -= spread * ndtri(np.sqrt(miss))
    latest = np.clip(largest_loss(miss / 2) + spread**2 / (2 + 2 * spread), lower, upper)
    quadrature = _Quadrature(latest, deviation, spread, lam)

    def probit_gap(cutoff: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal quadrature
        latest[rows] = cutoff
        if (np.abs(latest - quadrature.centre) > spread).any():
            quadrature = _Quadrature(latest, deviation, spread, lam)
        reached, density = (column[rows] for column in quadrature.miss_and_density(latest))
        probit = ndtri(np.clip(reached, 1e-200, 1 - 1e-16))
        return ndtri(miss[rows]) - probit, density / normal_density(probit)

    return solve_increasing(probit_gap, latest, lower, upper, np.minimum(100 * spread, 1))
