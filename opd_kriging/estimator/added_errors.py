"""The errors in W that the Gaussian field knows nothing of: kriged secondaries and unseen levels.

They are independent of the field's own kriging error, so points add their variance, draws add a
draw of them, and the worth of a new sample adds their covariance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..kriging.simulation.choice import make_field
from ..kriging.simulation.interface import Batch, Field, Sites
from .secondaries.secondary import Secondary


@dataclass(frozen=True, eq=False)
class AddedErrors:
    """At some sites, the deviation that each of the `members` adds, and the `levels` never seen.

    The squares of a row of `deviations` sum to the secondaries' variance, so they count as
    independent here. `levels` has a column for each of the `spreads`, with a number that is the
    same for one unseen level, and −1 for any other.
    """

    members: list[Secondary]
    spreads: np.ndarray
    coordinates: np.ndarray
    deviations: np.ndarray
    levels: np.ndarray
    _fields: dict[bool, Field] = field(default_factory=dict, init=False)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Join the errors at several runs of sites."""
        return replace(
            parts[0],
            coordinates=np.vstack([part.coordinates for part in parts]),
            deviations=np.vstack([part.deviations for part in parts]),
            levels=np.vstack([part.levels for part in parts]),
        )

    @property
    def variance(self) -> np.ndarray:
        """The variance that they add at each site."""
        return (self.deviations**2).sum(axis=1) + (self.levels >= 0) @ self.spreads

    def subset(self, rows: np.ndarray) -> Self:
        """Return some rows."""
        return replace(
            self,
            coordinates=self.coordinates[rows],
            deviations=self.deviations[rows],
            levels=self.levels[rows],
        )

    def as_field(self, smooth: bool) -> Field:
        """Return them ready to be drawn, without their white noise if `smooth`."""
        if smooth not in self._fields:  # Every plausible model asks for the same one.
            self._fields[smooth] = _AddedField(self, smooth)
        return self._fields[smooth]


class _AddedField(Field):
    """Each secondary's kriging error, scaled to its deviation, plus an effect for each level."""

    def __init__(self, added: AddedErrors, smooth: bool) -> None:
        self._added, count = added, len(added.coordinates)
        self.mean, self.microscale, self._noise = np.zeros((3, count))
        self._parts: list[tuple[np.ndarray, np.ndarray, Field]] = []
        for member, deviations in zip(added.members, added.deviations.T, strict=True):
            rows = np.flatnonzero(deviations)
            places, variances = member.error_variances(added.coordinates[rows])
            # At a sample of y that lacks the secondary, the error is that sample's alone.
            alone = variances == 0
            (self.microscale if smooth else self._noise)[rows[alone]] += (
                deviations[rows[alone]] ** 2
            )
            rows, places, variances = rows[~alone], places[~alone], variances[~alone]
            if rows.size:
                sites = Sites(places, places[:, :0], np.zeros(len(rows)), variances)
                part = make_field(member.errors, sites, True, smooth)
                factors = deviations[rows] / np.sqrt(part.variance + part.microscale + 1e-300)
                self.microscale[rows] += factors**2 * part.microscale
                self._parts.append((rows, factors[:, None], part))
        self.variance = np.maximum(added.variance - self.microscale, 0)

    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """See `Field.batches`. The field that these errors are added to sets the size."""
        yield Batch(slice(0, count), int(rng.integers(2**63)))

    def errors(self, batch: Batch) -> np.ndarray:
        """See `Field.errors`."""
        rng, count = np.random.default_rng(batch.source), batch.columns.stop
        errors = np.zeros((len(self.mean), count))
        for rows, factors, part in self._parts:
            for own in part.batches(count, rng):
                errors[rows, own.columns] += factors * part.errors(own)
        rows = np.flatnonzero(self._noise)
        errors[rows] += np.sqrt(self._noise[rows, None]) * rng.standard_normal((len(rows), count))
        for spread, levels in zip(self._added.spreads, self._added.levels.T, strict=True):
            distinct, numbers = np.unique(levels[levels >= 0], return_inverse=True)
            errors[levels >= 0] += rng.normal(0, np.sqrt(spread), (len(distinct), count))[numbers]
        return errors
