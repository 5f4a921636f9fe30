"""The two kinds of loss-based interval under a warp. `centre` is log δ, and bounds are on log Y."""

import numpy as np
from scipy.special import ndtr, ndtri

from ....warp import Warp
from ...numerics.batches import in_batches
from ...numerics.divergence import SIDES, log_unit_loss, loss_root, loss_roots, with_other_root
from ...numerics.quadrature import refined_integrals
from ...numerics.roots import solve_increasing
from ..law import Law
from ..log_normal.intervals import REACH, normal_density
from .loss_tables import roots_and_slopes, upper_partner
from .pieces import BATCH, Pieces, bends, log_predictor

_GRID = np.linspace(-1, 1, 25)
_EVEN_EDGES = np.linspace(-1, 1, 9)[1:-1]
GRADES = 4.0 ** -np.arange(11)
_ORDER = 6
_ROUGHNESS = 5e-4
JOINT_BATCH = 512


def follow(
    values: np.ndarray, inputs: np.ndarray, outputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a broken line and its slope. With so few bends, counting beats a binary search."""
    slopes = (outputs[1:] - outputs[:-1]) / (inputs[1:] - inputs[:-1])
    count = np.zeros(values.shape, dtype=np.min_scalar_type(len(inputs)))
    for bend in inputs[1:-1]:
        count += values > bend
    piece = count.astype(np.intp)
    slope = slopes.take(piece)
    return values * slope + (outputs[:-1] - slopes * inputs[:-1]).take(piece), slope


def tail(
    warp: Warp, logs: np.ndarray, mean: np.ndarray, deviation: np.ndarray, side: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the probability that log Y is below (−1) or above (1) `logs`, and its density."""
    warped, slope = follow(logs, warp.logs, warp.warped)
    score = np.clip(side * (mean - warped) / deviation, -30, 30)
    return ndtr(score), normal_density(score) * slope / deviation


def conditional_miss(law: Law, centre: np.ndarray, lam: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return the probability of a larger loss than the one at `logs`."""
    bounds = centre + with_other_root(logs - centre, lam)
    return tail(law.warp, bounds, law.mean, law.deviation, SIDES[:, None])[0].sum(axis=0)


def conditional_bounds(
    law: Law, centre: np.ndarray, lam: np.ndarray, miss: np.ndarray, shared: float | None
) -> np.ndarray:
    """Return the bounds, of shape (rows, 2)."""
    warp, deviation = law.warp, law.deviation
    # First put every miss above the interval. That stands if nothing falls below its other root.
    scores = np.array([np.full(len(law), -REACH), -_probit(miss)])
    lower, upper = follow(law.mean + deviation * scores, warp.warped, warp.logs)[0] - centre
    lower = np.minimum(lower, -1e-12 * deviation)
    both = upper_partner(lower, lam, shared)[0] >= upper
    one = ~both
    lower[one] = loss_root(log_unit_loss(upper[one], lam[one]), lam[one], -1)
    lower[both] = _lower_bound(law[both], centre[both], lam[both], miss[both], shared)
    upper[both] = upper_partner(lower[both], lam[both], shared)[0]
    return centre[:, None] + np.column_stack([lower, upper])


def _lower_bound(
    law: Law, centre: np.ndarray, lam: np.ndarray, miss: np.ndarray, shared: float | None
) -> np.ndarray:
    """Solve for the lower bound's normal score, and return its log-ratio to δ."""
    warp, mean, deviation = law.warp, law.mean, law.deviation

    def log_ratio(score: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        spread = deviation[rows]
        logs, slope = follow(mean[rows] + spread * score, warp.warped, warp.logs)
        return np.minimum(logs - centre[rows], -1e-12 * spread), slope * spread

    def log_excess(score: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, lower_slope = log_ratio(score, rows)
        upper, upper_slope = upper_partner(lower, lam[rows], shared)
        above, density = tail(warp, centre[rows] + upper, mean[rows], deviation[rows], 1)
        reached = ndtr(score) + above
        slope = normal_density(score) - density * upper_slope * lower_slope
        return np.log(reached / miss[rows]), slope / reached

    floor = np.full(len(law), -REACH)
    at_centre = (follow(centre, warp.logs, warp.warped)[0] - mean) / deviation
    ceiling = np.maximum(np.minimum(_probit(miss), at_centre), floor)
    start = np.minimum(_probit(miss / 2), ceiling - 0.01)
    score = solve_increasing(log_excess, start, floor, ceiling, 1 + 1e-8 / deviation)
    return log_ratio(score, slice(None))[0]


def _probit(miss: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹(miss), computed once if all rows share it."""
    return np.broadcast_to(ndtri(miss[:1] if (miss == miss[:1]).all() else miss), miss.shape)


# The unconditional interval is a cut-off on the loss over all data sets. The chance of a larger
# loss is the conditional one, integrated over the normal score of m. The integrand has a kink
# wherever a bound meets a bend of the warp, and rises steeply where the lower bound leaves 0, so
# panels end at those points. Cut-offs are logarithms, in the units of y.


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
