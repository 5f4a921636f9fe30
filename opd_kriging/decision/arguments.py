"""Checks on the numbers that decisions take: λ, probabilities and positive values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

INTERVAL_KINDS = ("conditional", "unconditional", "equal_tailed")


def checked(
    value: Any, name: str, requirement: str, accepts: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return `value` as floats, or say which entries are not `requirement`."""
    try:
        if value is None or np.asarray(value).dtype.kind in "USbc":
            raise TypeError
        masked = np.ma.isMaskedArray(value)
        numbers = np.ma.filled(value.astype(float), np.nan) if masked else np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {requirement}; got {value!r:.80}.") from None
    rejected = ~accepts(numbers)
    if not rejected.any():
        return numbers
    if numbers.ndim == 0:
        raise ValueError(f"{name} must be {requirement}; got {numbers}.")
    first = np.argwhere(rejected)[0]
    raise ValueError(
        f"{name} must be {requirement}, but {rejected.sum()} of its {numbers.size} values are not "
        f"(the first is {numbers[tuple(first)]} at position {', '.join(map(str, first))})."
    )


def finite(value: ArrayLike, name: str) -> np.ndarray:
    """Return finite floats."""
    return checked(value, name, "a finite number", np.isfinite)


def positive(value: ArrayLike, name: str) -> np.ndarray:
    """Return finite floats above zero."""
    return checked(value, name, "positive and finite", lambda x: np.isfinite(x) & (x > 0))


def non_negative(value: ArrayLike, name: str) -> np.ndarray:
    """Return finite floats of zero or more."""
    return checked(value, name, "finite and not negative", lambda x: np.isfinite(x) & (x >= 0))


def limit(value: ArrayLike, name: str) -> np.ndarray:
    """Return floats from zero to infinity, both included."""
    return checked(value, name, "zero or more", lambda x: x >= 0)


def fraction(value: ArrayLike, name: str) -> np.ndarray:
    """Return floats strictly between 0 and 1."""
    requirement = "a fraction strictly between 0 and 1 (write 95% as 0.95)"
    return checked(value, name, requirement, lambda x: (x > 0) & (x < 1))


def single(numbers: np.ndarray, name: str) -> float:
    """Return the one number that `numbers` must be."""
    if numbers.ndim:
        raise ValueError(f"{name} must be a single number; got an array of shape {numbers.shape}.")
    return float(numbers)


def one_or_each(numbers: np.ndarray, name: str, count: int, unit: str = "row") -> np.ndarray:
    """Return `numbers`, which must be a scalar or hold `count` values."""
    if numbers.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number or one value per {unit} ({count}); "
            f"got shape {numbers.shape}."
        )
    return numbers


def broadcast_shape(count: int, **given: np.ndarray) -> tuple[int, ...]:
    """Return the shape of a result for `count` rows, which run along the last axis."""
    try:
        return np.broadcast_shapes((count,), *(numbers.shape for numbers in given.values()))
    except ValueError:
        shapes = {name: numbers.shape for name, numbers in given.items() if numbers.ndim}
        raise ValueError(
            f"{' and '.join(shapes)} must be one number or one value per row ({count}); got shape "
            f"{' and '.join(map(str, shapes.values()))}. For several values at every row, give "
            "a column, such as np.reshape(values, (-1, 1)). Two columns must be equally long."
        ) from None


def lambda_grid(lams: ArrayLike) -> np.ndarray:
    """Return the candidate values of λ as a vector."""
    grid = np.atleast_1d(finite(lams, "lams"))
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"lams must be a flat list of at least one λ; got shape {grid.shape}.")
    return grid


def level(confidence_level: float) -> float:
    """Return a valid confidence level."""
    return single(fraction(confidence_level, "confidence_level"), "confidence_level")


def interval_kind(kind: object, name: str = "kind") -> str:
    """Return a valid kind of interval."""
    if not isinstance(kind, str) or kind not in INTERVAL_KINDS:
        raise ValueError(f"{name} must be one of {INTERVAL_KINDS}; got {kind!r}.")
    return kind
