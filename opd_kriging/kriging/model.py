"""A fitted kriging model: the Gaussian field, with the steps before and after it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..warp import Warp
from .covariance.process import Parameter, Process
from .gaussian import GaussianModel, Moments, TrendEstimate
from .local_variance import LocalVariance, Roughness, Surroundings
from .posterior.components import Plausible, Uncertainty, mixed_moments
from .solvers.interface import SolverOptions
from .survey import Samples, StandIns, Survey
from .warping.averaging import warp_of_true_values
from .warping.family import Evidence


class Joint(NamedTuple):
    """The mean and covariance matrix of W, and the variance of any white noise left out of both."""

    mean: np.ndarray
    covariance: np.ndarray
    microscale: np.ndarray


@dataclass(eq=False)
class KrigingModel:
    """Everything but the fields is derived from them on first use.

    `terms` numbers the covariate behind each column of the design. Errors that were learnt from
    repeats are on the Gaussian scale already; `given_errors` are on the log scale. `uncertain`, in
    the methods, adds the variance that comes from estimating β.

    `estimated` lists the covariance's free parameters. A model that release 1.1 or an earlier one
    saved lacks that list, and is not `corrected`: it keeps that release's predictions at a
    non-detect's own site, and for a measurement under a warp.
    """

    samples: Samples
    terms: np.ndarray
    process: Process
    trend: TrendEstimate
    options: SolverOptions
    given_errors: bool = True
    warp: Warp | None = None
    stand_ins: StandIns | None = None
    local_variance: LocalVariance | None = None
    estimated: tuple[Parameter, ...] | None = None
    uncertainty: Uncertainty | None = None
    corrected: bool = True

    @functools.cached_property
    def logs(self) -> Survey:
        """The samples on the log scale."""
        return Survey.of(self.samples)

    @functools.cached_property
    def survey(self) -> Survey:
        """The samples as the solvers take them."""
        return self.logs.prepared(self.warp, self.given_errors, self.stand_ins)

    @functools.cached_property
    def gaussian(self) -> GaussianModel:
        """The field on the Gaussian scale, with no local scale."""
        return GaussianModel(self.survey, self.process, self.trend, self.options)

    @functools.cached_property
    def roughness(self) -> Roughness:
        """What a local scale is computed from."""
        return Roughness(self.gaussian, self.terms, self.surroundings)

    @functools.cached_property
    def surroundings(self) -> Surroundings:
        """Which sites lie near which."""
        return Surroundings(self.survey, self.process)

    @functools.cached_property
    def process_warp(self) -> Warp | None:
        """The warp of the true value, which is `warp` unless the errors are on the warped scale."""
        error = self.logs.mean_error_variance
        if self.warp is None or self.warp.is_identity or self.given_errors or not error:
            return self.warp
        return warp_of_true_values(self.warp, error)

    @property
    def trend_width(self) -> int:
        """The number of coefficients that were estimated."""
        return 0 if self.trend.basis is None else len(self.trend.basis.kept) + 1

    @property
    def bends_errors(self) -> bool:
        """Whether the errors are on the log scale, and go through a warp that bends."""
        return self.given_errors and self.warp is not None and not self.warp.is_identity

    @functools.cached_property
    def plausible_models(self) -> list[tuple[Plausible, "KrigingModel"]]:
        """Each plausible covariance, with the model that takes it as known."""
        models = self.uncertainty.models if self.uncertainty else ()
        return [(plausible, self._taking_as_known(plausible)) for plausible in models]

    def with_trend(self, trend: TrendEstimate, **changes: Any) -> "KrigingModel":
        """Return the model with another trend, keeping the work that does not depend on it.

        A trend in other columns comes with the `samples` and `terms` that hold them.
        """
        model = replace(self, trend=trend, **changes)
        design = model.samples.design[self.survey.originals]
        model.logs, model.survey = (
            each.changed(design=design) for each in (self.logs, self.survey)
        )
        if "solver" in vars(self.gaussian):
            model.gaussian.solver = self.gaussian.solver
        if "surroundings" in vars(self):
            model.surroundings = self.surroundings
        return model

    def evidence(self, free_warp: bool, stretch: float, fitted: bool) -> Evidence:
        """Return the likelihood of the warps around the `fitted` one, or else around the log."""
        warp, logs = self.warp or Warp.identity(), self.logs
        raw = logs.values if self.given_errors else logs.values - logs.error_variances / 2
        base = Warp.identity() if free_warp and not fitted else warp
        return Evidence(self.survey, raw, self.trend, warp, base, free_warp, stretch)

    def scales(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the factor on the variance of the kriging error at new sites."""
        if self.local_variance is None:
            return np.ones(len(coordinates))
        return self.roughness.at_places(self.survey.place(coordinates), self.local_variance)

    def moments(self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool) -> Moments:
        """Return the moments at new sites."""
        moments = self._mixed(lambda model: model.moments(coordinates, design, uncertain))
        return moments if self.local_variance is None else moments.scaled(self.scales(coordinates))

    def leave_one_out(self, rows: np.ndarray, uncertain: bool, whole_site: bool) -> Moments:
        """Return the moments at rows of the survey, each from the other rows or other sites."""
        moments = self._mixed(
            lambda model: model.leave_one_out(rows, self.terms, uncertain, whole_site)
        )
        if self.local_variance is None:
            return moments
        numbers = self.survey.site_numbers[rows]
        return moments.scaled(self.roughness.at_samples(numbers, self.local_variance))

    def measurement(self, moments: Moments, error_variance: Any) -> tuple[Any, Any]:
        """Return what a measurement error takes from W's mean and adds to its variance."""
        warp = self.warp
        if warp is None or not self.bends_errors or not np.any(error_variance):
            return error_variance / 2, error_variance
        # The error is on the log scale, so it is divided by the slopes that W is likely to meet.
        spread = np.sqrt(moments.variance + error_variance + 1e-300)
        beyond = ndtr((moments.mean[:, None] - warp.warped[1:-1]) / spread[:, None])
        rise, squared = (
            slopes[0] + beyond @ np.diff(slopes) for slopes in (1 / warp.slopes, warp.slopes**-2)
        )
        return error_variance / (2 * rise), error_variance / squared

    def joint(
        self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool, smooth: bool
    ) -> Joint:
        """Return the joint distribution of W, without the white noise ξ if `smooth`."""
        if self.uncertainty:
            return self._mixed_joint(coordinates, design, uncertain, smooth)
        mean, covariance = self.gaussian.joint(coordinates, design, uncertain, smooth)
        scales = self.scales(coordinates)
        if self.local_variance is not None:
            covariance *= np.sqrt(scales)
            covariance *= np.sqrt(scales)[:, None]
        return Joint(mean, covariance, scales * self.process.nugget * smooth)

    def _mixed(self, moments_of: Callable[[GaussianModel], Moments]) -> Moments:
        if not self.uncertainty:
            return moments_of(self.gaussian)
        models = [(plausible, model.gaussian) for plausible, model in self.plausible_models]
        return mixed_moments(models, moments_of, self.process.sill)

    def _mixed_joint(
        self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool, smooth: bool
    ) -> Joint:
        count, means = len(coordinates), []
        covariance, microscale = np.zeros((count, count)), np.zeros(count)
        for plausible, model in self.plausible_models:
            joint = model.joint(coordinates, design, uncertain, smooth)
            covariance += plausible.weight * plausible.widening * joint.covariance
            microscale += plausible.weight * plausible.widening * joint.microscale
            means.append(joint.mean)
        weights = np.array([plausible.weight for plausible, _ in self.plausible_models])
        gaps = (means - weights @ means) * np.sqrt(self.scales(coordinates))
        return Joint(weights @ means, covariance + (weights * gaps.T) @ gaps, microscale)

    def _taking_as_known(self, plausible: Plausible) -> "KrigingModel":
        gaussian = self.gaussian if plausible.fitted else self.gaussian.under(plausible.process)
        own = {item.name: getattr(self, item.name) for item in fields(KrigingModel)}
        own |= {"process": gaussian.process, "trend": gaussian.trend, "uncertainty": None}
        model = KrigingModel(**own)
        model.logs, model.survey, model.gaussian = self.logs, self.survey, gaussian
        if self.local_variance is not None:
            model.roughness = self.roughness
        return model


def limits_at(
    model: KrigingModel, coordinates: np.ndarray, design: np.ndarray, uncertain: bool
) -> np.ndarray | None:
    """Return the mean and deviation of that W and the two limits of log Y, in a row for each site.

    Other sites get NaN. If there are no such sites at all, the result is None.
    """
    logs = model.logs
    if not (model.corrected and logs.censoring.any()):
        return None
    exact, numbers = logs.error_variances == 0, logs.site_numbers
    measured = np.isin(numbers, numbers[exact & (logs.censoring == 0)])
    rows, sites = np.flatnonzero(exact & ~measured), logs.place(coordinates)
    found = np.flatnonzero(np.isin(sites[:, 0], logs.sites[rows, 0]))
    if not found.size:
        return None
    # Of several limits at one site, the tightest comes first and speaks for them all.
    rows = rows[np.lexsort([-logs.censoring[rows] * logs.values[rows], numbers[rows]])]
    rows = rows[np.unique(numbers[rows], return_index=True)[1]]
    distances, nearest = KDTree(logs.sites[rows]).query(sites[found])
    rows = rows[nearest]
    # Under other covariates, the place is not the one that was sampled.
    same = (distances == 0) & np.isclose(design[found], logs.design[rows], 1e-6).all(axis=1)
    if not same.any():
        return None
    found, rows = found[same], rows[same]
    others, limits = model.leave_one_out(rows, uncertain, False), np.full((len(sites), 4), np.nan)
    below, limit = logs.censoring[rows] < 0, logs.values[rows]
    ends = np.where(below, -np.inf, limit), np.where(below, limit, np.inf)
    limits[found] = np.column_stack([others.mean, np.sqrt(others.variance), *ends])
    return limits
