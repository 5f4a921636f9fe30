"""`read_survey` against `pd.read_csv`, which is told all that `read_survey` has to find."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from opd_kriging import read_survey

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
