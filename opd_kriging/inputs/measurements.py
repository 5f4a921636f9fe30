"""Read the measured values and what is known of their errors."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from ..alerts import WarningKind, warn
from .flags import MEASURED
from .messages import reject, shown
from .numbers import as_numbers
from .tables import UNLABELLED, keeping_cells

_POSITIVE = (
    "The model is for positive values and adds no constant to them. Leave out those that "
    "are below the detection limit."
)


def per_row(values: Any, name: str, index: pd.Index, owner: str = "X") -> pd.Series:
    """Return one value for each row of X, matched by position and labelled like X."""
    if isinstance(values, pd.Series | pd.DataFrame):
        _warn_of_order(values.index, name, index, owner)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.to_numpy()
    cells = values.array if isinstance(values, pd.Series) else np.asarray(keeping_cells(values))
    if cells.ndim == 2 and cells.shape[1] == 1:
        warn(
            f"A column-vector {name} was passed when a 1d array was expected; it is flattened.",
            WarningKind.ARGUMENT,
            DataConversionWarning,
        )
        cells = cells.ravel()
    if cells.shape != (len(index),):
        raise ValueError(
            f"{name} must have one value for each of the {len(index)} rows of {owner}; got "
            f"shape {cells.shape}."
        )
    return pd.Series(cells, index=index)


def _warn_of_order(labels: pd.Index, name: str, index: pd.Index, owner: str) -> None:
    """Warn if the labels are those of the rows, in another order."""
    if index.name == UNLABELLED or len(labels) != len(index) or labels.equals(index):
        return
    ours, theirs = np.split(
        pd.factorize(index.to_flat_index().append(labels.to_flat_index()))[0], 2
    )
    moved = np.flatnonzero(ours != theirs)
    if moved.size and np.array_equal(np.sort(ours), np.sort(theirs)):
        # With repeated labels, .loc would multiply the rows.
        remedy = f"Pass {name}.loc[{owner}.index] to match by label"
        if not index.is_unique:
            remedy = f"Labels repeat, so take {name} and {owner} from one table"
        warn(
            f"The index of {name} has the labels of the index of {owner} in another order: at "
            f"position {moved[0]}, {owner} has {shown(index[moved[0]])} and {name} has "
            f"{shown(labels[moved[0]])}. Rows are matched by position, so {moved.size} of them may "
            f"be mismatched. {remedy}, or pass {name}.to_numpy() if the order is right.",
            WarningKind.ARGUMENT,
            rows=moved,
        )


def read_duplicates(duplicates: Any) -> np.ndarray:
    """Return replicate measurements as a NaN-padded table."""
    try:
        shape = np.shape(duplicates)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] < 2:
        raise ValueError(
            "duplicates must be a table with a row for each sample and a column for each repeat "
            f"measurement, padded with NaN; got {f'shape {shape}' if shape else repr(duplicates)}."
        )
    frame = pd.DataFrame(
        duplicates if isinstance(duplicates, pd.DataFrame) else np.asarray(duplicates)
    )
    table = np.column_stack(
        [_positive(cells, f"Column {key!r} of duplicates", True) for key, cells in frame.items()]
    )
    counts = np.isfinite(table).sum(axis=1)
    reject(frame.iloc[:, 0], counts == 0, "duplicates", "is empty", "Drop those rows.")
    if counts.max(initial=0) < 2:
        raise ValueError("duplicates has no row with two measurements, so it gives no variance.")
    return table


def read_error_variances(
    variances: Any, index: pd.Index, largest: float, name: str = "sample_error_variance"
) -> np.ndarray:
    """Return the log-scale error variance of each row."""
    column = per_row(variances, name, index)
    numbers = as_numbers(column, name)
    remedy = "It is a variance of log y: from a standard error, use log1p((error / y)**2)."
    reject(
        column, (numbers < 0) | (numbers > largest), name, f"is outside 0 to {largest:g}", remedy
    )
    return numbers.copy()


def warn_of_leak(design: np.ndarray, names: list[str], values: np.ndarray) -> None:
    """Warn if y itself is among the covariates."""
    for index in np.flatnonzero(design[0] == values[0]):
        if np.ptp(values) and np.array_equal(design[:, index], values):
            warn(
                f"The covariate {names[index]!r} equals y. Drop it from X, or list the covariates "
                "that you want in covariates.",
                WarningKind.COLUMNS,
            )


def _positive(column: pd.Series, subject: str, allow_missing: bool = False) -> np.ndarray:
    numbers = as_numbers(column, subject, allow_missing=allow_missing, flagged=[MEASURED])
    reject(column, numbers <= 0, subject, "is zero or negative", _POSITIVE)
    return numbers
