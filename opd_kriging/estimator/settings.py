"""Check the estimator's parameters, and hand them to the layers in the form that they take."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..decision import arguments
from ..inputs.measurements import read_error_variances
from ..kriging.covariance.skgstat_bridge import BINNING_RULES, SEMIVARIANCE_ESTIMATORS
from ..kriging.covariance.specification import LARGEST_LOG_VARIANCE, is_number
from ..kriging.estimation.problem import FitOptions
from ..kriging.estimation.semivariogram import LagOptions
from ..kriging.solvers.choice import solver_name
from ..kriging.solvers.interface import SolverOptions
from ..threads import using_threads
from ..warp import Warp
from .fitted_model import Question

RECOMMENDED: dict[str, Any] = {
    "covariance": "adaptive",
    "estimation": "reml",
    "warping": "auto",
    "local_variance": True,
    "trend_uncertainty": True,
    "target": "observation",
    "parameter_uncertainty": True,
    "covariate_effects": "auto",
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "metric": ("auto", "euclidean", "geographic"),
    "estimation": ("variogram", "reml"),
    "binning": BINNING_RULES,
    "semivariance_estimator": SEMIVARIANCE_ESTIMATORS,
    "interval": arguments.INTERVAL_KINDS,
    "target": ("process", "observation"),
    "calibration": (None, "loo"),
    "solver": ("auto", "exact", "vecchia"),
}


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


_COUNT = ("a whole number of 1 or more", lambda x: _is_whole(x) and x >= 1)
_SWITCH = ("True or False", lambda x: isinstance(x, bool | np.bool_))
_RULES = {
    "lam": ("a finite number (predict also takes one value per row)", is_number),
    "error_variance": (
        f"None or a variance of log y from 0 to {LARGEST_LOG_VARIANCE:g}",
        lambda x: x is None or (is_number(x) and 0 <= x <= LARGEST_LOG_VARIANCE),
    ),
    "n_lags": _COUNT,
    "max_lag": ("None or a distance above 0", lambda x: x is None or (is_number(x) and x > 0)),
    "tol": ("a number of 0 or more", lambda x: is_number(x) and x >= 0),
    "max_iter": _COUNT,
    "trend_uncertainty": _SWITCH,
    "local_variance": _SWITCH,
    "parameter_uncertainty": _SWITCH,
    "covariate_effects": (
        "'linear', 'auto', or the covariate_effects_ of a fitted model",
        lambda x: isinstance(x, Mapping) or (isinstance(x, str) and x in ("linear", "auto")),
    ),
    "detection_limit": (
        "None or a number above 0 (for limits that differ between rows, see censored)",
        lambda x: x is None or (is_number(x) and x > 0),
    ),
    "trend_model": (
        "None or a scikit-learn regressor, such as RandomForestRegressor()",
        lambda x: (
            x is None
            or (
                not isinstance(x, type)
                and all(hasattr(x, name) for name in ("fit", "predict", "get_params"))
            )
        ),
    ),
    "n_neighbors": _COUNT,
    "n_jobs": ("None or a whole number other than 0", lambda x: x is None or (_is_whole(x) and x)),
    "verbose": ("a whole number of 0 or more", lambda x: isinstance(x, Integral) and int(x) >= 0),
}


def check_parameters(estimator: Any) -> None:
    """Raise ValueError for the first parameter that is wrong in itself."""
    for name, choices in _CHOICES.items():
        value = getattr(estimator, name)
        if not isinstance(value, str | None) or value not in choices:
            raise ValueError(f"{name} must be one of {choices}; got {value!r}.")
    for name, (requirement, accepts) in _RULES.items():
        if not accepts(value := getattr(estimator, name)):
            raise ValueError(f"{name} must be {requirement}; got {value!r}.")
    arguments.level(estimator.confidence_level)
    held_warp(estimator.warping)


def working(estimator: Any) -> AbstractContextManager[None]:
    """Check the parameters, which may have been set since the fit, and bound the threads."""
    check_parameters(estimator)
    return using_threads(estimator.n_jobs)


def question(estimator: Any, lam: Any = None) -> Question:
    """Return what the estimator's predictive distributions are to describe."""
    return Question(
        estimator.target == "observation",
        bool(estimator.trend_uncertainty),
        estimator.calibration == "loo",
        estimator.lam if lam is None else lam,
    )


def question_at(estimator: Any, index: pd.Index, lam: Any, error_variance: Any) -> Question:
    """Return the question for some rows. Stating their errors asks for measurements of them."""
    lams = arguments.one_or_each(arguments.finite(lam, "lam"), "lam", len(index))
    asked = question(estimator, np.broadcast_to(lams, len(index)))
    if error_variance is None:
        return asked
    if np.ndim(error_variance) == 0:
        error_variance = np.full(len(index), error_variance)
    errors = read_error_variances(error_variance, index, LARGEST_LOG_VARIANCE, "error_variance")
    return replace(asked, observation=True, errors=errors)


def interval(estimator: Any, wanted: Any, level: float | None) -> tuple[str | None, float]:
    """Return the kind of interval that `return_interval` asks for, if any, and its level."""
    level = arguments.level(estimator.confidence_level if level is None else level)
    if isinstance(wanted, bool | np.bool_ | None):
        return estimator.interval if wanted else None, level
    return arguments.interval_kind(wanted, "return_interval, if not True or False,"), level


def draws(estimator: Any, n_samples: int, random_state: Any) -> tuple[int, np.random.Generator]:
    """Return the number of fields to draw, and their generator."""
    rng = generator(estimator.random_state if random_state is None else random_state)
    return check_count(n_samples, "n_samples"), rng


def is_named(value: Any, name: str) -> bool:
    """Tell whether a parameter that may also be an object or an array is this word."""
    return isinstance(value, str) and value == name


def held_warp(warping: Any) -> Warp | None:
    """Return the warp that `warping` holds, if it is a table."""
    if warping is None or is_named(warping, "auto"):
        return None
    return Warp.from_table(warping, "warping, if not None or 'auto',")


def check_count(value: Any, name: str) -> int:
    """Return a whole number of 1 or more."""
    if not _COUNT[1](value):
        raise ValueError(f"{name} must be {_COUNT[0]}; got {value!r}.")
    return int(value)


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for any of the ways in which numpy and scikit-learn take a seed."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a whole number of 0 or more, a RandomState or a "
            f"Generator; got {random_state!r}."
        ) from None


def fit_options(estimator: Any, count: int) -> FitOptions:
    """Return the settings for fitting `count` rows."""
    # A fit is the same every time unless the user asks otherwise.
    state = 0 if estimator.random_state is None else estimator.random_state
    seed = int(generator(state).integers(2**31))
    lags = LagOptions(
        int(estimator.n_lags),
        None if estimator.max_lag is None else float(estimator.max_lag),
        str(estimator.binning),
        str(estimator.semivariance_estimator),
        seed,
    )
    return FitOptions(
        estimator.estimation,
        lags,
        SolverOptions(solver_name(estimator.solver, count), int(estimator.n_neighbors), seed),
        float(estimator.tol),
        int(estimator.max_iter),
        bool(estimator.verbose),
        any_solver=estimator.solver == "auto",
    )
