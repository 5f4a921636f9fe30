"""What both predictives share: their public methods, which check arguments and ask a `Law`."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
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
from .warped.piecewise_forms import WarpedLaw, crps_between, mean_between


class Predictive(ABC):
    """Distributions of Y, one for each row, under which a rising function of Y is normal."""

    # The attributes that hold a value for each row, in the order that `Law` takes them.
    _COLUMNS: ClassVar[tuple[str, ...]]
    _calibration: Calibration | None = None
    _limits: np.ndarray | None = None
    _index: pd.Index | None = None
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
        for name in ("_limits", "_index"):
            if (whole := getattr(self, name)) is not None:
                setattr(subset, name, whole[np.atleast_1d(np.arange(len(self))[rows])])
        return subset

    def opd(self, lam: ArrayLike) -> np.ndarray:
        """Return the optimal power-divergence predictor, E(Y^(λ+1))^(1/(λ+1))."""
        return self._for_each(lambda law, lam: law.opd(lam), lam=_finite_lam(lam))

    def interval(
        self, lam: ArrayLike, kind: str = "conditional", confidence_level: ArrayLike = 0.95
    ) -> np.ndarray:
        """Return prediction intervals.

        Parameters
        ----------
        lam : float or array-like
            The power λ.
        kind : {"conditional", "unconditional", "equal_tailed"}, default="conditional"
            The first two hold the true values for which the prediction would be least costly.
            The first has its level given these data, and the second on average over all data
            sets. The third leaves the same chance on each side, and ignores λ.
        confidence_level : float or array-like, default=0.95
            The share of values to cover. A calibrated model corrects it before use.

        Returns
        -------
        ndarray of shape (..., n, 2)
            Lower and upper bounds. For λ > −1 a lower bound can be 0.
        """
        bounds = functools.partial(self._bounds, arguments.interval_kind(kind))
        return self._for_each(bounds, (2,), **_interval_arguments(lam, confidence_level))

    def std(self) -> np.ndarray:
        """Return the standard deviation of Y given the data."""
        return self._law.std()

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the `q`-quantile of Y given the data."""
        q = arguments.fraction(q, "q")
        return self._law_for(q=q).value_at(ndtri(q))

    def exceedance(self, threshold: ArrayLike) -> np.ndarray:
        """Return the probability that Y is above `threshold`, given the data."""
        threshold = arguments.non_negative(threshold, "threshold")
        return ndtr(-self._law_for(threshold=threshold).step_scores(threshold))

    def cdf(self, y: ArrayLike) -> np.ndarray:
        """Return the probability that Y is at most `y`, given the data."""
        y = arguments.limit(y, "y")
        return ndtr(self._law_for(y=y).step_scores(y))

    def logpdf(self, y: ArrayLike) -> np.ndarray:
        """Return the log of the density of Y at `y`, given the data.

        The density is per unit of y, so models with different warps can be compared. A row that
        is known exactly gives inf at its value, and −inf at any other.
        """
        y = arguments.limit(y, "y")
        return self._law_for(y=y).log_density(y)

    def mean_between(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Return the mean of Y given the data, and given that it lies in a range.

        ``mean_between(0, limit)`` is the expected value of a non-detect.

        Parameters
        ----------
        lower, upper : float or array-like
            The ends of the range, which may be 0 and inf. A row that is known exactly gets the
            point of the range nearest to its value.
        """
        return self._for_each(
            lambda law, *ends: mean_between(law.unbounded, *ends), **self._range(lower, upper)
        )

    def lambda_for_quantile(self, q: ArrayLike) -> np.ndarray:
        """Return the λ at which the predictor is the `q`-quantile.

        Without a warp it is 2Φ⁻¹(q)/√v − 1. Where v = 0 every λ gives the same prediction, and −1
        is returned.
        """
        return self._for_each(lambda law, q: law.lambda_at(ndtri(q)), q=arguments.fraction(q, "q"))

    def crps(
        self, y_true: ArrayLike, *, lower: ArrayLike = 0, upper: ArrayLike = np.inf
    ) -> np.ndarray:
        """Return the continuous ranked probability score of each row at `y_true`.

        Parameters
        ----------
        y_true : float or array-like
            The measured values.
        lower, upper : float or array-like, default=0 and inf
            Score only the thresholds in this range. All values at or below `lower` then score
            alike, so a non-detect can be given as its limit. For a fair score, set `lower` to
            the limit that applied to the row whether or not it was detected.
        """

        def score(law: Law, y_true: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            if lower.any() or np.isfinite(upper).any():
                return crps_between(law.unbounded, y_true, lower, upper)
            return law.crps(y_true)

        y_true = arguments.positive(y_true, "y_true")
        return self._for_each(score, y_true=y_true, **self._range(lower, upper))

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
        return self._for_each(lambda law, lam: law.elp(lam), lam=_finite_lam(lam))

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
        confidence_level: ArrayLike = 0.95,
        *,
        normalize: bool = False,
    ) -> pd.DataFrame:
        """Return the paper's quantities as a table, with the index of the X that was predicted.

        Parameters
        ----------
        lam, kind, confidence_level
            As in `interval`. With ``kind=None`` no interval is computed. A column of λ or of
            levels stacks a table for each, under an outer index that holds them.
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
        given = _interval_arguments(lam, confidence_level)
        if kind is not None:
            arguments.interval_kind(kind)
        unit = self.trend if normalize else 1.0
        names = [*QUANTITIES, *(() if kind is None else ("lower", "upper", "width"))]

        def table(law: Law, lam: np.ndarray, level: np.ndarray) -> np.ndarray:
            columns = [
                column / unit ** (2 if name in ("mspe", "predictor_variance") else 1)
                for name, column in law.quantities(QUANTITIES, lam).items()
            ]
            if kind is not None:
                lower, upper = self._bounds(kind, law, lam, level).T / unit
                columns += [lower, upper, upper - lower]
            return np.transpose(columns)

        values = self._for_each(table, (len(names),), **given)
        labels = pd.RangeIndex(len(self)) if self._index is None else self._index
        index = _stacked_index(labels, values.shape[:-1], given)
        return pd.DataFrame(values.reshape(-1, len(names)), index, names, copy=False)

    def _average(self, name: str, lam: ArrayLike) -> np.ndarray:
        return self._for_each(
            lambda law, lam: law.averages([name], lam)[name], lam=_finite_lam(lam)
        )

    def _bounds(self, kind: str, law: Law, lam: np.ndarray, level: np.ndarray) -> np.ndarray:
        miss = self._calibration.miss(lam, kind, level) if self._calibration else 1 - level
        return law.bounds(lam, kind, miss)

    def _range(self, lower: ArrayLike, upper: ArrayLike) -> dict[str, Any]:
        lower, upper = arguments.non_negative(lower, "lower"), arguments.limit(upper, "upper")
        arguments.broadcast_shape(len(self), lower=lower, upper=upper)
        arguments.checked(upper - lower, "upper − lower", "zero or more", lambda gap: gap >= 0)
        return {"lower": lower, "upper": upper}

    def _law_for(self, **given: np.ndarray) -> Law:
        """Return the law, with a single row repeated for each of the values `given`."""
        count = arguments.broadcast_shape(len(self), **given)[-1]
        return self._law if count == len(self) else self._law[np.zeros(count, dtype=int)]

    def _for_each(
        self, formula: Callable[..., np.ndarray], tail: tuple[int, ...] = (), /, **given: np.ndarray
    ) -> np.ndarray:
        """Broadcast a formula that takes one number, or one for each row, as each argument.

        A column is worked through one value at a time, because rows with one λ share their tables.
        `tail` is the shape of the formula's result for one row.
        """
        law, shape = self._law_for(**given), arguments.broadcast_shape(len(self), **given)
        cases = [
            np.broadcast_to(numbers, shape)
            if numbers.shape[-1:] not in ((), (1,))
            else np.broadcast_to(numbers, (*shape[:-1], 1))[..., 0]
            for numbers in given.values()
        ]
        result = np.empty(shape + tail)
        for case in np.ndindex(shape[:-1]) if result.size else ():
            result[case] = formula(law, *(np.asarray(numbers[case]) for numbers in cases))
        return result


def _finite_lam(lam: ArrayLike) -> np.ndarray:
    return arguments.finite(lam, "lam")


def _interval_arguments(lam: ArrayLike, confidence_level: ArrayLike) -> dict[str, Any]:
    level = arguments.fraction(confidence_level, "confidence_level")
    return {"lam": _finite_lam(lam), "confidence_level": level}


def _stacked_index(
    labels: pd.Index, shape: tuple[int, ...], given: dict[str, np.ndarray]
) -> pd.Index:
    """Label results of this `shape` by their rows, under the arguments that tell them apart."""
    positions = np.broadcast_to(np.arange(len(labels)), shape).ravel()
    rows = labels if shape == labels.shape else labels[positions]
    outer = {
        name: np.broadcast_to(numbers, shape).ravel()
        for name, numbers in given.items()
        if numbers.ndim > 1 or numbers.size not in (1, len(labels))
    }
    if not outer:
        return rows
    inner = map(rows.get_level_values, range(rows.nlevels))
    return pd.MultiIndex.from_arrays([*outer.values(), *inner], names=[*outer, *rows.names])
