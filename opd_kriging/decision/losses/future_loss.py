"""The loss to expect once more data have come in, before their values are known.

If new data leave the share u of a row's variance v, its mean will move by a normal amount with the
variance (1 − u)·v. The loss that is expected afterwards thus depends on the data through u alone.
"""

import functools
import itertools
from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import exprel, ndtr, owens_t

from ..predictive.law import Law
from ..predictive.log_normal.closed_forms import LogNormalLaw
from ..predictive.warped.piecewise_forms import WarpedLaw

# Once its squared score is this much larger against the mean's move, a row cannot change sides.
_SETTLED = 50
# The values of √u at which the loss under a warp is integrated.
_NODES = np.array([0.12, 0.3, 0.52, 0.73, 0.89, 0.98])
# The steps of the lattice: of the mean in deviations, of the deviation's logarithm, and of λ.
_MEAN_STEP, _DEVIATION_STEP, _LAMBDA_STEP = 0.15, 0.08, 0.25
_LEAST_DEVIATION = 1e-3


class FutureLoss(ABC):
    """`today` is each row's expected loss with no further data."""

    today: np.ndarray

    @abstractmethod
    def after(self, rows: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Return the loss when shares of the variance are `left`, of shape (cases, rows)."""


def future_divergence(law: Law, lam: np.ndarray) -> FutureLoss:
    """Return the power-divergence loss of the OPD predictor, given a λ for each row."""
    return (_LogNormalLoss if isinstance(law, LogNormalLaw) else _WarpedLoss)(law, lam)


class Misclassification(FutureLoss):
    """The chance that Y is not on the side of a threshold that will seem the likelier.

    W and its future mean are jointly normal, and the chance that they lie on different sides is
    2·T(z, √(u/(1 − u))), with Owen's T and today's score z of the threshold. It suits any warp.
    """

    def __init__(self, law: Law, thresholds: np.ndarray) -> None:
        self._scores = np.minimum(np.abs(law.step_scores(thresholds)), 1e3)
        self.today = ndtr(-self._scores)

    def after(self, rows: np.ndarray, left: np.ndarray) -> np.ndarray:
        """See `FutureLoss.after`."""
        scores = np.broadcast_to(self._scores[rows], left.shape)
        result = np.tile(self.today[rows], (len(left), 1))
        moving = scores**2 * left < _SETTLED * (1 - left)
        left = left[moving]
        result[moving] = 2 * owens_t(scores[moving], np.sqrt(left / (1 - left)))
        return result


class _LogNormalLoss(FutureLoss):
    """E(Y)·(uv/2)·exprel(λuv/2), as new data leave E(Y) unchanged on average."""

    def __init__(self, law: Law, lam: np.ndarray) -> None:
        self.today = law.elp(lam)
        self._scale = law.opd(np.zeros(len(law))) * law.variance / 2
        self._tilt = lam * law.variance / 2

    def after(self, rows: np.ndarray, left: np.ndarray) -> np.ndarray:
        return self._scale[rows] * left * exprel(self._tilt[rows] * left)


class _WarpedLoss(FutureLoss):
    """The average of (δ − E(Y))/λ over the future mean, which takes quadrature.

    It is today's loss times u·exp((1 − √u)·P(√u)), which is exact at both ends. P is smooth and
    small, so a polynomial through a few integrals gives it.
    """

    def __init__(self, law: Law, lam: np.ndarray) -> None:
        self._law, self._lam, self.today = law, lam, law.elp(lam)

    def after(self, rows: np.ndarray, left: np.ndarray) -> np.ndarray:
        root = np.sqrt(left)
        exponent = polynomial.polyval(root, self._coefficients[:, rows], tensor=False)
        return self.today[rows] * left * np.exp((1 - root) * exponent)

    @functools.cached_property
    def _coefficients(self) -> np.ndarray:
        """Those of each row's P: its own, or from a lattice if that takes fewer integrals."""
        mean, lam = self._law.mean, self._lam
        deviation = np.maximum(self._law.deviation, _LEAST_DEVIATION)
        points, corners, weights = _lattice(mean, deviation, lam)
        if points.shape[1] >= len(mean):
            return self._integrated(mean, deviation, lam)
        table = self._integrated(*points)
        return np.array([(values[corners] * weights).sum(axis=0) for values in table])

    def _integrated(self, mean: np.ndarray, deviation: np.ndarray, lam: np.ndarray) -> np.ndarray:
        variance, none = deviation**2, np.zeros(len(mean))

        def law_with(left: float) -> WarpedLaw:
            moved = (1 - left) * variance
            return WarpedLaw(self._law.warp, mean, left * variance, mean, moved, none, none)

        today = law_with(1.0).elp(lam)
        values = [
            np.log(law_with(root**2).averages(["elj"], lam)["elj"] / (root**2 * today)) / (1 - root)
            for root in _NODES
        ]
        return np.linalg.solve(polynomial.polyvander(_NODES, len(_NODES) - 1), values)


def _lattice(
    mean: np.ndarray, deviation: np.ndarray, lam: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points of a lattice around the rows, and each row's corners with their weights."""

    def ends(places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        below = np.floor(places)
        both = [(below, 1 - (places - below)), (below + 1, places - below)]
        return [(end.astype(np.int64), weight) for end, weight in both if weight.any()]

    def spread(level: np.ndarray) -> np.ndarray:
        return deviation.min() * np.exp(_DEVIATION_STEP * level)

    levels = ends(np.log(deviation / deviation.min()) / _DEVIATION_STEP)
    powers = ends((lam - lam.min()) / _LAMBDA_STEP)
    steps, weights = [], []
    for (level, first), (power, second) in itertools.product(levels, powers):
        for place, third in ends((mean - mean.min()) / (_MEAN_STEP * spread(level))):
            steps.append((place, level, power))
            weights.append(first * second * third)
    shape = [max(int(step[axis].max()) for step in steps) + 1 for axis in range(3)]
    keys = np.concatenate([np.ravel_multi_index(step, shape) for step in steps])
    used, corners = np.unique(keys, return_inverse=True)
    place, level, power = np.unravel_index(used, shape)
    points = [
        mean.min() + _MEAN_STEP * spread(level) * place,
        spread(level),
        lam.min() + _LAMBDA_STEP * power,
    ]
    return np.array(points), corners.reshape(len(steps), -1), np.array(weights)
