"""Loss functions, their asymmetry, and their optimal predictors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import arguments
from ..numerics.divergence import log_unit_loss
from ..numerics.roots import solve_unbracketed
from ..predictive.classes import law_of
from ..predictive.shared_methods import Predictive


def power_divergence_loss(y_true: ArrayLike, y_pred: ArrayLike, lam: ArrayLike) -> np.ndarray:
    """Return the power-divergence loss of each row, in the units of y.

    Parameters
    ----------
    y_true, y_pred : array-like
        Positive true and predicted values.
    lam : float or array-like
        The power λ. Losses at different λ are not comparable.

    Returns
    -------
    ndarray
        The losses, in the shape that the arguments broadcast to.

    Examples
    --------
    >>> power_divergence_loss([10, 10], [5, 20], lam=2).round(3)
    array([3.333, 2.083])
    """
    y_true, y_pred = _pair(y_true, y_pred)
    log_ratio = np.where(
        np.abs(y_true - y_pred) < y_pred / 2,
        np.log1p(np.clip(y_true - y_pred, -y_pred / 2, y_pred / 2) / y_pred),
        np.log(y_true) - np.log(y_pred),
    )
    return np.exp(np.log(y_pred) + log_unit_loss(log_ratio, arguments.finite(lam, "lam")))


def lambda_for_cost_ratio(ratio: float, f: float) -> float:
    """Return the λ whose loss has the asymmetry A(f) = `ratio`.

    Parameters
    ----------
    ratio : float
        The cost of predicting (1 − f)·Y over the cost of predicting Y/(1 − f).
    f : float
        The size of the mistake that the costs describe, between 0 and 1.

    Returns
    -------
    float
        The power λ. Equal costs give 1, not 0: mistakes are matched as ratios.

    Examples
    --------
    A prediction 30% too low costs three times the matching one too high:

    >>> round(lambda_for_cost_ratio(3, 0.3), 4)
    5.5285
    """
    log_ratio = np.log(arguments.single(arguments.positive(ratio, "ratio"), "ratio"))
    f = arguments.single(arguments.fraction(f, "f"), "f")

    def gap(lam: float) -> float:
        return float(_log_asymmetry(np.asarray(f), lam) - log_ratio)

    return solve_unbracketed(gap, centre=1, reach=1.0, xtol=1e-13)


class Loss(ABC):
    """What the five losses share."""

    def __call__(self, y_true: ArrayLike, y_pred: ArrayLike) -> np.ndarray:
        """Return the loss of each row."""
        return self._loss(*_pair(y_true, y_pred))

    def asymmetry(self, f: ArrayLike) -> np.ndarray:
        """Return A(f): the loss of predicting (1 − f)·Y over that of predicting Y/(1 − f)."""
        return self._asymmetry(arguments.fraction(f, "f"))

    @abstractmethod
    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the prediction with the least expected loss in each row."""

    @abstractmethod
    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray: ...

    def _asymmetry(self, f: np.ndarray) -> np.ndarray:
        return 1 - f


@dataclass(frozen=True)
class PowerDivergenceLoss(Loss):
    """The power-divergence loss. Above λ = 1, under-prediction costs more.

    Parameters
    ----------
    lam : float
        The power λ.

    Examples
    --------
    >>> float(PowerDivergenceLoss(5.5285).asymmetry(0.3).round(3))
    3.0
    """

    lam: float

    def __post_init__(self) -> None:
        arguments.single(arguments.finite(self.lam, "lam"), "lam")

    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the OPD predictor."""
        return predictive.opd(self.lam)

    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray:
        return power_divergence_loss(y_true, y_pred, self.lam)

    def _asymmetry(self, f: np.ndarray) -> np.ndarray:
        return np.exp(_log_asymmetry(f, self.lam))


@dataclass(frozen=True)
class SquaredLoss(Loss):
    """The squared error, (δ − Y)².

    Examples
    --------
    >>> SquaredLoss()([10, 10], [8, 13])
    array([4., 9.])
    """

    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the predictive mean."""
        return predictive.opd(0)

    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray:
        return (y_pred - y_true) ** 2

    def _asymmetry(self, f: np.ndarray) -> np.ndarray:
        return (1 - f) ** 2


@dataclass(frozen=True)
class AbsoluteLoss(Loss):
    """The absolute error, abs(δ − Y).

    Examples
    --------
    >>> AbsoluteLoss()([10, 10], [8, 13])
    array([2., 3.])
    """

    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the predictive median."""
        return predictive.quantile(0.5)

    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray:
        return np.abs(y_pred - y_true)


@dataclass(frozen=True)
class AbsoluteRelativeLoss(Loss):
    """The absolute relative error, abs(δ − Y)/Y.

    Examples
    --------
    >>> AbsoluteRelativeLoss()([10, 10], [8, 13])
    array([0.2, 0.3])
    """

    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the median of the predictive weighted by 1/Y: exp(m − v) without a warp."""
        return law_of(predictive).relative_median()

    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray:
        return np.abs(y_pred - y_true) / y_true


@dataclass(frozen=True)
class QuantileLoss(Loss):
    """The quantile loss: `q` for each unit too low, and 1 − `q` for each unit too high.

    Parameters
    ----------
    q : float
        The quantile, between 0 and 1.

    Examples
    --------
    >>> QuantileLoss(0.9)([10, 10], [8, 13]).round(1)
    array([1.8, 0.3])
    """

    q: float

    def __post_init__(self) -> None:
        arguments.single(arguments.fraction(self.q, "q"), "q")

    def optimal_predictor(self, predictive: Predictive) -> np.ndarray:
        """Return the predictive `q`-quantile."""
        return predictive.quantile(self.q)

    def _loss(self, y_true: np.ndarray, y_pred: np.ndarray) -> np.ndarray:
        return (y_pred - y_true) * ((y_pred > y_true) - self.q)

    def _asymmetry(self, f: np.ndarray) -> np.ndarray:
        return (1 - f) * self.q / (1 - self.q)


def _log_asymmetry(f: np.ndarray, lam: float) -> np.ndarray:
    shrink = np.log1p(-f)
    return 2 * shrink + log_unit_loss(-shrink, lam) - log_unit_loss(shrink, lam)


def _pair(y_true: ArrayLike, y_pred: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    y_true, y_pred = arguments.positive(y_true, "y_true"), arguments.positive(y_pred, "y_pred")
    # A column against a vector would broadcast to a square table without complaint.
    if y_true.size > 1 and y_pred.size > 1 and y_true.shape != y_pred.shape:
        raise ValueError(
            f"y_true has shape {y_true.shape} and y_pred has shape {y_pred.shape}. "
            "Give them one shape, or make one a single number."
        )
    return y_true, y_pred
