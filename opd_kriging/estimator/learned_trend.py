"""A scikit-learn regressor of log y on the covariates, whose prediction becomes one covariate."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold
from tqdm import tqdm

from ..inputs.messages import reject

TERM = "trend_model"
_FOLDS, _FOLDS_OF_A_LARGE_SURVEY, _LARGE = 10, 5, 2000


def fit_trend_model(
    template: Any,
    features: pd.DataFrame,
    logs: np.ndarray,
    places: np.ndarray,
    seed: int,
    verbose: bool,
) -> tuple[Any, np.ndarray]:
    """Return the fit to all rows, and a design of predictions for rows that a fit has not seen.

    A flexible model all but repeats its own training values, which would leave kriging no error to
    learn from. `places` numbers the sites, and rows at one site would give one another away.
    """
    if not features.shape[1]:
        raise ValueError(
            "trend_model needs covariates to learn from, and there are none. Add columns to X, or "
            "name the coordinates in covariates."
        )
    unset = [
        name
        for name, value in template.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    template = clone(template).set_params(**dict.fromkeys(unset, seed))
    order = np.lexsort([logs, places])  # So that no result depends on the order of the rows.
    count = min(_FOLDS if len(logs) <= _LARGE else _FOLDS_OF_A_LARGE_SURVEY, places.max() + 1)
    folds = GroupKFold(count, shuffle=True, random_state=seed).split(order, groups=places[order])
    design = np.empty((len(logs), 1))
    try:
        whole = clone(template).fit(features.iloc[order], logs[order])
        for train, test in tqdm(folds, "Fitting trend_model", count, disable=not verbose):
            fitted = clone(template).fit(features.iloc[order[train]], logs[order[train]])
            design[order[test]] = trend_design(fitted, features.iloc[order[test]])
    except (TypeError, ValueError) as error:
        error.add_note(
            "This came from trend_model, which is given the covariates as a DataFrame with "
            "categories and missing values left in, and is also asked about rows that it has not "
            "seen. If it cannot take those, put it in a Pipeline after an imputer, or an encoder "
            "that ignores unknown levels."
        )
        raise
    return whole, design


def trend_design(fitted: Any, features: pd.DataFrame) -> np.ndarray:
    """Return the one column of the design."""
    predicted = np.asarray(fitted.predict(features), dtype=float).reshape(len(features))
    column, remedy = pd.Series(predicted, features.index), "Check the covariates of those rows."
    reject(
        column, ~np.isfinite(predicted), "The prediction of trend_model", "is not finite", remedy
    )
    return predicted[:, None]
