"""Parcels: the time for many, and whether their intervals and probabilities are right."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import opd_kriging as opd

from .fields import NUGGET, PARTIAL_SILL, RANGE, large_survey
from .harness import measure, show, verdict
from .large import HELD
from .simulation import SAMPLES, centres

LIMIT = 20
SIDE, SURVEYS = 512, 40


def voronoi_parcels(count: int) -> Any:
    """Return parcels that tile the unit square."""
    import geopandas
    import shapely

    seeds, site = np.random.default_rng(2).random((count, 2)), shapely.box(0, 0, 1, 1)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=site))
    return geopandas.GeoDataFrame(geometry=shapely.intersection(cells, site))


def ours(survey: tuple, recommended: bool) -> Callable:
    (sites, values), parcels = survey, voronoi_parcels(1000)
    samples, cells = (
        pd.DataFrame(points, columns=["x", "y"]).eval("slope = sin(9 * x) * y")
        for points in (sites, centres(400, 250))
    )
    grid, model = cells.set_index(["y", "x"]).to_xarray(), opd.LogGaussianOPDRegressor(lam=1)
    if recommended:
        # Rough in the east and with a long tail, so that the warp and the local variance act.
        logs = np.log(values / LIMIT) * (0.5 + sites[:, 0])
        model, values = model.recommended(1), LIMIT * np.exp(np.where(logs > 0, 2 * logs, logs))
    model.fit(samples, values).sample_y(cells[:5000])  # Load the kernels.
    return lambda: len(opd.predict_areas(model, parcels, grid, thresholds=[LIMIT], random_state=0))


def parcels() -> None:
    """1,000 parcels over 100,000 cells, from 1,000 fields and with one threshold."""
    survey = large_survey(SAMPLES)
    for name, recommended, most in (("the defaults", False, 6), ("recommended()", True, 8)):
        run = measure(ours, survey, recommended, needs="geopandas")
        show(name, run)
        if run:
            verdict(f"under {most} s", run.seconds < most)


def true_field(rng: np.random.Generator) -> np.ndarray:
    """Return Y at `centres(SIDE, SIDE)`, by FFT on a torus twice as wide."""
    lags = np.minimum(np.arange(2 * SIDE), np.arange(2 * SIDE, 0, -1)) / SIDE
    spectrum = np.fft.rfft2(PARTIAL_SILL * np.exp(-np.hypot(lags[:, None], lags) / RANGE)).real
    noise = np.fft.rfft2(rng.standard_normal((2 * SIDE, 2 * SIDE)))
    smooth = np.fft.irfft2(np.sqrt(spectrum.clip(0)) * noise)[:SIDE, :SIDE].ravel()
    return np.exp(2.83 + smooth + rng.normal(0, np.sqrt(NUGGET), SIDE**2))


def parcel_coverage() -> None:
    """100 parcels on each of 40 simulated truths, with 300 samples of each."""
    import shapely

    warnings.filterwarnings("ignore", "The area's own")  # Chance gives a few of these.
    rng, cells, shapes = np.random.default_rng(0), centres(SIDE, SIDE), voronoi_parcels(100)
    whose, inside = shapely.STRtree(shapely.points(cells)).query(shapes.geometry, "contains")
    models = {
        "the true model": opd.LogGaussianOPDRegressor(**HELD),
        "recommended()": opd.LogGaussianOPDRegressor.recommended(),
    }
    tables: dict[str, list] = {name: [] for name in models}
    for _ in range(SURVEYS):
        truth, sampled = true_field(rng), rng.choice(len(cells), 300, replace=False)
        true = pd.DataFrame({"true_mean": truth, "true_share": truth > LIMIT}).iloc[inside]
        for name, model in models.items():
            model.fit(cells[sampled], truth[sampled])
            found = opd.predict_areas(model, shapes, thresholds=[LIMIT], random_state=rng)
            tables[name].append(found.join(true.groupby(whose).mean()))
    for name, parts in tables.items():
        _report(name, pd.concat(parts, ignore_index=True))


def _report(name: str, table: pd.DataFrame) -> None:
    share, chance = f"share_above_{LIMIT}", table[f"exceedance_{LIMIT}"]
    means = table.true_mean.between(table.lower, table.upper).mean()
    shares = table.true_share.between(table[f"{share}_lower"], table[f"{share}_upper"]).mean()
    print(f"  {name}: the 95% intervals cover {means:.1%} of means and {shares:.1%} of shares")
    verdict("93 to 97%", 0.93 <= means <= 0.97)
    outcomes = pd.DataFrame({"stated": chance, "seen": table.true_mean > LIMIT})
    for stated, seen in outcomes.groupby((chance * 5).astype(int).clip(0, 4)).mean().to_numpy():
        print(f"    a stated chance of {stated:.3f} came true in {seen:.3f}")
