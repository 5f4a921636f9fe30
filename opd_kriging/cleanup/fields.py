"""The true concentration in some cells: its map, and simulated fields a batch at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import recording
from ..estimator import settings
from ..estimator.regressor import model_of
from ..estimator.simulation import FLOATS_PER_SITE, Fields
from ..memory import require_memory

_BATCH_VALUES, _NARROWEST_BATCH = 2**24, 16


def true_distribution(regressor: Any, frame: pd.DataFrame) -> Any:
    """Return the predictive distribution at rows that the model has read, with its warnings."""
    return model_of(regressor).predictive(frame, _question(regressor), bool(regressor.verbose))


def true_fields(
    regressor: Any, frame: pd.DataFrame, count: int, rng: np.random.Generator, smooth: bool = False
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield which of `count` draws each batch holds, and the batch, with a draw in each column.

    The next batch overwrites it. Warnings about the rows are left to `true_distribution`. If
    `smooth`, the rows are pieces of ground, which average out the nugget.
    """
    widest = max(_BATCH_VALUES // len(frame), _NARROWEST_BATCH)
    width = -(-count // -(-count // widest))
    require_memory(
        len(frame) * (FLOATS_PER_SITE + 2.0 * width),
        f"Simulating {len(frame):,} cells",
        "Use larger cells, or take fewer areas at a time.",
    )
    with recording(quiet=True):
        fields = Fields.of(model_of(regressor), frame, _question(regressor), False, smooth)
    buffer = np.empty((len(frame), width))
    for start in range(0, count, width):
        batch = buffer[:, : min(width, count - start)]
        fields.fill(batch, rng, False)
        yield slice(start, start + batch.shape[1]), batch


def _question(regressor: Any) -> Any:
    # What stays in the ground has no laboratory error, whatever the estimator's target is.
    asked = settings.question(regressor, 0.0)
    return replace(asked, observation=False, calibrated=False, for_fields=True)
