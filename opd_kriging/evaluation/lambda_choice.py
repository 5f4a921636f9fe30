"""Choose λ from data: by the width of intervals, or by cross-validation."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import get_scorer
from sklearn.utils import Bunch

from ..alerts import WarningKind, warn
from ..decision import arguments
from ..decision.predictive.classes import known_exactly
from .cross_validation import run_folds
from .metrics import Truth
from .unwrapping import interval_settings, unwrap


def select_lambda(
    estimator: Any,
    X: Any,
    lams: ArrayLike | None = None,
    *,
    kind: str = "unconditional",
    confidence_level: float | None = None,
) -> Bunch:
    """Return the median, over some sites, of the λ that gives the narrowest interval.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted.
    X : DataFrame, GeoDataFrame or array
        The sites to compare at.
    lams : array-like, optional
        The candidates. By default −3 to 3 in steps of 0.1.
    kind : {"unconditional", "conditional"}, default="unconditional"
        The kind of interval. The default is the paper's.
    confidence_level : float, optional
        By default the estimator's own.

    Returns
    -------
    Bunch
        lam : float
            The median.
        site_lams : ndarray of shape (n,)
            Each site's best λ; NaN where the value is known exactly and every width is 0.
        widths : DataFrame
            The curves, with a row for each λ and a column for each site.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor(duplicates=meuse.duplicates).fit(meuse.data, meuse.target)
    >>> select_lambda(model, meuse.grid[::200]).widths.shape
    (61, 16)
    """
    grid = np.arange(-30, 31) / 10 if lams is None else np.unique(arguments.lambda_grid(lams))
    if arguments.interval_kind(kind) == "equal_tailed":
        raise ValueError("Equal-tailed intervals do not depend on λ. Choose a loss-based kind.")
    regressor, X = unwrap(estimator, X)
    predictive = regressor.predict_distribution(X)
    if (known := known_exactly(predictive)).all():
        raise ValueError("Every site in X is an error-free sample, of width 0. Give other sites.")
    settings = interval_settings(regressor, kind, confidence_level)
    widths = np.diff(predictive.interval(grid[:, None], *settings))[..., 0]
    site_lams = np.where(~known, grid[widths.argmin(axis=0)], np.nan)
    median = float(np.nanmedian(site_lams))
    if median in (grid[0], grid[-1]):
        warn(
            f"The best λ, {median:g}, is at the end of the candidates. Give wider lams.",
            WarningKind.ARGUMENT,
        )
    curves = pd.DataFrame(widths, index=pd.Index(grid, name="lam")).rename_axis(columns="site")
    return Bunch(lam=median, site_lams=site_lams, widths=curves)


def cross_validate_lambda(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    lams: ArrayLike,
    *,
    scoring: Any,
    cv: Any = None,
    groups: ArrayLike | None = None,
    params: dict[str, Any] | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return the scores of a `GridSearchCV` over λ, with one fit to a fold.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline that ends in one
        It is cloned, and need not be fitted. With its `verbose` set, a bar counts the folds. A
        warning is given once, with the number of folds in which it arose.
    X, y
        The survey.
    lams : array-like
        The candidates.
    scoring : callable or str
        One scorer, such as ``make_cost_scorer(3, 1)``. There is no default, as R² would only ever
        favour λ = 0. If y holds limits, one of scikit-learn's own scorers is given values and
        predictions that are clipped to them.
    cv, groups, params, n_jobs
        As in `sklearn.model_selection.cross_validate`.

    Returns
    -------
    DataFrame
        A row for each λ. Columns mean_test_score, std_test_score and split0_test_score onwards.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Zn")
    >>> scores = cross_validate_lambda(
    ...     LogGaussianOPDRegressor(covariates=[]), jura.data, jura.target, [-2, 0, 4, 20],
    ...     scoring=make_cost_scorer(under=3, over=1),
    ... )
    >>> float(scores["mean_test_score"].idxmax())
    4.0
    """
    grid = arguments.lambda_grid(lams)
    if not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring must be one scorer or its name; got {scoring!r}.")
    scorer = get_scorer(scoring)
    options = {"cv": cv, "groups": groups, "params": params, "n_jobs": n_jobs, "scorer": scorer}
    fold_scores = functools.partial(_scores, scorer, grid)
    scores = np.transpose(run_folds(estimator, X, y, fold_scores, **options))
    if np.isnan(scores).any():
        raise ValueError(
            f"scoring={scoring!r} gave NaN in {np.isnan(scores).any(axis=0).sum()} folds, as R² "
            "does on a single row. Use a cost or width scorer, or larger folds."
        )
    columns = {"mean_test_score": scores.mean(axis=1), "std_test_score": scores.std(axis=1)}
    columns |= {f"split{fold}_test_score": column for fold, column in enumerate(scores.T)}
    return pd.DataFrame(columns, index=pd.Index(grid, name="lam"))


class _Clipping(RegressorMixin, BaseEstimator):
    """Clips the predictions of a fitted estimator to the limits of one test set."""

    def __init__(self, estimator: Any, truth: Truth) -> None:
        self.estimator, self.truth = estimator, truth

    def predict(self, X: Any) -> np.ndarray:
        return self.truth.clip(self.estimator.predict(X))


def _scores(
    scorer: Any, lams: np.ndarray, estimator: Any, X: Any, y: Any, _: Any, **metadata: Any
) -> np.ndarray:
    regressor = unwrap(estimator)[0]
    own, scores, scored = regressor.lam, np.empty(len(lams)), estimator
    # scikit-learn's scorers would fail on "<0.5", and take a zero for a measurement.
    if type(scorer).__module__.startswith("sklearn."):
        truth = Truth.read(estimator, X, y)
        y = truth.clipped
        scored = estimator if truth.is_complete else _Clipping(estimator, truth)
    try:
        for index, lam in enumerate(lams):
            regressor.lam = float(lam)  # λ plays no part in a fit.
            scores[index] = scorer(scored, X, y, **metadata)
    finally:
        regressor.lam = own  # A frozen estimator is the caller's own, not a clone.
    return scores
