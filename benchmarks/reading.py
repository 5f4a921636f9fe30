"""`read_survey` against `pd.read_csv`, which is told all that `read_survey` has to find."""

import functools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opd_kriging import OPDWarning, read_survey

from .harness import measure, show, verdict


def reading(count: int = 1_000_000) -> None:
    """Read a million rows, as a program and as laboratories write them."""
    with tempfile.TemporaryDirectory() as folder:
        path, ratios = Path(folder) / "survey.csv", []
        for name, text, options in _files(count):
            path.write_bytes(text.encode(options.get("encoding", "utf-8")))
            print(f"  {name}, {path.stat().st_size / 1e6:.0f} MB")
            ours = measure(_reader, read_survey, path, {}, repeats=3)
            peer = measure(_reader, pd.read_csv, path, options, repeats=3)
            assert ours.result == peer.result == count
            show("read_survey", ours)
            show("pd.read_csv", peer, ours)
            ratios.append(ours.seconds / peer.seconds)
    verdict(f"at most 3x pd.read_csv's time (the most was {max(ratios):.1f}x)", max(ratios) <= 3)


def pivoting(count: int = 1_000_000) -> None:
    """Pivot a laboratory's long file of a million rows, and one of a quarter of that."""
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = Path(folder) / "results.csv", []
        for rows in (count // 4, count):
            _long_file(rows).to_csv(path, index=False)
            print(f"  {rows:,} rows, {path.stat().st_size / 1e6:.0f} MB")
            ours = measure(_reader, _pivot, path, {}, repeats=3)
            peer = measure(_reader, _pandas_pivot, path, {}, repeats=3)
            assert ours.result == peer.result
            show("read_survey(pivot=True)", ours)
            show("pd.read_csv and pivot", peer, ours)
            seconds.append(ours.seconds)
    ratio, growth = ours.seconds / peer.seconds, seconds[1] / seconds[0]
    verdict(f"at most 3x the time of pd.read_csv and pivot ({ratio:.1f}x)", ratio <= 3)
    verdict(f"linear growth: four times the rows take {growth:.1f}x the time", growth <= 5)


def _pivot(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=OPDWarning):
        return read_survey(path, pivot=True)


def _pandas_pivot(path: Path) -> pd.DataFrame:
    """Reshape and no more: the qualifiers and the units are not applied."""
    table = pd.read_csv(path)
    table = table[table["Sample Type"] != "Field Blank"]
    samples = ["Sample", "x", "y", "Depth", "Date"]
    return table.pivot(index=samples, columns="Analyte", values="Result")


def _long_file(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    analytes = pd.DataFrame({"Analyte": ["As", "Cd", "Cr", "Cu", "Hg", "Ni", "Pb", "Zn"]})
    size = count // len(analytes)
    table = pd.DataFrame(
        {
            "Sample": [f"SB-{sample}" for sample in range(size)],
            "x": rng.uniform(0, 1e5, size).round(1),
            "y": rng.uniform(0, 1e5, size).round(1),
            "Depth": rng.choice([0.25, 0.75, 1.5], size),
            "Date": rng.choice(pd.date_range("2020", "2024").strftime("%Y-%m-%d"), size),
            "Sample Type": rng.choice(
                ["Normal", "Field Duplicate", "Field Blank"], size, p=[0.9, 0.05, 0.05]
            ),
        }
    ).merge(analytes, "cross")
    values = rng.lognormal(3, 1.5, len(table)).round(2)
    scale = rng.choice([1, 1000], len(table), p=[0.9, 0.1])
    return table.assign(
        Result=(np.maximum(values, 5) * scale).round(2),
        Unit=np.where(scale == 1, "mg/kg", "ug/kg"),
        Qualifier=np.select([values < 5, values < 7], ["U", "J"], ""),
        RL=5 * scale,
    )


def _reader(read: Callable[..., pd.DataFrame], path: Path, options: dict) -> Callable[[], int]:
    work = functools.partial(read, path, **options)
    return lambda: len(work())


def _files(count: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 1e5, (count, 2)).round(1), columns=["x", "y"])
    table["zinc"] = rng.lognormal(3, 1.5, count).round(4)
    yield "Plain numbers", table.to_csv(index=False), {}
    table["zinc"] = table["zinc"].astype(str).mask(table["zinc"] < 5, "<5")
    yield "With non-detects", table.to_csv(index=False), {}
    flagged = table["zinc"].mask(rng.random(count) < 0.05, table["zinc"] + " J")
    yield "With flags too", table.assign(zinc=flagged).to_csv(index=False), {}
    table.insert(0, "sample", [f"{row:07}" for row in range(count)])
    table["soil"] = rng.choice(["Löss", "Sand", "Ton"], count)
    table["date"] = rng.choice(pd.date_range("2020", "2024").strftime("%d/%m/%Y"), count)
    header, _, rows = table.to_csv(index=False, sep=";", lineterminator="\r\n").partition("\n")
    text = f"Oberboden\r\n{header}\n;m;m;mg/kg;;\r\n{rows.replace('.', ',')}"
    options = {"sep": ";", "decimal": ",", "skiprows": [0, 2], "encoding": "cp1252"}
    yield "With codes, dates and decimal commas", text, options | {"dtype": {"sample": str}}
