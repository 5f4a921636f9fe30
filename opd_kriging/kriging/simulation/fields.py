"""Fields of Y from a posterior: draw a component, then a warp, then a Gaussian field.

One component's error is shared by all sites, so no inflation of each site alone would do for a
mean. Each component has one field of kriging errors. Kriging is linear in the data, so that field
serves every warp and sill, and each draw gets its own.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ...warp import Warp
from ..gaussian import GaussianModel
from ..model import KrigingModel
from ..posterior.components import Component
from ..posterior.inference import evidence_of
from ..posterior.tail import UnsampledTail
from ..solvers.choice import make_solver
from ..warping.averaging import MeanTable, MicroscaleMeans, NoiseAverager, Warps, levels_of
from ..warping.family import systematic_choice
from .dense import DenseField
from .interface import Batch, Field, Sites

LARGEST_DENSE = 4096
_PROPOSED_WARPS = 2048
_WIDEST_TURN = 64
_NOISE_LEVELS = 4
_CACHED_VALUES = 2**17
# From draws of W at some rows to E(Y) over the white noise there.
PointMeans = Callable[[slice, np.ndarray], np.ndarray]


class Measurement(NamedTuple):
    """The error of new measurements, on the log scale and as points take it on the fitted one.

    It takes `shift` from the mean of W at each site, and has `added` to its variance.
    """

    error_variance: float = 0.0
    shift: Any = 0.0
    added: Any = 0.0


class Target(NamedTuple):
    """What is drawn: true values, or a `measurement` of them. `smooth` leaves out the noise ξ.

    `uncertain` adds the error that comes from estimating β.
    """

    uncertain: bool
    smooth: bool = False
    measurement: Measurement | None = None
    verbose: bool = False


class _Source(NamedTuple):
    """What decides a batch: a component and its own batch, each draw's tail, and a further seed."""

    number: int
    batch: Batch
    slopes: np.ndarray
    continued: np.ndarray
    seed: int


class PosteriorField:
    """Y at some sites, given the data."""

    def __init__(self, model: KrigingModel, sites: Sites, target: Target) -> None:
        self.size, self._smooth = len(sites.mean), target.smooth
        self._weights = np.array([component.weight for component, _ in model.components])
        kind = _DrawnWarps if model.posterior.warp_varies else _FittedWarp
        self._tail = tail = UnsampledTail(model, sites.design, sites.beyond)
        self._components = [kind(model, *pair, sites, target, tail) for pair in model.components]
        # The unsampled tail is for limits alone, so expectations come from the map's moments.
        self.mean, self.variance = sites.mean, sites.whole_variance
        if model.posterior.is_known:  # Its field also knows that no area shares a sample's ξ.
            field = self._components[0].field
            self.mean, self.variance = field.mean, field.variance + field.microscale

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`. The components take turns, so any run of draws is a fair sample."""
        counts, widest = np.array([count]), count
        if len(self._components) > 1:
            counts = np.bincount(systematic_choice(self._weights, count, rng))
            widest = np.clip(count // 16, 16, _WIDEST_TURN)
        turns = []
        for number in np.flatnonzero(counts):
            slopes = self._components[number].draw_slopes(counts[number], rng)
            starts = range(0, len(slopes), widest)
            turns += [(int(number), slopes[start : start + widest]) for start in starts]
        done, continued = 0, self._tail.draw(count, rng)
        for number, slopes in (turns[turn] for turn in rng.permutation(len(turns))):
            component = self._components[number]
            for batch in component.field.batches(len(slopes), rng):
                seed = int(rng.integers(2**63)) if component.log_error else 0
                slopes_here = slopes[batch.columns]
                columns = slice(done, done := done + len(slopes_here))
                yield Batch(columns, _Source(number, batch, slopes_here, continued[columns], seed))

    def values(self, batch: Batch) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a batch's draws, one to a column, for a run of the sites at a time."""
        if self._smooth:
            yield from ((rows, means) for rows, (means,) in self.averages(batch, np.empty(0)))
            return
        source = batch.source
        component, rng = self._components[source.number], np.random.default_rng(source.seed)
        warps = component.warps(source.slopes)
        for rows, warped in component.runs(source, exactly=True):
            logs = warps.inverse(warped)
            outside, rises = self._tail.rises(rows, source.continued)
            logs[outside] += rises
            if error := component.log_error:
                logs += rng.normal(-error / 2, np.sqrt(error), logs.shape)
            yield rows, np.exp(logs, out=logs)

    def averages(
        self, batch: Batch, log_thresholds: np.ndarray
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """Yield E(Y) over the white noise, followed by its chance of being above each threshold."""
        source = batch.source
        component = self._components[source.number]
        warps = component.warps(source.slopes) if len(log_thresholds) else Warp.identity()
        limits, point_means = warps.forward(log_thresholds), component.point_means(source.slopes)
        for rows, warped in component.runs(source, exactly=False):
            microscale = component.field.microscale[rows, None]
            means = point_means(rows, warped)
            chances = [chance_above(limit, warped, microscale) for limit in limits]
            outside, rises = self._tail.rises(rows, source.continued)
            if outside.size:
                means[outside] *= np.exp(rises)
                for layer, log in zip(chances, log_thresholds, strict=True):
                    lowered = warps.forward(log - rises)
                    layer[outside] = chance_above(lowered, warped[outside], microscale[outside])
            yield rows, [means, *chances]


class _FittedWarp:
    """One component at the sites, when every field has the fitted warp."""

    # The variance of an error that is added after the warp is undone.
    log_error = 0.0

    def __init__(
        self,
        model: KrigingModel,
        component: Component,
        gaussian: GaussianModel,
        sites: Sites,
        target: Target,
        tail: UnsampledTail,
    ) -> None:
        self._warp = (model.warp if target.measurement else model.process_warp) or Warp.identity()
        if not component.fitted:
            moments = gaussian.moments(sites.coordinates, sites.design, target.uncertain)
            sites = sites._replace(mean=moments.mean, variance=moments.variance * sites.scales)
        _, shift, added = target.measurement or Measurement()
        self.field = gaussian_field(gaussian, sites, target, added)
        self.field.mean -= shift

    def draw_slopes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return a row for each of `count` fields, with the slopes that set its warp."""
        return np.empty((count, 0))

    def warps(self, slopes: np.ndarray) -> Warp | Warps:
        """Return what takes the log of the target to W, in fields with these slopes."""
        return self._warp

    def point_means(self, slopes: np.ndarray) -> PointMeans:
        """Return the function that averages such fields over the white noise."""
        return self._microscale_means

    def runs(self, source: _Source, exactly: bool) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a batch's draws of W, for as many sites at a time as stay in the cache.

        Unless `exactly`, they keep any single precision of their errors, which serves for averages.
        """
        errors = self.field.errors(source.batch)
        size = max(_CACHED_VALUES // errors.shape[1], 2048)
        for start in range(0, len(errors), size):
            rows = slice(start, start + size)
            means = self._means(rows, source.slopes)
            yield rows, errors[rows] + means.astype(float if exactly else errors.dtype, copy=False)

    def _means(self, rows: slice, slopes: np.ndarray) -> np.ndarray:
        return self.field.mean[rows, None]

    @functools.cached_property
    def _microscale_means(self) -> MicroscaleMeans:
        field = self.field
        return MicroscaleMeans(self._warp, field.mean, field.variance, field.microscale)


class _DrawnWarps(_FittedWarp):
    """One component at the sites, with the posterior of the warp under it.

    W is the warp of the true value, unless the errors were learnt on the Gaussian scale. Then it
    is that of a measurement less its error, and the true value is the mean over that error.
    """

    def __init__(
        self,
        model: KrigingModel,
        component: Component,
        gaussian: GaussianModel,
        sites: Sites,
        target: Target,
        tail: UnsampledTail,
    ) -> None:
        _, deviation, free_warp = model.posterior
        evidence = evidence_of(model, free_warp, deviation, component.fitted)
        self._family, self._tail, solver = evidence.family, tail, gaussian.solver
        if evidence.survey is not model.survey:
            solver = make_solver(evidence.survey, gaussian.process, model.options)
        self._gram = evidence.under(solver).gram
        self._proposal = self._family.propose(self._gram, _PROPOSED_WARPS)
        pull = max(1 - model.priors.many / model.information, 0)
        self._recentring = pull * self._family.centre(self._gram, self._proposal)

        moments, self._changes = gaussian.moments_and_changes(
            sites.coordinates, tail.within, target.uncertain, target.smooth, evidence.changes
        )
        trend = (tail.extended - tail.within) @ gaussian.trend.coefficients[1:]
        mean, variance = moments.mean + trend, moments.variance * sites.scales
        sites = sites._replace(design=tail.extended, mean=mean, variance=variance)
        new_error = (target.measurement or Measurement()).error_variance
        learnt = 0.0 if model.given_errors else model.logs.error_variance
        self.log_error = new_error * model.given_errors
        self._unseen_error = 0.0 if target.measurement else learnt
        noise = new_error - self.log_error
        self.field = gaussian_field(gaussian, sites, target, noise, quick=target.smooth)
        self._changes[:, -1] += self.field.mean - trend - learnt / 2

    def draw_slopes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """See `_FittedWarp.draw_slopes`."""
        return np.exp(self._family.draw(self._gram, self._proposal, count, rng) - self._recentring)

    def warps(self, slopes: np.ndarray) -> Warps:
        """See `_FittedWarp.warps`."""
        warps = self._capped(slopes)
        return self._over_error.smoothed(warps) if self._unseen_error else warps

    def point_means(self, slopes: np.ndarray) -> PointMeans:
        """See `_FittedWarp.point_means`."""
        averager, places = self._over_microscale
        return MeanTable(averager.table(self._capped(slopes)), averager.grid, places)

    def _capped(self, slopes: np.ndarray) -> Warps:
        return self._family.warps(slopes).between(self._tail.floor, self._tail.ceiling)

    def _means(self, rows: slice, slopes: np.ndarray) -> np.ndarray:
        return self._changes[rows] @ np.vstack([slopes.T, np.ones(len(slopes))])

    @functools.cached_property
    def _span(self) -> tuple[float, float]:
        """Between which values nearly all draws of W lie."""
        rows = slice(None, None, len(self._changes) // 4096 + 1)
        means = self._means(rows, self.draw_slopes(32, np.random.default_rng(0)))
        reach = 5.5 * np.sqrt(self.field.variance.max()) + np.sqrt(self.field.microscale.max())
        return means.min() - reach, means.max() + reach

    @functools.cached_property
    def _over_error(self) -> NoiseAverager:
        return NoiseAverager(*self._span, np.array([self._unseen_error]))

    @functools.cached_property
    def _over_microscale(self) -> tuple[NoiseAverager, np.ndarray]:
        """The averager for a few variances, and where each site's own lies among those."""
        levels, places = levels_of(self.field.microscale + self._unseen_error, _NOISE_LEVELS)
        return NoiseAverager(*self._span, levels), places


def is_dense(count: int) -> bool:
    """Tell whether this many sites get their whole covariance matrix."""
    return count <= LARGEST_DENSE


def gaussian_field(
    gaussian: GaussianModel,
    sites: Sites,
    target: Target,
    noise: np.ndarray | float = 0.0,
    quick: bool = False,
) -> Field:
    """Return W at the sites, with independent `noise` in each row.

    This is the only place that knows that there are two ways to draw it.
    """
    field: Field
    uncertain, smooth, _, verbose = target
    if is_dense(len(sites.mean)):
        joint = gaussian.joint(sites.coordinates, sites.design, sites.scales, uncertain, smooth)
        field = DenseField(joint, noise, quick)
    else:
        from .sequential import SequentialField  # This loads numba, which few sites never need.

        field = SequentialField(gaussian, sites, uncertain, smooth, noise, verbose)
    return field if sites.added is None else _Sum(field, sites.added.as_field(smooth))


def chance_above(limit: Any, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the chance that a Gaussian value is above the limit."""
    if not variance.any():
        return (mean > limit).astype(float)
    scores = mean - np.asarray(limit, dtype=mean.dtype)
    scores *= (np.maximum(variance, 1e-24) ** -0.5).astype(mean.dtype)
    if mean.dtype != np.float32:
        return ndtr(scores, out=scores)
    # A fit to Φ that is good to 2e-5, and several times as fast on the draws of a large field.
    np.clip(scores, -6, 6, out=scores)
    squares = scores * scores
    scores *= 0.7977152 + squares * (0.03680247 - 3.167632e-4 * squares)
    np.tanh(scores, out=scores)
    scores += 1
    scores /= 2
    return scores


class _Sum(Field):
    """A field plus an independent error."""

    def __init__(self, field: Field, added: Field) -> None:
        self._field, self._added, self.mean = field, added, field.mean
        self.variance = field.variance + added.variance
        self.microscale = field.microscale + added.microscale

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`."""
        for batch in self._field.batches(count, rng):
            (added,) = self._added.batches(batch.columns.stop - batch.columns.start, rng)
            yield Batch(batch.columns, (batch, added))

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        errors = self._added.errors(batch.source[1])
        errors += self._field.errors(batch.source[0])
        return errors
