"""The arrays behind a predictive, and what follows from W = h(log Y) being normal for any h."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri

from ...warp import Warp

QUANTITIES = (
    "prediction",
    "std",
    "bias",
    "mspe",
    "rmspe",
    "elp",
    "elj",
    "predictor_mean",
    "predictor_variance",
)
AVERAGES = ("bias", "mspe", "elj", "predictor_mean", "predictor_variance")
# A value known exactly equals itself, however its logarithm was rounded.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """Given the data W is N(`mean`, `variance`). Arguments are already checked.

    Over data sets, m = `mean` and the error W − m are jointly normal. They have the means
    `prior_mean` and 0, the variances `mean_variance` and `variance`, and `error_covariance`.
    """

    warp: Warp
    mean: np.ndarray
    variance: np.ndarray
    prior_mean: np.ndarray
    explained_variance: np.ndarray
    trend_variance: np.ndarray
    error_covariance: np.ndarray

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.warp, *(getattr(self, item.name)[rows] for item in fields(self)[1:]))

    @property
    def unbounded(self) -> "Law":
        """The law itself, unless some of its rows are cut off at limits."""
        return self

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviation of W given the data."""
        return np.sqrt(self.variance)

    @property
    def mean_variance(self) -> np.ndarray:
        """The variance of m over data sets."""
        return self.explained_variance + self.trend_variance

    @property
    def prior_variance(self) -> np.ndarray:
        """The variance of W over data sets."""
        return np.maximum(self.mean_variance + self.variance + 2 * self.error_covariance, 0)

    def each(self, numbers: np.ndarray | float) -> np.ndarray:
        """Return a value for each row."""
        return np.broadcast_to(numbers, self.mean.shape)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the normal score of each Y. With no variance it is 0 at the value, else ±∞."""
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = self.warp.forward(np.log(values)) - self.mean
            tied = (self.variance == 0) & (np.abs(gap) <= _ROUNDING)
            return np.where(tied, 0.0, gap / self.deviation)

    def step_scores(self, values: np.ndarray) -> np.ndarray:
        """Return Φ⁻¹ of P(Y ≤ value), which is ∞ at a value known exactly."""
        scores = self.scores(values)
        return np.where((self.variance == 0) & (scores == 0), np.inf, scores)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log density of each Y: that of W, times the slope of W against Y."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(values)
            slopes = self.warp.slopes[np.searchsorted(self.warp.logs[1:-1], logs)]
            density = self._warped_log_density(values) + np.log(slopes) - logs
        return np.where(values > 0, density, -np.inf)

    def _warped_log_density(self, values: np.ndarray) -> np.ndarray:
        scores = self.scores(values)
        density = -(scores**2 + np.log(2 * np.pi * self.variance)) / 2
        return np.where(np.isinf(scores), -np.inf, density)

    def value_at(self, scores: np.ndarray) -> np.ndarray:
        """Return the Y that has each normal score."""
        shift = self.deviation * np.where(self.variance > 0, scores, 0)
        return np.exp(self.warp.inverse(self.mean + shift))

    def bounds(self, lam: np.ndarray, kind: str, miss: np.ndarray | float) -> np.ndarray:
        """Return the bounds, of shape (rows, 2), that Y falls outside with probability `miss`."""
        if kind == "equal_tailed":
            return np.column_stack([self.value_at(side * ndtri(miss / 2)) for side in (1, -1)])
        return self._loss_bounds(self.each(lam), kind, self.each(miss))

    def miss_at_bound(self, warped: np.ndarray, lam: Any, kind: str) -> np.ndarray:
        """Return, for each row, the `miss` at which its W lies on a bound. Needs v > 0."""
        if kind == "equal_tailed":
            return 2 * ndtr(-np.abs(warped - self.mean) / self.deviation)
        return self._loss_miss(warped, lam, kind)

    def margin(self, kind: str) -> float:
        """Return a share of `miss` that is safely above the numerical error of `bounds`."""
        return 1e-7

    def quantities(self, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
        """Return those of `QUANTITIES` that are named."""
        needed = {name.replace("rmspe", "mspe") for name in names}
        averages = self.averages([name for name in AVERAGES if name in needed], lam)
        others = {
            "prediction": lambda: self.opd(lam),
            "std": self.std,
            "elp": lambda: self.elp(lam),
            "rmspe": lambda: np.sqrt(averages["mspe"]),
        }
        return {name: averages[name] if name in averages else others[name]() for name in names}

    @abstractmethod
    def opd(self, lam: np.ndarray) -> np.ndarray:
        """Return the predictor."""

    @abstractmethod
    def std(self) -> np.ndarray:
        """Return the standard deviation of Y given the data."""

    @abstractmethod
    def elp(self, lam: np.ndarray) -> np.ndarray:
        """Return the predictor's expected loss given the data."""

    @abstractmethod
    def crps(self, values: np.ndarray) -> np.ndarray:
        """Return the CRPS over all thresholds."""

    @abstractmethod
    def lambda_at(self, scores: np.ndarray) -> np.ndarray:
        """Return the λ at which the predictor has each normal score."""

    @abstractmethod
    def relative_median(self) -> np.ndarray:
        """Return the median of the distribution weighted by 1/Y."""

    @abstractmethod
    def mean_before_data(self) -> np.ndarray:
        """Return the mean of Y over data sets."""

    @abstractmethod
    def averages(self, names: Sequence[str], lam: np.ndarray) -> dict[str, np.ndarray]:
        """Return those of `AVERAGES` that are named."""

    @abstractmethod
    def _loss_bounds(self, lam: np.ndarray, kind: str, miss: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _loss_miss(self, warped: np.ndarray, lam: Any, kind: str) -> np.ndarray: ...
