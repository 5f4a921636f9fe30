"""Choose how to simulate. This is the only place that knows there are two ways."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..model import KrigingModel
from ..posterior.components import Plausible, Uncertainty
from ..warping.averaging import NoiseAverager, Warps
from ..warping.family import systematic_choice
from .dense import DenseField
from .interface import Batch, Field, Sites

LARGEST_DENSE = 4096
# Values all but stop at this multiple of the largest sample, or of the map's largest median.
# Its log grows in step with the deviation of the logs beyond the second number.
_CEILING, _WIDE = 4.0, 1.25
_IF_CENSORED_ABOVE = 10.0
_PROPOSED_WARPS = 2048
# Beyond this many rows, the warps are centred ever more closely on the fitted one.
_MANY = 150
_WIDEST_TURN = 64
_NOISE_LEVELS = 4
_CACHED_VALUES = 2**17


def is_dense(count: int) -> bool:
    """Tell whether this many sites get their whole covariance matrix."""
    return count <= LARGEST_DENSE


def make_field(
    model: KrigingModel,
    sites: Sites,
    uncertain: bool,
    smooth: bool,
    noise: np.ndarray | float = 0.0,
    verbose: bool = False,
    quick: bool = False,
) -> Field:
    """Return W at the sites, without ξ if `smooth`, and with independent `noise` in each row."""
    field: Field
    if is_dense(len(sites.mean)):
        joint = model.joint(sites.coordinates, sites.design, uncertain, smooth)
        field = DenseField(joint, noise, quick)
    else:
        from .sequential import SequentialField  # This loads numba, which few sites never need.

        field = SequentialField(model, sites, uncertain, smooth, noise, verbose)
    return field if sites.added is None else _Sum(field, sites.added.as_field(smooth))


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


class Source(NamedTuple):
    """What decides a batch: a component, its own batch, each draw's slopes, and a further seed."""

    number: int
    batch: Batch
    slopes: np.ndarray
    seed: int


class MixtureField(Field):
    """Log Y at some sites, which is not Gaussian. Its `mean` is 0, so `errors` are the draws.

    `measured` asks for new measurements in place of true values, and `smooth` is as in
    `make_field`.
    """

    def __init__(
        self,
        model: KrigingModel,
        sites: Sites,
        uncertain: bool,
        smooth: bool,
        measured: bool,
        verbose: bool,
    ) -> None:
        assert model.uncertainty is not None
        self.mean, error = np.zeros(len(sites.mean)), model.logs.mean_error_variance
        self._log_error = error if measured and model.given_errors else 0.0
        self._weights = np.array([plausible.weight for plausible in model.uncertainty.models])
        ceiling = _ceiling(model, sites) if model.uncertainty.free_warp else np.inf
        build = functools.partial(_Component, model, sites, uncertain, smooth, measured, ceiling)
        self.components = [build(*pair, verbose) for pair in model.plausible_models]

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`. The components take turns, so any run of draws is a fair sample."""
        counts = np.bincount(systematic_choice(self._weights, count, rng))
        widest = count if len(self.components) == 1 else np.clip(count // 16, 16, _WIDEST_TURN)
        turns = []
        for number in np.flatnonzero(counts):
            slopes = self.components[number].draw_slopes(counts[number], rng)
            starts = range(0, len(slopes), widest)
            turns += [(int(number), slopes[start : start + widest]) for start in starts]
        done = 0
        for number, slopes in (turns[turn] for turn in rng.permutation(len(turns))):
            for batch in self.components[number].field.batches(len(slopes), rng):
                source = Source(number, batch, slopes[batch.columns], int(rng.integers(2**63)))
                yield Batch(slice(done, done := done + len(source.slopes)), source)

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        source = batch.source
        component, rng = self.components[source.number], np.random.default_rng(source.seed)
        warps = component.target_warps(source.slopes)
        logs = np.empty((len(self.mean), len(source.slopes)))
        for rows, warped in component.runs(source):
            logs[rows] = warps.inverse(warped)
            if error := self._log_error:
                logs[rows] += rng.normal(-error / 2, np.sqrt(error), warped.shape)
        return logs


class _Component:
    """One plausible covariance at the sites, with the posterior of the warp under it.

    W is the warp of the true value, unless the errors were learnt on the Gaussian scale. Then it
    is that of a measurement less its error, and the true value is the mean over that error.
    """

    def __init__(
        self,
        fitted: KrigingModel,
        sites: Sites,
        uncertain: bool,
        smooth: bool,
        measured: bool,
        ceiling: float,
        plausible: Plausible,
        model: KrigingModel,
        verbose: bool,
    ) -> None:
        uncertainty: Uncertainty = fitted.uncertainty  # type: ignore[assignment]
        evidence = fitted.evidence(uncertainty.free_warp, uncertainty.stretch, plausible.fitted)
        self._family, self._ceiling = evidence.family, ceiling
        self._gram = evidence.under(model.gaussian.solver).gram
        self._proposal = self._family.propose(self._gram, _PROPOSED_WARPS)
        pull = max(1 - _MANY / len(model.survey), 0)
        self._recentring = pull * self._family.centre(self._gram, self._proposal)

        moments, self._changes = model.gaussian.moments_and_changes(
            sites.coordinates, sites.design, uncertain, smooth, evidence.changes
        )
        variance = moments.variance * model.scales(sites.coordinates)
        error = 0.0 if fitted.given_errors else fitted.logs.mean_error_variance
        own = sites._replace(mean=moments.mean, variance=variance)
        self.field = make_field(model, own, uncertain, smooth, error * measured, verbose, smooth)
        self._changes[:, -1] += self.field.mean - error / 2
        self._unseen_error = 0.0 if measured else error

    def draw_slopes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return the slopes of `count` warps from the posterior."""
        return np.exp(self._family.draw(self._gram, self._proposal, count, rng) - self._recentring)

    def runs(self, source: Source) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a batch's draws of W, for as many sites at a time as stay in the cache."""
        errors = self.field.errors(source.batch)
        size = max(_CACHED_VALUES // errors.shape[1], 2048)
        for start in range(0, len(errors), size):
            rows = slice(start, start + size)
            warped = self._means(rows, source.slopes)
            warped += errors[rows]
            yield rows, warped

    def target_warps(self, slopes: np.ndarray) -> Warps:
        """Return the warps that take the log of the target to W."""
        warps = self._warps(slopes)
        return self._over_error.smoothed(warps) if self._unseen_error else warps

    def point_means(self, slopes: np.ndarray) -> Callable[[slice, np.ndarray], np.ndarray]:
        """Return a function from draws of W at some rows to E(Y) over the white noise there."""
        averager, places = self._over_microscale
        table = averager.table(self._warps(slopes))
        levels, points, width = table.shape
        table = table.ravel()

        def look_up(rows: slice, warped: np.ndarray) -> np.ndarray:
            along = (warped - averager.grid[0]) / averager.step
            entries = np.clip(along, 0, points - 2).astype(np.intp)
            along -= entries  # Beyond the table, its last step goes on.
            across, level = np.modf(places[rows, None])
            entries *= width
            entries += np.arange(width) + level.astype(np.intp) * (points * width)
            logs = table.take(entries)
            along *= table[width:].take(entries) - logs
            if levels > 1:
                along += across * (table[points * width :].take(entries) - logs)
            logs += along
            return np.exp(logs, out=logs)

        return look_up

    def _warps(self, slopes: np.ndarray) -> Warps:
        return self._family.warps(slopes).under(self._ceiling)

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
        variances = self.field.microscale + self._unseen_error
        count = _NOISE_LEVELS if np.ptp(variances) else 1
        levels = np.linspace(variances.min(), variances.max(), count)
        places = np.interp(variances, levels, np.arange(count)) * (1 - 1e-9)
        return NoiseAverager(*self._span, levels), places


def _ceiling(model: KrigingModel, sites: Sites) -> float:
    """Return the log of the value beyond which no tail is trusted."""
    highest = sites.mean.max(keepdims=True)
    median = (highest if model.warp is None else model.warp.inverse(highest))[0]
    logs = model.logs
    reach = np.log(_CEILING) * max(logs.values.std() / _WIDE, 1)
    reach += np.log(_IF_CENSORED_ABOVE) * (logs.censoring > 0).any()
    return float(max(logs.values.max(), median) + reach)
