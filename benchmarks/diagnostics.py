"""How often `diagnose` faults a model that is right, and whether it finds real faults."""

import collections
import itertools
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from opd_kriging import LogGaussianOPDRegressor, censored, diagnose
from opd_kriging.datasets import load_meuse

from .fields import large_survey
from .harness import verdict

SIZES, SILLS, RANGES, REPLICATES = (40, 150, 500), (0.1, 0.5, 1.5), (0.05, 0.15, 0.4), 3
_REML = {"covariance": "exponential", "estimation": "reml", "trend_uncertainty": True}
# Each setting is a model, and what is done to the survey.
SETTINGS: dict[str, tuple[LogGaussianOPDRegressor, dict[str, Any]]] = {
    "semivariogram fit": (LogGaussianOPDRegressor(covariance="exponential"), {}),
    "REML": (LogGaussianOPDRegressor(**_REML), {}),
    "recommended": (LogGaussianOPDRegressor.recommended(2), {}),
    "40% non-detects": (LogGaussianOPDRegressor(**_REML), {"hidden": 0.4}),
    "repeated sites": (LogGaussianOPDRegressor(**_REML), {"repeats": 2}),
    "one coordinate": (LogGaussianOPDRegressor(coords=[0], **_REML), {"dimensions": 1}),
    "three coordinates": (LogGaussianOPDRegressor(coords=[0, 1, 2], **_REML), {"dimensions": 3}),
}


def survey(
    count: int,
    sill: float,
    reach: float,
    seed: int,
    dimensions: int = 2,
    repeats: int = 1,
    hidden: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate an exponential field, with a fifth of its sill as measurement error."""
    rng = np.random.default_rng(seed)
    sites = rng.random((count // repeats, dimensions))
    root = np.linalg.cholesky(0.8 * sill * np.exp(-cdist(sites, sites) / reach))
    logs = np.repeat(3 + root @ rng.standard_normal(len(sites)), repeats)
    values = np.exp(logs + rng.normal(0, np.sqrt(0.2 * sill), len(logs)))
    limit = np.quantile(values, hidden)
    return np.repeat(sites, repeats, 0), censored(np.maximum(values, limit), values < limit)


def false_alarms() -> None:
    """The share of well-specified fields on which `diagnose` finds nothing."""
    seeds, clean = itertools.count(), collections.defaultdict(list)
    excesses = []
    for name, (model, options) in SETTINGS.items():
        openings: collections.Counter[str] = collections.Counter()
        for count, sill, reach, _ in itertools.product(SIZES, SILLS, RANGES, range(REPLICATES)):
            found = _findings(model, *survey(count, sill, reach, next(seeds), **options))
            openings.update(" ".join(sentence.split()[:2]) for sentence in found)
            if any(sentence.startswith("The sill") for sentence in found):
                excesses.append((model.covariance_.partial_sill + model.covariance_.nugget) / sill)
            for group in ("all", name, f"{count} samples", f"sill {sill}", f"range {reach}"):
                clean[group].append(not found)
        print(f"  {name:<20} {np.mean(clean[name]):6.1%}  {dict(openings)}", flush=True)
    for group in sorted(clean.keys() - SETTINGS.keys()):
        print(f"  {group:<20} {np.mean(clean[group]):6.1%} of {len(clean[group])} fields")
    if excesses:
        print(
            f"  {len(excesses)} sills were faulted: a median {np.median(excesses):.1f}x the truth"
        )
    verdict("nothing found on 90% of the fields", np.mean(clean["all"]) >= 0.9)


def faults(folder: Path) -> None:
    """Whether `diagnose` finds the known faults of real surveys, and its time on 100,000 rows."""
    for name, model, X, y, words in _faulty_surveys(folder):
        found = [sentence for sentence in _findings(model, X, y) if words in sentence]
        print(f"  {name}: {found[0] if found else 'nothing'}")
        verdict("found", bool(found))
    start = time.process_time()
    model = LogGaussianOPDRegressor(**_REML).fit(*large_survey(100_000))
    fitted = time.process_time()
    count, seconds = len(diagnose(model).findings), time.process_time() - fitted
    print(
        f"  100,000 rows: {count} findings, {seconds:.1f} s, {seconds / (fitted - start):.2f}x fit"
    )


def _faulty_surveys(folder: Path) -> Iterator[tuple[str, Any, Any, Any, str]]:
    meuse, plain = load_meuse(), LogGaussianOPDRegressor(covariates=[], **_REML)
    wild = meuse.target.mask(meuse.target.index == 40, 1000 * meuse.target)
    yield "Meuse, a value × 1,000", LogGaussianOPDRegressor(), meuse.data, wild, "1 row: row 40 "
    smooth = LogGaussianOPDRegressor(covariates=[], covariance="matern", estimation="reml")
    yield "Meuse, Matérn with no covariates", smooth, meuse.data, meuse.target, "The sill"
    wells = pd.read_csv(folder / "bangladesh_wells.csv", skiprows=[0, 1, 2, 3, 5])
    halved = wells["As"].str.lstrip("< ").astype(float) / (1 + wells["As"].str.contains("<"))
    yield "Bangladesh, half the limit", plain, wells[["LONG_DEG", "LAT_DEG"]], halved, "is biased"
    rain = pd.read_csv(folder / "north_american_rainfall.csv")
    yield "Rainfall", plain, rain[["longitude", "latitude"]], rain["precip"], "is uneven"


def _findings(model: LogGaussianOPDRegressor, X: Any, y: Any) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y)
    return [text for text in diagnose(model).findings if not text.startswith("The fit warned")]
