"""The unconditional interval under a warp: a cut-off on the loss over all data sets.

The chance of a larger loss is the conditional one, integrated over the normal score of m. The
integrand has a kink wherever a bound meets a bend of the warp, and rises steeply where the lower
bound leaves 0, so panels end at those points. Cut-offs are logarithms, in the units of y.
"""

import numpy as np
from scipy.special import ndtri

from ....warp import Warp
from ...numerics.batches import in_batches
from ...numerics.divergence import SIDES, log_unit_loss, loss_roots
from ...numerics.quadrature import refined_integrals
from ...numerics.roots import solve_increasing
from ..law import Law
from ..log_normal.conditional import normal_density
from .conditional import tail
from .loss_tables import roots_and_slopes
from .pieces import BATCH, Pieces, bends, log_predictor

_GRID = np.linspace(-1, 1, 25)
_EVEN_EDGES = np.linspace(-1, 1, 9)[1:-1]
GRADES = 4.0 ** -np.arange(11)
_ORDER = 6
_ROUGHNESS = 5e-4
JOINT_BATCH = 512


def reach_for(miss: np.ndarray | float) -> np.ndarray:
    """Return the normal score of m beyond which nothing bears on a miss of this size."""
    return -ndtri(1e-7 * miss)


def kinks(warp: Warp, cutoff: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log δ at which the lower bound leaves 0, and those at which each meets a bend."""
    logs = warp.logs[1:-1]
    with np.errstate(divide="ignore"):
        leaving = cutoff + np.log(np.maximum(lam + 1, 0))
    # As a function of δ for a fixed y, the loss is that of the power −1 − λ.
    return leaving, logs + loss_roots(cutoff - logs, -1 - lam)


class JointLoss:
    """The distribution of the log-loss in each row. Misses down to `least_miss` are resolved."""

    def __init__(
        self, law: Law, lam: np.ndarray, least_miss: np.ndarray, shared: float | None
    ) -> None:
        self.warp, self.lam, self.shared = law.warp, lam, shared
        self.prior, self.deviation = law.prior_mean, law.deviation
        self.spread = np.sqrt(law.explained_variance)
        self.reach = reach_for(least_miss)
        self.grid = np.outer(self.reach, _GRID)
        row = np.repeat(np.arange(len(law)), len(_GRID))
        self.centres = self._centres(row, self.grid.ravel()).reshape(self.grid.shape)

    def cutoff(self, miss: np.ndarray) -> np.ndarray:
        """Return the log-loss that is exceeded with probability `miss`."""
        lower, start, upper = self._bracket(miss)

        def probit_gap(found: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            probit = ndtri(np.clip(found[0], 1e-200, 1 - 1e-16))
            return ndtri(miss[rows]) - probit, found[1] / normal_density(probit)

        def rough(cutoff: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            relative = cutoff[:, None] - self.centres[rows]
            nodes = (array.ravel() for array in (self.grid[rows], self.centres[rows], relative))
            values = self._integrands(np.repeat(rows, len(_GRID)), *nodes)
            sums = values.reshape(3, len(rows), -1).sum(axis=2)
            return probit_gap(sums[:2] / sums[2], rows)

        def fine(cutoff: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return probit_gap(self.miss_and_density(cutoff, rows), rows)

        # The solver stops after a step of a millionth of its scale, and errs by the square of it.
        scale = np.minimum(
            self.centres[:, len(_GRID) // 2 + 2] - self.centres[:, len(_GRID) // 2], 1
        )
        start = solve_increasing(rough, start, lower, upper, 3e4 * scale)
        return solve_increasing(fine, start, lower, upper, 2e3 * scale)

    def miss_and_density(self, cutoff: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the probability that the log-loss exceeds `cutoff`, and its density there."""

        def integrands(place: np.ndarray, scores: np.ndarray) -> np.ndarray:
            centres = self._centres(rows[place], scores)
            return self._integrands(rows[place], scores, centres, cutoff[place] - centres)

        edges, reach = self._edges(cutoff, rows), self.reach[rows]
        sums = refined_integrals(integrands, edges, -reach, reach, _ORDER, _ROUGHNESS)
        return sums[:2] / sums[2]

    def _integrands(
        self, row: np.ndarray, scores: np.ndarray, centres: np.ndarray, relative: np.ndarray
    ) -> np.ndarray:
        """Return the conditional miss, its density and 1, each times the density of the score."""
        roots, slopes = roots_and_slopes(relative, self.lam[row], self.shared)
        mean, deviation = self._means(row, scores), self.deviation[row]
        beyond, heights = tail(self.warp, centres + roots, mean, deviation, SIDES[:, None])
        values = np.array([beyond.sum(axis=0), SIDES @ (heights * slopes), np.ones(len(row))])
        return values * normal_density(scores)

    def _edges(self, cutoff: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the scores of m at which the integrand is not smooth, among even ones."""
        lam, spread = self.lam[rows, None], self.spread[rows, None]
        prior, deviation = self.prior[rows, None], self.deviation[rows, None]
        leaving, meetings = kinks(self.warp, cutoff[:, None], lam)
        scores, slopes = self._scores_at(np.hstack([leaving, *meetings]), rows)

        # Panels shrink towards the point where the lower bound is 0, while Y can still be below.
        origin = scores[:, :1]
        least = self.warp.inverse(prior + spread * origin - 4.5 * deviation) - leaving
        graded = np.where(np.log(4 * GRADES) > least, origin + GRADES / slopes[:, :1], np.inf)
        # With a small v, δ itself turns sharply at each bend.
        sharp = deviation < 0.2 * spread
        turns = [
            np.where(sharp, (bends(self.warp) + side * deviation - prior) / spread, np.inf)
            for side in (-3.5, 0, 3.5)
        ]
        return np.hstack([np.outer(self.reach[rows], _EVEN_EDGES), scores, graded, *turns])

    def _scores_at(self, centres: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the score of m that gives each log δ (∞ if out of reach), and the slope there."""
        table = self.centres[rows]
        place, column = np.nonzero((centres > table[:, :1]) & (centres < table[:, -1:]))
        row, target = rows[place], centres[place, column]
        cell = (table[place] < target[:, None]).argmin(axis=1)
        low, high = self.centres[row, cell - 1], self.centres[row, cell]
        left, right = self.grid[row, cell - 1], self.grid[row, cell]
        latest = np.ones(len(row))

        def gap(scores: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, slopes = in_batches(self._centre_and_slope, BATCH, row[which], scores).T
            latest[which] = slopes
            return values - target[which], slopes

        start = left + (right - left) * (target - low) / (high - low)
        # The steep rise beside the first column needs its place exactly; a kink does not.
        scale = np.where(column == 0, 1, 1e4 * np.minimum(self.deviation / self.spread, 1)[row])
        scores, slopes = np.full(centres.shape, np.inf), np.ones(centres.shape)
        scores[place, column] = solve_increasing(gap, start, left, right, scale)
        slopes[place, column] = latest
        return scores, slopes

    def _bracket(self, miss: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a cut-off that is too low, a first guess, and one that is too high."""
        means = self.prior[:, None] + self.spread[:, None] * self.grid

        def largest(scores: np.ndarray, columns: slice) -> np.ndarray:
            reach, centres = (self.deviation * scores)[:, None], self.centres[:, columns]
            ends = [self.warp.inverse(means[:, columns] + side * reach) for side in (-1, 1)]
            losses = centres + log_unit_loss(np.array(ends) - centres, self.lam[:, None])
            return losses.max(axis=(0, 2))

        slopes = self.warp.slopes
        inner = self.deviation * (1 - miss) / slopes.max()
        lower = self.centres[:, 0] + log_unit_loss(np.array([-inner, inner]), self.lam).min(axis=0)
        start = largest(-ndtri(miss / 2), slice(len(_GRID) // 2 + 1, len(_GRID) // 2 + 2))
        # Between the columns a steeper piece may lie unseen.
        upper = largest(1 - ndtri(miss / 2), slice(None, None, 2))
        upper += 2 * np.log(slopes.max() / slopes.min())
        return lower, np.where(np.isfinite(start), start, lower), np.maximum(upper, lower)

    def _means(self, row: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self.prior[row] + self.spread[row] * scores

    def _centres(self, row: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return log_predictor(
            self.warp, self._means(row, scores), self.deviation[row], self.lam[row]
        )

    def _centre_and_slope(self, row: np.ndarray, scores: np.ndarray) -> np.ndarray:
        pieces = Pieces(self.warp, self._means(row, scores), self.deviation[row])
        centre, slope = pieces.log_power_mean_and_slope(self.lam[row] + 1)
        return np.column_stack([centre, slope * self.spread[row]])
