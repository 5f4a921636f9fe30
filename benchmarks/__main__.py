"""Run the benchmarks: ours and the peers' in one run, on the same threads."""

import argparse
import inspect
import os
from pathlib import Path

import joblib

from . import (
    areas,
    cleanup,
    covariates,
    coverage,
    diagnostics,
    everyday,
    large,
    meuse,
    non_detects,
    reading,
    sampling,
    satellite,
    simulation,
    sites,
    small_surveys,
    surveys,
    third_coordinate,
    trend,
)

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
        surveys.surveys,
        small_surveys.small_surveys,
        small_surveys.blind_small_surveys,
        small_surveys.simulated_limits,
        small_surveys.uncertainty_cost,
        sites.site_limits,
        sites.survey_combinations,
        surveys.rainfall,
        surveys.well_specified,
        everyday.fit_speed,
        everyday.fit_sizes,
        everyday.lambda_search,
        everyday.first_fit,
        everyday.refits,
        everyday.warped_intervals,
        surveys.warped_map,
        diagnostics.false_alarms,
        diagnostics.faults,
        non_detects.censoring,
        non_detects.tail,
        non_detects.arsenic,
        non_detects.wells,
        non_detects.daily_rain,
        covariates.covariates,
        covariates.secondaries,
        covariates.coregionalised,
        covariates.several_analytes,
        trend.kola,
        trend.nonlinear_trends,
        third_coordinate.depth,
        third_coordinate.space_time,
        simulation.simulation,
        simulation.million_cells,
        areas.parcels,
        areas.parcel_coverage,
        sampling.design,
        sampling.suggestion,
        cleanup.cleanup,
        cleanup.simulated_cleanup,
        cleanup.settling,
        cleanup.plan_cost,
        reading.reading,
        reading.pivoting,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)} (default: all)")
    parser.add_argument(
        "--data", type=Path, help="the folder with the surveys that are not bundled"
    )
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--threads", type=int, default=joblib.cpu_count())
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"unknown jobs {sorted(unknown)}; choose from {', '.join(JOBS)}")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = str(options.threads)
    print(f"Every contestant may use {options.threads} threads.")
    for name in options.jobs or JOBS:
        print(f"\n{name}: {JOBS[name].__doc__}", flush=True)
        needs = inspect.signature(JOBS[name]).parameters
        if "folder" in needs and options.data is None:
            print("  skipped: pass --data FOLDER; docs/real-surveys.md lists its files")
        elif "release" in needs and options.release is None:
            print("  skipped: pass --release FOLDER, a checkout of the release to compare with")
        else:
            paths = {"folder": options.data, "release": options.release}
            JOBS[name](**{key: path for key, path in paths.items() if key in needs})


if __name__ == "__main__":
    main()
