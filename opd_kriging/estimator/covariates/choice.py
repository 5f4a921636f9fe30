"""Choose which covariates to take logarithms of, and which to drop if there are too many.

Both come before the covariance is known. Regressions stand in for kriging, on values from which a
share of their neighbours' mean is taken, so that a regional trend does not count many times over.
"""

import numpy as np
from scipy.spatial import KDTree

from ...kriging import geometry
from ...kriging.estimation.steps.non_detects import filled_in
from ...kriging.survey import Samples, Survey
from .effects import Effect, Effects, skewness, with_effects

_NEIGHBORS, _MOST_ROWS = 4, 5000
# What a unit of skewness adds to the deviance: a few extreme samples are a poor witness of shape.
_SKEWNESS_PENALTY = 4.0
_SAMPLES_PER_COLUMN = 3


def choose_effects(samples: Samples, plain: Effects, reshaped: list[int]) -> Effects:
    """Improve on the `plain` effects. Only the columns in `reshaped` may take a logarithm."""
    logged = {column: plain[column].logarithmic(samples.design[:, column]) for column in reshaped}
    options = {column: (plain[column], other) for column, other in logged.items() if other}
    crowded = _SAMPLES_PER_COLUMN * samples.design.shape[1] > len(samples.values)
    if not (options or crowded):
        return plain
    survey = _thinned(samples)
    leans = {
        column: [abs(skewness(effect.apply(survey.design[:, column]))) for effect in pair]
        for column, pair in options.items()
    }
    effects = plain | {column: pair[np.argmin(leans[column])] for column, pair in options.items()}
    design = with_effects(survey.design, effects)
    regression = _Regression(survey, design[:, :0] if crowded else design)
    columns = regression.filtered(design)
    if crowded:
        for column in _dispensable(regression, columns, list(plain)):
            middle = float(np.median(samples.design[:, column]))
            effects[column], columns[:, column] = Effect(middle, middle), 0
            options.pop(column, None)
    for column, pair in 2 * list(options.items()):
        trials = np.column_stack([effect.apply(survey.design[:, column]) for effect in pair])
        trials = regression.filtered(trials)
        deviances = regression.with_each(np.delete(columns, column, axis=1), trials)
        best = int(np.argmin(deviances + _SKEWNESS_PENALTY * np.array(leans[column])))
        effects[column], columns[:, column] = pair[best], trials[:, best]
    return effects


def likelier(samples: Samples, effects: list[Effect], leans: list[float]) -> Effect:
    """Return the effect that suits the design's one column, given how skewed each leaves it."""
    survey = _thinned(samples)
    trials = np.column_stack([effect.apply(survey.design[:, 0]) for effect in effects])
    regression = _Regression(survey, trials)
    deviances = regression.with_each(trials[:, :0], regression.filtered(trials))
    return effects[int(np.argmin(deviances + _SKEWNESS_PENALTY * np.array(leans)))]


def _thinned(samples: Samples) -> Survey:
    survey = Survey.of(samples)  # Sorted by place, so the order of the rows does not matter.
    return survey.subset(np.arange(0, len(survey), len(survey) // _MOST_ROWS + 1))


class _Regression:
    """Least squares after the filter that suits the residuals of log y on `design`."""

    def __init__(self, survey: Survey, design: np.ndarray) -> None:
        sites, logs = survey.sites, filled_in(survey.values, survey.censoring)
        if survey.has_third:  # Its units may be any, so it counts as much as the others.
            across = geometry.diagonal(sites[:, :-1]) or 1.0
            sites = np.column_stack(
                [sites[:, :-1] / across, sites[:, -1] / (np.ptp(sites[:, -1]) or 1.0)]
            )
        ranks = range(2, min(_NEIGHBORS + 1, len(sites)) + 1)
        self._nearby = KDTree(sites).query(sites, list(ranks))[1]
        residuals = _left_by(_standardised(design), logs - logs.mean())
        around = residuals[self._nearby].mean(axis=1)
        self._share = np.clip(residuals @ around / (around @ around + 1e-300), 0, 0.9)
        self._response = self.filtered(logs[:, None])[:, 0]

    def filtered(self, columns: np.ndarray) -> np.ndarray:
        """Return the columns less their share of the neighbours' mean, standardised."""
        return _standardised(columns - self._share * columns[self._nearby].mean(axis=1))

    def with_each(self, columns: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Return the change in deviance when each of the `trials` joins the filtered `columns`."""
        left = _left_by(columns, np.column_stack([self._response, trials]))
        squares = np.einsum("ij,ij->j", left, left) + 1e-9
        explained = (left[:, 0] @ left[:, 1:]) ** 2 / (squares[0] * squares[1:])
        freedom = max(len(left) - np.count_nonzero(columns.any(axis=0)) - 2, 0)
        return freedom * np.log1p(-explained)


def _dispensable(regression: _Regression, columns: np.ndarray, numeric: list[int]) -> list[int]:
    """Return the numeric columns that a forward selection passes over."""
    kept = [column for column in range(columns.shape[1]) if column not in numeric]
    others = list(numeric)
    # The best of so many idle covariates seldom gains more than this.
    needed = 2 + 2 * np.log(len(numeric) or 1)
    while others and _SAMPLES_PER_COLUMN * (len(kept) + 1) <= len(columns):
        changes = regression.with_each(columns[:, kept], columns[:, others])
        if changes.min() > -needed:
            break
        kept.append(others.pop(int(changes.argmin())))
    return others


def _standardised(columns: np.ndarray) -> np.ndarray:
    gaps = columns - columns.mean(axis=0)
    scales = gaps.std(axis=0)
    return gaps / np.where(scales > 1e-12 * np.abs(columns).max(axis=0), scales, np.inf)


def _left_by(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    gram = columns.T @ columns + 1e-9 * len(columns) * np.eye(columns.shape[1])
    return values - columns @ np.linalg.solve(gram, columns.T @ values)
