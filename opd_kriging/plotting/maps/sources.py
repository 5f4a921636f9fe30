"""Read what a map needs from a model, from a grid and from a table of polygons."""

from typing import Any, NamedTuple

import numpy as np

from ...alerts import WarningKind, warn
from ...estimator.display import distance_unit, length_unit
from ...estimator.regressor import model_of
from ...evaluation.unwrapping import unwrap
from ...geo.cell_table import table_of_cells
from ...inputs.messages import listing
from ...inputs.places import crs as systems
from ...inputs.places.names import named_geographic, named_pairs
from ...inputs.places.polygons import unwrapped
from ..labels import Analyte

_DEGREES = ("Longitude (°)", "Latitude (°)")


class Plane(NamedTuple):
    """The CRS that a map is drawn in, if it is known, and the names of its axes."""

    crs: Any
    geographic: bool
    axis_labels: tuple[str, str]

    @classmethod
    def of(cls, crs: Any, names: list[Any], estimator: Any) -> "Plane":
        """Describe the plane of a result. One that states no CRS is in that of its model."""
        if crs is not None:
            if systems.is_geographic(crs):
                return cls(crs, systems.degrees_per_unit(crs) == 1, _angles(crs))
            return cls(crs, False, _lengths(["Easting", "Northing"], length_unit(crs)))
        regressor = None if estimator is None else unwrap(estimator)[0]
        if regressor is not None and (regressor.crs_ is None or not named_geographic(names)):
            return cls(None, regressor.metric_ == "geographic", model_axis_labels(regressor))
        if named_geographic(names):
            return cls(None if regressor is None else systems.LONGITUDE_LATITUDE, True, _DEGREES)
        return cls(None, False, _lengths(names, None))


def model_axis_labels(regressor: Any) -> tuple[str, str]:
    """Return titles for a model's first two coordinates."""
    if regressor.metric_ == "geographic":
        return _DEGREES
    names = ["Easting", "Northing"] if regressor.crs_ else [*regressor.coords_, "y"]
    return _lengths(names, distance_unit(model_of(regressor)))


def read_cells(
    estimator: Any,
    X: Any,
    bounds: Any = None,
    spacing: Any = None,
    crs: Any = None,
    where: Any = None,
    at: Any = None,
) -> Any:
    """Return a table as it is, and a grid or bounds as the table of its cells."""
    return table_of_cells(estimator, X, where, bounds=bounds, spacing=spacing, crs=crs, at=at).X


def sites_of(regressor: Any, X: Any) -> np.ndarray:
    """Return where the rows of X lie on a map."""
    sites = regressor.get_sites(X)
    if sites.shape[1] == 3 and len(np.unique(sites[:, :2], axis=0)) < len(np.unique(sites, axis=0)):
        raise ValueError(
            f"X has several values of {regressor.coords_[2]!r} at one place, and a map "
            "can show only one. Choose the rows of one depth or date."
        )
    return sites[:, :2]


def samples_of(estimator: Any, filled: bool, crs: Any = None) -> dict[str, Any]:
    """Return the arguments of `MapDisplay` that mark a model's samples, moved into `crs`."""
    if estimator is None:
        return {}
    regressor = unwrap(estimator)[0]
    sites, places = regressor.sites_[:, :2], model_of(regressor).layout.places
    if crs is not None and places.implied_crs is None and systems.is_geographic(crs):
        warn(
            "The map is in degrees, and the model has no CRS, so its samples are not shown. Fit it "
            "on a GeoDataFrame.",
            WarningKind.COORDINATES,
        )
        return {}
    if crs is not None:
        sites = systems.transform_points(places.points_of(sites), places.implied_crs, crs)
    # Samples from other depths or dates do not show what the map does.
    values = regressor.y_train_ if filled and len(regressor.coords_) == 2 else None
    return {"samples": sites, "sample_values": values, "sample_censoring": regressor.censoring_}


def read_layer(grid: Any, layer: str) -> tuple[Any, list[Any], list[np.ndarray], Any]:
    """Return a grid's layer, the names of its axes, each cell's place along them, and its CRS."""
    if hasattr(grid, "data_vars"):
        if layer not in grid.data_vars:
            layers = listing(map(repr, grid.data_vars))
            raise ValueError(f"The grid has no layer {layer!r}. It has {layers}.")
        grid = grid[layer]
    elif not hasattr(grid, "dims"):
        raise TypeError(f"grid must be a result of predict_grid; got {type(grid).__name__}.")
    marked = {str(item.attrs.get("axis")): key for key, item in grid.coords.items()}
    pairs = [pair for pair in named_pairs(grid.coords) if all(grid[key].ndim for key in pair)]
    names = [marked["X"], marked["Y"]] if {"X", "Y"} <= marked.keys() else None
    names = names or (pairs[0] if pairs else list(grid.dims[:-3:-1]))
    plane = {dim for key in names for dim in grid[key].dims}
    others = [dim for dim in grid.dims if dim not in plane]
    if long := [dim for dim in others if grid.sizes[dim] > 1]:
        raise ValueError(
            f"A map shows one slice, but the grid has {grid.sizes[long[0]]} along {long[0]!r}. "
            f"Choose one, as in grid.isel({long[0]}=0)."
        )
    if len(names) < 2:
        raise ValueError(f"A map needs two coordinates, but the grid has only {grid.dims}.")
    grid = grid.squeeze(others)
    places = [grid[key].variable.set_dims(dict(grid.sizes)).to_numpy() for key in names]
    mapping: dict[str, Any] = next(
        (
            item.attrs
            for item in grid.coords.values()
            if item.attrs.keys() & {"crs_wkt", "GeoTransform"}
        ),
        {},
    )
    matrix = np.array(str(mapping.get("GeoTransform", "0 " * 6)).split(), dtype=float).reshape(2, 3)
    if (matrix[0, 2] or matrix[1, 1]) and set(names) == set(grid.dims):  # A rotated raster.
        grid = grid.transpose(*names[::-1])
        row, column = np.indices(grid.shape) + 0.5
        places = [start + across * column + down * row for start, across, down in matrix]
    crs = mapping.get("crs_wkt")
    if crs is not None and named_geographic(names) and not systems.is_geographic(crs):
        crs = systems.LONGITUDE_LATITUDE
    return grid, names, places, crs


def read_outlines(outlines: Any, plane: Plane) -> Any:
    """Return polygons in the CRS of the map."""
    shapes = read_polygons(outlines, "outlines")
    target = plane.crs or (systems.LONGITUDE_LATITUDE if plane.geographic else None)
    if target is None and shapes.crs and systems.is_geographic(shapes.crs):
        raise ValueError(
            f"The outlines are in degrees ({shapes.crs.name}), and the map has no CRS. Reproject "
            "them to its coordinates, or fit on a GeoDataFrame."
        )
    return shapes.to_crs(target) if target and shapes.crs else shapes


def read_column(areas: Any, name: str) -> Any:
    """Return a column of numbers, or of True and False."""
    if name not in (numeric := areas.select_dtypes(["number", "bool"])):
        raise ValueError(
            f"areas has no column of numbers named {name!r}. It has "
            f"{listing(map(repr, numeric.columns))}."
        )
    return areas[name]


def read_polygons(areas: Any, name: str) -> Any:
    """Return the geometries of a GeoDataFrame or GeoSeries of polygons."""
    geometry: Any = getattr(areas, "geometry", None)
    if not hasattr(geometry, "geom_type"):
        raise TypeError(f"{name} must be a GeoDataFrame of polygons; got {type(areas).__name__}.")
    # Clipping leaves collections, whose stray lines and points have no area to draw.
    kinds = set(geometry[~geometry.is_empty].geom_type.dropna())
    if others := kinds - {"Polygon", "MultiPolygon", "GeometryCollection"}:
        raise ValueError(f"{name} must hold polygons, but it has {listing(sorted(others))}.")
    if geometry.crs is None or not systems.is_geographic(geometry.crs):
        return geometry
    return type(geometry)(
        unwrapped(geometry, f"The geometry of {name}", geometry.crs), crs=geometry.crs
    )


def _angles(crs: Any) -> tuple[str, str]:
    unit = systems.as_crs(crs).axis_info[0].unit_name
    plain = systems.degrees_per_unit(crs) == 1
    return _DEGREES if plain else _lengths(["Longitude", "Latitude"], unit)


def _lengths(names: list[Any], unit: str | None) -> tuple[str, str]:
    first, second = (
        name if isinstance(name, str) else default
        for name, default in zip(names, "xy", strict=False)
    )
    return Analyte(first, unit).with_unit(first), Analyte(second, unit).with_unit(second)
