"""Tables that stand for a grid: where their rows are, and the Dataset of those on a lattice."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ...extras import require
from ...inputs.messages import listing, reject
from ...inputs.places.crs import as_crs, is_geographic, nearest_turn
from ...inputs.places.geodata import geometry_columns
from ...inputs.places.reader import Located
from ...inputs.tables import as_frame, with_index_levels
from ...memory import require_memory
from ..rasters import lattice
from .columns import Columns
from .placement import axis_name, axis_values

# In cells. Less than this is what reprojection or the last decimal does.
_UNNOTICED_SHIFT = 2e-3
_MOST_CELLS = 2e8


def is_table(given: Any) -> bool:
    """Tell whether this is a table of pandas, GeoPandas, polars or Arrow, or a GeoSeries."""
    if isinstance(given, pd.Series):
        return given.dtype.name == "geometry"
    polars = sys.modules.get("polars")
    kinds = (pd.DataFrame, *([polars.DataFrame] if polars else []))
    return isinstance(given, kinds) or hasattr(given, "column_names")


def read_table(given: Any, columns: Columns, subject: str) -> tuple[pd.DataFrame, Located]:
    """Return a table's columns, with any third coordinate named as in fit, and its places."""
    if not len(given):
        raise ValueError(f"{subject} has no rows.")
    places = columns.places
    table = with_index_levels(as_frame(given), [*columns.coords, *columns.covariates])
    for key in geometry_columns(table):
        table[key] = _centres(table[key])
    if (found := places.locate(table, any_names=True)) is None:
        raise ValueError(
            f"{subject} has no coordinates for {columns.coords[:2]}; it has "
            f"{listing(map(repr, table.columns))}. Rename them, or make it a GeoDataFrame."
        )
    places.require_place_for(found.crs, f"{subject} is")
    table = pd.DataFrame(table.drop(columns=geometry_columns(table)))
    if found.points.shape[1] == 3:
        # A height that is in the model's CRS stays in the table's until the place is moved too.
        heights = found.points if places.has_height else places.moved(found.points, found.crs)
        table[columns.coords[2]] = heights[:, 2]
    crs = None if found.crs is None else as_crs(found.crs).to_wkt()
    return table, found._replace(points=found.points[:, :2], crs=crs)


def as_dataset(given: Any, columns: Columns, stated: str | None) -> tuple[Any, Any]:
    """Return a table of cells as a north-up Dataset, and the mask of the cells that it has."""
    xarray, subject = require("xarray", "geo", "A grid"), "The table of cells"
    if len(columns.coords) < 2:
        raise ValueError("A table of cells needs a model with two coordinates. Use predict.")
    table, found = read_table(given, columns, subject)
    crs, points, matrix = _on_lattice(table, found, columns, stated)
    cells = np.round((points - matrix[:, 2]) / np.diag(matrix) - 0.5).astype(int)
    names: list[Any] = ["easting", "northing"] if "x" in columns.covariates else ["x", "y"]
    if found.names and isinstance(found.names[0], str) and crs == found.crs:
        names = found.names
    x, y = (_axis(points[:, n], cells[:, n], matrix[n, n], names[n]) for n in (0, 1))
    axes, indices = {names[1]: y[::-1], names[0]: x}, [len(y) - 1 - cells[:, 1], cells[:, 0]]
    layers = {key: table[key] for key in columns.covariates if key in table and key not in names}

    coords: dict[Any, Any] = {}
    if len(columns.coords) == 3 and (key := columns.coords[2]) in table:
        name, layers = axis_name(columns.places), {k: v for k, v in layers.items() if k != key}
        third = axis_values(table[key], f"Column {key!r} of the table of cells", columns.places)
        levels, numbers = np.unique(third, return_inverse=True)
        if len(levels) == 1:
            coords[name] = levels[0]
        elif pd.DataFrame(cells).duplicated().any():
            axes, indices = {name: levels} | axes, [numbers, *indices]
        else:
            layers[name] = pd.Series(third)  # A surface, such as the water table.
    shape = [len(axis) for axis in axes.values()]
    if np.prod(shape, dtype=float) > _MOST_CELLS:
        raise ValueError(
            f"{subject} spans a lattice of {shape} cells, too many to hold. Use predict."
        )
    require_memory(
        np.prod(shape, dtype=float) * (len(layers) + 2),
        f"The lattice of {shape} cells that the table spans",
        "Use predict, which needs only the table's rows.",
    )
    positions = pd.Index(np.ravel_multi_index(indices, shape))
    labels = pd.Series(points[:, 0], table.index)
    reject(labels, positions.duplicated(), subject, "repeats a cell", "Keep one row for each.")

    def spread(column: pd.Series) -> Any:
        whole = column.set_axis(positions).reindex(pd.RangeIndex(int(np.prod(shape))))
        return list(axes), whole.to_numpy().reshape(shape)

    mask = np.zeros(shape, dtype=bool)
    mask.flat[positions.to_numpy()] = True
    attrs = {} if crs is None else {"crs_wkt": crs}
    dataset = xarray.Dataset({k: spread(v) for k, v in layers.items()}, axes | coords, attrs)
    return dataset, xarray.DataArray(mask, axes, list(axes))


def _centres(geometry: pd.Series) -> pd.Series:
    """Return the centres of polygons that are the cells of a grid, and other shapes as given."""
    shapely, shapes = require("shapely", "geo", "Polygons"), np.array(geometry, dtype=object)
    areas = shapely.area(shapes)
    if not (areas.min() > 0.8 * areas.max() and len(shapes) > 1):
        return geometry
    geopandas, crs = require("geopandas", "geo", "Polygons"), getattr(geometry.array, "crs", None)
    return geopandas.GeoSeries(shapely.centroid(shapes), geometry.index, crs)


def _on_lattice(
    table: pd.DataFrame, found: Located, columns: Columns, stated: str | None
) -> tuple[str | None, np.ndarray, np.ndarray]:
    """Return the CRS in which the rows lie on a lattice, their points there, and its matrix."""
    places, choices = columns.places, [(found.crs, found.points)]
    if found.crs is not None and places.implied_crs is not None and not places.has_height:
        choices.append((places.implied_crs, places.moved(found.points, found.crs)))
    for crs, points in choices:
        if (known := crs or stated or places.implied_crs) and is_geographic(known):
            points = _across_the_seam(points, known)
        if np.isfinite(points).all() and (matrix := lattice.matrix_of_cells(points)) is not None:
            return crs, points, matrix
    raise ValueError(
        f"The {len(table):,} rows of the table do not lie on a regular lattice along its axes, so "
        "they make no grid. For scattered points use predict or sample_y, or give bounds and "
        "spacing."
    )


def _across_the_seam(points: np.ndarray, crs: str) -> np.ndarray:
    """Let longitudes go on past 180°, if that closes a gap of more than half the globe."""
    east = nearest_turn(points[:, 0], points[:, 0].max(), crs)
    east = nearest_turn(east, nearest_turn(east[:1], 0, crs)[0], crs)
    closer = np.ptp(east) < np.ptp(points[:, 0]) / 2
    return np.column_stack([east, points[:, 1]]) if closer else points


def _axis(values: np.ndarray, cells: np.ndarray, step: float, name: Any) -> np.ndarray:
    """Return an axis with the rows' own coordinates, and even steps where no row is."""
    known = pd.Series(values).groupby(cells).median()
    axis = np.interp(np.arange(cells.max() + 1), known.index, known)
    if (shift := np.abs(axis[cells] - values).max()) > _UNNOTICED_SHIFT * step:
        warn(
            f"The table's {name!r} is up to {shift:.3g} off a lattice with steps of {step:.6g}, so "
            "its rows are predicted at the centres of the cells. Use predict for their own places.",
            WarningKind.GRID,
        )
    return axis
