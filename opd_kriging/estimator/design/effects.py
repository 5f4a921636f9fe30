"""The shape of each numeric covariate's effect: linear in it or its logarithm, and then level.

The choice of a logarithm, and of the covariates to drop if there are too many, is our own. Both
come before the covariance is known. Regressions take the place of kriging, on values from which a
share of their neighbours' mean is taken, so that a regional trend does not count many times over.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from ...inputs.messages import listing
from ...kriging import geometry
from ...kriging.censoring import filled_in
from ...kriging.survey import Samples, Survey

# A value that is so many times the sampled span beyond it is likelier a mistake than a reading.
FAR_SPANS = 2
# Below this skewness a logarithm changes too little to be worth choosing.
_LEAST_SKEWNESS = 0.5
_NEIGHBORS, _MOST_ROWS = 4, 5000
_SAMPLES_PER_COLUMN = 3


class Effect(NamedTuple):
    """A covariate counts as no less than `lowest` and no more than `highest`.

    If there is a `log_offset`, its column of the design is the logarithm of that plus its value.
    """

    lowest: float
    highest: float
    log_offset: float | None = None

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Return the plain effect that is level beyond these values."""
        return cls(float(values.min()), float(values.max()))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the column of the design."""
        held = np.clip(values, self.lowest, self.highest)
        return held if self.log_offset is None else np.log(held + self.log_offset)

    def beyond(self, values: np.ndarray) -> np.ndarray:
        """Return what the column would gain if the effect went on, as far as `FAR_SPANS`."""
        scaled, ends = values, self.apply(np.array(self[:2]))
        if self.log_offset is not None:
            scaled = np.log(np.maximum(values + self.log_offset, 1e-300))
        reach = FAR_SPANS * np.ptp(ends)
        return np.nan_to_num(np.clip(scaled - np.clip(scaled, *ends), -reach, reach))

    def logarithmic(self, values: np.ndarray) -> Self | None:
        """Return the effect on a log scale, if that makes skewed values more symmetric."""
        lean = skewness(values)
        if lean < _LEAST_SKEWNESS or np.isin(values, self[:2]).all():
            return None
        offset = 0.0
        if self.lowest <= 0:  # The smallest value goes to a tenth of the usual gap above it.
            offset = float(np.median(values[values > self.lowest] - self.lowest) / 10 - self.lowest)
        logged = self._replace(log_offset=offset)
        return logged if abs(skewness(logged.apply(values))) < 2 * lean else None


# The effects, by their columns in the design. Those of categories have none.
Effects = dict[int, Effect]


def with_effects(design: np.ndarray, effects: Effects) -> np.ndarray:
    """Return the design that kriging sees."""
    if not effects:
        return design
    design = design.copy()
    for column, effect in effects.items():
        design[:, column] = effect.apply(design[:, column])
    return design


def skewness(values: np.ndarray) -> float:
    """Return the third standardised moment, which is 0 for a constant."""
    gaps = values - values.mean()
    if not (widest := np.abs(gaps).max()):
        return 0.0
    gaps /= widest
    squares = gaps * gaps
    return float((squares @ gaps) / len(gaps) / squares.mean() ** 1.5)


def held_effects(
    given: Mapping[str, Any], names: list[str]
) -> tuple[dict[str, Effect], dict[str, tuple[float, float]]]:
    """Read the form that users see. Return the effects, and any centres and curvatures."""
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"covariate_effects names {listing(map(repr, unknown))}, which the trend lacks; its "
            f"terms are {listing(map(repr, names))}. Set covariate_effects='auto' to learn them."
        )
    effects, quadratics = {}, {}
    for name, fields in given.items():
        try:
            own = dict(fields)
            if "curvature" in own:
                quadratics[name] = float(own.pop("centre")), float(own.pop("curvature"))
            effect = Effect(**own)
            usable = effect.lowest <= effect.highest and (
                effect.log_offset is None or effect.lowest + effect.log_offset >= 0
            )
        except (KeyError, TypeError, ValueError):
            usable = False
        if not usable:
            raise ValueError(
                f"covariate_effects[{name!r}] must be a dict of lowest, highest and, for a "
                f"logarithm, a log_offset that makes lowest positive; got {fields!r}."
            )
        effects[name] = effect
    return effects, quadratics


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
        best = int(np.argmin(deviances))
        effects[column], columns[:, column] = pair[best], trials[:, best]
    return effects


def likelier(samples: Samples, effects: list[Effect]) -> Effect:
    """Return the effect that suits the design's one column."""
    survey = _thinned(samples)
    trials = np.column_stack([effect.apply(survey.design[:, 0]) for effect in effects])
    regression = _Regression(survey, trials)
    deviances = regression.with_each(trials[:, :0], regression.filtered(trials))
    return effects[int(np.argmin(deviances))]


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
