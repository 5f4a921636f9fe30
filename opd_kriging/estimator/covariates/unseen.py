"""A level that the fit never saw has an unknown effect, which varies as the seen ones do."""

import zlib
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ...inputs.covariates import Covariate
from ...inputs.layout import Layout
from ...inputs.levels import spelling
from ...inputs.numbers import distinct_cells
from ...inputs.tables import Key
from ...kriging.gaussian import TrendEstimate

_MOST_INFLATION = 2.5
_MOST_TRIED = 100

# The variance of an unseen level's effect, for each categorical covariate.
Spreads = dict[Key, float]


def linear_spreads(layout: Layout, trend: TrendEstimate) -> Spreads:
    """Return the spreads of a trend that has a coefficient for each level."""
    return {
        covariate.key: _linear_spread(trend, columns, counts, counts >= 0)
        for covariate, columns, counts in _categories(layout)
    }


def lone_variances(
    layout: Layout, spreads: Spreads, trend: TrendEstimate, design: np.ndarray
) -> np.ndarray:
    """Return the spread for each sample that is its level's only one: left out, it is unseen."""
    variances = np.zeros(len(design))
    for covariate, columns, counts in _categories(layout):
        if covariate.key in spreads and (counts == 1).any():
            levels = np.rint(design[:, columns] @ np.arange(1, len(counts)))
            for level in np.flatnonzero(counts == 1):
                others = np.arange(len(counts)) != level
                variances[levels == level] += _linear_spread(trend, columns, counts, others)
    return variances


def learned_spreads(
    layout: Layout, features: pd.DataFrame, log_trend: Callable[[pd.DataFrame], np.ndarray]
) -> Spreads:
    """Return the spreads of a trend model, from its mean when rows are given each level in turn."""
    order = np.argsort(pd.util.hash_pandas_object(features, index=False).to_numpy())
    some, spreads = features.iloc[order[:_MOST_TRIED]], {}
    for covariate in layout.covariates:
        if (count := len(covariate.levels or ())) > 1:
            trials = some.iloc[np.tile(np.arange(len(some)), count)].reset_index(drop=True)
            codes = np.repeat(np.arange(count), len(some))
            trials[covariate.name] = pd.Categorical.from_codes(
                codes, dtype=some[covariate.name].dtype
            )
            effects = log_trend(trials).reshape(count, -1).mean(axis=1)
            spreads[covariate.key] = _spread(_counts(covariate), effects.var())
    return spreads


def unseen_levels(layout: Layout, spreads: Spreads, frame: pd.DataFrame) -> np.ndarray:
    """Return a column for each spread, with a number for each unseen level and otherwise −1.

    The number comes from the spelling alone, so it is the same in every chunk of rows.
    """
    numbers = np.full((len(frame), len(spreads)), -1)
    covariates = {covariate.key: covariate for covariate in layout.covariates}
    for key, own in zip(spreads, numbers.T, strict=True):
        if (rows := np.flatnonzero(covariates[key].lacks_level(frame[key]))).size:
            codes, cells = distinct_cells(frame[key].iloc[rows], covariates[key].name)
            hashes = [zlib.crc32(spelling(str(cell)).casefold().encode()) for cell in cells]
            own[rows] = np.array([*hashes, -1])[codes]  # A missing level is not an unseen one.
    return numbers


def _categories(layout: Layout) -> Iterator[tuple[Covariate, np.ndarray, np.ndarray]]:
    """Yield each categorical covariate of a linear trend, its columns and its levels' rows."""
    terms = layout.term_numbers()
    for term, covariate in enumerate([] if layout.learned else layout.covariates):
        if covariate.levels is not None:
            yield covariate, np.flatnonzero(terms == term), _counts(covariate)


def _counts(covariate: Covariate) -> np.ndarray:
    return np.array(list((covariate.levels or {}).values()))


def _linear_spread(
    trend: TrendEstimate, columns: np.ndarray, counts: np.ndarray, used: np.ndarray
) -> float:
    if used.sum() < 2:
        return 0.0
    patterns = np.zeros((len(counts), len(trend.coefficients) - 1))
    patterns[np.arange(len(columns)) + 1, columns] = 1
    # Shrunk estimates vary less than the effects do, by as much as they are uncertain.
    hidden = trend.loadings(patterns[used], trend.prior is not None).var(axis=0).sum()
    return _spread(counts[used], trend.log_trend(patterns[used]).var() + hidden)


def _spread(rows: np.ndarray, variance: float) -> float:
    """Return the variance of a new effect about the samples' average, given that of the seen."""
    if (freedom := len(rows) - 1) < 1:
        return 0.0
    # A few levels give only a rough variance. This widens a 95% interval about as Student's t does.
    inflation = min(1 + 3 / freedom, _MOST_INFLATION)
    return float(variance * len(rows) / freedom * (1 + rows @ rows / rows.sum() ** 2) * inflation)
