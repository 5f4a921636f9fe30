"""Find the regressor inside pipelines and searches."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..estimator.regressor import LogGaussianOPDRegressor


def unwrap(estimator: Any, X: Any = None) -> tuple[LogGaussianOPDRegressor, Any]:
    """Return the regressor of a fitted estimator, and X as the steps before it hand it over."""
    estimator, X = _innermost(estimator, X)
    if not isinstance(estimator, LogGaussianOPDRegressor):
        if hasattr(estimator, "fit"):
            check_is_fitted(estimator)
        raise TypeError(
            "Expected a LogGaussianOPDRegressor, a Pipeline that ends in one, or a refitted "
            f"search over one; got {type(estimator).__name__}."
        )
    return estimator, X


def find_regressor(estimator: Any) -> LogGaussianOPDRegressor | None:
    """Return the regressor of a fitted estimator, or None if it is some other model."""
    found = _innermost(estimator, None)[0]
    return found if isinstance(found, LogGaussianOPDRegressor) else None


def _innermost(estimator: Any, X: Any) -> tuple[Any, Any]:
    while True:
        if isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif isinstance(estimator, Pipeline):
            for _, step in estimator.steps[:-1]:
                if X is not None and step not in (None, "passthrough"):
                    X = step.transform(X)
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator, X


def interval_settings(
    regressor: LogGaussianOPDRegressor, kind: str | None, confidence_level: float | None
) -> tuple[str, float]:
    """Return the kind and level asked for, or else the regressor's own."""
    return (
        regressor.interval if kind is None else kind,
        regressor.confidence_level if confidence_level is None else confidence_level,
    )
