"""Fit and score the folds of a cross-validation, with one progress bar and no warning twice."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.model_selection import check_cv, cross_validate
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from .. import alerts
from ..estimator.regressor import LogGaussianOPDRegressor

Fold = tuple[np.ndarray, np.ndarray]
_NUMBERS = re.compile(r"(?<![\w'])-?\d[\d.,]*(e[-+]?\d+)?")


def run_folds(
    estimator: Any,
    X: Any,
    y: Any,
    score: Callable[[Any, Any, Any], np.ndarray],
    *,
    cv: Any,
    groups: Any = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> np.ndarray:
    """Return a row of scores for each fold. The keywords are those of `cross_validate`."""
    params = dict(params or {})
    if sklearn.get_config()["enable_metadata_routing"] and "groups" in params:
        wanted = get_routing_for_object(estimator).consumes("fit", ["groups"])
        groups = params["groups"] if wanted else params.pop("groups")
    folds = check_cv(cv)
    silent, verbose = without_bars(estimator)
    runs = Parallel(n_jobs, return_as="generator")(
        delayed(_run)(silent, X, y, fold, score, params) for fold in folds.split(X, y, groups)
    )
    total = folds.get_n_splits(X, y, groups) if verbose else None
    results = list(tqdm(runs, "Folds", total, unit=" folds", disable=not verbose))
    _warn_once_each([heard for _, heard in results])
    return np.array([scores for scores, _ in results])


def fit_fold(estimator: Any, X: Any, y: Any, fold: Fold, params: dict[str, Any] | None) -> Any:
    """Return a clone fitted to a fold's training rows, each with its own share of `params`."""
    options = {"params": params, "return_estimator": True, "error_score": "raise"}
    found = cross_validate(estimator, X, y, cv=[fold], scoring=lambda *_: 0.0, **options)
    return found["estimator"][0]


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


def _run(
    estimator: Any,
    X: Any,
    y: Any,
    fold: Fold,
    score: Callable[[Any, Any, Any], np.ndarray],
    params: dict[str, Any],
) -> tuple[np.ndarray, list[alerts.Alert]]:
    scores = []

    def scoring(*arguments: Any) -> float:
        scores.append(score(*arguments))
        return 0.0

    with alerts.withheld() as heard:
        cross_validate(
            estimator, X, y, cv=[fold], scoring=scoring, params=params, error_score="raise"
        )
    return scores[0], heard


def _warn_once_each(by_fold: list[list[alerts.Alert]]) -> None:
    """Give the first of each kind of warning. Those of one kind differ only in their numbers."""
    first: dict[tuple[str, str], tuple[alerts.Alert, set[int]]] = {}
    for fold, heard in enumerate(by_fold):
        for alert in heard:
            key = _NUMBERS.sub("", alert.message).replace(" ", ""), alert.kind
            first.setdefault(key, (alert, set()))[1].add(fold)
    # A fold's positions mean nothing in the whole table.
    alerts.repeat(
        alert._replace(
            message=f"{alert.message} (In {len(folds)} of {len(by_fold)} folds.)", rows=()
        )
        for alert, folds in first.values()
    )
