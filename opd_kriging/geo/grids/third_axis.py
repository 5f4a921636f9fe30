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
    name = _name_in(dataset, columns)
    if name is not None and at is not None:
        raise ValueError(
            f"The grid has the coordinate {name!r} already, so at= must be left out. Choose among "
            f"its values with grid.sel({name}=...), or drop it."
        )
    if name is not None:
        return dataset, name
    if at is None:
        raise ValueError(
            f"The grid has no coordinates for {key!r}, the model's third; it has "
            f"{listing(map(repr, dataset.variables))}. Rename the axis that holds it, or give one "
            "or more values with at=."
        )
    name = key if isinstance(key, str) and not columns.has_height else "z"
    values = _as_times(at, columns) if columns.has_times else arguments.finite(at, "at")
    if values.ndim > 1:
        raise ValueError(f"at must be one value or a list of them; got shape {values.shape}.")
    return dataset.assign_coords({name: ((name,) * values.ndim, values)}), name


def _name_in(dataset: Any, columns: Columns) -> Any:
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
    times = pd.to_datetime(stamps, utc=True).tz_localize(None)
    if times.hasnans:
        raise ValueError(fault)
    return times.to_numpy("datetime64[ns]").reshape(np.shape(given))
