"""What the name of a mapped quantity means: its title, its kind and its values."""

import re
from typing import Any

import numpy as np

from ...decision.predictive.classes import named_quantities
from ...decision.predictive.law import QUANTITIES
from ...decision.predictive.shared_methods import Predictive

_INTERVAL_COLUMNS = ("lower", "upper", "width")
_TITLES = {
    "lower": "lower bound",
    "upper": "upper bound",
    "width": "width of the interval",
    "std": "standard deviation",
    "mspe": "mean squared error",
    "rmspe": "root mean squared error",
    "elp": "expected loss given the data",
    "elj": "expected loss over data sets",
    r"exceedance_(.*)": r"chance of exceeding \1",
    r"quantile_(.*)": r"\1-quantile",
    r"share_above_([^_]*)": r"share above \1",
    r"share_above_(.*)_(lower|upper)": r"share above \1, \2 bound",
}
_AREA_TITLES = {
    "prediction": "predicted mean",
    "lower": "lower bound of the mean",
    "upper": "upper bound of the mean",
    r"exceedance_(.*)": r"chance that the mean exceeds \1",
}
_WITH_NUMBER = re.compile(r"(exceedance|quantile)_(\d*\.?\d+(?:e[-+]?\d+)?)")


def title(name: str, of_areas: bool = False) -> str:
    """Return the words for a layer or column."""
    titles = _TITLES | _AREA_TITLES if of_areas else _TITLES
    matches = ((re.fullmatch(pattern, name), words) for pattern, words in titles.items())
    return next((match.expand(words) for match, words in matches if match), name.replace("_", " "))


def is_like_samples(name: str) -> bool:
    """Tell whether a layer holds values of y, which can share a scale with the samples."""
    return name in ("prediction", "lower", "upper", "predictor_mean") or name[:9] == "quantile_"


def is_chance(name: str) -> bool:
    """Tell whether a layer lies between 0 and 1."""
    return name.startswith(("exceedance_", "share_above_"))


def named_values(
    predictive: Predictive, name: str, lam: Any, interval: tuple[str, float], normalize: bool
) -> np.ndarray:
    """Return one column of `to_frame`, or a layer as `predict_grid` names it."""
    if normalize and is_chance(name):
        raise ValueError(f"{name!r} is a chance and has no units, so leave normalize off.")
    if name in _INTERVAL_COLUMNS:
        lower, upper = predictive.interval(lam, *interval).T
        values = {"lower": lower, "upper": upper, "width": upper - lower}[name]
    elif name in QUANTITIES:
        values = named_quantities(predictive, [name], lam)[name]
    elif match := _WITH_NUMBER.fullmatch(name):
        values = getattr(predictive, match[1])(float(match[2]))
    else:
        names = (*QUANTITIES, *_INTERVAL_COLUMNS)
        raise ValueError(
            f"quantity must be an array, a name such as 'exceedance_50' or 'quantile_0.9', or one "
            f"of {names}; got {name!r}."
        )
    power = 2 if name in ("mspe", "predictor_variance") else 1
    return values / predictive.trend**power if normalize else values
