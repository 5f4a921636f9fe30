"""Compare the mean of leave-one-out predictions with that of the data."""

from typing import NamedTuple

import numpy as np

from ..decision.predictive.classes import value_at_score
from ..decision.predictive.shared_methods import Predictive

_LEAST_RATIO = 1.25
_REPLICATES, _BATCH = 500, 50


class MeanCheck(NamedTuple):
    """The two means, and whether they differ both by much and by more than chance allows."""

    predicted: float
    observed: float
    clearly_apart: bool


def imputed(left_out: Predictive, values: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Return the values, with each limit replaced by the expected value beyond it."""
    result, rows = values.copy(), np.flatnonzero(censoring)
    if rows.size:
        limits, below = values[rows], censoring[rows] < 0
        bounds = np.where(below, 0, limits), np.where(below, limits, np.inf)
        result[rows] = left_out[rows].mean_between(*bounds)
    return result


def check_mean(
    left_out: Predictive,
    values: np.ndarray,
    censoring: np.ndarray,
    least_ratio: float = _LEAST_RATIO,
) -> MeanCheck:
    """Compare the means of measurements and of their leave-one-out predictions."""
    with np.errstate(over="ignore"):
        predicted = float(left_out.opd(0).mean())
        observed = float(imputed(left_out, values, censoring).mean())
        if 1 / least_ratio <= predicted / observed <= least_ratio:
            return MeanCheck(predicted, observed, False)
        # The mean of skewed values is too skewed itself for a standard error to judge it.
        rng = np.random.default_rng(0)
        scores = (rng.standard_normal((_BATCH, len(values))) for _ in range(_REPLICATES // _BATCH))
        means = np.concatenate([value_at_score(left_out, batch).mean(axis=1) for batch in scores])
    return MeanCheck(predicted, observed, not means.min() <= observed <= means.max())
