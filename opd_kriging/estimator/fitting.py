"""The steps of `fit`: read the inputs, settle the measurement error, estimate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..decision import arguments
from ..inputs import measurements
from ..inputs.coordinates import warn_of_dummies
from ..inputs.layout import Layout, learn_layout
from ..inputs.messages import listing, rows_and_values
from ..kriging.covariance.specification import LARGEST_LOG_VARIANCE, candidates
from ..kriging.estimation import repeats
from ..kriging.estimation.model_choice import estimate
from ..kriging.estimation.problem import Problem
from ..kriging.model import KrigingModel, TrendEstimate
from ..kriging.survey import Samples, Survey, site_numbers
from ..kriging.trend import LeastSquares
from . import settings
from .fitted_model import FitRecord, FittedModel


def fit_model(estimator: Any, X: Any, y: Any, sample_error_variance: Any) -> FittedModel:
    """Fit a model with the parameters of `estimator`."""
    layout, frame = learn_layout(
        X,
        estimator.coords,
        estimator.covariates,
        estimator.categorical_features,
        estimator.metric,
        len(estimator.fixed_coef) - 1 if hasattr(estimator.fixed_coef, "__len__") else None,
    )
    known = None if estimator.fixed_coef is None else _known_trend(estimator.fixed_coef, layout)
    models = candidates(
        estimator.covariance,
        len(layout.coords),
        layout.metric,
        layout.metric == "geographic" and len(layout.coords) == 3,
    )
    options = settings.fit_options(estimator, len(frame))
    samples, learnt = _read_samples(
        estimator, layout, frame, y, sample_error_variance, models[0].nugget
    )
    if learnt:
        models = [replace(model, error=None) for model in models]
    problem = Problem(Survey.of(samples, merge=not learnt), known, options)
    evaluation, n_iter, comparison = estimate(problem, models)
    samples = replace(samples, error_variances=samples.error_variances + evaluation.process.error)
    trend = _trend(problem, evaluation.trend) if known is None else TrendEstimate(known)
    kriging = KrigingModel(samples, evaluation.process.settled(), trend, options.solver)
    record = FitRecord(
        options.lags,
        directional=models[0].needs_directions(),
        per_sample_errors=sample_error_variance is not None,
        n_iter=n_iter,
        comparison=comparison,
    )
    return FittedModel(layout, kriging, record)


def _known_trend(given: Any, layout: Layout) -> np.ndarray:
    names = ["intercept", *layout.term_names()]
    if isinstance(given, dict | pd.Series) and any(isinstance(key, str) for key in dict(given)):
        if set(dict(given)) != set(names):
            raise ValueError(f"fixed_coef must name {listing(names)}; got {listing(dict(given))}.")
        given = [given[name] for name in names]
    known = np.array(arguments.finite(given, "fixed_coef"), ndmin=1)
    if known.shape != (len(names),):
        raise ValueError(
            f"fixed_coef must hold {len(names)} values, for {listing(names)}; got shape "
            f"{known.shape}. If these rows lack a level, declare every level in "
            "categorical_features={column: levels}."
        )
    return known


def _read_samples(
    estimator: Any,
    layout: Layout,
    frame: pd.DataFrame,
    y: Any,
    sample_error_variance: Any,
    nugget: float | None,
) -> tuple[Samples, bool]:
    values = measurements.read_target(y, frame.index)
    coordinates, design = layout.encode(frame)
    for covariate in layout.covariates:
        covariate.inspect(frame[covariate.key])
    warn_of_dummies(coordinates, layout.coords)
    measurements.warn_of_leak(design, layout.term_names(), values)
    sites = site_numbers(coordinates, layout.metric)
    if not sites.any():
        raise ValueError(
            f"Kriging needs samples from at least two sites, but X has {len(frame)} sample(s), "
            f"all at one site: {layout.coords} = {coordinates[0].tolist()}. Check that coords "
            "names the right columns."
        )

    errors = _given_errors(estimator, sample_error_variance, frame.index)
    censoring = np.zeros(len(values), np.int8)
    learnt = (
        errors is None
        and nugget != 0
        and repeats.differ_within_sites(sites, np.column_stack([values, design]))
    )
    errors = np.zeros(len(values)) if errors is None else errors
    if (
        not learnt
        and (clashing := repeats.contradictory_rows(sites, values, censoring, errors)).size
    ):
        raise ValueError(
            "The measurement error is 0, yet y differs between rows at the same site, in "
            f"{rows_and_values(pd.Series(values, frame.index), clashing)}. Leave error_variance "
            "and the nugget unset so that these rows estimate it, or give a positive value."
        )
    return Samples(coordinates, layout.metric, design, values, errors, censoring), learnt


def _given_errors(estimator: Any, sample_error_variance: Any, index: pd.Index) -> np.ndarray | None:
    sources = {
        "duplicates": estimator.duplicates,
        "error_variance": estimator.error_variance,
        "sample_error_variance": sample_error_variance,
    }
    given = [name for name, source in sources.items() if source is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each set the measurement error. Give only one.")
    if sample_error_variance is not None:
        return measurements.read_error_variances(sample_error_variance, index, LARGEST_LOG_VARIANCE)
    if estimator.duplicates is not None:
        table = measurements.read_duplicates(estimator.duplicates)
        return np.full(len(index), repeats.variance_from_duplicates(table))
    return np.full(len(index), float(estimator.error_variance)) if given else None


def _trend(problem: Problem, fit: LeastSquares) -> TrendEstimate:
    basis = problem.trend_basis
    assert basis is not None
    coefficients = basis.to_original(problem.survey.design.shape[1]) @ fit.coefficients
    return TrendEstimate(coefficients, basis, np.ascontiguousarray(fit.root))
