"""Simulate the mean of Y over blocks, and the share of each that is above some thresholds.

Any area holds all values of the white noise ξ, so a point stands for the average over ξ: for E(Y),
and for the chance that Y is above a threshold, given the rest of the field.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ...decision import arguments
from ...decision.other_models.samples import interval_from_samples
from ...decision.predictive.warped.pieces import log_predictor
from ...kriging.geometry import EARTH_RADIUS_KM
from ...kriging.model import KrigingModel
from ...kriging.simulation.choice import make_field
from ...kriging.simulation.interface import Batch, Field, Sites
from ...kriging.simulation.mixture import MixtureField
from ...warp import Warp
from ..microscale import MicroscaleMeans
from .fields import each_batch, runs

_POINTS_PER_SAMPLE, _POINTS_PER_REACH = 32, 6


class Request(NamedTuple):
    """What to simulate. `kind` is that of the interval of a block's mean, if one is wanted."""

    n_samples: int
    rng: np.random.Generator
    thresholds: tuple[float, ...] = ()
    kind: str | None = None
    confidence_level: float = 0.95
    quantiles: tuple[float, ...] = ()


class Averages(NamedTuple):
    """Draws, with a row for each block and for shares a layer for each threshold.

    Their expectations are exact, and not averages of the draws.
    """

    means: np.ndarray
    shares: np.ndarray
    expected_means: np.ndarray
    expected_shares: np.ndarray

    def columns(self, request: Request, lams: np.ndarray) -> dict[str, np.ndarray]:
        """Return the intervals, the quantiles and the columns of the thresholds, by name."""
        columns, level = {}, request.confidence_level
        if request.kind:
            bounds = interval_from_samples(self.means, lams, request.kind, level)
            columns["lower"], columns["upper"] = bounds.T
        for quantile in request.quantiles:
            columns[f"quantile_{quantile:.15g}"] = np.quantile(self.means, quantile, axis=1)
        for number, threshold in enumerate(request.thresholds):
            share = f"share_above_{threshold:.15g}"
            columns[f"exceedance_{threshold:.15g}"] = (self.means > threshold).mean(axis=1)
            columns[share] = self.expected_shares[number]
            columns[f"{share}_lower"], columns[f"{share}_upper"] = np.quantile(
                self.shares[number], [(1 - level) / 2, (1 + level) / 2], axis=1
            )
        return columns


class Resolution(NamedTuple):
    """The fewest points for a whole site, and their largest spacing in the model's units."""

    points: int
    spacing: float


def resolution_of(kriging: KrigingModel) -> Resolution:
    """Return how finely areas must be cut for the variance of their means to be about right."""
    # A point's own deviation from its piece must count for little beside the samples' gaps, and
    # beside any structure that has a tenth of the variance.
    process = kriging.process
    reach = min(
        part.range * part.correlation.reach * min(part.minor_ratio, 1)
        for part in process.structures
        if part.partial_sill >= process.partial_sill / max(10, len(process.structures) + 1)
    )
    # A structure far shorter than those gaps averages out in any area, as a nugget does.
    reach = max(reach, kriging.survey.horizontal.spacing)
    unit = np.radians(EARTH_RADIUS_KM) if kriging.survey.metric == "geographic" else 1.0
    points = _POINTS_PER_SAMPLE * len(kriging.survey)
    return Resolution(points, reach / unit / _POINTS_PER_REACH)


def read_thresholds(thresholds: Any) -> tuple[float, ...]:
    """Return the distinct thresholds, in the caller's order."""
    return tuple(dict.fromkeys(arguments.non_negative(thresholds, "thresholds").ravel().tolist()))


def simulate_averages(
    kriging: KrigingModel,
    sites: Sites,
    uncertain: bool,
    numbers: np.ndarray,
    weights: np.ndarray,
    request: Request,
    advance: Callable[[int], object],
) -> Averages:
    """Average fields over the blocks that the sites' rising `numbers` give, a batch at a time."""
    warp = kriging.process_warp or Warp.identity()
    blocks = np.unique(numbers, return_inverse=True)[1]
    averaging = sparse.csc_array((weights, (blocks, np.arange(len(blocks)))))
    with np.errstate(divide="ignore"):
        logs = np.log(np.array(request.thresholds))
    field: Field
    if kriging.uncertainty:
        # The tail that no sample has shown is for limits alone, so the expectations are the map's.
        field = MixtureField(kriging, sites, uncertain, True, False, False)
        draws, mean, variance = _of_mixture(field, logs), sites.mean, sites.whole_variance
    else:
        field = make_field(kriging, sites, uncertain, True)
        draws = _of_one_model(field, warp, logs, request.n_samples)
        mean, variance = field.mean, field.variance + field.microscale
    means = np.zeros((averaging.shape[0], request.n_samples))
    shares = np.zeros((len(logs), *means.shape))

    def add(batch: Batch) -> None:
        drawn = draws(batch)
        for rows, warped in drawn.runs:
            own = slice(blocks[rows][0], blocks[rows][-1] + 1)
            part, microscale = averaging[:, rows][own], drawn.microscale[rows, None]
            means[own, batch.columns] += part @ drawn.point_means(rows, warped)
            for layer, limit in zip(shares, drawn.limits, strict=True):
                layer[own, batch.columns] += part @ _chance_above(limit, warped, microscale)

    each_batch(field, add, request.n_samples, request.rng, advance)
    chances = _chance_above(warp.forward(logs), mean[:, None], variance[:, None])
    return Averages(
        means,
        np.minimum(shares, 1, out=shares),
        averaging @ np.exp(log_predictor(warp, mean, np.sqrt(variance), 0.0)),
        np.minimum(averaging @ chances, 1).T,
    )


class _Drawn(NamedTuple):
    """A batch of W without ξ, with E(Y) as a function of it and the thresholds on its scale."""

    runs: Iterator[tuple[slice, np.ndarray]]
    microscale: np.ndarray
    point_means: Callable[[slice, np.ndarray], np.ndarray]
    limits: np.ndarray


def _of_one_model(
    field: Field, warp: Warp, logs: np.ndarray, count: int
) -> Callable[[Batch], _Drawn]:
    shared = field.microscale, MicroscaleMeans(warp, field, count), warp.forward(logs)
    return lambda batch: _Drawn(runs(field, batch), *shared)


def _of_mixture(field: MixtureField, logs: np.ndarray) -> Callable[[Batch], _Drawn]:
    def draws(batch: Batch) -> _Drawn:
        own, slopes = field.components[batch.source.number], batch.source.slopes
        limits = own.target_warps(slopes).forward(logs) if len(logs) else logs
        return _Drawn(own.runs(batch.source), own.field.microscale, own.point_means(slopes), limits)

    return draws


def _chance_above(limit: Any, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    if not variance.any():
        return (mean > limit).astype(float)
    scores = mean - limit
    scores /= np.sqrt(variance + 1e-200)
    return ndtr(scores, out=scores)
