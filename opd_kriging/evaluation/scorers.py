"""Scorers for `cross_validate` and searches. Greater is better, so costs and widths are negated.

y may hold limits, as in `fit`. `limits.py` has the rules for them.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..decision import arguments
from ..decision.losses.functions import power_divergence_loss
from ..decision.predictive.shared_methods import Predictive
from .limits import Truth
from .metrics import interval_score
from .unwrapping import find_regressor, interval_settings, unwrap


class Scorer:
    """The mean of a score for each row. It pickles as the public call that made it."""

    def __init__(
        self,
        factory: Callable[..., "Scorer"],
        rows: Callable[[Any, Any, Truth], np.ndarray],
        **options: Any,
    ) -> None:
        self._factory, self._rows, self._options = factory, rows, options

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        """Score a fitted estimator, Pipeline or search on X and y."""
        return float(np.mean(self._rows(estimator, X, Truth.read(estimator, X, y))))

    def __reduce__(self) -> tuple[Callable[[], "Scorer"], tuple[()]]:
        return functools.partial(self._factory, **self._options), ()

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"{self._factory.__name__}({options})"


def _interval_scorer(
    factory: Callable[..., Scorer],
    score: Callable[[Truth, Predictive, np.ndarray, float], np.ndarray],
    kind: str | None,
    confidence_level: float | None,
) -> Scorer:
    if kind is not None:
        arguments.interval_kind(kind)
    if confidence_level is not None:
        arguments.level(confidence_level)

    def rows(estimator: Any, X: Any, truth: Truth) -> np.ndarray:
        regressor, X = unwrap(estimator, X)
        chosen, level = interval_settings(regressor, kind, confidence_level)
        predictive = regressor.predict_distribution(X)
        bounds = predictive.interval(regressor.lam, chosen, level)
        return score(truth, predictive, bounds, level)

    return Scorer(factory, rows, kind=kind, confidence_level=confidence_level)


def make_coverage_scorer(kind: str | None = None, confidence_level: float | None = None) -> Scorer:
    """Make a scorer of the share of values inside their intervals.

    It is for checking. A search that maximises it only finds the widest intervals. A censored
    row counts by the model's chance that it is inside, given that it is beyond its limit.

    Parameters
    ----------
    kind : {"conditional", "unconditional", "equal_tailed"}, optional
        By default the estimator's own.
    confidence_level : float, optional
        By default the estimator's own.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Zn")
    >>> model = LogGaussianOPDRegressor().fit(jura.data, jura.target)
    >>> make_coverage_scorer()(model, jura.test_data, jura.test_target)
    0.87
    """

    def score(truth: Truth, predictive: Predictive, bounds: np.ndarray, _: float) -> np.ndarray:
        return truth.coverage(predictive, bounds)

    return _interval_scorer(make_coverage_scorer, score, kind, confidence_level)


def make_width_scorer(kind: str | None = None, confidence_level: float | None = None) -> Scorer:
    """Make a scorer of minus the mean width of the intervals.

    Parameters
    ----------
    kind, confidence_level
        As in `make_coverage_scorer`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> make_width_scorer("unconditional")
    make_width_scorer(kind='unconditional', confidence_level=None)
    """
    return _interval_scorer(
        make_width_scorer, lambda _, __, bounds, level: -np.diff(bounds), kind, confidence_level
    )


def make_interval_score_scorer(
    kind: str | None = None, confidence_level: float | None = None
) -> Scorer:
    """Make a scorer of minus the mean `interval_score`.

    If y holds limits, every value and every bound is first clipped to them.

    Parameters
    ----------
    kind, confidence_level
        As in `make_coverage_scorer`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> make_interval_score_scorer("equal_tailed", 0.9)
    make_interval_score_scorer(kind='equal_tailed', confidence_level=0.9)
    """

    def score(truth: Truth, _: Predictive, bounds: np.ndarray, level: float) -> np.ndarray:
        return -interval_score(truth.clipped, truth.clip(bounds), level)

    return _interval_scorer(make_interval_score_scorer, score, kind, confidence_level)


def make_crps_scorer() -> Scorer:
    """Make a scorer of minus the mean continuous ranked probability score.

    It scores the predictive distribution, so it compares models and does not depend on λ. If y
    holds limits, every row is scored only at the thresholds that they leave visible.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> make_crps_scorer()
    make_crps_scorer()
    """

    def rows(estimator: Any, X: Any, truth: Truth) -> np.ndarray:
        regressor, X = unwrap(estimator, X)
        return -truth.crps(regressor.predict_distribution(X))

    return Scorer(make_crps_scorer, rows)


def make_loss_scorer(lam: float) -> Scorer:
    """Make a scorer of minus the mean power-divergence loss at a fixed λ.

    Use it to compare models. A search over the estimator's λ tends to return this one. If y
    holds limits, every value is clipped to them, and the model predicts that clipped value.

    Parameters
    ----------
    lam : float
        The λ of the loss, whatever that of the estimator.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, for any regressor that predicts positive values.

    Examples
    --------
    >>> make_loss_scorer(2)
    make_loss_scorer(lam=2.0)
    """
    lam = arguments.single(arguments.finite(lam, "lam"), "lam")

    def rows(estimator: Any, X: Any, truth: Truth) -> np.ndarray:
        if truth.is_complete:
            predictions = estimator.predict(X)
        elif find_regressor(estimator) is None:
            predictions = truth.clip(np.ravel(estimator.predict(X)))
        else:
            regressor, X = unwrap(estimator, X)
            predictions = truth.opd(regressor.predict_distribution(X), regressor.lam)
        return -power_divergence_loss(truth.clipped, predictions, lam)

    return Scorer(make_loss_scorer, rows, lam=lam)


def make_cost_scorer(under: float, over: float) -> Scorer:
    """Make a scorer of minus the mean cost of errors, at a price for each unit of y.

    If y holds limits, every value and every prediction is first clipped to them.

    Parameters
    ----------
    under, over : float
        The cost of predicting one unit too low, and one unit too high.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, for any regressor.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> always_ten = DummyRegressor().fit([[0]], [10])
    >>> make_cost_scorer(under=3, over=1)(always_ten, [[0], [0]], [12, 8])
    -4.0
    """
    under = arguments.single(arguments.non_negative(under, "under"), "under")
    over = arguments.single(arguments.non_negative(over, "over"), "over")

    def rows(estimator: Any, X: Any, truth: Truth) -> np.ndarray:
        predictions = np.ravel(estimator.predict(X))
        shortfall = truth.clipped - (predictions if truth.is_complete else truth.clip(predictions))
        return -np.maximum(under * shortfall, -over * shortfall)

    return Scorer(make_cost_scorer, rows, under=under, over=over)
