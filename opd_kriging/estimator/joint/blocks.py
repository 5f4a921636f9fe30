"""Predict the average of Y over blocks that are given as labelled points."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from ...decision import arguments
from ...decision.losses.minimax import minimax
from ...decision.other_models.moments import opd_from_moments
from ...decision.other_models.samples import opd_from_samples
from ...decision.predictive.warped.blocks import moments_of_warped_average
from ...inputs.measurements import per_row
from ...inputs.messages import listing, reject
from ...inputs.numbers import as_numbers
from ...inputs.tables import select
from ...kriging.simulation.choice import is_dense
from ...kriging.simulation.interface import Sites
from ...memory import require_memory
from ...warp import Warp
from ..fitted_model import FittedModel, Question
from .averages import Averages, Request, simulate_averages
from .fields import FLOATS_PER_SITE, read_sites

METHODS = ("average", "minimax", "delta", "simulation")
# These give a variance to about 3%, and it is only a small correction to the exact mean.
_DRAWS_FOR_A_VARIANCE = 2000
# The most points, and block means, of the blocks that are simulated together.
_GROUP_POINTS, _GROUP_MEANS = 2**18, 2**23
Advance = Callable[[int], object]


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
        together = together or self.model.kriging.uncertainty is not None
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
