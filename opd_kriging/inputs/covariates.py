"""Choose the covariates, and turn each into columns of the design matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from . import levels as level_rules
from .messages import column_label
from .numbers import as_numbers, holds_labels
from .tables import Key, select

_ADVICE = "If the column holds categories, name it in categorical_features. "


@dataclass(frozen=True)
class Covariate:
    """A column of X. If it is categorical, `levels` counts the training rows of each level."""

    key: Key
    levels: dict[str, int] | None = None

    def term_names(self) -> list[str]:
        """Return the names of its design columns."""
        name = self.key if isinstance(self.key, str) else f"x{self.key}"
        return [name] if self.levels is None else [f"{name}[{x}]" for x in list(self.levels)[1:]]

    def encode(self, column: pd.Series) -> np.ndarray:
        """Return its design columns."""
        if self.levels is None:
            return as_numbers(column, column_label(self.key), advice=_ADVICE)[:, None]
        return level_rules.indicators(column, column_label(self.key), self.levels)

    def inspect(self, column: pd.Series) -> None:
        """Warn of merged and unseen levels."""
        if self.levels is not None:
            counts = level_rules.count_spellings(column, column_label(self.key))
            level_rules.warn_of_spellings(counts, list(self.levels), column_label(self.key))

    def without_empty_levels(self) -> "Covariate":
        """Return it without the declared levels that no training row has."""
        if self.levels is None:
            return self
        return Covariate(self.key, {label: rows for label, rows in self.levels.items() if rows})


def learn_covariates(
    frame: pd.DataFrame, keys: list[Key], categorical_features: Any, fixed_width: int | None
) -> list[Covariate]:
    """Describe the chosen columns. `fixed_width` is the number of known slopes, if any."""
    from_dtype = isinstance(categorical_features, str) and categorical_features == "from_dtype"
    named = {} if from_dtype else _named_categoricals(frame, keys, categorical_features)
    covariates = []
    for key in keys:
        column, subject = frame[key], column_label(key)
        if not (holds_labels(column, subject) if from_dtype else key in named):
            covariates.append(Covariate(key))
            continue
        declared = named.get(key)
        if declared is None:
            declared = getattr(column.dtype, "categories", [])
        levels = level_rules.learn_levels(level_rules.count_spellings(column, subject), declared)
        if from_dtype:
            level_rules.reject_identifier(levels, subject)
        covariates.append(Covariate(key, levels))
    # A known trend can cover a level that these rows lack, as in a cross-validation fold.
    if fixed_width == sum(len(covariate.term_names()) for covariate in covariates):
        return covariates
    return [covariate.without_empty_levels() for covariate in covariates]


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
