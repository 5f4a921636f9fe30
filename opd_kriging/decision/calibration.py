"""Conformal calibration of an interval's level against held-out values."""

import math

import numpy as np

from ..alerts import warn
from .intervals.kinds import LogMoments, miss_at_bound

_LEAST_MISS = 1e-12
_MOST_EXACT_LAMBDAS = 32
_FAR_KNOTS = np.array([10.0, 12, 16, 24, 32, 48, 64])
_KNOTS = np.concatenate([-_FAR_KNOTS[::-1], np.arange(-8, 8.5, 0.5), _FAR_KNOTS])


class Calibration:
    """Held-out values with their predictive moments, which together correct a nominal level."""

    def __init__(self, moments: LogMoments, log_values: np.ndarray) -> None:
        # A value known exactly is inside every interval, and says nothing about the level.
        uncertain = moments.variance > 0
        self.moments = LogMoments(*(column[uncertain] for column in moments))
        self.log_values = log_values[uncertain]
        self._known: dict[tuple[float, str, float], float] = {}

    def miss(self, lam: np.ndarray, kind: str, confidence_level: float) -> np.ndarray:
        """Return the nominal miss rate at which `confidence_level` of the values are covered."""
        count = len(self.log_values)
        rank = math.ceil((count + 1) * confidence_level - 1e-9)
        if rank > count:
            needed = math.ceil(confidence_level / (1 - confidence_level) - 1e-9)
            warn(
                f"Calibrating a {confidence_level:g} interval takes {needed} leave-one-out values "
                f"and there are {count}, so it is only widened to cover them all. Lower "
                "confidence_level or add samples."
            )
        knots = np.zeros(1) if kind == "equal_tailed" or not lam.size else np.unique(lam)
        if len(knots) > _MOST_EXACT_LAMBDAS:
            first, last = np.searchsorted(_KNOTS, knots[[0, -1]])
            knots = _KNOTS[max(first - 1, 0) : last + 1]
        misses = [self._miss(float(knot), kind, confidence_level, rank) for knot in knots]
        return np.exp(np.interp(lam, knots, np.log(misses)))

    def _miss(self, lam: float, kind: str, confidence_level: float, rank: int) -> float:
        key = (lam, kind, confidence_level)
        if key not in self._known:
            scores = np.sort(miss_at_bound(self.moments, self.log_values, lam, kind))[::-1]
            enough = rank <= len(scores)
            miss = scores[rank - 1] if enough else scores.min(initial=1 - confidence_level)
            # The margin keeps the value that sets the level inside the interval despite rounding.
            self._known[key] = max(float(miss) * (1 - 1e-7), _LEAST_MISS)
        return self._known[key]
