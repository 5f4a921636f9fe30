"""One value for many points, such that the largest of their expected losses is least."""

import numpy as np

from ..numerics.divergence import log_unit_loss

_HALVINGS = 56


def minimax(
    predictors: np.ndarray, losses: np.ndarray, lams: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Return the value of each group, given its points' OPD predictors and their expected losses.

    At any other value δ, a point's expected loss is its least one plus the loss of δ against its
    predictor. That is convex in δ, so the answer lies towards the predictor of the worst point.
    """
    order = np.argsort(groups, kind="stable")
    logs, lams, groups = np.log(predictors[order]), lams[order], groups[order]
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    with np.errstate(divide="ignore"):
        least = np.log(np.maximum(losses[order], 0))
    lower, upper = np.minimum.reduceat(logs, starts), np.maximum.reduceat(logs, starts)
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        gaps = logs - middle[groups]
        expected = np.logaddexp(least, middle[groups] + log_unit_loss(gaps, lams))
        above, below = (
            np.maximum.reduceat(np.where(side, expected, -np.inf), starts)
            for side in (gaps > 0, gaps <= 0)
        )
        lower, upper = np.where(above > below, [middle, upper], [lower, middle])
    return np.exp((lower + upper) / 2)
