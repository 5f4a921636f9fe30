"""Joint draws of the target, given the data, a batch of fields at a time."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..decision.predictive.classes import bounded, law_of
from ..decision.predictive.law import Law
from ..kriging.gaussian import Moments
from ..kriging.simulation.fields import MixtureField, make_field
from ..kriging.simulation.interface import Batch, Field, Sites
from ..memory import require_memory
from ..threads import blas_threads, current_threads, map_chunks
from ..warp import Warp
from .design.added_errors import AddedErrors
from .fitted_model import FittedModel, Question, measuring

# What a site takes beside its draws: its neighbours and their weights, and a batch in the making.
FLOATS_PER_SITE = 100
_CACHED_VALUES = 2**17
# Threads work on a batch each, but no more of them than hold this many values in all.
_VALUES_IN_FLIGHT = 2**24


class CutRows(NamedTuple):
    """The rows that lie at the sites of non-detects, with their law."""

    rows: np.ndarray
    law: Law


@dataclass(frozen=True)
class Fields:
    """The target at some rows of X, ready to be drawn."""

    field: Field
    warp: Warp | None
    cut: CutRows | None

    @classmethod
    def of(cls, model: FittedModel, frame: pd.DataFrame, question: Question, verbose: bool) -> Self:
        """Prepare the simulation of a frame from `FittedModel.read`."""
        kriging, uncertain = model.kriging, question.uncertain
        sites, (shift, added), cut = read_sites(model, frame, question, verbose)
        if kriging.uncertainty:
            mixture = MixtureField(kriging, sites, uncertain, False, question.observation, verbose)
            return cls(mixture, None, cut)
        field = make_field(kriging, sites, uncertain, False, added, verbose)
        field.mean -= shift
        return cls(field, kriging.warp if question.observation else kriging.process_warp, cut)

    @blas_threads(1)  # A lazy grid draws outside the estimator's own limit.
    def write(self, batch: Batch, out: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Put a batch in `out`, which has a column for each of its draws, at `rows` or at all."""
        for run, warped in runs(self.field, batch):
            logs = warped if self.warp is None else self.warp.inverse(warped)
            out[run if rows is None else rows[run]] = np.exp(logs, out=logs)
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
) -> tuple[Sites, np.ndarray, CutRows | None]:
    """Return the rows kriged, and what measuring takes from each mean and adds to each variance."""
    error_variance = model.error_variance if question.observation else 0.0
    question = replace(question, calibrated=False)  # Only intervals are calibrated.
    parts, errors, cuts, changes = [], [], [], np.empty((2, len(frame)))
    for chunk in model.chunks(frame, question, verbose):
        rows, moments = chunk.rows, chunk.moments
        variance = np.maximum(moments.variance - chunk.added.variance, 0)
        parts.append((chunk.coordinates, chunk.design, moments.mean, variance))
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
    coordinates, design, mean, variance = map(np.concatenate, zip(*parts, strict=True))
    added = AddedErrors.stacked(errors)
    sites = Sites(coordinates, design, mean, variance, added if added.variance.any() else None)
    return sites, changes, cut


def require_room(count: int, sites: int, remedy: str) -> None:
    """Refuse draws that cannot be held in memory."""
    require_memory(
        float(count + FLOATS_PER_SITE) * sites,
        f"Holding {count:,} joint samples at {sites:,} sites",
        f"{remedy} predict_areas and predict_blocks summarise fields without holding them.",
    )


def runs(field: Field, batch: Batch) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a batch's draws of W, for as many sites at a time as stay in the cache."""
    errors = field.errors(batch)
    size = max(_CACHED_VALUES // errors.shape[1], 1)
    for start in range(0, len(errors), size):
        rows = slice(start, start + size)
        yield rows, errors[rows] + field.mean[rows, None]


def each_batch(
    field: Field,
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
        values = len(field.mean) * (first.columns.stop - first.columns.start)
        threads = max(min(current_threads(), _VALUES_IN_FLIGHT // values), 1)
        advance(run([first, *itertools.islice(batches, threads - 1)]))
