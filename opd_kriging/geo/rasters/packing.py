"""Turn the numbers that a raster stores into values, and tell which cells have none."""

import contextlib
import os
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn

# Single precision, in which a nodata code may have been written or the layer stored.
_CODE_TOLERANCE = 2e-7
_MOST_PACKED, _SAMPLE = 2**16, 10_000


class Packing(NamedTuple):
    """How a layer that was opened without decoding stores its values.

    `integers` is the lowest value and the count of the integer type meant, where netCDF stored it
    with the other sign. `valid` is the least and the greatest stored number that is a value.
    """

    nodata: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    integers: tuple[int, int] | None = None
    valid: tuple[float, float] | None = None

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
        if self.valid is not None:
            values = self._signed(stored.astype(float))
            present &= (self.valid[0] <= values) & (values <= self.valid[1])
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
    values = _some_values(packing._replace(valid=None), layer)
    steps = (values - packing.offset) / packing.scale
    unpacked = (values % 1).any() and np.abs(steps).max() <= _MOST_PACKED
    unpacked = unpacked and np.allclose(steps, steps.round(), rtol=0, atol=0.05)
    subject = (
        f"Layer {layer.name!r} holds floats but still carries scale_factor={packing.scale:g} and "
        f"add_offset={packing.offset:g}"
    )
    remedy = "Open the file with mask_and_scale=True, or unpack it and delete those attributes."
    if unpacked:
        warn(
            f"{subject}. Its values look unpacked already, so they are used as they are. {remedy}",
            WarningKind.GRID,
        )
        codes = [code for code in packing.nodata if not isinstance(code, str)]
        valid = packing.valid and tuple(
            np.sort(np.multiply(packing.valid, packing.scale)) + packing.offset
        )
        return Packing((*codes, *packing.unpacked(np.array(codes))), valid=valid)
    if not as_read:
        warn(
            f"{subject}. They are applied, which is wrong if it is unpacked already. {remedy}",
            WarningKind.GRID,
        )
    return packing


def with_valid_range(packing: Packing, layer: Any, stored: np.dtype, attrs: Any) -> Packing:
    """Add the limits of CF's valid_range, beyond which a file keeps its flags, as for water or ice.

    xarray does not apply them, and leaves them as they were when it unpacks the layer.
    """
    ends = [attrs.get(key) for key in ("valid_min", "valid_max")]
    ends = [attrs["valid_range"]] if "valid_range" in attrs else ends
    if not (given := [np.asarray(end) for end in ends if end is not None]):
        return packing
    limits = np.concatenate([_numbers(end, side) for end, side in zip(ends, (-1, 1), strict=False)])
    if len(limits) != 2:
        warn(
            f"The valid range of layer {layer.name!r}, {ends}, is no pair, so it is not used.",
            WarningKind.GRID,
        )
        return packing
    whole, encoding = not (limits[np.isfinite(limits)] % 1).any(), layer.encoding
    # Floats beside integers are in the values' own units, but GDAL makes floats of all its tags.
    as_floats = given[0].dtype.kind == "f" and "rasterio_dtype" not in encoding
    are_packed = stored.kind == "f" or (whole and not as_floats)
    if are_packed:
        signs = integer_range(stored, attrs.get("_Unsigned", encoding.get("_Unsigned")))
        finite = np.isfinite(limits)
        limits[finite] = Packing(integers=signs).unpacked(limits[finite])
        scale = float(encoding.get("scale_factor", 1))
        limits = (limits + [-0.5, 0.5] * np.array(stored.kind != "f")) * scale
        limits += float(encoding.get("add_offset", 0))
    else:
        limits = (limits - packing.offset) / packing.scale
    low, high = np.sort(limits)
    ranged = packing._replace(
        valid=(low - _CODE_TOLERANCE * abs(low), high + _CODE_TOLERANCE * abs(high))
    )
    if layer.dtype.kind != "f" or {"dtype", "rasterio_dtype"} & set(encoding):
        return ranged
    # The attribute outlives arithmetic too, and is then in other units than the values.
    values = _some_values(packing, layer)
    if len(values) and ranged.present(values).mean() < 0.5:
        warn(
            f"Most values of layer {layer.name!r} are outside its valid range, {low:g} to "
            f"{high:g}, as after unpacking or a change of units, so that range is not used. Mask "
            "any flags yourself, and delete the attribute.",
            WarningKind.GRID,
        )
        return packing
    return ranged


def warn_of_mask_band(layer: Any) -> None:
    """Warn if the layer's file marks its empty cells in a mask or alpha band that was not applied.

    rioxarray leaves no trace of such a band, so the file is asked. Masking records a dtype.
    """
    source, encoding = str(layer.encoding.get("source")), layer.encoding
    if "rasterio_dtype" not in encoding or "dtype" in encoding or not os.path.isfile(source):
        return
    flags = set()
    with contextlib.suppress(ImportError, OSError), warnings.catch_warnings(action="ignore"):
        import rasterio

        with rasterio.open(source) as file:
            flags = {flag.name for band in file.mask_flag_enums for flag in band}
    if "per_dataset" in flags:
        warn(
            f"Layer {layer.name!r} comes from {os.path.basename(source)}, which has a mask band "
            "that was not applied, so the filler in its empty cells is taken for values. Open it "
            "with open_rasterio(path, masked=True).",
            WarningKind.GRID,
        )


def integer_range(stored: np.dtype, unsigned: Any) -> tuple[int, int] | None:
    """Return the lowest value and the count of the integers meant, if not of the stored type."""
    count = 2 ** (8 * stored.itemsize)
    meanings = {("i", "true"): (0, count), ("u", "false"): (-count // 2, count)}
    return meanings.get((stored.kind, str(unsigned).lower()))


def _numbers(attribute: Any, side: int) -> np.ndarray:
    """Return the numbers of an attribute, which GDAL may give as text, or infinity for none."""
    if isinstance(attribute, str):
        attribute = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", attribute)
    return np.ravel(side * np.inf if attribute is None else attribute).astype(float)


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
