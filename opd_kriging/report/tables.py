"""The tables of the areas and of the samples."""

from typing import Any

import numpy as np
import pandas as pd

from ..estimator.regressor import model_of
from ..plotting.labels import Analyte, exact
from .verdicts import IN_DOUBT, LOWER, UPPER, Verdicts
from .wording import Cell, Table, capitalised, number, percent

WARNED_MARK = "†"
# The thresholds that fit across A4.
_ACROSS = 4
_MOST_LIMITS = 12
_SIGNS = {-1: "<", 0: "", 1: ">"}


def marked_names(verdicts: Verdicts) -> list[str]:
    """Return the areas' names, with a mark before those that were warned of."""
    return [
        f"{WARNED_MARK} {name}" if warned else name
        for name, warned in zip(verdicts.names, verdicts.is_warned, strict=True)
    ]


def of_areas(
    regressor: Any, verdicts: Verdicts, analyte: Analyte, thresholds: list[float]
) -> list[Table]:
    """Return the areas' limits, samples and verdicts, in as many tables as a page needs.

    What matters most stands on the left, which is all that a narrow screen shows at first.
    """
    table, names = verdicts.table, {"Area": marked_names(verdicts)}
    columns: dict[str, Any] = {
        "95% upper limit": [
            Cell(f"{WARNED_MARK} {text}", "doubted") if warned else Cell(text, "limit")
            for value, warned in zip(table[UPPER], verdicts.is_warned, strict=True)
            for text in [number(value, thresholds)]
        ]
    }
    limits = "Only a limit" if (regressor.censoring_ > 0).any() else "Non-detects"
    for key, heading in (
        (LOWER, "95% lower limit"),
        ("prediction", "Predicted mean"),
        ("sample_count", "Samples"),
        ("sample_censored", limits),
        ("sample_mean", "Sample mean"),
        ("sample_max", "Highest sample"),
    ):
        if key in table:
            whole = table[key].dtype.kind in "iu"
            columns[heading] = [f"{x:,}" if whole else number(x, thresholds) for x in table[key]]
    judged = [
        (f"Against {analyte.amount(exact(threshold))}", _verdict_cells(verdicts, threshold))
        for threshold in thresholds
    ]
    if len(judged) < 2:
        return [_table(names | dict(judged) | columns)]
    parts = [dict(judged[start : start + _ACROSS]) for start in range(0, len(judged), _ACROSS)]
    return [_table(names | part) for part in (columns, *parts)]


def _verdict_cells(verdicts: Verdicts, threshold: float) -> list[Cell]:
    cells = []
    for verdict, chance, warned in zip(
        verdicts.of(threshold), verdicts.chances(threshold), verdicts.is_warned, strict=True
    ):
        # The chance comes from the same model as the limit that was warned of.
        detail = WARNED_MARK if warned and verdict == IN_DOUBT else f"({percent(chance)})"
        cells.append(Cell(f"{verdict} {detail}", verdict.replace(" ", "-")))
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
            [_result(value, code), f"{count:,}"]
            for (code, value), count in limits.iloc[:_MOST_LIMITS].sort_index().items()
        ]
        if len(rest := limits.iloc[_MOST_LIMITS:]):
            rows.append([f"{len(rest):,} other limits", f"{rest.sum():,}"])
        tables.append(Table(["Reported as", "Count"], rows))
    return tables


def of_samples(regressor: Any, analyte: Analyte, rows: np.ndarray) -> Table:
    """Return some of the samples, with their places and results."""
    sites, layout = regressor.sites_[rows], model_of(regressor).layout
    names = [key if isinstance(key, str) else f"Column {key}" for key in regressor.coords_]
    if layout.from_geometry:
        names[:2] = ["Longitude", "Latitude"] if regressor.metric_ == "geographic" else "xy"
    places = [_aligned(column) for column in sites.T]
    if layout.dated:
        places[2] = list(third_coordinate(regressor, sites[:, 2]).astype(str))
    results = map(_result, regressor.y_train_[rows], regressor.censoring_[rows])
    labels = map(str, regressor.train_index_[rows])
    return Table(
        ["Sample", capitalised(analyte.with_unit(analyte.name or "Result")), *names],
        [list(row) for row in zip(labels, results, *places, strict=True)],
    )


def of_covariance(regressor: Any) -> Table:
    """Return the covariance's parameters with their 95% intervals."""
    rows: list[list[str | Cell]] = [
        [
            capitalised(str(row.Index).replace("_", " ")),
            number(row.estimate),
            "held" if row.held else f"{number(row.lower)} to {number(row.upper)}",
        ]
        for row in regressor.covariance_summary().itertuples()
    ]
    return Table(["Covariance parameter", "Estimate", "95% interval"], rows)


def third_coordinate(regressor: Any, levels: np.ndarray) -> pd.Index:
    """Return the third column of a model's sites as the depths or the dates that were given."""
    layout = model_of(regressor).layout
    if not layout.dated:
        return pd.Index(levels)
    times = pd.to_datetime(np.round(levels * 86_400), unit="s", utc=True)
    return times.tz_convert(layout.time_zone)


def _aligned(values: np.ndarray) -> list[str]:
    """Return coordinates with the decimals that they need, up to eight figures."""
    most = max(7 - int(np.log10(np.abs(values).max() + 1e-12)), 0)
    digits = next((n for n in range(most) if (values.round(n) == values.round(most)).all()), most)
    return [f"{value:.{digits}f}" for value in values]


def _result(value: float, code: int) -> str:
    return f"{_SIGNS[int(code)]}{value:,.6g}"


def _table(columns: dict[str, Any]) -> Table:
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
