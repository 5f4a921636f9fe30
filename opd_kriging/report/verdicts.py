"""Judge each area against each standard, and find the analyte that decides it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..alerts import Alert, WarningKind
from ..estimator.regressor import model_of
from ..evaluation.diagnostics.report import Diagnosis, diagnose
from ..evaluation.unwrapping import unwrap
from ..geo import predict_areas
from ..geo.areas.evidence import against_clearing
from ..plotting.labels import Analyte, exact
from ..plotting.maps.annotations import names_of
from .wording import level_name

# From the best to the worst.
VERDICTS = BELOW, IN_DOUBT, ABOVE = "below", "in doubt", "above"
LEVEL, RISK = 0.95, 0.05
LOWER, UPPER = f"quantile_{RISK}", f"quantile_{LEVEL}"
N_FIELDS = 1000
# Other random numbers could move a limit by this many of its standard errors.
_CLOSE = 3
# These say that a limit may be too low, which casts no doubt on a verdict of above.
_ONLY_HIGHER = (
    WarningKind.CONTRADICTED,
    WarningKind.REPORTING_LIMIT,
    WarningKind.OVER_RANGE,
    WarningKind.LIMIT_BELOW_PREDICTION,
)
_RESULTS = re.compile(
    r"prediction|lower|upper|(quantile|exceedance|share_above)_.*"
    r"|sample_(count|mean|max.*|censored|student|gamma|chebyshev)"
)


@dataclass(frozen=True)
class Verdicts:
    """The result of `predict_areas`, indexed by name."""

    table: Any

    @property
    def names(self) -> np.ndarray:
        """What the areas are called."""
        return np.array([str(name) for name in self.table.index], dtype=object)

    def reasons(self, threshold: float | None) -> dict[str, np.ndarray]:
        """Flag, for each reason, the areas whose upper limit cannot be relied on."""
        if threshold is not None:
            return against_clearing(self.table, threshold)
        rows = np.arange(len(self.table))
        return {kind: np.isin(rows, found) for kind, found in self.table.attrs["warned"].items()}

    def warned(self, threshold: float | None, but: tuple[str, ...] = ()) -> np.ndarray:
        """Flag the areas that anything speaks against."""
        masks = [rows for kind, rows in self.reasons(threshold).items() if kind not in but]
        return np.any([np.zeros(len(self.table), dtype=bool), *masks], axis=0)

    def errors(self, column: str) -> np.ndarray:
        """Return the standard error that the simulation leaves in each area's limit."""
        return np.asarray(self.table.attrs["monte_carlo_error"][column])

    @property
    def relative_errors(self) -> np.ndarray:
        """The standard errors of the upper limits, as shares of them."""
        return self.errors(UPPER) / self.table[UPPER].to_numpy()

    def chances(self, threshold: float) -> np.ndarray:
        """Return the chance that each area's mean exceeds the threshold."""
        return self.table[f"exceedance_{threshold:.15g}"].to_numpy()

    def of(self, threshold: float, shift: float = 0) -> np.ndarray:
        """Return each area's verdict, with the limits moved by `shift` standard errors."""
        lower, upper = (
            self.table[column].to_numpy() + shift * self.errors(column) for column in (LOWER, UPPER)
        )
        # Where the model may be guessing, the area's own samples must bear it out.
        is_borne_out = self.table["sample_mean"].to_numpy() > threshold
        above = (lower > threshold) & (is_borne_out | ~self.warned(threshold, but=_ONLY_HIGHER))
        below = (upper < threshold) & ~self.warned(threshold)
        return np.select([above, below], [ABOVE, BELOW], IN_DOUBT)

    def close(self, threshold: float) -> np.ndarray:
        """Flag the areas whose verdict the simulation's error could change."""
        return self.of(threshold, -_CLOSE) != self.of(threshold, _CLOSE)


@dataclass
class Assessment:
    """One analyte of a report: its model, its standards in rising order, and what was found."""

    estimator: Any
    analyte: Analyte
    thresholds: list[float]
    key: Any = None
    verdicts: Verdicts | None = None
    alerts: list[Alert] = field(default_factory=list)

    @cached_property
    def regressor(self) -> Any:
        """The estimator without any Pipeline or search around it."""
        return unwrap(self.estimator)[0]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The checks of the model."""
        return diagnose(self.regressor)

    @cached_property
    def covariance(self) -> pd.DataFrame | None:
        """The covariance's parameters, unless the model is too old to say which were held."""
        try:
            return self.regressor.covariance_summary()
        except ValueError:
            return None

    @property
    def covariance_is_held(self) -> bool:
        """Whether every number of the covariance was given."""
        return self.covariance is not None and bool(self.covariance["held"].all())

    @property
    def uncertain(self) -> list[str]:
        """The parts of the model whose being estimated is allowed for."""
        estimated = {
            "the covariance": not self.covariance_is_held,
            "the warp": isinstance(self.regressor.warping, str),
        }
        return [
            part for part in estimated if estimated[part] and self.regressor.parameter_uncertainty
        ]

    @cached_property
    def results(self) -> list[tuple[float, int]]:
        """Each sample's value and censoring code."""
        return list(zip(self.regressor.y_train_, self.regressor.censoring_, strict=True))

    @property
    def warnings(self) -> list[Alert]:
        """What the fit warned of, and then the report's own predictions."""
        return [*model_of(self.regressor).record.warnings, *self.alerts]

    @property
    def faults(self) -> list[str]:
        """What the checks found, without the warnings of the fit, which they list last."""
        findings = self.diagnosis.findings
        return findings[: len(findings) - len(self.regressor.fit_warnings_)]

    @property
    def name(self) -> str:
        """What the analyte is called, if anything."""
        return self.analyte.name or ""

    @property
    def strictest(self) -> float | None:
        """The lowest standard."""
        return min(self.thresholds, default=None)

    @property
    def seed(self) -> int:
        """The seed of the areas' simulation: the model's own if that is a number, or else 0."""
        state = self.regressor.random_state
        return int(state) if isinstance(state, Integral) else 0

    def amount(self, threshold: float) -> str:
        """Return a standard with its unit."""
        return self.analyte.amount(exact(threshold))

    def judge(self, areas: Any, grid: Any) -> None:
        """Predict the areas, which come from `by_name`."""
        table = predict_areas(
            self.estimator,
            areas,
            grid,
            thresholds=self.thresholds,
            n_samples=N_FIELDS,
            random_state=self.seed,
            quantiles=[RISK, LEVEL],
            confidence_level=LEVEL,
            describe_samples=True,
            conventional=True,
        )
        self.verdicts = Verdicts(table)


class Standard(NamedTuple):
    """One standard of one analyte, with the areas that were judged against it."""

    assessment: Assessment
    threshold: float
    verdicts: Verdicts


class Overall(NamedTuple):
    """Each area's worst verdict, and the name of the analyte that decides it."""

    verdicts: np.ndarray
    deciders: np.ndarray


def standards_of(assessments: list[Assessment]) -> list[Standard]:
    """Return every standard that the areas were judged against."""
    return [
        Standard(each, threshold, each.verdicts)
        for each in assessments
        for threshold in each.thresholds
        if each.verdicts is not None
    ]


def ranks(verdicts: np.ndarray) -> np.ndarray:
    """Return 0 for below, 1 for in doubt and 2 for above."""
    return np.array([VERDICTS.index(verdict) for verdict in verdicts])


def overall(standards: list[Standard]) -> Overall:
    """The worst verdict decides, and among equals the highest upper limit for its standard."""
    found = np.array([ranks(verdicts.of(threshold)) for _, threshold, verdicts in standards])
    with np.errstate(divide="ignore"):
        ratios = [verdicts.table[UPPER].to_numpy() / limit for _, limit, verdicts in standards]
    deciding = np.lexsort((np.array(ratios), found), axis=0)[-1]
    names = np.array([standard.assessment.name for standard in standards], dtype=object)
    return Overall(np.array(VERDICTS)[found.max(axis=0)], names[deciding])


def by_name(areas: Any, assessments: list[Assessment]) -> Any:
    """Index the areas by distinct names, which warnings then use, and drop earlier results."""
    if not hasattr(areas, "geom_type") or not hasattr(areas, "index"):
        return areas
    names = names_of(areas)
    for key in dict.fromkeys(key for each in assessments for key in each.regressor.coords_[2:]):
        if key in getattr(areas, "columns", ()):  # A verdict holds at that depth or date only.
            levels = map(level_name, areas[key])
            names = [f"{name} ({key} {level})" for name, level in zip(names, levels, strict=True)]
    counts = Counter(names)
    names = [f"{name} (row {row})" if counts[name] > 1 else name for row, name in enumerate(names)]
    if hasattr(areas, "columns"):
        inputs = {
            key for each in assessments for key in getattr(each.estimator, "feature_names_in_", ())
        }
        old = [key for key in areas if _RESULTS.fullmatch(str(key)) and key not in inputs]
        areas = areas.drop(columns=old)
    return areas.set_axis(names)
