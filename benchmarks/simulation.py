"""Conditional simulation on large grids."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import opd_kriging as opd

from .fields import large_survey
from .harness import Run, compare, measure, measure_gstat, show, verdict
from .large import HELD

SAMPLES = 500


def centres(columns: int, rows: int) -> np.ndarray:
    """Return the cells of a grid on the unit square."""
    return (np.indices((columns, rows)).reshape(2, -1).T + 0.5) / [columns, rows]


def ours(survey: tuple, shape: tuple[int, int], count: int) -> Callable:
    cells = centres(*shape)
    opd.LogGaussianOPDRegressor(**HELD).fit(*survey).sample_y(cells[:5000])  # Load the kernels.

    def work() -> list[np.ndarray]:
        fields = opd.LogGaussianOPDRegressor(**HELD).fit(*survey).sample_y(cells, count, 0)
        return [np.log(fields, out=fields).mean(axis=0)]

    return work


def ours_on_a_grid(survey: tuple, side: int, count: int) -> Callable:
    model = opd.LogGaussianOPDRegressor(**HELD).fit(*survey)
    model.sample_y(centres(100, 50))

    def work() -> list[np.ndarray]:
        maps = opd.simulate_grid(
            model, bounds=(0, 0, 1, 1), spacing=1 / side, n_samples=count, random_state=0
        ).values
        return [np.log(maps, out=maps).mean(axis=(1, 2))]

    return work


def spread(run: Run) -> str:
    means = run.result[0]
    return f"mean of log Y over the area: {means.mean():.3f}, deviation {means.std(ddof=1):.4f}"


def simulation() -> None:
    """200 fields of 100,000 cells from 500 samples."""
    sites, values = survey = large_survey(SAMPLES)
    run = measure(ours, survey, (400, 250), 200, repeats=3)
    show("ours", run, remark=spread)
    samples = pd.DataFrame(sites, columns=["x", "y"]).assign(value=values)
    cells = pd.DataFrame(centres(400, 250), columns=["x", "y"])
    peer = measure_gstat("simulation", samples, cells, script="simulation.R")
    compare("gstat, nmax=30", peer, run, 50, spread)


def million_cells() -> None:
    """100 fields of a million cells, which take 800 MB themselves."""
    survey = large_survey(SAMPLES)
    for name, run in (
        ("sample_y", measure(ours, survey, (1000, 1000), 100)),
        ("simulate_grid", measure(ours_on_a_grid, survey, 1000, 100, needs="xarray")),
    ):
        show(name, run, remark=spread)
        if run:
            verdict("under 2 GB", run.megabytes < 2000)
