"""Joint draws of the target, given the data, a batch of fields at a time."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..decision.predictive.classes import bounded, law_of
from ..decision.predictive.law import Law
from ..kriging.gaussian import Moments
from ..kriging.model import KrigingModel
from ..kriging.simulation.fields import Measurement, PosteriorField, Target
from ..kriging.simulation.interface import Batch, Sites
from ..memory import require_memory
from ..threads import blas_threads, current_threads, map_chunks
from .design.added_errors import AddedErrors
from .fitted_model import FittedModel, Question, measuring

# What a site takes beside its draws: its neighbours and their weights, and a batch in the making.
FLOATS_PER_SITE = 100
_FEWEST_MEASURED = 3
# Threads work on a batch each, but no more of them than hold this many values in all.
_VALUES_IN_FLIGHT = 2**24


class CutRows(NamedTuple):
    """The rows that lie at the sites of non-detects, with their law."""

    rows: np.ndarray
    law: Law


@dataclass(frozen=True)
class Fields:
    """The target at some rows of X, ready to be drawn."""

    field: PosteriorField
    cut: CutRows | None

    @classmethod
    def of(
        cls,
        model: FittedModel,
        frame: pd.DataFrame,
        question: Question,
        verbose: bool,
        smooth: bool = False,
    ) -> Self:
        """Prepare the simulation of a frame from `FittedModel.read`.

        If `smooth`, each row is a piece of ground, and gets the mean over the white noise.
        """
        sites, measurement, cut = read_sites(model, frame, question, verbose)
        target = Target(question.uncertain, smooth, measurement, verbose)
        return cls(PosteriorField(model.kriging, sites, target), None if smooth else cut)

    @blas_threads(1)  # A lazy grid draws outside the estimator's own limit.
    def write(self, batch: Batch, out: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Put a batch in `out`, which has a column for each of its draws, at `rows` or at all."""
        for run, values in self.field.values(batch):
            out[run if rows is None else rows[run]] = values
        if self.cut is not None:
            # Each draw keeps its rank, and so its tie to the rest of the field.
            own, law = self.cut.rows if rows is None else rows[self.cut.rows], self.cut.law
            out[own] = law.value_at(law.unbounded.scores(out[own].T)).T

    def fill(
        self,
        out: np.ndarray,
        rng: np.random.Generator,
        verbose: bool,
        rows: np.ndarray | None = None,
    ) -> None:
        """Put a draw in each column of `out`."""

        def write(batch: Batch) -> None:
            self.write(batch, out[:, batch.columns], rows)

        with tqdm(
            desc="Simulating", total=out.shape[1], unit=" fields", disable=not verbose
        ) as bar:
            each_batch(self.field, write, out.shape[1], rng, bar.update)


def sample(
    model: FittedModel,
    frame: pd.DataFrame,
    question: Question,
    count: int,
    rng: np.random.Generator,
    verbose: bool,
) -> np.ndarray:
    """Return joint draws, one to a column."""
    require_room(count, len(frame), "Lower n_samples, and draw again with another random_state.")
    draws = np.empty((len(frame), count))
    Fields.of(model, frame, question, verbose).fill(draws, rng, verbose)
    return draws


def read_sites(
    model: FittedModel, frame: pd.DataFrame, question: Question, verbose: bool
) -> tuple[Sites, Measurement | None, CutRows | None]:
    """Return the rows kriged, their measurement if that is the target, and any at non-detects."""
    _require_a_scale(model.kriging)
    error_variance = model.error_variance if question.observation else 0.0
    question = replace(
        question, calibrated=False, for_fields=True
    )  # Only intervals are calibrated.
    parts, errors, cuts, changes = [], [], [], np.empty((2, len(frame)))
    for chunk in model.chunks(frame, question, verbose):
        rows, moments = chunk.rows, chunk.moments
        variance = np.maximum(moments.variance - chunk.added.variance, 0)
        parts.append(
            (chunk.coordinates, chunk.design, chunk.scales, moments.mean, variance, chunk.beyond)
        )
        errors.append(chunk.added)
        changes[0, rows], changes[1, rows] = measuring(model.kriging, moments, error_variance)
        if chunk.limits is not None:
            own = np.flatnonzero(np.isfinite(chunk.limits[:, 0]))
            cuts.append((rows.start + own, np.transpose(moments)[own], chunk.limits[own]))
    cut = None
    if cuts:
        own, columns, limits = map(np.concatenate, zip(*cuts, strict=True))
        predictive = model.predictive_of(Moments(*columns.T), error_variance, question)
        cut = CutRows(own, law_of(bounded(predictive, limits)))
    added = AddedErrors.stacked(errors)
    joined: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
    sites = Sites(*joined)._replace(added=added if added.variance.any() else None)
    return sites, Measurement(error_variance, *changes) if question.observation else None, cut


def _require_a_scale(kriging: KrigingModel) -> None:
    """Refuse a sill that next to nothing was measured to fix, unless a prior bounds the tail."""
    logs = kriging.logs
    measured = len(np.unique(logs.site_numbers[logs.censoring == 0]))
    is_free = any(key.name == "partial_sill" for key in kriging.estimated or ())
    if (
        measured < _FEWEST_MEASURED
        and logs.censoring.any()
        and is_free
        and not kriging.posterior.free_warp
    ):
        raise ValueError(
            f"y was detected at only {measured} site{'s' * (measured != 1)}, and is censored at "
            "the others, so the sill is a guess and fields and limits could be absurd. Use "
            "LogGaussianOPDRegressor.recommended() with its own warping, whose prior bounds the "
            "tail, or hold the covariance, as in Exponential(partial_sill=..., nugget=...)."
        )


def require_room(count: int, sites: int, remedy: str) -> None:
    """Refuse draws that cannot be held in memory."""
    require_memory(
        float(count + FLOATS_PER_SITE) * sites,
        f"Holding {count:,} joint samples at {sites:,} sites",
        f"{remedy} predict_areas and predict_blocks summarise fields without holding them.",
    )


def each_batch(
    field: PosteriorField,
    work: Callable[[Batch], None],
    count: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> None:
    """Call `work` on each batch of `count` draws, on several threads, and count the draws done."""
    batches = field.batches(count, rng)

    def run(group: list[Batch]) -> int:
        map_chunks(lambda one: work(group[one.start]), len(group), 1)
        return group[-1].columns.stop - group[0].columns.start

    for first in batches:
        values = field.size * (first.columns.stop - first.columns.start)
        threads = max(min(current_threads(), _VALUES_IN_FLIGHT // values), 1)
        advance(run([first, *itertools.islice(batches, threads - 1)]))
