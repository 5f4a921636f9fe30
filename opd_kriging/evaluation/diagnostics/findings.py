"""The tests behind `diagnose`. Each gives a sentence with a remedy, or None.

A fault is reported only if it is both too large for chance and large enough to matter. Without
the second rule, a large survey would fail every test.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import binom, skew

from ...decision.predictive.classes import law_of, value_at_score
from ...estimator.checks import check_mean
from ...estimator.display import rounded
from ...warp import Warp
from .left_out import FALSE_ALARM, LeftOut, two_sided
from .outliers import name_outliers
from .regions import crossed, thirds

FEWEST_TESTED = 20
_LEAST_MEAN_RATIO, _LEAST_SPREAD_RATIO, _LEAST_REGIONAL_RATIO = 1.15, 1.2, 1.25
_LEAST_SKEW, _LEAST_TAIL_RATIO, _TAIL_SHARES = 0.4, 2.0, np.array([0.025, 0.01, 0.002])
_LEAST_SILL_RATIO, _LEAST_FAR_RATIO = 2.0, 1.5
# Squared scores are capped, so that an outlier does not pass for a rough region. For normal
# scores the capped square has this mean and deviation.
_CAP, _CAPPED_MEAN, _CAPPED_DEVIATION = 9.0, 0.995, 1.376
# Neighbours' errors are correlated, which makes a mean of their squares this much more variable.
_DEPENDENCE = 1.15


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
