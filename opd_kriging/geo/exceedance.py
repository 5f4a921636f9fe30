"""`joint_exceedance`: the chance that any, or all, of several analytes exceed their thresholds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..decision import arguments
from ..estimator.regressor import distribution_at
from ..evaluation.copula import any_and_all, error_correlations
from ..evaluation.unwrapping import unwrap
from ..extras import require
from ..inputs.messages import listing
from .prediction import predict_grid


def joint_exceedance(estimators: Mapping[Any, Any], X: Any, thresholds: Any) -> Any:
    """Return the chance that any, and that all, of several analytes exceed their thresholds.

    Each model gives its own chance at each site. Those are joined by a Gaussian copula, whose
    correlations are those of the models' leave-one-out errors at the samples that they share.

    Parameters
    ----------
    estimators : mapping
        A fitted LogGaussianOPDRegressor for each analyte, or a Pipeline or search that ends in
        one. They may have non-detects and different samples, but each pair must share 10 sites.
    X : DataFrame, GeoDataFrame, array or xarray.Dataset
        The sites, with every covariate that a model needs. A Dataset is a grid, as in
        `predict_grid`.
    thresholds : mapping or Series
        A threshold in the units of y for each key of `estimators`.

    Returns
    -------
    DataFrame or xarray.Dataset
        The columns any and all, with the index of X, and the correlations as a dict of dicts in
        ``attrs["correlations"]``. For a grid, those two layers. The integration is right to about
        0.001.

    Examples
    --------
    >>> from opd_kriging.datasets import load_jura
    >>> jura, limits = load_jura(), {"Cd": 0.8, "Pb": 50}
    >>> model = LogGaussianOPDRegressor(covariates=[], estimation="reml")
    >>> from sklearn.base import clone
    >>> models = {metal: clone(model).fit(jura.data, jura.frame[metal]) for metal in limits}
    >>> joint_exceedance(models, jura.test_data, limits).mean().round(1).to_dict()
    {'any': 0.8, 'all': 0.4}
    """
    limits = _read_thresholds(estimators, thresholds)
    correlations = error_correlations({key: unwrap(estimators[key])[0] for key in limits})
    if hasattr(X, "data_vars"):
        return _on_grid(estimators, X, limits, correlations)
    chances = []
    for key, limit in limits.items():
        regressor, rows = unwrap(estimators[key], X)
        chances.append(distribution_at(regressor, rows, 0.0).exceedance(limit))
    index = X.index if isinstance(X, pd.DataFrame | pd.Series) else None
    result = pd.DataFrame(any_and_all(np.column_stack(chances), correlations), index)
    result.attrs["correlations"] = {
        key: dict(zip(limits, row, strict=True))
        for key, row in zip(limits, correlations.tolist(), strict=True)
    }
    return result


def _read_thresholds(estimators: Any, thresholds: Any) -> dict[Any, float]:
    for name, given in (("estimators", estimators), ("thresholds", thresholds)):
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            raise ValueError(
                f"{name} must be a dict with an entry for each analyte, as in joint_exceedance("
                f"{{'Cd': first, 'Pb': second}}, X, {{'Cd': 0.8, 'Pb': 50}}); got {given!r:.80}."
            )
    ours, theirs = (list(dict(given)) for given in (estimators, thresholds))
    if set(ours) != set(theirs):
        raise ValueError(
            f"estimators and thresholds must have the same keys; got {listing(map(repr, ours))} "
            f"and {listing(map(repr, theirs))}."
        )
    labels = {key: f"thresholds[{key!r}]" for key in ours}
    return {
        key: arguments.single(arguments.non_negative(thresholds[key], label), label)
        for key, label in labels.items()
    }


def _on_grid(estimators: Any, grid: Any, limits: dict[Any, float], correlations: np.ndarray) -> Any:
    xarray, layers = require("xarray", "geo", "A grid"), []
    for key, limit in limits.items():
        maps = predict_grid(estimators[key], grid, return_interval=False, thresholds=[limit])
        layers.append(maps[list(maps)[-1]])

    def join(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        chances = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        known, joined = ~np.isnan(chances).any(axis=-1), np.full((2, *chances.shape[:-1]), np.nan)
        joined[:, known] = list(any_and_all(chances[known], correlations).values())
        return tuple(joined)

    joined = xarray.apply_ufunc(
        join,
        *(layer.variable for layer in layers),
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    for variable in joined:
        variable.attrs, variable.encoding = {}, dict(layers[0].encoding)
    widest = max(layers, key=lambda layer: layer.ndim)
    return xarray.Dataset(dict(zip(("any", "all"), joined, strict=True)), widest.coords)
