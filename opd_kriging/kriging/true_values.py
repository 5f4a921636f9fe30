"""The true value behind measurements whose error is Gaussian on the warped scale.

An error must not change the mean, so the true value at W is the mean of the measurements there.
That is a smoother function of W than the inverse warp, and a finer broken line follows it.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..warp import Warp

_TOLERANCE, _MOST_POINTS, _TRIED = 0.003, 32, 2001


def warp_of_true_values(warp: Warp, error_variance: float) -> Warp:
    """Return the warp that takes the log of the true value to W."""
    deviation, rises = np.sqrt(error_variance), 1 / warp.slopes
    # Beyond this, the errors that matter meet only an outer piece.
    reach = 5 * deviation + error_variance * (1 + rises[[0, -1]].max())
    warped = np.union1d(
        np.linspace(warp.warped[0] - reach, warp.warped[-1] + reach, _TRIED),
        warp.warped + error_variance / 2,
    )
    warped = warped[np.diff(warped, prepend=-np.inf) > 1e-9]
    centres = warped[:, None] - error_variance / 2
    edges = np.r_[-np.inf, warp.warped[1:-1], np.inf]
    low, high = (
        (side - centres) / deviation - rises * deviation for side in (edges[:-1], edges[1:])
    )
    low, high = np.where(low > 0, (-high, -low), (low, high))  # Small tails keep their digits.
    masses = log_ndtr(high) + np.log(-np.expm1(np.minimum(log_ndtr(low) - log_ndtr(high), -1e-300)))
    lines = warp.logs[:-1] + rises * (centres - warp.warped[:-1]) + rises**2 * error_variance / 2
    logs = logsumexp(lines + masses, axis=1)

    kept = np.array([0, len(logs) - 1])
    while len(kept) < _MOST_POINTS:
        gaps = np.abs(np.interp(warped, warped[kept], logs[kept]) - logs)
        if gaps.max() < _TOLERANCE:
            break
        kept = np.union1d(kept, [gaps.argmax()])
    ends = warped[[0, -1]] + [-1, 1], logs[[0, -1]] + rises[[0, -1]] * [-1, 1]
    return Warp(
        np.r_[ends[1][0], logs[kept], ends[1][1]], np.r_[ends[0][0], warped[kept], ends[0][1]]
    )
