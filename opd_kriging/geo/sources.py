"""Match a grid's coordinates and layers to the columns that an estimator takes."""

from typing import Any, NamedTuple

from ..evaluation.unwrapping import unwrap
from ..inputs.coordinates import named_geographic, named_pairs
from ..inputs.messages import listing
from ..inputs.tables import Key
from .georeference import crs_of, is_geographic


class Sources(NamedTuple):
    """The grid variable that feeds each column, coordinates first, and the model's CRS."""

    variables: dict[Key, Any]
    crs: str | None
    width: int | None


def model_crs(estimator: Any) -> str | None:
    """Return the CRS in which the estimator takes coordinates, if it is known."""
    regressor = unwrap(estimator)[0]
    return regressor.crs_ or ("EPSG:4326" if regressor.metric_ == "geographic" else None)


def match(estimator: Any, grid: Any) -> Sources:
    """Find every input of the estimator in the grid."""
    regressor = unwrap(estimator)[0]
    named = hasattr(estimator, "feature_names_in_")
    direct = regressor is getattr(estimator, "best_estimator_", estimator)
    if not named and (regressor.covariates_ or not direct):
        raise ValueError(
            "predict_grid matches layers to columns by name, and this model was fitted without "
            "column names. Fit it on a DataFrame."
        )
    if direct:
        coords, covariates = regressor.coords_, regressor.covariates_
    else:
        # A Pipeline says itself which of its other columns it needs.
        columns = list(estimator.feature_names_in_)
        coords = _pipeline_coordinates(columns, regressor.coords_)
        covariates = [name for name in columns if name in grid.variables]
    variables = dict(zip(coords, _grid_coordinates(grid, coords, regressor), strict=True))
    if missing := [key for key in covariates if key not in variables and key not in grid.variables]:
        raise ValueError(
            f"The grid has no layer for the covariates {listing(map(repr, missing))}; it has "
            f"{listing(map(repr, grid.variables))}. Pass a Dataset with those layers, or fit with "
            "covariates=[]."
        )
    variables |= {key: grid[key] for key in covariates if key not in variables}
    crs = model_crs(estimator) or ("EPSG:4326" if named_geographic(coords) else None)
    return Sources(variables, crs, None if named else regressor.n_features_in_)


def _pipeline_coordinates(columns: list[Key], transformed: list[Key]) -> list[Key]:
    stems: list[Key] = [str(key).rpartition("__")[2] for key in transformed]
    if set(stems) <= set(columns):
        return stems
    if len(pairs := named_pairs(columns)) == 1 and len(transformed) == 2:
        return pairs[0]
    raise ValueError(
        f"predict_grid cannot tell which of {listing(map(repr, columns))} are the coordinates. "
        "Fit the Pipeline on a plain DataFrame with columns x and y, or lon and lat."
    )


def _grid_coordinates(grid: Any, coords: list[Key], regressor: Any) -> list[Any]:
    names = list(coords)
    if not all(key in grid.variables for key in coords[:2]):
        pairs = named_pairs(grid.dims) or named_pairs(grid.variables)
        names[:2] = pairs[0] if pairs and len(coords) > 1 else ["x"][: len(coords)]
    if len(names) == 3 and names[2] not in grid.variables:
        names[2] = "z"
    if len(names) != len(coords) or not all(name in grid.variables for name in names):
        raise ValueError(
            f"The grid has no coordinates for {coords}; it has "
            f"{listing(map(repr, grid.variables))}. Rename its axes to match, or to x and y."
        )
    crs = crs_of(grid)
    in_degrees = named_geographic(names) if crs is None else is_geographic(crs)
    if in_degrees and model_crs(regressor) is None and not named_geographic(coords):
        raise ValueError(
            "The grid is in degrees, and the model was fitted on plane coordinates with no CRS. "
            "Reproject the grid, or fit on a GeoDataFrame."
        )
    return [grid[name] for name in names]
