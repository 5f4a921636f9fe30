"""`predict_areas`: from a GeoDataFrame of polygons to one with their means and risks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...alerts import WarningKind, recording, warn
from ...decision import arguments
from ...estimator import settings
from ...estimator.blocks import Blocks, Request, read_thresholds
from ...estimator.regressor import model_of
from ...evaluation.unwrapping import unwrap
from ...inputs.measurements import per_row
from ...inputs.messages import listing
from ..outputs import names_of_target
from .evidence import merged, naming_areas, weigh
from .ground import Ground, ground_of, table_of_areas
from .samples import conventional_limits, describe, own_samples, quiet_lower_limits

# A quantile from here on is read as an upper limit.
_LEAST_LIMIT = 0.9
# A quantile's error is read from the draws this many standard errors to either side of its rank.
_RANK_ERRORS = 2
# Fewer draws can all fall below their mean by chance, which says nothing about the area.
_FEWEST_TO_COMPARE = 16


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
    conventional: bool = False,
) -> Any:
    """Predict the mean of each polygon, and how much of it is above some thresholds.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted. Its `interval` applies, but an area has no unconditional interval and
        gets the conditional one. The true process is predicted, whatever `target` is.
    areas : GeoDataFrame, GeoSeries or shapely geometry
        Polygons in any CRS. They may overlap. A column gives a covariate, a depth or a date that is
        the same all over each polygon. A depth or date may be a `pandas.Interval`, and the
        results are then for that volume or period.
    grid : xarray.Dataset, or a table of pandas, GeoPandas or polars, optional
        The covariates that vary within polygons: layers as in `predict_grid`, or a table of points
        of which each stands for the ground nearest to it.
    spacing : float, optional
        The largest distance between the points that stand for an area, in the units of the samples'
        x and y. By default it follows the grid, the samples and the range of the covariance.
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
        area's mean. With `parameter_uncertainty`, the lower limit of an area whose samples vary far
        less than the survey's is no higher than Student's limit from those samples.
    confidence_level : float, optional
        The level of the two-sided intervals. By default the estimator's own.
    describe_samples : bool, default=False
        Add sample_count, sample_mean and sample_max for the samples in each area, at its depth or
        date. sample_max is never a non-detect. In sample_mean a censored result counts as its value
        in `y_imputed_`, and with no measured one the mean is NaN. A survey with censored results
        also gets sample_censored, their count, and sample_max_non_detect, the highest reporting
        limit. One with results such as ">100" gets the highest as sample_max_over_range.
    conventional : bool, default=False
        Add sample_student, sample_gamma and sample_chebyshev: the one-sided `sample_limits` at
        `confidence_level` of those samples, with each site counted once.

    Returns
    -------
    GeoDataFrame
        A copy of `areas` with prediction, lower and upper for each area's mean. A threshold of 500
        adds exceedance_500, the chance that the mean is above it, and share_above_500, the expected
        share of the area that is, between share_above_500_lower and share_above_500_upper.
        Its ``attrs`` hold the `interval` and `confidence_level` of lower and upper, and with
        `quantiles` their standard errors from the simulation, under "monte_carlo_error". Under
        "warned", each kind of warning lists the positions of the areas that it speaks against.

    Warns
    -----
    OPDWarning
        Of the areas that should not be cleared on their upper limits. The kinds are contradicted,
        outside, uncovered, reporting_limit, over_range, limit_below_prediction, outside_range and
        unseen_level. The first three are always keys of ``attrs["warned"]``.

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
    regressor, table = unwrap(estimator)[0], table_of_areas(areas)
    with settings.working(regressor):
        kind, level = settings.interval(regressor, True, confidence_level)
        kind = "conditional" if kind == "unconditional" else kind
        count, rng = settings.draws(regressor, n_samples, random_state)
        levels = arguments.fraction(quantiles, "quantiles").ravel().tolist()
        # The lowest upper limit is the one that is checked. `upper` would bring in λ.
        checked = min(q for q in [*levels, max((1 + level) / 2, _LEAST_LIMIT)] if q >= _LEAST_LIMIT)
        brackets = {q: _bracket(q, count) for q in levels}
        drawn = dict.fromkeys([*levels, checked, *(q for ends in brackets.values() for q in ends)])
        request = Request(count, rng, read_thresholds(thresholds), kind, level, tuple(drawn))
        lams = _lambdas(regressor.lam if lam is None else lam, table)
        ground = ground_of(estimator, areas, grid, spacing)
        if ground.extents.inside is None and (describe_samples or conventional):
            raise ValueError(
                "The Pipeline's steps mix the coordinates with one another or with other columns, "
                "so it cannot be told which samples lie in an area. Let the steps pass the "
                "coordinates through or only scale them, or leave out describe_samples and "
                "conventional."
            )
        with naming_areas(table.index, ground.owners) as of_points:
            job = Blocks.read(
                model_of(regressor),
                settings.question(regressor),
                unwrap(estimator, ground.X)[1],
                ground.owners,
                ground.weights,
                lams,
                bool(regressor.verbose),
            )
            columns = job.simulate(request, together=True)
        limits = columns[_name(checked)]
        means = None
        if count >= _FEWEST_TO_COMPARE:
            means = _means(estimator, ground, columns["prediction"], lams, limits)
        own = own_samples(regressor, ground.spread, ground.extents)
        tags = weigh(regressor, table.index, ground.spread, own, limits, means, request.thresholds)
    tags["warned"] = merged(tags["warned"], {"uncovered": list(ground.uncovered)}, of_points)
    if levels:
        tags["monte_carlo_error"] = {
            _name(q): _error_of(columns, q, ends, count) for q, ends in brackets.items()
        }
    for quantile in (q for q in levels if q < 0.5 and regressor.parameter_uncertainty):
        quiet = quiet_lower_limits(own, regressor.y_train_, len(table), quantile)
        columns[_name(quantile)] = np.minimum(columns[_name(quantile)], quiet)
    for name in set(map(_name, drawn)) - set(map(_name, levels)):
        del columns[name]
    if describe_samples:
        columns |= describe(own, len(table), regressor.censoring_)
    if conventional:
        columns |= conventional_limits(own, len(table), level)
    _check_columns(table, columns)
    result = table.assign(**columns)
    # The areas may be an earlier result, whose findings do not carry over.
    earlier = ("monte_carlo_error", "reporting_limits")
    result.attrs = {key: value for key, value in table.attrs.items() if key not in earlier}
    result.attrs |= {"interval": kind, "confidence_level": level, **tags}
    result.attrs |= names_of_target(regressor)
    return result


def _lambdas(lam: Any, areas: pd.DataFrame) -> np.ndarray:
    if isinstance(lam, str) and lam in areas:
        lam = areas[lam]
    elif isinstance(lam, pd.Series):
        # By label, as in predict_blocks, where the labels allow it.
        by_label = lam.index.is_unique and areas.index.isin(lam.index).all()
        lam = lam.loc[areas.index] if by_label else per_row(lam, "lam", areas.index)
    return arguments.one_or_each(arguments.finite(lam, "lam"), "lam", len(areas), "area")


def _name(quantile: float) -> str:
    return f"quantile_{quantile:.15g}"


def _bracket(quantile: float, count: int) -> tuple[float, float]:
    """Return the levels of the order statistics that bracket a quantile of `count` draws."""
    reach = _RANK_ERRORS * np.sqrt(quantile * (1 - quantile) / count)
    return max(quantile - reach, 0.0), min(quantile + reach, 1.0)


def _error_of(
    columns: dict[str, np.ndarray], quantile: float, ends: tuple[float, float], count: int
) -> list[float]:
    """Return a quantile's standard error: its level's binomial one, times the draws' slope."""
    slopes = (columns[_name(ends[1])] - columns[_name(ends[0])]) / (ends[1] - ends[0])
    return (slopes * np.sqrt(quantile * (1 - quantile) / count)).tolist()


def _means(
    estimator: Any, ground: Ground, predictions: np.ndarray, lams: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Return the predictions at λ = 0, except where one at a larger λ is within its limit."""
    unsure = (lams < 0) | ((lams > 0) & (predictions > limits))
    if not (rows := np.flatnonzero(unsure[ground.owners])).size:
        return predictions
    owners, weights = ground.owners[rows], ground.weights[rows]
    with recording(quiet=True):
        regressor, X = unwrap(estimator, ground.X.iloc[rows])
        totals = np.bincount(owners, weights * regressor.predict(X, 0.0), len(limits))
    return np.where(unsure, totals / np.bincount(ground.owners, ground.weights), predictions)


def _check_columns(areas: pd.DataFrame, added: dict[str, np.ndarray]) -> None:
    """Warn of the caller's columns that the result replaces."""
    if names := [name for name in added if name in areas]:
        warn(
            f"The result replaces the column{'s' * (len(names) > 1)} "
            f"{listing(map(repr, names), len(names))} of areas. Rename any that you want to keep, "
            "and drop the others.",
            WarningKind.COLUMNS,
        )
