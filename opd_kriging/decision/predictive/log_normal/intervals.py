"""The two kinds of loss-based interval for log-Gaussian values, and their inverses."""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.divergence import log_unit_loss
from .conditional import conditional_bounds, conditional_miss
from .unconditional import unconditional_bounds, unconditional_miss

# A predictor that varies less than this is a constant, so both kinds of cut-off coincide.
_LEAST_EXPLAINED_VARIANCE = 1e-14
# Below this, the bounds round to the prediction and the loss underflows.
LEAST_DEVIATION = 1e-30


class LogMoments(NamedTuple):
    """The log-scale mean m and variance v, and the mean and variance of m before the data."""

    mean: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray
    explained_variance: np.ndarray


def interval_bounds(
    moments: LogMoments, lam: np.ndarray, kind: str, miss: np.ndarray
) -> np.ndarray:
    """Return the bounds, of shape (rows, 2), that Y falls outside with probability `miss`."""
    deviation = np.sqrt(moments.variance)
    log_ratios = np.zeros((len(deviation), 2))
    joint = uses_joint_cutoff(moments.explained_variance, kind)
    if (rows := ~joint & (deviation > LEAST_DEVIATION)).any():
        log_ratios[rows] = conditional_bounds(deviation[rows], lam[rows], miss[rows])
    if (rows := joint & (deviation > LEAST_DEVIATION)).any():
        log_ratios[rows] = unconditional_bounds(
            (moments.mean - moments.prior_mean)[rows],
            deviation[rows],
            np.sqrt(moments.explained_variance[rows]),
            lam[rows],
            miss[rows],
        )
    log_ratios += (moments.mean + (lam + 1) * moments.variance / 2)[:, None]
    return np.exp(log_ratios, out=log_ratios)


def miss_at_bound(moments: LogMoments, log_values: np.ndarray, lam: Any, kind: str) -> np.ndarray:
    """Return, for each row, the `miss` at which its value lies on a bound. Needs v > 0."""
    deviation = np.sqrt(moments.variance)
    lams = np.full(len(deviation), lam)
    log_ratio = log_values - moments.mean - (lam + 1) * moments.variance / 2
    rows = uses_joint_cutoff(moments.explained_variance, kind) & (log_ratio != 0)
    miss = np.empty(len(rows)) if rows.all() else conditional_miss(log_ratio, deviation, lams)
    if not rows.any():
        return miss
    cutoff = log_unit_loss(log_ratio[rows], lams[rows]) + (moments.mean - moments.prior_mean)[rows]
    spread = np.sqrt(moments.explained_variance[rows])
    miss[rows] = unconditional_miss(cutoff, deviation[rows], spread, lams[rows])
    return miss


def uses_joint_cutoff(explained_variance: np.ndarray, kind: str) -> np.ndarray:
    """Return a mask of the rows whose cut-off is set over all data sets."""
    return (explained_variance > _LEAST_EXPLAINED_VARIANCE) & (kind == "unconditional")
