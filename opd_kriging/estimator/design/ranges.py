"""Notice rows outside the training range of a covariate, and codes for no data."""

from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...inputs.messages import rows_and_values
from .effects import Effect

_FAR_SPANS = 2
_CODES = np.array([-99, -999, -999.9, -999.99, -9999, -99999, -32767, -32768, 9999, 32767, 65535])


class RangeCheck:
    """Sees the chunks of one request, and in the end names each covariate far out of range."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[list[int], float, float, Effect]] = {}
        self.start = 0  # The position of the chunk's first row.

    def see(self, name: str, values: np.ndarray, effect: Effect) -> None:
        """Check some values of one covariate."""
        span = effect.highest - effect.lowest
        rows = np.flatnonzero((values < effect.lowest) | (values > effect.highest))
        if not (rows.size and span > 0):
            return
        values = values[rows]
        gaps = np.maximum(effect.lowest - values, values - effect.highest)
        far = (gaps > _FAR_SPANS * span) | _are_codes(values)
        if effect.log_offset is not None:
            far |= values + effect.log_offset <= 0
        if far.any():
            before, gap, value, _ = self._found.get(name, ([], 0.0, 0.0, effect))
            worst = max((gap, value), (gaps[far].max(), values[far][gaps[far].argmax()]))
            self._found[name] = (before + (self.start + rows[far]).tolist(), *worst, effect)

    def finish(self) -> None:
        """Warn of what was seen."""
        for name, (rows, _, value, effect) in self._found.items():
            count = len(rows)
            warn(
                f"The covariate {name!r} is far outside the sampled range at {count} "
                f"site{'s' * (count > 1)}: it reaches {value:g}, and was {effect.lowest:g} to "
                f"{effect.highest:g} in the samples. It counts as the nearer end of that range, "
                "so the prediction there is a guess. Check its units, and mask any nodata code.",
                WarningKind.OUTSIDE_RANGE,
                rows=rows,
            )


def warn_of_codes(values: Any, index: pd.Index, subject: str, remedy: str) -> None:
    """Warn of samples that hold a usual code for no data, well away from the other values."""
    coded = _are_codes(values)
    others = values[~coded & np.isfinite(values)]
    if coded.any() and others.size:
        low, high = others.min(), others.max()
        coded &= (np.maximum(low - values, values - high) > high - low) | (
            (values < 0) & (low >= 0)
        )
        if coded.any():
            warn(
                f"{subject} seems to hold a code for no data in "
                f"{rows_and_values(pd.Series(values, index), np.flatnonzero(coded))}, as its other "
                f"values are {low:g} to {high:g}. They are used as they stand. {remedy}",
                WarningKind.NO_DATA_CODE,
                rows=np.flatnonzero(coded),
            )


def _are_codes(values: np.ndarray) -> np.ndarray:
    # The tolerance is for rasters of float32, which also use their largest number.
    near = np.abs(values[:, None] - _CODES) < 1e-7 * np.abs(_CODES)
    return near.any(axis=1) | (np.abs(values) >= 1e30)
