"""The unconditional interval: a loss cut-off under the joint distribution of Y and the data.

The log-loss is log δ + log φ⁺(eᵀ), a sum of independent terms. `spread` is the standard deviation
of log δ, and cut-offs are logarithms measured from its mean. Other names are as in `conditional`.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from ...numerics.batches import in_batches
from ...numerics.divergence import log_unit_loss, loss_root, loss_roots
from ...numerics.roots import solve_increasing
from .conditional import REACH, log_ratio_mean, normal_density
from .interpolation import interpolated, is_constant

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SCORES = np.linspace(-REACH, REACH, 13)
_TOWARDS_ZERO = np.outer([-1, 1], 3.0 ** -np.arange(5)).ravel()
_QUADRATURE_BATCH = 40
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
