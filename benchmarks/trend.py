"""A learned trend, against a linear one, a forest alone, regression kriging and GPBoost."""

import contextlib
import importlib.util
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from .harness import verdict

PLACE = ["x", "y"]
FOREST, BOOSTED = "ours, forest trend", "ours, boosted trend"
SHAPES = {
    "waves": lambda a, b, c: np.sin(2 * np.pi * a) + 3 * (b - 0.5) ** 2,
    "steps": lambda a, b, c: 1.2 * ((a > 0.5) ^ (b > 0.3)) + 0.6 * (c > 0.7),
    "Friedman": lambda a, b, c: 1.5 * np.sin(np.pi * a * b) + 3 * (c - 0.5) ** 2,
}
Split = tuple[pd.DataFrame, np.ndarray, pd.DataFrame, np.ndarray]


def _forest(**settings: Any) -> RandomForestRegressor:
    """Return the forest that all contestants use, with the settings of R's randomForest."""
    return RandomForestRegressor(max_features=1 / 3, min_samples_leaf=5, random_state=0, **settings)


def _ours(**settings: Any) -> Callable:
    return lambda X, y, new: Regressor.recommended(**settings).fit(X, y).predict_distribution(new)


def _fitted_values(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame) -> Any:
    """The trap: the forest's predictions of its own training rows, as a covariate."""
    forest = _forest().fit(X.drop(columns=PLACE), np.log(y))
    X, new = (
        table[PLACE].assign(trend=forest.predict(table.drop(columns=PLACE))) for table in (X, new)
    )
    return _ours()(X, y, new)


def _forest_alone(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame) -> Any:
    """The forest sees the coordinates too, and takes its variance from the out-of-bag errors."""
    forest = _forest(oob_score=True).fit(X, np.log(y))
    variance = np.mean((forest.oob_prediction_ - np.log(y)) ** 2)
    return opd.LogGaussianPredictive(forest.predict(new), variance)


def _regression_kriging(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame) -> Any:
    """It predicts no variance, so that is taken from the kriging of its residuals."""
    from pykrige.rk import RegressionKriging

    (features, sites), (new_features, targets) = (
        (table.drop(columns=PLACE).to_numpy(), table[PLACE].to_numpy(float)) for table in (X, new)
    )
    model = RegressionKriging(_forest(), variogram_model="exponential", n_closest_points=30)
    with contextlib.redirect_stdout(None):
        model.fit(features, sites, np.log(y))
    variance = model.krige.model.execute("points", *targets.T, backend="loop", n_closest_points=30)
    return opd.LogGaussianPredictive(model.predict(new_features, targets), np.asarray(variance[1]))


def _boosting(X: pd.DataFrame, y: np.ndarray, new: pd.DataFrame) -> Any:
    """The number of rounds is the best on a fifth of the rows, held out."""
    import gpboost

    features, sites, logs = X.drop(columns=PLACE).to_numpy(), X[PLACE].to_numpy(float), np.log(y)
    settings = {"learning_rate": 0.05, "max_depth": 4, "min_data_in_leaf": 10, "verbose": -1}
    held = np.random.default_rng(0).permutation(len(y)) % 5 == 0
    process = gpboost.GPModel(gp_coords=sites[~held], cov_function="exponential")
    process.set_prediction_data(gp_coords_pred=sites[held])
    data = gpboost.Dataset(features[~held], logs[~held])
    rounds = gpboost.train(
        settings,
        data,
        1000,
        gp_model=process,
        valid_sets=gpboost.Dataset(features[held], logs[held], reference=data),
        early_stopping_rounds=20,
        verbose_eval=False,
    ).best_iteration
    process = gpboost.GPModel(gp_coords=sites, cov_function="exponential")
    found = gpboost.train(settings, gpboost.Dataset(features, logs), rounds, process).predict(
        new.drop(columns=PLACE).to_numpy(),
        gp_coords_pred=new[PLACE].to_numpy(float),
        predict_var=True,
        pred_latent=False,
    )
    return opd.LogGaussianPredictive(found["response_mean"], found["response_var"])


def _contestants() -> dict[str, Callable]:
    found = {
        FOREST: _ours(trend_model=_forest()),
        # Trees as deep, leaves as large and steps as long as GPBoost's.
        BOOSTED: _ours(
            trend_model=GradientBoostingRegressor(
                learning_rate=0.05, max_depth=4, min_samples_leaf=10
            )
        ),
        "ours, linear trend": _ours(),
        "ours, no covariates": _ours(covariates=[]),
        "fitted values as a covariate": _fitted_values,
        "forest alone": _forest_alone,
    }
    for name, package, peer in (
        ("PyKrige RegressionKriging", "pykrige", _regression_kriging),
        ("GPBoost", "gpboost", _boosting),
    ):
        if importlib.util.find_spec(package):
            found[name] = peer
        else:
            print(f"  {name} skipped: not installed")
    return found


def _compare(splits: list[tuple[str, Split]]) -> None:
    """Print the mean CRPS for each name and the pooled coverage, and judge them."""
    rows = []
    for name, contestant in _contestants().items():
        for task, (X, y, new, truth) in splits:
            with warnings.catch_warnings(action="ignore"):
                law = contestant(X, y, new)
            covered = pd.Series(truth).between(*law.interval(0, "equal_tailed").T).mean()
            rows.append((name, task, law.crps(truth).mean(), covered))
    results = pd.DataFrame(rows, columns=["model", "task", "crps", "covered"])
    crps = results.pivot_table("crps", "model", "task", sort=False)
    coverage = results.groupby("model").covered.mean()
    print(crps.assign(coverage=coverage).to_string(float_format="{:.4g}".format))
    best_peer = crps[~crps.index.str.startswith("ours")].min()
    for ours in (FOREST, BOOSTED):
        for task, ratio in (crps.loc[ours] / best_peer).items():
            verdict(f"{ours}, {task}: CRPS within 2% of the best peer ({ratio:.3f})", ratio <= 1.02)
        verdict(f"{ours}: pooled coverage from 93% to 97%", 0.93 <= coverage[ours] <= 0.97)


def kola(folder: Path) -> None:
    """Kola nickel from seven other elements and the elevation: CRPS and coverage, held out."""
    survey = pd.read_csv(folder / "kola_nickel.csv")
    train, test = (survey[survey.train == flag].drop(columns="train") for flag in (1, 0))
    y, truth = train.pop("Ni").to_numpy(), test.pop("Ni").to_numpy()
    _compare([("Kola", (train, y, test, truth))])


def _simulated(shape: Callable, seed: int, count: int = 400) -> Split:
    """Return a survey and as many new sites. Two of the five covariates are idle."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((2 * count, 7)), columns=[*PLACE, *"abcde"])
    covariance = 0.2 * np.exp(-cdist(X[PLACE], X[PLACE]) / 0.15) + 0.04 * np.eye(len(X))
    field = np.linalg.cholesky(covariance) @ rng.standard_normal(len(X))
    y = np.exp(2 + np.asarray(shape(X.a, X.b, X.c)) + field)
    return X[:count], y[:count], X[count:], y[count:]


def nonlinear_trends(repeats: int = 3) -> None:
    """Three simulated non-linear trends over an exponential field: CRPS and coverage, held out."""
    _compare(
        [
            (name, _simulated(shape, seed))
            for number, (name, shape) in enumerate(SHAPES.items())
            for seed in range(number * repeats, (number + 1) * repeats)
        ]
    )
