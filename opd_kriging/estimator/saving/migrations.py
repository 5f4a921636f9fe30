"""Bring a saved state of an earlier version up to date, a version at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

State = dict[str, Any]

# Earlier versions saved no priors. These never change, whatever those of new fits become.
_PRIORS_OF_VERSION_4 = {
    "range_penalty": 6.0,
    "anisotropy_penalty": 2.0,
    "false_step": 0.05,
    "warp_roughness": 6.0,
    "warp_evidence": 9.0,
    "warp_shortfall": 1.5,
    "top_share": 0.03,
    "unseen_share": 0.5,
    "short_tail_slope": 4.0,
    "short_tail_start": 3.0,
    "local_evidence": 4.0,
    "largest_square": 9.0,
    "outlying_error": 10.0,
    "unmeasured_reach": 2.0,
    "beyond_doubt": 0.001,
    "idle_shrinkage": 10.0,
    "quadratic_size": 0.22,
    "reach": 0.27,
    "reach_deviation": 1.3,
    "nugget_ratio": 0.6,
    "variance_deviation": 1.4,
    "vertical_deviation": 1.5,
    "slope_deviation": 2.0,
    "tied_slope_deviation": 0.15,
    "notable_error": 0.05,
    "few": 60,
    "many": 150,
    "close": 0.15,
    "alike": 0.01,
    "clustered_share": 0.25,
    "low_fence": 3.5,
    "knots": (-1.5, -0.5, 0.5, 1.25, 2.0, 3.0),
    "step_deviations": (0.3, 0.3, 0.2, 0.25, 0.3, 0.3),
    "step_drifts": (0.0, 0.0, -0.05, 0.3, 0.4, 0.4),
    "ceiling": 5.0,
    "wide": 1.25,
    "highest_ceiling": 7.0,
    "over_range": 10.0,
    "continued_effect": 0.6,
}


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
    new: State = old | {"priors": _PRIORS_OF_VERSION_4, "usual": None}
    new["pseudo_observations"] = new.pop("stand_ins")
    if (uncertainty := new.pop("uncertainty")) is None:
        process = {key: old[key] for key in ("structures", "microscale_variance")}
        known = {"weight": 1.0, "process": process, "inflation": 1.0, "fitted": True}
        return new | {"posterior": ([known], 0.0, False), "released": None}
    # These counted repeats as samples, which made limits too low. Only the points keep them.
    released = [dict(model) for model in uncertainty["models"]]
    for component in released:
        component["inflation"] = component.pop("widening")
    return new | {"posterior": ([], 0.0, uncertainty["free_warp"]), "released": released}


# The entry for a version turns its state into that of the next.
MIGRATIONS: dict[int, Callable[[State], State]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
}
