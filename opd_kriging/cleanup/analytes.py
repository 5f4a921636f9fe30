"""One analyte in the cells: its goal, what removing each cell is worth, and what must go anyway."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..alerts import Alert, WarningKind, recording, repeat, warn
from ..decision import arguments
from ..estimator import settings
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from ..geo.areas.evidence import merged, naming_areas, weigh
from ..geo.areas.samples import Extents, Spread, in_one_unit, own_samples
from ..inputs.flags import BELOW
from ..inputs.messages import listing
from .fields import true_distribution, true_fields
from .units import Units

# Cells are ranked by the OPD predictor at this λ, √E(Y²). An upper limit falls more when an
# uncertain cell goes than when a known one of the same mean does.
_RANKING_LAMBDA = 1.0
# A flat map says nothing of where to begin, so the nearest sample has this much say, in logs.
_TIE_BREAK = 0.01


class Standard(NamedTuple):
    """An analyte's model and the numbers that it is held to. `key` is None for a lone model."""

    key: Any
    estimator: Any
    goal: float
    backfill: float
    not_to_exceed: float | None


def read_standards(estimator: Any, goal: Any, backfill: Any, not_to_exceed: Any) -> list[Standard]:
    """Check those arguments of `plan_cleanup`, for one model or a mapping of them."""
    several = isinstance(estimator, Mapping)
    models = dict(estimator) if several else {None: estimator}
    if not models:
        raise ValueError("estimator is an empty mapping. Give it a model for each analyte.")

    def numbers(given: Any, name: str, check: Any, optional: bool = False) -> dict[Any, Any]:
        keyed = isinstance(given, Mapping | pd.Series)
        if keyed and not several:
            raise ValueError(f"{name} must be one number, as there is one model; got a mapping.")
        if not keyed and (not several or given is None or np.array_equal(given, 0)):
            given = dict.fromkeys(models, given)
        elif not keyed or not (
            {*dict(given)} <= {*models} if optional else {*dict(given)} == {*models}
        ):
            raise ValueError(
                f"{name} must be a mapping with {'some of ' * optional}the keys of estimator, "
                f"{listing(map(repr, models))}; got {given!r:.80}."
            )
        labels = {key: name + f"[{key!r}]" * several for key in models}
        return {
            key: arguments.single(check(value, labels[key]), labels[key])
            for key, value in dict(given).items()
            if value is not None or not optional
        }

    goals = numbers(goal, "goal", arguments.positive)
    fills = numbers(backfill, "backfill", arguments.non_negative)
    ceilings = numbers(not_to_exceed, "not_to_exceed", arguments.positive, optional=True)
    for key, model in models.items():
        which = f" of {key!r}" * several
        for name, value in (("goal", goals[key]), ("not_to_exceed", ceilings.get(key, np.inf))):
            if value <= fills[key]:
                raise ValueError(
                    f"The {name}{which}, {value:g}, is not above the backfill, {fills[key]:g}, so "
                    "no digging can meet it. Use cleaner backfill, and check that both are in the "
                    "units of y."
                )
        model_of(regressor := unwrap(model)[0])
        if not regressor.parameter_uncertainty:
            warn(
                f"The model{which} has parameter_uncertainty=False, so its limits take the fitted "
                "parameters for the truth, and the plan will fail more often than its level says. "
                "Fit LogGaussianOPDRegressor.recommended(), or set parameter_uncertainty=True.",
                WarningKind.ARGUMENT,
            )
    return [Standard(key, models[key], goals[key], fills[key], ceilings.get(key)) for key in models]


class Analyte:
    """A standard applied to some cells.

    `worth` is how far replacing each cell takes its unit towards the goal, and `hot` marks those
    that `not_to_exceed` removes. `warned` lists the units that each kind of warning names.
    """

    def __init__(self, standard: Standard, X: pd.DataFrame, units: Units) -> None:
        self.standard, self._units, inside = standard, units, units.inside
        self.regressor, rows = unwrap(standard.estimator, X.iloc[inside])
        model = model_of(self.regressor)
        with self._speaking(), naming_areas(units.labels, units.owners[inside]) as self.warned:
            self._frame = model.read(rows)
            if len(self._frame) != len(inside):
                raise ValueError(
                    f"The steps before the regressor turn {len(inside)} cells into "
                    f"{len(self._frame)} rows. Leave out the cells that they drop."
                )
            predictive = true_distribution(self.regressor, self._frame)
        self._spread = Spread(
            model.layout.sites(self._frame), units.owners[inside], units.weights[inside]
        )
        self._nearest = self._over_cells(self._nearest_values())
        self._means = units.totals(units.weights * self._over_cells(predictive.opd(0.0)))
        with np.errstate(over="ignore"):
            values = self._over_cells(np.minimum(predictive.opd(_RANKING_LAMBDA), 1e100))
        values = values ** (1 - _TIE_BREAK) * self._nearest**_TIE_BREAK
        self.worth = units.weights * (values - standard.backfill)
        self.worth /= standard.goal - standard.backfill

        held = units.holders(self.regressor, self._spread.sites)
        pairs = held[["area", "sample"]].drop_duplicates().to_numpy()
        # Thick cells have chosen their samples by depth already.
        ends = np.tile([-np.inf, np.inf], (len(units.labels), 1)) if units.is_thick else None
        closed = np.ones((len(units.labels), 2), dtype=bool)
        self._own = own_samples(self.regressor, self._spread, Extents(pairs, ends, closed))
        self.hot = np.zeros(len(units.owners), dtype=bool)
        if (ceiling := standard.not_to_exceed) is not None:
            self.hot[inside] = predictive.exceedance(ceiling) > 0.5
            above = self._own[(self._own["value"] > ceiling) & (self._own["code"] != BELOW)]
            self.hot[held.merge(above, on=["area", "sample"])["cell"]] = True

    def fields(
        self, cells: np.ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield batches of fields at some cells, as `true_fields` does."""
        frame = self._frame.iloc[np.searchsorted(self._units.inside, cells)]
        with settings.working(self.regressor):
            yield from true_fields(self.regressor, frame, count, rng, self._units.are_pieces)

    def weigh_limits(self, limits: np.ndarray, removed: np.ndarray) -> np.ndarray:
        """Warn of what speaks against the units' limits, and return what more must then go.

        Where the samples contradict the model, they are believed: the Thiessen polygons of the
        highest go, until the polygons that are left average no more than the goal.
        """
        units, (_, _, goal, backfill, ceiling) = self._units, self.standard
        bars = [goal] if ceiling is None else [goal, ceiling]
        with self._speaking():
            found = weigh(
                self.regressor, units.labels, self._spread, self._own, limits, self._means, bars
            )
        self.warned = merged(self.warned, {k: rows for k, rows in found["warned"].items() if rows})
        doubted = np.zeros(len(units.owners), dtype=bool)
        for unit in self.warned.get(WarningKind.CONTRADICTED, ()):
            cells = units.members[unit][~removed[units.members[unit]]]
            values, polygons = np.unique(self._nearest[cells], return_inverse=True)
            kept = np.cumsum(np.bincount(polygons, units.weights[cells]) * (values - backfill))
            doubted[cells] = kept[polygons] > goal - backfill
        return doubted

    def _nearest_values(self) -> np.ndarray:
        """Return the mean of the samples at the site that is nearest to each cell."""
        regressor, values = self.regressor, self.regressor.y_imputed_
        sites, numbers = np.unique(regressor.sites_, axis=0, return_inverse=True)
        means = np.bincount(numbers.ravel(), values) / np.bincount(numbers.ravel())
        tree = KDTree(in_one_unit(regressor, sites))
        return means[tree.query(in_one_unit(regressor, self._spread.sites))[1]]

    def _over_cells(self, values: np.ndarray) -> np.ndarray:
        """Return values of the cells that are in a unit, with 0 for the others."""
        whole = np.zeros(len(self._units.owners))
        whole[self._units.inside] = values
        return whole

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        """Let warnings name the analyte, and count their rows among all the cells."""
        heard: list[Alert] = []
        name = "" if self.standard.key is None else f"{self.standard.key}: "
        try:
            with settings.working(self.regressor), recording(quiet=True) as heard:
                yield
        finally:
            for alert in heard:
                rows = tuple(self._units.inside[list(alert.rows)].tolist())
                repeat([alert._replace(message=name + alert.message, rows=rows)])
