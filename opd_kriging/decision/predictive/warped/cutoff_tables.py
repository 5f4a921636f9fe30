"""Unconditional cut-offs for the rows of a map, which share most of the work.

Given log δ, the chance of a loss above a cut-off depends on a row only through its deviation, and
smoothly. So for a box of similar rows it is tabulated once, with every kink, and each row only
weighs that table by its own density of log δ. Cut-offs are logarithms, in the units of y.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import ndtr

from ....threads import map_chunks
from ....warp import Warp
from ...numerics.batches import in_batches
from ...numerics.divergence import log_unit_loss
from ...numerics.interpolation import to_coefficients
from ...numerics.quadrature import panel_rule
from ...numerics.roots import solve_increasing
from ..law import Law
from .intervals import GRADES, JOINT_BATCH, JointLoss, conditional_bounds, follow, kinks, reach_for
from .loss_tables import roots_and_slopes
from .pieces import Pieces, log_predictor

_TOLERANCE = _LEAST_DEVIATION = 1e-6
# Up to the first number, all rows are solved. A table costs about as much as solving the second.
_FEW, _FEWEST_ROWS = 600, 40
# The nodes of a table. Fewer last terms than these can all be small by chance, beside a kink.
_DEVIATIONS, _CUTOFFS, _LAST = 11, 48, 10
# The widest box: in the prior mean over the spread, the logs of the spread and of the deviation,
# and the cut-off over their ratio.
_WIDTHS = np.array([45.0, 1.2, 0.9, 16.0])
# A panel of log δ spans this many of the least spread, at most. Its polynomial has these nodes.
_PANEL, _WIDEST_PANEL, _MOST_PANELS = 2.5, 0.7, 100
_NODES, _WEIGHTS = legendre.leggauss(8)
_TO_TERMS = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_DERIVATIVE = legendre.legvander(_NODES, len(_NODES) - 2) @ legendre.legder(_TO_TERMS)
_ORDER = 5


class _Rows(NamedTuple):
    """The mean and deviation of m, the deviation of W, and the likely range of the cut-off."""

    prior: np.ndarray
    spread: np.ndarray
    deviation: np.ndarray
    low: np.ndarray
    high: np.ndarray


def joint_cutoffs(law: Law, lam: np.ndarray, miss: np.ndarray, shared: float | None) -> np.ndarray:
    """Return each row's cut-off. On a map most come from tables, to about 1e-6."""
    cutoffs = np.full(len(law), np.nan)
    if len(law) > _FEW and shared is not None and miss.min() == miss.max():
        cutoffs = _tabulated(law, shared, float(miss[0]))
    rest = np.flatnonzero(np.isnan(cutoffs))

    def solve(some: slice) -> None:
        rows = rest[some]
        cutoffs[rows] = JointLoss(law[rows], lam[rows], miss[rows], shared).cutoff(miss[rows])

    map_chunks(solve, len(rest), JOINT_BATCH)
    return cutoffs


def _tabulated(law: Law, lam: float, miss: float) -> np.ndarray:
    """Return the cut-offs, or NaN where a table would not pay or not meet the tolerance."""

    def conditional_cutoff(law: Law) -> np.ndarray:
        lams, centre = law.each(lam), log_predictor(law.warp, law.mean, law.deviation, lam)
        upper = conditional_bounds(law, centre, lams, law.each(miss), lam)[:, 1]
        return centre + log_unit_loss(upper - centre, lams)

    guess = in_batches(conditional_cutoff, 16384, replace(law, mean=law.prior_mean))
    spread = np.sqrt(law.explained_variance)
    doubt = spread / law.warp.slopes.min()
    columns = np.array([law.prior_mean, spread, law.deviation, guess - 0.3 * doubt, guess + doubt])
    found = np.full(len(law), np.nan)

    def fill(box: np.ndarray, again: bool) -> None:
        table = _Table(law.warp, _Rows(*columns[:, box]), lam, miss)
        if table.panels > _MOST_PANELS:
            return
        table.tabulate()
        cutoffs, errors = in_batches(table.solve, 4096, *columns[:3, box]).T
        failed, narrower = ~(errors <= _TOLERANCE), np.ptp(table.cutoffs) / 3
        found[box] = np.where(failed, np.nan, cutoffs)
        if again:  # The rows that fail get one more try, around what this table gave.
            columns[3:, box] = cutoffs + np.outer([-3, 3], np.fmin(errors, narrower))
            for smaller in _boxes(columns, box[failed], narrower):
                fill(smaller, False)

    usable = np.flatnonzero(law.deviation > _LEAST_DEVIATION)
    boxes = sorted(_boxes(columns, usable, np.inf), key=len, reverse=True)
    map_chunks(lambda one: fill(boxes[one.start], True), len(boxes), 1)
    return found


def _boxes(columns: np.ndarray, box: np.ndarray, widest: float) -> list[np.ndarray]:
    """Halve a box until one table can serve it, and its cut-offs span no more than `widest`."""
    if len(box) < _FEWEST_ROWS:
        return []
    rows = _Rows(*columns[:, box])
    finest = np.minimum(rows.spread, rows.deviation)
    units = _WIDTHS * [finest.min(), 1, 1, (finest / rows.deviation).min()]
    units[3] = min(units[3], widest)
    axes = np.array([rows.prior, np.log(rows.spread), np.log(rows.deviation), rows.low])
    sizes = np.ptp(axes, axis=1) / units
    if not sizes.max() > 1:
        return [box]
    # The spread comes first, as the other axes are measured by its least value.
    axis = axes[1 if sizes[1] > 1 else sizes.argmax()]
    left = axis <= (axis.min() + axis.max()) / 2
    return _boxes(columns, box[left], widest) + _boxes(columns, box[~left], widest)


class _Table:
    """The chance of a larger loss, as polynomials in log δ, the log deviation and the cut-off."""

    def __init__(self, warp: Warp, rows: _Rows, lam: float, miss: float) -> None:
        self.warp, self.lam, self.miss = warp, lam, miss
        logs = np.log(rows.deviation)
        self.logs = _between(logs.min() - 1e-9, logs.max(), _DEVIATIONS)
        self.deviations = np.exp(self.logs)
        self.cutoffs = _between(rows.low.min() - 1e-4, rows.high.max() + 1e-4, _CUTOFFS)
        reach = reach_for(miss) * rows.spread
        self.coarse = np.linspace((rows.prior - reach).min(), (rows.prior + reach).max(), 40)
        self.centres, slopes = self._centres(self.coarse, self.deviations[:, None])
        finest = min(rows.spread.min(), rows.deviation.min()) * max(slopes.min(), 1e-9)
        self.panels = int(np.ptp(self.centres) / min(_PANEL * finest, _WIDEST_PANEL)) + 1
        self.ends = self.centres.min(), self.centres.max()
        self.radius = np.ptp(self.centres) / self.panels / 2

    def tabulate(self) -> None:
        """Do the work that all rows share."""
        means = self._means()
        terms = to_coefficients(_DEVIATIONS) @ means
        slopes = terms.reshape(-1, len(_NODES)) @ _DERIVATIVE.T / self.radius
        self._mean_terms = np.array([terms, slopes.reshape(terms.shape)])
        self._miss_terms = self._integrals(means)

    def solve(self, *columns: np.ndarray) -> np.ndarray:
        """Return each row's cut-off and an estimate of its error, as two columns."""
        misses, last_terms = in_batches(self._misses, 256, *columns).transpose(1, 2, 0)
        terms = to_coefficients(_CUTOFFS) @ (self.miss - misses)
        slope_terms, slopes = chebyshev.chebder(terms), np.empty(terms.shape[1])

        def excess(places: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            powers = chebyshev.chebvander(places, _CUTOFFS - 1).T
            slopes[rows] = np.einsum("kr,kr->r", powers[:-1], slope_terms[:, rows])
            return np.einsum("kr,kr->r", powers, terms[:, rows]), slopes[rows]

        passed, nodes = (misses > self.miss).sum(axis=0), chebyshev.chebpts2(_CUTOFFS)
        cell = np.clip(passed, 1, _CUTOFFS - 1)
        left, right = nodes[cell - 1], nodes[cell]
        places = solve_increasing(excess, (left + right) / 2, left, right, np.full(len(cell), 10.0))
        errors = np.abs(terms[-_LAST:]).sum(axis=0) / 2 + last_terms[cell, np.arange(len(cell))] / 8
        radius = np.ptp(self.cutoffs) / 2
        errors = np.where(cell == passed, errors * radius / np.maximum(slopes, 1e-300), np.inf)
        return np.column_stack([self.cutoffs[0] + radius * (1 + places), errors])

    def _misses(self, prior: np.ndarray, spread: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Return each row's miss at every cut-off, and the last terms of that in the deviation."""
        places = 2 * (np.log(deviation) - self.logs[0]) / np.ptp(self.logs) - 1
        powers = chebyshev.chebvander(places, _DEVIATIONS - 1)
        means, slopes = powers @ self._mean_terms
        scores = (means - prior[:, None]) / spread[:, None]
        densities = slopes * np.exp(np.maximum(-scores * scores / 2, -100))
        densities /= (densities @ np.tile(_WEIGHTS * self.radius, self.panels))[:, None]
        terms = (densities @ self._miss_terms).reshape(len(prior), _DEVIATIONS, -1)
        return np.stack(
            [(powers[:, None] @ terms)[:, 0], np.abs(terms[:, -2:]).sum(axis=1)], axis=1
        )

    def _means(self) -> np.ndarray:
        """Return, for each deviation, the m whose log δ is each node of the panels."""
        nodes = self.ends[0] + self.radius * np.add.outer(2 * np.arange(self.panels) + 1, _NODES)
        starts = np.ravel([np.interp(nodes, known, self.coarse) for known in self.centres])
        targets, deviations = (
            np.tile(nodes.ravel(), _DEVIATIONS),
            self.deviations.repeat(nodes.size),
        )

        def gap(means: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            centres, slopes = self._centres(means, deviations[rows])
            return centres - targets[rows], slopes

        far = 2 * np.ptp(self.ends) * self.warp.slopes.max()
        found = solve_increasing(gap, starts, starts - far, starts + far, 300 * deviations)
        return found.reshape(_DEVIATIONS, -1)

    def _integrals(self, at_nodes: np.ndarray) -> np.ndarray:
        """Return the conditional miss integrated against each node's own polynomial."""
        leaving, meetings = kinks(self.warp, self.cutoffs[:, None], np.array(self.lam))
        even = np.tile(np.linspace(*self.ends, self.panels + 1), (_CUTOFFS, 1))
        # Panels shrink towards the point where the lower bound is 0, while Y can still be below.
        least = -1 - 4.5 * self.deviations[-1] / self.warp.slopes.min()
        graded = leaving + np.r_[0, GRADES[np.log(4 * GRADES) > least]]
        edges = np.hstack([even, graded, *meetings])
        # A piece lies between two edges, and so within one panel.
        rule = panel_rule(edges, even[:, 0], even[:, -1], _ORDER)
        row, centres, weights = (column.reshape(-1, _ORDER) for column in rule)
        places = (centres - self.ends[0]) / self.radius
        panel = np.minimum(places[:, _ORDER // 2] // 2, self.panels - 1).astype(int)
        powers = legendre.legvander(places - 2 * panel[:, None] - 1, len(_NODES) - 1)
        shares = np.tensordot(powers, _TO_TERMS, 1)
        means = shares @ at_nodes.T.reshape(self.panels, len(_NODES), -1)[panel]
        misses = self._given(self.cutoffs[row], centres, means)
        parts = (shares * weights[..., None]).transpose(0, 2, 1) @ misses
        starts = np.searchsorted(row[:, 0] * self.panels + panel, np.arange(_CUTOFFS * self.panels))
        sums = np.add.reduceat(parts, starts).reshape(-1, _DEVIATIONS)
        terms = sums @ to_coefficients(_DEVIATIONS).T
        return terms.reshape(_CUTOFFS, -1).T.reshape(self.panels * len(_NODES), -1)

    def _given(self, cutoffs: np.ndarray, centres: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Return the conditional miss, with the deviations along a last axis, as in `means`."""
        roots = roots_and_slopes((cutoffs - centres).ravel(), np.array(self.lam), self.lam)[0]
        bounds = centres + roots.reshape(2, *centres.shape)
        lower, upper = follow(bounds, self.warp.logs, self.warp.warped)[0][..., None]
        return ndtr((lower - means) / self.deviations) + ndtr((means - upper) / self.deviations)

    def _centres(self, means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Return log δ and its slope in m."""
        means, deviations = np.broadcast_arrays(means, deviations)
        pieces = Pieces(self.warp, means.ravel(), deviations.ravel())
        return np.reshape(pieces.log_power_mean_and_slope(self.lam + 1), (2, *means.shape))


def _between(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (1 + chebyshev.chebpts2(count)) / 2
