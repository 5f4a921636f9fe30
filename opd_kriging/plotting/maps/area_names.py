"""Find what areas are called, and write that on a map."""

import re
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ...extras import require
from ...inputs.messages import listing

# Above this many, names would hide the map, so they are written only on request.
MOST_NAMED = 60
# Columns that name an area, the likeliest first.
_NAME_COLUMNS = (
    r"name|label",
    r".*[\W_](name|label)",
    r"(parcel|area|unit|plot|field|zone|block|lot|site)?[\W_]?(id|code|no|number)?",
    r".*[\W_]id",
)
_LINE, _MOST_LINES = 16, 3
_TRIED_ACROSS = 11


def names_of(areas: Any) -> list[str]:
    """Return the areas' names: an index of text, else a column that names them, else the index."""
    columns = [key for key in getattr(areas, "columns", ()) if isinstance(key, str) and key]
    found = (
        areas[key]
        for pattern in _NAME_COLUMNS
        for key in columns
        if re.fullmatch(pattern, key, re.IGNORECASE) and columns.count(key) == 1
    )
    # An index of text was chosen by the user. Fractions are measures, such as an area's size.
    column = next(
        (item for item in found if item.dtype.kind in "OiuU" and item.notna().any()), None
    )
    if column is None:
        others = (areas[key] for key in columns if columns.count(key) == 1)
        column = next(filter(_tells_apart, others), None)
    labels = [_text(label) for label in areas.index]
    if column is None or not pd.api.types.is_numeric_dtype(areas.index):
        return labels
    return [
        label if pd.isna(name) else _text(name) for name, label in zip(column, labels, strict=True)
    ]


def are_named(areas: Any) -> bool:
    """Tell whether the areas have names, and not only the numbers of their rows."""
    return names_of(areas) != [str(row) for row in range(len(areas))]


def read_names(areas: Any, names: Any) -> list[str] | None:
    """Return the names that the `names` of a display asks for."""
    if names is None:
        names = len(areas) <= MOST_NAMED and are_named(areas)
    if isinstance(names, bool | np.bool_):
        return names_of(areas) if names else None
    if isinstance(names, str):
        if names not in (columns := list(getattr(areas, "columns", ()))):
            raise ValueError(
                f"names={names!r} is not a column of the polygons, which have "
                f"{listing(map(repr, columns)) or 'none'}."
            )
        names = areas[names]
    if len(names) != len(areas):
        raise ValueError(f"names must have one for each of {len(areas)} areas; got {len(names)}.")
    return ["" if pd.isna(name) is True else _text(name) for name in names]


def write_names(
    ax: Any,
    geometries: Any,
    names: list[str],
    place: Callable[[np.ndarray], np.ndarray],
    samples: np.ndarray | None,
) -> list[Any]:
    """Write each name inside its polygon, clear of the samples.

    Where names would collide, the larger area keeps its own, or else the one drawn on top.
    """
    from .artists import AreaName

    shapely = require("shapely", "geo", "A map of polygons")
    shapes, (low, high) = np.asarray(geometries), np.sort([ax.get_xlim(), ax.get_ylim()]).T
    tree = None
    if samples is not None and (placed := np.isfinite(samples).all(axis=1)).any():
        tree = KDTree(samples[placed])
    # A lone letter or number would be lost among the samples.
    few, short = len(names) <= 15, max(map(len, names), default=0) <= 4
    look: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "fontsize": ("medium" if short else "small") if few else "x-small",
        "fontweight": "bold" if short else "normal",
        "color": "black",
        "bbox": {"boxstyle": "round,pad=0.12", "color": "white", "alpha": 0.75, "linewidth": 0},
        "parse_math": False,
        "usetex": False,
        "zorder": 1.05,  # Under the samples.
        "in_layout": False,
    }
    written: list[Any] = []
    for row in np.argsort(np.nan_to_num(shapely.area(shapes)), kind="stable")[::-1]:
        if not names[row] or not shapely.area(shapes[row]) > 0:
            continue
        points, room = _inner_points(shapely, shapes[row])
        points = place(points)
        if tree is not None:
            room = np.minimum(room, tree.query(points)[0])
        room[((points < low) | (points > high)).any(axis=1)] = -1
        if room.max() >= 0:
            words = textwrap.fill(names[row], _LINE, max_lines=_MOST_LINES, placeholder="…")
            x, y = points[room.argmax()]
            name = AreaName(x, y, words, **look)
            name.before = tuple(written)
            written.append(ax.add_artist(name))
            name.set_clip_on(False)
    return written


def _inner_points(shapely: Any, shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return points inside a polygon, and how far each is from its edge."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    largest = parts[shapely.area(parts).argmax()]
    west, south, east, north = largest.bounds
    steps = (np.arange(_TRIED_ACROSS) + 0.5) / _TRIED_ACROSS
    lattice = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
    points = np.reshape(lattice, (2, -1)).T
    points = points[shapely.contains_xy(largest, *points.T)]
    points = np.vstack([shapely.get_coordinates(largest.representative_point()), points])
    return points, shapely.distance(largest.boundary, shapely.points(points))


def _tells_apart(column: pd.Series) -> bool:
    """Tell whether a column of any name, perhaps in another language, holds distinct names."""
    are_names = all(isinstance(item, str) and len(item) <= _LINE * _MOST_LINES for item in column)
    return are_names and column.is_unique


def _text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
