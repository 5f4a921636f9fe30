"""Predict the average of Y over blocks that are given as labelled points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..decision import arguments
from ..decision.laws.moments import opd_from_moments
from ..decision.laws.samples import interval_from_samples, opd_from_samples
from ..decision.warped.blocks import mean_over_microscale, moments_of_warped_average
from ..inputs.measurements import per_row
from ..inputs.messages import listing, reject
from ..inputs.numbers import as_numbers
from ..inputs.tables import select
from ..kriging import simulation
from ..kriging.model import Joint
from ..warp import Warp
from .fitted_model import FittedModel, Question

METHODS = ("average", "delta", "simulation")
_DRAWN_AT_ONCE = 2**22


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

    def delta(self) -> np.ndarray:
        """Return the delta-method predictors, from each block's exact mean and variance."""
        means, variances = np.transpose(
            [
                moments_of_warped_average(self._warp, mean, covariance, weights, microscale)
                for (mean, covariance, microscale), weights in self._joints()
            ]
        )
        return opd_from_moments(means, variances, self.lams)

    def simulate(
        self, count: int, rng: np.random.Generator, kind: str | None, confidence_level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the predictors of simulated averages, and their intervals if `kind` is set."""
        if count < 2:
            raise ValueError(f"n_samples must be at least 2 to simulate blocks; got {count}.")
        predictions, bounds = np.empty(len(self.labels)), np.empty((len(self.labels), 2))
        for index, ((mean, covariance, microscale), weights) in enumerate(self._joints()):
            root, batch = simulation.covariance_root(covariance), _DRAWN_AT_ONCE // len(mean)
            averages = np.concatenate(
                [
                    weights
                    @ mean_over_microscale(
                        self._warp,
                        simulation.draw(mean, root, min(batch, count - done), rng),
                        microscale,
                    )
                    for done in range(0, count, batch)
                ]
            )
            predictions[index] = opd_from_samples(averages, self.lams[index])
            if kind:
                bounds[index] = interval_from_samples(
                    averages, self.lams[index], kind, confidence_level
                )
        return predictions, bounds

    @property
    def _warp(self) -> Warp:
        return self.model.kriging.warp or Warp.identity()

    def _joints(self) -> Iterator[tuple[Joint, np.ndarray]]:
        """Yield the joint distribution and the weights of each block's points."""
        sizes, kriging = np.bincount(self.numbers), self.model.kriging
        kriging.gaussian.require_joint_memory(
            int(sizes.max()),
            0,
            f"Block {self.labels[sizes.argmax()]}, with {sizes.max():,} points,",
            "Discretise it more coarsely, or use method='average'.",
        )
        coordinates, design, _ = self.model.encode(self.frame, self.question)
        members = np.split(np.argsort(self.numbers, kind="stable"), np.cumsum(sizes)[:-1])
        for rows in tqdm(members, desc="Blocks", disable=not self.verbose):
            joint = kriging.joint(coordinates[rows], design[rows], self.question.uncertain, True)
            yield joint, self.weights[rows]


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
