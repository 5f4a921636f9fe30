"""Predict the mean of Y over blocks that are given as labelled points (the paper's section 3.2).

Any area holds all values of the white noise ξ, so a simulated point stands for the average over ξ:
for E(Y), and for the chance that Y is above a threshold, given the rest of the field.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import tqdm

from ..decision import arguments
from ..decision.losses.minimax import minimax
from ..decision.other_models.moments import opd_from_moments
from ..decision.other_models.samples import interval_from_samples, opd_from_samples
from ..decision.predictive.warped.blocks import moments_of_warped_average
from ..decision.predictive.warped.pieces import log_predictor
from ..inputs.measurements import per_row
from ..inputs.messages import listing, reject
from ..inputs.numbers import as_numbers
from ..inputs.tables import select
from ..kriging.geometry import EARTH_RADIUS_KM
from ..kriging.model import KrigingModel
from ..kriging.simulation.fields import PosteriorField, Target, chance_above, is_dense
from ..kriging.simulation.interface import Batch, Sites
from ..memory import require_memory
from ..warp import Warp
from .fitted_model import FittedModel, Question
from .simulation import FLOATS_PER_SITE, each_batch, read_sites

_POINTS_PER_REACH = 6
METHODS = ("average", "minimax", "delta", "simulation")
# These give a variance to about 3%, and it is only a small correction to the exact mean.
_DRAWS_FOR_A_VARIANCE = 2000
# The most points, and block means, of the blocks that are simulated together.
_GROUP_POINTS, _GROUP_MEANS = 2**18, 2**23
Advance = Callable[[int], object]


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
    """The largest spacing of an area's points, in the model's units."""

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
    return Resolution(reach / unit / _POINTS_PER_REACH)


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
    field = PosteriorField(kriging, sites, Target(uncertain, smooth=True))
    sums = np.zeros((1 + len(logs), averaging.shape[0], request.n_samples))

    @functools.cache
    def part_of(start: int, stop: int) -> tuple[slice, sparse.csc_array]:
        own = slice(blocks[start], blocks[start:stop][-1] + 1)
        return own, averaging[:, start:stop][own]

    def add(batch: Batch) -> None:
        for rows, layers in field.averages(batch, logs):
            own, part = part_of(rows.start, rows.stop)
            for total, layer in zip(sums, layers, strict=True):
                total[own, batch.columns] += part @ layer

    each_batch(field, add, request.n_samples, request.rng, advance)
    means, shares, mean, variance = sums[0], sums[1:], field.mean, field.variance
    chances = chance_above(warp.forward(logs), mean[:, None], variance[:, None])
    return Averages(
        means,
        np.minimum(shares, 1, out=shares),
        averaging @ np.exp(log_predictor(warp, mean, np.sqrt(variance), 0.0)),
        np.minimum(averaging @ chances, 1).T,
    )


@dataclass(frozen=True)
class Blocks:
    """Points with a block number each, weights that sum to 1 in a block, and a λ for each block."""

    model: FittedModel
    question: Question
    frame: pd.DataFrame
    labels: pd.Index
    numbers: np.ndarray
    weights: np.ndarray
    lams: np.ndarray
    verbose: bool

    @classmethod
    def read(
        cls,
        model: FittedModel,
        question: Question,
        X: Any,
        blocks: Any,
        weights: Any,
        lam: Any,
        verbose: bool,
    ) -> Self:
        """Check the arguments of `predict_blocks`."""
        frame = model.read(X)
        if isinstance(blocks, str):
            blocks = frame[select(frame, blocks, "blocks")[0]]
        column = per_row(blocks, "blocks", frame.index)
        numbers, labels = pd.factorize(column, sort=True)
        reject(column, numbers < 0, "blocks", "has no label", "Leave those points out of X.")
        sizes = np.ones(len(frame))
        if weights is not None:
            given = per_row(weights, "weights", frame.index)
            sizes = as_numbers(given, "weights")
            reject(given, sizes < 0, "weights", "is negative", "Give each point its area.")
        totals = np.bincount(numbers, sizes)[numbers]
        reject(column, totals == 0, "The block", "has only zero weights", "Leave it out of X.")
        if isinstance(lam, pd.Series):
            if missing := [label for label in labels if label not in lam.index]:
                raise ValueError(
                    f"lam is a Series, so it is matched by label, and it lacks the blocks "
                    f"{listing(missing)}. Index it by block."
                )
            lam = lam.loc[labels]
        lams = arguments.one_or_each(arguments.finite(lam, "lam"), "lam", len(labels), "block")
        labels = pd.Index(labels, name=getattr(blocks, "name", None) or "block")
        # No instrument measures a whole block, so the target is always the process.
        lams = np.broadcast_to(lams, len(labels))
        question = replace(question, observation=False, calibrated=False, lam=lams[numbers])
        return cls(model, question, frame, labels, numbers, sizes / totals, lams, verbose)

    def average(self) -> np.ndarray:
        """Return the weighted averages of the point predictors."""
        totals = np.zeros(len(self.labels))
        for rows, *_, predictive in self.model.chunks(self.frame, self.question, self.verbose):
            terms = self.weights[rows] * predictive.opd(self.lams[self.numbers[rows]])
            totals += np.bincount(self.numbers[rows], terms, minlength=len(totals))
        return totals

    def minimax(self) -> np.ndarray:
        """Return each block's one value whose largest expected loss at a point is least."""
        predictive = self.model.predictive(self.frame, self.question, self.verbose)
        rows = np.flatnonzero(self.weights)
        predictive, numbers = predictive[rows], self.numbers[rows]
        lams = self.lams[numbers]
        return minimax(predictive.opd(lams), predictive.elp(lams), lams, numbers)

    def delta(self) -> np.ndarray:
        """Return the delta-method predictors, from each block's mean and variance."""
        means, variances = np.empty((2, len(self.labels)))
        kriging, rng = self.model.kriging, np.random.default_rng(0)
        for blocks, rows, advance in self._groups(_DRAWS_FOR_A_VARIANCE, 1, together=False):
            sites = self._sites.subset(rows)
            if is_dense(len(rows)) and not (sites.added and sites.added.variance.any()):
                mean, covariance, microscale = kriging.joint(
                    sites.coordinates, sites.design, self.question.uncertain, True
                )
                means[blocks], variances[blocks] = moments_of_warped_average(
                    kriging.process_warp or Warp.identity(),
                    mean,
                    covariance,
                    self.weights[rows],
                    microscale,
                )
                advance(_DRAWS_FOR_A_VARIANCE)
            else:
                averages = self._averages(rows, Request(_DRAWS_FOR_A_VARIANCE, rng), advance)
                means[blocks], variances[blocks] = averages.expected_means, averages.means.var(1)
        return opd_from_moments(means, variances, self.lams)

    def simulate(self, request: Request, together: bool) -> dict[str, np.ndarray]:
        """Return the predictors of simulated averages, and the other columns that are asked for.

        `together` draws small blocks in one field and corrects each predictor by the exact mean.
        That is faster and more precise, but not what a seed of `predict_blocks` has always given.
        """
        if request.n_samples < 2:
            raise ValueError(
                f"n_samples must be at least 2 to simulate blocks; got {request.n_samples}."
            )
        columns: dict[str, np.ndarray] = defaultdict(lambda: np.empty(len(self.labels)))
        together = together or not self.model.kriging.posterior.is_known
        layers = 1 + len(request.thresholds)
        for blocks, rows, advance in self._groups(request.n_samples, layers, together):
            averages, lams = self._averages(rows, request, advance), self.lams[blocks]
            prediction = opd_from_samples(averages.means, lams)
            if together:
                prediction *= averages.expected_means / averages.means.mean(axis=1)
            columns["prediction"][blocks] = prediction
            for name, values in averages.columns(request, lams).items():
                columns[name][blocks] = values
        return dict(columns)

    @functools.cached_property
    def _sites(self) -> Sites:
        return read_sites(self.model, self.frame, self.question, False)[0]

    def _averages(self, rows: np.ndarray, request: Request, advance: Advance) -> Averages:
        return simulate_averages(
            self.model.kriging,
            self._sites.subset(rows),
            self.question.uncertain,
            self.numbers[rows],
            self.weights[rows],
            request,
            advance,
        )

    def _groups(
        self, count: int, layers: int, together: bool
    ) -> Iterator[tuple[list[int], np.ndarray, Advance]]:
        """Yield the blocks that share a field, and their rows in the order of the blocks.

        Each of `count` draws has `layers` results. The third item moves the one progress bar.
        """
        sizes = np.bincount(self.numbers)
        members = np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(sizes)[:-1])
        groups: list[list[int]] = []
        shared: list[int] = []
        points = 0
        for block, size in enumerate(sizes):
            if is_dense(size) and not together:
                groups.append([block])
                continue
            points += size
            if not shared or points > _GROUP_POINTS or len(shared) * count * layers > _GROUP_MEANS:
                shared, points = [], size
                groups.append(shared)
            shared.append(block)
        # Summarising a group's means takes several copies of them.
        require_memory(
            max(
                float(count) * len(blocks) * (layers + 8) + FLOATS_PER_SITE * sizes[blocks].sum()
                for blocks in groups
            ),
            f"Simulating {count:,} fields over blocks of up to {sizes.max():,} points",
            "Lower n_samples, or use fewer points for each block.",
        )
        total = len(self.numbers) * count
        with tqdm(
            desc="Blocks", total=total, unit=" values", unit_scale=True, disable=not self.verbose
        ) as bar:

            def advance(points: int, draws: int) -> None:
                bar.update(points * draws)

            for blocks in groups:
                rows = np.concatenate([members[block] for block in blocks])
                yield blocks, rows, functools.partial(advance, len(rows))


def check_method(method: Any, kind: str | None) -> None:
    """Refuse a method that does not exist, or an interval that it cannot give."""
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}; got {method!r}.")
    if kind and method != "simulation":
        raise ValueError(f"A block's interval needs method='simulation'; got method={method!r}.")
    if kind == "unconditional":
        raise ValueError(
            "Blocks have no unconditional interval. Set return_interval to 'conditional' or "
            "'equal_tailed'."
        )


def as_result(columns: dict[str, np.ndarray], labels: pd.Index) -> Any:
    """Return the prediction, followed by any bounds and any columns of thresholds."""
    table = pd.DataFrame(columns, labels)
    prediction = table.pop("prediction")
    bounds = table.columns.isin(["lower", "upper"])
    extras = [table.loc[:, chosen].copy() for chosen in (bounds, ~bounds) if chosen.any()]
    return (prediction, *extras) if extras else prediction
