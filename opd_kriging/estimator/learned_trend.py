"""A scikit-learn regressor of log y on the covariates, whose prediction becomes one covariate."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold
from tqdm import tqdm

from ..inputs.messages import reject
from ..kriging.geometry import standard_form
from ..kriging.survey import Samples, site_numbers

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
    template = clone(template)
    template.set_params(**dict.fromkeys(unset, seed))  # A FrozenEstimator's returns None.
    # So that no result depends on the order of the rows.
    order = np.lexsort([pd.util.hash_pandas_object(features, index=False), logs, places])
    count = min(_FOLDS if len(logs) <= _LARGE else _FOLDS_OF_A_LARGE_SURVEY, places.max() + 1)
    folds = GroupKFold(count, shuffle=True, random_state=seed).split(order, groups=places[order])
    design = np.empty((len(logs), 1))
    try:
        whole = clone(template).fit(features.iloc[order], logs[order])
        for train, test in tqdm(folds, "Fitting trend_model", count, disable=not verbose):
            fitted = clone(template).fit(features.iloc[order[train]], logs[order[train]])
            design[order[test]] = trend_design(fitted, features.iloc[order[test]])
    except (TypeError, ValueError) as error:
        labelled = list(features.select_dtypes("category"))
        if labelled and "convert string to float" in str(error):
            raise ValueError(
                f"trend_model cannot take the text in the columns {labelled} ({error}). Put it in "
                "a Pipeline after a OneHotEncoder(handle_unknown='ignore') for them, or use "
                "HistGradientBoostingRegressor, which takes categories."
            ) from error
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


class Training(NamedTuple):
    """What prediction needs to know of the rows that a trend model was fitted to.

    `shifts` are their out-of-fold predictions less those of the full fit, and `spans` holds the
    least and the greatest value of each numeric covariate.
    """

    shifts: np.ndarray
    spans: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, fitted: Any, features: pd.DataFrame, design: np.ndarray) -> Self:
        """Describe the rows, given what `fit_trend_model` returned."""
        numbers = features.select_dtypes(float).items()
        spans = {str(name): (float(item.min()), float(item.max())) for name, item in numbers}
        return cls((design - trend_design(fitted, features))[:, 0], spans)

    def unseen(self, design: np.ndarray, coordinates: np.ndarray, samples: Samples) -> np.ndarray:
        """Return the design with what the full fit learnt from each sampled place taken out.

        Kriging adds that place's out-of-fold residual, so its values would otherwise count twice,
        and the map would miss its own samples. A new depth or date takes the place's mean shift.
        """
        new, old = (standard_form(x, samples.metric) for x in (coordinates, samples.coordinates))
        rows = np.flatnonzero(pd.Index(new[:, 0]).isin(old[:, 0]))
        if not rows.size:
            return design
        near, shifts = np.isin(old[:, 0], new[rows, 0]), np.zeros(len(design))
        # In a lone borehole or station, the folds were of depths or dates.
        by_place = old.shape[1] == 3 and np.ptp(old[:, :2], axis=0).any()
        for width in (2, 3) if by_place else (old.shape[1],):
            both = np.vstack([new[rows, :width], old[near, :width]])
            asked, known = np.split(site_numbers(both, "euclidean"), [len(rows)])
            counts, totals = (
                np.bincount(known, weights, len(both))[asked]
                for weights in (None, self.shifts[near])
            )
            shifts[rows[counts > 0]] = totals[counts > 0] / counts[counts > 0]
        return design + shifts[:, None]

    def culprit(self, fitted: Any, row: pd.DataFrame) -> tuple[str, float, float, float] | None:
        """Return the covariate whose excess moves one row's trend most, its value and its span."""
        beyond = [
            name
            for name, (low, high) in self.spans.items()
            if row[name].iloc[0] < low or row[name].iloc[0] > high
        ]
        if not beyond:
            return None
        clipped = [row.assign(**{name: row[name].clip(*self.spans[name])}) for name in beyond]
        trends = trend_design(fitted, pd.concat([row, *clipped]))[:, 0]
        name = beyond[np.abs(trends[1:] - trends[0]).argmax()]
        return name, float(row[name].iloc[0]), *self.spans[name]
