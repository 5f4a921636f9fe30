"""`simulate_grid`: from a Dataset of covariates to a stack of possible maps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimator import settings
from ..estimator.regressor import model_of
from ..estimator.simulation import FLOATS_PER_SITE, Fields
from ..evaluation.unwrapping import unwrap
from ..extras import require
from .grids.cells import select_cells
from .grids.grid import labelled, resolve_grid

_DIMENSION, _NAME = "sample", "simulation"


def simulate_grid(
    estimator: Any,
    grid: Any = None,
    *,
    n_samples: int,
    random_state: Any = None,
    bounds: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    crs: Any = None,
    where: Any = None,
    at: Any = None,
    lazy: bool = False,
) -> Any:
    """Draw maps that could each be the truth, given the data.

    They are the draws of `sample_y` at the grid's cells, in time and memory linear in the cells.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted.
    grid : xarray.Dataset, or a table of pandas, GeoPandas or polars, optional
        As in `predict_grid`.
    n_samples : int
        The number of maps.
    random_state : int, RandomState or Generator, optional
        By default the estimator's own.
    bounds, spacing, crs, where, at
        As in `predict_grid`.
    lazy : bool, default=False
        Return a Dask array that draws a batch of maps at a time, so that a summary over them never
        holds them all. Layers backed by Dask do the same. The maps are the same either way.

    Returns
    -------
    xarray.DataArray
        With the dimension sample first, and the grid's coordinates and CRS.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Cd")
    >>> model = LogGaussianOPDRegressor(covariates=[]).fit(jura.data, jura.target)
    >>> maps = simulate_grid(model, bounds=(0, 0, 5, 6), spacing=0.25, n_samples=10)
    >>> dict(maps.sizes)
    {'sample': 10, 'y': 24, 'x': 20}
    """
    regressor = unwrap(estimator)[0]
    resolved = resolve_grid(estimator, grid, bounds=bounds, spacing=spacing, crs=crs, at=at)
    cells, verbose = select_cells(resolved, where), bool(regressor.verbose)
    if _DIMENSION in cells.dims:
        raise ValueError(f"The grid has a dimension {_DIMENSION!r} already. Rename it.")
    lazy, size = lazy or cells.chunks is not None, math.prod(cells.shape)
    with settings.working(regressor):
        count, rng = settings.draws(regressor, n_samples, random_state)
        if lazy:
            cells.require_room("Simulating", 1, FLOATS_PER_SITE)
        else:
            remedy = "Lower n_samples, or pass lazy=True to draw the maps a batch at a time. "
            cells.require_room(f"Holding {count:,} maps of", count, FLOATS_PER_SITE, remedy)
        table, fields = cells.table(), None
        positions = table.index.to_numpy()
        if len(table):
            frame = model_of(regressor).read(unwrap(estimator, table)[1])
            fields = Fields.of(
                model_of(regressor), frame, settings.question(regressor, 0.0), verbose
            )
        if fields is not None and lazy:
            maps = _lazily(fields, positions, cells.shape, count, rng)
        else:
            maps = np.full((count, *cells.shape), np.nan)
            if fields is not None:
                fields.fill(maps.reshape(count, size).T, rng, verbose, positions)
    layer = labelled(resolved, [_DIMENSION, *cells.dims], {_NAME: maps}, {})[_NAME]
    return layer.assign_coords({_DIMENSION: np.arange(count)})


def _lazily(
    fields: Fields,
    positions: np.ndarray,
    shape: tuple[int, ...],
    count: int,
    rng: np.random.Generator,
) -> Any:
    dask, dask_array = (require(name, "dask", "A lazy grid") for name in ("dask", "dask.array"))
    # As one task, the weights reach each worker once.
    shared = dask.delayed((fields, positions), name=None, traverse=False)
    blocks = []
    for batch in fields.field.batches(count, rng):
        sizes = (batch.columns.stop - batch.columns.start, *shape)
        task = dask.delayed(_draw)(shared, dask.delayed(batch, name=None, traverse=False), sizes)
        blocks.append(dask_array.from_delayed(task, sizes, float))
    return dask_array.concatenate(blocks)


def _draw(shared: tuple[Fields, np.ndarray], batch: Any, sizes: tuple[int, ...]) -> np.ndarray:
    (fields, positions), maps = shared, np.full(sizes, np.nan)
    fields.write(batch, maps.reshape(len(maps), -1).T, positions)
    return maps
