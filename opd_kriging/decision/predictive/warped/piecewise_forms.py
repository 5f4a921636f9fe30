"""The quantities of a predictive under a warp."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import truncnorm

from ...numerics.batches import in_batches
from ...numerics.divergence import log_unit_loss, loss_roots
from ...numerics.roots import solve_increasing
from ..law import Law
from ..log_normal.intervals import LEAST_DEVIATION, uses_joint_cutoff
from .averages import averages
from .conditional import conditional_bounds, conditional_miss
from .cutoff_tables import joint_cutoffs
from .loss_tables import shared_lambda
from .pieces import BATCH, Pieces, log_predictor
from .ranges import crps_between
from .unconditional import JOINT_BATCH, JointLoss

_ROOT_BATCH = 16384
# Each row of an unconditional interval takes about this many roots of the loss.
_JOINT_ROOTS = 100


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
