"""Notice rows outside the training range of a covariate, and codes for no data."""

from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...inputs.messages import rows_and_values
from .effects import FAR_SPANS, Effect

# Fields warn of a value this share of the span out of range, if it may raise Y by this factor.
_OUTSIDE_SPANS, _NOTABLE_RISE = 0.25, 1.25
# Single readings scatter more than their map, so they must be further out.
READING_SPANS = 0.5
_CODES = np.array([-99, -999, -999.9, -999.99, -9999, -99999, -32767, -32768, 9999, 32767, 65535])


class RangeCheck:
    """Sees the chunks of one request, and in the end names each covariate that is out of range."""

    def __init__(self) -> None:
        # For each covariate: its rows, its worst gap and value, its effect, and whether it is far.
        self._found: dict[str, tuple[list[int], tuple[float, float], Effect, bool]] = {}
        self.start = 0  # The position of the chunk's first row.

    def see(self, name: str, values: np.ndarray, effect: Effect) -> None:
        """Note the values that are so far out that a bounded effect would hide a mistake."""
        span = effect.highest - effect.lowest
        rows = np.flatnonzero((values < effect.lowest) | (values > effect.highest))
        if rows.size and span > 0:
            far = (_gaps(values[rows], effect) > FAR_SPANS * span) | _are_codes(values[rows])
            if effect.log_offset is not None:
                far |= values[rows] + effect.log_offset <= 0
            self._note(name, values, rows[far], effect, True)

    def see_rises(self, name: str, values: np.ndarray, effect: Effect, rises: np.ndarray) -> None:
        """Note the values that are well out, where the effect may add such `rises` to log Y."""
        self._note(name, values, rising_rows(values, effect, rises, _OUTSIDE_SPANS), effect, False)

    def finish(self) -> None:
        """Warn of what was seen."""
        for name, (rows, (_, value), effect, far) in self._found.items():
            count = len(set(rows))
            outcome = (
                "It counts as the nearer end of that range, so the prediction there is a guess. "
                "Check its units, and mask any nodata code."
                if far
                else "No sample shows how high the values go there, so fields and limits there "
                "are a guess. Sample that ground before you clear it."
            )
            warn(
                f"The covariate {name!r} is {'far ' * far}outside the sampled range at {count} "
                f"site{'s' * (count > 1)}: it reaches {value:g}, and was {effect.lowest:g} to "
                f"{effect.highest:g} in the samples. {outcome}",
                WarningKind.OUTSIDE_RANGE,
                rows=rows,
            )

    def _note(
        self, name: str, values: np.ndarray, rows: np.ndarray, effect: Effect, far: bool
    ) -> None:
        if rows.size:
            before, worst, _, was_far = self._found.get(name, ([], (0.0, 0.0), effect, False))
            gaps = _gaps(values[rows], effect)
            worst = max(worst, (gaps.max(), values[rows][gaps.argmax()]))
            self._found[name] = before + (self.start + rows).tolist(), worst, effect, far or was_far


def rising_rows(values: np.ndarray, effect: Effect, rises: np.ndarray, spans: float) -> np.ndarray:
    """Return the rows that are so many `spans` out of range, and whose `rises` are notable."""
    rows = np.flatnonzero(rises > np.log(_NOTABLE_RISE))
    span = np.ptp(effect.apply(np.array(effect[:2])))
    return rows[np.abs(effect.beyond(values[rows])) > spans * span]


def _gaps(values: np.ndarray, effect: Effect) -> np.ndarray:
    return np.maximum(effect.lowest - values, values - effect.highest)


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
