"""Learn the steps of the design: those that come before kriging is fitted, and those after."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...decision import arguments
from ...inputs.layout import Layout
from ...inputs.messages import column_label, listing
from ...kriging import censoring
from ...kriging.covariance.process import Process, Structure
from ...kriging.estimation.problem import FitOptions
from ...kriging.gaussian import TrendEstimate
from ...kriging.model import KrigingModel
from ...kriging.posterior.declustering import declustered
from ...kriging.survey import Samples, Survey, site_numbers
from .. import settings
from . import added_errors, learned_trend, shrinkage
from .effects import Effect, choose_effects, held_effects, with_effects
from .encoding import Design
from .ranges import warn_of_codes
from .secondaries import Secondaries, settle_gaps
from .secondary_table import Quantity


class DesignFit:
    """Gives the `samples` and any `known` coefficients to fit kriging with, and then `finish`es."""

    def __init__(
        self,
        estimator: Any,
        layout: Layout,
        frame: pd.DataFrame,
        samples: Samples,
        quantities: list[Quantity],
        options: FitOptions,
    ) -> None:
        self.design, self.samples, self._frame = Design(layout), samples, frame
        given = estimator.covariate_effects
        names = self.design.names + [quantity.name for quantity in quantities]
        held, held_quadratics = held_effects(given if isinstance(given, Mapping) else {}, names)
        # Known coefficients are those of the columns as they stand.
        self._automatic = settings.is_named(given, "auto") and estimator.fixed_coef is None
        if self._automatic:
            self._warn_of_codes()
        if layout.learned:
            self.design.bounds_features = self._automatic or learned_trend.TERM in held
            self._learn_trend(estimator.trend_model, options)
        deviations = np.empty((len(frame), 0))
        if quantities:
            self.design.secondaries = Secondaries.fit(quantities, held, samples, options)
            columns, deviations = self.design.secondaries.at(samples.coordinates)
            self.samples = replace(self.samples, design=np.hstack([self.samples.design, columns]))
        self.known = _known_trend(estimator.fixed_coef, self.design.names)
        self._choose_effects(held, deviations)
        self._scales, self._deviations = self._prior_scales(deviations), deviations
        if self.design.secondaries is not None and deviations.any():
            self._allow_for_gaps(self.design.secondaries, deviations, options)
        if self.known is not None and held_quadratics:  # Otherwise they are learnt with the slopes.
            centres, curvatures = zip(*held_quadratics.values(), strict=True)
            self.design.quadratics = dict(
                zip(map(names.index, held_quadratics), centres, strict=True)
            )
            self.known = np.r_[self.known, curvatures]
            wider = self.design.with_quadratics(self.samples.design, deviations)
            self.samples = replace(self.samples, design=wider)

    def finish(self, kriging: KrigingModel) -> KrigingModel:
        """Return the fitted model with its slopes shrunk, and learn the spread between levels."""
        design, layout = self.design, self.design.layout
        if kriging.process.sill + kriging.survey.noise.mean() > 1e-12 * kriging.survey.values.var():
            # Close neighbours that agree while their covariates differ hide an effect from the fit.
            clustered = not kriging.posterior.is_known and kriging.declustering.microscale
            trend = kriging.likeliest.trend if clustered else kriging.trend
            prior = self._prior(trend, float(kriging.survey.values.var()))
            kriging = shrinkage.shrunk(kriging, trend, prior)
            if prior is not None and (
                centres := shrinkage.choose_quadratics(kriging, list(self._scales))
            ):
                design.quadratics = centres
                wider = design.with_quadratics(kriging.samples.design, self._deviations)
                kriging = shrinkage.with_quadratics(kriging, list(centres), wider)
        if not layout.learned:
            design.spreads = added_errors.linear_spreads(layout, kriging.trend)
            return kriging

        def log_trend(features: pd.DataFrame) -> np.ndarray:
            predicted = learned_trend.trend_design(design.trend_model, features)
            return kriging.trend.coefficients[1] * predicted

        design.spreads = added_errors.learned_spreads(
            layout, layout.features(self._frame), log_trend
        )
        return kriging

    def _warn_of_codes(self) -> None:
        for covariate in self.design.layout.covariates:
            if covariate.levels is None and covariate.key not in self.design.layout.coords:
                values = covariate.feature(self._frame[covariate.key])
                remedy = "Drop those rows, or fill in their values."
                warn_of_codes(values, self._frame.index, column_label(covariate.key), remedy)

    def _learn_trend(self, template: Any, options: FitOptions) -> None:
        design, samples = self.design, self.samples
        features = design.layout.features(self._frame)
        logs = censoring.filled_in(np.log(samples.values), samples.censoring)
        places = site_numbers(samples.coordinates[:, :2], samples.metric)
        if not places.any():  # One borehole or station.
            places = site_numbers(samples.coordinates, samples.metric)
        else:  # A close neighbour in another fold would give a sample away, as a repeat would.
            flat = replace(
                samples, coordinates=samples.coordinates[:, :2], design=samples.design[:, :0]
            )
            survey, isotropic = Survey.of(flat), Process((Structure("exponential", 1.0, 1.0),))
            found = declustered(survey, survey.values, isotropic, options.priors)
            places = found.groups[survey.positions] if found.microscale else places
        design.trend_model, column = learned_trend.fit_trend_model(
            template, features, logs, places, options, design.bounds_features
        )
        design.training = learned_trend.Training.of(design.trend_model, features, column)
        self.samples = replace(samples, design=column)

    def _choose_effects(self, held: dict[str, Effect], deviations: np.ndarray) -> None:
        design, matrix, effects = self.design, self.samples.design, {}
        if self._automatic:
            columns = [0] if design.layout.learned else design.numeric_columns
            effects = {column: Effect.of(matrix[:, column]) for column in columns}
        if self.known is None:
            # Kriged values are smoother than the true ones that the samples vouch for.
            for column, reach in zip(design.secondary_columns, deviations.T, strict=True):
                effects[column] = Effect.of(
                    np.r_[matrix[:, column] - reach, matrix[:, column] + reach]
                )
        if effects and not held:
            terms, covariates = design.terms, design.layout.covariates
            reshaped = [
                column
                for column in design.numeric_columns
                if self._automatic and covariates[terms[column]].key not in design.layout.coords
            ]
            effects = choose_effects(self.samples, effects, reshaped)
        for name, effect in held.items():
            if (column := design.names.index(name)) in design.secondary_columns:
                effect = Effect.of(effect.apply(np.array(effect[:2])))  # Its logarithm is taken.
            effects[column] = effect
        design.effects = effects
        self.samples = replace(self.samples, design=with_effects(matrix, design.effects))

    def _prior_scales(self, deviations: np.ndarray) -> dict[int, float]:
        """Return the standard deviation of each numeric column whose slope is to be shrunk."""
        design, variances = self.design, self.samples.design.var(axis=0)
        # A secondary that kriging hardly knows at the samples still varies as much as ever.
        variances[design.secondary_columns] += (deviations**2).mean(axis=0)
        columns = design.secondary_columns + design.numeric_columns * self._automatic
        return {column: float(np.sqrt(variances[column])) for column in columns}

    def _prior(self, trend: TrendEstimate, variance: float) -> np.ndarray | None:
        layout = self.design.layout
        leveled = [term for term, covariate in enumerate(layout.covariates) if covariate.levels]
        leveled *= self._automatic and not layout.learned
        return shrinkage.learn_prior(trend, self.design.terms, self._scales, leveled, variance)

    def _allow_for_gaps(
        self, secondaries: Secondaries, deviations: np.ndarray, options: FitOptions
    ) -> None:
        noise, secondaries.absorbed = settle_gaps(
            self.samples, secondaries, deviations, self.known, options, self._prior
        )
        self.samples = replace(self.samples, vagueness=noise)


def _known_trend(given: Any, terms: list[str]) -> np.ndarray | None:
    if given is None:
        return None
    names = ["intercept", *terms]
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
