"""Check a fit and its predictions against the samples, and warn in the user's own terms."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..alerts import WarningKind, warn
from ..decision.predictive.classes import value_at_score
from ..decision.predictive.shared_methods import Predictive
from ..inputs.messages import listing, rows_and_values
from ..kriging.censoring import unmeasured_directions
from ..kriging.estimation.pipeline import Fit
from ..kriging.gaussian import Moments
from ..kriging.model import KrigingModel

if TYPE_CHECKING:
    from .fitted_model import FittedModel

_MOST_CHECKED = 3000
_LEAST_RATIO = 1.25
_REPLICATES, _BATCH = 500, 50
_FAR_DIAGONALS = 10
# On the log scale: a factor of 500 million, and the point at which squares overflow.
_IMPLAUSIBLE_TREND, _OVERFLOWING_TREND = 20, 300
_TIMES_THE_LARGEST, _TIMES_BY_LAMBDA = 10, 3
_SCREENED = 64

# From one row of a trend model's covariates to the name, value and span of the one at fault.
Culprit = Callable[[pd.DataFrame], tuple[str, float, float, float] | None]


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


class MeanCheck(NamedTuple):
    """The two means, and whether they differ both by much and by more than chance allows."""

    predicted: float
    observed: float
    clearly_apart: bool


def imputed(left_out: Predictive, values: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """Return the values, with each limit replaced by the expected value beyond it."""
    result, rows = values.copy(), np.flatnonzero(censoring)
    if rows.size:
        limits, below = values[rows], censoring[rows] < 0
        bounds = np.where(below, 0, limits), np.where(below, limits, np.inf)
        result[rows] = left_out[rows].mean_between(*bounds)
    return result


def check_mean(
    left_out: Predictive,
    values: np.ndarray,
    censoring: np.ndarray,
    least_ratio: float = _LEAST_RATIO,
) -> MeanCheck:
    """Compare the means of measurements and of their leave-one-out predictions."""
    with np.errstate(over="ignore"):
        predicted = float(left_out.opd(0).mean())
        observed = float(imputed(left_out, values, censoring).mean())
        if 1 / least_ratio <= predicted / observed <= least_ratio:
            return MeanCheck(predicted, observed, False)
        # The mean of skewed values is too skewed itself for a standard error to judge it.
        rng = np.random.default_rng(0)
        scores = (rng.standard_normal((_BATCH, len(values))) for _ in range(_REPLICATES // _BATCH))
        means = np.concatenate([value_at_score(left_out, batch).mean(axis=1) for batch in scores])
    return MeanCheck(predicted, observed, not means.min() <= observed <= means.max())


class Watch:
    """Sees the chunks of one request, and in the end gives the warning that explains the most."""

    def __init__(
        self, kriging: KrigingModel, names: list[str], culprit: Culprit | None = None
    ) -> None:
        self.kriging, self.names, self.culprit = kriging, names, culprit
        self.features: pd.DataFrame | None = None
        self.largest_sample = float(kriging.samples.values.max())
        self.far_away, self.absurd, self.example = True, False, np.empty(0)
        self.start, self.highest, self.cause = 0, 0.0, ""
        self.too_high: list[int] = []
        # The sites that λ alone carries too high, the highest prediction there, and its λ.
        self.lifted: list[int] = []
        self.most_lifted = (0.0, 0.0)

    def see_inputs(
        self, coordinates: np.ndarray, design: np.ndarray, features: pd.DataFrame | None = None
    ) -> None:
        """Check a chunk before it is kriged. `features` are what a trend model made `design` of."""
        self.features = features
        self._check_trend(design)
        if self.far_away:
            survey, self.example = self.kriging.survey, coordinates[0]
            offsets = survey.place(coordinates)
            nearest = np.einsum("ij,ij->i", offsets, offsets).min()
            self.far_away = bool(nearest > (_FAR_DIAGONALS * survey.extent) ** 2)

    def see_results(
        self, design: np.ndarray, moments: Moments, predictive: Predictive, lam: np.ndarray
    ) -> None:
        """Check the predictions of a chunk."""
        start, self.start = self.start, self.start + len(design)
        rough = moments.mean + (lam + 1) * moments.variance / 2
        suspects = np.argpartition(rough, -min(_SCREENED, len(rough)))[-_SCREENED:]
        limit = _TIMES_THE_LARGEST * self.largest_sample
        lifted_limit = _TIMES_BY_LAMBDA * self.largest_sample
        with np.errstate(over="ignore"):
            highest = predictive[suspects].opd(lam[suspects]).max()
            if highest <= (lifted_limit if (lam > 0).any() else limit):
                return
            values = predictive.opd(lam)
            lifted = np.flatnonzero((values > lifted_limit) & (lam > 0))
            if lifted.size:
                lifted = lifted[predictive[lifted].opd(0) <= lifted_limit]
        if lifted.size:
            site = lifted[values[lifted].argmax()]
            self.lifted += (start + lifted).tolist()
            self.most_lifted = max(self.most_lifted, (float(values[site]), float(lam[site])))
        self.too_high += (start + np.flatnonzero(values > limit)).tolist()
        if values.max() > self.highest:
            self.highest, self.cause = (
                float(values.max()),
                self._cause(design, int(values.argmax())),
            )

    def finish(self) -> None:
        """Warn of what was seen."""
        if self.far_away:
            warn(
                f"Every site, such as {self.example.tolist()}, is far from the samples, such as "
                f"{self.kriging.samples.coordinates[0].tolist()}, so the prediction is only the "
                "trend. Check that both have the same units, CRS and order of coordinates.",
                WarningKind.FAR_FROM_SAMPLES,
                rows=np.arange(self.start),
            )
        elif self.too_high and not self.absurd:
            warn(
                f"The prediction is over {_TIMES_THE_LARGEST} times the largest sample "
                f"({self.largest_sample:.4g}) at {_sites(self.too_high)}, "
                f"and reaches {self.highest:.4g}. {self.cause}",
                WarningKind.HIGH_PREDICTION,
                rows=self.too_high,
            )
        elif self.lifted and not self.absurd:
            highest, lam = self.most_lifted
            warn(
                f"λ = {lam:.3g} carries the prediction to over {_TIMES_BY_LAMBDA} times the "
                f"largest sample ({self.largest_sample:.4g}) at {_sites(self.lifted)}, "
                f"and as far as {highest:.4g}. Such values rest on "
                "a tail that no sample has shown. Use a smaller lam, or map a quantile or a "
                "chance of exceeding instead.",
                WarningKind.LARGE_LAMBDA,
                rows=self.lifted,
            )

    def _cause(self, design: np.ndarray, site: int) -> str:
        seen, row = self.kriging.samples.design, design[site]
        beyond = (
            row - np.clip(row, seen.min(axis=0), seen.max(axis=0))
        ) * self.kriging.trend.coefficients[1:]
        if beyond.max(initial=0) > np.log(1.5):
            culprit = self._outlying(design, site, int(beyond.argmax()))
            return (
                f"There the trend extrapolates: {culprit}. Use covariate_effects='auto', which "
                "lets each effect level off beyond the samples."
            )
        if self.kriging.warp is None:
            return (
                "Where the map is uncertain, the log model's upper tail lifts it. Use "
                "LogGaussianOPDRegressor.recommended() or a smaller lam, or leave out the cells "
                "far from the samples. diagnose(model) checks the tail and the sill."
            )
        return (
            "Where the map is uncertain, the upper tail lifts it. Leave out the cells far from the "
            "samples, or map the median or a chance of exceeding. If lam is above 0, lower it. "
            "diagnose(model) checks the tail and the sill."
        )

    def _check_trend(self, design: np.ndarray) -> None:
        """Name the covariate that takes the trend far beyond anything in the samples."""
        seen, slopes = self.kriging.samples.design, self.kriging.trend.coefficients[1:]
        shifts = np.abs((design - seen[0]) @ slopes)
        if shifts.max() < _IMPLAUSIBLE_TREND:
            return
        wild = shifts > _IMPLAUSIBLE_TREND + np.ptp(seen @ slopes)
        if wild.any():
            site, self.absurd = int(shifts.argmax()), True
            column = int(np.abs((design[site] - seen[0]) * slopes).argmax())
            culprit = self._outlying(design, site, column)
            message = (
                f"The trend is absurd at {wild.sum()} sites: {culprit}. Check its units, and mask "
                "any nodata code."
            )
            if shifts.max() > _OVERFLOWING_TREND:
                raise ValueError(message)
            warn(message, WarningKind.OUTSIDE_RANGE, rows=self.start + np.flatnonzero(wild))

    def _outlying(self, design: np.ndarray, site: int, column: int) -> str:
        seen = self.kriging.samples.design[:, column]
        found = self.names[column], design[site, column], seen.min(), seen.max()
        if self.culprit and self.features is not None:
            found = self.culprit(self.features.iloc[[site]]) or found
        return "{!r} reaches {:g}, and was {:g} to {:g} in the samples".format(*found)


def _sites(rows: list[int]) -> str:
    return f"{len(rows)} site{'s' * (len(rows) > 1)}"
