"""`predict_grid`: from a Dataset of covariates to a Dataset of predictions."""

from __future__ import annotations

import contextlib
import copy
import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..decision import arguments
from ..estimator.settings import requested_interval
from ..evaluation.unwrapping import interval_settings, unwrap
from ..extras import require
from . import georeference, sources
from .cells import CellPredictor, Outputs, Packing, predict_block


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
) -> Any:
    """Predict on a grid, with working memory that does not grow with it.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted.
    grid : xarray.Dataset, optional
        The coordinates, and a layer named after each covariate. A cell that is NaN or nodata in
        any of those layers stays NaN, and a scale_factor is applied. A grid in another CRS than
        the model's is reprojected for the prediction. Layers backed by Dask give a lazy result.
    bounds : array-like, optional
        (west, south, east, north), in place of `grid` for a model without covariates. The grid
        has axes y and x, with north at the top.
    spacing : float or array-like, optional
        The cell size for `bounds`: one number, or one for each coordinate.
    crs : anything that pyproj takes, optional
        The CRS of `bounds`, or of a grid that has none. By default the model's, if it is known.
    where : DataArray of bool, optional
        The cells to predict. The others are NaN.
    lam : float or DataArray, optional
        By default the estimator's own.
    return_interval : bool or {"conditional", "unconditional", "equal_tailed"}, default=True
        Add the layers lower and upper.
    confidence_level : float, optional
        By default the estimator's own.
    quantities : list of str, default=()
        More layers, from std, bias, mspe, rmspe, elp, elj, predictor_mean and predictor_variance.
    quantiles, thresholds : array-like, default=()
        Add a layer such as quantile_0.9 or exceedance_500 for each.

    Returns
    -------
    xarray.Dataset
        The layer prediction and those asked for, with the grid's coordinates and CRS.
        ``.rio.to_raster(path)`` writes it as a GeoTIFF.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Cd")
    >>> model = LogGaussianOPDRegressor(covariates=[]).fit(jura.data, jura.target)
    >>> maps = predict_grid(model, bounds=(0, 0, 5, 6), spacing=0.1, thresholds=[0.8])
    >>> list(maps), maps["prediction"].shape
    (['prediction', 'lower', 'upper', 'exceedance_0.8'], (60, 50))
    """
    xarray = require("xarray", "geo", "predict_grid")
    regressor = unwrap(estimator)[0]
    grid = _grid(xarray, estimator, grid, bounds, spacing, crs)
    outputs = Outputs(
        requested_interval(return_interval, regressor.interval),
        arguments.level(interval_settings(regressor, None, confidence_level)[1]),
        (quantities,) if isinstance(quantities, str) else tuple(quantities),
        tuple(arguments.fraction(quantiles, "quantiles").ravel()),
        tuple(arguments.non_negative(thresholds, "thresholds").ravel()),
    )
    names, found = outputs.names(), sources.match(estimator, grid)
    layers = list(found.variables.values())
    inputs = [*_cell_options(xarray, grid, regressor.lam if lam is None else lam, where), *layers]
    inputs = [_without_band(layer) for layer in inputs]
    packings = [Packing.of(layer) for layer in inputs[1:]]
    job = CellPredictor(
        estimator,
        outputs,
        list(found.variables),
        packings,
        found.width,
        georeference.crs_of(grid),
        found.crs,
    )
    # Dimensions follow the fullest layer, so that the result lines up with the covariates.
    ordered = sorted(inputs, key=lambda layer: layer.ndim)[::-1]
    dims = list(dict.fromkeys(dim for layer in ordered for dim in layer.dims))
    arrays = [layer.variable.set_dims(dims).data for layer in inputs]

    lazy = [layer for layer in (*inputs, *grid.data_vars.values()) if layer.chunks]
    if lazy or regressor.verbose:
        # A copy, so that a later fit cannot change a lazy result, and only one bar is shown.
        job = replace(job, estimator=copy.deepcopy(estimator))
        unwrap(job.estimator)[0].verbose = 0
    if lazy:
        stacked = _lazily(job, arrays, dims, lazy, len(names))
    else:
        stacked = predict_block(job, *map(np.asarray, arrays), verbose=bool(regressor.verbose))
    return _labelled(xarray, dict(zip(names, stacked, strict=True)), dims, grid)


def _grid(xarray: Any, estimator: Any, grid: Any, bounds: Any, spacing: Any, crs: Any) -> Any:
    if (bounds is None, spacing is None) != (grid is not None,) * 2:
        raise ValueError("Give predict_grid either a grid, or both bounds and spacing.")
    if grid is None:
        grid = georeference.regular_grid(bounds, spacing, len(unwrap(estimator)[0].coords_))
    elif isinstance(grid, xarray.DataArray):
        grid = grid.to_dataset(name=grid.name or "layer")
    elif not isinstance(grid, xarray.Dataset):
        raise TypeError(
            f"grid must be an xarray.Dataset; got {type(grid).__name__}. For a table of cells use "
            "predict, or convert it with frame.set_index(['y', 'x']).to_xarray()."
        )
    if georeference.crs_of(grid) is not None:
        if georeference.transformer(georeference.crs_of(grid), crs):
            raise ValueError(f"The grid has a CRS already, so crs={crs!r} must be left out.")
        return grid
    crs = sources.model_crs(estimator) if crs is None else crs
    return grid if crs is None else georeference.with_crs(grid, crs)


def _cell_options(xarray: Any, grid: Any, lam: Any, where: Any) -> list[Any]:
    """Return the mask and λ as arrays on the grid's coordinates."""
    if not isinstance(lam, xarray.DataArray):
        lam = xarray.DataArray(arguments.single(arguments.finite(lam, "lam"), "lam"))
    where = xarray.DataArray(True) if where is None else where
    if not isinstance(where, xarray.DataArray) or where.dtype != bool:
        raise TypeError("where must be a DataArray of bool, such as grid['elevation'].notnull().")
    if foreign := {*lam.dims, *where.dims} - {*grid.dims, "band"}:
        raise ValueError(
            f"lam and where must lie on the grid's axes {list(grid.dims)}; "
            f"rename {sorted(foreign)}."
        )
    xarray.align(grid, lam, where, join="exact", copy=False)
    return [where, lam]


def _without_band(layer: Any) -> Any:
    """Drop the axis that rioxarray gives a single-band raster, as a GeoTIFF has no room for it."""
    return layer.squeeze("band", drop=True) if layer.sizes.get("band") == 1 else layer


def _lazily(
    job: CellPredictor, arrays: list[Any], dims: list[Any], lazy: list[Any], count: int
) -> Any:
    dask_array = require("dask.array", "dask", "A lazy grid")
    sizes = np.broadcast_shapes(*(array.shape for array in arrays))
    given = {dim: size for layer in lazy[::-1] for dim, size in layer.chunksizes.items()}
    chunks = [given.get(dim, (size,)) for dim, size in zip(dims, sizes, strict=True)]
    blocks = [
        dask_array.asarray(array, chunks=-1).rechunk(
            tuple(
                (1,) if size == 1 else chunk
                for size, chunk in zip(array.shape, chunks, strict=True)
            )
        )
        for array in arrays
    ]
    # As one task, the model reaches each worker once, and can be sent again if a worker is lost.
    shared = require("dask", "dask", "A lazy grid").delayed(job, name=None, traverse=False)
    meta = np.empty((0,) * (len(dims) + 1))
    return dask_array.map_blocks(
        predict_block, shared, *blocks, new_axis=0, chunks=((count,), *chunks), meta=meta
    )


def _labelled(xarray: Any, layers: dict[str, Any], dims: list[Any], grid: Any) -> Any:
    with contextlib.suppress(ImportError):
        importlib.import_module("rioxarray")  # Gives the result its `.rio`, to write GeoTIFFs.
    coords = {name: axis for name, axis in grid.coords.items() if set(axis.dims) <= set(dims)}
    mapping = georeference.grid_mapping(grid)
    if mapping:
        coords[mapping] = grid[mapping]
    result = xarray.Dataset({name: (dims, values) for name, values in layers.items()}, coords)
    for layer in result.data_vars.values():
        layer.encoding = {"_FillValue": np.nan} | ({"grid_mapping": mapping} if mapping else {})
    return result
