"""The estimator's pickled form: a versioned dict of builtins, arrays and public classes.

No solver, factor or search tree is saved; they are rebuilt on first use. Every key written here
is a promise to users. To change one, raise `STATE_VERSION`, add a step to `_MIGRATIONS`, and keep
a fixture of the old version in the tests.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import sklearn

from ..inputs.covariates import Covariate
from ..inputs.layout import Layout
from ..kriging.covariance.families import FAMILIES, as_covariance, as_process, family_name
from ..kriging.covariance.skgstat_bridge import from_skgstat, is_skgstat_variogram
from ..kriging.estimation.binning import LagOptions
from ..kriging.model import KrigingModel, TrendEstimate
from ..kriging.solvers.interface import SolverOptions
from ..kriging.survey import Samples
from ..kriging.trend import TrendBasis
from .fitted_model import FitRecord, FittedModel

STATE_VERSION = 1
State = dict[str, Any]
# The entry for a version turns its state into that of the next.
_MIGRATIONS: dict[int, Callable[[State], State]] = {}
_ROUTED_METHODS = ("fit", "predict", "score")


def save(estimator: Any) -> State:
    """Return the state of an estimator, fitted or not."""
    parameters = estimator.get_params(deep=False)
    extra = {name for name in vars(estimator) if name not in parameters and name[0] != "_"}
    routing = estimator.get_metadata_routing()
    return {
        "state_version": STATE_VERSION,
        "parameters": {name: _plain(value) for name, value in parameters.items()},
        "attributes": {name: getattr(estimator, name) for name in sorted(extra)},
        "requests": {method: dict(getattr(routing, method).requests) for method in _ROUTED_METHODS},
        "model": _save_model(estimator._model) if "_model" in vars(estimator) else None,
    }


def restore(estimator: Any, state: State) -> None:
    """Fill a blank estimator from a state of this or any earlier version."""
    version = state["state_version"]
    if version > STATE_VERSION:
        raise ValueError(
            f"This model was saved by a newer release of opd_kriging (state version {version}; "
            f"this release reads up to {STATE_VERSION}). Upgrade opd_kriging to load it."
        )
    for step in range(version, STATE_VERSION):
        state = _MIGRATIONS[step](state)
    vars(estimator).update(state["parameters"] | state["attributes"])
    defaults = estimator.get_metadata_routing()
    for method, requests in state["requests"].items():
        current = getattr(defaults, method).requests
        if changed := {key: value for key, value in requests.items() if current.get(key) != value}:
            with sklearn.config_context(enable_metadata_routing=True):
                getattr(estimator, f"set_{method}_request")(**changed)
    if state["model"] is not None:
        estimator._model = _restore_model(state["model"])


def _plain(value: Any) -> Any:
    """Replace objects whose pickles tie a model to another library's internals."""
    if is_skgstat_variogram(value):
        return from_skgstat(value)
    if isinstance(value, pd.Series) and any(isinstance(label, str) for label in value.index):
        return value.to_dict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, pd.Index | pd.Series | pd.api.extensions.ExtensionArray):
        return value.tolist()
    if type(value).__name__ == "DataFrame":
        table = np.asarray(value)
        return np.where(pd.isna(table), np.nan, table)
    return value


def _save_model(model: FittedModel) -> State:
    layout, kriging, record = model.layout, model.kriging, model.record
    samples, trend, basis = kriging.samples, kriging.trend, kriging.trend.basis
    return {
        "columns": layout.columns,
        "coords": layout.coords,
        "metric": layout.metric,
        "covariates": [(covariate.key, covariate.levels) for covariate in layout.covariates],
        "from_geometry": layout.from_geometry,
        "crs": layout.crs,
        "coordinates": samples.coordinates,
        "design": samples.design,
        "values": samples.values,
        "error_variances": samples.error_variances,
        "family": family_name(as_covariance(kriging.process)),
        "process": as_covariance(kriging.process).get_params(),
        "coefficients": trend.coefficients,
        "trend_basis": None if basis is None else (basis.kept, basis.centre, basis.scale),
        "trend_root": trend.root,
        "solver": kriging.options.name,
        "n_neighbors": kriging.options.n_neighbors,
        "seed": kriging.options.seed,
        "n_lags": record.lags.n_lags,
        "max_lag": record.lags.max_lag,
        "binning": record.lags.binning,
        "semivariance_estimator": record.lags.semivariance_estimator,
        "directional": record.directional,
        "per_sample_errors": record.per_sample_errors,
        "n_iter": record.n_iter,
        "comparison": record.comparison,
    }


def _restore_model(state: State) -> FittedModel:
    def take(*keys: str) -> list[Any]:
        return [state[key] for key in keys]

    covariates = [Covariate(key, levels) for key, levels in state["covariates"]]
    columns, coords, metric = take("columns", "coords", "metric")
    layout = Layout(columns, coords, metric, covariates, *take("from_geometry", "crs"))
    basis = None if state["trend_basis"] is None else TrendBasis(*state["trend_basis"])
    kriging = KrigingModel(
        Samples(
            state["coordinates"],
            metric,
            state["design"],
            state["values"],
            state["error_variances"],
            np.zeros(len(state["values"]), np.int8),
        ),
        as_process(FAMILIES[state["family"]](**state["process"])),
        TrendEstimate(state["coefficients"], basis, state["trend_root"]),
        SolverOptions(*take("solver", "n_neighbors", "seed")),
    )
    lags = LagOptions(
        *take("n_lags", "max_lag", "binning", "semivariance_estimator", "seed"), False
    )
    record = FitRecord(lags, *take("directional", "per_sample_errors", "n_iter", "comparison"))
    return FittedModel(layout, kriging, record)
