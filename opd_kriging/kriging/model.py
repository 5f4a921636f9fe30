"""A fitted kriging model: the Gaussian field, with the steps before and after it."""

import copy
import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..warp import Warp
from .censoring import deviance_gap
from .covariance.process import Parameter, Process
from .gaussian import GaussianModel, Joint, Moments, TrendEstimate
from .local_variance import LocalVariance, Roughness, Surroundings
from .posterior.components import Component, Posterior, mixed_joint, mixed_moments
from .posterior.declustering import Declustering, declustered
from .priors import Priors
from .solvers.interface import SolverOptions
from .survey import PseudoObservations, Samples, Survey
from .warping.averaging import warp_of_true_values


@dataclass(eq=False)
class KrigingModel:
    """Everything but the fields is derived from them on first use.

    `terms` numbers the covariate behind each column of the design. Errors that were learnt from
    repeats are on the Gaussian scale already; `given_errors` are on the log scale. `uncertain`, in
    the methods, adds the variance that comes from estimating β.

    `estimated` lists the covariance's free parameters. A model that release 1.1 or an earlier one
    saved lacks that list, and is not `corrected`: it keeps that release's predictions at a
    non-detect's own site, and for a measurement under a warp. One that release 1.2 saved keeps
    the components that it was `released` with for its points, so that they stay as they were.
    """

    samples: Samples
    terms: np.ndarray
    process: Process
    trend: TrendEstimate
    options: SolverOptions
    priors: Priors
    posterior: Posterior
    given_errors: bool = True
    warp: Warp | None = None
    pseudo_observations: PseudoObservations | None = None
    local_variance: LocalVariance | None = None
    estimated: tuple[Parameter, ...] | None = None
    corrected: bool = True
    released: tuple[Component, ...] | None = None

    @functools.cached_property
    def logs(self) -> Survey:
        """The samples on the log scale."""
        return Survey.of(self.samples)

    @functools.cached_property
    def survey(self) -> Survey:
        """The samples as the solvers take them."""
        return self.logs.prepared(self.warp, self.given_errors, self.pseudo_observations)

    @functools.cached_property
    def gaussian(self) -> GaussianModel:
        """The field on the Gaussian scale, with no local scale."""
        return GaussianModel(self.survey, self.process, self.trend, self.options)

    @functools.cached_property
    def roughness(self) -> Roughness:
        """What a local scale is computed from."""
        return Roughness(self.gaussian, self.terms, self.surroundings, self.priors)

    @functools.cached_property
    def surroundings(self) -> Surroundings:
        """Which sites lie near which."""
        return Surroundings(self.survey, self.process)

    @functools.cached_property
    def process_warp(self) -> Warp | None:
        """The warp of the true value, which is `warp` unless the errors are on the warped scale."""
        error = self.logs.error_variance
        if self.warp is None or self.warp.is_identity or self.given_errors or not error:
            return self.warp
        return warp_of_true_values(self.warp, error)

    @property
    def unwarped(self) -> np.ndarray:
        """The logs that a warp acts on, in the order of the survey."""
        logs = self.logs
        return logs.values if self.given_errors else logs.values - logs.error_variances / 2

    @property
    def trend_width(self) -> int:
        """The number of coefficients that were estimated."""
        return 0 if self.trend.basis is None else len(self.trend.basis.kept) + 1

    @property
    def error_warp(self) -> Warp | None:
        """The warp that the samples' errors go through: none if they are on the Gaussian scale."""
        return self.warp if self.given_errors else None

    @functools.cached_property
    def declustering(self) -> Declustering:
        """The rows that do more than repeat others."""
        return declustered(self.survey, self.unwarped, self.process, self.priors)

    @property
    def information(self) -> int:
        """How many independent samples the survey is worth, in learning a covariance or a warp."""
        return len(self.declustering.rows)

    @functools.cached_property
    def components(self) -> list[tuple[Component, GaussianModel]]:
        """Each component of the posterior, with the field that takes it as known."""
        return self._with_fields(self.posterior.components)

    @property
    def likeliest(self) -> GaussianModel:
        """The field of the component with the most weight."""
        return max(self.components, key=lambda pair: pair[0].weight)[1]

    def with_posterior(self, posterior: Posterior) -> "KrigingModel":
        """Return the model with another posterior, keeping the work that does not depend on it."""
        model = copy.copy(self)
        model.posterior = posterior
        for name in ("components", "_of_points"):
            vars(model).pop(name, None)
        return model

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

    def scales(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the factor on the variance of the kriging error at new sites."""
        if self.local_variance is None:
            return np.ones(len(coordinates))
        return self.roughness.at_places(self.survey.place(coordinates), self.local_variance)

    def moments(
        self,
        coordinates: np.ndarray,
        design: np.ndarray,
        uncertain: bool,
        scales: np.ndarray | None = None,
    ) -> Moments:
        """Return the moments at new sites. Their local `scales` may be known already."""
        moments = self._mixed(lambda model: model.moments(coordinates, design, uncertain))
        return moments.scaled(self.scales(coordinates) if scales is None else scales)

    def leave_one_out(self, rows: np.ndarray, uncertain: bool, whole_site: bool) -> Moments:
        """Return the moments at rows of the survey, each from the other rows or other sites."""
        moments = self._mixed(
            lambda model: model.leave_one_out(rows, self.terms, uncertain, whole_site)
        )
        if self.local_variance is None:
            return moments
        numbers = self.survey.site_numbers[rows]
        return moments.scaled(self.roughness.at_samples(numbers, self.local_variance))

    def log_likelihood(self) -> float:
        """Return the log density of the values in their own units, at the fitted parameters.

        A censored row counts with its probability, as expectation propagation approximates it.
        """
        logs, warp, censored = self.logs, self.warp or Warp.identity(), self.logs.censoring != 0
        white, log_determinant = self.gaussian.solver.whiten(self.gaussian.residuals[:, None])
        deviance = log_determinant + (white**2).sum() + len(logs) * np.log(2 * np.pi)
        if self.pseudo_observations is not None:
            limits, rows = (
                logs.prepared(self.warp, self.given_errors, None),
                np.flatnonzero(censored),
            )
            others = self.gaussian.leave_one_out(rows, self.terms, False, False)
            variances = others.variance + limits.noise[rows] + 1e-30
            deviance += deviance_gap(limits, self.pseudo_observations, others.mean, variances)
        slopes = warp.slopes[np.searchsorted(warp.logs[1:-1], self.unwarped)]
        jacobian = np.log(slopes) - (logs.values - logs.error_variances / 2)
        return float(jacobian[~censored].sum() - deviance / 2)

    def joint(
        self, coordinates: np.ndarray, design: np.ndarray, uncertain: bool, smooth: bool
    ) -> Joint:
        """Return the joint distribution of W, without the white noise ξ if `smooth`."""
        scales = self.scales(coordinates)
        asked = coordinates, design, scales, uncertain, smooth
        return mixed_joint(((each, field.joint(*asked)) for each, field in self._of_points), scales)

    def far_from_samples(self) -> Moments:
        """Return the moments with some samples' covariates, and no sample near."""
        return self._mixed(GaussianModel.far_from_samples)

    def _mixed(self, moments_of: Callable[[GaussianModel], Moments]) -> Moments:
        parts = ((each, moments_of(field)) for each, field in self._of_points)
        return mixed_moments(parts, self.process.sill)

    @functools.cached_property
    def _of_points(self) -> list[tuple[Component, GaussianModel]]:
        return self._with_fields(self.released) if self.released else self.components

    def _with_fields(
        self, components: Iterable[Component]
    ) -> list[tuple[Component, GaussianModel]]:
        gaussian = self.gaussian
        return [(x, gaussian if x.fitted else gaussian.under(x.process)) for x in components]


def limits_at(
    model: KrigingModel, coordinates: np.ndarray, design: np.ndarray, uncertain: bool
) -> np.ndarray | None:
    """Return the mean and deviation of W, and the two limits of log Y, at non-detects' own sites.

    A pseudo-observation speaks for a non-detect elsewhere. At its own site, if it has no error, the
    limit holds exactly, so W there is what the other rows predict, cut off at the limit. Other
    sites get NaN. If there are no such sites at all, the result is None.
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
