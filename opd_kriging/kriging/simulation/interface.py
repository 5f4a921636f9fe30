"""What the dense and the sequential simulation have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np


class Sites(NamedTuple):
    """Where to simulate, with the mean and variance of W that kriging gives there."""

    coordinates: np.ndarray
    design: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def subset(self, rows: np.ndarray) -> "Sites":
        """Return some rows."""
        return Sites(*(column[rows] for column in self))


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
