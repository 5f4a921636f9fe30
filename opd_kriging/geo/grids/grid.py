"""Match a grid's coordinates, CRS and layers to the columns of X, and put results back on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...alerts import WarningKind, warn
from ...extras import require
from ...inputs.messages import listing
from ...inputs.places.crs import as_crs, is_geographic, is_plain_degrees
from ...inputs.places.names import named_geographic
from ...inputs.tables import Key
from ..rasters import lattice
from ..rasters.bounds import regular_grid
from ..rasters.metadata import GRID_MAPPING, Raster, UnreadableCRS, are_alike, mapping_attributes
from ..rasters.packing import Packing
from .columns import Columns, columns_of
from .placement import Placement, place, warn_of_unit, with_third
from .tables import as_dataset, is_table


@dataclass(frozen=True)
class Grid:
    """A grid matched to an estimator.

    `layers` holds the DataArray that feeds each column, coordinates first, as it is stored, and
    `packings` how each is stored. `plane` names the x and y dimensions, if there are two, and
    `matrix` places their cells, if those are regular (see `lattice`). `mask` marks the cells that
    a table had.
    """

    raster: Raster
    columns: Columns
    placement: Placement
    layers: dict[Key, Any]
    packings: list[Packing]
    plane: list[Any] | None
    matrix: np.ndarray | None
    mask: Any

    @property
    def dataset(self) -> Any:
        """The grid as a Dataset, with every coordinate that it implied."""
        return self.raster.dataset


def resolve_grid(
    estimator: Any,
    grid: Any = None,
    *,
    bounds: Any = None,
    spacing: Any = None,
    crs: Any = None,
    at: Any = None,
    columns: Columns | None = None,
) -> Grid:
    """Match a grid, or bounds and a spacing, to a fitted estimator, as `predict_grid` documents.

    `columns` are those that the grid is to feed, by default all of the estimator's.
    """
    xarray = require("xarray", "geo", "A grid")
    columns = columns or columns_of(estimator)
    if (bounds is None, spacing is None) != (grid is not None,) * 2:
        raise ValueError("Give either a grid, or both bounds and spacing.")
    crs = None if crs is None else as_crs(crs).to_wkt()
    mask = None
    if is_table(grid):
        grid, mask = as_dataset(grid, columns, crs)
    if grid is None:
        count = len(columns.coords)
        flat = count == 3 and (at is not None or columns.places.dated or np.size(bounds) == 4)
        grid, steps = regular_grid(bounds, spacing, count - flat, crs or columns.crs)
        raster = Raster(grid)
        stored = np.column_stack([np.diag(steps[:2]), [0, 0]]) if count > 1 else None
    elif isinstance(grid, xarray.Dataset | xarray.DataArray):
        raster = Raster(grid)
        stored = raster.transform
        raster.dataset = lattice.with_coordinates(raster.dataset, raster.dims, stored)
    else:
        raise TypeError(
            f"grid must be an xarray.Dataset or a table of cells; got {type(grid).__name__}. For "
            "an array of points use predict."
        )
    placement = place(raster, columns, _stated_crs(raster, columns, crs))
    raster.dataset, third = with_third(raster.dataset, columns, at)
    if third is not None:
        warn_of_unit(raster.dataset[third], placement.crs, columns.places)
    names = dict(zip(columns.coords, [*placement.names, third], strict=False))
    names |= {key: key for key in _covariates(raster.dataset, columns, placement)}
    layers = {key: without_band(raster.dataset[name]) for key, name in names.items()}
    packings = [raster.packing(name) for name in names.values()]
    _check_axes(raster.dataset, placement, layers)
    plane, matrix = _geometry(raster, placement, stored)
    return Grid(raster, columns, placement, layers, packings, plane, matrix, mask)


def without_band(layer: Any) -> Any:
    """Drop the axis that rioxarray gives a single-band raster, as a GeoTIFF has no room for it."""
    return layer.squeeze("band", drop=True) if layer.sizes.get("band") == 1 else layer


def _stated_crs(raster: Raster, columns: Columns, given: str | None) -> str | None:
    try:
        own = raster.crs(columns.covariates)
    except UnreadableCRS as error:
        if given is None and columns.crs is not None:
            raise
        if given is None:
            warn(f"{error} Until then the result has none.", WarningKind.GRID)
        return given
    if own is None or given is None or are_alike(own, given):
        return given or own
    raise ValueError(
        f"The grid has a CRS already, {as_crs(own).name}, so crs= must be left out. To replace a "
        "wrong one use rio.write_crs, and to move the grid use rio.reproject."
    )


def _covariates(dataset: Any, columns: Columns, placement: Placement) -> list[Key]:
    """Return the covariates to read. An axis is in the grid's CRS, so it cannot be one."""
    axes = {*placement.names, *(placement.axes or ())}
    if named_geographic(placement.names) and placement.crs and is_plain_degrees(placement.crs):
        axes -= set(placement.names)  # A latitude is a latitude, whatever the model's CRS.
    usable = [key for key in columns.covariates if key in dataset.variables and key not in axes]
    missing = [key for key in columns.covariates if key not in usable]
    if columns.optional or not missing:
        return usable
    if leftover := [key for key in missing if key in axes]:
        raise ValueError(
            f"The model has the covariates {listing(map(repr, leftover))}, which are not its "
            f"coordinates {columns.coords}, and the grid's axes cannot stand in for them. If they "
            f"are left over from another CRS, refit with covariates={_others(columns, leftover)}. "
            "If they are meant, rename them and give the grid a layer for each."
        )
    raise ValueError(
        f"The grid has no layer for the covariates {listing(map(repr, missing))}; it has "
        f"{listing(map(repr, dataset.variables))}. Pass a Dataset with layers of those names, or "
        "fit with covariates=[]."
    )


def _others(columns: Columns, leftover: list[Key]) -> list[Key]:
    return [key for key in columns.covariates if key not in leftover]


def _check_axes(dataset: Any, placement: Placement, layers: dict[Key, Any]) -> None:
    """Warn of axes that will spoil the result. No layer is read, so this holds under Dask too."""
    for dim in dict.fromkeys(dim for layer in layers.values() for dim in layer.dims):
        if not dataset.sizes[dim]:
            warn(
                f"The result is empty: the axis {dim!r} has no cells. A slice must run the same "
                "way as its axis, which for y is often downwards.",
                WarningKind.GRID,
            )
    for name in placement.axes or ():
        if dataset[name].size < 3 or dataset[name].dtype.kind not in "iuf":
            continue
        axis = dataset[name].values.astype(float)
        gaps = np.diff(np.unique(axis))
        if len(layers) > 3 and gaps.size and gaps.min() < 0.01 * np.quantile(gaps, 0.75):
            warn(
                f"The axis {name!r} has values only {gaps.min():.2g} apart, as when layers whose "
                "coordinates differ by rounding are merged. Such layers do not share those cells, "
                "which stay empty. Align them first with rio.reproject_match or assign_coords.",
                WarningKind.GRID,
            )
        steps = np.abs(np.diff(axis))
        geographic = placement.crs is not None and is_geographic(placement.crs)
        if (
            geographic
            and np.ptp(steps) > 180
            and np.ptp(np.diff(np.unwrap(axis, period=360))) < 1e-3
        ):
            warn(
                f"The axis {name!r} jumps by 360°. The predictions are right, but a GeoTIFF "
                f"would be misplaced. Assign numpy.unwrap(grid[{name!r}], period=360) to it first.",
                WarningKind.GRID,
            )


def _geometry(
    raster: Raster, placement: Placement, stored: np.ndarray | None
) -> tuple[list[Any] | None, np.ndarray | None]:
    """Return the x and y dimensions, and the matrix that their coordinates now have."""
    dataset, axes = raster.dataset, placement.axes
    if axes is not None:
        x, y = (dataset[name] for name in axes)
        return [*x.dims, *y.dims], lattice.matrix_of_axes(x, y, stored)
    x, y = dataset[placement.names[0]], dataset[placement.names[-1]]
    if x.ndim != 2:
        return None, None
    plane = list(raster.dims if raster.dims and {*raster.dims} == {*x.dims} else x.dims[::-1])
    if placement.label != placement.crs or (x.chunks and not lattice.is_rotated(stored)):
        return plane, None
    return plane, lattice.matrix_of_layers(x, y, plane, stored)


def labelled(grid: Grid, dims: list[Any], layers: Mapping[str, Any], tags: dict[str, Any]) -> Any:
    """Return arrays on `dims` as a Dataset that rioxarray writes in the right place, with tags."""
    xarray = require("xarray", "geo", "A grid")
    source, plane = grid.dataset, grid.plane or []
    coords = source.set_coords(grid.placement.names).coords.to_dataset().copy()
    coords = coords.drop_dims(set(coords.dims) - set(dims)).coords
    # rioxarray knows x and y under other names by this attribute.
    if plane and grid.raster.dims is None:
        for number, dim in enumerate(plane):
            if dim not in coords and grid.matrix is not None:
                coords[dim] = _axis_for(xarray, grid, number)
    for dim, axis in zip(grid.raster.dims or plane, "XY", strict=False):
        if dim in coords and dim != axis.lower():
            coords[dim].attrs = {**coords[dim].attrs, "axis": axis}
    attrs = mapping_attributes(grid.placement.label, grid.matrix)
    # Even axes place a grid by themselves, unless they have one cell or are rotated.
    needs_matrix = lattice.is_rotated(grid.matrix) or any(source.sizes[dim] == 1 for dim in plane)
    mapping = grid.raster.mapping
    if mapping is None and attrs and (grid.placement.label is not None or needs_matrix):
        mapping = GRID_MAPPING
    encoding: dict[str, Any] = {"_FillValue": np.nan}
    if mapping is not None:
        # Writing a whole Dataset, rioxarray looks for the matrix under its own name only.
        coords.update(dict.fromkeys((mapping, GRID_MAPPING), ((), 0, attrs)))
        encoding["grid_mapping"] = mapping
    variables = {
        name: xarray.Variable(dims, values, dict(tags), dict(encoding))
        for name, values in layers.items()
    }
    return xarray.Dataset(variables, coords, dict(tags))


def _axis_for(xarray: Any, grid: Grid, axis: int) -> Any:
    """Return coordinates for a dimension that has none, along the first row or column."""
    dim, matrix = (grid.plane or [])[axis], np.asarray(grid.matrix)
    centres = np.arange(grid.dataset.sizes[dim]) + 0.5
    return xarray.Variable(dim, matrix[axis, 2] + matrix[axis, axis] * centres)
