"""A fitted model: from new inputs, through kriging, to predictive distributions."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..decision.calibration import Calibration
from ..decision.predictive import LogGaussianPredictive, calibrated, log_moments
from ..inputs.layout import Layout, chunks
from ..kriging import simulation
from ..kriging.covariance.families import Covariance, as_covariance
from ..kriging.estimation.binning import LagOptions
from ..kriging.estimation.variogram import LagBins
from ..kriging.model import KrigingModel, Moments
from . import extrapolation

# Enough to fix a 95% level to about ±0.2%.
MOST_CALIBRATION_ROWS = 10_000


class FitRecord(NamedTuple):
    """How the fit was made."""

    lags: LagOptions
    directional: bool
    per_sample_errors: bool
    n_iter: int
    comparison: list[dict[str, Any]] | None


@dataclass(frozen=True)
class Question:
    """What a predictive distribution is to describe."""

    observation: bool
    uncertain: bool
    calibrated: bool


class FittedModel:
    """Joins the layout of X to the kriging model. Its caches never change a result."""

    def __init__(self, layout: Layout, kriging: KrigingModel, record: FitRecord) -> None:
        self.layout, self.kriging, self.record = layout, kriging, record
        self._calibrations: dict[bool, Calibration] = {}

    @property
    def error_variance(self) -> float:
        """σ²ε, or its mean where it differs between samples."""
        return self.kriging.survey.mean_error_variance

    @property
    def covariance(self) -> Covariance:
        """The covariance, with the measurement error in its nugget."""
        process = self.kriging.process
        return as_covariance(replace(process, nugget=process.nugget + self.error_variance))

    @functools.cached_property
    def variogram(self) -> dict[str, np.ndarray]:
        """The semivariogram of the final residuals."""
        kriging, record = self.kriging, self.record
        bins = LagBins(kriging.survey, kriging.process, record.lags, record.directional)
        return bins.table(kriging.residuals)

    def read(self, X: Any) -> pd.DataFrame:
        """Return X aligned and checked."""
        frame = self.layout.align(X)
        self.layout.inspect(frame)
        return frame

    def encoded(self, frame: pd.DataFrame) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield the rows, coordinates and design of each chunk of a frame from `read`.

        Every path from X to the model goes through here, so that none skips a check.
        """
        far_away = True
        for rows in chunks(len(frame)):
            coordinates, design = self.layout.encode(frame.iloc[rows])
            extrapolation.check_trend(self.kriging, design, self.layout.term_names())
            far_away = far_away and extrapolation.is_far_away(self.kriging, coordinates)
            yield rows, coordinates, design
        if far_away:
            extrapolation.warn_of_distance(self.kriging, coordinates[0])

    def encode(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the coordinates and design of all rows at once."""
        _, coordinates, designs = zip(*self.encoded(frame), strict=True)
        return np.vstack(coordinates), np.vstack(designs)

    def predictives(
        self, frame: pd.DataFrame, question: Question, verbose: bool
    ) -> Iterator[tuple[slice, LogGaussianPredictive]]:
        """Yield the predictive distribution of each chunk of rows."""
        for rows, moments in self._moments(frame, question, verbose):
            yield rows, self._predictive(moments, self.error_variance, question)

    def predictive(
        self, frame: pd.DataFrame, question: Question, verbose: bool
    ) -> LogGaussianPredictive:
        """Return the predictive distribution of all rows."""
        columns = np.empty((len(Moments._fields), len(frame)))
        for rows, moments in self._moments(frame, question, verbose):
            columns[:, rows] = moments
        return self._predictive(Moments(*columns), self.error_variance, question)

    def leave_one_out(self, question: Question) -> LogGaussianPredictive:
        """Return the predictive distribution of each training row given the others."""
        return self._left_out(self.kriging.survey.positions, question, whole_site=False)

    def sample(
        self, frame: pd.DataFrame, question: Question, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return joint draws, one to a column."""
        self.kriging.require_joint_memory(
            len(frame),
            count,
            f"Drawing {count:,} joint samples at {len(frame):,} sites",
            "Simulate fewer sites at a time. For each site on its own, predict_distribution "
            "gives quantiles and exceedance probabilities with no simulation.",
        )
        mean, covariance = self.kriging.joint(*self.encode(frame), question.uncertain, False)
        if question.observation:
            mean -= self.error_variance / 2
            covariance.flat[:: len(mean) + 1] += self.error_variance
        draws = simulation.draw(mean, simulation.covariance_root(covariance), count, rng)
        return np.exp(draws, out=draws)

    def _moments(
        self, frame: pd.DataFrame, question: Question, verbose: bool
    ) -> Iterator[tuple[slice, Moments]]:
        with tqdm(desc="Predicting", total=len(frame), unit=" sites", disable=not verbose) as bar:
            for rows, coordinates, design in self.encoded(frame):
                yield rows, self.kriging.moments(coordinates, design, question.uncertain)
                bar.update(len(coordinates))

    def _left_out(
        self, rows: np.ndarray, question: Question, whole_site: bool
    ) -> LogGaussianPredictive:
        terms = self.layout.term_numbers()
        moments = self.kriging.leave_one_out(rows, terms, question.uncertain, whole_site)
        return self._predictive(moments, self.kriging.survey.error_variances[rows], question)

    def _predictive(
        self, moments: Moments, error_variance: np.ndarray | float, question: Question
    ) -> LogGaussianPredictive:
        error = error_variance if question.observation else 0.0
        predictive = LogGaussianPredictive(
            moments.mean - error / 2,
            moments.variance + error,
            prior_log_mean=moments.log_trend - (self.kriging.sill + error) / 2,
            explained_variance=moments.explained_variance,
            trend=np.exp(moments.log_trend),
        )
        if question.calibrated:
            return calibrated(predictive, self._calibration(question.uncertain))
        return predictive

    def _calibration(self, uncertain: bool) -> Calibration:
        if uncertain not in self._calibrations:
            survey = self.kriging.survey
            rng = np.random.default_rng(self.kriging.options.seed)
            # A new site has no repeats to lean on, so one row stands for each site left out.
            rows = rng.permutation(len(survey))
            first = np.unique(survey.site_numbers[rows], return_index=True)[1]
            rows = rows[np.sort(first)][:MOST_CALIBRATION_ROWS]
            # The values left out are measurements, whichever target the intervals are for.
            left_out = self._left_out(rows, Question(True, uncertain, False), whole_site=True)
            log_values = survey.values[rows] - survey.error_variances[rows] / 2
            self._calibrations[uncertain] = Calibration(log_moments(left_out), log_values)
        return self._calibrations[uncertain]
