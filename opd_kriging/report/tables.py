"""The tables of the verdicts, the analytes, the areas, the samples and the checks."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ..estimator.regressor import model_of
from ..plotting.labels import exact
from .verdicts import IN_DOUBT, LOWER, UPPER, Assessment, Standard, Verdicts, overall
from .wording import (
    CLOSE_MARK,
    WARNED_MARK,
    Cell,
    Table,
    capitalised,
    limit,
    number,
    percent,
    result,
    verdict_cell,
)

# The columns of verdicts or results that fit across A4, and those that also hold a chance.
_ACROSS, _ACROSS_WITH_CHANCES = 8, 4
_MOST_LIMITS, _MOST_SCREENED_LIMITS = 12, 3
_CONVENTIONAL = {
    "sample_student": "Student's t limit",
    "sample_gamma": "Gamma limit",
    "sample_chebyshev": "Chebyshev limit",
}


def heading_of(assessment: Assessment) -> str:
    """Return an analyte's name with its unit."""
    return capitalised(assessment.analyte.with_unit(assessment.name or "Result"))


def marked(names: Any, warned: np.ndarray) -> list[str]:
    """Return the areas' names, with a mark before those that were warned of."""
    return [f"{WARNED_MARK} " * bool(flag) + name for name, flag in zip(names, warned, strict=True)]


def side_by_side(first: list[Any], others: list[Any], most: int) -> list[Table]:
    """Share columns evenly among as many tables as a page needs. Each starts with the `first`."""
    parts = np.array_split(np.arange(len(others)), -(-len(others) // most) or 1)
    return [Table.of([*first, *(others[column] for column in part)]) for part in parts]


def of_verdicts(assessments: list[Assessment], standards: list[Standard]) -> list[Table]:
    """Return the first page's table of areas by analytes."""
    columns: list[Any] = []
    for assessment, threshold, verdicts in standards:
        marks = np.where(verdicts.warned(threshold), f" {WARNED_MARK}", "").astype(object)
        marks += np.where(verdicts.close(threshold), CLOSE_MARK, "").astype(object)
        found = verdicts.of(threshold)
        heading = f"{capitalised(assessment.name) or 'Verdict'}\n{assessment.amount(threshold)}"
        columns.append((heading, list(map(verdict_cell, found.astype(object) + marks, found))))
    only, _, verdicts = standards[0]
    first: list[Any] = [("Area", verdicts.names)]
    if len(assessments) > 1:
        worst, deciders = overall(standards)
        first += [("Overall", map(verdict_cell, worst, worst)), ("Decided by", deciders)]
        first = [(heading, list(cells)) for heading, cells in first]
    else:
        lower, upper = (_limits(only, verdicts, column) for column in (LOWER, UPPER))
        spans = [f"{low} to {high}" for low, high in zip(lower, upper, strict=True)]
        heading = only.analyte.with_unit("Limits of the mean")
        columns.append((heading, marked(spans, verdicts.warned(only.strictest))))
        columns.append(
            ("Samples taken", [f"{count:,}" for count in verdicts.table["sample_count"]])
        )
    return side_by_side(first, columns, _ACROSS)


def against(regressor: Any, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Flag the samples that are over a threshold, and those whose limit leaves that open."""
    values, codes = regressor.y_train_, regressor.censoring_
    over = np.where(codes > 0, values >= threshold, values > threshold)
    return over & (codes >= 0), np.where(over, codes < 0, codes > 0)


def of_screening(assessments: list[Assessment]) -> Table:
    """Return each analyte's results beside its standards."""
    rows: list[list[str | Cell]] = []
    for each in assessments:
        values, codes = each.regressor.y_train_, each.regressor.censoring_
        limits = [result(value, -1) for value in np.unique(values[codes < 0])]
        stated = ", ".join(limits) or "–"
        if len(limits) > _MOST_SCREENED_LIMITS:
            stated = f"{limits[0]} to {limits[-1]}"
        highest = np.lexsort([codes, values, codes >= 0])[-1]
        counts = [np.sum(against(each.regressor, value), axis=1) for value in each.thresholds]
        rows.append(
            [
                heading_of(each),
                f"{len(values):,}",
                f"{(codes >= 0).sum():,}",
                _result_cell(each, highest),
                stated,
                "; ".join(map(exact, each.thresholds)) or "none",
                *("; ".join(f"{pair[side]:,}" for pair in counts) or "–" for side in (0, 1)),
            ]
        )
    headings = ["Analyte", "Samples", "Detects", "Highest result", "Reporting limits", "Standard"]
    return Table([*headings, "Results over", "Left open"], rows)


def of_areas(assessment: Assessment, verdicts: Verdicts) -> list[Table]:
    """Return the areas' limits, samples and verdicts, in as many tables as a page needs.

    What matters most stands on the left, which is all that a narrow screen shows at first.
    """
    table, thresholds = verdicts.table, assessment.thresholds
    warned = verdicts.warned(assessment.strictest)
    upper = marked(_limits(assessment, verdicts, UPPER), warned)
    means = zip(table["prediction"], verdicts.errors(LOWER), strict=True)
    columns: list[Any] = [
        ("95% upper limit", list(map(Cell, upper, np.where(warned, "doubted", "limit")))),
        ("95% lower limit", _limits(assessment, verdicts, LOWER)),
        ("Predicted mean", [limit(value, error, thresholds) for value, error in means]),
        ("Samples", [f"{count:,}" for count in table["sample_count"]]),
    ]
    if "sample_censored" in table:
        heading = "Only a limit" if (assessment.regressor.censoring_ > 0).any() else "Non-detects"
        columns.append((heading, [f"{count:,}" for count in table["sample_censored"]]))
    columns += [
        ("Sample mean", [number(value, thresholds) for value in table["sample_mean"]]),
        ("Highest sample", _highest(table)),
    ]
    for key, heading in _CONVENTIONAL.items():
        texts = [limit(value, 0, thresholds) for value in table[key]]
        columns.append((heading, [Cell(text, "conventional") for text in texts]))
    judged = [
        (f"Against {assessment.amount(threshold)}", _verdict_cells(verdicts, threshold))
        for threshold in thresholds
    ]
    names = [("Area", marked(verdicts.names, warned))]
    if len(judged) < 2:
        return [Table.of(names + judged + columns)]
    return [Table.of(names + columns), *side_by_side(names, judged, _ACROSS_WITH_CHANCES)]


def _limits(assessment: Assessment, verdicts: Verdicts, column: str) -> list[str]:
    pairs = zip(verdicts.table[column], verdicts.errors(column), strict=True)
    return [limit(value, error, assessment.thresholds) for value, error in pairs]


def _highest(table: Any) -> list[str]:
    """Return each area's highest result, and any reporting limit that could hide a higher one."""
    keys = ["sample_max", "sample_max_over_range", "sample_max_non_detect"]
    texts = []
    for highest, over_range, non_detect in pd.DataFrame(table).reindex(columns=keys).to_numpy():
        parts = [result(highest, highest == over_range)] * bool(highest >= 0)
        parts += [result(non_detect, -1)] * bool(non_detect > np.nan_to_num(highest))
        texts.append(", ".join(parts) or "–")
    return texts


def _verdict_cells(verdicts: Verdicts, threshold: float) -> list[Cell]:
    cells = []
    for verdict, chance, warned, close in zip(
        verdicts.of(threshold),
        verdicts.chances(threshold),
        verdicts.warned(threshold),
        verdicts.close(threshold),
        strict=True,
    ):
        # The chance comes from the same model as the limit that was warned of.
        detail = WARNED_MARK if warned and verdict == IN_DOUBT else f"({percent(chance)})"
        cells.append(verdict_cell(f"{verdict} {detail}{CLOSE_MARK * bool(close)}", verdict))
    return cells


def of_results(regressor: Any) -> list[Table]:
    """Return the counts and spread of the results, and the laboratory's limits if there are any."""
    values, codes = regressor.y_train_, regressor.censoring_
    measured = values[codes == 0]
    counts = {
        "Samples": len(values),
        "Measured": len(measured),
        "Non-detects": (codes < 0).sum(),
        **({"Above a limit": (codes > 0).sum()} if (codes > 0).any() else {}),
    }
    spread = {
        "Lowest": f"{measured.min():,.6g}",
        "Median": number(np.median(measured)),
        "Mean": number(measured.mean()),
        "Highest": f"{measured.max():,.6g}",
    }
    tables = [
        Table(["Results", "Count"], [[name, f"{count:,}"] for name, count in counts.items()]),
        Table(["Measured values", ""], [[name, text] for name, text in spread.items()]),
    ]
    if codes.any():
        limits = pd.DataFrame({"code": codes, "value": values})[codes != 0].value_counts()
        rows: list[list[str | Cell]] = [
            [result(value, code), f"{count:,}"]
            for (code, value), count in limits.iloc[:_MOST_LIMITS].sort_index().items()
        ]
        if len(rest := limits.iloc[_MOST_LIMITS:]):
            rows.append([f"{len(rest):,} other limits", f"{rest.sum():,}"])
        tables.append(Table(["Reported as", "Count"], rows))
    return tables


def of_samples(assessments: list[Assessment], highest: int | None = None) -> list[Table]:
    """Return the samples with their places and results, or only each analyte's `highest`."""
    results: dict[Any, dict[int, Cell]] = {}
    wanted: list[Any] = []
    axes = max((_axes_of(each.regressor) for each in assessments), key=len)
    for column, each in enumerate(assessments):
        regressor, keys = each.regressor, []
        seen: Counter[Any] = Counter()
        # Analytes share a row where they share a label and a place.
        for row, key in enumerate(zip(regressor.train_index_, *regressor.sites_.T, strict=True)):
            seen[key] += 1
            keys.append((key, seen[key], regressor))
            results.setdefault(keys[-1][:2], {})[column] = _result_cell(each, row)
        order = np.lexsort([-regressor.y_train_, regressor.censoring_ < 0])[:highest]
        wanted += keys if highest is None else [keys[row] for row in order]
    rows = {(key, repeat): regressor for key, repeat, regressor in wanted}
    sites = np.array([[*key[1:], np.nan][: len(axes)] for key, _ in rows])
    places = [_aligned(values) for values in sites.T]
    if dated := [each for each in rows.values() if model_of(each).layout.dated]:
        places[2] = list(third_coordinate(dated[0], sites[:, 2]).astype(str))
    columns = [
        (heading_of(each), [results[row].get(column, "") for row in rows])
        for column, each in enumerate(assessments)
    ]
    labels = ("Sample", [str(key[0]) for key, _ in rows])
    if len(columns) == 1:
        return [Table.of([labels, *columns, *zip(axes, places, strict=True)])]
    return side_by_side([labels, *zip(axes, places, strict=True)], columns, _ACROSS)


def of_checks(assessments: list[Assessment]) -> Table:
    """Return how well each analyte's samples are predicted from one another."""
    rows: list[list[str | Cell]] = []
    for each in assessments:
        summary = each.diagnosis.summary
        errors = [number(summary[key]) for key in ("observed_mean", "predicted_mean", "rmse")]
        shares = [f"{summary[key]:.0%}" for key in ("coverage_50", "coverage_80", "coverage_95")]
        rows.append([heading_of(each), *errors, *shares])
    headings = ["Analyte", "Mean of the samples", "Mean predicted", "Root mean squared error"]
    return Table([*headings, *(f"Inside the {level}% interval" for level in (50, 80, 95))], rows)


def of_covariance(summary: pd.DataFrame) -> Table:
    """Return the covariance's parameters with their 95% intervals."""
    rows: list[list[str | Cell]] = [
        [
            capitalised(str(row.Index).replace("_", " ")),
            number(row.estimate),
            "held" if row.held else f"{number(row.lower)} to {number(row.upper)}",
        ]
        for row in summary.itertuples()
    ]
    return Table(["Covariance parameter", "Estimate", "95% interval"], rows)


def third_coordinate(regressor: Any, levels: np.ndarray) -> pd.Index:
    """Return the third column of a model's sites as the depths or the dates that were given."""
    layout = model_of(regressor).layout
    if not layout.dated:
        return pd.Index(levels)
    times = pd.to_datetime(np.round(levels * 86_400), unit="s", utc=True)
    return times.tz_convert(layout.time_zone)


def _axes_of(regressor: Any) -> list[str]:
    names = [key if isinstance(key, str) else f"Column {key}" for key in regressor.coords_]
    if model_of(regressor).layout.from_geometry:
        names[:2] = ["Longitude", "Latitude"] if regressor.metric_ == "geographic" else "xy"
    return names


def _aligned(values: np.ndarray) -> list[str]:
    """Return coordinates with the decimals that they need, up to eight figures."""
    known = np.nan_to_num(values)
    most = min(max(7 - int(np.log10(np.abs(known).max() + 1e-12)), 0), 8)
    digits = next((n for n in range(most) if (known.round(n) == known.round(most)).all()), most)
    return ["" if np.isnan(value) else f"{value:.{digits}f}" for value in values]


def _result_cell(assessment: Assessment, row: int) -> Cell:
    value, code, standard = *assessment.results[row], assessment.strictest
    is_over = (
        standard is not None and code >= 0 and (value > standard or (code and value == standard))
    )
    return Cell(result(value, code), "over" * bool(is_over))
