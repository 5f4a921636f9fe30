"""The warp W = h(log Y): kriging applies it, and the predictive undoes it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Warp:
    """A rising broken line through the points (`logs`, `warped`).

    The first and last pieces go on without end, so only the inner points are bends.
    """

    logs: np.ndarray
    warped: np.ndarray

    @classmethod
    def identity(cls) -> Self:
        """Return the warp that leaves log Y as it is."""
        return cls(np.array([0.0, 1.0]), np.array([0.0, 1.0]))

    @classmethod
    def from_table(cls, table: Any, name: str = "warping") -> Self:
        """Read the form that users see: a row for each point, holding log y and then W."""
        try:
            points = np.array(table, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        shaped = points.ndim == 2 and points.shape[1] == 2 and len(points) > 1
        if not (shaped and np.isfinite(points).all() and (np.diff(points, axis=0) > 0).all()):
            raise ValueError(
                f"{name} must be a table like the warping_ of a fitted model: two or more rows "
                f"of log y and its warped value, both rising; got {table!r:.120}."
            )
        return cls(*np.ascontiguousarray(points.T))

    def to_table(self) -> np.ndarray:
        """Return the form that `from_table` reads."""
        return np.column_stack([self.logs, self.warped])

    @property
    def slopes(self) -> np.ndarray:
        """The slope dW/d(log Y) of each piece."""
        return np.diff(self.warped) / np.diff(self.logs)

    @property
    def is_identity(self) -> bool:
        """Whether W is log Y."""
        return bool(np.array_equal(self.logs, self.warped))

    def forward(self, logs: np.ndarray) -> np.ndarray:
        """Return W for each log Y."""
        return _follow(logs, self.logs, self.warped)

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        """Return log Y for each W."""
        return warped + 0.0 if self.is_identity else _follow(warped, self.warped, self.logs)


def _follow(values: np.ndarray, inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    slopes = np.diff(outputs) / np.diff(inputs)
    piece = np.searchsorted(inputs[1:-1], values)
    return values * slopes[piece] + (outputs[:-1] - slopes * inputs[:-1])[piece]
