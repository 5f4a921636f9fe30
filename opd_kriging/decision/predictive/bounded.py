"""Rows whose Y is known to lie within limits, as it is at a non-detect's own site."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import truncnorm

from .law import Law
from .log_normal.closed_forms import LogNormalLaw
from .log_normal.intervals import LEAST_DEVIATION
from .warped.pieces import Pieces
from .warped.piecewise_forms import WarpedLaw

_LEAST_POWER = 1e-5


@dataclass(frozen=True, eq=False)
class BoundedLaw(Law):
    """A `Law` in which the W of some rows is a normal that is cut off.

    `limits` has a row of NaN for any other, and else the mean and deviation of that normal and
    the limits of log Y. `mean` and `variance` are those of the W that results, and serve for the
    quantities that are not redefined here.
    """

    limits: np.ndarray

    @property
    def unbounded(self) -> Law:
        """The law with the same moments and no limits."""
        kind = LogNormalLaw if self.warp.is_identity else WarpedLaw
        return kind(*(getattr(self, item.name) for item in fields(Law)))

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the normal score of each Y, which is infinite at and beyond a limit."""
        scores, rows = super().scores(values), self._rows
        mean, deviation, ends = self._cut()
        with np.errstate(divide="ignore"):
            logs = np.log(np.broadcast_to(values, scores.shape)[..., rows])
        given = self.warp.forward(logs), *ends, mean, deviation
        below, above = truncnorm.cdf(*given), truncnorm.sf(*given)
        scores[..., rows] = np.where(below < above, ndtri(below), -ndtri(above))
        return scores

    def _warped_log_density(self, values: np.ndarray) -> np.ndarray:
        density, rows = self.unbounded._warped_log_density(values), self._rows
        mean, deviation, ends = self._cut()
        warped = self.warp.forward(np.log(np.broadcast_to(values, density.shape)[..., rows]))
        density[..., rows] = truncnorm.logpdf(warped, *ends, mean, deviation)
        return density

    def value_at(self, scores: np.ndarray) -> np.ndarray:
        """Return the Y that has each normal score."""
        values, rows = super().value_at(scores), self._rows
        mean, deviation, ends = self._cut()
        chances = ndtr(np.broadcast_to(scores, values.shape)[..., rows].clip(-8, 8))
        warped = truncnorm.ppf(chances, *ends, mean, deviation)
        values[..., rows] = np.exp(self.warp.inverse(warped))
        return self._clipped(values)

    def opd(self, lam: np.ndarray) -> np.ndarray:
        """Return the power mean of order λ + 1."""
        values, power = self.unbounded.opd(lam), self.each(lam)[self._rows] + 1
        power = np.where(np.abs(power) < _LEAST_POWER, _LEAST_POWER, power)
        values[self._rows] = np.exp(self._log_power_mean(power))
        return self._clipped(values)

    def std(self) -> np.ndarray:
        """Return the deviation from the first two moments."""
        values, (first, second) = self.unbounded.std(), map(self._log_power_mean, (1.0, 2.0))
        values[self._rows] = np.exp(first) * np.expm1(2 * np.maximum(second - first, 0)) ** 0.5
        return values

    def _loss_bounds(self, lam: np.ndarray, kind: str, miss: np.ndarray) -> np.ndarray:
        # The density is greatest at the limit, so the equal-tailed interval stands in for both.
        bounds, rows = self.unbounded.bounds(lam, kind, miss), self._rows
        own = self[rows]
        lower, upper = own.bounds(lam[rows], "equal_tailed", miss[rows]).T
        centre = own.opd(lam[rows])
        bounds[rows] = np.column_stack([np.minimum(lower, centre), np.maximum(upper, centre)])
        return bounds

    def _loss_miss(self, warped: np.ndarray, lam: float, kind: str) -> np.ndarray:
        return self.unbounded.miss_at_bound(warped, lam, kind)

    def elp(self, lam: np.ndarray) -> np.ndarray:
        """See `Law.elp`."""
        return self.unbounded.elp(lam)

    def crps(self, values: np.ndarray) -> np.ndarray:
        """See `Law.crps`."""
        return self.unbounded.crps(values)

    def lambda_at(self, scores: np.ndarray) -> np.ndarray:
        """See `Law.lambda_at`."""
        return self.unbounded.lambda_at(scores)

    def relative_median(self) -> np.ndarray:
        """See `Law.relative_median`."""
        return self._clipped(self.unbounded.relative_median())

    def mean_before_data(self) -> np.ndarray:
        """See `Law.mean_before_data`."""
        return self.unbounded.mean_before_data()

    def averages(self, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
        """See `Law.averages`."""
        return self.unbounded.averages(names, lam)

    @property
    def _rows(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.limits[:, 0]))

    def _cut(self) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Return the mean and deviation of the normals, and the scores at which they end."""
        mean, deviation, *logs = self.limits[self._rows].T
        deviation = np.maximum(deviation, LEAST_DEVIATION)
        lower, upper = (self.warp.forward(np.clip(logs, -1e4, 1e4)) - mean) / deviation
        return mean, deviation, (lower, upper)

    def _log_power_mean(self, power: np.ndarray | float) -> np.ndarray:
        pieces = Pieces(self.warp, *self._cut())
        rise = pieces.tilted(power).log_total - pieces.tilted(0.0).log_total
        return pieces.log_median + rise / power

    def _clipped(self, values: np.ndarray) -> np.ndarray:
        """Keep values strictly inside their limits, whatever the rounding."""
        lower, upper = np.exp(self.limits[:, 2:] + [1e-12, -1e-12]).T
        return np.fmin(np.fmax(values, lower), upper)
