"""What a depth or a date gains as a third coordinate."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.model_selection import GroupKFold

from opd_kriging import LogGaussianOPDRegressor as Regressor

from .harness import verdict

# In µg/L. Every detection limit is below it, so the CRPS above it is known for every well.
_FLOOR = 6.0


def _scores(law: Any, truth: np.ndarray) -> pd.DataFrame:
    covered = pd.Series(truth).between(*law.interval(0, "equal_tailed").T)
    return pd.DataFrame({"crps": law.crps(truth), "coverage": covered})


def depth(folder: Path) -> None:
    """Bangladesh arsenic as published: five folds of whole sites, with and without the depth."""
    wells = pd.read_csv(folder / "bangladesh_wells.csv", skiprows=[0, 1, 2, 3, 5])
    wells, place = wells.dropna(subset="WELL_DEPTH"), ["LONG_DEG", "LAT_DEG"]
    truth = wells["As"].str.lstrip("< ").astype(float).clip(lower=_FLOOR).to_numpy()
    sites = wells.groupby(place).ngroup()
    folds = list(GroupKFold(5, shuffle=True, random_state=0).split(wells, groups=sites))
    contestants = {
        "no depth": (place, []),
        "depth as a covariate": (place, ["WELL_DEPTH"]),
        "depth as a coordinate": ([*place, "WELL_DEPTH"], []),
    }
    crps = {}
    for name, (coords, covariates) in contestants.items():
        model, found = Regressor.recommended(coords=coords, covariates=covariates), []
        for train, test in folds:
            with warnings.catch_warnings(action="ignore"):
                model.fit(wells.iloc[train], wells["As"].iloc[train])
                law = model.predict_distribution(wells.iloc[test])
            found.append(law.crps(truth[test], lower=_FLOOR).mean())
        crps[name] = np.mean(found)
        print(f"  {name:<24} CRPS {crps[name]:.2f}, by fold {np.round(found, 1)}", flush=True)
    verdict("depth as a coordinate has the least CRPS", min(crps, key=crps.get) == name)


def _stations(seed: int, count: int = 80, days: int = 12) -> tuple[pd.DataFrame, np.ndarray]:
    """Simulate a separable field, which no metric model matches: 25 km, and 4 days."""
    rng = np.random.default_rng(seed)
    sites, steps = rng.uniform(0, 100, (count, 2)), np.arange(days)
    in_space = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 25))
    in_time = np.linalg.cholesky(np.exp(-np.abs(steps[:, None] - steps) / 4))
    field = np.sqrt(0.5) * in_time @ rng.standard_normal((days, count)) @ in_space.T
    X = pd.DataFrame(np.tile(sites, (days, 1)), columns=["x", "y"])
    X["date"] = pd.date_range("2024-03-01", periods=days).repeat(count)
    return X, np.exp(2 + field.ravel() + rng.normal(0, np.sqrt(0.05), len(X)))


def space_time(repeats: int = 5) -> None:
    """80 simulated stations on 12 days: one space–time model against kriging each date alone."""
    found: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for seed in range(repeats):
        X, y = _stations(seed)
        draws = np.random.default_rng(seed).random(len(X))
        # In a separable field, other dates say next to nothing more about a new station.
        by_station = draws[X.groupby(["x", "y"]).ngroup()]
        for task, held in {
            "missed readings": draws < 0.4,
            "new stations": by_station < 0.4,
        }.items():
            models = {
                "space–time": (["x", "y", "date"], [np.ones(len(X), dtype=bool)]),
                "each date alone": (["x", "y"], [X.date == day for day in X.date.unique()]),
            }
            for name, (coords, groups) in models.items():
                model = Regressor.recommended(coords=coords, covariates=[])
                for rows in groups:
                    with warnings.catch_warnings(action="ignore"):
                        model.fit(X[rows & ~held], y[rows & ~held])
                        law = model.predict_distribution(X[rows & held])
                    found.setdefault((task, name), []).append(_scores(law, y[rows & held]))
    table = pd.DataFrame({key: pd.concat(parts).mean() for key, parts in found.items()}).T
    print(table.to_string(float_format="{:.4g}".format))
    for task, crps in table.crps.unstack().iterrows():
        ratio = crps["space–time"] / crps["each date alone"]
        verdict(f"{task}, a lower CRPS than each date alone ({ratio:.3f})", ratio < 1)
