"""Run the benchmarks: ours and the peers' in one run, on the same threads."""

import argparse
import os
from pathlib import Path

import joblib

from . import coverage, large, meuse, satellite

JOBS = {
    job.__name__: job
    for job in (
        large.compilation,
        meuse.fit,
        meuse.table,
        meuse.intervals,
        large.exact,
        large.local,
        satellite.heaton,
        large.million,
        meuse.grid,
        large.approximation,
        coverage.coverage,
        coverage.refitted,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)} (default: all)")
    parser.add_argument("--data", type=Path, help="the folder with the Heaton satellite files")
    parser.add_argument("--threads", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"unknown jobs {sorted(unknown)}; choose from {', '.join(JOBS)}")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(options.threads)
    print(f"Every contestant may use {options.threads} threads.")
    for name in options.jobs or JOBS:
        print(f"\n{name}: {JOBS[name].__doc__}", flush=True)
        JOBS[name](*[options.data] * (name == "heaton"))


if __name__ == "__main__":
    main()
