"""A fitted model: from new inputs, through kriging, to predictive distributions."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..alerts import Alert
from ..decision.numerics.batches import in_batches
from ..decision.predictive.calibration import Calibration
from ..decision.predictive.classes import (
    LogGaussianPredictive,
    WarpedPredictive,
    bounded,
    calibrated,
    labelled,
    law_of,
)
from ..decision.predictive.shared_methods import Predictive
from ..decision.predictive.warped.pieces import BATCH, Pieces
from ..inputs.layout import chunks
from ..inputs.tables import UNLABELLED
from ..kriging.covariance.families import Covariance, as_covariance
from ..kriging.estimation.semivariogram import LagBins, LagOptions
from ..kriging.gaussian import Moments
from ..kriging.model import KrigingModel, limits_at
from ..kriging.warping.averaging import measurement_error
from .checks import Watch
from .design.added_errors import AddedErrors, lone_variances
from .design.encoding import Design
from .design.ranges import RangeCheck

# Enough to fix a 95% level to about ±0.2%.
MOST_CALIBRATION_ROWS = 10_000
_STEPS = 3


class FitRecord(NamedTuple):
    """How the fit was made. `labels` are those of the training rows, unless they count from 0."""

    lags: LagOptions
    directional: bool
    per_sample_errors: bool
    n_iter: int
    comparison: list[dict[str, Any]] | None
    labels: Any = None
    y_name: str | None = None
    y_unit: str | None = None
    coordinate_unit: str | None = None
    warnings: tuple[Alert, ...] = ()


@dataclass(frozen=True)
class Question:
    """What a predictive distribution is to describe.

    `lam`, one number or one for each row, is only used to check that predictions are plausible.
    `errors` are the rows' own measurement-error variances, if they were stated. `for_fields` also
    asks how far the covariates go beyond their sampled range.
    """

    observation: bool
    uncertain: bool
    calibrated: bool = False
    lam: Any = 0.0
    errors: np.ndarray | None = None
    for_fields: bool = False


class Chunk(NamedTuple):
    """Some rows of X, encoded and kriged.

    The variance of `moments` includes that of the `added` errors. Only fields get `beyond` and
    the local `scales`.
    """

    rows: slice
    coordinates: np.ndarray
    design: np.ndarray
    beyond: np.ndarray | None
    scales: np.ndarray | None
    added: AddedErrors
    moments: Moments
    limits: np.ndarray | None
    predictive: Predictive


class FittedModel:
    """Joins the layout of X to the kriging model. Its caches never change a result."""

    def __init__(self, design: Design, kriging: KrigingModel, record: FitRecord) -> None:
        self.layout = design.layout.knowing(kriging.samples.coordinates)
        self.design = replace(design, layout=self.layout)
        self.kriging, self.record = kriging, record
        self._calibrations: dict[bool, Calibration] = {}

    @property
    def error_variance(self) -> float:
        """σ²ε of a new row."""
        return self.kriging.logs.error_variance

    @property
    def covariance(self) -> Covariance:
        """The covariance, with the measurement error in its nugget."""
        process, error = self.kriging.process, self.kriging.survey.error_in_nugget
        return as_covariance(replace(process, nugget=process.nugget + error))

    @functools.cached_property
    def variogram(self) -> dict[str, np.ndarray]:
        """The semivariogram of the final residuals."""
        return self.variogram_table(self.record.directional)

    def variogram_table(self, directional: bool) -> dict[str, np.ndarray]:
        """Return the semivariogram of the final residuals, by sector if `directional`."""
        kriging = self.kriging
        bins = LagBins(kriging.survey, kriging.process, self.record.lags, directional)
        return bins.table(kriging.gaussian.residuals)

    def read(self, X: Any) -> pd.DataFrame:
        """Return X aligned and checked."""
        frame = self.layout.align(X)
        self.layout.inspect(frame)
        return frame

    def chunks(self, frame: pd.DataFrame, question: Question, verbose: bool) -> Iterator[Chunk]:
        """Encode, check and krige a frame from `read`, a bounded number of rows at a time.

        Every path from X to the model goes through here, so that none skips a check.
        """
        training, trend_model = self.design.training, self.design.trend_model
        culprit = training and functools.partial(training.culprit, trend_model)
        watch, ranges = Watch(self.kriging, self.design.names, culprit), RangeCheck()
        lams = np.broadcast_to(question.lam, len(frame))
        with tqdm(desc="Predicting", total=len(frame), unit=" sites", disable=not verbose) as bar:
            for rows in chunks(len(frame)):
                ranges.start = rows.start
                encoded = self.design.encode(frame.iloc[rows], self.kriging, ranges)
                (coordinates, design, added, features, _), beyond = encoded, None
                if question.for_fields:
                    beyond = self.design.beyond(encoded, self.kriging, ranges)
                watch.see_inputs(coordinates, design, features)
                scales = self.kriging.scales(coordinates) if question.for_fields else None
                moments = self.kriging.moments(coordinates, design, question.uncertain, scales)
                moments = moments._replace(variance=moments.variance + added.variance)
                predictive = self.predictive_at(moments, question, rows)
                limits = limits_at(self.kriging, coordinates, design, question.uncertain)
                predictive = bounded(predictive, limits)
                watch.see_results(design, moments, predictive, lams[rows])
                yield Chunk(
                    rows, coordinates, design, beyond, scales, added, moments, limits, predictive
                )
                bar.update(len(coordinates))
        ranges.finish()
        watch.finish()

    def encode(
        self, frame: pd.DataFrame, question: Question, verbose: bool = False
    ) -> tuple[np.ndarray, np.ndarray, Moments]:
        """Return the coordinates, design and moments of all rows at once."""
        parts = [
            (chunk.coordinates, chunk.design, np.transpose(chunk.moments))
            for chunk in self.chunks(frame, question, verbose)
        ]
        coordinates, design, moments = map(np.vstack, zip(*parts, strict=True))
        return coordinates, design, Moments(*moments.T)

    def predictive(self, frame: pd.DataFrame, question: Question, verbose: bool) -> Predictive:
        """Return the predictive distribution of all rows."""
        columns = np.empty((len(Moments._fields), len(frame)))
        limits = None
        for chunk in self.chunks(frame, question, verbose):
            columns[:, chunk.rows] = chunk.moments
            if chunk.limits is not None:
                limits = np.full((len(frame), 4), np.nan) if limits is None else limits
                limits[chunk.rows] = chunk.limits
        whole = chunk.predictive
        if len(whole) < len(frame):
            whole = bounded(self.predictive_at(Moments(*columns), question), limits)
        return whole if frame.index.name == UNLABELLED else labelled(whole, frame.index)

    def leave_one_out(self, question: Question) -> Predictive:
        """Return the predictive distribution of each training row given the others."""
        whole = self.left_out(self.kriging.survey.positions, question, whole_site=False)
        labels = self.record.labels
        return whole if labels is None else labelled(whole, pd.Index(labels))

    def left_out(
        self, rows: np.ndarray, question: Question, whole_site: bool, measured: bool = True
    ) -> Predictive:
        """Return the predictive distribution of rows of the survey, each left out.

        Unless `measured`, the secondaries at a row's site are left out with it.
        """
        moments = self.kriging.leave_one_out(rows, question.uncertain, whole_site)
        shifts, added = self.design.at_samples(self.kriging, rows, measured)
        if question.uncertain and self.kriging.trend.basis is not None:
            trend, design = self.kriging.trend, self.kriging.survey.design[rows]
            added += lone_variances(self.layout, self.design.spreads, trend, design)
        moments = moments._replace(
            mean=moments.mean + shifts,
            variance=moments.variance + added,
            log_trend=moments.log_trend + shifts,
        )
        return self.predictive_of(moments, self.kriging.logs.error_variances[rows], question)

    def held_out_sites(
        self, uncertain: bool, most: int
    ) -> tuple[Predictive, np.ndarray, np.ndarray]:
        """Return measurements at up to `most` sites: their predictives, values and censoring."""
        logs = self.kriging.logs
        rng = np.random.default_rng(self.kriging.options.seed)
        # A new site has no repeats to lean on, so one row stands for each site left out.
        rows = rng.permutation(len(logs))
        if logs.site_numbers[-1] + 1 < len(logs):
            rows = rows[np.sort(np.unique(logs.site_numbers[rows], return_index=True)[1])]
        rows = rows[:most]
        values = np.exp(logs.values[rows] - logs.error_variances[rows] / 2)
        return self.left_out(rows, Question(True, uncertain), True), values, logs.censoring[rows]

    def predictive_at(
        self, moments: Moments, question: Question, rows: slice = slice(None)
    ) -> Predictive:
        """Return the distribution at new rows. This is where their measurement error is decided."""
        errors = self.error_variance if question.errors is None else question.errors[rows]
        return self.predictive_of(moments, errors, question)

    def predictive_of(
        self, moments: Moments, error_variance: np.ndarray | float, question: Question
    ) -> Predictive:
        """Return the distribution of Y, or of a measurement with this error, given W's moments."""
        kriging, stated = self.kriging, question.errors is not None
        shift, added = measuring(kriging, moments, error_variance * question.observation, stated)
        mean, variance = moments.mean - shift, moments.variance + added
        prior = moments.log_trend - (kriging.process.sill / 2 + shift)
        shared: dict[str, Any] = {
            "explained_variance": moments.explained_variance,
            "trend_variance": moments.trend_variance,
            "error_covariance": moments.error_covariance,
        }
        predictive: Predictive
        warp = kriging.warp if question.observation and not stated else kriging.process_warp
        if warp is None:
            predictive = LogGaussianPredictive(
                mean, variance, prior_log_mean=prior, trend=np.exp(moments.log_trend), **shared
            )
        else:
            trend = np.exp(warp.inverse(moments.log_trend))
            predictive = WarpedPredictive(
                mean, variance, warp, prior_warped_mean=prior, trend=trend, **shared
            )
        if question.calibrated:
            return calibrated(predictive, self._calibration(question.uncertain))
        return predictive

    def _calibration(self, uncertain: bool) -> Calibration:
        if uncertain not in self._calibrations:
            # The values left out are measurements, whichever target the intervals are for.
            left_out, *measured = self.held_out_sites(uncertain, MOST_CALIBRATION_ROWS)
            self._calibrations[uncertain] = Calibration.of(law_of(left_out), *measured)
        return self._calibrations[uncertain]


def measuring(
    kriging: KrigingModel, moments: Moments, error_variance: Any, stated: bool = False
) -> tuple[Any, Any]:
    """Return what a measurement error takes from W's mean and adds to its variance.

    An error leaves the mean of Y as it is. Under a warp no formula gives the shift that does so.
    A `stated` error is on the log scale. Any other is on the scale of the samples' own.
    """
    warp = kriging.process_warp if stated else kriging.error_warp
    shift, added = measurement_error(warp, moments.mean, moments.variance, error_variance)
    if warp is None or warp.is_identity or not ((kriging.corrected or stated) and np.any(added)):
        return shift, added

    def matched(
        mean: np.ndarray, variance: np.ndarray, shift: np.ndarray, added: np.ndarray
    ) -> np.ndarray:
        def log_mean(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            pieces = Pieces(warp, mean, np.sqrt(variance))
            return pieces.log_power_mean_and_slope(np.ones(len(mean)))

        wanted = log_mean(mean, variance)[0]
        for _ in range(_STEPS):
            found, slope = log_mean(mean - shift, variance + added)
            shift = shift + (found - wanted) / slope
        return shift

    return in_batches(matched, BATCH, moments.mean, moments.variance, shift, added), added
