"""Covariances between whole errors: the field's own, with those of secondaries and levels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kriging.error_covariance import ErrorCovariance, Sites
from ..added_errors import AddedErrors
from ..fitted_model import FittedModel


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
