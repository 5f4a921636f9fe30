"""See any X as a pandas frame, and find columns in it. The caller's object is never changed."""

import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .messages import listing

Key = str | int
# The name of the index given to rows that came with none, whose labels say nothing of their order.
UNLABELLED = "row position"


def row_index(X: Any) -> pd.Index:
    """Return the index of a pandas object, or positions that are marked as mere positions."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.index
    return pd.RangeIndex(X.shape[0] if hasattr(X, "shape") else len(X), name=UNLABELLED)


def as_frame(X: Any) -> pd.DataFrame:
    """Return X with its names as column labels, or with positions if it has no names."""
    if isinstance(X, pd.Series) and X.dtype.name == "geometry":
        X = X.to_frame("geometry")
    elif "polars" in sys.modules and isinstance(X, sys.modules["polars"].DataFrame):
        X = pd.DataFrame({column.name: _from_polars(column) for column in X}, row_index(X))
    elif hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # An Arrow table.
        X = X.to_pandas()
        if X.index.equals(pd.RangeIndex(len(X))):
            X = X.rename_axis(index=UNLABELLED)
    if not isinstance(X, pd.DataFrame):
        if hasattr(X, "data_vars"):
            raise TypeError(
                "X is an xarray Dataset. Use predict_grid, and draw a layer of its result with "
                "result['prediction'].plot(). For a table of its cells, use "
                "X.to_dataframe().dropna().reset_index(), and name the axes as in fit."
            )
        if hasattr(X, "columns"):
            raise TypeError(
                f"X is a {type(X).__module__}.{type(X).__name__}, whose column names would be "
                "lost. Convert it to a pandas or polars DataFrame."
            )
        matrix = _as_matrix(X)
        return pd.DataFrame(matrix, row_index(matrix), copy=False)
    # The index may hold the coordinates, and then no column is needed.
    if not len(X) or not (X.shape[1] or X.index.nlevels > 1):
        raise ValueError(f"X has shape {X.shape}; it needs at least one row and one column.")
    frame, labels = X.copy(deep=False), X.columns.tolist()
    frame.attrs = {}  # pandas would copy them whole each time that a column is taken.
    if not any(isinstance(label, str) for label in labels):
        frame.columns = pd.RangeIndex(len(labels))
    elif X.columns.name is not None or any(type(label) is not str for label in labels):
        frame.columns = pd.Index([str(label) for label in labels])
    if frame.columns.has_duplicates:
        repeated = listing(map(repr, frame.columns[frame.columns.duplicated()].unique()))
        raise ValueError(f"X has more than one column named {repeated}. Rename or drop the copies.")
    for key, dtype in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True):
        if _is_arrow_dictionary(dtype):
            frame[key] = _from_arrow_dictionary(frame[key])
    return frame


def keeping_cells(values: Any) -> Any:
    """Return `values` in a form whose masks, and numbers among text, survive `np.asarray`."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, list | tuple) and np.asarray(values).dtype.kind == "U":
        return np.array(values, dtype=object)
    return values


def has_names(frame: pd.DataFrame) -> bool:
    """Tell whether the columns of a frame from `as_frame` are named."""
    return not frame.shape[1] or isinstance(frame.columns[0], str)


def with_index_levels(frame: pd.DataFrame, wanted: Iterable[Any]) -> pd.DataFrame:
    """Return the frame with the wanted levels of its index as columns too, unless it has them."""
    lifted = [
        name
        for name in wanted
        if isinstance(name, str) and name in frame.index.names and name not in frame
    ]
    if not lifted or not has_names(frame):
        return frame
    frame = frame.copy(deep=False)
    for name in lifted:
        frame[name] = frame.index.get_level_values(name).array
    return frame


def as_list(wanted: Any) -> list[Any]:
    """Return the items of a parameter that gives one column or several."""
    return list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]


def select(frame: pd.DataFrame, wanted: Any, parameter: str) -> list[Key]:
    """Return the labels of the columns that a parameter gives by name or position."""
    keys = [_select_one(frame, item, parameter) for item in as_list(wanted)]
    if len(set(keys)) < len(keys):
        raise ValueError(f"{parameter} names a column twice: {wanted!r}.")
    return keys


def _select_one(frame: pd.DataFrame, item: Any, parameter: str) -> Key:
    labels = frame.columns.tolist()
    if isinstance(item, Integral) and not isinstance(item, bool):
        if -len(labels) <= int(item) < len(labels):
            return labels[int(item)]
        raise ValueError(f"{parameter} asks for column {item}, but X has {len(labels)} columns.")
    if not isinstance(item, str):
        raise ValueError(f"{parameter} must hold column names or positions; got {item!r}.")
    if not has_names(frame):
        raise ValueError(
            f"{parameter} names the column {item!r}, but X has no column names. Give positions, "
            "or pass a DataFrame (in a Pipeline, call set_output(transform='pandas'))."
        )
    if item not in labels:
        raise ValueError(
            f"{parameter} names the column {item!r}, which is missing from X. "
            f"Its columns are {listing(map(repr, labels))}."
        )
    return str(item)


def _as_matrix(X: Any) -> np.ndarray:
    X = X.toarray() if sparse.issparse(X) else keeping_cells(X)
    return check_array(X, dtype=None, ensure_all_finite=False)


def _is_arrow_dictionary(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def _from_arrow_dictionary(column: pd.Series) -> pd.Categorical:
    """Return Arrow's form of a categorical as pandas' own, with its levels in their order."""
    return sys.modules["pyarrow"].array(column).to_pandas().array


def _from_polars(column: Any) -> Any:
    polars = sys.modules["polars"]
    if column.dtype == polars.Enum:
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype == polars.Categorical:
        return pd.Categorical(column.to_list())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC").tz_convert(zone).array
    return column.to_numpy()
