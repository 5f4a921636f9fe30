"""The depth, height or time of a grid's cells."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ...decision import arguments
from ...inputs.messages import listing
from .columns import Columns


def with_third(dataset: Any, columns: Columns, at: Any) -> tuple[Any, Any]:
    """Return the Dataset, with `at` as a coordinate, and the name of its third coordinate."""
    if len(columns.coords) < 3:
        if at is not None:
            raise ValueError(
                f"at= gives a depth or time, but the model's coordinates are {columns.coords}. "
                "Fit it with a third column in coords."
            )
        return dataset, None
    key = columns.coords[2]
    name = name_of_third(dataset, columns)
    if name is not None and at is not None:
        raise ValueError(
            f"The grid has the coordinate {name!r} already, so at= must be left out. Choose among "
            f"its values with grid.sel({name}=...), or drop it."
        )
    if name is not None:
        _check_kind(dataset[name], columns)
        return dataset, name
    if at is None:
        raise ValueError(
            f"The grid has no coordinates for {key!r}, the model's third. Give one or more values "
            f"with at=, or rename the one of {listing(map(repr, dataset.variables))} that holds it."
        )
    name = key if isinstance(key, str) and not columns.has_height else "z"
    values = _as_times(at, columns) if columns.has_times else _as_numbers(at)
    if values.ndim > 1:
        raise ValueError(f"at must be one value or a list of them; got shape {values.shape}.")
    return dataset.assign_coords({name: ((name,) * values.ndim, values)}), name


def name_of_third(dataset: Any, columns: Columns) -> Any:
    """Return the variable that holds the third coordinate, if there is one."""
    key = columns.coords[2]
    if isinstance(key, str) and key in dataset.variables:
        return key
    alike = [name for name in dataset.coords if str(name).lower() == str(key).lower()]
    if columns.has_times:
        dates = [name for name, axis in dataset.coords.items() if axis.dtype.kind == "M"]
        alike += dates if len(dates) == 1 else [name for name in dates if name == "time"]
    elif "z" in dataset.variables and "z" not in columns.covariates:
        alike.append("z")
    return next(iter(alike), None)


def _check_kind(third: Any, columns: Columns) -> None:
    """Fail now, and not when a lazy result is computed."""
    key, kind = columns.coords[2], third.dtype.kind
    if kind != "O" and (kind == "M") != columns.has_times:
        held, remedy = ("numbers", "Give it numbers in the same unit.")
        if columns.has_times:
            held, remedy = "dates", "Decode it with xarray.decode_cf, or assign datetimes to it."
        raise ValueError(
            f"The grid's {third.name!r} is of type {third.dtype}, but {key!r} held {held} in fit. "
            f"{remedy}"
        )
    if isinstance(third.dtype, pd.DatetimeTZDtype):
        _require_zone(f"The grid's {third.name!r}", columns)


def _require_zone(subject: str, columns: Columns) -> None:
    if not columns.has_time_zone:
        raise ValueError(
            f"{subject} has a time zone, but the samples' times had none. Convert it to the "
            "samples' clock and drop the zone."
        )


def _as_numbers(at: Any) -> np.ndarray:
    values = np.asarray(at)
    if values.size and isinstance(values.flat[0], datetime.timedelta | np.timedelta64):
        return pd.to_timedelta(values.ravel()).to_numpy("timedelta64[ns]").reshape(values.shape)
    if values.dtype.kind == "M":
        raise ValueError(f"at must be numbers, as the third coordinate was in fit; got {at!r}.")
    return arguments.finite(at, "at")


def _as_times(at: Any, columns: Columns) -> np.ndarray:
    """Return times as xarray keeps them: without a zone, and in UTC if they had one."""
    given = np.asarray(at) if hasattr(at, "dims") else at
    cells = [given] if np.ndim(given) == 0 else given
    cells = [cell[()] if isinstance(cell, np.ndarray) else cell for cell in cells]
    fault = f"at must be dates or times, as {columns.coords[2]!r} was in fit; got {at!r}."
    if not all(isinstance(cell, str | datetime.date | np.datetime64) for cell in cells):
        raise ValueError(fault)
    try:
        stamps = [pd.Timestamp(str(cell) if isinstance(cell, str) else cell) for cell in cells]
    except ValueError as error:
        raise ValueError(fault) from error
    if any(stamp.tzinfo for stamp in stamps):
        _require_zone("at", columns)
    times = pd.to_datetime(stamps, utc=True).tz_localize(None)
    if times.hasnans:
        raise ValueError(fault)
    return times.to_numpy("datetime64[ns]").reshape(np.shape(given))
