"""What the dense and the sequential simulation have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol, Self

import numpy as np


class Added(Protocol):
    """An error in W at some sites that is independent of the kriging error."""

    @property
    def variance(self) -> np.ndarray:
        """Its variance at each site."""

    def subset(self, rows: np.ndarray) -> Self:
        """Return some rows."""

    def as_field(self, smooth: bool) -> "Field":
        """Return it ready to be drawn, any number of draws in one batch."""


class Sites(NamedTuple):
    """Where to simulate, with the mean and variance of W that kriging gives there.

    That variance includes the local `scales`, and leaves out any `added` error. `beyond` is what
    the design would gain if no effect levelled off.
    """

    coordinates: np.ndarray
    design: np.ndarray
    scales: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    beyond: np.ndarray
    added: Added | None = None

    @property
    def whole_variance(self) -> np.ndarray:
        """The variance with that of the added error."""
        return self.variance if self.added is None else self.variance + self.added.variance

    def subset(self, rows: np.ndarray) -> "Sites":
        """Return some rows."""
        columns: list[Any] = [column[rows] for column in self[:-1]]
        return Sites(*columns)._replace(added=self.added and self.added.subset(rows))


class Batch(NamedTuple):
    """Which of the draws a batch holds, and the randomness that alone decides them."""

    columns: slice
    source: Any


class Field(ABC):
    """W at some sites given the data, as its mean plus an error that can be drawn.

    `microscale` is the variance of any white noise that the draws and `variance` leave out.
    """

    mean: np.ndarray
    variance: np.ndarray
    microscale: np.ndarray

    @abstractmethod
    def batches(self, count: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Split `count` draws into batches, which may be drawn in any order and on any thread."""

    @abstractmethod
    def errors(self, batch: Batch) -> np.ndarray:
        """Return the draws less their mean, one to a column."""
