"""Upper confidence limits and point intervals from a few dozen samples, and what they cost."""

import itertools
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from .areas import voronoi_parcels
from .fields import small_survey
from .harness import measure, show, verdict

SIZES, REPEATS, HELD_OUT, DRAWS = (15, 30, 60), 5, 200, 600
LEVELS = (np.arange(100)[:, None] + 0.5) / 100
RATIOS = ["height", "crps", "loss_at_2"]


def _crps(quantiles: np.ndarray, truth: np.ndarray) -> float:
    shortfall = truth - quantiles
    return float(2 * np.mean(shortfall * (LEVELS - (shortfall < 0))))


def _trial(survey: pd.DataFrame, rest: pd.DataFrame, allowed: bool) -> dict[str, float]:
    """Fit a survey, and hold its limits and predictions against the rest of the site."""
    values, truth, sites = survey.value.to_numpy(), rest.value.to_numpy(), rest[["x", "y"]]
    model, count = Regressor.recommended(random_state=0, parameter_uncertainty=allowed), len(values)
    with warnings.catch_warnings(action="ignore"):
        model.fit(survey[["x", "y"]], values)
        predictive, draws = model.predict_distribution(sites), model.sample_y(sites, DRAWS)
    corner = cdist(sites[:1], sites)[0].argsort()[: len(rest) // 4]
    ours, of_corner = (np.quantile(part.mean(axis=0), 0.95) for part in (draws, draws[corner]))
    factors = np.array([stats.t.ppf(0.95, count - 1), np.sqrt(1 / 0.05 - 1)])
    student, chebyshev = values.mean() + factors * stats.sem(values)
    # The yardstick for points knows nothing of space.
    logs = np.log(values)
    flat = logs.mean() + logs.std(ddof=1) * np.sqrt(1 + 1 / count) * stats.t.ppf(LEVELS, count - 1)
    quantiles = np.array([predictive.quantile(level) for level in LEVELS[:, 0]])
    guesses = predictive.opd(2), np.full(len(truth), stats.pmean(values, 3))
    losses = [opd.power_divergence_loss(truth, guess, 2).mean() for guess in guesses]
    return {
        "points": pd.Series(truth).between(*predictive.interval(0, "equal_tailed").T).mean(),
        "ours": ours >= truth.mean(),
        "student": student >= truth.mean(),
        "chebyshev": chebyshev >= truth.mean(),
        "corner": of_corner >= truth[corner].mean(),
        "height": ours / chebyshev,
        "mean": predictive.opd(0).mean() / truth.mean(),
        "crps": _crps(quantiles, truth) / _crps(np.exp(flat), truth),
        "loss_at_2": losses[0] / losses[1],
    }


def _table(sites: dict[str, pd.DataFrame], allowed: bool) -> pd.DataFrame:
    """Draw surveys from each site, and print and return the mean results of some groups of them."""
    kinds, work = [], []
    for (name, site), size, repeat in itertools.product(sites.items(), SIZES, range(REPEATS)):
        if size + 50 <= len(site):
            rows = site.sample(frac=1, random_state=zlib.crc32(f"{name}{size}{repeat}".encode()))
            kinds.append((size, stats.variation(site.value) >= 1))
            work.append(delayed(_trial)(rows[:size], rows[size:][:HELD_OUT], allowed))
    trials, (sizes, skewed) = pd.DataFrame(Parallel(-1)(work), dtype=float), np.transpose(kinds)
    trials[RATIOS] = np.log(trials[RATIOS])
    groups = {"all": sizes > 0, "ordinary": skewed == 0, "skewed": skewed == 1}
    groups |= {f"{size} samples": sizes == size for size in SIZES}
    table = pd.DataFrame({name: trials[rows].mean() for name, rows in groups.items()}).T
    table[RATIOS] = np.exp(table[RATIOS])
    table["trials"] = [rows.sum() for rows in groups.values()]
    print(f"  parameter_uncertainty={allowed}\n{table.round(3).to_string()}")
    return table


def blind_small_surveys(folder: Path) -> None:
    """The same trial on the tasks of surveys.csv, which had no part in choosing the priors."""
    _table(dict(list(pd.read_csv(folder / "surveys.csv").groupby("task"))), True)


def small_surveys(folder: Path) -> None:
    """Surveys of 15, 30 and 60 samples from real sites, against 200 other samples of each."""
    sites = {path.stem: pd.read_csv(path) for path in sorted((folder / "small").glob("*.csv"))}
    _table(sites, False)
    table = _table(sites, True)
    whole = table.loc["all"]
    verdict(
        "points from 93.5% at each size", table.filter(like="sam", axis=0).points.min() >= 0.935
    )
    verdict("limits hold in 93%, also for a corner", min(whole.ours, whole.corner) >= 0.93)
    verdict("limits hold in 88% when skewed", table.ours["skewed"] >= 0.88)
    verdict("no higher than Chebyshev's", whole.height <= 1)
    verdict("the mean within 5%", abs(whole["mean"] - 1) <= 0.05)
    verdict("CRPS 0.91 and loss 0.87", whole.crps <= 0.91 and whole.loss_at_2 <= 0.87)


def _simulated_trials(sill: float, count: int, seed: int, trials: int) -> np.ndarray:
    """Return whether the limit of a site's mean holds, without the option and with it."""
    axis, rng = (np.arange(30) + 0.5) / 30, np.random.default_rng(seed)
    cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    root = np.linalg.cholesky(sill * np.exp(-cdist(cells, cells) / 0.2) + 0.1 * np.eye(len(cells)))
    # The draws have their own stream, so that a change to the model is tried on the same fields.
    holds, (for_draws,) = np.empty((trials, 2)), rng.spawn(1)
    for row in holds:
        truth = np.exp(root @ rng.standard_normal(len(cells)))
        taken = rng.permutation(len(cells))[:count]
        for allowed in (0, 1):
            model = Regressor.recommended(parameter_uncertainty=bool(allowed))
            with warnings.catch_warnings(action="ignore"):
                draws = model.fit(cells[taken], truth[taken]).sample_y(cells, DRAWS, for_draws)
            row[allowed] = np.quantile(draws.mean(axis=0), 0.95) >= truth.mean()
    return holds


def simulated_limits() -> None:
    """The 95% upper limit of a site's mean, on 200 log-Gaussian fields for each sill and size."""
    for count in (30, 300):
        cases = [(sill, count, seed, 100) for sill in (0.4, 1.5) for seed in (0, 1)]
        found = np.reshape(Parallel(-1)(delayed(_simulated_trials)(*x) for x in cases), (2, -1, 2))
        for sill, (without, allowed) in zip((0.4, 1.5), found.mean(axis=1), strict=True):
            print(f"  {count} samples, sill {sill}: {allowed:.1%}, and {without:.1%} without it")
        verdict("94 to 98%", 0.94 <= found[..., 1].mean() <= 0.98)


def _fit_and_parcels(count: int, allowed: bool) -> Callable:
    sites, values = small_survey(count, 0, False)
    model = Regressor.recommended(random_state=0, parameter_uncertainty=allowed)
    parcels = voronoi_parcels(20)
    warnings.simplefilter("ignore")
    return lambda: len(opd.predict_areas(model.fit(sites, values), parcels))


def uncertainty_cost() -> None:
    """A recommended fit and 20 parcels, with parameter_uncertainty and without."""
    for count in (60, 300, 2500):
        runs = [
            measure(_fit_and_parcels, count, allowed, repeats=3, needs="geopandas")
            for allowed in (False, True)
        ]
        show(f"{count} samples, without", runs[0])
        show(f"{count} samples, with", runs[1], runs[0])
