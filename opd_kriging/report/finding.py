"""The finding, in plain sentences."""

from typing import Any, NamedTuple

import numpy as np

from ..plotting.labels import Analyte, exact
from .verdicts import ABOVE, BELOW, IN_DOUBT, LEVEL, RISK, UPPER, Verdicts
from .wording import Cell, capitalised, counted, joined, number

_REASONS = {
    "contradicted": "the samples there or close by are higher than the upper limit allows",
    "outside": "the ground lies far outside the survey",
    "uncovered": "part of the ground could not be predicted",
}
_OTHER_REASON = "the prediction there brought one of the warnings that follow"


class Finding(NamedTuple):
    """What was found about one threshold: an opening, a line for each verdict, and remarks."""

    heading: str
    opening: str
    lines: list[Cell]
    remarks: list[str]


def overview(
    regressor: Any, analyte: Analyte, predictions: np.ndarray, verdicts: Verdicts | None
) -> str:
    """Say what was measured, and what the map spans."""
    values, codes = regressor.y_train_, regressor.censoring_
    measured = values[codes == 0]
    limits = [
        f"{count:,} {words}"
        for count, words in (
            ((codes < 0).sum(), "only as below a detection limit"),
            ((codes > 0).sum(), "only as above a limit"),
        )
        if count
    ]
    text = f"This report rests on {counted(len(values), 'sample')}"
    text += f" of {analyte.name}" if analyte.name else ""
    text += f", with {joined(limits).replace(' only', ' reported only', 1)}. " if limits else ". "
    text += (
        f"The measured values run from {measured.min():,.6g} to "
        f"{analyte.amount(f'{measured.max():,.6g}')}, and the predictions on the map from "
        f"{number(np.nanmin(predictions))} to {analyte.amount(number(np.nanmax(predictions)))}."
    )
    if verdicts is not None and not verdicts.is_warned.all():
        limits_of_means = verdicts.table[UPPER][~verdicts.is_warned]
        among = " that were not warned of" * bool(verdicts.is_warned.any())
        which = f"Among the areas{among}, the highest" if len(verdicts.table) > 1 else "The"
        text += (
            f" {which} 95% upper limit of a mean is {analyte.amount(number(limits_of_means.max()))}"
            f", in area {limits_of_means.idxmax()}."
        )
    return text


def of_threshold(
    regressor: Any,
    analyte: Analyte,
    threshold: float,
    chances: np.ndarray,
    verdicts: Verdicts | None,
) -> Finding:
    """Say which areas are above, in doubt and below. `chances` are those of the map's cells."""
    amount = analyte.amount(exact(threshold))
    opening = f"{_of_samples(regressor, threshold, amount)} {_of_cells(chances)}"
    if verdicts is None:
        return Finding(f"Threshold of {amount}", opening, [], [])
    found, names, lines = verdicts.of(threshold), verdicts.names, []
    for verdict, words in (
        (ABOVE, f"above {amount}"),
        (IN_DOUBT, "in doubt"),
        (BELOW, f"below {amount}"),
    ):
        chosen = list(names[found == verdict])
        text = f"No area is {'shown to be ' * (verdict != IN_DOUBT)}{words}."
        if chosen:
            share = f"{len(chosen):,} of {counted(len(names), 'area')}"
            text = f"{share} {'is' if len(chosen) == 1 else 'are'} {words}: {joined(chosen)}."
        if len(names) == 1:
            text = f"Area {names[0]} is {words}." if chosen else ""
        lines += [Cell(text, verdict.replace(" ", "-"))] if text else []
    remarks = []
    if spotted := list(names[(found == BELOW) & (verdicts.table["sample_max"] > threshold)]):
        remarks.append(
            f"A verdict is on the mean of an area. In {_areas(spotted)} at least one sample is "
            f"over {amount}, although the mean is not."
        )
    return Finding(f"Threshold of {amount}", opening, lines, remarks)


def of_warned_areas(verdicts: Verdicts | None) -> list[str]:
    """Name every area that was warned of, with the reason."""
    if verdicts is None:
        return []
    return [
        f"{capitalised(_areas(list(verdicts.names[rows]), len(rows)))} cannot be cleared, as "
        f"{_REASONS.get(reason, _OTHER_REASON)}."
        for reason, rows in verdicts.warned.items()
        if rows.any()
    ]


def _areas(names: list[str], most: int = 100) -> str:
    return f"area{'s' * (len(names) > 1)} {joined(names, most)}"


def _of_samples(regressor: Any, threshold: float, amount: str) -> str:
    values, codes = regressor.y_train_, regressor.censoring_
    over = np.where(codes > 0, values >= threshold, values > threshold)
    count, open_count = (over & (codes >= 0)).sum(), np.where(over, codes < 0, codes > 0).sum()
    text = f"{count:,} of the {len(values):,} samples" if count else "No sample"
    text += f" {'are' if count > 1 else 'is'} over {amount}"
    if open_count:
        text += f", and for {open_count:,} the laboratory's limit leaves that open"
    return text + "."


def _of_cells(chances: np.ndarray) -> str:
    chances = chances[np.isfinite(chances)]
    high, low = (chances >= LEVEL).mean(), (chances <= RISK).mean()

    def part(share: float) -> str:
        if share < 1e-12 or share > 1 - 1e-12:
            return "all" if share > 0.5 else "none"
        return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"

    return (
        f"Spot by spot, {part(high)} of the map is shown with 95% confidence to be over it and "
        f"{part(low)} to be under it, which leaves {part(1 - high - low)} undecided."
    )
