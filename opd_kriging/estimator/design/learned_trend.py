"""A scikit-learn regressor of log y on the covariates, whose prediction becomes one covariate."""

import copy
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold
from tqdm import tqdm

from ...inputs.messages import reject
from ...kriging.estimation.problem import FitOptions
from ...kriging.geometry import SiteFinder
from ...kriging.survey import Pooling, Samples, site_numbers
from .effects import Effect

TERM = "trend_model"
_FOLDS, _FOLDS_OF_A_LARGE_SURVEY, _LARGE = 10, 5, 2000


def fit_trend_model(
    template: Any,
    features: pd.DataFrame,
    logs: np.ndarray,
    places: np.ndarray,
    options: FitOptions,
    bounded: bool,
) -> tuple[Any, np.ndarray]:
    """Return the fit to all rows, and a design of predictions for rows that a fit has not seen.

    A flexible model all but repeats its own training values, which would leave kriging no error to
    learn from. `places` numbers the sites, and rows at one site would give one another away. If
    `bounded`, no fit is asked about values beyond those that it has seen.
    """
    if not features.shape[1]:
        raise ValueError(
            "trend_model needs covariates to learn from, and there are none. Add columns to X, or "
            "name the coordinates in covariates."
        )
    seed = options.solver.seed
    template = _seeded(template, seed)
    # So that no result depends on the order of the rows.
    order = np.lexsort([pd.util.hash_pandas_object(features, index=False), logs, places])
    count = min(_FOLDS if len(logs) <= _LARGE else _FOLDS_OF_A_LARGE_SURVEY, places.max() + 1)
    folds = GroupKFold(count, shuffle=True, random_state=seed).split(order, groups=places[order])
    design = np.empty((len(logs), 1))
    try:
        whole = clone(template).fit(features.iloc[order], logs[order])
        for train, test in tqdm(folds, "Fitting trend_model", count, disable=not options.verbose):
            seen, asked = features.iloc[order[train]], features.iloc[order[test]]
            fitted = clone(template).fit(seen, logs[order[train]])
            asked = within(asked, _spans(seen)) if bounded else asked
            design[order[test]] = trend_design(fitted, asked)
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


def _seeded(template: Any, seed: int) -> Any:
    """Return a copy in which all randomness that the user left open follows the seed."""
    template = clone(template)
    parameters, changes = template.get_params(), dict[str, Any]()
    for name, value in parameters.items():
        if name.rpartition("__")[2] == "random_state":
            owner = name.removesuffix("random_state")
            folds, shuffled = parameters.get(f"{owner}cv"), parameters.get(f"{owner}shuffle", True)
            if value is None:
                changes[name] = seed
            elif isinstance(value, str) and isinstance(folds, Integral) and shuffled:
                # A TargetEncoder whose random_state is "deprecated" takes a splitter instead.
                changes[f"{owner}cv"] = KFold(folds, shuffle=True, random_state=seed)
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", seed) is None:
            changes[name] = copy.copy(value)  # A splitter has no set_params.
            changes[name].random_state = seed
    template.set_params(**changes)  # A FrozenEstimator's returns None.
    return template


def _spans(features: pd.DataFrame) -> dict[str, tuple[float, float]]:
    numbers = features.select_dtypes(float).items()
    return {str(name): (float(item.min()), float(item.max())) for name, item in numbers}


def within(features: pd.DataFrame, spans: dict[str, tuple[float, float]]) -> pd.DataFrame:
    """Return the covariates with each number held within its span."""
    features = features.copy()
    for name, span in spans.items():
        features[name] = features[name].clip(*span)
    return features


def continued(
    fitted: Any, features: pd.DataFrame, name: str, spans: dict[str, tuple[float, float]]
) -> np.ndarray:
    """Return what the trend would gain if it went on beyond a covariate's span.

    It goes on in a straight line, in the covariate or its logarithm, whichever it is nearer to.
    """
    (low, high), values = spans[name], features[name].to_numpy()
    gains = Effect(low, high).beyond(values)
    if not (rows := np.flatnonzero(gains)).size:
        return gains
    inside = within(features.iloc[rows], spans)
    points = [low, high, (low + high) / 2, *([np.sqrt(low * high)] if low > 0 else [])]
    first, last, *middles = (trend_design(fitted, inside.assign(**{name: x}))[:, 0] for x in points)
    shares = gains[rows] / (high - low)
    if low > 0:
        straight, logarithmic = np.abs(middles - (first + last) / 2)
        of_logs = Effect(low, high, 0.0).beyond(values[rows]) / np.log(high / low)
        shares = np.where(logarithmic < straight, of_logs, shares)
    gains[rows] = shares * (last - first)
    return gains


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
        return cls((design - trend_design(fitted, features))[:, 0], _spans(features))

    def unseen(self, design: np.ndarray, coordinates: np.ndarray, samples: Samples) -> np.ndarray:
        """Return the design with what the full fit learnt from each sampled place taken out.

        Kriging adds that place's out-of-fold residual, so its values would otherwise count twice,
        and the map would miss its own samples. A new depth or date takes the place's mean shift.
        """
        sites, shifts = samples.coordinates, np.zeros(len(design))
        # In a lone borehole or station, the folds were of depths or dates.
        by_place = sites.shape[1] == 3 and np.ptp(sites[:, :2], axis=0).any()
        for width in (2, 3) if by_place else (sites.shape[1],):
            rows = SiteFinder(sites[:, :width], samples.metric).rows(coordinates[:, :width])
            if (rows < 0).all():
                break
            numbers = site_numbers(sites[:, :width], samples.metric)
            means = Pooling(numbers, np.ones(len(numbers))).mean(self.shifts)
            shifts[rows >= 0] = means[numbers[rows[rows >= 0]]]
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
