"""What the report says of a cleanup plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..cleanup import CleanupPlan
from ..extras import require
from ..inputs.messages import listing
from .figures import Picture, of_plan
from .tables import marked
from .verdicts import LEVEL, Assessment
from .wording import Cell, Table, areas_named, capitalised, counted, joined, limit, share

# Each analyte takes two columns, and this many fit across A4.
_ACROSS = 4


class Goal(NamedTuple):
    """What a plan asks of one analyte. `suffix` ends the names of its columns in the plan."""

    assessment: Assessment
    suffix: str
    value: float
    backfill: float
    not_to_exceed: float | None


@dataclass(frozen=True)
class Cleanup:
    """A plan, with its goals tied to the report's analytes, and its areas under their names."""

    plan: CleanupPlan
    goals: list[Goal]
    names: np.ndarray
    several: bool

    @classmethod
    def of(cls, plan: Any, assessments: list[Assessment], areas: Any, named: Any) -> "Cleanup":
        """Check that a plan is for these analytes. `named` are the `areas` under their names."""
        if not isinstance(plan, CleanupPlan):
            raise TypeError(f"cleanup must be a result of plan_cleanup; got {type(plan).__name__}.")
        by_key = {each.key: each for each in assessments}
        if len(assessments) == 1 and not plan.analytes:
            by_key = {None: assessments[0]}
        elif len(plan.analytes) == 1 and None in by_key:
            by_key = {plan.analytes[0]: assessments[0]}
        if any(key not in by_key for key in plan.analytes or [None]):
            theirs, ours = (
                listing(map(repr, keys)) if keys and None not in keys else "one unnamed model"
                for keys in (plan.analytes, by_key)
            )
            raise ValueError(
                f"The plan is for {theirs}, but the report is on {ours}. Give plan_cleanup and "
                "write_report mappings of models with the same keys."
            )
        goals = [
            Goal(
                by_key[key],
                f"_{key}" if plan.analytes else "",
                *(_entry(given, key) for given in (plan.goal, plan.backfill, plan.not_to_exceed)),
            )
            for key in plan.analytes or [None]
        ]
        return cls(plan, goals, _names(plan, areas, named), len(assessments) > 1)

    @property
    def is_dug(self) -> np.ndarray:
        """Whether anything is removed from each area."""
        return self.plan.areas["removed"].to_numpy() > 0

    @property
    def is_warned(self) -> np.ndarray:
        """Whether the plan warned of each area."""
        rows = [row for found in self.plan.warned.values() for row in found]
        return np.isin(np.arange(len(self.names)), rows)

    @property
    def summary(self) -> str:
        """The plan as a step to take."""
        if not self.is_dug.any():
            return "The cleanup plan removes nothing."
        total, unit = limit(self.plan.areas["removed"].sum()), self.plan.amount_unit
        names = self.names[self.is_dug]
        where = areas_named(names) if len(names) <= _ACROSS else counted(len(names), "area")
        return (
            f"The cleanup plan removes {total} {unit or '(in the units of the map)'} from {where}. "
            "It is a forecast, so take confirmation samples from the dug ground."
        )

    def left_out(self, names: np.ndarray, uncleared: np.ndarray, judged: list[Assessment]) -> str:
        """Say where the plan falls short of clearing the report's areas that need it."""
        meets = [self.plan.areas[f"limit_after{goal.suffix}"] <= goal.value for goal in self.goals]
        cleared = set(self.names[np.all(meets, axis=0) & self.is_dug & ~self.is_warned])
        text = ""
        if not set(names) & set(self.names):
            text += " Its areas are not those of the verdicts, so it may not settle them."
        elif left := [name for name in names[uncleared] if name not in cleared]:
            text += f" It does not settle {areas_named(left)}."
        goals = {id(goal.assessment): goal.value for goal in self.goals}
        loose = [each for each in judged if goals.get(id(each), np.inf) > each.thresholds[0]]
        if loose:
            which = f" for {joined([each.name for each in loose])}" * self.several
            text += f" It does not aim as low as the standard{which}."
        if self.plan.confidence_level < LEVEL:
            text += f" Its confidence is only {100 * self.plan.confidence_level:g}%."
        return text

    @property
    def description(self) -> str:
        """What the plan was asked to do."""

        def amounts(field: str) -> str:
            values = ((goal.assessment, getattr(goal, field)) for goal in self.goals)
            return joined(
                [
                    each.amount(value) + f" for {each.name}" * self.several
                    for each, value in values
                    if value is not None
                ]
            )

        text = (
            f"The plan replaces ground by backfill until the {100 * self.plan.confidence_level:g}% "
            f"upper limit of each area's mean meets the goal: {amounts('value')}. The backfill is "
        )
        dirty = any(goal.backfill for goal in self.goals)
        text += f"taken to hold {amounts('backfill')}." if dirty else "taken to be wholly clean."
        if caps := amounts("not_to_exceed"):
            text += (
                f" It also removes each spot that is likely to be, or was measured, over {caps}."
            )
        return text

    @property
    def tables(self) -> list[Table]:
        """Each area's amount, and its limits before and after."""
        table, unit = self.plan.areas, self.plan.amount_unit
        first = [
            ("Area", marked(self.names, self.is_warned)),
            (
                "Removed" + f" ({unit})" * bool(unit),
                [limit(x) if x else "0" for x in table["removed"]],
            ),
            ("Share removed", [share(part) for part in table["share_removed"]]),
        ]
        columns = []
        for goal in self.goals:
            analyte, verdicts = goal.assessment.analyte, goal.assessment.verdicts
            # The plan's simulation is about as exact as that of the areas.
            error = 0 if verdicts is None else np.median(verdicts.relative_errors)
            for when in ("before", "after"):
                words = f"{capitalised(goal.assessment.name)} limit" if self.several else "Limit"
                cells = [
                    Cell(limit(x, error * x, [goal.value]), "over" * bool(x > goal.value))
                    for x in table[f"limit_{when}{goal.suffix}"]
                ]
                columns.append((analyte.with_unit(f"{words} {when}"), cells))
        parts = range(0, len(columns), 2 * _ACROSS)
        return [Table.of(first + columns[start : start + 2 * _ACROSS]) for start in parts]

    @property
    def notes(self) -> list[str]:
        """What the plan says of single areas."""
        holders: dict[str, list[str]] = {}
        for name, note in zip(self.names, self.plan.areas["note"], strict=True):
            holders.setdefault(note, []).append(name)
        return [
            f"{capitalised(areas_named(names))}: {note}" for note, names in holders.items() if note
        ]

    def pictures(self) -> list[Picture]:
        """Return the plan's map and its curve, with the names that the report uses."""
        first, table = self.goals[0].assessment, self.plan.areas.set_axis(self.names)
        table.attrs = {"y_name": first.analyte.name, "y_unit": first.analyte.unit}
        return of_plan(replace(self.plan, areas=table), first.regressor)


def _entry(given: Any, key: Any) -> Any:
    return given.get(key) if isinstance(given, Mapping) else given


def _names(plan: CleanupPlan, areas: Any, named: Any) -> np.ndarray:
    """Call an area of the plan as the report does, if the two have one place and one row."""
    labels = plan.areas.index
    names = np.array([str(label) for label in labels], dtype=object)
    if not hasattr(areas, "geom_type") or not hasattr(areas, "index"):
        return names
    rows = np.full(len(labels), -1)
    # Layers share a place, so only their labels can tell which is which.
    are_apart = len(labels) == len(areas) and areas.geometry.to_wkb().is_unique
    if labels.equals(areas.index) or (are_apart and not labels.isin(areas.index).all()):
        rows = np.arange(len(labels))
    elif areas.index.is_unique:
        rows = areas.index.get_indexer(labels)
    shapely, ours, theirs = require("shapely", "geo", "Polygons"), areas.geometry, plan.boundaries
    ours = ours.to_crs(theirs.crs) if ours.crs and theirs.crs else ours
    pair = ours.make_valid().to_numpy()[rows], theirs.make_valid().to_numpy()
    shared = shapely.area(shapely.intersection(*pair))
    same = (rows >= 0) & (2 * shared > shapely.area(pair).max(axis=0))
    return np.where(same, named.index.to_numpy(dtype=object)[rows], names)
