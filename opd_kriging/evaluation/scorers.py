"""Scorers for `cross_validate` and searches. Greater is better, so costs and widths are negated.

y may hold limits, as in `fit`. `metrics.py` has the rules for them.
"""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from ..decision import arguments
from ..decision.losses.functions import power_divergence_loss
from ..decision.predictive.shared_methods import Predictive
from .metrics import Truth, interval_score
from .unwrapping import find_regressor, interval_settings, unwrap


class HeldOut:
    """Test rows, and what a fitted estimator says of them. Nothing is worked out until asked.

    `errors` are the rows' own error variances. They count only for a model of measurements.
    """

    def __init__(self, estimator: Any, X: Any, y: Any, errors: ArrayLike | None = None) -> None:
        self.estimator, self.X, self.truth = estimator, X, Truth.read(estimator, X, y)
        regressor = None if errors is None else find_regressor(estimator)
        measured = regressor is not None and regressor.target == "observation"
        self.errors = errors if measured else None

    @functools.cached_property
    def predictive(self) -> Predictive:
        """The distributions, which only this package's regressor has."""
        regressor, X = unwrap(self.estimator, self.X)
        return regressor.predict_distribution(X, error_variance=self.errors)

    @property
    def lam(self) -> float:
        """The regressor's own λ."""
        return unwrap(self.estimator)[0].lam

    def predictions(self) -> np.ndarray:
        """Return the predictions of any regressor."""
        if self.errors is not None:
            return self.predictive.opd(self.lam)
        return np.ravel(self.estimator.predict(self.X))

    def interval(self, kind: str | None, level: float | None) -> tuple[np.ndarray, float]:
        """Return bounds and their level. The kind and the level are by default the regressor's."""
        kind, level = interval_settings(unwrap(self.estimator)[0], kind, level)
        return self.predictive.interval(self.lam, kind, level), level


class Scorer:
    """The mean of a score for each row. It pickles as the public call that made it."""

    def __init__(
        self,
        factory: Callable[..., "Scorer"],
        rows: Callable[[HeldOut], np.ndarray],
        **options: Any,
    ) -> None:
        self._factory, self._rows, self._options = factory, rows, options
        self._requests: dict[str, bool | str | None] = {
            "sample_weight": True,
            "sample_error_variance": True,
        }

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        sample_error_variance: ArrayLike | None = None,
    ) -> float:
        """Score a fitted estimator, Pipeline or search on X and y, with a weight for each row.

        Under ``target="observation"``, each row is predicted with its `sample_error_variance`.
        """
        held_out = HeldOut(estimator, X, y, sample_error_variance)
        weights = _weights(sample_weight, len(held_out.truth.values))
        return float(np.average(self._rows(held_out), weights=weights))

    def set_score_request(self, **requests: bool | str | None) -> Self:
        """Refuse routed metadata with False, or take it under an alias. By default it is taken."""
        if unknown := sorted(requests.keys() - self._requests.keys()):
            raise TypeError(f"{self!r} takes {list(self._requests)}; got {unknown}.")
        self._requests = self._requests | requests
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the metadata that scikit-learn is to route to this scorer."""
        request = MetadataRequest(owner=repr(self))
        for name, alias in self._requests.items():
            request.score.add_request(param=name, alias=alias)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without routing, a search asks this of each scorer in a dict, and fails if it is absent.
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(self._factory, **self._options), (), {"_requests": self._requests}

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        return f"{self._factory.__name__}({options})"


def _weights(sample_weight: ArrayLike | None, count: int) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = arguments.non_negative(sample_weight, "sample_weight")
    if not arguments.one_or_each(weights, "sample_weight", count).any():
        raise ValueError(
            f"sample_weight is 0 in all {count} rows that are scored, so they have no mean. Leave "
            "such rows out of the test folds."
        )
    return np.broadcast_to(weights, count)


def _interval_scorer(
    factory: Callable[..., Scorer],
    score: Callable[[HeldOut, np.ndarray, float], np.ndarray],
    kind: str | None,
    confidence_level: float | None,
) -> Scorer:
    if kind is not None:
        arguments.interval_kind(kind)
    if confidence_level is not None:
        arguments.level(confidence_level)

    def rows(held_out: HeldOut) -> np.ndarray:
        return score(held_out, *held_out.interval(kind, confidence_level))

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
        ``scorer(estimator, X, y, sample_weight=None)``.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Zn")
    >>> model = LogGaussianOPDRegressor().fit(jura.data, jura.target)
    >>> make_coverage_scorer()(model, jura.test_data, jura.test_target)
    0.87
    """

    def score(held_out: HeldOut, bounds: np.ndarray, _: float) -> np.ndarray:
        return held_out.truth.coverage(held_out.predictive, bounds)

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
        ``scorer(estimator, X, y, sample_weight=None)``.

    Examples
    --------
    >>> make_width_scorer("unconditional")
    make_width_scorer(kind='unconditional', confidence_level=None)
    """
    return _interval_scorer(
        make_width_scorer, lambda _, bounds, __: -np.diff(bounds)[:, 0], kind, confidence_level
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
        ``scorer(estimator, X, y, sample_weight=None)``.

    Examples
    --------
    >>> make_interval_score_scorer("equal_tailed", 0.9)
    make_interval_score_scorer(kind='equal_tailed', confidence_level=0.9)
    """

    def score(held_out: HeldOut, bounds: np.ndarray, level: float) -> np.ndarray:
        return -interval_score(held_out.truth.clipped, held_out.truth.clip(bounds), level)

    return _interval_scorer(make_interval_score_scorer, score, kind, confidence_level)


def make_crps_scorer() -> Scorer:
    """Make a scorer of minus the mean continuous ranked probability score.

    It scores the predictive distribution, so it compares models and does not depend on λ. If y
    holds limits, every row is scored only at the thresholds that they leave visible.

    Returns
    -------
    callable
        ``scorer(estimator, X, y, sample_weight=None)``.

    Examples
    --------
    >>> make_crps_scorer()
    make_crps_scorer()
    """
    return Scorer(make_crps_scorer, lambda held_out: -held_out.truth.crps(held_out.predictive))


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
        ``scorer(estimator, X, y, sample_weight=None)``, for any regressor of positive values.

    Examples
    --------
    >>> make_loss_scorer(2)
    make_loss_scorer(lam=2.0)
    """
    lam = arguments.single(arguments.finite(lam, "lam"), "lam")

    def rows(held_out: HeldOut) -> np.ndarray:
        if (truth := held_out.truth).is_complete:
            predictions = held_out.predictions()
        elif find_regressor(held_out.estimator) is None:
            predictions = truth.clip(held_out.predictions())
        else:
            predictions = truth.opd(held_out.predictive, held_out.lam)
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
        ``scorer(estimator, X, y, sample_weight=None)``, for any regressor.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> always_ten = DummyRegressor().fit([[0]], [10])
    >>> make_cost_scorer(under=3, over=1)(always_ten, [[0], [0]], [12, 8])
    -4.0
    """
    under = arguments.single(arguments.non_negative(under, "under"), "under")
    over = arguments.single(arguments.non_negative(over, "over"), "over")

    def rows(held_out: HeldOut) -> np.ndarray:
        truth, predictions = held_out.truth, held_out.predictions()
        shortfall = truth.clipped - (predictions if truth.is_complete else truth.clip(predictions))
        return -np.maximum(under * shortfall, -over * shortfall)

    return Scorer(make_cost_scorer, rows, under=under, over=over)
