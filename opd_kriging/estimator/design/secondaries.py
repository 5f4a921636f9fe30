"""Secondary quantities, each kriged from its own values and then used as a covariate.

This is kriging with an external drift that is itself uncertain. Adding only the part of its error
that the target's samples do not share is our own.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...alerts import recording
from ...kriging.censoring import filled_in
from ...kriging.covariance.specification import candidates
from ...kriging.estimation.pipeline import Plan, fit_kriging
from ...kriging.estimation.problem import FitOptions, Problem
from ...kriging.estimation.reml import ROUGHLY, estimate_by_reml
from ...kriging.gaussian import TrendEstimate
from ...kriging.geometry import SiteFinder
from ...kriging.model import KrigingModel
from ...kriging.solvers.choice import solver_name
from ...kriging.survey import Pooling, Samples, Survey, site_numbers
from .effects import Effect, likelier, skewness
from .secondary_table import Quantity

_FEWEST_COMPARED, _MOST_SKEWNESS = 15, 3.0
FEWEST_PAIRS = 10
_SMALLEST_EIGENVALUE = 1e-6
_MOST_ROWS, _REFITS, _LEAST_FREEDOM = 600, 2, 5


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

    def value_of(self, covariate: np.ndarray) -> np.ndarray:
        """Return the quantity, in its own units, that gives this covariate."""
        return covariate if self.log_offset is None else np.exp(covariate) - self.log_offset

    def in_own_units(self, effect: Effect) -> Effect:
        """Return the effect on the quantity, given that on its covariate."""
        lowest, highest = self.value_of(np.array(effect[:2])).tolist()
        return Effect(lowest, highest, self.log_offset)

    @property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites at which it was detected, and the covariate at each."""
        own = self.kriging.samples
        rows = own.censoring >= 0
        return own.coordinates[rows], self.centre + self.scale * np.log(own.values[rows])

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
    pooling, first = Pooling(numbers, np.ones(len(numbers))), np.unique(numbers, True)[1]
    sides = np.trunc(pooling.mean(codes).round(9)).astype(np.int8)
    return coordinates[first], pooling.mean(values), sides


@dataclass(eq=False)
class Secondaries:
    """`correlations` are those of the members' kriging errors at one place.

    `absorbed` is the part of their variance that the target's own covariance has taken up.
    """

    members: list[Secondary]
    correlations: np.ndarray
    absorbed: float = 0.0

    @classmethod
    def fit(
        cls,
        quantities: list[Quantity],
        held: dict[str, Effect],
        target: Samples,
        options: FitOptions,
    ) -> Self:
        """Model each quantity, and correlate their errors. `held` effects decide their scales."""
        members = [
            Secondary.fit(
                item,
                _log_offset(item, held.get(item.name), target),
                target,
                options,
            )
            for item in quantities
        ]
        return cls(members, _correlations(members))

    def at(self, coordinates: np.ndarray, measured: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return their columns, and the deviations of the errors in those.

        Unless `measured`, each place is treated as if no secondary had been measured there.
        """
        pairs = [(x.at if measured else x.without_site)(coordinates) for x in self.members]
        means, variances = (np.column_stack(columns) for columns in zip(*pairs, strict=True))
        return means, np.sqrt(variances)

    def variance(self, errors: np.ndarray) -> np.ndarray:
        """Return the variance that is added, given each one's deviation times its slope."""
        total = np.einsum("ij,ij->i", errors @ self.correlations, errors)
        return np.maximum(total - self.absorbed, 0)

    def shares(self, errors: np.ndarray) -> np.ndarray:
        """Return the deviations that independent errors would need to add the same variance."""
        totals = np.einsum("ij,ij->i", errors, errors) + 1e-300
        return np.abs(errors) * np.sqrt(self.variance(errors) / totals)[:, None]


def _log_offset(quantity: Quantity, held: Effect | None, target: Samples) -> float | None:
    """Choose between a quantity and its logarithm, by symmetry and by how each explains y."""
    values, plain = quantity.values, Effect.of(quantity.values)
    if held is not None:
        if held.log_offset is not None and plain.lowest + held.log_offset <= 0:
            raise ValueError(
                f"covariate_effects takes the logarithm of {quantity.name!r} plus "
                f"{held.log_offset:g}, but secondary holds {plain.lowest:g}. Set "
                "covariate_effects='auto' to learn the effects anew."
            )
        return held.log_offset
    logged = plain._replace(log_offset=0.0) if plain.lowest > 0 else plain.logarithmic(values)
    if logged is None:
        return None
    effects = [plain, logged]
    leans = [abs(skewness(effect.apply(values))) for effect in effects]
    shared, rows = quantity.measured_with(target)
    # Kriging needs a roughly symmetric scale, however well another one explains y.
    if len(shared) < _FEWEST_COMPARED or max(leans) > _MOST_SKEWNESS:
        return effects[int(np.argmin(leans))].log_offset
    samples = Samples(
        target.coordinates[shared],
        target.metric,
        values[rows, None],
        target.values[shared],
        target.error_variances[shared],
        target.censoring[shared],
    )
    return likelier(samples, effects).log_offset


def _correlations(members: list[Secondary]) -> np.ndarray:
    """Correlate the leave-one-out scores at shared sites. With too few, errors count as apart."""
    matrix = np.eye(len(members))
    # One that lacks the third coordinate can find the other's sites, but not the reverse.
    order = np.argsort([member.gaps.shape[1] for member in members], kind="stable")
    for flat, other in itertools.combinations(order, 2):
        rows = members[flat].locate(members[other].kriging.samples.coordinates)[1]
        if (shared := np.flatnonzero(rows >= 0)).size >= FEWEST_PAIRS:
            first, second = _scores(members[other])[shared], _scores(members[flat])[rows[shared]]
            product = first @ second / np.sqrt((first @ first) * (second @ second) + 1e-300)
            matrix[flat, other] = matrix[other, flat] = product
    return nearest_correlations(matrix)


def _scores(member: Secondary) -> np.ndarray:
    return member.kriging.roughness.scores[member.kriging.survey.positions]


def nearest_correlations(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix, changed if need be so that some variables could have it."""
    values, axes = np.linalg.eigh(matrix)
    if values.min() >= _SMALLEST_EIGENVALUE:
        return matrix
    mended = (axes * np.maximum(values, _SMALLEST_EIGENVALUE)) @ axes.T
    deviations = np.sqrt(np.diag(mended))
    return mended / np.outer(deviations, deviations)


def settle_gaps(
    samples: Samples,
    secondaries: Secondaries,
    deviations: np.ndarray,
    known: np.ndarray | None,
    options: FitOptions,
    prior: Callable[[TrendEstimate, float], np.ndarray | None],
) -> tuple[np.ndarray | None, float]:
    """Return each sample's further noise, or else the mean variance that is left in the field.

    The noise depends on the coefficients, and they on it, so rough fits find both in turn. Where
    the samples' errors are all much alike, the target's own covariance describes them better.
    """
    survey = Survey.of(samples)
    rows = survey.first_rows
    chosen = np.random.default_rng(options.solver.seed).permutation(len(rows))[:_MOST_ROWS]
    rows = rows[np.sort(chosen)]
    originals = survey.originals[rows]
    values = filled_in(survey.values, survey.censoring)
    survey = replace(survey, values=values, censoring=0 * survey.censoring).subset(rows)
    dimensions = samples.coordinates.shape[1]
    template = replace(candidates("adaptive", dimensions, samples.metric, False)[0], error=0.0)
    solver = replace(options.solver, name=solver_name("auto", len(rows)))
    options = replace(options, estimation="reml", solver=solver)
    problem = Problem(survey, known, options)
    if problem.freedom < _LEAST_FREEDOM or not problem.has_variation:
        return None, 0.0

    def fit(noise: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the deviance under this noise, and the noise that the coefficients then give."""
        noisy = problem.with_survey(replace(survey, vagueness=noise[originals]))
        space = noisy.space(template, penalised=True)
        found = estimate_by_reml(noisy, space, lambda: None, ROUGHLY).evaluation
        trend = noisy.model(found).trend
        coefficients = trend.under(prior(trend, survey.values.var())).coefficients
        return found.deviance, secondaries.variance(
            deviations * coefficients[-deviations.shape[1] :]
        )

    plain, first = fit(np.zeros(len(deviations)))
    noise = first
    for _ in range(_REFITS):
        deviance, noise = fit(noise)
    return (noise, 0.0) if deviance < plain else (None, float(first.mean()))
