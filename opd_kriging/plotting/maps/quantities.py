"""What the name of a mapped quantity means: its title, its kind and its values."""

import re
from typing import Any

import numpy as np

from ...decision.predictive.classes import named_quantities
from ...decision.predictive.law import QUANTITIES
from ...decision.predictive.shared_methods import Predictive
from ..labels import Analyte

_INTERVAL_COLUMNS = ("lower", "upper", "width")
# The words for a layer when y has no name, and when it has. {0} is the number in the layer's name.
_TITLES = {
    "prediction": ("prediction", "predicted {y}"),
    "predictor_mean": ("predictor mean", "mean of the predictor of {y}"),
    "lower": ("lower bound", "lower bound of {y}"),
    "upper": ("upper bound", "upper bound of {y}"),
    "width": ("width of the interval", "width of the interval for {y}"),
    "std": ("standard deviation", "standard deviation of {y}"),
    "bias": ("bias", "bias in {y}"),
    "mspe": ("mean squared error", "mean squared error in {y}"),
    "rmspe": ("root mean squared error", "root mean squared error in {y}"),
    "predictor_variance": ("predictor variance", "variance of the predictor of {y}"),
    "elp": ("expected loss given the data", "expected loss in {y} given the data"),
    "elj": ("expected loss over data sets", "expected loss in {y} over data sets"),
    "exceedance_(.*)": ("chance of exceeding {0}", "chance that {y} exceeds {0}"),
    "quantile_(.*)": ("{0}-quantile", "{0}-quantile of {y}"),
    "share_above_([^_]*)": ("share above {0}", "share with {y} above {0}"),
    "share_above_(.*)_(lower|upper)": (
        "share above {0}, {1} bound",
        "share with {y} above {0}, {1} bound",
    ),
}
_AREA_TITLES = {
    "prediction": ("predicted mean", "predicted mean {y}"),
    "lower": ("lower bound of the mean", "lower bound of mean {y}"),
    "upper": ("upper bound of the mean", "upper bound of mean {y}"),
    "exceedance_(.*)": ("chance that the mean exceeds {0}", "chance that mean {y} exceeds {0}"),
    "quantile_(.*)": ("{0}-quantile of the mean", "{0}-quantile of mean {y}"),
    "sample_mean": ("mean of the samples", "mean {y} of the samples"),
    "sample_max": ("largest sample", "largest sample of {y}"),
}
_SQUARED = ("mspe", "predictor_variance")
_NUMBER = r"(\d*\.?\d+(?:e[-+]?\d+)?)"
_WITH_NUMBER = re.compile(rf"(exceedance|quantile)_{_NUMBER}")


def title(name: str, analyte: Analyte, of_areas: bool = False) -> str:
    """Return the words for a layer or column."""
    for pattern, (plain, named) in (_TITLES | _AREA_TITLES if of_areas else _TITLES).items():
        if match := re.fullmatch(pattern, name):
            words, parts = named if analyte.name else plain, list(match.groups())
            if is_chance(name):
                return words.format(analyte.amount(parts[0]), *parts[1:], y=analyte.name)
            if name in _SQUARED and analyte.unit:
                analyte = analyte._replace(unit=f"{analyte.unit}, squared")
            return analyte.with_unit(words.format(*parts, y=analyte.name))
    return name.replace("_", " ")


def is_known(name: str) -> bool:
    """Tell whether a layer is one of ours, and not the user's own."""
    return any(re.fullmatch(pattern, name) for pattern in _TITLES)


def threshold_in(name: str) -> float | None:
    """Return the threshold that a layer such as exceedance_500 is about."""
    match = re.fullmatch(rf"(?:exceedance|share_above)_{_NUMBER}(?:_lower|_upper)?", name)
    return float(match[1]) if match else None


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
    power = 2 if name in _SQUARED else 1
    return values / predictive.trend**power if normalize else values
