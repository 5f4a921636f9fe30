"""The errors in W that the Gaussian field knows nothing of: kriged secondaries and unseen levels.

They are independent of the field's own kriging error, so points add their variance, draws add a
draw of them, and the worth of a new sample adds their covariance. A level that the fit never saw
is a random effect, which varies as the seen ones do.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ...inputs.covariates import Covariate
from ...inputs.layout import Layout
from ...inputs.levels import spelling
from ...inputs.numbers import distinct_cells
from ...inputs.tables import Key
from ...kriging.gaussian import TrendEstimate
from ...kriging.simulation.fields import Target, gaussian_field
from ...kriging.simulation.interface import Batch, Field, Sites
from .secondaries import Secondary

_MOST_INFLATION = 2.5
_MOST_TRIED = 100

# The variance of an unseen level's effect, for each categorical covariate.
Spreads = dict[Key, float]


@dataclass(frozen=True, eq=False)
class AddedErrors:
    """At some sites, the deviation that each of the `members` adds, and the `levels` never seen.

    The squares of a row of `deviations` sum to the secondaries' variance, so they count as
    independent here. `levels` has a column for each of the `spreads`, with a number that is the
    same for one unseen level, and −1 for any other.
    """

    members: list[Secondary]
    spreads: np.ndarray
    coordinates: np.ndarray
    deviations: np.ndarray
    levels: np.ndarray
    _fields: dict[bool, Field] = field(default_factory=dict, init=False)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Join the errors at several runs of sites."""
        return replace(
            parts[0],
            coordinates=np.vstack([part.coordinates for part in parts]),
            deviations=np.vstack([part.deviations for part in parts]),
            levels=np.vstack([part.levels for part in parts]),
        )

    @property
    def variance(self) -> np.ndarray:
        """The variance that they add at each site."""
        return (self.deviations**2).sum(axis=1) + (self.levels >= 0) @ self.spreads

    def subset(self, rows: np.ndarray) -> Self:
        """Return some rows."""
        return replace(
            self,
            coordinates=self.coordinates[rows],
            deviations=self.deviations[rows],
            levels=self.levels[rows],
        )

    def as_field(self, smooth: bool) -> Field:
        """Return them ready to be drawn, without their white noise if `smooth`."""
        if smooth not in self._fields:  # Every component asks for the same one.
            self._fields[smooth] = _AddedField(self, smooth)
        return self._fields[smooth]


class _AddedField(Field):
    """Each secondary's kriging error, scaled to its deviation, plus an effect for each level."""

    def __init__(self, added: AddedErrors, smooth: bool) -> None:
        self._added, count = added, len(added.coordinates)
        self.mean, self.microscale, self._noise = np.zeros((3, count))
        self._parts: list[tuple[np.ndarray, np.ndarray, Field]] = []
        for member, deviations in zip(added.members, added.deviations.T, strict=True):
            rows = np.flatnonzero(deviations)
            places, variances = member.error_variances(added.coordinates[rows])
            # At a sample of y that lacks the secondary, the error is that sample's alone.
            alone = variances == 0
            (self.microscale if smooth else self._noise)[rows[alone]] += (
                deviations[rows[alone]] ** 2
            )
            rows, places, variances = rows[~alone], places[~alone], variances[~alone]
            if rows.size:
                none, scales = places[:, :0], member.errors.scales(places)
                sites = Sites(places, none, scales, np.zeros(len(rows)), variances, none)
                part = gaussian_field(member.errors.gaussian, sites, Target(True, smooth))
                factors = deviations[rows] / np.sqrt(part.variance + part.microscale + 1e-300)
                self.microscale[rows] += factors**2 * part.microscale
                self._parts.append((rows, factors[:, None], part))
        self.variance = np.maximum(added.variance - self.microscale, 0)

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`. The field that these errors are added to sets the size."""
        yield Batch(slice(0, count), int(rng.integers(2**63)))

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        rng, count = np.random.default_rng(batch.source), batch.columns.stop
        errors = np.zeros((len(self.mean), count))
        for rows, factors, part in self._parts:
            for own in part.batches(count, rng):
                errors[rows, own.columns] += factors * part.errors(own)
        rows = np.flatnonzero(self._noise)
        errors[rows] += np.sqrt(self._noise[rows, None]) * rng.standard_normal((len(rows), count))
        for spread, levels in zip(self._added.spreads, self._added.levels.T, strict=True):
            distinct, numbers = np.unique(levels[levels >= 0], return_inverse=True)
            errors[levels >= 0] += rng.normal(0, np.sqrt(spread), (len(distinct), count))[numbers]
        return errors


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
