"""What both predictives share: their public methods, which check arguments and ask a `Law`."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from ...warp import Warp
from .. import arguments
from .bounded import BoundedLaw
from .calibration import Calibration
from .law import QUANTITIES, Law
from .log_normal.closed_forms import LogNormalLaw
from .warped.piecewise_forms import WarpedLaw
from .warped.ranges import crps_between, mean_between


class Predictive(ABC):
    """Distributions of Y, one for each row, under which a rising function of Y is normal."""

    # The attributes that hold a value for each row, in the order that `Law` takes them.
    _COLUMNS: ClassVar[tuple[str, ...]]
    _calibration: Calibration | None = None
    _limits: np.ndarray | None = None
    explained_variance: np.ndarray
    trend_variance: np.ndarray
    error_covariance: np.ndarray

    def _keep(self, columns: tuple[np.ndarray, ...], trend: ArrayLike | None) -> None:
        if trend is not None:
            numbers = arguments.positive(trend, "trend")
            count = len(columns[0])
            self.trend = np.full(count, arguments.one_or_each(numbers, "trend", count))
        vars(self).update(zip(self._COLUMNS, columns, strict=True))

    @property
    @abstractmethod
    def _law(self) -> Law: ...

    def _law_under(self, warp: Warp) -> Law:
        columns = [getattr(self, name) for name in self._COLUMNS]
        if self._limits is not None and not np.isnan(self._limits).all():
            return BoundedLaw(warp, *columns, self._limits)  # type: ignore[call-arg]
        return (LogNormalLaw if warp.is_identity else WarpedLaw)(warp, *columns)

    @functools.cached_property
    def trend(self) -> np.ndarray:
        """What `to_frame` divides by. Unless it was given, the mean of Y before the data."""
        return self._law.mean_before_data()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in ("trend_variance", "error_covariance"):  # The oldest pickles lack them.
            vars(self).setdefault(name, np.zeros(len(self)))

    def __len__(self) -> int:
        return len(getattr(self, self._COLUMNS[0]))

    def __repr__(self) -> str:
        calibrated = ", calibrated" if self._calibration else ""
        return f"<{type(self).__name__} of {len(self)} rows{calibrated}>"

    def __getitem__(self, rows: Any) -> Self:
        """Return the distributions of the chosen rows."""
        subset = copy.copy(self)
        for name in vars(self).keys() & {*self._COLUMNS, "trend"}:
            column = np.array(getattr(self, name)[rows], ndmin=1)
            if column.ndim > 1:
                raise ValueError(f"Choose rows with a flat index; got shape {column.shape}.")
            setattr(subset, name, column)
        if self._limits is not None:
            subset._limits = self._limits[np.atleast_1d(np.arange(len(self))[rows])]
        return subset

    def opd(self, lam: ArrayLike) -> np.ndarray:
        """Return the optimal power-divergence predictor, E(Y^(λ+1))^(1/(λ+1))."""
        return self._law.opd(self._lam(lam))

    def interval(
        self, lam: ArrayLike, kind: str = "conditional", confidence_level: float = 0.95
    ) -> np.ndarray:
        """Return prediction intervals.

        Parameters
        ----------
        lam : float or array-like of shape (n,)
            The power λ.
        kind : {"conditional", "unconditional", "equal_tailed"}, default="conditional"
            The first two hold the true values for which the prediction would be least costly.
            The first has its level given these data, and the second on average over all data
            sets. The third leaves the same chance on each side, and ignores λ.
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
        return self._law.bounds(lam, kind, miss)

    def std(self) -> np.ndarray:
        """Return the standard deviation of Y given the data."""
        return self._law.std()

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the `q`-quantile of Y given the data."""
        return self._law.value_at(self._normal_score(q))

    def exceedance(self, threshold: ArrayLike) -> np.ndarray:
        """Return the probability that Y is above `threshold`, given the data."""
        threshold = self._each(arguments.non_negative(threshold, "threshold"), "threshold")
        return ndtr(-self._law.step_scores(threshold))

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """Return the probability that Y is at most `y`, given the data."""
        return ndtr(self._law.step_scores(self._each(arguments.limit(y, "y"), "y")))

    def mean_between(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Return the mean of Y given the data, and given that it lies in a range.

        ``mean_between(0, limit)`` is the expected value of a non-detect.

        Parameters
        ----------
        lower, upper : float or array-like of shape (n,)
            The ends of the range, which may be 0 and inf. A row that is known exactly gets the
            point of the range nearest to its value.
        """
        return mean_between(self._law.unbounded, *self._range(lower, upper))

    def lambda_for_quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the λ at which the predictor is the `q`-quantile.

        Without a warp it is 2Φ⁻¹(q)/√v − 1. Where v = 0 every λ gives the same prediction, and −1
        is returned.
        """
        return self._law.lambda_at(self._normal_score(q))

    def crps(
        self, y_true: ArrayLike, *, lower: ArrayLike = 0, upper: ArrayLike = np.inf
    ) -> np.ndarray:
        """Return the continuous ranked probability score of each row at `y_true`.

        Parameters
        ----------
        y_true : float or array-like of shape (n,)
            The measured values.
        lower, upper : float or array-like of shape (n,), default=0 and inf
            Score only the thresholds in this range. All values at or below `lower` then score
            alike, so a non-detect can be given as its limit. For a fair score, set `lower` to
            the limit that applied to the row whether or not it was detected.
        """
        y_true = self._each(arguments.positive(y_true, "y_true"), "y_true")
        lower, upper = self._range(lower, upper)
        if lower.any() or np.isfinite(upper).any():
            return crps_between(self._law.unbounded, y_true, lower, upper)
        return self._law.crps(y_true)

    def bias(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean of predictor minus Y, over all data sets."""
        return self._average("bias", lam)

    def mspe(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean squared prediction error, over all data sets."""
        return self._average("mspe", lam)

    def elp(self, lam: ArrayLike) -> np.ndarray:
        """Return the expected loss under the predictive distribution (ELP).

        It is the loss to expect from the prediction, given the samples as they were measured.
        """
        return self._law.elp(self._lam(lam))

    def elj(self, lam: ArrayLike) -> np.ndarray:
        """Return the expected loss under the joint distribution of Y and the data (ELJ).

        It is `elp` averaged over all the values that the samples might have had.
        """
        return self._average("elj", lam)

    def predictor_mean(self, lam: ArrayLike) -> np.ndarray:
        """Return the mean of the predictor itself, over all data sets."""
        return self._average("predictor_mean", lam)

    def predictor_variance(self, lam: ArrayLike) -> np.ndarray:
        """Return the variance of the predictor itself, over all data sets."""
        return self._average("predictor_variance", lam)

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
            predictor_variance, then lower, upper and width. mspe is the mean squared prediction
            error and rmspe its root. elp and elj are the expected losses under the predictive and
            the joint distribution.
        """
        unit = self.trend if normalize else 1.0
        columns = {
            name: column / unit ** (2 if name in ("mspe", "predictor_variance") else 1)
            for name, column in self._law.quantities(QUANTITIES, self._lam(lam)).items()
        }
        if kind is not None:
            lower, upper = self.interval(lam, kind, confidence_level).T / unit
            columns |= {"lower": lower, "upper": upper, "width": upper - lower}
        return pd.DataFrame(columns)

    def _average(self, name: str, lam: ArrayLike) -> np.ndarray:
        return self._law.averages([name], self._lam(lam))[name]

    def _range(self, lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        lower = self._each(arguments.non_negative(lower, "lower"), "lower")
        upper = self._each(arguments.limit(upper, "upper"), "upper")
        arguments.checked(upper - lower, "upper − lower", "zero or more", lambda gap: gap >= 0)
        return lower, upper

    def _each(self, numbers: np.ndarray, name: str) -> np.ndarray:
        return arguments.one_or_each(numbers, name, len(self))

    def _lam(self, lam: ArrayLike) -> np.ndarray:
        return self._each(arguments.finite(lam, "lam"), "lam")

    def _normal_score(self, q: ArrayLike) -> np.ndarray:
        return ndtri(self._each(arguments.fraction(q, "q"), "q"))
