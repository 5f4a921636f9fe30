"""Decide whether a survey is better predicted with a warp than on the plain log scale."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from ....warp import Warp
from ...covariance.process import Process
from . import warping
from .gaussian_scale import Scale, settle

# The gain in deviance that a warp must bring, and the standard errors by which its leave-one-out
# CRPS may then be worse. The CRPS hardly sees the tails, where a warp does most of its good.
_EVIDENCE, _ALLOWED_SHORTFALL = 9.0, 1.5
_MOST_SCORED = 5000
_LEVELS = (np.arange(40) + 0.5) / 40


def with_learnt_warp(
    plain: Scale, template: Process, advance: Callable[[], object], penalised: bool
) -> Scale:
    """Return the survey under the likeliest warp, or `plain` if the data do not favour that."""
    if (knots := warping.knots_of(plain.logs)) is None:
        return plain
    warped = settle(plain, template, advance, knots=knots, penalised=penalised, tolerance=0.03)
    if warped.warp is None or plain.deviance() - warped.deviance() < _EVIDENCE:
        return plain
    warped = warped.changed(warping.with_tame_top(warped.warp, plain.logs), warped.stand_ins)
    rng = np.random.default_rng(plain.problem.options.solver.seed)
    rows = np.sort(rng.permutation(len(plain.logs))[:_MOST_SCORED])
    losses = _left_out_scores(warped, rows) - _left_out_scores(plain, rows)
    return (
        plain if losses.mean() > _ALLOWED_SHORTFALL * losses.std() / np.sqrt(len(rows)) else warped
    )


def _left_out_scores(scale: Scale, rows: np.ndarray) -> np.ndarray:
    """Return each row's leave-one-out CRPS, up to a factor, ignoring what lies beyond its limit."""
    means, variances = scale.left_out(rows)
    quantiles = means[:, None] + np.outer(np.sqrt(variances), ndtri(_LEVELS))
    logs, side = scale.logs.values[rows, None], scale.logs.censoring[rows, None]
    predicted = (scale.warp or Warp.identity()).inverse(quantiles)
    top = logs.max()
    errors = np.exp(logs - top) - np.exp(np.minimum(predicted - top, 100))
    errors[errors * side < 0] = 0
    return np.maximum(_LEVELS * errors, (_LEVELS - 1) * errors).sum(axis=1)
