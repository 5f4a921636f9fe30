"""Bring a saved state of an earlier version up to date, a version at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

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


# The entry for a version turns its state into that of the next.
MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_version_1, 2: _from_version_2}
