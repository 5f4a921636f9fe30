"""The jobs of a working day, at the sizes that most surveys have."""

import itertools
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.datasets import load_jura, load_meuse

from . import peers
from .fields import large_survey, small_survey
from .harness import Run, compare, measure, show, timed, verdict
from .large import warm_up

SIZES = (100, 150, 200, 300, 400, 450, 600, 1000, 1500, 2000, 2100, 3000, 5000, 10_000)


def _well_iron(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    rows = pd.read_csv(folder / "surveys.csv").query("task == 'bangladesh Fe' and train == 0")
    return rows[["x", "y"]].to_numpy(), rows.value.to_numpy()


def _fit(sites: np.ndarray, values: np.ndarray, ours: bool) -> Callable:
    warnings.simplefilter("ignore")
    if ours:
        return lambda: Regressor.recommended().fit(sites, values).n_iter_
    return lambda: peers.fitted_gaussian_process(sites, values, 0).log_marginal_likelihood_value_


def fit_speed(folder: Path) -> None:
    """The recommended fit against scikit-learn's single-start GP, on real and simulated logs."""
    sites, values = _well_iron(folder)
    for count, repeats, factor in ((300, 7, 1.2), (2000, 1, 8)):
        for name, survey in {
            "well iron": (sites[:count], values[:count]),
            "simulated": small_survey(count, 0, heavy_tailed=True),
        }.items():
            run = measure(_fit, *survey, True, repeats=max(repeats, 3))
            show(f"ours, {name}, {count:,}", run)
            peer = measure(_fit, *survey, False, repeats=repeats)
            compare("scikit-learn GP", peer, run, factor, lambda _: "")


def _fits_by_size() -> Callable:
    warnings.simplefilter("ignore")
    warm_up()
    surveys = [large_survey(SIZES[-1], seed) for seed in range(3)]

    def seconds(count: int) -> float:
        fits = [_fit(x[:count], y[:count], True) for x, y in surveys]
        repeats = 5 if count < 1000 else 1
        return np.median([np.mean([timed(fit)[0] for fit in fits]) for _ in range(repeats)])

    return lambda: [seconds(count) for count in SIZES]


def fit_sizes() -> None:
    """The recommended fit from 100 to 10,000 samples: the mean time on three simulated surveys."""
    times = measure(_fits_by_size).result
    for count, seconds in zip(SIZES, times, strict=True):
        print(f"  {count:>7,} samples {seconds:7.3f} s")
    worst = max(smaller / larger for smaller, larger in itertools.combinations(times, 2))
    verdict(f"no size over 1.3x as slow as a larger one ({worst:.2f}x)", worst <= 1.3)


def _search(X: object, y: object, lams: list[float], kept: bool) -> Callable:
    warnings.simplefilter("ignore")

    def work() -> np.ndarray:
        folder = tempfile.mkdtemp()
        search = GridSearchCV(
            Regressor.recommended(memory=folder if kept else None),
            {"lam": lams},
            scoring=opd.make_cost_scorer(3, 1),
            cv=KFold(5, shuffle=True, random_state=0),
        )
        scores = search.fit(X, y).cv_results_["mean_test_score"]
        shutil.rmtree(folder)
        return scores

    return work


def lambda_search(folder: Path) -> None:
    """A five-fold GridSearchCV over nine λ with an empty memory=, against one λ without."""
    (sites, values), meuse = _well_iron(folder), load_meuse()
    for name, survey in {
        "2,000 wells": (sites, values),
        "600 wells": (sites[:600], values[:600]),
        "Meuse": (meuse.data, meuse.target),
    }.items():
        repeats = 1 if len(survey[1]) > 1000 else 3
        one = measure(_search, *survey, [0], False, repeats=repeats)
        nine = measure(_search, *survey, list(range(9)), True, repeats=repeats)
        show(f"{name}, one λ", one)
        show(f"{name}, nine λ", nine, one)
        verdict("at most 1.2x the time", nine.seconds <= 1.2 * one.seconds)


def _measure_release(release: Path, prepare: Callable, *arguments: object) -> Run:
    """Time a job under an earlier release. The job's result ends in the package's path."""
    # Only the package is linked, as the release's own benchmarks would hide these.
    with tempfile.TemporaryDirectory() as link, mock.patch("sys.path", [link, *sys.path]):
        Path(link, "opd_kriging").symlink_to(release.resolve() / "opd_kriging")
        run = measure(prepare, *arguments)
    if not run.result[-1].startswith(link):
        raise ValueError(f"{release} holds no opd_kriging package.")
    return run


def _first_fit(sites: np.ndarray, values: np.ndarray) -> Callable:
    work = _fit(sites, values, True)
    return lambda: (work(), opd.__file__)


def first_fit(folder: Path, release: Path) -> None:
    """A process's first recommended fit with nothing compiled yet, against an earlier release."""
    sites, values = _well_iron(folder)
    for count in (50, 300, 2000):
        survey = sites[:count], values[:count]
        with tempfile.TemporaryDirectory() as empty:
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=f"{empty}/ours"):
                show(f"ours, {count:,} wells", ours := measure(_first_fit, *survey))
            with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=f"{empty}/earlier"):
                earlier = _measure_release(release, _first_fit, *survey)
        compare("the earlier release", earlier, ours, 1, lambda _: "")


def _leave_one_out(recommended: bool) -> Callable:
    warnings.simplefilter("ignore")
    meuse = load_meuse()
    model = Regressor.recommended() if recommended else Regressor(duplicates=meuse.duplicates)
    return lambda: (opd.loocv_coverage(model, meuse.data, meuse.target), opd.__file__)


def refits(release: Path) -> None:
    """Meuse: leave-one-out coverage with every fold refitted, against an earlier release."""

    def covered(run: Run) -> str:
        return "covered at λ = 0: {:.3f} and {:.3f}".format(*run.result[0].loc[0])

    for name, recommended in (("default", False), ("recommended", True)):
        ours = measure(_leave_one_out, recommended)
        show(f"ours, {name}", ours, None, covered)
        earlier = _measure_release(release, _leave_one_out, recommended)
        compare("the earlier release", earlier, ours, 3, covered)


def _intervals(case: str, kind: str) -> Callable:
    warnings.simplefilter("ignore")
    if case == "meuse":
        survey = load_meuse()
        model, cells = Regressor.recommended(2).fit(survey.data, survey.target), survey.grid
    else:
        survey = load_jura("Ni")
        sites = survey.data[["x", "y"]].to_numpy()
        trend = [0, 1] if case == "jura trend" else []
        model = Regressor.recommended(2, covariates=trend, covariate_effects="linear")
        model.fit(sites, survey.target)
        cells = np.random.default_rng(0).uniform(sites.min(0), sites.max(0), (10**5, 2))
    if len(model.warping_) < 3:
        raise ValueError(f"The model of {case} has no warp, so this job would show nothing.")
    return lambda: len(model.predict(cells, return_interval=kind)[1])


def warped_intervals() -> None:
    """A map with intervals at λ = 2 under a warp: unconditional ones against conditional ones."""
    for name, case, repeats in (
        ("Jura, 100,000 cells", "jura", 3),
        ("The same with a trend", "jura trend", 3),
        ("Meuse with covariates", "meuse", 11),
    ):
        given_data, joint = (
            measure(_intervals, case, kind, repeats=repeats)
            for kind in ("conditional", "unconditional")
        )
        show(f"{name}, conditional", given_data)
        show("unconditional", joint, given_data)
        verdict("at most 5x the time", joint.seconds <= 5 * given_data.seconds)
