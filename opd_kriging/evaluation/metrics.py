"""Score each row, without guessing the values that are known only by their limits.

Y is unknown below a limit, but max(Y, limit) is known. So errors are measured on values that are
clipped to a window, and a proper score of the clipped value is still proper. Measured rows must be
clipped too: if only non-detects were, predicting too high would cost less than predicting too low.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from ..decision import arguments
from ..decision.numerics.batches import in_batches
from ..decision.predictive.classes import known_exactly, law_of, normal_scores, value_at_score
from ..decision.predictive.law import Law
from ..decision.predictive.log_normal.intervals import LEAST_DEVIATION
from ..decision.predictive.shared_methods import Predictive
from ..decision.predictive.warped.pieces import BATCH, Pieces
from ..inputs.censoring import ABOVE, BELOW, Measurements, read_measurements
from ..inputs.tables import row_index
from .unwrapping import find_regressor

# A few odd limits must not blind the score to everything below them.
_SHARE_SET_ASIDE = 0.02
# A smaller test set may hold no limit by chance, and its window would then depend on its values.
_FEWEST_FOR_OWN_LIMITS = 20
# This power stands for 0, whose power mean is a limit.
_LEAST_POWER = 1e-6
# A value that contradicts an exact prediction has an infinite score.
LARGEST_SCORE = 1e3
_GOLDEN_RATIO = (1 + 5**0.5) / 2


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


@dataclass(frozen=True)
class Truth:
    """Measurements or limits, with the window from `lower` to `upper` in which each is known."""

    values: np.ndarray
    censoring: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any) -> Self:
        """Read a test set's y as the fitted estimator read its own."""
        regressor = find_regressor(estimator)
        if regressor is None:
            return cls.of(read_measurements(y, row_index(X)))
        rows = read_measurements(y, row_index(X), regressor.detection_limit)
        if len(rows.values) >= _FEWEST_FOR_OWN_LIMITS:
            return cls.of(rows)
        values = np.r_[rows.values, regressor.y_train_]
        return cls.of(rows, Measurements(values, np.r_[rows.censoring, regressor.censoring_]))

    @classmethod
    def of(cls, rows: Measurements, survey: Measurements | None = None) -> Self:
        """Give the rows the window that the limits in `survey` leave, by default their own."""
        values, codes = survey or rows
        spared = int(_SHARE_SET_ASIDE * len(values))
        below, above = np.sort(values[codes == BELOW])[::-1], np.sort(values[codes == ABOVE])
        floor = below[: spared + 1].min() if below.size else 0.0
        ceiling = above[: spared + 1].max() if above.size else np.inf
        if floor >= ceiling:  # No window suits all rows, so each has only its own limit.
            floor, ceiling = 0.0, np.inf
        values, codes = rows
        lower = np.where(codes == BELOW, np.clip(values, floor, ceiling), floor)
        upper = np.where(codes == ABOVE, np.clip(values, floor, ceiling), ceiling)
        return cls(values, codes, lower, upper)

    @property
    def is_complete(self) -> bool:
        """Whether there is nothing to clip."""
        return not self.lower.any() and not np.isfinite(self.upper).any()

    @property
    def clipped(self) -> np.ndarray:
        """The true values, clipped to their windows. These are known even in censored rows."""
        return self.clip(self.values)

    def clip(self, predictions: np.ndarray) -> np.ndarray:
        """Clip a value, or a pair of bounds, for each row."""
        return np.clip(predictions.T, self.lower, self.upper).T

    def crps(self, predictive: Predictive) -> np.ndarray:
        """Return the CRPS over the thresholds in the window."""
        return predictive.crps(self.values, lower=self.lower, upper=self.upper)

    def opd(self, predictive: Predictive, lam: float) -> np.ndarray:
        """Return the OPD predictor of the clipped value.

        Clipping the predictor of Y would fall short of it, and so favour a model biased upwards.
        """
        if self.is_complete:
            return predictive.opd(lam)
        power = lam + 1 if abs(lam + 1) > _LEAST_POWER else _LEAST_POWER
        batch = functools.partial(_clipped_power_mean, power=power)
        return in_batches(batch, BATCH, law_of(predictive), self.lower, self.upper)

    def coverage(self, predictive: Predictive, bounds: np.ndarray) -> np.ndarray:
        """Return 1 or 0 for a measured row, and for a censored one its chance of being inside.

        That chance is under the predictive distribution, given that Y is beyond the limit.
        """
        shares, rows = covered(self.values, bounds).astype(float), np.flatnonzero(self.censoring)
        if not rows.size:
            return shares
        part, limits, sides = predictive[rows], self.values[rows], self.censoring[rows]
        # With the scores turned, the unknown values lie below the limit's on either side.
        limit, *ends = (-sides * normal_scores(part, y) for y in (limits, *bounds[rows].T))
        with np.errstate(invalid="ignore"):
            first, last = (np.exp(log_ndtr(np.minimum(x, limit)) - log_ndtr(limit)) for x in ends)
        median = value_at_score(part, 0.0)
        certain = (sides * (median - limits) >= 0) & covered(median, bounds[rows])
        shares[rows] = np.where(known_exactly(part), certain, np.abs(last - first))
        return shares


def completed_scores(scores: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Move the score of each limit to a quantile beyond it, spread evenly from row to row."""
    result, rows = scores.clip(-LARGEST_SCORE, LARGEST_SCORE), np.flatnonzero(censoring)
    sides = censoring[rows]
    log_mass = log_ndtr(-sides * result[rows])
    shares = (0.5 + _GOLDEN_RATIO * log_mass.argsort().argsort()) % 1
    result[rows] = -sides * ndtri_exp(log_mass + np.log(shares))
    return result


def _clipped_power_mean(law: Law, lower: np.ndarray, upper: np.ndarray, power: float) -> np.ndarray:
    result = np.clip(law.value_at(np.zeros(1)), lower, upper)
    rows = (lower < upper * (1 - 1e-9)) & (law.deviation > LEAST_DEVIATION)
    law, lower, upper = law[rows], lower[rows], upper[rows]
    first, last = law.scores(lower), law.scores(upper)
    pieces = Pieces(law.warp, law.mean, law.deviation, (first, last))
    inside = pieces.tilted(power).log_total - pieces.tilted(0.0).log_total
    mass = np.where(first > 0, ndtr(-first) - ndtr(-last), ndtr(last) - ndtr(first))
    with np.errstate(divide="ignore"):
        # An open end has no mass, so any finite value may stand there.
        terms = [
            log_ndtr(first) + power * np.log(np.where(lower > 0, lower, 1)),
            log_ndtr(-last) + power * np.log(np.where(upper < np.inf, upper, 1)),
            np.log(mass) + power * pieces.log_median + inside,
        ]
    result[rows] = np.clip(np.exp(logsumexp(terms, axis=0) / power), lower, upper)
    return result
