"""Give a grid its depth, height or time. `PlaceReader` says what the values mean."""

from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...inputs.messages import listing
from ...inputs.places import dates
from ...inputs.places.crs import metres_per_unit
from ...inputs.places.reader import PlaceReader
from .columns import Columns

_METRES = {"m": 1, "metre": 1, "meter": 1, "km": 1000, "cm": 0.01}
_METRES |= dict.fromkeys(["ft", "foot", "feet", "us_survey_foot"], 0.3048)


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
