"""The tests behind `diagnose`. Each gives a sentence with a remedy, or None.

A fault is reported only if it is both too large for chance and large enough to matter. Without
the second rule, a large survey would fail every test.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import binom, skew

from ...decision.predictive.classes import law_of, value_at_score
from ...estimator.checks import check_mean
from ...estimator.display import rounded
from ...inputs.messages import rows_and_values
from ...warp import Warp
from ..folds import east_of_widest_gap
from .left_out import FALSE_ALARM, LeftOut, two_sided

_COMPASS = (("west", "middle_west_east", "east"), ("south", "middle_south_north", "north"))
FEWEST_TESTED = 20
_LEAST_MEAN_RATIO, _LEAST_SPREAD_RATIO, _LEAST_REGIONAL_RATIO = 1.15, 1.2, 1.25
_LEAST_SKEW, _LEAST_TAIL_RATIO, _TAIL_SHARES = 0.4, 2.0, np.array([0.025, 0.01, 0.002])
_LEAST_SILL_RATIO, _LEAST_FAR_RATIO = 2.0, 1.5
# Squared scores are capped, so that an outlier does not pass for a rough region. For normal
# scores the capped square has this mean and deviation.
_CAP, _CAPPED_MEAN, _CAPPED_DEVIATION = 9.0, 0.995, 1.376
# Neighbours' errors are correlated, which makes a mean of their squares this much more variable.
_DEPENDENCE = 1.15
_SPOILED_NEIGHBORS = 12


class Region(NamedTuple):
    """A name, the limits of the coordinates in words, and a mask of the rows."""

    name: str
    where: str
    rows: np.ndarray


def thirds(left_out: LeftOut) -> list[list[Region]]:
    """Return, for each coordinate, up to three bands that hold a third of the samples each."""
    regressor, bands = left_out.regressor, []
    geographic, count = regressor.metric_ == "geographic", len(regressor.coords_)
    for axis, (key, column) in enumerate(zip(regressor.coords_, regressor.sites_.T, strict=True)):
        label = key if isinstance(key, str) else f"column {key}"
        names = tuple(f"{part}_{label}".replace(" ", "_") for part in ("low", "middle", "high"))
        if count > 1 and axis < 2:
            names = _COMPASS[axis]
        turned = east_of_widest_gap(column) if geographic and axis == 0 else column
        # A cut is a sample's own coordinate, so that it can be quoted as the user wrote it.
        at = np.argsort(turned)[[len(column) // 3, 2 * len(column) // 3]]
        is_date = left_out.dated and axis == 2
        first, second = (_written(cut, np.ptp(turned), is_date) for cut in column[at])
        under, over = ("before", "later") if is_date else ("below", "more")
        low, high = turned < turned[at[0]], turned >= turned[at[1]]
        found = [
            Region(names[0], f"{label} is {under} {first}", low),
            Region(names[1], f"{label} is from {first} to {second}", ~low & ~high),
            Region(names[2], f"{label} is {second} or {over}", high),
        ]
        bands.append([band for band in found if band.rows.any() and not band.rows.all()])
    return bands


def crossed(first: list[Region], second: list[Region]) -> list[Region]:
    """Return the cells in which two sets of bands meet."""
    return [
        Region(f"{one.name}_{other.name}", f"{one.where} and {other.where}", one.rows & other.rows)
        for one in first
        for other in second
    ]


def _written(value: float, extent: float, is_date: bool) -> str:
    if is_date:
        return pd.Timestamp(value, unit="D").strftime("%Y-%m-%d" + " %H:%M" * bool(extent < 30))
    decimals = 2 - int(np.floor(np.log10(extent or 1)))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def findings(left_out: LeftOut, outliers: np.ndarray) -> list[str]:
    """Return what is wrong with a model, the likeliest cause of the rest first.

    What the fit warned of comes last.
    """
    found = [name_outliers(left_out, outliers), _large_sill(left_out)]
    if len(left_out.independent) >= FEWEST_TESTED:
        remedy = _shape_remedy(left_out, outliers)
        found += [_biased_mean(left_out, remedy), _wrong_width(left_out)]
        found += [_wrong_tail(left_out, remedy), _uneven(left_out)]
    found += [f"The fit warned: {message}" for message in left_out.regressor.fit_warnings_]
    return [sentence for sentence in found if sentence]


def _large_sill(left_out: LeftOut) -> str | None:
    regressor, truth = left_out.regressor, left_out.truth
    values = value_at_score(left_out.predictive, left_out.completed)
    values = np.where(truth.censoring == 0, truth.values, values)
    logs = np.log(values)
    if regressor.warping_ is not None:
        logs = Warp.from_table(regressor.warping_).forward(logs)
    variance = logs.var(ddof=1)
    sill = regressor.covariance_.partial_sill + regressor.covariance_.nugget
    if sill <= _LEAST_SILL_RATIO * variance:
        return None
    # A long range puts a true sill above the variance too. The harm is in the mean far away.
    with np.errstate(over="ignore"):
        far = law_of(left_out.predictive).mean_before_data().mean()
    if far < _LEAST_FAR_RATIO * values.mean():
        return None
    remedy = "use covariance='adaptive'"
    if isinstance(regressor.covariance, str) and regressor.covariance == "adaptive":
        remedy = "fit a family with a shorter range held, as in Exponential(range=...)"
    return (
        f"The sill, {rounded(sill)}, is far above the variance of the data's logarithms, "
        f"{rounded(variance)}, so far from the samples the model predicts a mean of "
        f"{rounded(far)} where the data's is {rounded(values.mean())}. "
        f"Add covariates for the trend, or {remedy}."
    )


def _biased_mean(left_out: LeftOut, remedy: str) -> str | None:
    rows, truth = left_out.independent, left_out.truth
    predicted, observed, clearly_apart = check_mean(
        left_out.predictive[rows], truth.values[rows], truth.censoring[rows], _LEAST_MEAN_RATIO
    )
    if not clearly_apart:
        return None
    return (
        f"The mean is biased: the predictions average {rounded(predicted)} where the data average "
        f"{rounded(observed)}, so maps and totals will be too "
        f"{'high' if predicted > observed else 'low'}. {remedy}"
    )


def _wrong_width(left_out: LeftOut) -> str | None:
    squares = _squares(left_out)
    ratio = squares.mean() / _CAPPED_MEAN
    if not _clearly_differs(ratio, 1 / len(squares), _LEAST_SPREAD_RATIO, 1):
        return None
    level, remedy = left_out.regressor.confidence_level, "Use estimation='reml' with no part held"
    if left_out.regressor.calibration is None:
        remedy += ", or calibration='loo' to correct the intervals alone."
    else:
        remedy = f"Calibration hides this in intervals, but not in probabilities. {remedy}."
    return (
        f"The predictive distributions are too {'narrow' if ratio > 1 else 'wide'}: their "
        f"{100 * level:g}% intervals cover {left_out.coverage(level).mean():.1%} of the samples. "
        f"{remedy}"
    )


def _wrong_tail(left_out: LeftOut, remedy: str) -> str | None:
    scores = left_out.completed[left_out.independent]
    count, chance = len(scores), FALSE_ALARM / (4 * len(_TAIL_SHARES))
    # The width has a test of its own, so only the shape is judged here.
    shapes = scores / np.sqrt(_squares(left_out).mean() / _CAPPED_MEAN + 1e-300)
    faults = []
    for side in (1, -1):
        seen = (side * shapes[:, None] > -ndtri(_TAIL_SHARES)).sum(axis=0)
        ratios = (seen + 0.5) / (count * _TAIL_SHARES + 0.5)
        chances = np.minimum(
            binom.sf(seen - 1, count, _TAIL_SHARES), binom.cdf(seen, count, _TAIL_SHARES)
        )
        clear = (chances < chance) & (np.abs(np.log(ratios)) > np.log(_LEAST_TAIL_RATIO))
        if clear.any():
            worst = np.where(clear, chances, 1).argmin()
            faults.append((side, ratios[worst] > 1, _TAIL_SHARES[worst]))
    if not faults and np.ptp(shapes) > 1e-6:
        lean = skew(shapes.clip(-3, 3))
        if abs(lean) > max(_LEAST_SKEW, two_sided(FALSE_ALARM) * np.sqrt(6 / count)):
            faults.append((1 if lean > 0 else -1, True, _TAIL_SHARES[0]))
    if not faults:
        return None
    clauses = [
        f"{'upper' if side > 0 else 'lower'} tail is too {'short' if short else 'long'}: "
        f"{np.mean(ndtr(-side * scores) < share):.1%} of the samples are "
        f"{'above' if side > 0 else 'below'} a quantile that {share:.1%} should pass"
        for side, short, share in faults
    ]
    effect = "at a high λ" if faults[0][0] > 0 else "at a low λ"
    return (
        f"The model's {'. Its '.join(clauses)}. This affects chances of extreme values, and "
        f"predictions {effect}. {remedy}"
    )


def _uneven(left_out: LeftOut) -> str | None:
    regressor, squares, bands = left_out.regressor, _squares(left_out), thirds(left_out)
    regions = [region for axis in bands for region in axis]
    regions += crossed(*bands[:2]) if len(bands) > 1 else []
    faults = []
    for region in regions:
        inside = region.rows[left_out.independent]
        if min(inside.sum(), (~inside).sum()) >= FEWEST_TESTED:
            ratio = (squares[inside].mean() + 1e-12) / (squares[~inside].mean() + 1e-12)
            share = 1 / inside.sum() + 1 / (~inside).sum()
            if _clearly_differs(ratio, share, _LEAST_REGIONAL_RATIO, len(regions)):
                # Intervals that are too narrow are the graver fault.
                faults.append(((ratio > 1, abs(np.log(ratio)) / np.sqrt(share)), ratio, region))
    if not faults:
        return None
    _, ratio, region = max(faults, key=lambda fault: fault[0])
    covered = left_out.coverage(regressor.confidence_level)
    remedy = "Add covariates that explain the difference, or fit the regions separately"
    if not regressor.local_variance:
        remedy = "Use local_variance=True, or fit the regions separately"
    return (
        f"Coverage is uneven: the {100 * regressor.confidence_level:g}% intervals cover "
        f"{covered[region.rows].mean():.1%} of the samples where {region.where}, and "
        f"{covered[~region.rows].mean():.1%} elsewhere. For their intervals, the errors there are "
        f"{np.sqrt(ratio):.2g} times as large. {remedy}"
        f"{'; calibration corrects only the average' * (regressor.calibration is not None)}."
    )


def _squares(left_out: LeftOut) -> np.ndarray:
    return np.minimum(left_out.completed[left_out.independent] ** 2, _CAP)


def _clearly_differs(ratio: float, share: float, least: float, tests: int) -> bool:
    """Judge a ratio of mean squares. `share` is the sum of 1/n over the means that it compares."""
    error = _DEPENDENCE * _CAPPED_DEVIATION * np.sqrt(share)
    needed = max(2 * np.log(least), two_sided(FALSE_ALARM / tests) * error)
    return not np.exp(-needed) <= ratio <= np.exp(needed)


def _shape_remedy(left_out: LeftOut, outliers: np.ndarray) -> str:
    remedy = "Use warping='auto', as LogGaussianOPDRegressor.recommended() does."
    if left_out.regressor.warping is not None:
        remedy = "Look for a covariate that separates high and low values."
    if outliers.size:
        remedy = f"If the outliers are real, {remedy[0].lower()}{remedy[1:]}"
    values = left_out.truth.values
    if not left_out.truth.censoring.any() and (values == values.min()).sum() > 4 + len(values) / 30:
        remedy += " If the smallest values stand in for non-detects, give their limits, as '<0.5'."
    return remedy


def find_outliers(left_out: LeftOut) -> np.ndarray:
    """Return the rows that are too far from their predictions for chance, the worst first."""
    scores, sides = left_out.scores, left_out.truth.censoring
    # A limit is an outlier only if every value beyond it would be one.
    scores = np.where(sides * scores < 0, 0, scores)
    spread = max(1, np.median(np.abs(left_out.completed)) / ndtri(0.75))
    rows = np.flatnonzero(np.abs(scores) > spread * two_sided(FALSE_ALARM / len(scores)))
    rows = rows[np.argsort(-np.abs(scores[rows]))]
    if len(rows) < 2:
        return rows
    # A wild value drags its neighbours' predictions with it, and they are not to blame.
    numbers, places = left_out.site_numbers, _places(left_out)
    tree = KDTree(places[np.unique(numbers, return_index=True)[1]])
    nearby = tree.query(places[rows], min(_SPOILED_NEIGHBORS + 1, tree.n))[1]
    worst, kept = np.zeros(tree.n), []
    for row, around in zip(rows, nearby, strict=True):
        ratios = worst[around[around != numbers[row]]] / scores[row]
        if ratios.min() >= 0 and ratios.max() < 2:
            kept.append(row)
            worst[numbers[row]] = worst[numbers[row]] or scores[row]
    return np.array(kept)


def _places(left_out: LeftOut) -> np.ndarray:
    """Return the sites on axes along which the model finds a step equally far."""
    regressor = left_out.regressor
    places, covariance = regressor.sites_, regressor.covariance_
    if regressor.metric_ == "geographic":
        places[:, 0] = east_of_widest_gap(places[:, 0]) * np.cos(np.radians(places[:, 1].mean()))
        places[:, :2] *= 111.2  # Kilometres to a degree.
    places[:, 2:] /= getattr(covariance, "parts", [covariance])[0].vertical_ratio
    return places


def name_outliers(left_out: LeftOut, rows: np.ndarray) -> str | None:
    """Return the finding on these outliers, if there are any."""
    if not rows.size:
        return None
    truth, one = left_out.truth, len(rows) == 1
    cells = truth.values.astype(object)
    for row in rows[truth.censoring[rows] != 0]:
        cells[row] = f"{'<' if truth.censoring[row] < 0 else '>'}{cells[row]:g}"
    where = rows_and_values(pd.Series(cells, left_out.regressor.train_index_), rows)
    median = left_out.predictive[rows[:1]].quantile(0.5)[0]
    return (
        f"There {'is an outlier' if one else 'are outliers'} in {where}; the other sites suggest "
        f"about {rounded(median)} for {'it' if one else 'the first'}. Check the units, decimal "
        "point and coordinates, correct or drop any mistake, and fit again, as one wild value can "
        "cause other faults. Keep a value that is real."
    )
