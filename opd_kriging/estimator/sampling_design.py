"""The preposterior variance: what new samples would leave of a map's error, whatever they show.

It follows from the covariances between kriging errors, by the update formulae of Chevalier,
Ginsbourger and Emery (2014).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import linalg

from ..decision.predictive.classes import law_of
from ..decision.predictive.law import Law
from ..kriging.error_covariance import ErrorCovariance, Sites
from ..threads import map_chunks
from .design.added_errors import AddedErrors
from .fitted_model import FittedModel, Question, measuring

__all__ = ["Preposterior", "Rows", "map_chunks"]

# A variance below this share of what it was is rounding, and counts as none.
_NEGLIGIBLE = 1e-8


class Places(NamedTuple):
    """Sites as the field and then each secondary takes them, with their unseen levels."""

    parts: list[Sites]
    levels: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """See `Sites`."""
        return self.parts[0].places

    def take(self, rows: np.ndarray) -> "Places":
        """Return some of the sites."""
        return Places([part.take(rows) for part in self.parts], self.levels[rows])


Block = Callable[[Places], np.ndarray]


class ErrorSum:
    """Does what `ErrorCovariance` does, for the sum. A new sample measures y and nothing else."""

    def __init__(self, model: FittedModel, uncertain: bool) -> None:
        self._parts = [ErrorCovariance(model.kriging, uncertain)]
        self._parts += [ErrorCovariance(member.errors, True) for member in model.design.members]
        self._spreads = list(model.design.spreads.values())
        self.reach = self._parts[0].reach

    def sites(self, design: np.ndarray, added: AddedErrors) -> Places:
        """Return new sites in the form that `towards` takes."""
        found = [self._parts[0].sites(added.coordinates, design)]
        for part, member, wanted in zip(
            self._parts[1:], added.members, added.deviations.T, strict=True
        ):
            places, variances = member.error_variances(added.coordinates)
            sites = part.sites(places, places[:, :0])
            ratios = wanted / np.sqrt(np.where(variances > 0, variances, np.inf))
            found.append(sites._replace(factors=sites.factors * ratios))
        return Places(found, added.levels)

    def towards(self, few: Places) -> Block:
        """Return a function that gives the covariances with other sites, of shape (few, others)."""
        blocks = [part.towards(own) for part, own in zip(self._parts, few.parts, strict=True)]

        def block(many: Places) -> np.ndarray:
            total = blocks[0](many.parts[0])
            for other, sites in zip(blocks[1:], many.parts[1:], strict=True):
                total += other(sites)
            for spread, ours, theirs in zip(
                self._spreads, few.levels.T, many.levels.T, strict=True
            ):
                if (ours >= 0).any():
                    total += spread * ((ours[:, None] == theirs) & (theirs >= 0))
            return total

        return block


class Rows(NamedTuple):
    """Rows of a table, with the predictive law of the target and the variances of a sample there.

    `variance` is that of the whole error in W, and `noise` that of a measurement about it.
    """

    sites: Places
    law: Law
    variance: np.ndarray
    noise: np.ndarray


class Preposterior:
    """The `cells` of a map and the `candidates` for samples. The model's parameters are held."""

    def __init__(self, errors: ErrorSum, cells: Rows, candidates: Rows) -> None:
        self.errors, self.cells, self.candidates = errors, cells, candidates
        self._variances = np.where(cells.law.variance > 0, cells.law.variance, np.inf)

    @classmethod
    def of(
        cls,
        model: FittedModel,
        question: Question,
        cells: pd.DataFrame,
        candidates: pd.DataFrame | None,
        verbose: bool,
    ) -> Self:
        """Krige two frames from `model.read`. With no candidates, the cells stand for them."""
        errors = ErrorSum(model, question.uncertain)

        def kriged(frame: pd.DataFrame, asked: Question) -> Rows:
            coordinates, design, moments = model.encode(frame, asked, verbose)
            added = model.design.uncertain_parts(frame, coordinates, model.kriging)[-1]
            law = law_of(model.predictive_of(moments, model.error_variance, asked))
            noise = law.each(measuring(model.kriging, moments, model.error_variance)[1])
            return Rows(errors.sites(design, added), law, moments.variance, noise)

        question = replace(question, calibrated=False)
        mapped = kriged(cells, question)
        if candidates is None:
            return cls(errors, mapped, mapped)
        return cls(errors, mapped, kriged(candidates, replace(question, lam=-1.0)))

    def left_in_turn(self, chosen: np.ndarray) -> "InTurn":
        """Return the effect of sampling the `chosen` candidates one after another."""
        return InTurn(self, chosen)

    def left_with_each(
        self, cells: np.ndarray, chosen: np.ndarray, trials: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of the cells' variance left by the `chosen`, and with each trial too.

        The shapes are (1, cells) and (trials, cells).
        """
        count, both = len(chosen), np.r_[chosen, trials]
        towards, among = self.measurements(both)
        across, root = towards(self.cells.sites.take(cells)), _root(among[:count, :count])
        shared, known = _whiten(root, among[:count, count:]), _whiten(root, across[:count])
        before = np.diag(among)[count:]
        news = before - np.einsum("ij,ij->j", shared, shared)
        news[news <= _NEGLIGIBLE * before] = np.inf
        removed = np.einsum("ij,ij->j", known, known)[None]
        more = (across[count:] - shared.T @ known) ** 2 / news[:, None]
        return self.share_left(cells, removed), self.share_left(cells, removed + more)

    def measurements(self, rows: np.ndarray) -> tuple[Block, np.ndarray]:
        """Return the covariances of measurements at candidates: with other sites, and their own."""
        sites = self.candidates.sites.take(rows)
        towards = self.errors.towards(sites)
        among = towards(sites)
        np.fill_diagonal(among, self.candidates.variance[rows] + self.candidates.noise[rows])
        return towards, among

    def share_left(self, cells: np.ndarray, removed: np.ndarray) -> np.ndarray:
        """Return the share of each cell's variance that is not `removed`."""
        left = 1 - removed / self._variances[cells]
        left[left < _NEGLIGIBLE] = 0
        return left


class InTurn:
    """Gives the share of some cells' variance left after each sample, of shape (samples, cells)."""

    def __init__(self, preposterior: Preposterior, chosen: np.ndarray) -> None:
        self._preposterior = preposterior
        self._towards, among = preposterior.measurements(chosen)
        self._root = _root(among)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        """Return the shares for these rows of the cells."""
        known = _whiten(self._root, self._towards(self._preposterior.cells.sites.take(cells)))
        return self._preposterior.share_left(cells, np.cumsum(known**2, axis=0))


def _root(covariance: np.ndarray) -> np.ndarray:
    """Return the Cholesky factor, in which a measurement that adds nothing has no effect."""
    root = np.zeros_like(covariance)
    for row in range(len(root)):
        column = covariance[row:, row] - root[row:, :row] @ root[row, :row]
        if column[0] > _NEGLIGIBLE * covariance[row, row] > 0:
            root[row:, row] = column / np.sqrt(column[0])
        else:
            root[row, row] = 1e100
    return root


def _whiten(root: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if not len(root):
        return columns
    return linalg.solve_triangular(root, columns, lower=True, check_finite=False)
