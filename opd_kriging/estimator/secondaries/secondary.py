"""One secondary quantity, with a kriging model of its own."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...alerts import recording
from ...kriging.covariance.specification import candidates
from ...kriging.estimation.pipeline import Plan, fit_kriging
from ...kriging.estimation.problem import FitOptions
from ...kriging.model import KrigingModel
from ...kriging.solvers.choice import solver_name
from ...kriging.survey import Samples, site_numbers
from ..covariates.effects import Effect
from ..matching import SiteFinder
from .table import Quantity


@dataclass(eq=False)
class Secondary:
    """Its covariate is its value, or the logarithm of that plus `log_offset`.

    The Gaussian field of `kriging` is that covariate less `centre`, over `scale`. `gaps` are the
    target's sites at which it was not measured.
    """

    name: str
    log_offset: float | None
    centre: float
    scale: float
    kriging: KrigingModel
    gaps: np.ndarray

    @classmethod
    def fit(
        cls, quantity: Quantity, log_offset: float | None, target: Samples, options: FitOptions
    ) -> Self:
        """Model a quantity from its own values alone."""
        name, coordinates, values, codes = quantity
        effect = Effect.of(values)._replace(log_offset=log_offset)
        coordinates, values, codes = _by_site(
            coordinates, effect.apply(values), codes, target.metric
        )
        centre, scale = float(values.mean()), float(values.std()) or 1.0
        count, dimensions = coordinates.shape
        samples = Samples(
            coordinates,
            target.metric,
            np.empty((count, 0)),
            np.exp((values - centre) / scale),
            np.zeros(count),
            codes,
        )
        solver = replace(options.solver, name=solver_name("auto", count))
        plan = Plan(
            candidates=candidates("adaptive", dimensions, target.metric, dimensions == 3),
            adaptive=True,
            fixed_coef=None,
            terms=np.empty(0, dtype=int),
            learn_error=False,
            warp=None,
            learn_warp=False,
            local_variance=True,
            options=replace(options, estimation="reml", solver=solver),
        )
        # Its weaknesses widen the target's intervals, and the remedies are not the user's to apply.
        with recording(quiet=True):
            kriging = fit_kriging(samples, plan).kriging
        places = target.coordinates[:, :dimensions]
        places = places[np.unique(site_numbers(places, target.metric), return_index=True)[1]]
        gaps = places[SiteFinder(coordinates, target.metric).rows(places) < 0]
        return cls(name, effect.log_offset, centre, scale, kriging, gaps)

    def value_of(self, covariate: float) -> float:
        """Return the quantity, in its own units, that gives this covariate."""
        return covariate if self.log_offset is None else float(np.exp(covariate) - self.log_offset)

    def counts(self, target: Samples) -> dict[str, int]:
        """Count its sites, those with only a limit, and the target's among them."""
        own, rows = self.kriging.samples, self.locate(target.coordinates)[1]
        return {
            "n_sites": len(own.values),
            "n_censored": int(np.count_nonzero(own.censoring)),
            "n_shared": len(np.unique(rows[rows >= 0])),
        }

    def at(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariate, measured or kriged, and the variance of its error.

        That is only the part of the error that the target's other sites do not share. The rest
        shows in the target's residuals, so kriging those allows for it already.
        """
        samples, (places, rows) = self.kriging.samples, self.locate(coordinates)
        means, variances = np.log(samples.values[rows]), np.zeros(len(rows))
        if (unknown := (rows < 0) | (samples.censoring[rows] != 0)).any():
            places, design = places[unknown], np.empty((unknown.sum(), 0))
            moments = self.kriging.moments(places, design, True)
            means[unknown] = moments.mean
            variances[unknown] = self._unshared(places) if len(self.gaps) else moments.variance
        return self.centre + self.scale * means, self.scale**2 * variances

    def without_site(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what `at` would if nothing had been measured at each of these places."""
        (means, variances), (places, rows) = self.at(coordinates), self.locate(coordinates)
        if (own := rows >= 0).any():
            left_out = self.kriging.leave_one_out(
                self.kriging.survey.positions[rows[own]], True, True
            )
            means[own], variances[own] = left_out.mean, left_out.variance
            means[own] = self.centre + self.scale * means[own]
            if len(self.gaps):
                variances[own] = self._left_out(rows[own]) * self.kriging.scales(places[own])
            variances[own] *= self.scale**2
        return means, variances

    def locate(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places, moved onto any site that they all but touch, and its row or −1."""
        sites = self.kriging.samples.coordinates
        places = coordinates[:, : sites.shape[1]]
        rows = self._finder.rows(places)
        return np.where(rows[:, None] < 0, places, sites[rows]), rows

    @functools.cached_property
    def errors(self) -> KrigingModel:
        """A model whose kriging errors are the unshared ones: it has the `gaps` as samples too."""
        if not (count := len(self.gaps)):
            return self.kriging
        own = self.kriging.samples
        total = len(own.values) + count
        # An error does not depend on the values, so any will do.
        samples = Samples(
            np.vstack([own.coordinates, self.gaps]),
            own.metric,
            np.empty((total, 0)),
            np.r_[own.values, np.ones(count)],
            np.zeros(total),
            np.r_[own.censoring, np.zeros(count, dtype=np.int8)],
        )
        options = replace(self.kriging.options, name=solver_name("auto", total))
        return replace(self.kriging, samples=samples, options=options, local_variance=None)

    def error_variances(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places as `errors` takes them, and the variances that it gives there."""
        places = self.locate(coordinates)[0]
        if not len(places):
            return places, np.empty(0)
        return places, self.errors.moments(places, places[:, :0], True).variance

    def _unshared(self, places: np.ndarray) -> np.ndarray:
        variances = self.errors.moments(places, np.empty((len(places), 0)), True).variance
        rows = self._gap_finder.rows(places)
        if (own := rows >= 0).any():
            variances[own] = self._left_out(len(self.kriging.samples.values) + rows[own])
        return variances * self.kriging.scales(places)

    def _left_out(self, rows: np.ndarray) -> np.ndarray:
        return self.errors.leave_one_out(self.errors.survey.positions[rows], False, True).variance

    @functools.cached_property
    def _finder(self) -> SiteFinder:
        return SiteFinder(self.kriging.samples.coordinates, self.kriging.samples.metric)

    @functools.cached_property
    def _gap_finder(self) -> SiteFinder:
        return SiteFinder(self.gaps, self.kriging.samples.metric)


def _by_site(
    coordinates: np.ndarray, values: np.ndarray, codes: np.ndarray, metric: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each site's mean. It is a limit only if all its rows are limits on one side."""
    numbers = site_numbers(coordinates, metric)
    _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    sides = np.trunc(np.bincount(numbers, codes) / counts).astype(np.int8)
    return coordinates[first], np.bincount(numbers, values) / counts, sides
