"""The mean and the CRPS over a range of Y, which is all that is known of a non-detect."""

import numpy as np
from scipy.special import ndtr

from ...numerics.batches import in_batches
from ...numerics.quadrature import panel_rule
from ..law import Law
from ..log_normal.conditional import REACH
from ..log_normal.intervals import LEAST_DEVIATION
from .pieces import BATCH, Pieces, bends

_PANEL_EDGES = np.linspace(0, 1, 14)[1:-1]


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
