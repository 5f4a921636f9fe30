"""Turn the wanted cells of a grid, or points on it, into the X of an estimator, a few at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...alerts import WarningKind, recording, warn
from ...decision import arguments
from ...extras import require
from ...inputs.layout import CHUNK_ROWS
from ...inputs.messages import listing
from ...inputs.places.crs import as_crs, is_geographic, nearest_turn, transform_points, whole_turns
from ...inputs.places.polygons import is_geometry, read_polygons
from ...inputs.places.reader import PlaceReader
from ...memory import require_memory
from ..rasters import lattice
from ..rasters.metadata import are_alike, crs_of, nodata_of
from ..rasters.packing import Packing
from .columns import Columns
from .grid import Grid, without_band
from .placement import with_zone

_PROBED, _MOST_UNPROBED = 4096, 10**6


class Region(NamedTuple):
    """The union of some polygons, as WKB, so that each thread prepares a copy of its own."""

    outline: bytes
    crs: str | None

    def contains(self, points: np.ndarray, crs: str | None) -> np.ndarray:
        """Tell which points are inside or on the edge."""
        shapely = require("shapely", "geo", "Polygons")
        outline = shapely.from_wkb(self.outline)
        shapely.prepare(outline)
        # Moving the points is exact, whereas a long edge would bend in another CRS.
        x, y = transform_points(points, crs, self.crs).T
        inside = [shapely.intersects_xy(outline, x + turn, y) for turn in whole_turns(self.crs)]
        return np.any(inside, axis=0)


def region_of(given: Any, grid_crs: str | None, places: PlaceReader) -> Region:
    """Return the region that the polygons of `where` cover."""
    grid_crs = grid_crs or places.implied_crs
    polygons, crs = read_polygons(given, "The geometry of where", grid_crs, "the grid")
    if grid_crs is None:
        places.require_place_for(crs, "The polygons are")
    return Region(require("shapely", "geo", "Polygons").union_all(polygons.to_numpy()).wkb, crs)


class Batch(NamedTuple):
    """X for some cells, indexed by their positions in the flattened block, and their λ."""

    X: pd.DataFrame
    lam: np.ndarray


@dataclass(frozen=True)
class CellReader:
    """All that a worker needs to read cells. It holds none of the grid's values.

    Its methods take arrays that broadcast together: the mask, λ, and one for each of `keys`.
    `packings` are those of λ and of the keys.
    """

    columns: Columns
    keys: list[Any]
    packings: list[Packing]
    crs: str | None
    region: Region | None = None

    def batches(self, *arrays: np.ndarray) -> Iterator[Batch | None]:
        """Yield a batch for each run of `CHUNK_ROWS` cells, or None if it has none to predict."""
        places = self.columns.places
        for cells, (wanted, *stored) in _runs(arrays):
            layers = list(zip(self.packings, stored, strict=True))
            for packing, layer in layers:
                wanted &= packing.present(layer)
            lam, *values = [packing.unpacked(layer[wanted]) for packing, layer in layers]
            kept = np.ones(len(lam), dtype=bool)
            if self.region is not None and kept.any():
                kept = self.region.contains(np.column_stack(values[:2]), self.crs)
            if self.crs is not None and kept.any():
                count = 2 + places.has_height
                points = np.column_stack(values[:count])
                points = places.moved(points, self.crs)
                values[:count] = points.T
                placed = np.isfinite(points).all(axis=1)
                if (kept & ~placed).any():
                    warn(
                        "Some cells have no place in the model's CRS, so they are left empty.",
                        WarningKind.GRID,
                    )
                kept &= placed
            if not kept.any():
                yield None
                continue
            by_key = {key: column[kept] for key, column in zip(self.keys, values, strict=True)}
            for key in places.coords[2:]:
                by_key[key] = with_zone(by_key[key], places).array
            yield Batch(self.columns.frame(by_key, cells[wanted][kept]), lam[kept])

    def warn_of_emptiness(self, *arrays: np.ndarray) -> None:
        """Say why there is no cell to predict."""
        counts, shared, selected, inside = np.zeros(len(self.packings)), 0, 0, 0
        for _, (wanted, *stored) in _runs(arrays):
            present = np.array([p.present(s) for p, s in zip(self.packings, stored, strict=True)])
            counts += present.sum(axis=1)
            usable = present.all(axis=0) & wanted
            shared, selected = shared + present.all(axis=0).sum(), selected + usable.sum()
            if self.region is not None and usable.any() and not inside:
                points = [self.packings[axis].unpacked(stored[axis][usable]) for axis in (1, 2)]
                inside = self.region.contains(np.column_stack(points), self.crs).sum()
        names = ["lam", *self.keys]
        if blank := [name for name, count in zip(names, counts, strict=True) if not count]:
            cause = f"every cell of {listing(map(repr, blank))} is NaN or nodata"
        elif not shared:
            partial = [n for n, count in zip(names, counts, strict=True) if count < counts.max()]
            cause = (
                f"the layers {listing(map(repr, partial))} never all have a value in the same "
                "cell. If their coordinates differ, align them with rio.reproject_match"
            )
        elif not selected:
            cause = "where is false in every cell that has values"
        elif self.region is not None and not inside:
            cause = (
                "the polygons of where hold the centre of no cell that has values. Check their "
                "CRS, or use smaller cells"
            )
        else:
            cause = "no cell can be placed in the model's CRS. Check that of the grid"
        warn(f"The result is empty: {cause}.", WarningKind.GRID)


@dataclass(frozen=True)
class Cells:
    """The cells of a grid that are wanted. `arrays` are the reader's, perhaps backed by Dask."""

    reader: CellReader
    dims: list[Any]
    arrays: list[Any]
    chunks: dict[Any, tuple[int, ...]] | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result."""
        return np.broadcast_shapes(*(array.shape for array in self.arrays))

    def constant_lam(self) -> float | str:
        """Return λ for a result's tags: its one value, or "per cell"."""
        lam = self.arrays[1]
        if not isinstance(lam, np.ndarray) or not lam.size:
            return "per cell"
        lowest, highest = np.fmin.reduce(lam, None), np.fmax.reduce(lam, None)
        return float(lowest) if lowest == highest else "per cell"

    def require_room(self, task: str, each: float, wanted: float = 0, remedy: str = "") -> None:
        """Refuse a task that holds floats for `each` cell, and more for each that is `wanted`."""
        size = math.prod(self.shape)
        task = f"{task} {size:,} cells"
        remedy += "Use a larger spacing or a coarser grid, or take smaller bounds at a time."
        if wanted and self.chunks is not None:
            each += len(self.reader.keys) - 2  # The layers are loaded to find the wanted cells.
        require_memory(size * each, task, remedy)
        if wanted:
            share = self._wanted_share() if size > _MOST_UNPROBED else 1.0
            require_memory(size * (each + wanted * share), task, remedy)

    def _wanted_share(self) -> float:
        """Estimate the share of the cells that are wanted, from some taken at random."""
        rng = np.random.default_rng(0)
        picks = tuple(rng.integers(size, size=_PROBED) for size in self.shape)
        arrays = [np.broadcast_to(np.asarray(array), self.shape)[picks] for array in self.arrays]
        with recording(quiet=True):
            return sum(len(batch.X) for batch in self.reader.batches(*arrays) if batch) / _PROBED

    def table(self, warn_if_empty: bool = True) -> pd.DataFrame:
        """Return X for every wanted cell, indexed by its position in the flattened result."""
        arrays = [np.asarray(array) for array in self.arrays]
        frames = [batch.X for batch in self.reader.batches(*arrays) if batch is not None]
        if warn_if_empty and not frames and all(self.shape):
            self.reader.warn_of_emptiness(*arrays)
        return pd.concat(frames) if frames else pd.DataFrame(index=np.arange(0))


def select_cells(grid: Grid, where: Any = None, lam: Any = 0.0) -> Cells:
    """Choose the cells that have every value and lie in `where`, a mask or polygons."""
    xarray = require("xarray", "geo", "A grid")
    placement, region = grid.placement, None
    if is_geometry(where):
        if len(placement.names) < 2:
            raise ValueError(
                "where can be polygons only for a model with two or three coordinates."
            )
        region, where = (
            region_of(where, placement.label or placement.crs, grid.columns.places),
            None,
        )
    where = xarray.DataArray(True) if where is None else where
    if not isinstance(where, xarray.DataArray) or where.dtype != bool:
        raise TypeError(
            "where must be polygons or a DataArray of bool, such as grid['elevation'].notnull()."
        )
    if not isinstance(lam, xarray.DataArray):
        lam = xarray.DataArray(arguments.single(arguments.finite(lam, "lam"), "lam"))
    _check_on_grid(xarray, grid, {"where": where, "lam": lam})
    where = without_band(where) if grid.mask is None else grid.mask & without_band(where)
    inputs = [where, without_band(lam), *grid.layers.values()]
    dims = _dimensions(grid, inputs)
    # Of chunks that differ, the first count, and those of the coordinates come last.
    holders = (*inputs[:2], *inputs[4:], *grid.dataset.data_vars.values(), *inputs[2:4])
    lazy = [layer.variable for layer in holders if layer.chunks]
    chunks = {dim: size for layer in lazy[::-1] for dim, size in layer.chunksizes.items()}
    packings = [_lambda_packing(grid, lam), *grid.packings]
    return Cells(
        CellReader(grid.columns, list(grid.layers), packings, placement.crs, region),
        dims,
        [plain(layer.variable).set_dims(dims).data for layer in inputs],
        chunks if lazy else None,
    )


def values_on_cells(grid: Grid, cells: Cells, layer: Any, name: str) -> np.ndarray:
    """Return a layer that lies on the grid, in the shape of a result."""
    _check_on_grid(require("xarray", "geo", "A grid"), grid, {name: layer})
    return np.broadcast_to(without_band(layer).variable.set_dims(cells.dims).values, cells.shape)


def plain(variable: Any) -> Any:
    """Return an xarray Variable without pandas' own types, which NumPy cannot broadcast."""
    if not isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
        return variable
    values = variable.data
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(values).tz_convert(None)  # In UTC, with no zone.
    return require("xarray", "geo", "A grid").Variable(variable.dims, np.asarray(values))


def _runs(arrays: tuple[np.ndarray, ...]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Yield the flat positions of each run of cells, and a copy of each array's values there."""
    views = np.broadcast_arrays(*map(np.atleast_1d, arrays))
    for start in range(0, views[0].size, CHUNK_ROWS):
        cells = np.arange(start, min(start + CHUNK_ROWS, views[0].size))
        index = np.unravel_index(cells, views[0].shape)
        yield cells, [view[index] for view in views]


def _check_on_grid(xarray: Any, grid: Grid, options: dict[str, Any]) -> None:
    dataset, crs = grid.dataset, grid.placement.label
    for name, layer in options.items():
        if foreign := set(layer.dims) - {*dataset.dims, "band"}:
            raise ValueError(
                f"{name} must lie on the grid's axes {list(dataset.dims)}; "
                f"rename {sorted(foreign)}."
            )
        remedy = "Bring it onto the grid with rio.reproject_match."
        try:
            xarray.align(dataset, without_band(layer), join="exact", copy=False)
        except ValueError as error:
            raise ValueError(f"{name} has other coordinates than the grid. {remedy}") from error
        if layer.ndim and crs and (own := crs_of(layer)) and not are_alike(own, crs):
            warn(
                f"{name} is in {as_crs(own).name} and the grid in {as_crs(crs).name}, but their "
                f"cells are matched as they stand. {remedy}",
                WarningKind.GRID,
            )


def _lambda_packing(grid: Grid, lam: Any) -> Packing:
    """λ is never unpacked. Made from a layer, it inherits a nodata code such as 0 or −1 too."""
    inherited = [code for name in grid.dataset.data_vars for code in grid.raster.nodata(name)]
    plausible = [code for code in inherited if not isinstance(code, str) and abs(code) <= 10]
    return Packing(tuple(code for code in nodata_of(lam) if code not in plausible))


def _dimensions(grid: Grid, inputs: list[Any]) -> list[Any]:
    """Follow the fullest layer, but put a third axis before y and x, where a GeoTIFF has bands."""
    ordered = sorted(inputs, key=lambda layer: layer.ndim)[::-1]
    dims = list(dict.fromkeys(dim for layer in ordered for dim in layer.dims))
    third = [dim for key in grid.columns.coords[2:] for dim in grid.layers[key].dims]
    if grid.plane is None or set(third) <= set(grid.plane):
        return dims
    return [*(dim for dim in dims if dim not in grid.plane), *grid.plane[::-1]]


def table_at(grid: Grid, points: np.ndarray, crs: Any = None) -> pd.DataFrame:
    """Return X for rows of x and y in `crs`, by default the grid's, indexed by row number.

    The coordinates are the points' own. Rows off the grid, or on a cell without values, are absent.
    """
    xarray = require("xarray", "geo", "A grid")
    placement = grid.placement
    if grid.plane is None:
        raise ValueError("The grid must have two dimensions for its x and y.")
    others = list(grid.layers.values())[2:]
    sizes = {dim: size for layer in others for dim, size in layer.sizes.items()}
    extra = [dim for dim in sizes if dim not in grid.plane]
    if several := [dim for dim in extra if sizes[dim] != 1]:
        raise ValueError(f"The grid has more than one {several[0]!r}. Choose one with sel.")
    points = transform_points(points, crs or placement.label, placement.crs)
    cells = cells_under(grid, points)
    inside = (cells >= 0).all(axis=1)
    picks = dict.fromkeys(extra, 0) | {
        dim: xarray.Variable("point", np.maximum(index, 0))
        for dim, index in zip(grid.plane, cells.T, strict=True)
    }
    stored = [plain(layer.variable).isel(picks, missing_dims="ignore").data for layer in others]
    packings = [Packing()] * 3 + grid.packings[2:]
    reader = CellReader(grid.columns, list(grid.layers), packings, placement.crs)
    return Cells(reader, ["point"], [inside, np.zeros(1), *points.T, *stored], None).table(False)


def cells_under(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Return the index along each of `grid.plane`, or −1, for points in `grid.placement.crs`."""
    placement, plane = grid.placement, grid.plane or []
    x, y = list(grid.layers.values())[:2]
    sizes = [grid.dataset.sizes[dim] for dim in plane]
    if placement.crs is not None and is_geographic(placement.crs):
        east = nearest_turn(points[:, 0], float(x.min() + x.max()) / 2, placement.crs)
        points = np.column_stack([east, points[:, 1]])
    if placement.axes in (None, placement.names) and grid.matrix is not None:
        return lattice.cells_in_matrix(grid.matrix, sizes, points)
    if placement.axes == placement.names:
        axes = zip((x, y), points.T, strict=True)
        return np.column_stack([lattice.cells_on_axis(axis.values, at) for axis, at in axes])
    centres = [
        np.where(packing.present(stored), packing.unpacked(stored), np.nan)
        for packing, layer in zip(grid.packings, (x, y), strict=False)
        for stored in [layer.transpose(*plane).values]
    ]
    return lattice.nearest_cells(np.stack(centres, axis=-1), points)
