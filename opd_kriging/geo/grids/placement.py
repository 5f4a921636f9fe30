"""Find which of a grid's variables place its cells, in which CRS, and at what depth or time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...inputs.messages import listing
from ...inputs.places import dates
from ...inputs.places.crs import (
    LONGITUDE_LATITUDE,
    as_crs,
    is_geographic,
    is_plain_degrees,
    metres_per_unit,
    transform_points,
)
from ...inputs.places.names import all_named_pairs, named_geographic
from ...inputs.places.reader import PlaceReader
from ..rasters import lattice
from ..rasters.metadata import Raster
from .columns import Columns

_METRES = {"m": 1, "metre": 1, "meter": 1, "km": 1000, "cm": 0.01}
_METRES |= dict.fromkeys(["ft", "foot", "feet", "us_survey_foot"], 0.3048)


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


def with_third(dataset: Any, columns: Columns, at: Any) -> tuple[Any, Any]:
    """Return the Dataset, with `at` as a coordinate, and the name of its third coordinate."""
    places = columns.places
    if len(columns.coords) < 3:
        if at is not None:
            raise ValueError(
                f"at= gives a depth or time, but the model's coordinates are {columns.coords}. "
                "Fit it with a third column in coords."
            )
        return dataset, None
    name = name_of_third(dataset, columns)
    if name is not None and at is not None:
        raise ValueError(
            f"The grid has the coordinate {name!r} already, so at= must be left out. Choose among "
            f"its values with grid.sel({name}=...), or drop it."
        )
    if name is not None:
        _try_reading(dataset[name], places)
        return dataset, name
    if at is None:
        raise ValueError(
            f"The grid has no coordinates for {columns.coords[2]!r}, the model's third. Give one "
            "or more values with at=, or rename the one of "
            f"{listing(map(repr, dataset.variables))} that holds it."
        )
    # numpy cannot count the dimensions of a list of dates that are each a DataArray.
    if isinstance(at, list | tuple):
        at = [np.asarray(cell)[()] if hasattr(cell, "shape") else cell for cell in at]
    if np.ndim(at) > 1:
        raise ValueError(f"at must be one value or a list of them; got shape {np.shape(at)}.")
    name, values = axis_name(places), axis_values(_column_of(at, places), "at", places)
    axis = ((name,), values) if np.ndim(at) else ((), values[0])
    return dataset.assign_coords({name: axis}), name


def name_of_third(dataset: Any, columns: Columns) -> Any:
    """Return the variable that holds the third coordinate, if there is one."""
    key = columns.coords[2]
    if isinstance(key, str) and key in dataset.variables:
        return key
    alike = [name for name in dataset.coords if str(name).lower() == str(key).lower()]
    if columns.places.dated:
        times = [name for name, axis in dataset.coords.items() if axis.dtype.kind == "M"]
        alike += times if len(times) == 1 else [name for name in times if name == "time"]
    elif "z" in dataset.variables and "z" not in columns.covariates:
        alike.append("z")
    return next(iter(alike), None)


def warn_of_unit(heights: Any, crs: str | None, places: PlaceReader) -> None:
    """Warn if a grid's heights say that they are in another unit than the one they are read in."""
    unit = str(heights.attrs.get("units"))
    if not places.has_height or places.crs is None or unit.lower().rstrip("s") not in _METRES:
        return
    # Heights are converted only if both systems have a vertical axis.
    read, own = metres_per_unit(places.crs)[2], metres_per_unit(crs or places.crs)[2]
    factor = _METRES[unit.lower().rstrip("s")] / (read if np.isnan(own + read) else own)
    if abs(factor - 1) > 1e-3:
        warn(
            f"The grid's {heights.name!r} says that it is in {unit}, but it is read in the "
            f"vertical unit of the CRS. Multiply it by {factor:.6g}, and correct its units.",
            WarningKind.GRID,
        )


def axis_name(places: PlaceReader) -> str:
    """Return what a grid that is made here calls its third coordinate."""
    key = places.coords[2]
    return key if isinstance(key, str) and not places.has_height else "z"


def axis_values(column: pd.Series, subject: str, places: PlaceReader) -> np.ndarray:
    """Return a third coordinate as xarray keeps it, with any times in UTC and without a zone."""
    if places.dated:
        return places.times(column, subject).astype("datetime64[ns]")
    numbers = places.third(column, subject)
    if dates.holds_durations(column):
        return dates.as_durations(column).to_numpy("timedelta64[ns]")
    return numbers


def with_zone(values: Any, places: PlaceReader) -> pd.Series:
    """Return values from xarray as a column. Its times are in UTC, though they do not say so."""
    column = pd.Series(values)
    if places.time_zone is not None and dates.holds_dates(column):
        return pd.to_datetime(column, utc=True)
    return column


def _try_reading(third: Any, places: PlaceReader) -> None:
    """Fail now, and not when a lazy result is computed. Of a layer, only the type is tried."""
    if third.name in third.coords and not third.chunks and third.ndim < 2:
        column = with_zone(third.variable.data if third.ndim else third.values.ravel(), places)
    elif third.dtype.kind in "fiuMm" and isinstance(third.dtype, np.dtype):
        column = with_zone(np.zeros(1, third.dtype), places)
    else:
        return
    if len(column := column.dropna()):
        places.third(column, f"The grid's {third.name!r}")


def _column_of(at: Any, places: PlaceReader) -> pd.Series:
    if hasattr(at, "dims"):
        return with_zone(at.data if at.ndim else at.values.ravel(), places)
    cells = list(at) if np.ndim(at) else [at[()] if isinstance(at, np.ndarray) else at]
    column = pd.Series([str(cell) if isinstance(cell, str) else cell for cell in cells])
    if places.time_zone is None:
        return column
    moments, zone = dates.read_moments(column, "at", places.coords[2])
    if zone is None and places.time_zone != "UTC":
        warn(
            "at has no time zone, so it is read as UTC, and not on the samples' clock "
            f"({places.time_zone}). State the zone, as in pd.Timestamp(..., "
            f"tz={places.time_zone!r}): predict refuses times without one.",
            WarningKind.GRID,
            FutureWarning,
        )
    return with_zone(moments, places)
