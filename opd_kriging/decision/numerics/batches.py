"""Work on a few rows at a time, which bounds memory and keeps the work in cache."""

from collections.abc import Callable
from typing import Any

import numpy as np


def in_batches(function: Callable[..., np.ndarray], size: int, *columns: Any) -> np.ndarray:
    """Return `function(*columns)`, whose first axis is the rows, from `size` rows at a time."""
    starts = range(0, len(columns[0]), size)
    parts = [function(*(column[start : start + size] for column in columns)) for start in starts]
    return np.concatenate(parts) if parts else np.empty(0)
