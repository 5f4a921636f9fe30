"""Run each contestant in a process of its own, and report time, peak memory and ratios."""

import importlib.util
import multiprocessing
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Run(NamedTuple):
    """The median time, the whole process's peak resident memory, and what was computed."""

    seconds: float
    megabytes: float
    result: Any


def peak_megabytes() -> float:
    """Return this process's peak resident memory, or NaN outside Linux."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024e-6 for line in lines if "VmHWM" in line), np.nan)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that some work takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _repeated(prepare: Callable[..., Callable[[], Any]], arguments: tuple, repeats: int) -> Run:
    work, times = prepare(*arguments), []
    for _ in range(repeats):
        seconds, result = timed(work)
        times.append(seconds)
    return Run(float(np.median(times)), peak_megabytes(), result)


def measure(
    prepare: Callable[..., Callable[[], Any]],
    *arguments: Any,
    repeats: int = 1,
    needs: str = "numpy",
) -> Run | None:
    """Time the function that `prepare` returns, so that imports and set-up are left out."""
    if importlib.util.find_spec(needs) is None:
        return None
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_repeated, prepare, arguments, repeats).result()


def measure_gstat(
    job: str, samples: pd.DataFrame, cells: pd.DataFrame, repeats: int = 1, script: str = "gstat.R"
) -> Run | None:
    """Time a job of an R script, leaving out R's start and the reading of files."""
    probe = ["Rscript", "-e", "library(gstat); library(sp)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(__file__).with_name(script)
        samples.to_csv(folder / "samples.csv", index=False)
        cells.to_csv(folder / "cells.csv", index=False)
        subprocess.run(["Rscript", path, job, folder, str(repeats)], check=True)
        seconds, megabytes = np.loadtxt(folder / "cost.txt")
        return Run(seconds, megabytes, pd.read_csv(folder / "result.csv").to_numpy().T)


def show(
    name: str, run: Run | None, ours: Run | None = None, remark: Callable[[Run], str] | None = None
) -> None:
    """Print a contestant, with its time as a multiple of ours."""
    if run is None:
        print(f"  {name:<34} skipped: not installed")
        return
    ratio = f"{run.seconds / ours.seconds:,.2f}x ours" if ours else ""
    text = remark(run) if remark else ""
    print(
        f"  {name:<34} {run.seconds:9.4g} s {run.megabytes:6.0f} MB {ratio:>15}  {text}", flush=True
    )


def verdict(target: str, met: bool) -> None:
    print(f"  Target, {target}: {'met' if met else 'MISSED'}", flush=True)


def compare(
    name: str, peer: Run | None, ours: Run, factor: float, remark: Callable[[Run], str]
) -> None:
    """Print a peer, and whether we are `factor` times as fast."""
    show(name, peer, ours, remark)
    if peer:
        verdict(f"{factor:,g}x as fast as {name}", peer.seconds >= factor * ours.seconds)


def difference_from(ours: Run) -> Callable[[Run], str]:
    """Return a remark on how far a peer's log-scale mean and variance are from ours."""

    def remark(peer: Run) -> str:
        mean, variance = np.abs(np.subtract(peer.result, ours.result)).max(axis=1)
        return f"largest difference: mean {mean:.1e}, variance {variance:.1e}"

    return remark
