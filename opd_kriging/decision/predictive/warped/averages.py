"""Averages over data sets under a warp: closed forms given m, integrated over m's normal score."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...numerics.batches import in_batches
from ...numerics.divergence import log_unit_loss
from ...numerics.quadrature import Rule, even_rule, panel_rule
from ..law import Law
from ..log_normal.conditional import normal_density
from .pieces import BATCH, Pieces, bends

_REACH = 6.5
_MOST_EVEN_NODES = 2000
# Where δ turns within this share of m's deviation, panels at the bends take fewer nodes.
_SHARP = 0.04
_EVEN_EDGES = np.linspace(0, 1, 17)[1:-1]
_AROUND_A_BEND = np.array([-6, -2.5, 0, 2.5, 6])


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
