"""Conformal calibration of an interval's level against held-out values."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from ...alerts import WarningKind, warn
from .. import arguments
from .law import Law

_LEAST_MISS = 1e-12
_MOST_EXACT_LAMBDAS = 32
# The censored rows together are spread over about this many quantiles.
_QUANTILES = 4096
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_FAR_KNOTS = np.array([10.0, 12, 16, 24, 32, 48, 64])
_KNOTS = np.concatenate([-_FAR_KNOTS[::-1], np.arange(-8, 8.5, 0.5), _FAR_KNOTS])


class Calibration:
    """Held-out values with their predictive laws, which together correct a nominal level.

    `values` are on the scale of W. `weights` are whole numbers: a measured row has `parts` of
    them, and a censored row is listed `parts` times with one each.
    """

    def __init__(
        self, law: Law, values: np.ndarray, weights: np.ndarray | int = 1, parts: int = 1
    ) -> None:
        # A value known exactly is inside every interval, and says nothing about the level.
        uncertain = law.variance > 0
        self.law, self.values, self.parts = law[uncertain], values[uncertain], parts
        self.weights = np.broadcast_to(weights, values.shape)[uncertain]
        self._known: dict[tuple[float, str, float], float] = {}

    @classmethod
    def of(cls, law: Law, values: ArrayLike, censoring: ArrayLike | None = None) -> Self:
        """Calibrate on `values`, in the units of y, that `law` has not seen.

        Where `censoring` is −1 or 1, the value is a limit that Y lies below or above. Such a row
        spreads its weight evenly over quantiles of its predictive beyond the limit, so it moves
        the level only by what the limit itself tells.
        """
        count = len(law)
        values = arguments.one_or_each(arguments.positive(values, "values"), "values", count)
        warped = law.warp.forward(np.log(law.each(values)))
        codes = np.asarray(0 if censoring is None else censoring)
        codes = arguments.checked(
            codes, "censoring", "−1, 0 or 1", lambda x: np.isin(x, (-1, 0, 1))
        )
        codes = law.each(arguments.one_or_each(codes, "censoring", count))
        censored = np.flatnonzero((codes != 0) & (law.variance > 0))
        if not censored.size:
            return cls(law, warped)
        measured = np.flatnonzero(codes == 0)
        parts = int(np.clip(_QUANTILES // censored.size, 2, 32))
        quantiles = _quantiles_beyond(law[censored], warped[censored], codes[censored], parts)
        return cls(
            law[np.r_[measured, np.tile(censored, parts)]],
            np.r_[warped[measured], quantiles.ravel()],
            np.r_[np.full(measured.size, parts), np.ones(quantiles.size, dtype=int)],
            parts,
        )

    def miss(self, lam: np.ndarray, kind: str, confidence_level: ArrayLike) -> np.ndarray:
        """Return the nominal miss rate at which `confidence_level` of the values are covered.

        λ and the level are each one number, or one for each row.
        """
        levels, count = np.asarray(confidence_level), int(self.weights.sum()) // self.parts
        if self._rank(highest := levels.max()) > count:
            needed = math.ceil(highest / (1 - highest) - 1e-9)
            warn(
                f"Calibrating a {highest:g} interval takes {needed} leave-one-out values "
                f"and there are {count}, so it is only widened to cover them all. Lower "
                "confidence_level or add samples.",
                WarningKind.FEW_SAMPLES,
            )
        knots = np.zeros(1) if kind == "equal_tailed" or not lam.size else np.unique(lam)
        if len(knots) > _MOST_EXACT_LAMBDAS:
            first, last = np.searchsorted(_KNOTS, knots[[0, -1]])
            knots = _KNOTS[max(first - 1, 0) : last + 1]
        # The logarithm is interpolated between knots, each of which has its share of a row.
        log_miss = sum(
            np.interp(lam, knots, knots == knot) * np.log(self._miss(float(knot), kind, levels))
            for knot in knots
        )
        return np.exp(log_miss)

    def _rank(self, levels: np.ndarray) -> np.ndarray:
        return np.ceil((self.weights.sum() // self.parts + 1) * levels - 1e-9)

    def _miss(self, lam: float, kind: str, levels: np.ndarray) -> np.ndarray | float:
        if levels.ndim:
            return self._miss_at_rank(lam, kind, levels)
        if (key := (lam, kind, float(levels))) not in self._known:
            self._known[key] = float(self._miss_at_rank(lam, kind, levels))
        return self._known[key]

    def _miss_at_rank(self, lam: float, kind: str, levels: np.ndarray) -> np.ndarray:
        scores = self.law.miss_at_bound(self.values, lam, kind)
        order = np.argsort(-scores)
        places = np.searchsorted(np.cumsum(self.weights[order]), self._rank(levels) * self.parts)
        widest = np.minimum(scores.min(initial=1), 1 - levels)
        miss = np.where(places < len(scores), np.append(scores[order], np.nan)[places], widest)
        # The margin keeps the value that sets the level inside the interval despite rounding.
        return np.maximum(miss * (1 - self.law.margin(kind)), _LEAST_MISS)


def _quantiles_beyond(law: Law, limits: np.ndarray, codes: np.ndarray, parts: int) -> np.ndarray:
    """Return evenly spaced quantiles of W beyond each limit, of shape (parts, rows)."""
    log_mass = log_ndtr(codes * (law.mean - limits) / law.deviation)
    # Similar rows take different quantiles, so that together they reach far into the tail.
    shifts = (0.5 + _GOLDEN_RATIO * np.argsort(np.argsort(log_mass))) % 1
    shares = (np.arange(parts)[:, None] + shifts) / parts
    return law.mean - codes * law.deviation * ndtri_exp(log_mass + np.log(shares))
