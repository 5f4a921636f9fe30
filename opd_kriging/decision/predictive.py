"""The value object that passes from kriging to decisions."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel, ndtr, ndtri

from . import arguments
from .calibration import Calibration
from .intervals.kinds import LogMoments, interval_bounds


class LogGaussianPredictive:
    """Log-Gaussian predictive distributions, one for each row.

    `LogGaussianOPDRegressor.predict_distribution` returns one. Every λ, interval and risk map
    then follows with no further kriging. `lam`, `q` and `threshold` are one number or one value
    per row, and results are in the units of y.

    Parameters
    ----------
    log_mean, log_variance : array-like of shape (n,)
        The mean m and variance v of log Y given the data.
    prior_log_mean : array-like of shape (n,), optional
        The mean of m before the data are seen. By default m itself.
    explained_variance : array-like of shape (n,), default=0
        The variance of m before the data are seen. With the defaults, the averages over data sets
        (`bias`, `mspe`, `elj`, the unconditional interval) equal their conditional versions.
    trend : array-like of shape (n,), optional
        exp(x'β), which `to_frame` can divide by. By default the mean of Y before the data.

    Examples
    --------
    >>> predictive = LogGaussianPredictive([5.0, 6.0], [0.1, 0.2])
    >>> predictive.opd(2).round(1)
    array([172.4, 544.6])
    >>> predictive.exceedance(400).round(3)
    array([0.001, 0.508])
    """

    def __init__(
        self,
        log_mean: ArrayLike,
        log_variance: ArrayLike,
        *,
        prior_log_mean: ArrayLike | None = None,
        explained_variance: ArrayLike = 0.0,
        trend: ArrayLike | None = None,
    ) -> None:
        columns = {
            "log_mean": arguments.finite(log_mean, "log_mean"),
            "log_variance": arguments.non_negative(log_variance, "log_variance"),
            "prior_log_mean": arguments.finite(
                log_mean if prior_log_mean is None else prior_log_mean, "prior_log_mean"
            ),
            "explained_variance": arguments.non_negative(explained_variance, "explained_variance"),
        }
        count = next((len(column) for column in columns.values() if column.ndim), 1)

        def spread_out(name: str, column: np.ndarray) -> np.ndarray:
            return np.full(count, arguments.one_or_each(column, name, count))

        self.log_mean, self.log_variance, self.prior_log_mean, self.explained_variance = (
            spread_out(name, column) for name, column in columns.items()
        )
        self.trend = (
            self._prior_mean()
            if trend is None
            else spread_out("trend", arguments.positive(trend, "trend"))
        )
        self._calibration: Calibration | None = None

    def __len__(self) -> int:
        return len(self.log_mean)

    def __repr__(self) -> str:
        calibrated = ", calibrated" if self._calibration else ""
        return f"<LogGaussianPredictive of {len(self)} rows{calibrated}>"

    def __getitem__(self, rows: Any) -> Self:
        """Return the distributions of the chosen rows."""
        subset = type(self)(
            self.log_mean[rows],
            self.log_variance[rows],
            prior_log_mean=self.prior_log_mean[rows],
            explained_variance=self.explained_variance[rows],
            trend=self.trend[rows],
        )
        subset._calibration = self._calibration
        return subset

    def opd(self, lam: ArrayLike) -> np.ndarray:
        """Return the optimal power-divergence predictor, exp(m + (λ+1)v/2)."""
        return np.exp(self.log_mean + (self._lam(lam) + 1) * self.log_variance / 2)

    def interval(
        self, lam: ArrayLike, kind: str = "conditional", confidence_level: float = 0.95
    ) -> np.ndarray:
        """Return prediction intervals.

        Parameters
        ----------
        lam : float or array-like of shape (n,)
            The power λ.
        kind : {"conditional", "unconditional", "equal_tailed"}, default="conditional"
            The first two hold the values whose loss is below a cut-off, set given the data or
            over all data sets. The third lies between two quantiles and ignores λ.
        confidence_level : float, default=0.95
            The share of values to cover. A calibrated model corrects it before use.

        Returns
        -------
        ndarray of shape (n, 2)
            Lower and upper bounds. For λ > −1 a lower bound can be 0.
        """
        lam, kind = self._lam(lam), arguments.interval_kind(kind)
        level = arguments.level(confidence_level)
        miss = self._calibration.miss(lam, kind, level) if self._calibration else 1 - level
        return interval_bounds(log_moments(self), lam, kind, miss)

    def std(self) -> np.ndarray:
        """Return the standard deviation of Y given the data."""
        return self.opd(0) * np.sqrt(np.expm1(self.log_variance))

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the `q`-quantile of Y given the data."""
        return np.exp(self.log_mean + np.sqrt(self.log_variance) * self._normal_score(q))

    def exceedance(self, threshold: ArrayLike) -> np.ndarray:
        """Return the probability that Y is above `threshold`, given the data."""
        threshold = self._each(arguments.non_negative(threshold, "threshold"), "threshold")
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = self.log_mean - np.log(threshold)
            probability = ndtr(margin / np.sqrt(self.log_variance))
        # A value known exactly does not exceed itself, however its logarithm was rounded.
        return np.where(self.log_variance > 0, probability, margin > 1e-12)

    def lambda_for_quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the λ at which the predictor is the `q`-quantile, 2Φ⁻¹(q)/√v − 1.

        Where v = 0 every λ gives the same prediction, and −1 is returned.
        """
        deviation = np.sqrt(self.log_variance)
        return 2 * self._normal_score(q) / np.where(deviation > 0, deviation, np.inf) - 1

    def crps(self, y_true: ArrayLike) -> np.ndarray:
        """Return the continuous ranked probability score of each row at `y_true`."""
        y_true = self._each(arguments.positive(y_true, "y_true"), "y_true")
        deviation = np.sqrt(self.log_variance)
        score = (np.log(y_true) - self.log_mean) / np.maximum(deviation, 1e-150)
        partial_mean = self.opd(0) * (ndtr(score - deviation) - ndtr(-deviation / np.sqrt(2)))
        return np.maximum(y_true * (2 * ndtr(score) - 1) - 2 * partial_mean, 0)

    def bias(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean of predictor minus Y, over all data sets."""
        return self._prior_mean() * np.expm1(self._tilt(lam))

    def mspe(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean squared prediction error, over all data sets."""
        relative = np.expm1(self.log_variance) + np.expm1(self._tilt(lam)) ** 2
        return self._prior_mean() ** 2 * np.exp(self.explained_variance) * relative

    def elp(self, lam: ArrayLike) -> np.ndarray:
        """Return the predictor's expected loss under the predictive distribution."""
        return self.opd(0) * self.log_variance / 2 * exprel(self._tilt(lam))

    def elj(self, lam: ArrayLike) -> np.ndarray:
        """Return the predictor's expected loss under the joint distribution of Y and the data."""
        return self._prior_mean() * self.log_variance / 2 * exprel(self._tilt(lam))

    def predictor_mean(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean of the predictor itself, over all data sets."""
        return self._prior_mean() * np.exp(self._tilt(lam))

    def predictor_variance(self, lam: ArrayLike) -> np.ndarray:
        """Return the variance of the predictor itself, over all data sets."""
        return self.predictor_mean(lam) ** 2 * np.expm1(self.explained_variance)

    def to_frame(
        self,
        lam: ArrayLike,
        kind: str | None = "conditional",
        confidence_level: float = 0.95,
        *,
        normalize: bool = False,
    ) -> pd.DataFrame:
        """Return the paper's quantities as a table, in row order.

        Parameters
        ----------
        lam, kind, confidence_level
            As in `interval`. With ``kind=None`` no interval is computed.
        normalize : bool, default=False
            Divide by exp(x'β), or by its square for `mspe` and `predictor_variance`.

        Returns
        -------
        DataFrame
            Columns prediction, std, bias, mspe, rmspe, elp, elj, predictor_mean and
            predictor_variance, then lower, upper and width.
        """
        unit = self.trend if normalize else 1.0
        mspe = self.mspe(lam) / unit**2
        columns = {
            "prediction": self.opd(lam) / unit,
            "std": self.std() / unit,
            "bias": self.bias(lam) / unit,
            "mspe": mspe,
            "rmspe": np.sqrt(mspe),
            "elp": self.elp(lam) / unit,
            "elj": self.elj(lam) / unit,
            "predictor_mean": self.predictor_mean(lam) / unit,
            "predictor_variance": self.predictor_variance(lam) / unit**2,
        }
        if kind is not None:
            lower, upper = self.interval(lam, kind, confidence_level).T / unit
            columns |= {"lower": lower, "upper": upper, "width": upper - lower}
        return pd.DataFrame(columns)

    def _each(self, numbers: np.ndarray, name: str) -> np.ndarray:
        return arguments.one_or_each(numbers, name, len(self))

    def _lam(self, lam: ArrayLike) -> np.ndarray:
        return self._each(arguments.finite(lam, "lam"), "lam")

    def _normal_score(self, q: ArrayLike) -> np.ndarray:
        return ndtri(self._each(arguments.fraction(q, "q"), "q"))

    def _tilt(self, lam: ArrayLike) -> np.ndarray:
        """Return the logarithm of the predictor over the predictive mean."""
        return self._lam(lam) * self.log_variance / 2

    def _prior_mean(self) -> np.ndarray:
        return np.exp(self.prior_log_mean + (self.explained_variance + self.log_variance) / 2)


def log_moments(predictive: LogGaussianPredictive) -> LogMoments:
    """Return the four arrays that intervals are computed from."""
    return LogMoments(
        predictive.log_mean,
        predictive.log_variance,
        predictive.prior_log_mean,
        predictive.explained_variance,
    )


def calibrated(
    predictive: LogGaussianPredictive, calibration: Calibration
) -> LogGaussianPredictive:
    """Make the intervals of `predictive` use `calibration`."""
    predictive._calibration = calibration
    return predictive
