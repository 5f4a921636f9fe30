"""Bring a saved state of an earlier version up to date, a version at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...kriging.priors import Priors

State = dict[str, Any]


def _from_version_1(state: State) -> State:
    parameters = dict(state["parameters"])
    mask = parameters["categorical_features"]
    # A boolean Series was stored by its labels, as if it declared levels.
    if isinstance(mask, dict) and mask and all(isinstance(item, bool) for item in mask.values()):
        parameters["categorical_features"] = list(mask.values())
    if state["model"] is None:
        return state | {"parameters": parameters}
    model = dict(state["model"])
    structure = {"family": model.pop("family"), "smoothness": 1.0} | model.pop("process")
    model |= {
        "microscale_variance": structure.pop("nugget"),
        "structures": [structure],
        "censoring": np.zeros(len(model["values"]), dtype=np.int8),
        "given_errors": True,
        "refined_lags": False,
        "dated": False,
        "learned": False,
        "degrees_per_unit": 1.0,
    }
    model |= dict.fromkeys(
        [
            "warp",
            "stand_ins",
            "local_variance",
            "trend_model",
            "training",
            "time_zone",
            "geometry_column",
            "labels",
        ]
    )
    return state | {"parameters": parameters, "model": model}


def _from_version_2(state: State) -> State:
    state = state | {"tables": {}}
    if state["model"] is None:
        return state
    model = state["model"] | dict.fromkeys(
        [
            "estimated",
            "uncertainty",
            "y_name",
            "y_unit",
            "coordinate_unit",
            "secondaries",
            "vagueness",
            "trend_prior",
            "durations",
        ]
    )
    model |= {"height_scale": 1.0, "bends": {}}
    # With no spreads, an unseen level keeps the prediction that it had.
    model |= {"warnings": (), "effects": {}, "bounds_features": False, "level_spreads": {}}
    return state | {"model": model | {"corrected": False}}


def _from_version_3(state: State) -> State:
    if state["model"] is None:
        return state
    model = _kriging_from_version_3(state["model"])
    model["quadratics"] = model.pop("bends")
    model["warnings"] = [(*entry, "other", (), ()) for entry in model["warnings"]]
    if secondaries := model["secondaries"]:
        members = [_kriging_from_version_3(member) for member in secondaries["members"]]
        model["secondaries"] = secondaries | {"members": members}
    return state | {"model": model}


def _kriging_from_version_3(old: State) -> State:
    new = old | {"priors": Priors()._asdict(), "usual": None}
    new["pseudo_observations"] = new.pop("stand_ins")
    process = {key: old[key] for key in ("structures", "microscale_variance")}
    known = {"weight": 1.0, "process": process, "widening": 1.0, "fitted": True}
    uncertainty = new.pop("uncertainty") or {"models": [known], "stretch": 0.0, "free_warp": False}
    components = [dict(model) for model in uncertainty["models"]]
    for component in components:
        component["inflation"] = component.pop("widening")
    new["posterior"] = {
        "components": components,
        "slope_deviation": uncertainty["stretch"],
        "free_warp": uncertainty["free_warp"],
    }
    return new


# The entry for a version turns its state into that of the next.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
