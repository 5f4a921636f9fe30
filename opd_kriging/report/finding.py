"""The first page, in sentences for a reader who does not write code."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..alerts import WarningKind
from ..estimator.display import distance_unit, length_unit
from ..estimator.regressor import model_of
from ..evaluation.diagnostics.findings import FEWEST_TESTED
from .cleanup import Cleanup
from .maps import Atlas, Shares
from .tables import against
from .verdicts import ABOVE, BELOW, IN_DOUBT, UPPER, Assessment, Standard, overall, standards_of
from .wording import (
    CLOSE_MARK,
    Cell,
    Table,
    areas_named,
    capitalised,
    counted,
    joined,
    limit,
    result,
    share,
    verdict_cell,
)

# Why an area cannot be cleared, and what would mend that.
_REASONS: dict[str, tuple[str, str]] = {
    WarningKind.CONTRADICTED: (
        "the samples there or close by are higher than the upper limit allows",
        "Check those results, and sample around the highest.",
    ),
    WarningKind.OUTSIDE: ("the ground lies far outside the survey", "Take samples there."),
    WarningKind.UNCOVERED: (
        "part of the ground could not be predicted",
        "Extend the supporting data over all of it.",
    ),
    WarningKind.REPORTING_LIMIT: (
        "the laboratory's reporting limits there are too high to show it",
        "Ask for analyses with lower limits.",
    ),
    WarningKind.OVER_RANGE: (
        "a result there was over the laboratory's range",
        "Ask for it to be diluted and analysed again.",
    ),
    WarningKind.LIMIT_BELOW_PREDICTION: (
        "rare and very high values could rule the mean",
        "Take more samples there.",
    ),
    WarningKind.OUTSIDE_RANGE: (
        "the supporting data there go beyond anything at the samples",
        "Check those data, and sample where they are most extreme.",
    ),
    WarningKind.UNSEEN_LEVEL: (
        "there is a kind of ground there that was never sampled",
        "Sample that kind of ground.",
    ),
}
_OTHER_REASON = ("the prediction there brought a warning", "The method gives it in full.")
# Warnings about no area in particular. Their own words are for whoever runs the software.
_CAUTIONS: dict[str, str] = {
    WarningKind.NO_DATA_CODE: "Some input values look like a code for missing data",
    WarningKind.NON_DETECTS: "Some non-detects may not have been given as such",
    WarningKind.COORDINATES: "The coordinates or their system need checking",
    WarningKind.CONVERGENCE: "The fit of the model did not settle",
    WarningKind.FEW_SAMPLES: "There are few samples for a model of this kind",
    WarningKind.COVARIANCE: "The samples say little about how values change with distance",
    WarningKind.DISCORDANT_REPEATS: "Some results from one place disagree widely",
    WarningKind.BIASED_MEAN: "The predictions do not average what the samples do",
    WarningKind.UNMEASURED_EFFECT: "Some kind of ground has no measured result",
    WarningKind.UNSEEN_LEVEL: "Part of the map is a kind of ground that was never sampled",
    WarningKind.OUTSIDE_RANGE: "In places the supporting data go beyond anything at the samples",
    WarningKind.REPORTING_LIMIT: "Some of the laboratory's reporting limits are over the standard",
    WarningKind.FAR_FROM_SAMPLES: "The mapped ground is far from every sample",
    WarningKind.HIGH_PREDICTION: "In places the prediction is far above the highest sample",
    WarningKind.LARGE_LAMBDA: "The predictions were set to lean high, and go far beyond any sample",
}
_OTHER_CAUTION = "The software gave a warning about its input or its settings"
# A step names up to this many areas, and otherwise counts them.
_MOST_NAMED = 6
_SQUARE_METRES_PER_HECTARE = 10_000


class Finding(NamedTuple):
    """What was found about one standard, or about them all: a line for each verdict, and more."""

    heading: str
    lines: list[Cell]
    sentences: list[str]


class FirstPage(NamedTuple):
    """The parts of the finding. `spots` has the shares of ground, if there are several analytes."""

    overview: str
    findings: list[Finding]
    spots: Table | None
    close_calls: str
    steps: list[str]
    warned_areas: list[str]
    cautions: list[str]
    all_clear: str
    caveats: list[str]


def first_page(
    assessments: list[Assessment], atlases: list[Atlas], plan: Cleanup | None
) -> FirstPage:
    """Say what the site is, what was found, what to do next, and what to be wary of."""
    standards, findings = standards_of(assessments), []
    for each, atlas in zip(assessments, atlases, strict=True):
        for threshold, shares in atlas.shares.items():
            text, amount, lines = _of_samples(each, threshold), each.amount(threshold), []
            if len(assessments) == 1:
                if (verdicts := each.verdicts) is not None:
                    lines = _lines(verdicts.names, verdicts.of(threshold), amount, amount)
                text = " ".join([text, *map(_of_spots, shares)])
                findings.append(Finding(f"Standard of {amount}", lines, [text]))
            elif not standards:
                findings.append(Finding("", [], [f"{capitalised(each.name)}: {text}"]))
    if len(assessments) > 1 and standards:
        names, found = standards[0].verdicts.names, overall(standards).verdicts
        findings.append(Finding("", _lines(names, found, "a standard", "every standard"), []))
    few = min(each.diagnosis.summary["n_sites"] for each in assessments) < FEWEST_TESTED
    all_clear = "Nothing was warned of, and the checks of the model found no fault"
    return FirstPage(
        " ".join(_overview(assessments, atlases)),
        findings,
        _table_of_spots(atlases) if len(assessments) > 1 else None,
        _close_calls(standards, len(assessments) > 1),
        list(_steps(assessments, standards, plan)),
        list(_warned_areas(assessments)),
        list(_cautions(assessments)),
        all_clear + f", though most of them need {FEWEST_TESTED} places sampled" * bool(few) + ".",
        list(_caveats(assessments)),
    )


def _overview(assessments: list[Assessment], atlases: list[Atlas]) -> Iterator[str]:
    first = assessments[0]
    if first.verdicts is not None:
        count = len(first.verdicts.table)
        yield f"The site{_size(first)} is judged as {counted(count, 'area')}."
    if len(assessments) > 1:
        counts = sorted({len(each.results) for each in assessments})
        span = f"{counts[0]:,} to " * (len(counts) > 1) + counted(counts[-1], "sample")
        yield f"This report rests on {span} of each of {len(assessments)} analytes."
        unjudged = [each.name for each in assessments if not each.thresholds]
        if unjudged:
            yield f"No standard was given for {joined(unjudged)}, so there is no verdict on that."
    else:
        yield from _of_one(first, atlases[0])
    if levels := list(dict.fromkeys(level for atlas in atlases for level in atlas.levels)):
        yield f"The maps of cells show the ground only {joined(levels)}."


def _size(assessment: Any) -> str:
    """Return words such as " covers 4.2 ha, and", if the unit of distance is known."""
    shapes, regressor = assessment.verdicts.table.geometry.make_valid(), assessment.regressor
    if shapes.crs is None and regressor.metric_ == "geographic":
        return ""
    if shapes.crs is not None and shapes.crs.geodetic_crs is not None:
        shapes = shapes.to_crs("EPSG:6933")  # It keeps areas true.
    unit = length_unit(shapes.crs) if shapes.crs else distance_unit(model_of(regressor))
    size = shapes.make_valid().union_all().area
    if unit == "m" and size >= _SQUARE_METRES_PER_HECTARE:
        return f" covers {limit(size / _SQUARE_METRES_PER_HECTARE)} ha, and"
    return f" covers {limit(size)} {unit}², and" if unit in ("m", "km", "ft") else ""


def _of_one(assessment: Assessment, atlas: Atlas) -> Iterator[str]:
    values, codes = assessment.regressor.y_train_, assessment.regressor.censoring_
    measured, analyte = values[codes == 0], assessment.analyte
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
    yield text + (
        f", with {joined(limits).replace(' only', ' reported only', 1)}." if limits else "."
    )
    yield (
        f"The measured values run from {result(measured.min())} to "
        f"{analyte.amount(result(measured.max()))}, and the predictions on the map from "
        f"{limit(atlas.lowest)} to {analyte.amount(limit(atlas.highest))}."
    )
    if (verdicts := assessment.verdicts) is None or assessment.thresholds:
        return
    if not (warned := verdicts.warned(None)).all():
        row = np.where(warned, -np.inf, verdicts.table[UPPER]).argmax()
        highest = limit(verdicts.table[UPPER].iloc[row], verdicts.errors(UPPER)[row])
        among = " that were not warned of" * bool(warned.any())
        which = f"Among the areas{among}, the highest" if len(warned) > 1 else "The"
        yield (
            f"{which} 95% upper limit of a mean is {analyte.amount(highest)}, in area "
            f"{verdicts.names[row]}."
        )


def _of_samples(assessment: Assessment, threshold: float) -> str:
    count, open_count = np.sum(against(assessment.regressor, threshold), axis=1)
    text = f"{count:,} of the {len(assessment.results):,} samples" if count else "No sample"
    text += f" {'are' if count > 1 else 'is'} over {assessment.amount(threshold)}"
    if open_count:
        text += f", and for {open_count:,} the laboratory's limit leaves that open"
    return text + "."


def _of_spots(shares: Shares) -> str:
    ground, over, under = shares
    return (
        f"Spot by spot, {share(over)} of {ground} is shown with 95% confidence to be over it and "
        f"{share(under)} to be under it, which leaves {share(1 - over - under)} undecided."
    )


def _table_of_spots(atlases: list[Atlas]) -> Table:
    rows: list[list[str | Cell]] = [
        [
            capitalised(atlas.assessment.name),
            atlas.assessment.amount(threshold),
            ground.strip(","),
            *map(share, (over, 1 - over - under, under)),
        ]
        for atlas in atlases
        for threshold, found in atlas.shares.items()
        for ground, over, under in found
    ]
    return Table(["Analyte", "Against", "Share of", "Over", "Undecided", "Under"], rows)


def _lines(names: np.ndarray, found: np.ndarray, exceeded: str, met: str) -> list[Cell]:
    """Say which areas are above, in doubt and below."""
    lines = []
    for verdict, words in (
        (ABOVE, f"above {exceeded}"),
        (IN_DOUBT, "in doubt"),
        (BELOW, f"below {met}"),
    ):
        chosen = list(names[found == verdict])
        text = f"No area is {'shown to be ' * (verdict != IN_DOUBT)}{words}."
        if chosen:
            part = f"{len(chosen):,} of {counted(len(names), 'area')}"
            text = f"{part} {'is' if len(chosen) == 1 else 'are'} {words}: {joined(chosen)}."
        if len(names) == 1:
            text = f"Area {names[0]} is {words}." if chosen else ""
        lines += [verdict_cell(text, verdict)] if text else []
    return lines


def _close_calls(standards: list[Standard], several: bool) -> str:
    calls = []
    for assessment, threshold, verdicts in standards:
        if (rows := verdicts.close(threshold)).any():
            which = f" for {assessment.name}" * several
            which += f" against {assessment.amount(threshold)}" * (len(assessment.thresholds) > 1)
            calls.append(areas_named(verdicts.names[rows]) + which)
    return bool(calls) * (
        f"{CLOSE_MARK} A limit is within the simulation's own error of the standard in "
        f"{'; '.join(calls)}. Another run could change such a verdict."
    )


def _steps(
    assessments: list[Assessment], standards: list[Standard], plan: Cleanup | None
) -> Iterator[str]:
    """Say what to do about the areas of each verdict, against each analyte's lowest standard."""
    if not standards:
        if any(each.thresholds for each in assessments):
            yield (
                "No area was outlined, so there is no verdict on a mean. Use the maps of chances "
                "to see where action is needed, and take more samples where they are undecided."
            )
        yield from [] if plan is None else [plan.summary]
        return
    lowest = [each for each in standards if each.threshold == each.assessment.strictest]
    names, found, several = lowest[0].verdicts.names, overall(lowest).verdicts, len(assessments) > 1
    standard = "standard" if len(lowest) == len(standards) else "lowest standard"

    def named(rows: np.ndarray) -> str:
        if rows.sum() <= _MOST_NAMED:
            return areas_named(names[rows])
        return f"the {rows.sum():,} areas that are {found[rows][0]}"

    def analytes(verdict: str) -> str:
        """Name those that have this verdict where it is the area's own."""
        rows = found == verdict
        return joined(
            [
                assessment.name
                for assessment, threshold, verdicts in lowest
                if (verdicts.of(threshold)[rows] == verdict).any()
            ]
        )

    if (rows := found == ABOVE).any():
        yield (
            f"Act on {named(rows)}{f', for {analytes(ABOVE)}' * several}. A mean there is over the "
            f"{standard}, which calls for a cleanup or a closer assessment of the risk."
        )
    if (rows := found == IN_DOUBT).any():
        what = f", for {analytes(IN_DOUBT)}" * several
        yield (
            f"Take more samples in {named(rows)}{what}. Until those settle it, treat that ground "
            f"as if it were over the {standard}."
        )
    if plan is not None:
        unmet = [
            each.assessment for each in lowest if (each.verdicts.of(each.threshold) != BELOW).any()
        ]
        saving = " It also digs ground that is only in doubt, so sampling first may shrink it."
        saving *= bool(set(plan.names[plan.is_dug]) & set(names[found == IN_DOUBT]))
        yield plan.summary + saving + plan.left_out(names, found != BELOW, unmet)
    if (rows := found == BELOW).any():
        hot = [rows & (each.verdicts.table["sample_max"] > each.threshold) for each in lowest]
        text = f"The mean calls for no action in {named(rows)}."
        if (spotted := np.any(hot, axis=0)).any():
            text += (
                f" In {areas_named(names[spotted])} at least one sample is over the {standard}, "
                "so check whether single results are regulated too."
            )
        yield text


def _warned_areas(assessments: list[Assessment]) -> Iterator[str]:
    """Name every area that was warned of, with the reason and the remedy."""
    holders: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for each in assessments:
        if each.verdicts is not None:
            for kind, rows in each.verdicts.reasons(each.strictest).items():
                if rows.any():
                    holders.setdefault((kind, tuple(each.verdicts.names[rows])), []).append(
                        each.name
                    )
    for (kind, names), analytes in holders.items():
        reason, remedy = _REASONS.get(kind, _OTHER_REASON)
        subject = capitalised(areas_named(names, len(names)))
        yield f"{subject} cannot be cleared{_for(analytes, assessments)}, as {reason}. {remedy}"


def _cautions(assessments: list[Assessment]) -> Iterator[str]:
    """Say in plain words what the fits, the predictions and the checks warned of."""
    holders: dict[str, list[str]] = {}
    for each in assessments:
        stated = {} if each.verdicts is None else each.verdicts.table.attrs["warned"]
        kinds = [alert.kind for alert in each.warnings if not stated.get(alert.kind)]
        texts = [_CAUTIONS.get(kind, _OTHER_CAUTION) for kind in kinds]
        if outliers := each.diagnosis.table["outlier"].any():
            texts.append("Some results stand far out from those around them, and should be checked")
        if len(each.faults) > outliers:
            texts.append("The checks found that the model does not suit the samples in every way")
        for text in dict.fromkeys(texts):
            holders.setdefault(text, []).append(each.name)
    for text, names in holders.items():
        yield text + f" ({joined(names)})" * (len(assessments) > 1) + "."


def _caveats(assessments: list[Assessment]) -> Iterator[str]:
    if assessments[0].verdicts is not None:
        if any(each.thresholds for each in assessments):
            yield "An area counts as above or below only if its mean is so with 95% confidence."
        if exact := [each.name for each in assessments if not each.uncertain]:
            yield (
                f"The limits{_for(exact, assessments)} take the fitted model as exact, which makes "
                "them too low on a small, skewed survey."
            )
    yield "No method can rule out a small hot spot that no sample has hit."


def _for(names: list[str], assessments: list[Assessment]) -> str:
    return f" for {joined(names)}" * (len(names) < len(assessments))
