"""The steps from the columns of X to the design matrix that kriging sees."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...inputs.layout import Layout
from ...kriging.gaussian import TrendEstimate
from ...kriging.model import KrigingModel
from . import learned_trend
from .added_errors import AddedErrors, Spreads, unseen_levels
from .effects import Effect, Effects, with_effects
from .ranges import READING_SPANS, RangeCheck, rising_rows
from .secondaries import Secondaries, Secondary
from .shrinkage import Centres

# A slope may be this many standard errors steeper than its estimate.
_SURE = 1.645


class Encoded(NamedTuple):
    """Some rows of X. `features` are what a trend model was given, if there is one.

    `unbounded` are the columns before any effect, and those features before any bound.
    """

    coordinates: np.ndarray
    design: np.ndarray
    added: AddedErrors
    features: pd.DataFrame | None
    unbounded: tuple[np.ndarray, pd.DataFrame | None]


@dataclass(eq=False)
class Design:
    """The columns of the covariates or a trend model, then of secondaries and `quadratics`.

    If `bounds_features`, a trend model gets no value beyond those that it was fitted to.
    """

    layout: Layout
    trend_model: Any = None
    training: learned_trend.Training | None = None
    secondaries: Secondaries | None = None
    effects: Effects = field(default_factory=dict)
    bounds_features: bool = False
    spreads: Spreads = field(default_factory=dict)
    quadratics: Centres = field(default_factory=dict)

    @property
    def members(self) -> list[Secondary]:
        """The secondaries, if any."""
        return self.secondaries.members if self.secondaries else []

    @property
    def straight_names(self) -> list[str]:
        """The names of the columns before the quadratics, which are the terms that users see."""
        own = [learned_trend.TERM] if self.layout.learned else self.layout.term_names()
        return own + [member.name for member in self.members]

    @property
    def names(self) -> list[str]:
        """The names of all columns. A quadratic term has that of its covariate."""
        names = self.straight_names
        return names + [names[column] for column in self.quadratics]

    @property
    def terms(self) -> np.ndarray:
        """The number of the covariate or secondary that each column comes from."""
        own = np.zeros(1, dtype=int) if self.layout.learned else self.layout.term_numbers()
        terms = np.r_[own, own.max(initial=-1) + 1 + np.arange(len(self.members))]
        return np.r_[terms, terms[list(self.quadratics)]]

    @property
    def numeric_columns(self) -> list[int]:
        """The columns that hold a numeric covariate of X."""
        covariates, terms = self.layout.covariates, self.layout.term_numbers()
        return [column for column, term in enumerate(terms) if covariates[term].levels is None]

    @property
    def secondary_columns(self) -> list[int]:
        """The columns that hold a secondary."""
        width = len(self.straight_names)
        return list(range(width - len(self.members), width))

    @property
    def shapes(self) -> Effects:
        """The effects, with those of the secondaries in their own units."""
        shapes = dict(sorted(self.effects.items()))
        for column, member in zip(self.secondary_columns, self.members, strict=True):
            shapes[column] = member.in_own_units(shapes.get(column, Effect(-np.inf, np.inf)))
        return shapes

    def curvatures(self, trend: TrendEstimate) -> dict[int, float]:
        """Return the coefficient of each quadratic term, by the column of its covariate."""
        ends = trend.coefficients[len(trend.coefficients) - len(self.quadratics) :]
        return dict(zip(self.quadratics, ends.tolist(), strict=True))

    def with_quadratics(self, design: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Return the straight columns with the quadratics, given the secondaries' deviations."""
        if not self.quadratics:
            return design
        variances, parents = np.zeros_like(design), list(self.quadratics)
        variances[:, self.secondary_columns] = deviations**2
        squares = (design[:, parents] - list(self.quadratics.values())) ** 2 + variances[:, parents]
        return np.hstack([design, squares])

    def described(self, trend: TrendEstimate) -> dict[str, np.ndarray]:
        """Return what was done to the intercept and each column, or nothing if all are plain."""
        if not self.shapes and trend.prior is None:
            return {}
        count = len(self.straight_names) + 1
        table, shrinkages = np.full((3, count), np.nan), trend.shrinkages()[:count]
        curvatures = self.curvatures(trend)
        for column, effect in self.shapes.items():
            table[:, column + 1] = np.array(effect, dtype=float)
            shrinkages[column + 1] += effect.lowest == effect.highest
        return {
            "logarithm": ~np.isnan(table[2]),
            "log_offset": table[2],
            "lowest": table[0],
            "highest": table[1],
            "shrinkage": shrinkages,
            "curvature": np.array([curvatures.get(row - 1, 0.0) for row in range(count)]),
        }

    def encode(self, frame: pd.DataFrame, kriging: KrigingModel, ranges: RangeCheck) -> Encoded:
        """Encode an aligned frame, and show its covariates to `ranges`."""
        (coordinates, design), features, given = self.layout.encode(frame), None, None
        if self.trend_model is not None:
            features = given = self.layout.features(frame)
            if self.training is not None and self.bounds_features:
                for name, span in self.training.spans.items():
                    ranges.see(name, features[name].to_numpy(), Effect(*span))
                features = learned_trend.within(features, self.training.spans)
            design = learned_trend.trend_design(self.trend_model, features)
            if self.training is not None:
                design = self.training.unseen(design, coordinates, kriging.samples)
        elif self.effects:
            names = self.names
            for column in self.effects.keys() & self.numeric_columns:
                ranges.see(names[column], design[:, column], self.effects[column])
        columns, deviations, added = self.uncertain_parts(frame, coordinates, kriging)
        straight = np.hstack([design, columns])
        design = self.with_quadratics(with_effects(straight, self.effects), deviations)
        return Encoded(coordinates, design, added, features, (straight, given))

    def extreme_readings(
        self, kriging: KrigingModel
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Yield each secondary's name, and the sites and values that are out of its sampled range.

        Only readings that are far out and may raise Y count.
        """
        trend, seen = kriging.trend, kriging.survey.design
        for column, member in zip(self.secondary_columns, self.members, strict=True):
            sites, values = member.readings
            effect = self.effects.get(column) or Effect.of(seen[:, column])
            rises = _most_rise(trend, column, effect.beyond(values))
            values = member.value_of(values)
            rows = rising_rows(values, member.in_own_units(effect), rises, READING_SPANS)
            yield member.name, sites[rows], values[rows]

    def beyond(self, encoded: Encoded, kriging: KrigingModel, ranges: RangeCheck) -> np.ndarray:
        """Return what the design would gain if no effect levelled off, and show it to `ranges`."""
        (straight, given), trend = encoded.unbounded, kriging.trend
        gains = np.zeros_like(encoded.design)

        def see(
            name: str, values: np.ndarray, effect: Effect, column: int, gain: np.ndarray
        ) -> None:
            ranges.see_rises(name, values, effect, _most_rise(trend, column, gain))

        if given is not None and self.training is not None:
            for name in (spans := self.training.spans):
                gain = learned_trend.continued(self.trend_model, given, name, spans)
                see(name, given[name].to_numpy(), Effect(*spans[name]), 0, gain)
                gains[:, 0] += gain * self.bounds_features
        shapes, names, seen = self.shapes, self.names, kriging.survey.design
        for column in [] if self.layout.learned else self.numeric_columns:
            effect = shapes.get(column) or Effect.of(seen[:, column])
            gain = effect.beyond(straight[:, column])
            see(names[column], straight[:, column], effect, column, gain)
            gains[:, column] = gain * (column in self.effects)
        for column, member in zip(self.secondary_columns, self.members, strict=True):
            effect = self.effects.get(column) or Effect.of(seen[:, column])
            gain, values = effect.beyond(straight[:, column]), member.value_of(straight[:, column])
            see(member.name, values, member.in_own_units(effect), column, gain)
            gains[:, column] = gain * (column in self.effects)
        return gains

    def uncertain_parts(
        self, frame: pd.DataFrame, coordinates: np.ndarray, kriging: KrigingModel
    ) -> tuple[np.ndarray, np.ndarray, AddedErrors]:
        """Return the secondaries' columns and deviations, and all the errors that are added."""
        columns = deviations = shares = np.empty((len(frame), 0))
        if self.secondaries is not None:
            columns, deviations = self.secondaries.at(coordinates)
            shares = self.secondaries.shares(deviations * self._slopes(columns, kriging.trend))
        spreads = np.array(list(self.spreads.values()))
        levels = unseen_levels(self.layout, self.spreads, frame)
        return columns, deviations, AddedErrors(self.members, spreads, coordinates, shares, levels)

    def at_samples(
        self, kriging: KrigingModel, rows: np.ndarray, measured: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the secondaries' shift in the trend, and added variance, at rows of the survey.

        Unless `measured`, each row is treated as if no secondary had been measured at its site.
        """
        if self.secondaries is None:
            return np.zeros(len(rows)), np.zeros(len(rows))
        samples, own = kriging.samples, self.secondary_columns
        originals = kriging.survey.originals[rows]
        columns, deviations = self.secondaries.at(samples.coordinates[originals], measured)
        design = np.hstack([samples.design[originals, : own[0]], self._bounded(columns)])
        changes = self.with_quadratics(design, deviations) - samples.design[originals]
        variances = self.secondaries.variance(deviations * self._slopes(columns, kriging.trend))
        return changes @ kriging.trend.coefficients[1:], variances

    def _bounded(self, columns: np.ndarray) -> np.ndarray:
        """Return the secondaries' columns under their effects."""
        own = enumerate(self.secondary_columns)
        return with_effects(columns, {n: self.effects[x] for n, x in own if x in self.effects})

    def _slopes(self, columns: np.ndarray, trend: TrendEstimate) -> np.ndarray:
        """Return the trend's slope in each secondary, at these values of their columns."""
        own, curvatures = self.secondary_columns, self.curvatures(trend)
        gaps = self._bounded(columns) - [self.quadratics.get(column, 0.0) for column in own]
        return trend.coefficients[1:][own] + 2 * gaps * [curvatures.get(x, 0.0) for x in own]


def _most_rise(trend: TrendEstimate, column: int, gains: np.ndarray) -> np.ndarray:
    """Return what these gains in a column may add to the trend, given the error in its slope."""
    error = np.nan_to_num(trend.standard_errors()[column + 1])
    return gains * trend.coefficients[column + 1] + _SURE * np.abs(gains) * error
