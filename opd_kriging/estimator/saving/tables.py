"""A parameter that is a table, as builtins and arrays that load under any version of pandas."""

from typing import Any

import numpy as np
import pandas as pd

from ...extras import require


def save_table(table: pd.DataFrame) -> dict[str, Any]:
    """Return the columns and the index. Types that no fit tells apart are not kept."""
    index = table.index
    counts = index.equals(pd.RangeIndex(len(index))) and index.names == [None]
    return {
        "labels": table.columns.tolist(),
        "columns": [_save_column(column) for _, column in table.items()],
        "levels": [
            (name, _save_column(pd.Series(index.get_level_values(number))))
            for number, name in enumerate([] if counts else index.names)
        ],
        "geometry": getattr(table, "active_geometry_name", None),
    }


def restore_table(state: dict[str, Any]) -> pd.DataFrame:
    """Return the table that `save_table` was given."""
    table = pd.DataFrame(dict(enumerate(_restore_column(*entry) for entry in state["columns"])))
    table.columns = pd.Index(state["labels"])
    if levels := [pd.Index(_restore_column(*x), name=name) for name, x in state["levels"]]:
        table.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    if state["geometry"] is None:
        return table
    return _geopandas().GeoDataFrame(table, geometry=state["geometry"])


def _save_column(column: pd.Series) -> tuple[str, Any, Any]:
    if column.dtype.name == "geometry":
        shapes = _geopandas().GeoSeries(column)
        return "geometry", shapes.to_wkb().tolist(), shapes.crs and shapes.crs.to_wkt()
    if zone := getattr(column.dtype, "tz", None):
        return "time", column.dt.tz_convert(None).to_numpy(), str(zone)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return "array", column.to_numpy(), None
    cells = column.astype(object)
    return "cells", cells.where(cells.notna(), None).tolist(), None


def _restore_column(kind: str, values: Any, detail: Any) -> pd.Series:
    if kind == "geometry":
        return _geopandas().GeoSeries.from_wkb(values, crs=detail)
    column = pd.Series(values)
    return column.dt.tz_localize("UTC").dt.tz_convert(detail) if kind == "time" else column


def _geopandas() -> Any:
    return require("geopandas", "geo", "A model whose secondary is a GeoDataFrame")
