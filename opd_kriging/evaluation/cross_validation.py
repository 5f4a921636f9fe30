"""Fit and score the folds of a cross-validation, with one progress bar and no warning twice."""

from __future__ import annotations

import functools
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import sklearn
from numpy.typing import ArrayLike
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.model_selection import LeaveOneOut, check_cv, cross_validate
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from .. import alerts
from ..decision import arguments
from ..decision.predictive.classes import law_of, normal_scores
from ..decision.predictive.log_normal.intervals import LEAST_DEVIATION
from ..estimator.regressor import LogGaussianOPDRegressor
from ..inputs.censoring import Measurements
from ..inputs.tables import UNLABELLED, row_index
from .metrics import Truth, completed_scores
from .scorers import HeldOut
from .unwrapping import interval_settings, unwrap

_KINDS = ("conditional", "unconditional")
Fold = tuple[np.ndarray, np.ndarray]
_NUMBERS = re.compile(r"(?<![\w'])-?\d[\d.,]*(e[-+]?\d+)?")


def cross_val_frame(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    cv: Any = None,
    groups: ArrayLike | None = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return each row's prediction, interval and scores from a fit that did not see it.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It is cloned, and need not be fitted. A search chooses anew in each fold. With its
        `verbose` set, a bar counts the folds. A warning is given once, with the number of folds in
        which it arose.
    X, y
        The survey. y may hold limits, as in `fit`.
    cv, groups, n_jobs
        As in `sklearn.model_selection.cross_validate`. Any splitter will do.
    params : dict, optional
        Arguments for `fit`, such as `sample_error_variance`. Each fold gets its own rows, and under
        ``target="observation"`` a held-out row is predicted with its own error.

    Returns
    -------
    DataFrame
        With the index and order of X. A row is listed once for each fold that tests it, so a
        splitter such as `ShuffleSplit` repeats some rows and leaves others out.

        fold
            The number of the fold, from 0.
        prediction, lower, upper
            At the estimator's own λ, kind of interval and level.
        pit
            The probability that the model gave to a lower value, which is uniform if the model is
            right. Rows that are only limits are spread evenly over what their limits allow, so
            that this still holds: use theirs in a histogram, and not one by one.
        crps
            As in `make_crps_scorer`, whose score is minus the fold's mean. If y holds limits, it
            counts only the thresholds that they leave visible.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor(covariates=["dist"])
    >>> table = cross_val_frame(model, meuse.data, meuse.target, cv=SpatialBlockKFold())
    >>> list(table)
    ['fold', 'prediction', 'lower', 'upper', 'pit', 'crps']
    >>> worst = meuse.frame.join(table).nlargest(3, "crps")
    """
    score = functools.partial(_fold_rows, params=params)
    folds = run_folds(estimator, X, y, score, cv=cv, groups=groups, params=params, n_jobs=n_jobs)
    table = pd.DataFrame(
        {name: np.concatenate([fold[name] for fold in folds]) for name in folds[0]}
    )
    table["fold"] = np.repeat(np.arange(len(folds)), [len(fold["row"]) for fold in folds])
    table = table.sort_values("row", kind="stable")
    table["pit"] = ndtr(completed_scores(table["score"].to_numpy(), table["censoring"].to_numpy()))
    labels = row_index(X)
    table.index = (labels.rename(None) if labels.name == UNLABELLED else labels)[table["row"]]
    return table[["fold", "prediction", "lower", "upper", "pit", "crps"]]


def _errors_name(regressor: LogGaussianOPDRegressor) -> str:
    """Return the name under which `params` hands a bare regressor its rows' errors."""
    alias = regressor.get_metadata_routing().fit.requests["sample_error_variance"]
    routed = sklearn.get_config()["enable_metadata_routing"] and isinstance(alias, str)
    return alias if routed else "sample_error_variance"


def _row_errors(regressor: LogGaussianOPDRegressor, params: Any) -> np.ndarray | None:
    """Return every row's error variance, if `params` has them under any step's name."""
    given = {name.rpartition("__")[2]: value for name, value in (params or {}).items()}
    errors = given.get(_errors_name(regressor))
    return None if errors is None else np.asarray(errors)


def _held_out(estimator: Any, X: Any, y: Any, rows: np.ndarray, params: Any) -> HeldOut:
    errors = _row_errors(unwrap(estimator)[0], params)
    return HeldOut(estimator, X, y, None if errors is None else errors[rows])


def _fold_rows(
    estimator: Any, X: Any, y: Any, rows: np.ndarray, params: Any
) -> dict[str, np.ndarray]:
    held_out = _held_out(estimator, X, y, rows, params)
    predictive, truth = held_out.predictive, held_out.truth
    lower, upper = held_out.interval(None, None)[0].T
    return {
        "row": rows,
        "prediction": predictive.opd(held_out.lam),
        "lower": lower,
        "upper": upper,
        "score": normal_scores(predictive, truth.values),
        "censoring": truth.censoring,
        "crps": truth.crps(predictive),
    }


def loocv_coverage(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    lams: ArrayLike = (-3, -2, -1, 0, 1, 2, 3),
    refit: bool = True,
    *,
    confidence_level: float | None = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return the leave-one-out coverage of both loss-based intervals.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It is cloned, and need not be fitted. With its `verbose` set, a bar counts the folds. A
        warning is given once, with the number of folds in which it arose.
    X, y
        The survey. A censored row counts by the model's chance that it is covered, given that it
        is beyond its limit.
    lams : array-like, default=(-3, -2, -1, 0, 1, 2, 3)
        The values of λ.
    refit : bool, default=True
        Estimate everything again in each fold. With False, the parameters and any earlier
        Pipeline steps are those of one fit to all rows, as in the paper. That is optimistic. It
        takes only that one fit, unless there is a `calibration`.
    confidence_level : float, optional
        By default the estimator's own.
    params : dict, optional
        Arguments for `fit`, such as `sample_error_variance`. Each fold gets its own rows, and under
        ``target="observation"`` a held-out row is predicted with its own error.
    n_jobs : int, optional
        The folds to run at once.

    Returns
    -------
    DataFrame
        The share of rows covered: a row for each λ, and columns conditional and unconditional.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor(duplicates=meuse.duplicates)
    >>> loocv_coverage(model, meuse.data, meuse.target, [0], refit=False).round(3)
         conditional  unconditional
    lam
    0.0        0.935          0.948
    """
    grid = arguments.lambda_grid(lams)
    if confidence_level is not None:
        arguments.level(confidence_level)
    # One fit to all rows reports bad input by its own row, and not by its place in a fold.
    silent, verbose = without_bars(estimator)
    fitted, heard = _fit_to_all(silent, X, y, params)
    if not refit:  # Any folds will warn for themselves.
        alerts.repeat(heard)
        regressor, X = unwrap(fitted, X)
        if regressor.calibration is None:  # Otherwise each fold must calibrate without its row.
            return _closed_form(regressor, grid, confidence_level)
        estimator = regressor.with_fixed_parameters().set_params(verbose=int(verbose))
        if regressor.trend_uncertainty:
            estimator.set_params(fixed_coef=regressor.fixed_coef)
        errors = _row_errors(regressor, params)
        params = {} if errors is None else {_errors_name(regressor): errors}
    scoring = functools.partial(
        _fold_coverage, params=params, lams=grid, confidence_level=confidence_level
    )
    inside = run_folds(estimator, X, y, scoring, cv=LeaveOneOut(), params=params, n_jobs=n_jobs)
    return _table(np.mean(inside, axis=0), grid, len(inside))


def _closed_form(regressor: Any, lams: np.ndarray, confidence_level: float | None) -> pd.DataFrame:
    left_out = regressor.loo_distribution()
    level = interval_settings(regressor, None, confidence_level)[1]
    truth = Truth.of(Measurements(regressor.y_train_, regressor.censoring_))
    shares = [
        [truth.coverage(left_out, left_out.interval(lam, kind, level)).mean() for lam in lams]
        for kind in _KINDS
    ]
    return _table(shares, lams, len(truth.values))


def _table(shares: ArrayLike, lams: np.ndarray, n_rows: int) -> pd.DataFrame:
    table = pd.DataFrame(np.transpose(shares), pd.Index(lams, name="lam"), list(_KINDS))
    table.attrs["n_rows"] = n_rows  # For the band of `CoverageDisplay`.
    return table


def _fold_coverage(
    estimator: Any,
    X: Any,
    y: Any,
    rows: np.ndarray,
    params: Any,
    lams: np.ndarray,
    confidence_level: float | None,
) -> np.ndarray:
    """Return whether the row left out is covered, for each kind of interval and each λ."""
    held_out, regressor = _held_out(estimator, X, y, rows, params), unwrap(estimator)[0]
    level = interval_settings(regressor, None, confidence_level)[1]
    # The one row left out is repeated, so that a single call serves every λ.
    copies = np.zeros(len(lams), dtype=int)
    repeated = held_out.predictive[copies]
    values, codes = held_out.truth.values[copies], held_out.truth.censoring[copies]
    law = law_of(repeated)
    if regressor.calibration is None and not codes[0] and law.deviation[0] > LEAST_DEVIATION:
        # The level at which the value lies on a bound takes no search, as the bounds do.
        warped = law.warp.forward(np.log(values))
        return np.array([law.miss_at_bound(warped, lams, kind) >= 1 - level for kind in _KINDS])
    truth = Truth.of(Measurements(values, codes))
    return np.array(
        [truth.coverage(repeated, repeated.interval(lams, kind, level)) for kind in _KINDS]
    )


def run_folds(
    estimator: Any,
    X: Any,
    y: Any,
    score: Callable[..., Any],
    *,
    cv: Any,
    groups: Any = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
    scorer: Any = None,
) -> list[Any]:
    """Return `score(fitted, X_test, y_test, test_positions)` for each fold.

    `score` also gets any metadata that `scorer` asks to have routed to it. The other keywords are
    those of `cross_validate`.
    """
    params = dict(params or {})
    if sklearn.get_config()["enable_metadata_routing"]:
        groups = params.pop("groups", groups)
        if groups is not None and get_routing_for_object(estimator).consumes("fit", ["groups"]):
            params["groups"] = groups
    folds = check_cv(cv)
    silent, verbose = without_bars(estimator)
    total = folds.get_n_splits(X, y, groups) if verbose else None
    try:
        runs = Parallel(n_jobs, return_as="generator")(
            delayed(_run)(silent, X, y, fold, score, params, scorer)
            for fold in folds.split(X, y, groups)
        )
        results = list(tqdm(runs, "Folds", total, unit=" folds", disable=not verbose))
    except ValueError:
        _fit_to_all(silent, X, y, params, scorer)
        raise
    if not results:
        raise ValueError(f"cv gave no folds; got {cv!r}. A generator of folds serves only once.")
    _warn_once_each([heard for _, heard in results])
    return [scores for scores, _ in results]


def without_bars(estimator: Any) -> tuple[Any, bool]:
    """Return an estimator whose fits show no bars, and whether it was to show any."""
    if not hasattr(estimator, "get_params"):
        return estimator, False  # scikit-learn says what is wrong with it.
    parts = {"": estimator} | {f"{name}__": part for name, part in estimator.get_params().items()}
    silenced = {
        f"{prefix}verbose": 0
        for prefix, part in parts.items()
        if isinstance(part, LogGaussianOPDRegressor) and part.verbose
    }
    # A frozen estimator is its own clone, and is not ours to change.
    if silenced and (copy := clone(estimator)) is not estimator:
        estimator = copy.set_params(**silenced)
    return estimator, bool(silenced)


class _Scoring:
    """A scorer for `cross_validate` that keeps a result of any kind, and the warnings behind it."""

    def __init__(self, score: Callable[..., Any], rows: np.ndarray, scorer: Any) -> None:
        self.score, self.rows, self.scorer = score, rows, scorer
        self.heard: list[alerts.Alert] = []

    def __call__(self, estimator: Any, X: Any, y: Any, **metadata: Any) -> float:
        with alerts.withheld() as self.heard:
            self.result = self.score(estimator, X, y, self.rows, **metadata)
        return 0.0

    def get_metadata_routing(self) -> Any:
        return get_routing_for_object(self.scorer)


def _run(
    estimator: Any, X: Any, y: Any, fold: Fold, score: Callable[..., Any], params: Any, scorer: Any
) -> tuple[Any, list[alerts.Alert]]:
    """Return one fold's result and warnings. Those about test rows name their places in X."""
    rows = np.arange(len(row_index(X)))[np.asarray(fold[1])]  # A fold may be a mask.
    scoring = _Scoring(score, rows, scorer)
    with alerts.withheld() as heard:
        cross_validate(
            estimator, X, y, cv=[fold], scoring=scoring, params=params, error_score="raise"
        )
    # The fit may be a search, with folds of its own, so its positions cannot be traced.
    of_fit = [alert._replace(rows=()) for alert in heard]
    of_test = [each._replace(rows=tuple(rows[list(each.rows)].tolist())) for each in scoring.heard]
    return scoring.result, of_fit + of_test


def _fit_to_all(
    estimator: Any, X: Any, y: Any, params: Any, scorer: Any = None
) -> tuple[Any, list[alerts.Alert]]:
    """Return a fitted clone and its warnings. Bad input is named by its row in the whole of X."""
    everything = np.arange(len(row_index(X))), np.zeros(1, dtype=int)
    return _run(estimator, X, y, everything, lambda fitted, *_, **__: fitted, params, scorer)


def _warn_once_each(by_fold: list[list[alerts.Alert]]) -> None:
    """Give the first of each kind of warning. Those of one kind differ only in their numbers."""
    alike = defaultdict(list)
    for fold, heard in enumerate(by_fold):
        for alert in heard:
            alike[_NUMBERS.sub("", alert.message).replace(" ", ""), alert.kind].append(
                (fold, alert)
            )
    for group in alike.values():
        first, count = group[0][1], len({fold for fold, _ in group})
        message = f"{first.message} (In {count} of {len(by_fold)} folds.)"
        rows = sorted({row for _, alert in group for row in alert.rows})
        alerts.repeat([first._replace(message=message, rows=tuple(rows))])
