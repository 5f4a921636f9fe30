"""The quantities of a predictive under a warp."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import truncnorm

from ...numerics.batches import in_batches
from ...numerics.divergence import log_unit_loss, loss_roots
from ...numerics.quadrature import Rule, even_rule, panel_rule
from ...numerics.roots import solve_increasing
from ..law import Law
from ..log_normal.intervals import LEAST_DEVIATION, REACH, normal_density, uses_joint_cutoff
from .cutoff_tables import joint_cutoffs
from .intervals import JOINT_BATCH, JointLoss, conditional_bounds, conditional_miss
from .loss_tables import shared_lambda
from .pieces import BATCH, Pieces, bends, log_predictor

_ROOT_BATCH = 16384
# Each row of an unconditional interval takes about this many roots of the loss.
_JOINT_ROOTS = 100
_PANEL_EDGES = np.linspace(0, 1, 14)[1:-1]
_REACH = 6.5
_MOST_EVEN_NODES = 2000
# Where δ turns within this share of m's deviation, panels at the bends take fewer nodes.
_SHARP = 0.04
_EVEN_EDGES = np.linspace(0, 1, 17)[1:-1]
_AROUND_A_BEND = np.array([-6, -2.5, 0, 2.5, 6])


class WarpedLaw(Law):
    """A `Law` with any warp."""

    def opd(self, lam: np.ndarray) -> np.ndarray:
        """Return the power mean of order λ + 1."""
        return np.exp(self._centre(lam))

    def std(self) -> np.ndarray:
        """Return the deviation from the first two moments."""

        def batch(law: WarpedLaw) -> np.ndarray:
            pieces = law._pieces()
            log_mean = pieces.log_power_mean(1.0)
            return np.exp(pieces.log_median + log_mean) * pieces.squared_variation(log_mean) ** 0.5

        return in_batches(batch, BATCH, self) * (self.variance > 0)

    def elp(self, lam: np.ndarray) -> np.ndarray:
        """Return (δ − E(Y))/λ."""

        def batch(law: WarpedLaw, lam: np.ndarray) -> np.ndarray:
            pieces = law._pieces()
            return pieces.expected_loss(lam, *map(pieces.log_power_mean, (1.0, lam + 1)))

        return in_batches(batch, BATCH, self, self.each(lam)) * (self.variance > 0)

    def crps(self, values: np.ndarray) -> np.ndarray:
        """Return the CRPS by quadrature."""
        return crps_between(self, values, np.array(0.0), np.array(np.inf))

    def lambda_at(self, scores: np.ndarray) -> np.ndarray:
        """Solve for the power, which the predictor rises with."""
        lam, rows = np.full(len(self), -1.0), self.deviation > LEAST_DEVIATION
        lam[rows] += in_batches(WarpedLaw._power_at, BATCH, self[rows], self.each(scores)[rows])
        return lam

    def relative_median(self) -> np.ndarray:
        """Find the piece that holds the median, and then its place in that piece."""

        def batch(law: WarpedLaw) -> np.ndarray:
            tilted = law._pieces().tilted(-1.0)
            shares = tilted.shares()
            reached = shares.cumsum(axis=0)
            at = (reached >= 0.5).argmax(axis=0), np.arange(len(law))
            share = np.clip(1 - (reached[at] - 0.5) / shares[at], 0, 1)
            ends = np.clip([tilted.lower[at], tilted.upper[at]], -1e6, 1e6)
            return law.value_at(tilted.shift[at] + truncnorm.ppf(share, *ends))

        return in_batches(batch, BATCH, self)

    def mean_before_data(self) -> np.ndarray:
        """Return the mean of Y under the prior of W."""
        return np.exp(log_predictor(self.warp, self.prior_mean, np.sqrt(self.prior_variance), 0.0))

    def averages(self, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
        """Integrate over m. A row known exactly has no error at all."""
        found = averages(self, names, self.each(lam))
        for name in found.keys() & {"bias", "mspe", "elj"}:
            found[name][self.variance == 0] = 0
        return found

    def margin(self, kind: str) -> float:
        """Allow for the quadrature behind an unconditional interval."""
        return 1e-3 if kind == "unconditional" else 1e-6

    def _loss_bounds(self, lam: np.ndarray, kind: str, miss: np.ndarray) -> np.ndarray:
        centre = self._centre(lam)
        logs = np.column_stack([centre, centre])
        uncertain = self.deviation > LEAST_DEVIATION
        joint = uses_joint_cutoff(self.explained_variance, kind)

        def given_data(rows: np.ndarray) -> np.ndarray:
            return conditional_bounds(self[rows], centre[rows], lam[rows], miss[rows], shared)

        def over_data_sets(rows: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
            return (centre[rows] + loss_roots(cutoff - centre[rows], lam[rows])).T

        if (rows := np.flatnonzero(uncertain & ~joint)).size:
            shared = shared_lambda(lam[rows])
            logs[rows] = in_batches(given_data, _ROOT_BATCH, rows)
        if (rows := np.flatnonzero(uncertain & joint)).size:
            shared = shared_lambda(lam[rows], _JOINT_ROOTS)
            cutoffs = joint_cutoffs(self[rows], lam[rows], miss[rows], shared)
            logs[rows] = in_batches(over_data_sets, _ROOT_BATCH, rows, cutoffs)
        return np.exp(logs, out=logs)

    def _loss_miss(self, warped: np.ndarray, lam: Any, kind: str) -> np.ndarray:
        lams, logs, centre = self.each(lam), self.warp.inverse(warped), self._centre(lam)
        joint = uses_joint_cutoff(self.explained_variance, kind) & (logs != centre)
        miss = np.empty(len(self)) if joint.all() else conditional_miss(self, centre, lams, logs)
        rows = np.flatnonzero(joint)
        shared = shared_lambda(lams[rows], _JOINT_ROOTS)

        def over_data_sets(rows: np.ndarray) -> np.ndarray:
            cutoff = centre[rows] + log_unit_loss(logs[rows] - centre[rows], lams[rows])
            joint = JointLoss(self[rows], lams[rows], np.full(len(rows), 1e-3), shared)
            return joint.miss_and_density(cutoff, np.arange(len(rows)))[0]

        miss[rows] = in_batches(over_data_sets, JOINT_BATCH, rows)
        return miss

    def _power_at(self, scores: np.ndarray) -> np.ndarray:
        pieces, deviation = self._pieces(), self.deviation
        at = (pieces.edges[1:-1] < scores).sum(axis=0), np.arange(len(self))
        target = pieces.offset[at] + pieces.scale[at] * scores
        # The predictor rises with the power no slower than on the flattest piece alone, and no
        # faster than on the steepest.
        rise = 2 * (target - pieces.log_power_mean(0.0))
        ends = np.sort(
            [rise / pieces.scale.min(axis=0) ** 2, rise / pieces.scale.max(axis=0) ** 2], 0
        )

        def gap(power: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            some, step = self[rows]._pieces(), 1e-5 / deviation[rows]
            value = some.log_power_mean(power)
            return value - target[rows], (some.log_power_mean(power + step) - value) / step

        return solve_increasing(gap, rise / pieces.scale[at] ** 2, ends[0], ends[1], 1 / deviation)

    def _pieces(self) -> Pieces:
        return Pieces(self.warp, self.mean, self.deviation)

    def _centre(self, lam: np.ndarray | float) -> np.ndarray:
        return log_predictor(self.warp, self.mean, self.deviation, lam)


# The mean and the CRPS over a range of Y, which is all that is known of a non-detect.


def mean_between(law: Law, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return E(Y | lower ≤ Y ≤ upper)."""
    return in_batches(_mean_between, BATCH, law, law.each(lower), law.each(upper))


def crps_between(law: Law, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the integral of (F(x) − [value ≤ x])² over x from `lower` to `upper`."""
    return in_batches(_crps_between, 256, law, *map(law.each, (values, lower, upper)))


def _mean_between(law: Law, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    result = np.clip(law.value_at(np.zeros(1)), lower, upper)
    # In a narrower range the probabilities cancel, and the density is level.
    narrow = lower >= upper * (1 - 1e-9)
    result[narrow] = (lower[narrow] + upper[narrow]) / 2
    rows = ~narrow & (law.deviation > LEAST_DEVIATION)
    law, lower, upper = law[rows], lower[rows], upper[rows]
    pieces = Pieces(law.warp, law.mean, law.deviation, (law.scores(lower), law.scores(upper)))
    log_mean = pieces.log_median + pieces.tilted(1.0).log_total - pieces.tilted(0.0).log_total
    result[rows] = np.clip(np.exp(log_mean), lower, upper)
    return result


def _crps_between(law: Law, values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    values, slopes = np.clip(values, lower, upper), 1 / law.warp.slopes
    deviation = np.maximum(law.deviation, LEAST_DEVIATION)
    # Beyond these scores F is 0 or 1, so the integrand is too.
    first, last = law.each(-REACH), REACH + deviation * slopes.max() / 2
    with np.errstate(over="ignore"):
        least, most = (np.clip(law.value_at(end), lower, upper) for end in (first, last))
    outside = np.maximum(least - values, 0) + np.maximum(values - most, 0)

    start, stop, step = (np.clip(law.scores(y), first, last) for y in (lower, upper, values))
    even = first[:, None] + np.outer(last - first, _PANEL_EDGES)
    edges = np.column_stack(
        [even, (bends(law.warp) - law.mean[:, None]) / deviation[:, None], step]
    )
    rule = row, scores, _ = panel_rule(edges, start, stop, 12)
    warped = law.mean[row] + deviation[row] * scores
    gap = ndtr(np.where(scores < step[row], scores, -scores))
    stretch = slopes[np.searchsorted(bends(law.warp), warped)] * np.exp(law.warp.inverse(warped))
    return outside + law.deviation * rule.total(gap * gap * stretch, len(law))


# Averages over data sets are closed forms given m, integrated over m's normal score.


def averages(law: Law, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
    """Return the named averages, to about 1e-6, or 1e-4 for the steepest warps and powers."""
    if not names:
        return {}
    table = in_batches(partial(_averages, names), 512, law, lam).reshape(-1, len(names))
    return dict(zip(names, np.ascontiguousarray(table.T), strict=True))


def _averages(names: Sequence[str], law: Law, lam: np.ndarray) -> np.ndarray:
    spread = np.sqrt(law.mean_variance)
    # Given m's score, the error has the mean `drift`·score and the deviation `rest`.
    drift = law.error_covariance / np.where(spread > 0, spread, 1)
    rest = np.sqrt(np.maximum(law.variance - drift**2, 0))
    deviation, rule = law.deviation, _rule(law, lam, spread, drift, rest)

    def integrands(row: np.ndarray, scores: np.ndarray) -> np.ndarray:
        mean = law.prior_mean[row] + spread[row] * scores
        believed = actual = Pieces(law.warp, mean, deviation[row])
        if drift.any() and not all(name.startswith("predictor") for name in names):
            actual = Pieces(law.warp, mean + drift[row] * scores, rest[row])
        return np.column_stack(_given_mean(names, believed, actual, lam[row]))

    columns = list(in_batches(integrands, BATCH, rule.row, rule.points).T)
    if "predictor_variance" in names:
        place = names.index("predictor_variance")
        columns[place] = (columns[place] - rule.total(columns[place], len(law))[rule.row]) ** 2
    return np.column_stack([rule.total(column, len(law)) for column in columns])


def _given_mean(
    names: Sequence[str], believed: Pieces, actual: Pieces, lam: np.ndarray
) -> list[np.ndarray]:
    """Return each name's value given m, where δ comes from `believed` and Y from `actual`."""
    log_opd = believed.log_power_mean(lam + 1)
    prediction = np.exp(believed.log_median + log_opd)
    found = {"predictor_mean": prediction, "predictor_variance": prediction}
    if set(names) - set(found):
        log_mean, shift = actual.log_power_mean(1.0), actual.log_median - believed.log_median
        mean = np.exp(actual.log_median + log_mean)
        found["bias"] = mean * np.expm1(log_opd - log_mean - shift)
    if "mspe" in names:
        found["mspe"] = found["bias"] ** 2 + mean**2 * actual.squared_variation(log_mean)
    if "elj" in names and actual is believed:
        found["elj"] = actual.expected_loss(lam, log_mean, log_opd)
    elif "elj" in names:
        # The loss of any predictor is that of the best one, plus the loss between the two.
        best = actual.log_power_mean(lam + 1)
        between = believed.log_median + log_opd + log_unit_loss(best - log_opd + shift, lam)
        found["elj"] = actual.expected_loss(lam, log_mean, best) + np.exp(between)
    return [found[name] for name in names]


def _rule(
    law: Law, lam: np.ndarray, spread: np.ndarray, drift: np.ndarray, rest: np.ndarray
) -> Rule:
    """Return nodes over the score of m, with weights that hold its density and sum to 1."""
    slopes, deviation = 1 / law.warp.slopes, law.deviation
    # The integrands grow like δ² or Y², or like (Y/δ)^(λ+1), which draws their mass outwards.
    lower = -_REACH - slopes.max() * np.abs(drift) * (np.abs(lam + 1) + 2)
    upper = 2 * slopes.max() * spread - lower
    # The distances, in scores, over which δ and the moments of Y turn at a bend.
    paces = [np.maximum(np.abs(pace), 1e-100) for pace in (spread, spread + drift)]
    widths = [deviation / paces[0], rest / paces[1]]
    width = np.minimum(np.minimum(*widths), 1e3)
    # At a high power δ switches abruptly from the moment of one piece to that of another.
    switch = np.abs(lam + 1) * np.ptp(slopes) * np.maximum(*paces)
    step = np.minimum(0.75 * width / np.hypot(width, 1), 1.5 / np.maximum(switch, 1))
    step = np.maximum(step, (upper - lower) / _MOST_EVEN_NODES)

    sharp = (width < _SHARP) & (spread > 0)
    smooth, fixed = np.flatnonzero(~sharp & (spread > 0)), np.flatnonzero(spread == 0)
    edges = [lower[sharp, None] + np.outer((upper - lower)[sharp], _EVEN_EDGES)]
    for pace, sign, scale in zip(paces, (1, np.sign(spread + drift)), widths, strict=True):
        turns = (bends(law.warp) - law.prior_mean[sharp, None]) * (sign / pace)[sharp, None]
        edges += [turns + offset * scale[sharp, None] for offset in _AROUND_A_BEND]
    rules = [
        (smooth, even_rule(lower[smooth], upper[smooth], step[smooth])),
        (np.flatnonzero(sharp), panel_rule(np.hstack(edges), lower[sharp], upper[sharp], 8)),
        (fixed, Rule(np.arange(len(fixed)), np.zeros(len(fixed)), np.ones(len(fixed)))),
    ]
    row, scores, weights = map(
        np.concatenate, zip(*((rows[rule.row], *rule[1:]) for rows, rule in rules), strict=True)
    )
    weights = weights * normal_density(scores)
    kept = weights > 0
    return Rule(row[kept], scores[kept], (weights / np.bincount(row, weights)[row])[kept])
