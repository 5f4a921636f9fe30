"""Warnings about a finished fit that speak of the user's own rows, columns and units."""

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from ..inputs.messages import listing, rows_and_values
from ..kriging.estimation.pipeline import Fit
from ..kriging.estimation.steps.non_detects import unmeasured_directions
from .fitted_model import FittedModel
from .mean_check import check_mean

_MOST_CHECKED = 3000


def warn_of_repeats(fit: Fit, values: pd.Series) -> None:
    """Name the rows that disagree with others at their site."""
    if fit.discordant.size:
        warn(
            "Some rows at one site disagree far more than neighbouring sites do, in "
            f"{rows_and_values(values, fit.discordant)}. They are taken as measurement error. If "
            "they differ in depth or date, add that to coords; if one is a mistake, drop it.",
            WarningKind.DISCORDANT_REPEATS,
            rows=fit.discordant,
        )


def warn_of_mean(model: FittedModel, uncertain: bool) -> None:
    """Warn if leave-one-out predictions are clearly too high or too low on average."""
    predicted, observed, clearly_apart = check_mean(*model.held_out_sites(uncertain, _MOST_CHECKED))
    if clearly_apart:
        remedy = "Check the covariates and any outliers"
        if model.kriging.warp is None:
            remedy = (
                "The logs may not be Gaussian, or the sill may be too large: use "
                "warping='auto', or LogGaussianOPDRegressor.recommended()"
            )
        warn(
            f"The leave-one-out mean is {predicted:.4g} where the data's is {observed:.4g}, so the "
            f"map will be too {'high' if predicted > observed else 'low'}. {remedy}. "
            "diagnose(model) shows more.",
            WarningKind.BIASED_MEAN,
        )


def warn_of_unmeasured(model: FittedModel, values: pd.Series) -> None:
    """Name the coefficients that only censored rows bear on."""
    samples, basis = model.kriging.samples, model.kriging.trend.basis
    if basis is None or not samples.censoring.any():
        return
    columns = basis.apply(samples.design)
    directions = unmeasured_directions(columns, samples.censoring)
    if directions.size:
        names = np.array(model.design.names)[basis.kept][np.abs(directions[1:]).max(axis=1) > 1e-6]
        rows = np.flatnonzero(np.abs(columns @ directions).max(axis=1) > 1e-6)
        warn(
            f"No measured value fixes the effect of {listing(names)}, as y is censored in "
            f"{rows_and_values(values, rows)}. The map there is put somewhat beyond those limits, "
            "and its level is a guess. Merge that level with another, or drop the covariate.",
            WarningKind.UNMEASURED_EFFECT,
            rows=rows,
        )
