"""The conditional interval under a warp. `centre` is log δ, and bounds are on log Y."""

import numpy as np
from scipy.special import ndtr, ndtri

from ....warp import Warp
from ...numerics.divergence import SIDES, log_unit_loss, loss_root, with_other_root
from ...numerics.roots import solve_increasing
from ..law import Law
from ..log_normal.conditional import REACH, normal_density
from .loss_tables import upper_partner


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
