"""`predict_grid`: from a Dataset of covariates to a Dataset of predictions."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..decision import arguments
from ..estimator import settings
from ..estimator.regressor import distribution_at
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..inputs.layout import CHUNK_ROWS
from .grids.cells import CellReader, Cells, select_cells
from .grids.grid import labelled, resolve_grid
from .outputs import Outputs, names_of_target


def predict_grid(
    estimator: Any,
    grid: Any = None,
    *,
    bounds: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    crs: Any = None,
    where: Any = None,
    lam: Any = None,
    return_interval: bool | str = True,
    confidence_level: float | None = None,
    quantities: Sequence[str] = (),
    quantiles: ArrayLike = (),
    thresholds: ArrayLike = (),
    at: Any = None,
) -> Any:
    """Predict on a grid, with working memory that does not grow with it.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted.
    grid : xarray.Dataset, or a table of pandas, GeoPandas or polars, optional
        The coordinates, and a layer named after each covariate. A cell that is NaN or nodata in
        any of those layers stays NaN, and a scale_factor is applied. A grid in another CRS than
        the model's is reprojected for the prediction. Layers backed by Dask give a lazy result.
        A table has a row for each cell of a regular lattice, and the cells that it lacks are NaN.
    bounds : array-like, optional
        (west, south, east, north), in place of `grid` for a model without covariates. The grid
        has axes y and x, with north at the top. Across 180°, west is greater than east.
    spacing : float or array-like, optional
        The cell size for `bounds`: one number, or one for each coordinate.
    crs : anything that pyproj takes, optional
        The CRS of `bounds`, or of a grid that has none. Axes named longitude and latitude are in
        degrees, and others are by default in the model's CRS.
    where : DataArray of bool, GeoDataFrame, GeoSeries or shapely geometry, optional
        The cells to predict, or polygons that hold their centres. The others are NaN. Polygons may
        be in any CRS, and a bare geometry is in the grid's.
    lam : float or DataArray, optional
        By default the estimator's own.
    return_interval : bool or {"conditional", "unconditional", "equal_tailed"}, default=True
        Add the layers lower and upper.
    confidence_level : float, optional
        By default the estimator's own.
    quantities : list of str, default=()
        More layers, from std, bias, mspe, rmspe, elp, elj, predictor_mean and predictor_variance.
        elp and elj are the expected losses under the predictive and the joint distribution.
    quantiles, thresholds : array-like, default=()
        Add a layer such as quantile_0.9 or exceedance_500 for each.
    at : number, date or list of them, optional
        For a model with a third coordinate, its value or values, if the grid does not have them.
        They are read as `predict` reads that column, except that a time without a zone is taken as
        UTC, with a FutureWarning, if the samples' times were in another zone.

    Returns
    -------
    xarray.Dataset
        The layer prediction and those asked for, with the grid's coordinates and CRS.
        ``.rio.to_raster(path)`` writes it as a GeoTIFF, with λ and the level in its tags.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Cd")
    >>> model = LogGaussianOPDRegressor(covariates=[]).fit(jura.data, jura.target)
    >>> maps = predict_grid(model, bounds=(0, 0, 5, 6), spacing=0.1, thresholds=[0.8])
    >>> list(maps), maps["prediction"].shape
    (['prediction', 'lower', 'upper', 'exceedance_0.8'], (60, 50))
    """
    regressor = unwrap(estimator)[0]
    resolved = resolve_grid(estimator, grid, bounds=bounds, spacing=spacing, crs=crs, at=at)
    outputs = Outputs(
        *settings.interval(regressor, return_interval, confidence_level),
        (quantities,) if isinstance(quantities, str) else tuple(quantities),
        tuple(arguments.fraction(quantiles, "quantiles").ravel()),
        tuple(arguments.non_negative(thresholds, "thresholds").ravel()),
    )
    cells = select_cells(resolved, where, regressor.lam if lam is None else lam)
    job = _Job(estimator, outputs, cells.reader)
    if cells.chunks is not None or regressor.verbose:
        # A copy, so that a later fit cannot change a lazy result, and only one bar is shown.
        job = replace(job, estimator=copy.deepcopy(estimator))
        unwrap(job.estimator)[0].verbose = 0
    if cells.chunks is not None:
        stacked = _lazily(job, cells, cells.chunks)
    else:
        cells.require_room(
            f"Holding {len(outputs.names())} layers of",
            len(outputs.names()),
            remedy="A grid in Dask chunks is predicted a chunk at a time. ",
        )
        arrays = map(np.asarray, cells.arrays)
        stacked = _predict_block(job, *arrays, whole=True, verbose=bool(regressor.verbose))
    tags = {"lam": cells.constant_lam(), "confidence_level": outputs.confidence_level}
    tags |= {"interval": outputs.kind} if outputs.kind else {}
    layers = dict(zip(outputs.names(), stacked, strict=True))
    return labelled(resolved, cells.dims, layers, tags).assign_attrs(names_of_target(regressor))


@dataclass(frozen=True)
class _Job:
    """All that a worker needs."""

    estimator: Any
    outputs: Outputs
    reader: CellReader


def _predict_block(
    job: _Job, *arrays: np.ndarray, whole: bool = False, verbose: bool = False
) -> np.ndarray:
    """Return the stacked layers of a block. One may be empty, unless it is the `whole` grid."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    size, count = int(np.prod(shape)), len(job.outputs.names())
    result, empty = np.full((count, size), np.nan), True
    batches, total = job.reader.batches(*arrays), -(-size // CHUNK_ROWS)
    for batch in tqdm(batches, desc="Grid", total=total, unit=" chunks", disable=not verbose):
        if batch is not None:
            regressor, X = unwrap(job.estimator, batch.X)
            predictive = distribution_at(regressor, X, batch.lam)
            result[:, batch.X.index] = job.outputs.of(predictive, batch.lam)
            empty = False
    if whole and empty and size:
        job.reader.warn_of_emptiness(*arrays)
    return result.reshape(count, *shape)


def _lazily(job: _Job, cells: Cells, given: dict[Any, tuple[int, ...]]) -> Any:
    dask_array = require("dask.array", "dask", "A lazy grid")
    # A depth or time axis that no layer has is taken one value at a time, to keep blocks small.
    chunks = [
        given.get(dim, (1,) * size if number < len(cells.dims) - 2 else (size,))
        for number, (dim, size) in enumerate(zip(cells.dims, cells.shape, strict=True))
    ]
    blocks = [
        dask_array.asarray(array, chunks=-1).rechunk(
            tuple(
                (1,) if size == 1 else chunk
                for size, chunk in zip(array.shape, chunks, strict=True)
            )
        )
        for array in cells.arrays
    ]
    # As one task, the model reaches each worker once, and can be sent again if a worker is lost.
    shared = require("dask", "dask", "A lazy grid").delayed(job, name=None, traverse=False)
    meta, count = np.empty((0,) * (len(chunks) + 1)), len(job.outputs.names())
    return dask_array.map_blocks(
        _predict_block, shared, *blocks, new_axis=0, chunks=((count,), *chunks), meta=meta
    )
