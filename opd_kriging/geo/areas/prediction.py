"""`predict_areas`: from a GeoDataFrame of polygons to one with their means and risks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...alerts import about_areas
from ...decision import arguments
from ...estimator import settings
from ...estimator.blocks import Blocks, Request, read_thresholds, resolution_of
from ...estimator.regressor import model_of
from ...evaluation.unwrapping import unwrap
from ...extras import require
from ...inputs.measurements import per_row
from ...inputs.places.polygons import is_geometry, read_polygons
from ..outputs import names_of_target
from . import doubts
from .covariates import Covariates
from .discretisation import discretise
from .outlines import Outlines
from .samples import Ground, describe, own_samples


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
    quantiles: ArrayLike = (),
    confidence_level: float | None = None,
    describe_samples: bool = False,
) -> Any:
    """Predict the mean of each polygon, and how much of it is above some thresholds.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted. Its `interval` applies, but an area has no unconditional interval and
        gets the conditional one. The true process is predicted, whatever `target` is.
    areas : GeoDataFrame, GeoSeries or shapely geometry
        Polygons in any CRS. They may overlap. A column gives a covariate, a depth or a date that is
        the same all over each polygon.
    grid : xarray.Dataset, or a table of pandas, GeoPandas or polars, optional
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
    quantiles : array-like, default=()
        Add a column for each. quantile_0.95 is the one-sided 95% upper confidence limit of the
        area's mean.
    confidence_level : float, optional
        The level of the two-sided intervals. By default the estimator's own.
    describe_samples : bool, default=False
        Add sample_count, sample_mean and sample_max for the samples in each area. A censored one
        counts as its value in `y_imputed_`, and sample_censored says how many those are. With a
        third coordinate, each place gives its samples nearest to the area's depth or date, if they
        are near it.

    Returns
    -------
    GeoDataFrame
        A copy of `areas` with prediction, lower and upper for each area's mean. A threshold of 500
        adds exceedance_500, the chance that the mean is above it, and share_above_500, the expected
        share of the area that is, between share_above_500_lower and share_above_500_upper.
        Its ``attrs`` hold the `interval` and `confidence_level` of lower and upper. Under "warned"
        they list the positions of the areas that are "contradicted", "outside" or "uncovered".

    Warns
    -----
    UserWarning
        If an area's own samples, or a hot one beside it, contradict its upper limit, if it lies far
        outside the survey, if part of it has no covariates, or if a column of `areas` is replaced.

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
    with settings.working(regressor):
        kind, level = settings.interval(regressor, True, confidence_level)
        kind = "conditional" if kind == "unconditional" else kind
        draws = settings.draws(regressor, n_samples, random_state)
        levels = tuple(arguments.fraction(quantiles, "quantiles").ravel().tolist())
        request = Request(*draws, read_thresholds(thresholds), kind, level, levels)
        lams = _lambdas(regressor.lam if lam is None else lam, table)
        if spacing is not None:
            spacing = arguments.single(arguments.positive(spacing, "spacing"), "spacing")
        covariates = Covariates(estimator, table, grid)
        shapes, crs = _polygons(areas, covariates)
        outlines = Outlines(shapes.to_numpy(), crs)
        X, owners, weights, shares = _points(regressor, outlines, covariates, spacing)
        uncovered = doubts.check_cover(shapes, shares, bool(covariates.source.keys))
        with about_areas(owners):
            job = Blocks.read(
                model_of(regressor),
                settings.question(regressor),
                unwrap(estimator, X)[1],
                owners,
                weights,
                lams,
                bool(regressor.verbose),
            )
            columns = job.simulate(request, together=True)
        ground = Ground(model_of(regressor).layout.sites(job.frame), job.numbers, job.weights)
        own = own_samples(regressor, outlines, ground, covariates.crs)
        outside = doubts.check_outside(regressor, table.index, ground)
        within = Ground(*(part[~np.isin(ground.owners, outside)] for part in ground))
        contradicted = doubts.check_limits(regressor, table.index, own, within, columns, levels)
    if describe_samples:
        columns |= describe(own, len(table), bool(regressor.censoring_.any()))
    doubts.check_columns(table, columns)
    result = table.assign(**columns)
    warned = {"contradicted": contradicted, "outside": outside, "uncovered": uncovered}
    tags = {"interval": kind, "confidence_level": level, "warned": warned}
    result.attrs = {**table.attrs, **tags, **names_of_target(regressor)}
    return result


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


def _polygons(areas: Any, covariates: Covariates) -> tuple[pd.Series, str | None]:
    source = covariates.source
    holder = "the model" if source.crs is None else "the grid"
    known = source.crs or covariates.crs
    shapes, crs = read_polygons(areas, "The geometry of areas", known, holder)
    if known is None:
        covariates.columns.places.require_place_for(crs, "The polygons are")
    return shapes, crs


def _points(
    regressor: Any, outlines: Outlines, covariates: Covariates, spacing: float | None
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]:
    """Return X at the areas' points, each one's area and weight, and the areas' usable shares."""
    resolution = resolution_of(model_of(regressor).kriging)
    owners, points, weights = discretise(
        *outlines, covariates.crs, resolution, spacing, covariates.source.cells
    )
    X = covariates.table(points, outlines.crs, owners)
    rows = X.index.to_numpy()
    whole, covered = (
        np.bincount(owners[at], weights[at], len(outlines.shapes)) for at in (slice(None), rows)
    )
    with np.errstate(invalid="ignore"):
        return X, owners[rows], weights[rows], covered / whole
