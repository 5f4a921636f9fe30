"""`suggest_samples`: its arguments and its result."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..alerts import WarningKind, warn
from ..cleanup.units import Units, read_units
from ..decision import arguments
from ..decision.losses.future_loss import Misclassification, future_divergence
from ..estimator import settings
from ..estimator.regressor import model_of
from ..estimator.sampling_design import Preposterior
from ..estimator.settings import check_count
from ..evaluation.unwrapping import unwrap
from ..geo.cell_table import is_grid, table_of_cells
from ..geo.grids.columns import columns_of
from ..inputs.measurements import per_row
from ..inputs.messages import reject
from ..inputs.numbers import as_numbers
from ..inputs.places.geodata import GEOMETRY_KEYS
from ..inputs.tables import as_frame
from ..memory import require_memory
from .gains import Gains
from .search import choose
from .verdicts import settling_samples

# Shares of a smaller total would overflow.
_NO_LOSS = 1e-250


def suggest_samples(
    estimator: Any,
    X: Any,
    n: int,
    *,
    candidates: Any = None,
    lam: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    spacing: ArrayLike | None = None,
    crs: Any = None,
    where: Any = None,
    at: Any = None,
    areas: Any = None,
) -> pd.DataFrame:
    """Choose the sites at which new samples would most improve a map, or settle verdicts.

    Each site is the one that most lowers the expected loss over X, given those before it. The
    model's parameters are held, and a new sample has the model's measurement error.

    Parameters
    ----------
    estimator : fitted LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        Its `target` says which value the loss is for, and its `verbose` shows progress.
    X : table, array of shape (cells, columns), xarray.Dataset or None
        The points of the map as for `predict`, or a grid as for `predict_grid`. With `bounds` and
        `spacing`, give None.
    n : int
        The number of sites. Fewer are returned, with a warning, if no more would lower the loss.
    candidates : table, array or xarray.Dataset, optional
        The sites that could be sampled, with the columns of X. By default X itself. Each row is
        chosen at most once.
    lam : float or array-like of shape (cells,), optional
        The power λ of the loss. By default the estimator's own.
    threshold : float or array-like of shape (cells,), optional
        A limit in the units of y, in place of `lam`. The loss is then the area on the wrong side
        of it, when each point is put on its likelier side. With `areas`, it is for their means, and
        is one number or one for each area.
    weights : array-like of shape (cells,), optional
        The area or importance of each point. By default equal. On a grid, this, `lam` and
        `threshold` may be DataArrays.
    bounds, spacing, crs, where, at
        As in `predict_grid`. `crs` and `at` also apply to a grid of candidates.
    areas : polygons, array-like, DataArray or str, optional
        Units, as in `plan_cleanup`, whose cells are X. With None and a `spacing`, the polygons are
        cut into cells. The sites are then those likeliest to bring a unit's 95% limits to one side
        of `threshold`, and the loss is the number of units expected on the wrong side. `weights`
        say how much each cell counts in its unit's mean.

    Returns
    -------
    DataFrame or GeoDataFrame
        The chosen rows of the candidates, in order and with their index; for an array, that is
        their positions. The cells of a grid come as the model's X, in its CRS. The column
        ``remaining_loss`` is the loss to expect after that sample and those before it, as a share
        of today's.

    Examples
    --------
    >>> from opd_kriging import LogGaussianOPDRegressor
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor(lam=2, duplicates=meuse.duplicates)
    >>> model = model.fit(meuse.data, meuse.target)
    >>> sites = suggest_samples(model, meuse.grid[::4], 3)
    >>> sites["remaining_loss"].round(2).tolist()
    [0.96, 0.94, 0.93]
    """
    if lam is not None and threshold is not None:
        raise ValueError("Give lam or threshold, not both: the side of a threshold needs no λ.")
    placing = {"crs": crs, "at": at}
    if is_grid(candidates):
        candidates = table_of_cells(estimator, candidates, **placing).X
        placing = placing if X is None or is_grid(X) else {}
    if areas is not None:
        if any(each is not None for each in (bounds, where, *placing.values())):
            X = table_of_cells(estimator, X, where, bounds=bounds, spacing=spacing, **placing)
            spacing = None
        units = read_units([estimator], X, areas, weights, spacing)
        return _for_units(estimator, units, n, candidates, threshold)
    rows = table_of_cells(estimator, X, where, bounds=bounds, spacing=spacing, **placing)
    X, weights = rows.X, rows.per_row(weights, "weights")
    lam, threshold = rows.per_row(lam, "lam"), rows.per_row(threshold, "threshold")
    regressor, cells = unwrap(estimator, X)
    with settings.working(regressor):
        model, verbose = model_of(regressor), bool(regressor.verbose)
        frame = model.read(cells)
        options = None if candidates is None else _read_candidates(estimator, candidates)
        if options is not None:
            options = model.layout.places.put_on(options, frame)
        table = _table(X if candidates is None else candidates)
        count = _count(n, table, frame if options is None else options)
        sizes = _weights(weights, frame.index)
        require_memory(count * (3.0 * count + 8192), f"Choosing {count:,} sites", "Lower n.")
        lams = _each(regressor.lam if lam is None else lam, "lam", arguments.finite, frame.index)
        if threshold is not None:
            limits = _each(threshold, "threshold", arguments.positive, frame.index)

        preposterior = Preposterior.of(
            model, settings.question(regressor, lams), frame, options, verbose
        )
        law = preposterior.cells.law
        with np.errstate(over="ignore", invalid="ignore"):
            loss = (
                future_divergence(law, lams)
                if threshold is None
                else Misclassification(law, limits)
            )
            total = sizes @ loss.today
        if not np.isfinite(total):
            raise ValueError(
                f"The expected loss overflows, with lam up to {lams.max():g}. Use a smaller lam, "
                "or leave out the points far from the samples."
            )
        chosen, remaining = np.empty(0, dtype=int), np.empty(0)
        if total > _NO_LOSS:
            gains = Gains(preposterior, loss, sizes)
            if (chosen := choose(gains, count, verbose)).size:
                remaining = gains.remaining(chosen, verbose)
    if len(chosen) < count:
        _warn_of_shortfall(count, remaining, total > _NO_LOSS, threshold is not None)
    return table.iloc[chosen].assign(remaining_loss=remaining)


def _for_units(estimator: Any, units: Units, n: Any, candidates: Any, threshold: Any) -> Any:
    """Return the sites that would do most to settle the units' verdicts."""
    if threshold is None:
        raise ValueError("areas need a threshold, which their means are to be judged against.")
    if isinstance(threshold, pd.Series) and units.labels.isin(threshold.index).all():
        threshold = threshold.loc[units.labels]
    thresholds = arguments.positive(threshold, "threshold")
    thresholds = arguments.one_or_each(thresholds, "threshold", len(units.labels), "area")
    table = units.tables[0].iloc[units.inside]
    regressor, cells = unwrap(estimator, table)
    with settings.working(regressor):
        frame, options = model_of(regressor).read(cells), None
        if candidates is not None:
            table, options = _table(candidates), _read_candidates(estimator, candidates)
            options = model_of(regressor).layout.places.put_on(options, frame)
        elif GEOMETRY_KEYS[0] in table:
            table = columns_of(estimator).with_geometry(table)
        count = _count(n, table, frame if options is None else options)
        chosen, remaining = settling_samples(
            regressor, units, frame, options, np.broadcast_to(thresholds, len(units.labels)), count
        )
    if len(chosen) < count:
        warn(
            f"Only {len(chosen)} of the {count} sites asked for could change a verdict, and only "
            "those are returned: the areas' means are all but sure to be on one side of the "
            "threshold, which is in the units of y, or the other candidates say little about them. "
            "An area that predict_areas warns of still needs the remedy that it gives.",
            WarningKind.ARGUMENT,
        )
    return table.iloc[chosen].assign(remaining_loss=remaining)


def _read_candidates(estimator: Any, candidates: Any) -> pd.DataFrame:
    try:
        regressor, transformed = unwrap(estimator, candidates)
        frame = model_of(regressor).read(transformed)
        layout = model_of(regressor).layout
        # A bad value is found now, while it can still be told from one in X.
        layout.encode(frame)
        if layout.learned:
            layout.features(frame)
    except ValueError as error:
        raise ValueError(f"candidates cannot be read as X. {error}") from error
    return frame


def _table(rows: Any) -> pd.DataFrame:
    """Return the caller's rows with their own labels, as a frame."""
    return rows if isinstance(rows, pd.DataFrame) else as_frame(rows)


def _count(n: Any, table: pd.DataFrame, read: pd.DataFrame) -> int:
    if len(read) != len(table):
        raise ValueError(
            f"The steps before the regressor turn {len(table)} candidates into {len(read)} rows, "
            "so the chosen ones cannot be named. Leave out the rows that they drop."
        )
    if (count := check_count(n, "n")) > len(table):
        raise ValueError(
            f"n is {count}, but there {'is' if len(table) == 1 else 'are'} only {len(table)} "
            f"candidate{'s' * (len(table) > 1)}. Lower n, or give more candidates."
        )
    return count


def _weights(weights: Any, index: pd.Index) -> np.ndarray:
    if weights is None:
        return np.ones(len(index))
    given = per_row(weights, "weights", index)
    sizes = given.to_numpy(float) if given.dtype == bool else as_numbers(given, "weights")
    reject(given, sizes < 0, "weights", "is negative", "Give each point its area or importance.")
    if not sizes.any():
        raise ValueError("weights are all zero, so no part of X matters. Give some a weight.")
    return sizes / sizes.max()


def _each(values: Any, name: str, check: Any, index: pd.Index) -> np.ndarray:
    """Return a checked number for each row of X, from one number or one for each."""
    numbers = arguments.one_or_each(check(values, name), name, len(index), "row of X")
    if numbers.ndim:
        per_row(values, name, index)  # This warns of a Series in another order.
    return np.broadcast_to(numbers, len(index))


def _warn_of_shortfall(count: int, remaining: np.ndarray, any_loss: bool, limited: bool) -> None:
    if any_loss and not (remaining.size and remaining[-1] == 0):
        cause = (
            "the other candidates are known already, or say too little about X. Give candidates "
            "at new sites within it"
        )
    else:
        cause = (
            "every point of X is then known" if any_loss else "every point of X is known already"
        )
        cause += " to be on one side of the threshold, which is in the units of y" * limited
    warn(
        f"Only {len(remaining)} of the {count} sites asked for would lower the expected loss, and "
        f"only those are returned: {cause}.",
        WarningKind.ARGUMENT,
    )
