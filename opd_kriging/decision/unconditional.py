"""The unconditional interval: a loss cut-off under the joint distribution of Y and the data.

The log-loss is log δ + log φ⁺(eᵀ), a sum of independent terms. `spread` is the standard deviation
of log δ, and cut-offs are logarithms measured from its mean. Other names are as in `conditional`.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from .conditional import REACH, log_ratio_mean, normal_density
from .divergence import log_unit_loss, loss_root
from .interpolation import interpolated, is_constant
from .newton import solve_increasing

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SCORES = np.linspace(-REACH, REACH, 13)
_TOWARDS_ZERO = np.outer([-1, 1], 3.0 ** -np.arange(5)).ravel()
_QUADRATURE_BATCH = 32
_ROOT_BATCH = 8192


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
        return (_cutoff(deviation, np.sqrt(variance), lam, miss) - 2 * np.log(deviation))[:, None]

    table = interpolated(scaled_cutoff, [deviation, total if tied else spread**2, lam, miss])
    cutoff = table[:, 0] + 2 * np.log(deviation) - surprise
    bounds = np.empty((len(cutoff), 2))
    for start in range(0, len(cutoff), _ROOT_BATCH):
        rows = slice(start, start + _ROOT_BATCH)
        bounds[rows, 0] = loss_root(cutoff[rows], lam[rows], -1)
        bounds[rows, 1] = loss_root(cutoff[rows], lam[rows], 1)
    return bounds


def unconditional_miss(
    cutoff: np.ndarray, deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that the log-loss exceeds `cutoff`, and its density there."""
    miss, density = np.empty((2, len(cutoff)))
    for start in range(0, len(cutoff), _QUADRATURE_BATCH):
        rows = slice(start, start + _QUADRATURE_BATCH)
        miss[rows], density[rows] = _integrate(
            *(column[rows, None] for column in (cutoff, deviation, spread, lam))
        )
    return miss, density


def _integrate(
    cutoff: np.ndarray, deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate over T, on panels that follow its density, the cut-off and the pole at zero."""
    mean = log_ratio_mean(deviation, lam)
    levels = cutoff + spread * _SCORES
    edges = np.hstack(
        [
            mean + deviation * _SCORES,
            deviation * _TOWARDS_ZERO,
            loss_root(levels, lam, -1),
            loss_root(levels, lam, 1),
        ]
    )
    edges = np.sort(np.clip(edges, mean - REACH * deviation, mean + REACH * deviation))
    row, panel = np.nonzero(np.diff(edges) > 0)
    left = edges[row, panel, None]
    radius = (edges[row, panel + 1, None] - left) / 2
    points = left + radius * (1 + _NODES)
    mass = normal_density((points - mean[row]) / deviation[row]) * radius / deviation[row]
    score = (log_unit_loss(points, lam[row]) - cutoff[row]) / spread[row]
    miss = np.bincount(row, (mass * ndtr(score)) @ _WEIGHTS)
    density = np.bincount(row, (mass * normal_density(score)) @ _WEIGHTS) / spread[:, 0]
    return miss, density


def _cutoff(
    deviation: np.ndarray, spread: np.ndarray, lam: np.ndarray, miss: np.ndarray
) -> np.ndarray:
    mean = log_ratio_mean(deviation, lam)

    def largest_loss(tail: np.ndarray) -> np.ndarray:
        reach = -deviation * ndtri(tail)
        return np.maximum(log_unit_loss(mean - reach, lam), log_unit_loss(mean + reach, lam))

    def probit_gap(cutoff: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reached, density = unconditional_miss(cutoff, deviation[rows], spread[rows], lam[rows])
        probit = ndtri(np.clip(reached, 1e-200, 1 - 1e-16))
        return ndtri(miss[rows]) - probit, density / normal_density(probit)

    # A sum passes a + b only if a term passes its share, and surely does if both do.
    upper = largest_loss(miss / 4) - spread * ndtri(miss / 2)
    inner = deviation * (1 - np.sqrt(miss))
    lower = np.minimum(log_unit_loss(-inner, lam), log_unit_loss(inner, lam))
    lower -= spread * ndtri(np.sqrt(miss))
    start = largest_loss(miss / 2) + spread**2 / (1 + spread)
    return solve_increasing(probit_gap, start, lower, upper, np.minimum(100 * spread, 1))
