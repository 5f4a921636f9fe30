"""Choose how to simulate. This is the only place that knows there are two ways."""

from collections.abc import Iterator

import numpy as np

from ..model import KrigingModel
from .dense import DenseField
from .interface import Batch, Field, Sites

LARGEST_DENSE = 4096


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
