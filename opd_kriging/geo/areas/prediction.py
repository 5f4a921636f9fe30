"""`predict_areas`: from a GeoDataFrame of polygons to one with their means and risks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...alerts import warn
from ...decision import arguments
from ...estimator.joint.averages import Request, read_thresholds, resolution_of
from ...estimator.joint.blocks import Blocks
from ...evaluation.unwrapping import unwrap
from ...extras import require
from ...inputs.measurements import per_row
from ...inputs.messages import reject, rows_and_values
from ...inputs.places.crs import degrees_per_unit, is_geographic
from ..grids.polygons import is_geometry, read_polygons
from .covariates import Covariates
from .discretisation import discretise

# An outline seldom follows a raster's edge exactly, so less than this is not worth a warning.
_TOLERATED_GAP = 0.01


def predict_areas(
    estimator: Any,
    areas: Any,
    grid: Any = None,
    *,
    spacing: float | None = None,
    lam: Any = None,
    thresholds: ArrayLike = (),
    n_samples: int = 1000,
    random_state: Any = None,
) -> Any:
    """Predict the mean of each polygon, and how much of it is above some thresholds.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted. Its `confidence_level` and `interval` apply, but an area has no
        unconditional interval and gets the conditional one. The true process is predicted, whatever
        `target` is.
    areas : GeoDataFrame, GeoSeries or shapely geometry
        Polygons in any CRS. They may overlap. A column gives a covariate, a depth or a date that is
        the same all over each polygon.
    grid : xarray.Dataset, DataFrame or GeoDataFrame, optional
        The covariates that vary within polygons: layers as in `predict_grid`, or a table of points
        of which each stands for the ground nearest to it.
    spacing : float, optional
        The largest distance between the points that stand for an area, in the units of the model's
        coordinates. By default it follows the grid, the samples and the range of the covariance.
    lam : float, array-like or str, optional
        One λ, one for each area, or the column that holds them. By default the estimator's own.
    thresholds : array-like, default=()
        Values in the units of y.
    n_samples : int, default=1000
        The number of simulated fields.
    random_state : int, RandomState or Generator, optional
        By default the estimator's own.

    Returns
    -------
    GeoDataFrame
        A copy of `areas` with prediction, lower and upper for each area's mean. A threshold of 500
        adds exceedance_500, the chance that the mean is above it, and share_above_500, the expected
        share of the area that is, between share_above_500_lower and share_above_500_upper.

    Examples
    --------
    >>> import geopandas, shapely
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> field = shapely.box(179_300, 330_400, 179_600, 330_700)
    >>> parcels = geopandas.GeoDataFrame(geometry=[field], crs=28992)
    >>> result = predict_areas(model, parcels, meuse.grid, thresholds=[500], random_state=0)
    >>> list(result)[1:5]
    ['prediction', 'lower', 'upper', 'exceedance_500']
    """
    regressor, table = unwrap(estimator)[0], _as_table(areas)
    with regressor._working():
        kind, level = regressor._interval(True, None)
        kind = "conditional" if kind == "unconditional" else kind
        draws = regressor._draws(n_samples, random_state)
        request = Request(*draws, read_thresholds(thresholds), kind, level)
        lams = _lambdas(regressor.lam if lam is None else lam, table)
        if spacing is not None:
            spacing = arguments.single(arguments.positive(spacing, "spacing"), "spacing")
        X, owners, weights = _points(estimator, areas, Covariates(estimator, table, grid), spacing)
        job = Blocks.read(
            regressor._fitted,
            regressor._question(),
            unwrap(estimator, X)[1],
            owners,
            weights,
            lams,
            bool(regressor.verbose),
        )
        return table.assign(**job.simulate(request, together=True))


def _as_table(areas: Any) -> Any:
    geopandas = require("geopandas", "geo", "Polygons")
    if not is_geometry(areas):
        raise TypeError(
            f"areas must be a GeoDataFrame of polygons; got {type(areas).__name__}. For blocks "
            "that are given as points, use predict_blocks."
        )
    if not isinstance(areas, geopandas.GeoDataFrame):
        areas = geopandas.GeoDataFrame(geometry=geopandas.GeoSeries(areas))
    if not len(areas):
        raise ValueError("areas has no rows. Give it at least one polygon.")
    return areas


def _lambdas(lam: Any, areas: pd.DataFrame) -> np.ndarray:
    if isinstance(lam, str) and lam in areas:
        lam = areas[lam]
    elif isinstance(lam, pd.Series):
        # By label, as in predict_blocks, where the labels allow it.
        by_label = lam.index.is_unique and areas.index.isin(lam.index).all()
        lam = lam.loc[areas.index] if by_label else per_row(lam, "lam", areas.index)
    return arguments.one_or_each(arguments.finite(lam, "lam"), "lam", len(areas), "area")


def _points(
    estimator: Any, areas: Any, covariates: Covariates, spacing: float | None
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return X at the points that stand for the areas, and the area and weight of each."""
    source = covariates.source
    holder = "the model" if source.crs is None else "the grid"
    remedy = "Fit it on a GeoDataFrame"
    shapes, crs = read_polygons(
        areas, "The geometry of areas", source.crs or covariates.crs, holder, remedy
    )
    if crs is not None and is_geographic(crs):
        latitudes = shapes.map(lambda shape: max(shape.bounds[1::2], key=abs))
        beyond = np.abs(latitudes.to_numpy(float)) * degrees_per_unit(crs) > 90 + 1e-6
        remedy = "Longitude comes first. If they are not degrees, correct the CRS with set_crs."
        reject(latitudes, beyond, "The geometry of areas", "has a latitude beyond ±90", remedy)
    regressor = unwrap(estimator)[0]
    resolution, verbose = resolution_of(regressor._fitted.kriging), bool(regressor.verbose)
    owners, points, weights = discretise(
        shapes.to_numpy(), crs, covariates.crs, resolution, spacing, source.cells, verbose
    )
    X = covariates.table(points, crs, owners)
    rows = X.index.to_numpy()
    whole, covered = (
        np.bincount(owners[at], weights[at], len(shapes)) for at in (slice(None), rows)
    )
    _check_cover(shapes, whole, covered, bool(source.keys))
    return X, owners[rows], weights[rows]


def _check_cover(shapes: pd.Series, whole: np.ndarray, covered: np.ndarray, read: bool) -> None:
    lack = "no covariates under" if read else "no place in the model's CRS for"
    if (bare := ~(covered > 0)).any():
        places = shapes.map(lambda shape: "near {:.7g}, {:.7g}".format(*shape.centroid.coords[0]))
        remedy = "Check its CRS, or drop those rows."
        reject(places, bare, "There are" if read else "There is", f"{lack} the polygon", remedy)
    gaps = 1 - covered / whole
    if (gaps > _TOLERATED_GAP).any():
        shares = pd.Series(gaps, shapes.index).map("{:.0%}".format)
        warn(
            f"Part of the polygon has {lack} it in "
            f"{rows_and_values(shares, np.flatnonzero(gaps > _TOLERATED_GAP))}. The results are "
            "for the rest of each. Clip the polygons to the grid, or fill its gaps."
        )
