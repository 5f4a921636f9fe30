"""Choose the covariates, and turn each into columns of the design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from . import levels as level_rules
from .flags import MEASURED
from .messages import column_label
from .numbers import as_numbers, holds_labels, is_date_text
from .places import names
from .places.dates import first_cell, holds_dates
from .places.geodata import GEOMETRY_KEYS, leftover_keys
from .tables import Key, select

_ADVICE = "If the column holds categories, name it in categorical_features."


@dataclass(frozen=True)
class Covariate:
    """A column of X. If it is categorical, `levels` counts the training rows of each level.

    `absent` is the declared levels that had none, which must not pass for a level spelt like them.
    """

    key: Key
    levels: dict[str, int] | None = None
    absent: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """Its name, which is made up as scikit-learn does if X had none."""
        return self.key if isinstance(self.key, str) else f"x{self.key}"

    def term_names(self) -> list[str]:
        """Return the names of its design columns."""
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{label}]" for label in list(self.levels)[1:]]

    def encode(self, column: pd.Series) -> np.ndarray:
        """Return its design columns."""
        if self.levels is None:
            return self._numbers(column, allow_missing=False)[:, None]
        return level_rules.indicators(column, column_label(self.key), self.levels, self.absent)

    def feature(self, column: pd.Series) -> np.ndarray | pd.Categorical:
        """Return it as a trend model takes it, with any missing values."""
        if self.levels is None:
            return self._numbers(column, allow_missing=True)
        return level_rules.categories(column, column_label(self.key), self.levels, self.absent)

    def inspect(self, column: pd.Series, learned: bool = False) -> None:
        """Warn of merged and unseen levels. Missing ones are left to `encode`."""
        subject, labels = column_label(self.key), list(self.levels or ())
        counts = level_rules.count_spellings(column, subject, allow_missing=True)
        level_rules.warn_of_spellings(
            counts, labels, self.absent, subject, learned, lambda: self.lacks_level(column)
        )

    def lacks_level(self, column: pd.Series) -> np.ndarray:
        """Return a mask of the rows whose level is unseen or missing."""
        subject, levels = column_label(self.key), self.levels or {}
        return level_rules.level_numbers(column, subject, levels, self.absent, True) < 0

    def without_empty_levels(self) -> "Covariate":
        """Return it without the declared levels that no training row has."""
        if self.levels is None:
            return self
        present = {label: rows for label, rows in self.levels.items() if rows}
        return Covariate(self.key, present, tuple(key for key in self.levels if key not in present))

    def _numbers(self, column: pd.Series, allow_missing: bool) -> np.ndarray:
        subject = column_label(self.key)
        return as_numbers(
            column, subject, advice=_ADVICE, allow_missing=allow_missing, flagged=[MEASURED]
        )


def learn_covariates(
    frame: pd.DataFrame,
    keys: list[Key],
    categorical_features: Any,
    fixed_width: int | None,
    learned: bool,
) -> list[Covariate]:
    """Describe the chosen columns. `fixed_width` is the number of known slopes, if any."""
    from_dtype = isinstance(categorical_features, str) and categorical_features == "from_dtype"
    named = {} if from_dtype else _named_categoricals(frame, keys, categorical_features)
    covariates = []
    for key in keys:
        column, subject = frame[key], column_label(key)
        if not (_is_categorical(column, subject) if from_dtype else key in named):
            covariates.append(Covariate(key))
            continue
        declared = named.get(key)
        if declared is None:
            declared = getattr(column.dtype, "categories", [])
        counts = level_rules.count_spellings(column, subject, allow_missing=learned)
        levels = level_rules.learn_levels(counts, declared)
        if from_dtype:
            level_rules.reject_identifier(levels, subject)
        covariates.append(Covariate(key, levels))
    # A known trend can cover a level that these rows lack, as in a cross-validation fold.
    if fixed_width == sum(len(covariate.term_names()) for covariate in covariates):
        return covariates
    return [covariate.without_empty_levels() for covariate in covariates]


def _is_categorical(column: pd.Series, subject: str) -> bool:
    if not holds_labels(column, subject):
        return False
    # With a level to a row, dates would be refused as an ID, which hides the remedy.
    return not (_spells_dates(column) and level_rules.is_identifier(column.nunique(), len(column)))


def _spells_dates(column: pd.Series) -> bool:
    """Tell whether a column holds dates as text or as objects, which can pass for labels."""
    if column.dtype.kind not in "OU":
        return False
    return holds_dates(column) or is_date_text(first_cell(column))


def default_covariates(
    frame: pd.DataFrame, keys: list[Key], coords: list[Key], points: np.ndarray | None, found: bool
) -> list[Key]:
    """Return the columns that are covariates when none are listed, and warn of doubtful ones.

    `points` are the geometry's, if the sites come from it. `found` says that `coords` was "auto".
    """
    chosen = [key for key in keys if key not in coords]
    if points is not None and (leftover := leftover_keys(frame, chosen, points)):
        warn(
            f"Columns {leftover} of X look like the points' coordinates in another CRS, so they "
            "are not used as covariates. Drop them, or list the covariates that you want in "
            "covariates.",
            WarningKind.COLUMNS,
        )
        chosen = [key for key in chosen if key not in leftover]
    elif found and points is None and (others := names.all_named_pairs(chosen)):
        warn(
            f"Columns {coords} of X are taken as the coordinates, so {others[0]} become "
            "covariates. Set coords and covariates to confirm or change that.",
            WarningKind.COLUMNS,
        )
    depths = [key for key in chosen if names.is_depth(key) and frame[key].dtype.kind in "fiu"]
    for key in depths if len(coords) == 2 else []:
        place = ["geometry"] if coords == GEOMETRY_KEYS[:2] else coords
        warn(
            f"{column_label(key)} becomes a covariate by default, which shifts the whole map alike "
            f"at each depth. To make it a third coordinate, set coords={[*place, key]}. To keep "
            "it as a covariate, list it in covariates.",
            WarningKind.COLUMNS,
        )
    for key in chosen:
        column = frame[key]
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        if not declared and _spells_dates(column) and _is_categorical(column, column_label(key)):
            warn(
                f"{column_label(key)} holds dates, and by default becomes a covariate with a level "
                "for each. To make it a third coordinate, convert it with pd.to_datetime, giving "
                "its format=, and add it to coords. To keep it as a covariate, list it in "
                "covariates.",
                WarningKind.COLUMNS,
            )
    return chosen


def _named_categoricals(frame: pd.DataFrame, covariates: list[Key], given: Any) -> dict[Key, Any]:
    if given is None:
        return {}
    mask = np.asarray([] if isinstance(given, Mapping) else given)
    if mask.dtype == bool and mask.shape == (frame.shape[1],):
        given = np.flatnonzero(mask)
    keys = select(frame, given, "categorical_features")
    if stray := [key for key in keys if key not in covariates]:
        raise ValueError(
            f"categorical_features names {stray}, which are not among the covariates "
            f"{covariates}. Add them to covariates, or take them out."
        )
    declared = given.values() if isinstance(given, Mapping) else [None] * len(keys)
    return dict(zip(keys, declared, strict=True))
