"""Find which of a grid's variables place its cells, and in which CRS."""

from typing import Any, NamedTuple

import numpy as np

from ...alerts import WarningKind, warn
from ...inputs.messages import listing
from ...inputs.places.crs import (
    LONGITUDE_LATITUDE,
    as_crs,
    is_geographic,
    is_plain_degrees,
    transform_points,
)
from ...inputs.places.names import all_named_pairs, named_geographic
from ..rasters import lattice
from ..rasters.metadata import Raster
from .columns import Columns


class Placement(NamedTuple):
    """The variables that hold east and north, and their CRS.

    `axes` are the one-dimensional x and y by which a GeoTIFF is placed, if there are any, and
    `label` is the CRS of the result. They differ from `names` and `crs` where the cells are found
    through two-dimensional longitudes and latitudes.
    """

    names: list[Any]
    crs: str | None
    axes: list[Any] | None
    label: str | None


def place(raster: Raster, columns: Columns, stated: str | None) -> Placement:
    """Choose among the grid's pairs of coordinates. `stated` is its own CRS, or the caller's."""
    dataset, target = raster.dataset, columns.crs
    own = columns.coords[:2]
    if len(own) == 1 and (found := [name for name in (*own, "x") if name in dataset.variables]):
        return Placement(found[:1], None, None, stated)
    pairs = _pairs(raster, own) if len(own) == 2 else []
    if not pairs:
        raise ValueError(
            f"The grid has no coordinates for {own}; it has "
            f"{listing(map(repr, dataset.variables))}. Rename its axes to match, or to x and y. "
            "A raster that has only control points needs rio.reproject first."
        )
    angles = [pair for pair in pairs if _holds_degrees(raster, pair)]
    axes = next((pair for pair in pairs if lattice.are_axes(dataset, pair)), None)
    # Without a CRS, longitude and latitude are all that is known of where the cells are.
    wants_angles = target is not None and (stated is None or is_plain_degrees(stated))
    by_name = stated is None or target is None
    names = min(
        pairs,
        key=lambda pair: (
            (pair in angles) != wants_angles,
            not (by_name and pair == own),
            _are_counters(dataset, pair),
        ),
    )
    if stated is None and names in angles and _axes_agree(dataset, axes, names, columns.crs):
        names = axes or names

    crs = label = stated
    if names in angles and (stated is None or not _describes_angles(stated, names == axes)):
        crs = columns.crs if columns.crs and is_plain_degrees(columns.crs) else LONGITUDE_LATITUDE
        if stated is not None and names == axes:
            warn(
                f"The grid's axes {names} are degrees, but its CRS is {as_crs(stated).name}. They "
                "are taken as longitude and latitude. Correct the CRS, or rename the axes.",
                WarningKind.GRID,
            )
            label = None
    elif stated is None:
        crs = _borrowed_crs(raster, names, columns)
    elif raster.is_in_kilometres(names[0]) and as_crs(stated).axis_info[0].unit_name == "metre":
        warn(
            f"The grid's {names} say that they are in km, but they are read in the metres of its "
            "CRS. Multiply them by 1000, or correct their units.",
            WarningKind.GRID,
        )
    if label is None and axes in (None, names):
        label = crs
    elif label is None and axes in angles:
        label = LONGITUDE_LATITUDE
    columns.places.require_place_for(crs, "The grid is")
    return Placement(names, crs, axes, label)


def _pairs(raster: Raster, own: list[Any]) -> list[list[Any]]:
    """Return each pair of variables that could be east and north, the raster's axes first."""
    dataset, dims = raster.dataset, list(raster.dims or ())
    pairs = [
        dims,
        *all_named_pairs(dataset.dims),
        own,
        lattice.ROTATED,
        ["rlon", "rlat"],
        raster.described_pair(degrees=False),
        *all_named_pairs(dataset.variables),
        raster.described_pair(degrees=True),
    ]
    # The axes of a rotated raster can only count its cells.
    unusable = dims if lattice.is_rotated(raster.transform) else None
    return [
        pair for pair in pairs if pair and pair != unusable and set(pair) <= set(dataset.variables)
    ]


def _holds_degrees(raster: Raster, pair: list[Any]) -> bool:
    """Tell whether a pair is called longitude and latitude, and its values do not deny it."""
    if not (named_geographic(pair) or pair == raster.described_pair(degrees=True)):
        return False
    return not _beyond_the_globe(raster, pair)


def _beyond_the_globe(raster: Raster, pair: list[Any]) -> bool:
    # Only axes are looked at: a layer of coordinates may be lazy, packed or hold nodata.
    return any(
        raster.dataset[name].dims == (name,) and (abs(raster.dataset[name].values) > limit).any()
        for name, limit in zip(pair, (720, 180), strict=True)
    )


def _are_counters(dataset: Any, pair: list[Any]) -> bool:
    return lattice.are_axes(dataset, pair) and all(
        np.array_equal(dataset[name].values, np.arange(dataset[name].size) + start)
        for name in pair
        for start in [int(1 in dataset[name].values[:1])]
    )


def _describes_angles(stated: str, are_axes: bool) -> bool:
    """Tell whether the grid's CRS is that of its longitudes and latitudes."""
    return is_geographic(stated) if are_axes else is_plain_degrees(stated)


def _axes_agree(dataset: Any, axes: list[Any] | None, angles: list[Any], crs: str | None) -> bool:
    """Tell whether longitudes and latitudes show the axes to be in `crs`, within half a cell."""
    if axes is None or axes == angles or crs is None or min(dataset[n].size for n in axes) < 2:
        return False
    dims = [dim for name in axes for dim in dataset[name].dims]
    some = dataset[[*angles, *axes]].isel(lattice.spread_picks(dataset, dims))
    table = some.to_dataframe().reset_index().dropna(subset=angles)
    moved = transform_points(table[angles], LONGITUDE_LATITUDE, crs)
    cell = [np.abs(np.diff(dataset[name].values.astype(float))).min() for name in axes]
    return len(table) > 0 and bool(
        (np.abs(moved - table[axes].to_numpy()) < np.divide(cell, 2)).all()
    )


def _borrowed_crs(raster: Raster, names: list[Any], columns: Columns) -> str | None:
    """Return the model's CRS for a grid without one, unless the grid shows that it is wrong."""
    if columns.crs is None:
        return None
    remedy = "Say what it is with crs=, or with rio.write_crs."
    if raster.is_about_a_rotated_pole(names[0]) and names != columns.coords[:2]:
        raise ValueError(
            f"The grid's {names} are about a rotated pole, but it has no CRS. {remedy}"
        )
    if is_geographic(columns.crs) and _beyond_the_globe(raster, names):
        raise ValueError(
            f"The model is in degrees, but the grid's {names} are not, and it has no CRS. {remedy}"
        )
    if raster.lost_mapping:
        warn(
            f"The grid's CRS was in the variable {raster.lost_mapping!r}, which it no longer has, "
            f"so the model's is assumed. {remedy} Opening with decode_coords='all' keeps it.",
            WarningKind.GRID,
        )
    return columns.crs
