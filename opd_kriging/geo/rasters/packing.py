"""Turn the numbers that a raster stores into values, and tell which cells have none."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import warn

# Single precision, in which a nodata code may have been written or the layer stored.
_CODE_TOLERANCE = 2e-7
_MOST_PACKED, _SAMPLE = 2**16, 10_000


class Packing(NamedTuple):
    """How a layer that was opened without decoding stores its values.

    `integers` is the lowest value and the count of the integer type meant, where netCDF stored it
    with the other sign.
    """

    nodata: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    integers: tuple[int, int] | None = None

    def present(self, stored: np.ndarray) -> np.ndarray:
        """Tell which cells have a value."""
        present = ~pd.isna(stored)
        for code in self.nodata:
            if stored.dtype.kind not in "iuf":
                present[present] = stored[present].astype(object) != code
                continue
            with contextlib.suppress(ValueError):  # A word such as "none" is no cell's value.
                tolerance = _CODE_TOLERANCE * (stored.dtype.kind == "f")
                values = self._signed(stored.astype(float))
                present &= ~np.isclose(values, self._signed(float(code)), tolerance, 0)
        return present

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """Return the values in their own units."""
        if (self.scale, self.offset, self.integers) == (1, 0, None):
            return stored
        return self._signed(stored.astype(float)) * self.scale + self.offset

    def _signed(self, stored: Any) -> Any:
        if self.integers is None:
            return stored
        lowest, count = self.integers
        return (stored - lowest) % count + lowest


def checked_against_values(packing: Packing, layer: Any, as_read: bool) -> Packing:
    """Decide whether a float layer's scale is still to be applied, and warn unless that is sure.

    xarray keeps attributes through arithmetic, so the scale outlives unpacking by hand. It is left
    out only if the values are fractions that are just what unpacking integers gives.
    """
    if as_read and layer.chunks:
        return packing
    values = _some_values(packing, layer)
    steps = (values - packing.offset) / packing.scale
    unpacked = (values % 1).any() and np.abs(steps).max() <= _MOST_PACKED
    unpacked = unpacked and np.allclose(steps, steps.round(), rtol=0, atol=0.05)
    subject = (
        f"Layer {layer.name!r} holds floats but still carries scale_factor={packing.scale:g} and "
        f"add_offset={packing.offset:g}"
    )
    remedy = "Open the file with mask_and_scale=True, or unpack it and delete those attributes."
    if unpacked:
        warn(f"{subject}. Its values look unpacked already, so they are used as they are. {remedy}")
        codes = [code for code in packing.nodata if not isinstance(code, str)]
        return Packing((*codes, *packing.unpacked(np.array(codes))))
    if not as_read:
        warn(f"{subject}. They are applied, which is wrong if it is unpacked already. {remedy}")
    return packing


def _some_values(packing: Packing, layer: Any) -> np.ndarray:
    """Return a sample of the layer's values, from the first chunk in which they vary."""
    values = np.empty(0)
    for block in layer.data.blocks.ravel() if layer.chunks else [layer.data]:
        stored = np.asarray(block).ravel()
        stored = stored[np.isfinite(stored)]
        stored = stored[:: 1 + len(stored) // _SAMPLE]
        values = np.union1d(values, stored[packing.present(stored)])
        if len(values) > 1:
            break
    return values
