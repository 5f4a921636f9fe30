"""The paper's table of leave-one-out coverage."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import LeaveOneOut

from .. import alerts
from ..decision import arguments
from ..decision.predictive.classes import law_of
from ..decision.predictive.log_normal.intervals import LEAST_DEVIATION
from ..estimator.regressor import model_of
from ..inputs.censoring import Measurements, read_measurements
from ..inputs.tables import row_index
from .fold_runs import fit_fold, run_folds, without_bars
from .limits import Truth
from .unwrapping import interval_settings, unwrap

_KINDS = ("conditional", "unconditional")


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
        takes only that one fit, unless there is a `calibration` or an error for each row.
    confidence_level : float, optional
        By default the estimator's own.
    params : dict, optional
        Arguments for `fit`, such as `sample_error_variance`. Each fold gets its own rows.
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
    everything = np.arange(len(row_index(X))), np.zeros(1, dtype=int)
    silent, verbose = without_bars(estimator)
    with alerts.withheld() as heard:  # Any folds will warn for themselves.
        fitted = fit_fold(silent, X, y, everything, params)
    if not refit:
        alerts.repeat(heard)
        regressor, X = unwrap(fitted, X)
        # A fold calibrates without its row, and predicts it with the mean of the other errors.
        if regressor.calibration is None and not model_of(regressor).record.per_sample_errors:
            return _closed_form(regressor, grid, confidence_level)
        estimator = regressor.with_fixed_parameters().set_params(verbose=int(verbose))
        if regressor.trend_uncertainty:
            estimator.set_params(fixed_coef=regressor.fixed_coef)
        alias = regressor.get_metadata_routing().fit.requests["sample_error_variance"]
        params = {
            name.rpartition("__")[2]: value
            for name, value in (params or {}).items()
            if name.endswith("sample_error_variance") or name == alias
        }
    scoring = functools.partial(_fold_coverage, lams=grid, confidence_level=confidence_level)
    inside = run_folds(estimator, X, y, scoring, cv=LeaveOneOut(), params=params, n_jobs=n_jobs)
    return _table(dict(zip(_KINDS, inside.mean(axis=0), strict=True)), grid, len(inside))


def _closed_form(regressor: Any, lams: np.ndarray, confidence_level: float | None) -> pd.DataFrame:
    left_out = regressor.loo_distribution()
    level = interval_settings(regressor, None, confidence_level)[1]
    truth = Truth.of(Measurements(regressor.y_train_, regressor.censoring_))
    shares = {
        kind: [truth.coverage(left_out, left_out.interval(lam, kind, level)).mean() for lam in lams]
        for kind in _KINDS
    }
    return _table(shares, lams, len(truth.values))


def _table(shares: dict[str, Any], lams: np.ndarray, n_rows: int) -> pd.DataFrame:
    table = pd.DataFrame(shares, index=pd.Index(lams, name="lam"))
    table.attrs["n_rows"] = n_rows  # For the band of `CoverageDisplay`.
    return table


def _fold_coverage(
    estimator: Any, X: Any, y: Any, lams: np.ndarray, confidence_level: float | None
) -> np.ndarray:
    """Return whether the row left out is covered, for each kind of interval and each λ."""
    index = row_index(X)
    regressor, X = unwrap(estimator, X)
    value, code = read_measurements(y, index, regressor.detection_limit)
    level = interval_settings(regressor, None, confidence_level)[1]
    # The one row left out is repeated, so that a single call serves every λ.
    copies = np.zeros(len(lams), dtype=int)
    repeated = regressor.predict_distribution(X)[copies]
    law = law_of(repeated)
    if regressor.calibration is None and not code[0] and law.deviation[0] > LEAST_DEVIATION:
        # The level at which the value lies on a bound takes no search, as the bounds do.
        warped = law.warp.forward(np.log(value[copies]))
        return np.array([law.miss_at_bound(warped, lams, kind) >= 1 - level for kind in _KINDS])
    truth = Truth.of(Measurements(value[copies], code[copies]))
    return np.array(
        [truth.coverage(repeated, repeated.interval(lams, kind, level)) for kind in _KINDS]
    )
