"""Coverage and CRPS on held-out sites, against other kriging on logarithms."""

import importlib.util
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import opd_kriging as opd
from opd_kriging.datasets import load_jura, load_meuse

from . import peers
from .fields import small_survey
from .harness import verdict
from .surveys import PLAIN

SETTINGS = {
    "paper's defaults": {},
    "plain": PLAIN,
    "plain, calibrated": PLAIN | {"calibration": "loo"},
    "recommended": opd.LogGaussianOPDRegressor.recommended().get_params(),
}


def tasks() -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each task's group, training sites and values, and test sites and values."""
    for metal in ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"):
        jura = load_jura(metal)
        train, test = (table[["x", "y"]].to_numpy() for table in (jura.data, jura.test_data))
        yield "Jura", train, jura.target.to_numpy(), test, jura.test_target.to_numpy()
    for seed in range(40):
        sites, values = small_survey(400, seed, heavy_tailed=seed >= 20)
        group = "heavy-tailed" if seed >= 20 else "well specified"
        yield group, sites[:200], values[:200], sites[200:], values[200:]


def predictives(sites: np.ndarray, values: np.ndarray, new: np.ndarray) -> Iterator[tuple]:
    """Yield each contestant's name, predictive distribution and kind of interval."""
    for name, options in SETTINGS.items():
        model = opd.LogGaussianOPDRegressor(**options).fit(sites, values)
        yield name, model.predict_distribution(new), model.interval
    yield "scikit-learn GPR", peers.gaussian_process(sites, values, new), "equal_tailed"
    if importlib.util.find_spec("pykrige"):
        yield "PyKrige", peers.pykrige(sites, values, new), "equal_tailed"


def coverage() -> None:
    """Held-out coverage of 95% intervals at λ = 0, and CRPS; every model has a constant mean."""
    rows = []
    for group, sites, values, new, truth in tasks():
        with warnings.catch_warnings(action="ignore"):
            for name, predictive, kind in predictives(sites, values, new):
                covered = pd.Series(truth).between(*predictive.interval(0, kind).T).sum()
                rows.append(
                    (group, name, covered, len(truth), np.log(predictive.crps(truth).mean()))
                )
    results = pd.DataFrame(rows, columns=["group", "model", "covered", "sites", "log_crps"])
    totals = pd.concat([results, results.assign(group="pooled")]).groupby(["model", "group"])
    table = (totals.covered.sum() / totals.sites.sum()).unstack()
    crps = np.exp(results.groupby("model").log_crps.mean())
    print(table.assign(relative_crps=crps / crps["recommended"]).round(4).to_string())
    verdict("pooled coverage from 94% to 96.5%", 0.94 <= table.pooled["recommended"] <= 0.965)
    for peer in ("scikit-learn GPR", "PyKrige"):
        if peer in crps:
            verdict(f"geometric-mean CRPS no worse than {peer}", crps["recommended"] <= crps[peer])
        else:
            print(f"  {peer} skipped: not installed")


def refitted() -> None:
    """Meuse sites covered, of 155, at λ = 0 with every leave-one-out fold refitted."""
    meuse = load_meuse()
    for name, options in SETTINGS.items():
        model = opd.LogGaussianOPDRegressor(**options | {"duplicates": meuse.duplicates})
        counts = (155 * opd.loocv_coverage(model, meuse.data, meuse.target, [0], n_jobs=-1)).round()
        print(f"  {name:<28}", counts.astype(int).loc[0].to_dict())
    verdict("at least 145 with the recommended setting", counts.min(axis=None) >= 145)
