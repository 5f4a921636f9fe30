"""The steps of `fit`: read the inputs, settle the measurement error, estimate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import WarningKind, recording, warn
from ..inputs import censoring, measurements
from ..inputs.layout import Layout, learn_layout
from ..inputs.messages import rows_and_values
from ..inputs.places.misplaced import warn_of_misplaced
from ..kriging.covariance.skgstat_bridge import warn_of_other_scale
from ..kriging.covariance.specification import LARGEST_LOG_VARIANCE, candidates
from ..kriging.estimation import repeats
from ..kriging.estimation.pipeline import Plan, fit_kriging
from ..kriging.priors import Priors
from ..kriging.survey import Samples, site_numbers
from . import checks, settings
from .design.learning import DesignFit
from .design.secondary_table import read_secondary
from .fitted_model import FitRecord, FittedModel

# A laboratory's row of units may also hold a datum, or "degrees", under the coordinates.
_LENGTHS = {unit: unit for unit in ("mm", "cm", "m", "km", "ft", "mi")} | {
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    "feet": "ft",
}


def fit_model(estimator: Any, X: Any, y: Any, sample_error_variance: Any) -> FittedModel:
    """Fit a model with the parameters of `estimator`."""
    with recording() as heard:
        model = _fit(estimator, X, y, sample_error_variance)
    model.record = model.record._replace(warnings=tuple(dict.fromkeys(heard)))
    return model


def _fit(estimator: Any, X: Any, y: Any, sample_error_variance: Any) -> FittedModel:
    layout, frame = _layout(estimator, X, 0)
    own_units = layout.dated or (layout.metric == "geographic" and len(layout.coords) == 3)
    models = candidates(estimator.covariance, len(layout.coords), layout.metric, own_units)
    if any(part.vertical_ratio != 1 for model in models for part in model.structures):
        layout = replace(layout, height_scale=1.0)  # Any other ratio is in the heights' own unit.
    options = settings.fit_options(estimator, len(frame))
    samples, learn_error = _read_samples(
        estimator, layout, frame, y, sample_error_variance, models[0].nugget, options.priors
    )
    if sample_error_variance is not None:
        options = replace(options, error_in_nugget=estimator.error_variance)
    adaptive = settings.is_named(estimator.covariance, "adaptive")
    if options.estimation == "variogram" and (adaptive or samples.censoring.any()):
        options = replace(options, estimation="reml")
        if models[0].free() and not adaptive:
            warn(
                f"{np.count_nonzero(samples.censoring)} values of y are censored, and a "
                "semivariogram cannot use them, so the covariance is estimated by likelihood "
                "instead. Set estimation='reml' to confirm that.",
                WarningKind.ARGUMENT,
            )
    name, quantities = _name_of(y), []
    if estimator.secondary is not None:
        quantities = read_secondary(estimator.secondary, layout, samples, name)
        if estimator.fixed_coef is not None:  # Only now is it known how many are the covariates'.
            with recording(quiet=True):
                covariates = _layout(estimator, X, len(quantities))[0].covariates
            layout = replace(layout, covariates=covariates)
            samples = replace(samples, design=layout.encode(frame)[1])
    steps = DesignFit(estimator, layout, frame, samples, quantities, options)

    plan = Plan(
        models,
        adaptive,
        steps.known,
        steps.design.terms,
        learn_error,
        settings.held_warp(estimator.warping),
        settings.is_named(estimator.warping, "auto"),
        bool(estimator.local_variance),
        options,
        bool(estimator.parameter_uncertainty),
    )
    fit = fit_kriging(steps.samples, plan)
    record = FitRecord(
        options.lags,
        directional=fit.directional,
        per_sample_errors=sample_error_variance is not None,
        n_iter=fit.n_iter,
        comparison=fit.comparison,
        labels=_plain_labels(frame.index),
        y_name=name,
        y_unit=_unit_of(y, [name]),
        coordinate_unit=_LENGTHS.get((_unit_of(X, layout.coords[:2]) or "").lower()),
    )
    kriging = steps.finish(fit.kriging)
    model = FittedModel(steps.design, kriging, record)
    values = pd.Series(samples.values, frame.index)
    if samples.censoring.any():  # Messages show a limit as the laboratory wrote it.
        values = censoring.censored(values, samples.censoring < 0, samples.censoring > 0)
    checks.warn_of_repeats(fit, values)
    checks.warn_of_unmeasured(model, values)
    checks.warn_of_mean(model, bool(estimator.trend_uncertainty))
    return model


def _layout(estimator: Any, X: Any, secondaries: int) -> tuple[Layout, pd.DataFrame]:
    known = estimator.fixed_coef
    return learn_layout(
        X,
        estimator.coords,
        estimator.covariates,
        estimator.categorical_features,
        estimator.metric,
        len(known) - 1 - secondaries if hasattr(known, "__len__") else None,
        estimator.trend_model is not None,
    )


def _name_of(y: Any) -> str | None:
    columns = list(getattr(y, "columns", ()))
    name = columns[0] if len(columns) == 1 else getattr(y, "name", None)
    return str(name) if isinstance(name, str) and name else None


def _unit_of(table: Any, columns: list[Any]) -> str | None:
    """Return the one unit that ``attrs["units"]`` gives these columns, as after `read_survey`."""
    attrs = getattr(table, "attrs", None)
    units = attrs.get("units") if isinstance(attrs, Mapping) else None
    if not isinstance(units, Mapping):
        return None
    first, *others = (units.get(column) for column in columns)
    shared = isinstance(first, str) and first and all(unit == first for unit in others)
    return str(first) if shared else None


def _plain_labels(index: pd.Index) -> Any:
    """Return row labels in a form that loads under any version of pandas."""
    if index.equals(pd.RangeIndex(len(index))):
        return None
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufbMm":
        return index.to_numpy(copy=True)

    def plain(label: Any) -> Any:
        if isinstance(label, tuple):
            return tuple(map(plain, label))
        return label if type(label) in (str, int, float, bool) else str(label)

    return [plain(label) for label in index.tolist()]


def _read_samples(
    estimator: Any,
    layout: Layout,
    frame: pd.DataFrame,
    y: Any,
    sample_error_variance: Any,
    nugget: float | None,
    priors: Priors,
) -> tuple[Samples, bool]:
    """Return the samples, and whether rows that share a site are to estimate the error."""
    values, codes = measured = censoring.read_measurements(
        y, frame.index, estimator.detection_limit
    )
    censoring.require_measured(measured)
    coordinates, design = layout.encode(frame)
    layout.inspect(frame)
    censoring.warn_of_substitution(measured)
    warn_of_misplaced(frame, layout.coords, estimator.coords, values)
    warn_of_other_scale(estimator.covariance, values)
    inputs, names = design, layout.term_names()
    if layout.learned:
        numbers = layout.features(frame).select_dtypes(float)
        inputs, names = numbers.to_numpy(), list(numbers)
    measurements.warn_of_leak(inputs, names, values)
    sites = site_numbers(coordinates, layout.metric)
    if not sites.any():
        raise ValueError(
            f"Kriging needs samples from at least two sites, but X has {len(frame)} sample(s), "
            f"all at one site: {layout.coords} = {coordinates[0].tolist()}. Check that coords "
            "names the right columns."
        )

    errors = _given_errors(estimator, sample_error_variance, frame.index, nugget is not None)
    learnt = (
        errors is None
        and nugget != 0
        and repeats.differ_within_sites(
            sites, np.column_stack([values, codes, np.nan_to_num(inputs)])
        )
    )
    errors = np.zeros(len(values)) if errors is None else errors
    if not learnt and (clashing := repeats.contradictory_rows(sites, values, codes, errors)).size:
        raise ValueError(
            "The measurement error is 0, yet y differs between rows at the same site, in "
            f"{rows_and_values(pd.Series(values, frame.index), clashing)}. Leave error_variance "
            "and the nugget unset so that these rows estimate it, or give a positive value."
        )
    usual = errors <= max(priors.outlying_error * np.median(errors), np.log(values).var())
    return Samples(coordinates, layout.metric, design, values, errors, codes, None, usual), learnt


def _given_errors(
    estimator: Any, sample_error_variance: Any, index: pd.Index, held: bool
) -> np.ndarray | None:
    sources = {
        "duplicates": estimator.duplicates,
        "error_variance": estimator.error_variance,
        "sample_error_variance": sample_error_variance,
    }
    given = [name for name, source in sources.items() if source is not None]
    # Beside the rows' own errors, error_variance only says how much of a held nugget is error.
    if len(given) > 1 and not (held and estimator.duplicates is None):
        raise ValueError(f"{' and '.join(given)} each set the measurement error. Give only one.")
    if sample_error_variance is not None:
        return measurements.read_error_variances(sample_error_variance, index, LARGEST_LOG_VARIANCE)
    if estimator.duplicates is not None:
        table = measurements.read_duplicates(estimator.duplicates)
        return np.full(len(index), repeats.variance_from_duplicates(table))
    return np.full(len(index), float(estimator.error_variance)) if given else None
