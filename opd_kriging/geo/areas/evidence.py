"""Find what speaks against clearing each area on its upper limit, and warn of it by name.

Only what is known of an area's own ground counts. λ does not, and nor do the other areas.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import Alert, WarningKind, about_areas, recording, repeat, warn
from ...estimator.regressor import model_of
from ...inputs.flags import ABOVE, BELOW
from ...inputs.messages import shown
from .contradiction import contradicted
from .samples import Spread, areas_at, nearest_samples, shares_far_outside

# The model's warnings about points that count against their areas.
OF_POINTS = (WarningKind.OUTSIDE_RANGE, WarningKind.UNSEEN_LEVEL)
_DETAILED = 5


@contextmanager
def naming_areas(labels: pd.Index, owners: np.ndarray) -> Iterator[dict[str, list[int]]]:
    """Let the model's warnings about points name their areas, and gather those that are evidence.

    The dict that is yielded is filled at the end, with the positions of the areas for each kind.
    """
    warned: dict[str, list[int]] = {}
    heard: list[Alert] = []
    try:
        with recording(quiet=True) as heard, about_areas(owners):
            yield warned
    finally:
        for alert in dict.fromkeys(heard):
            if alert.kind in OF_POINTS and alert.areas:
                warned[str(alert.kind)] = sorted({*warned.get(alert.kind, ()), *alert.areas})
                names = _named(labels[list(alert.areas)])
                message = f"{alert.message} This concerns {names}. Sample there before clearing."
                repeat([alert._replace(message=message, rows=())])
            else:
                repeat([alert])


def weigh(
    regressor: Any,
    labels: pd.Index,
    spread: Spread,
    own: pd.DataFrame,
    limits: np.ndarray,
    means: np.ndarray | None,
    thresholds: Sequence[float],
) -> dict[str, Any]:
    """Warn of the areas that the survey speaks against, and return the attrs that list them.

    `own` comes from `own_samples`. `limits` are the areas' upper limits, and `means` their expected
    means.
    """
    outside = _check_outside(regressor, labels, spread)
    within = Spread(*(part[~np.isin(spread.owners, outside)] for part in spread))
    near = nearest_samples(regressor, within)
    hidden = _hidden_by_non_detects(own, near, len(labels))
    further = {
        WarningKind.REPORTING_LIMIT: _check_reporting_limits(labels, hidden, limits, thresholds),
        WarningKind.OVER_RANGE: _check_over_range(labels, own),
        WarningKind.LIMIT_BELOW_PREDICTION: _check_means(labels, limits, means),
        WarningKind.OUTSIDE_RANGE: _check_readings(regressor, labels, spread),
    }
    warned = {"contradicted": _check_samples(regressor, labels, own, near, limits)}
    warned |= {"outside": outside} | {str(kind): rows for kind, rows in further.items() if rows}
    if further[WarningKind.REPORTING_LIMIT]:
        return {"warned": warned, "reporting_limits": hidden.tolist()}
    return {"warned": warned}


def merged(*found: dict[str, list[int]]) -> dict[str, list[int]]:
    """Return, for each kind of warning, the areas that any of these list."""
    kinds = dict.fromkeys(kind for each in found for kind in each)
    return {kind: sorted({row for each in found for row in each.get(kind, ())}) for kind in kinds}


def against_clearing(result: Any, threshold: float) -> dict[str, np.ndarray]:
    """Return which areas of a result each kind of evidence keeps from being below a threshold.

    The threshold must be one of those that `predict_areas` was given.
    """
    rows, attrs = np.arange(len(result)), result.attrs
    masks = {kind: np.isin(rows, found) for kind, found in attrs["warned"].items()}
    if "reporting_limit" in masks:
        masks["reporting_limit"] &= np.array(attrs["reporting_limits"]) > threshold
    return masks


def _check_outside(regressor: Any, labels: pd.Index, spread: Spread) -> list[int]:
    """Return the areas that lie mostly far outside the survey."""
    rows = np.flatnonzero(shares_far_outside(regressor, spread) > 0.5)
    if rows.size:
        along = "".join(f", in place or along {key!r}" for key in regressor.coords_[2:])
        warn(
            f"Most of the ground lies far outside the survey{along} in {_named(labels[rows])}. "
            "The results there come from the trend alone, and no sample can confirm them. Check "
            "the CRS of the polygons, or sample there.",
            WarningKind.OUTSIDE,
            areas=rows,
        )
    return rows.tolist()


def _hidden_by_non_detects(own: pd.DataFrame, near: pd.DataFrame, count: int) -> np.ndarray:
    """Return the lowest standard that each area's non-detects can show to be met, or 0.

    It is the highest reporting limit in the area, or if that is more, what the non-detects nearest
    to its ground could add to its mean. A better analysis of the same site replaces a non-detect.
    """
    own, near = (table[table["site_code"] == BELOW] for table in (own, near))
    added = np.bincount(near["area"], near["share"] * near["site_result"], count)
    hidden = (1 - 1e-9) * added  # Shares can add up to a hair more than 1.
    np.maximum.at(hidden, own["area"].to_numpy(), own["site_result"].to_numpy())
    return hidden


def _check_reporting_limits(
    labels: pd.Index, hidden: np.ndarray, limits: np.ndarray, thresholds: Sequence[float]
) -> list[int]:
    """Return the areas with reporting limits above a threshold, or without one above their own."""
    rows = np.flatnonzero(hidden > (min(thresholds) if len(thresholds) else limits))
    if rows.size:
        bar = f"the threshold of {min(thresholds):g}" if len(thresholds) else "the upper limit"
        warn(
            f"Non-detects have reporting limits above {bar} in or beside "
            f"{_named(labels[rows], (f'up to {hidden[row]:.4g}' for row in rows))}. The model "
            "takes them to be like the other samples, but they cannot show that a lower standard "
            "is met. Have them analysed again with a lower limit.",
            WarningKind.REPORTING_LIMIT,
            areas=rows,
        )
    return rows.tolist()


def _check_over_range(labels: pd.Index, own: pd.DataFrame) -> list[int]:
    """Return the areas with a result that was too high to measure."""
    highest = own[own["code"] == ABOVE].groupby("area")["result"].max()
    if rows := highest.index.tolist():
        warn(
            "A result is only known to be above a value in "
            f"{_named(labels[rows], (f'>{value:g}' for value in highest))}. How far above is the "
            "model's guess, so do not clear an area on its limit. Have the sample diluted and "
            "analysed again.",
            WarningKind.OVER_RANGE,
            areas=rows,
        )
    return rows


def _check_readings(regressor: Any, labels: pd.Index, spread: Spread) -> list[int]:
    """Return the areas with an extreme reading of a secondary, which their points may all miss."""
    model, found = model_of(regressor), set[int]()
    for name, sites, values in model.design.extreme_readings(model.kriging):
        if held := areas_at(regressor, spread, sites):
            details = (f"{max(values[own], key=abs):.4g}" for own in held.values())
            warn(
                f"The secondary {name!r} has readings far beyond its range at the samples in or "
                f"beside {_named(labels[list(held)], details)}. No sample shows how high the "
                "values go there. Check those readings, and sample there before clearing.",
                WarningKind.OUTSIDE_RANGE,
                areas=list(held),
            )
            found |= {*held}
    return sorted(found)


def _check_means(labels: pd.Index, limits: np.ndarray, means: np.ndarray | None) -> list[int]:
    """Return the areas whose expected mean is above their upper limit, beyond rounding."""
    if means is None or not (rows := np.flatnonzero(means > limits * (1 + 1e-6))).size:
        return []
    details = (f"{limits[row]:.4g} against {means[row]:.4g}" for row in rows)
    warn(
        f"The upper limit is below the predicted mean in {_named(labels[rows], details)}. Rare "
        "and very high values carry that mean, and the limit does not cover them, so do not clear "
        "an area on it. Check the highest samples, and take more around them.",
        WarningKind.LIMIT_BELOW_PREDICTION,
        areas=rows,
    )
    return rows.tolist()


def _check_samples(
    regressor: Any, labels: pd.Index, own: pd.DataFrame, near: pd.DataFrame, limits: np.ndarray
) -> list[int]:
    """Return the areas whose own or nearest samples contradict their upper limits."""
    by_own, near = contradicted(regressor, own, near, limits)
    causes = {
        area: f"{len(part)} sample{'s' * (len(part) > 1)} with a mean of "
        f"{part['value'].mean():.4g} and a maximum of {_result(part.iloc[part['value'].argmax()])}"
        for area, part in own[own["area"].isin(by_own)].groupby("area")
    } | {
        int(row["area"]): f"a sample of {_result(row)} is the nearest to {row['share']:.1%} of its "
        "ground"
        for _, row in near.iterrows()
    }
    if rows := list(causes):
        details = (f"{causes[row]}, against a limit of {limits[row]:.4g}" for row in rows)
        warn(
            f"The area's own {'or nearest ' * bool(len(near))}samples contradict its upper limit "
            f"in {_named(labels[rows], details)}. "
            "The model takes such samples for chance or for spots too small to matter, so do not "
            "clear an area on that limit. Check the samples, and take more around the highest.",
            WarningKind.CONTRADICTED,
            areas=rows,
        )
    return sorted(rows)


def _result(sample: pd.Series) -> str:
    sign = {BELOW: "<", ABOVE: ">"}.get(int(sample["code"]), "")
    return f"{sign}{sample['result']:.4g}"


def _named(labels: pd.Index, details: Iterable[str] = ()) -> str:
    """Return "2 areas: 'north' (a detail), 'south'". One left out would pass for sound."""
    names = [shown(label) for label in labels]
    for number, detail in zip(range(_DETAILED), details, strict=False):
        names[number] += f" ({detail})"
    return f"{len(names)} area{'s' * (len(names) > 1)}: {', '.join(names)}"
