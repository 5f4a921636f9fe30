"""Judge each area against each threshold. An area that was warned of is never cleared."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..alerts import recording
from ..evaluation.unwrapping import unwrap
from ..geo import predict_areas
from ..plotting.maps.annotations import names_of

ABOVE, IN_DOUBT, BELOW = "above", "in doubt", "below"
LEVEL, RISK = 0.95, 0.05
LOWER, UPPER = f"quantile_{RISK}", f"quantile_{LEVEL}"
N_FIELDS = 1000

_RESULTS = re.compile(
    r"prediction|lower|upper|(quantile|exceedance|share_above)_.*|sample_(count|mean|max|censored)"
)


@dataclass(frozen=True)
class Verdicts:
    """The result of `predict_areas`, indexed by name. `warned` flags the areas for each reason."""

    table: Any
    warned: dict[str, np.ndarray]
    messages: list[str]

    @property
    def names(self) -> np.ndarray:
        """What the areas are called."""
        return self.table.index.to_numpy(dtype=object)

    @property
    def is_warned(self) -> np.ndarray:
        """Whether each area was warned of, for any reason."""
        return np.any([*self.warned.values()], axis=0)

    def chances(self, threshold: float) -> np.ndarray:
        """Return the chance that each area's mean exceeds the threshold."""
        return self.table[f"exceedance_{threshold:.15g}"].to_numpy()

    def by_limits(self, threshold: float) -> np.ndarray:
        """Return the verdicts that the limits alone would give."""
        chances = self.chances(threshold)
        above = (self.table[LOWER].to_numpy() > threshold) & (chances >= LEVEL)
        below = (self.table[UPPER].to_numpy() < threshold) & (chances <= RISK)
        return np.select([above, below], [ABOVE, BELOW], IN_DOUBT)

    def of(self, threshold: float) -> np.ndarray:
        """Return each area's verdict."""
        verdicts = self.by_limits(threshold)
        # Samples that are higher than the limit cast no doubt on a verdict of above.
        unknown = np.any([rows for key, rows in self.warned.items() if key != "contradicted"], 0)
        return np.where(unknown | (self.is_warned & (verdicts == BELOW)), IN_DOUBT, verdicts)


def judge(estimator: Any, areas: Any, grid: Any, thresholds: list[float], seed: int) -> Verdicts:
    """Run `predict_areas`, and find which areas each of its warnings is about."""
    areas = _by_name(areas, estimator)
    with recording(quiet=True) as heard:
        table = predict_areas(
            estimator,
            areas,
            grid,
            thresholds=thresholds,
            n_samples=N_FIELDS,
            random_state=seed,
            quantiles=[RISK, LEVEL],
            describe_samples=True,
        )
    rows = np.arange(len(table))
    warned = {reason: np.isin(rows, found) for reason, found in table.attrs["warned"].items()}
    others = [area for alert in heard if alert.kind not in warned for area in alert.areas]
    if others:
        warned["other"] = np.isin(rows, others)
    messages = [alert.message for alert in heard]
    return Verdicts(table.set_axis([str(name) for name in table.index]), warned, messages)


def _by_name(areas: Any, estimator: Any) -> Any:
    """Index the areas by distinct names, which warnings then use, and drop earlier results."""
    if not hasattr(areas, "geom_type") or not hasattr(areas, "index"):
        return areas
    names = names_of(areas)
    for key in unwrap(estimator)[0].coords_[2:]:
        if key in getattr(areas, "columns", ()):  # A verdict holds at that depth or date only.
            levels = areas[key].astype(str)
            names = [f"{name} ({key} {level})" for name, level in zip(names, levels, strict=True)]
    counts = Counter(names)
    names = [f"{name} (row {row})" if counts[name] > 1 else name for row, name in enumerate(names)]
    if hasattr(areas, "columns"):
        inputs = set(getattr(estimator, "feature_names_in_", ()))
        old = [key for key in areas if _RESULTS.fullmatch(str(key)) and key not in inputs]
        areas = areas.drop(columns=old)
    return areas.set_axis(names)
