"""The estimator's pickled form: a versioned dict of builtins, arrays and public classes.

No solver, factor or search tree is saved; they are rebuilt on first use. Every key written here
is a promise to users. To change one, raise `STATE_VERSION`, add a step to `MIGRATIONS`, and keep
a fixture of the old version in the tests.
"""

from collections.abc import Mapping, Set, ValuesView
from typing import Any

import numpy as np
import pandas as pd
import sklearn

from ...alerts import Alert
from ...extras import require
from ...inputs.covariates import Covariate
from ...inputs.layout import Layout
from ...kriging.covariance.process import Parameter, Process, Structure
from ...kriging.covariance.skgstat_bridge import from_skgstat, is_skgstat_variogram
from ...kriging.estimation.semivariogram import LagOptions
from ...kriging.gaussian import TrendEstimate
from ...kriging.local_variance import LocalVariance
from ...kriging.model import KrigingModel
from ...kriging.posterior.components import Component, Posterior
from ...kriging.posterior.inference import infer
from ...kriging.priors import Priors
from ...kriging.solvers.interface import SolverOptions
from ...kriging.survey import PseudoObservations, Samples
from ...kriging.trend import TrendBasis
from ...warp import Warp
from ..design.effects import Effect
from ..design.encoding import Design
from ..design.learned_trend import Training
from ..design.secondaries import Secondaries, Secondary
from ..fitted_model import FitRecord, FittedModel
from .migrations import MIGRATIONS, State

STATE_VERSION = 4
_ROUTED_METHODS = ("fit", "predict", "score")
_STRUCTURE = (
    "family",
    "partial_sill",
    "range",
    "azimuth",
    "minor_ratio",
    "vertical_ratio",
    "smoothness",
)
_SAMPLES = (
    "coordinates",
    "metric",
    "design",
    "values",
    "error_variances",
    "censoring",
    "vagueness",
    "usual",
)
_SECONDARY = ("name", "log_offset", "centre", "scale", "gaps")
_RECORD = (
    "directional",
    "per_sample_errors",
    "n_iter",
    "comparison",
    "labels",
    "y_name",
    "y_unit",
    "coordinate_unit",
)
_PLACEMENT = (
    "from_geometry",
    "crs",
    "dated",
    "time_zone",
    "learned",
    "geometry_column",
    "degrees_per_unit",
    "durations",
    "height_scale",
)


def save(estimator: Any, model: FittedModel | None) -> State:
    """Return the state of an estimator, and of its model if it is fitted."""
    parameters = estimator.get_params(deep=False)
    extra = {name for name in vars(estimator) if name not in parameters and name[0] != "_"}
    routing, tables = estimator.get_metadata_routing(), {}
    if isinstance(parameters["secondary"], pd.DataFrame):
        tables["secondary"] = save_table(parameters.pop("secondary"))
    return {
        "state_version": STATE_VERSION,
        "parameters": {name: plain(name, value) for name, value in parameters.items()},
        "tables": tables,
        "attributes": {name: getattr(estimator, name) for name in sorted(extra)},
        "requests": {method: dict(getattr(routing, method).requests) for method in _ROUTED_METHODS},
        "model": model and save_model(model),
    }


def restore(estimator: Any, state: State) -> FittedModel | None:
    """Fill a blank estimator from a state of this or any earlier version, and return its model."""
    version = state["state_version"]
    if version > STATE_VERSION:
        raise ValueError(
            f"This model was saved by a newer release of opd_kriging (state version {version}; "
            f"this release reads up to {STATE_VERSION}). Upgrade opd_kriging to load it."
        )
    for step in range(version, STATE_VERSION):
        state = MIGRATIONS[step](state)
    tables = {name: restore_table(table) for name, table in state["tables"].items()}
    vars(estimator).update(state["parameters"] | tables | state["attributes"])
    defaults = estimator.get_metadata_routing()
    for method, requests in state["requests"].items():
        current = getattr(defaults, method).requests
        if changed := {key: value for key, value in requests.items() if current.get(key) != value}:
            with sklearn.config_context(enable_metadata_routing=True):
                getattr(estimator, f"set_{method}_request")(**changed)
    return None if state["model"] is None else restore_model(state["model"])


def plain(name: str, value: Any) -> Any:
    """Replace objects that do not pickle, or that tie a model to another library's internals."""
    if is_skgstat_variogram(value):
        return from_skgstat(value)
    # Only the coefficients are matched by label; any other Series is read by its values.
    labelled = isinstance(value, pd.Series) and any(isinstance(key, str) for key in value.index)
    if isinstance(value, Mapping) or (labelled and name == "fixed_coef"):
        return {key: plain(name, item) for key, item in value.items()}
    if isinstance(value, pd.Index | pd.Series | pd.api.extensions.ExtensionArray):
        return value.tolist()
    if isinstance(value, Set | ValuesView):
        return list(value)
    if type(value).__name__ == "DataFrame" and name != "secondary":
        table = np.asarray(value)
        return np.where(pd.isna(table), np.nan, table)
    return value


def save_model(model: FittedModel) -> State:
    """Return the state of a fitted model alone."""
    layout, design, record = model.layout, model.design, model.record
    return {
        "columns": layout.columns,
        "coords": layout.coords,
        "covariates": [tuple(vars(covariate).values()) for covariate in layout.covariates],
        **{key: getattr(layout, key) for key in _PLACEMENT},
        "trend_model": design.trend_model,
        "training": design.training and tuple(design.training),
        "secondaries": design.secondaries and _save_secondaries(design.secondaries),
        "effects": {column: tuple(effect) for column, effect in design.effects.items()},
        "bounds_features": design.bounds_features,
        "level_spreads": design.spreads,
        "quadratics": design.quadratics,
        **_save_kriging(model.kriging),
        "n_lags": record.lags.n_lags,
        "max_lag": record.lags.max_lag,
        "binning": record.lags.binning,
        "semivariance_estimator": record.lags.semivariance_estimator,
        "refined_lags": record.lags.refined,
        **{key: getattr(record, key) for key in _RECORD},
        "warnings": [(text, name, str(kind), *at) for text, name, kind, *at in record.warnings],
    }


def restore_model(state: State) -> FittedModel:
    """Return the model of a state from `save_model`."""
    covariates = [Covariate(*entry) for entry in state["covariates"]]
    columns, coords, metric = _take(state, "columns", "coords", "metric")
    design = Design(
        Layout(columns, coords, metric, covariates, **{key: state[key] for key in _PLACEMENT}),
        state["trend_model"],
        state["training"] and Training(*state["training"]),
        state["secondaries"] and _restore_secondaries(state["secondaries"]),
        {column: Effect(*fields) for column, fields in state["effects"].items()},
        state["bounds_features"],
        state["level_spreads"],
        state["quadratics"],
    )
    keys = "n_lags", "max_lag", "binning", "semivariance_estimator", "seed", "refined_lags"
    record = FitRecord(
        LagOptions(*_take(state, *keys)),
        **{key: state[key] for key in _RECORD},
        warnings=tuple(Alert(*entry) for entry in state["warnings"]),
    )
    return FittedModel(design, _restore_kriging(state, design.terms), record)


def _save_kriging(kriging: KrigingModel) -> State:
    trend, basis = kriging.trend, kriging.trend.basis
    return {
        **{key: getattr(kriging.samples, key) for key in _SAMPLES},
        "given_errors": kriging.given_errors,
        "warp": None if kriging.warp is None else kriging.warp.to_table(),
        "pseudo_observations": kriging.pseudo_observations and tuple(kriging.pseudo_observations),
        "local_variance": kriging.local_variance and tuple(kriging.local_variance),
        **_save_process(kriging.process),
        "estimated": kriging.estimated and tuple(map(tuple, kriging.estimated)),
        "priors": kriging.priors._asdict(),
        "posterior": (_save_components(kriging.posterior.components), *kriging.posterior[1:]),
        "released": kriging.released and _save_components(kriging.released),
        "corrected": kriging.corrected,
        "coefficients": trend.coefficients,
        "trend_basis": None if basis is None else (basis.kept, basis.centre, basis.scale),
        "trend_root": trend.root,
        "trend_prior": trend.prior,
        "solver": kriging.options.name,
        "n_neighbors": kriging.options.n_neighbors,
        "seed": kriging.options.seed,
    }


def _restore_kriging(state: State, terms: np.ndarray) -> KrigingModel:
    basis = None if state["trend_basis"] is None else TrendBasis(*state["trend_basis"])
    components, deviation, free_warp = state["posterior"]
    model = KrigingModel(
        Samples(*_take(state, *_SAMPLES)),
        terms,
        _restore_process(state),
        TrendEstimate(state["coefficients"], basis, state["trend_root"], state["trend_prior"]),
        SolverOptions(*_take(state, "solver", "n_neighbors", "seed")),
        Priors(**state["priors"]),
        Posterior(_restore_components(components), deviation, free_warp),
        state["given_errors"],
        None if state["warp"] is None else Warp.from_table(state["warp"]),
        state["pseudo_observations"] and PseudoObservations(*state["pseudo_observations"]),
        state["local_variance"] and LocalVariance(*state["local_variance"]),
        state["estimated"] and tuple(Parameter(*key) for key in state["estimated"]),
        state["corrected"],
        state["released"] and _restore_components(state["released"]),
    )
    # A migration leaves no components where they must be weighed again.
    return model if components else model.with_posterior(infer(model, free_warp))


def _save_process(process: Process) -> State:
    structures = [{key: getattr(part, key) for key in _STRUCTURE} for part in process.structures]
    return {"structures": structures, "microscale_variance": process.nugget}


def _restore_process(state: State) -> Process:
    structures = tuple(Structure(**part) for part in state["structures"])
    return Process(structures, state["microscale_variance"])


def _save_components(components: tuple[Component, ...]) -> list[State]:
    return [each._asdict() | {"process": _save_process(each.process)} for each in components]


def _restore_components(saved: list[State]) -> tuple[Component, ...]:
    return tuple(Component(**x)._replace(process=_restore_process(x["process"])) for x in saved)


def _save_secondaries(secondaries: Secondaries) -> State:
    members = [
        {key: getattr(member, key) for key in _SECONDARY} | _save_kriging(member.kriging)
        for member in secondaries.members
    ]
    return {
        "members": members,
        "correlations": secondaries.correlations,
        "absorbed": secondaries.absorbed,
    }


def _restore_secondaries(state: State) -> Secondaries:
    members = [
        Secondary(
            kriging=_restore_kriging(member, np.empty(0, dtype=int)),
            **{key: member[key] for key in _SECONDARY},
        )
        for member in state["members"]
    ]
    return Secondaries(members, state["correlations"], state["absorbed"])


def _take(state: State, *keys: str) -> list[Any]:
    return [state[key] for key in keys]


def save_table(table: pd.DataFrame) -> dict[str, Any]:
    """Return the columns and the index. Types that no fit tells apart are not kept."""
    index = table.index
    counts = index.equals(pd.RangeIndex(len(index))) and index.names == [None]
    return {
        "labels": table.columns.tolist(),
        "columns": [_save_column(column) for _, column in table.items()],
        "levels": [
            (name, _save_column(pd.Series(index.get_level_values(number))))
            for number, name in enumerate([] if counts else index.names)
        ],
        "geometry": getattr(table, "active_geometry_name", None),
    }


def restore_table(state: dict[str, Any]) -> pd.DataFrame:
    """Return the table that `save_table` was given."""
    table = pd.DataFrame(dict(enumerate(_restore_column(*entry) for entry in state["columns"])))
    table.columns = pd.Index(state["labels"])
    if levels := [pd.Index(_restore_column(*x), name=name) for name, x in state["levels"]]:
        table.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    if state["geometry"] is None:
        return table
    return _geopandas().GeoDataFrame(table, geometry=state["geometry"])


def _save_column(column: pd.Series) -> tuple[str, Any, Any]:
    if column.dtype.name == "geometry":
        shapes = _geopandas().GeoSeries(column)
        return "geometry", shapes.to_wkb().tolist(), shapes.crs and shapes.crs.to_wkt()
    if zone := getattr(column.dtype, "tz", None):
        return "time", column.dt.tz_convert(None).to_numpy(), str(zone)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return "array", column.to_numpy(), None
    cells = column.astype(object)
    return "cells", cells.where(cells.notna(), None).tolist(), None


def _restore_column(kind: str, values: Any, detail: Any) -> pd.Series:
    if kind == "geometry":
        return _geopandas().GeoSeries.from_wkb(values, crs=detail)
    column = pd.Series(values)
    return column.dt.tz_localize("UTC").dt.tz_convert(detail) if kind == "time" else column


def _geopandas() -> Any:
    return require("geopandas", "geo", "A model whose secondary is a GeoDataFrame")
