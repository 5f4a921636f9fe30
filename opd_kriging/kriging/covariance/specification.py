"""Turn the `covariance` parameter into checked candidate models."""

import math
from numbers import Real
from typing import Any

from .families import FAMILIES, Covariance, Matern, Nested, as_process, family_name
from .process import Process, Structure
from .skgstat_bridge import from_skgstat, is_skgstat_variogram

# A log-scale variance above this can only be a variance of y itself.
LARGEST_LOG_VARIANCE = 100.0


def is_number(value: Any) -> bool:
    """Tell whether a parameter is a finite real number. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def candidates(covariance: Any, dimensions: int, metric: str, own_units: bool) -> list[Process]:
    """Return the models to fit: one, or every family for "auto".

    If a third coordinate has its `own_units`, a family given by name estimates the range along it.
    """
    if isinstance(covariance, str) and covariance in (*FAMILIES, "auto", "adaptive"):
        names = {"auto": list(FAMILIES), "adaptive": ["exponential"]}.get(covariance, [covariance])
        free = own_units or (covariance == "adaptive" and dimensions == 3)
        return [as_process(FAMILIES[name](vertical_ratio=None if free else 1.0)) for name in names]
    if is_skgstat_variogram(covariance):
        covariance = from_skgstat(covariance, metric)
    process = as_process(_with_checked_values(covariance))
    for structure in process.structures:
        _check_geometry(structure, dimensions)
    return [process]


def _with_checked_values(covariance: Any) -> Covariance:
    if isinstance(covariance, Nested):
        if not isinstance(covariance.parts, list | tuple) or not covariance.parts:
            raise ValueError(
                f"Nested takes a list of covariance objects; got {covariance.parts!r}."
            )
        parts = [_with_checked_values(part) for part in covariance.parts]
        return Nested(parts, _checked(covariance, "nugget", covariance.nugget))
    if type(covariance) not in FAMILIES.values():
        raise ValueError(
            f"covariance must be 'auto', 'adaptive', one of {tuple(FAMILIES)}, a covariance object "
            "such as Spherical(range=900), a sum of such objects, or a fitted skgstat.Variogram; "
            f"got {covariance!r}."
        )
    values = covariance.get_params().items()
    return type(covariance)(**{name: _checked(covariance, name, value) for name, value in values})


def _checked(covariance: Covariance, name: str, value: Any) -> float | None:
    if value is None:
        return None
    smoothest = 20 if isinstance(covariance, Matern) else 2
    variance = f"from 0 to {LARGEST_LOG_VARIANCE:g}: it is a variance of log y, not of y"
    requirement, accepts = {
        "partial_sill": (variance, lambda x: 0 <= x <= LARGEST_LOG_VARIANCE),
        "nugget": (variance, lambda x: 0 <= x <= LARGEST_LOG_VARIANCE),
        "azimuth": ("in degrees", lambda x: True),
        "minor_ratio": (
            "above 0 and at most 1 (turn azimuth by 90 if the other axis is longer)",
            lambda x: 0 < x <= 1,
        ),
        "smoothness": (f"above 0 and at most {smoothest}", lambda x: 0 < x <= smoothest),
    }.get(name, ("above 0", lambda x: x > 0))
    if not (is_number(value) and accepts(value)):
        raise ValueError(
            f"{name} of the {family_name(covariance)} covariance must be None, to estimate it, or "
            f"a number {requirement}; got {value!r}."
        )
    return float(value)


def _check_geometry(model: Structure, dimensions: int) -> None:
    for name, needed in (("minor_ratio", 2), ("vertical_ratio", 3)):
        if getattr(model, name) != 1 and dimensions < needed:
            raise ValueError(
                f"{name}={getattr(model, name)} needs {needed} coordinates and there are "
                f"{dimensions}. Leave it at 1, or name more columns in coords."
            )
    if model.azimuth is None and model.minor_ratio == 1:
        raise ValueError(
            "azimuth=None cannot be estimated while minor_ratio is 1, as the model is then the "
            "same in all directions. Set minor_ratio=None too."
        )
