"""The value objects that pass from kriging to decisions, and what the package may ask of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...warp import Warp
from .. import arguments
from .calibration import Calibration
from .law import QUANTITIES, Law
from .shared_methods import Predictive

_Either = TypeVar("_Either", bound=Predictive)
_SHARED_COLUMNS = ("explained_variance", "trend_variance", "error_covariance")


class LogGaussianPredictive(Predictive):
    """Log-Gaussian predictive distributions, one for each row.

    `LogGaussianOPDRegressor.predict_distribution` returns one. Every λ, interval and risk map
    then follows with no further kriging, and results are in the units of y. The methods' arguments
    broadcast against the rows as in scipy.stats: give one number, one value for each row, or a
    column of k values for a result of shape (k, n).

    Parameters
    ----------
    log_mean, log_variance : array-like of shape (n,)
        The mean m and variance v of log Y given the data.
    prior_log_mean : array-like of shape (n,), optional
        The mean of m, and of log Y, before the data are seen. By default m itself.
    explained_variance : array-like of shape (n,), default=0
        The variance of m − x'β before the data are seen. With the defaults, the averages over data
        sets equal their versions given the data. Those are `bias`, `mspe`, the unconditional
        interval and `elj`, the expected loss under the joint distribution.
    trend : array-like of shape (n,), optional
        exp(x'β), which `to_frame` can divide by. By default the mean of Y before the data.
    trend_variance : array-like of shape (n,), default=0
        The variance of an estimated x'β. Over data sets, m then has the variance
        ``explained_variance + trend_variance``.
    error_covariance : array-like of shape (n,), default=0
        The covariance over data sets of m with its error, which an estimated trend usually makes
        negative. The unconditional interval uses neither this nor `trend_variance`.

    Examples
    --------
    >>> predictive = LogGaussianPredictive([5.0, 6.0], [0.1, 0.2])
    >>> predictive.opd(2).round(1)
    array([172.4, 544.6])
    >>> predictive.exceedance(400).round(3)
    array([0.001, 0.508])
    >>> predictive.quantile([[0.05], [0.5], [0.95]]).round()
    array([[ 88., 193.],
           [148., 403.],
           [250., 842.]])
    """

    _COLUMNS = ("log_mean", "log_variance", "prior_log_mean", *_SHARED_COLUMNS)
    log_mean: np.ndarray
    log_variance: np.ndarray
    prior_log_mean: np.ndarray

    def __init__(
        self,
        log_mean: ArrayLike,
        log_variance: ArrayLike,
        *,
        prior_log_mean: ArrayLike | None = None,
        explained_variance: ArrayLike = 0.0,
        trend: ArrayLike | None = None,
        trend_variance: ArrayLike = 0.0,
        error_covariance: ArrayLike = 0.0,
    ) -> None:
        prior = log_mean if prior_log_mean is None else prior_log_mean
        shared = (explained_variance, trend_variance, error_covariance)
        self._keep(_checked_columns(self._COLUMNS, log_mean, log_variance, prior, *shared), trend)

    @property
    def _law(self) -> Law:
        return self._law_under(Warp.identity())


class WarpedPredictive(Predictive):
    """Predictive distributions under which W = h(log Y) is normal, one for each row.

    `LogGaussianOPDRegressor.predict_distribution` returns one when the model has a warp h. It has
    the methods of `LogGaussianPredictive`, and its results are in the units of y. The averages
    over data sets and the unconditional interval are numerical integrals, so they take longer.

    Parameters
    ----------
    warped_mean, warped_variance : array-like of shape (n,)
        The mean m and variance v of W given the data.
    warping : array-like of shape (k, 2)
        The points that h joins by straight lines: log y and then W, both rising, as in the
        `warping_` of a fitted model. The first and last lines go on without end.
    prior_warped_mean : array-like of shape (n,), optional
        The mean of m, and of W, before the data are seen. By default m itself.
    explained_variance, trend_variance, error_covariance : array-like of shape (n,), default=0
        As in `LogGaussianPredictive`, on the scale of W.
    trend : array-like of shape (n,), optional
        What `to_frame` can divide by, in the units of y. By default the mean of Y before the data.

    Examples
    --------
    Above log y = 6 this warp is twice as steep, which shortens the upper tail:

    >>> predictive = WarpedPredictive([5.0, 6.0], [0.1, 0.2], [[5, 5], [6, 6], [7, 8]])
    >>> predictive.opd(2).round(1)
    array([172.3, 423.7])
    >>> predictive.exceedance(400).round(3)
    array([0.001, 0.508])
    """

    _COLUMNS = ("warped_mean", "warped_variance", "prior_warped_mean", *_SHARED_COLUMNS)
    warped_mean: np.ndarray
    warped_variance: np.ndarray
    prior_warped_mean: np.ndarray

    def __init__(
        self,
        warped_mean: ArrayLike,
        warped_variance: ArrayLike,
        warping: Warp | ArrayLike,
        *,
        prior_warped_mean: ArrayLike | None = None,
        explained_variance: ArrayLike = 0.0,
        trend: ArrayLike | None = None,
        trend_variance: ArrayLike = 0.0,
        error_covariance: ArrayLike = 0.0,
    ) -> None:
        self.warping = warping.to_table() if isinstance(warping, Warp) else warping
        self.warping = Warp.from_table(self.warping).to_table()
        prior = warped_mean if prior_warped_mean is None else prior_warped_mean
        given = (warped_mean, warped_variance, prior)
        shared = (explained_variance, trend_variance, error_covariance)
        self._keep(_checked_columns(self._COLUMNS, *given, *shared), trend)

    @property
    def _law(self) -> Law:
        return self._law_under(Warp.from_table(self.warping))


def _checked_columns(names: Sequence[str], *given: ArrayLike) -> tuple[np.ndarray, ...]:
    """Return a constructor's moments as new arrays of one length."""
    columns = {
        name: (arguments.non_negative if name.endswith("_variance") else arguments.finite)(x, name)
        for name, x in zip(names, given, strict=True)
    }
    count = next((len(column) for column in columns.values() if column.ndim), 1)
    mean, variance, prior, explained, of_trend, covariance = (
        np.full(count, arguments.one_or_each(column, name, count))
        for name, column in columns.items()
    )
    if covariance.any():
        largest = np.sqrt(variance * (explained + of_trend))
        # Kriging rounds a tiny variance to zero, and may leave the covariance that went with it.
        slack = 1e-5 * (variance + explained + of_trend) + 1e-12
        requirement = f"no larger in size than √({names[1]}·(explained_variance + trend_variance))"
        arguments.checked(covariance, names[-1], requirement, lambda x: abs(x) <= largest + slack)
        covariance = np.clip(covariance, -largest, largest)
    return mean, variance, prior, explained, of_trend, covariance


def law_of(predictive: Predictive) -> Law:
    """Return the arrays and formulas behind a predictive."""
    return predictive._law


def calibrated(predictive: _Either, calibration: Calibration) -> _Either:
    """Make the intervals of `predictive` use `calibration`."""
    predictive._calibration = calibration
    return predictive


def bounded(predictive: _Either, limits: np.ndarray | None) -> _Either:
    """Cut rows of `predictive` off at `limits`, which are as in `BoundedLaw`."""
    if limits is not None:
        predictive._limits = limits
    return predictive


def labelled(predictive: _Either, index: pd.Index) -> _Either:
    """Give the rows of `predictive` the labels that its tables are to have."""
    predictive._index = index
    return predictive


def normal_scores(predictive: Predictive, values: ArrayLike) -> np.ndarray:
    """Return Φ⁻¹ of the cdf at `values`. A row known exactly gives 0 at its value, else ±∞."""
    return predictive._law.scores(np.asarray(values, dtype=float))


def value_at_score(predictive: Predictive, scores: ArrayLike) -> np.ndarray:
    """Return the Y that has each normal score. The last axis of `scores` runs over the rows."""
    return predictive._law.value_at(np.asarray(scores, dtype=float))


def known_exactly(predictive: Predictive) -> np.ndarray:
    """Return a mask of the rows that have no variance."""
    return predictive._law.variance == 0


def named_quantities(
    predictive: Predictive, names: Sequence[str], lam: ArrayLike
) -> dict[str, np.ndarray]:
    """Return some columns of `to_frame`, without the work of the others."""
    if unknown := [name for name in names if name not in QUANTITIES]:
        raise ValueError(f"quantities must be among {QUANTITIES}; got {unknown}.")
    lam = arguments.one_or_each(arguments.finite(lam, "lam"), "lam", len(predictive))
    return predictive._law.quantities(names, lam)
