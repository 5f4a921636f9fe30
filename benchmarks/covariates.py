"""What other columns add to a map: covariates, secondaries and several analytes."""

import time
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging.datasets import load_jura

from .harness import measure_gstat, verdict

PLACE = ["x", "y"]
recommended = opd.LogGaussianOPDRegressor.recommended
# The least mean absolute errors published for these splits of Jura: Requeima et al. (2019) for Cd,
# Álvarez et al. (2009) for Cu and Pb, and Goovaerts (1997) for Co.
PUBLISHED = {"jura_Cd": 0.3996, "jura_Cu": 7.17, "jura_Pb": 10.11, "jura_Co": 1.5}
THRESHOLDS = {"Cd": 1.5, "Co": 12, "Cr": 45, "Cu": 30, "Ni": 25, "Pb": 60, "Zn": 90}


def _tasks(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    return ((path.stem, pd.read_csv(path)) for path in sorted(folder.glob("*.csv")))


def _scores(law: Any, truth: Any, alone: Any) -> dict[str, float]:
    """Return the CRPS over that of the prediction `alone`, and the coverage of 95% intervals."""
    truth = np.asarray(truth)
    lower, upper = law.interval(0, "equal_tailed").T
    return {
        "crps": law.crps(truth).mean() / alone.crps(truth).mean(),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def _summary(rows: list[dict], keys: list[str]) -> pd.DataFrame:
    summary = (
        pd.DataFrame(rows)
        .groupby(keys)
        .agg(
            fits=("crps", "size"),
            crps=("crps", stats.gmean),
            median=("crps", "median"),
            worst=("crps", "max"),
            coverage=("coverage", "mean"),
        )
    )
    print(summary.to_string(float_format="{:.3f}".format))
    return summary


def _judge(name: str, row: pd.Series, typical: float, worst: float) -> None:
    verdict(f"{name}: CRPS at most {typical}", round(row.crps, 2) <= typical)
    verdict(f"{name}: worst CRPS at most {worst}", round(row.worst, 2) <= worst)
    verdict(f"{name}: coverage from 93.5% to 96.5%", 0.935 <= row.coverage <= 0.965)


def covariates(folder: Path, repeats: int = 3) -> None:
    """Real covariates with 50 and 250 samples: CRPS over that with none, and coverage."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for name, task in _tasks(folder / "covariates"):
            values = task.pop("value").to_numpy()
            for count, repeat in np.ndindex(2, repeats):
                if len(task) < (count := (50, 250)[count]) + 50:
                    continue
                rng = np.random.default_rng([zlib.crc32(name.encode()), count, repeat])
                train, test = np.split(rng.permutation(len(task))[: count + 500], [count])
                X, y, new = task.iloc[train], values[train], task.iloc[test]
                alone = recommended(covariates=[]).fit(X, y).predict_distribution(new)
                for effects in ("auto", "linear"):
                    law = recommended(covariate_effects=effects).fit(X, y).predict_distribution(new)
                    rows.append(
                        {"effects": effects, "n": count} | _scores(law, values[test], alone)
                    )
    summary = _summary(rows, ["effects", "n"])
    _judge("50 samples", summary.loc["auto", 50], 0.75, 1.10)
    _judge("250 samples", summary.loc["auto", 250], 0.70, 1.05)


def _gstat(task: pd.DataFrame, secondary: pd.DataFrame, new: pd.DataFrame) -> Any:
    """Co-krige the logs, of the target and of each secondary that is positive."""
    quantities = secondary.drop(columns=PLACE)
    quantities = quantities.apply(lambda column: np.log(column) if column.min() > 0 else column)
    quantities = (quantities - quantities.mean()) / quantities.std()
    samples = secondary[PLACE].assign(log_value=np.log(task.value[task.role == "train"]))
    samples = samples.join(quantities).groupby(PLACE, as_index=False).mean()
    return measure_gstat("cokriging", samples, new[PLACE], script="cokriging.R")


def secondaries(folder: Path) -> None:
    """Real secondaries, against gstat's co-kriging: CRPS over ours with none, coverage and time."""
    rows, times, errors = [], [], {}
    for name, task in _tasks(folder / "secondary"):
        train, new = task[task.role == "train"], task[task.role.isin(["beside", "apart"])]
        secondary = task[task.role != "apart"].drop(columns=["value", "role"])
        with warnings.catch_warnings(action="ignore"):
            alone = recommended().fit(train[PLACE], train.value).predict_distribution(new)
            start = time.perf_counter()
            model = recommended(secondary=secondary).fit(train[PLACE], train.value)
            laws = {"ours": model.predict_distribution(new)}
            seconds = time.perf_counter() - start
        if (peer := _gstat(task, secondary, new)) is None:
            print(f"  {name}: gstat skipped: not installed")
        elif not np.isfinite(peer.result).all():
            print(f"  {name}: gstat gave no prediction at some sites, and is left out")
        else:
            laws["gstat"] = opd.LogGaussianPredictive(peer.result[0], peer.result[1].clip(0))
            times.append(peer.seconds / seconds)
        for role in new.role.unique():
            own = np.flatnonzero(new.role == role)
            for who, law in laws.items():
                scores = _scores(law[own], new.value.iloc[own], alone[own])
                rows.append(
                    {"task": name, "model": who, "role": role, "paired": len(laws) > 1} | scores
                )
        if name in PUBLISHED:
            errors[name] = np.abs(laws["ours"].quantile(0.5) - new.value).mean()
    summary = _summary([row for row in rows if row["model"] == "ours"], ["role"])
    if times:
        print("  On the tasks that both could do:")
        _summary([row for row in rows if row["paired"]], ["role", "model"])
        table = pd.DataFrame(rows).pivot_table("crps", ["role", "task"], "model")
        print(table.to_string(float_format="{:.3f}".format))
        print(f"  gstat takes {stats.gmean(times):.2f} times as long to fit and predict")
    _judge("Measured at the new site", summary.loc["beside"], 0.68, 1.05)
    _judge("Measured only elsewhere", summary.loc["apart"], 0.96, 1.05)
    for name, error in errors.items():
        verdict(
            f"{name}: median's MAE, {error:.4g}, under {PUBLISHED[name]}", error < PUBLISHED[name]
        )


def coregionalised(repeats: int = 40) -> None:
    """Simulated coregionalised fields: coverage at points and for the means of 16 areas."""
    axis, rows = (np.arange(24) + 0.5) / 24, []
    cells = pd.DataFrame(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2), columns=PLACE)
    blocks = (cells.to_numpy() // 0.25) @ [1, 4]
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        table = pd.concat(
            [pd.DataFrame(rng.random((300, 2)), columns=PLACE), cells], ignore_index=True
        )
        lags = cdist(table, table)
        # Two scales and a nugget, each with its own correlation: not the model that is fitted.
        parts = [
            np.linalg.cholesky(correlation)
            @ rng.standard_normal((len(lags), 2))
            @ np.linalg.cholesky(share * np.array([[1, tie], [tie, 1]])).T
            for correlation, share, tie in (
                (np.exp(-lags / 0.25), 0.5, 0.9),
                (np.exp(-lags / 0.06), 0.35, 0.75),
                (np.eye(len(lags)), 0.15, 0.5),
            )
        ]
        pair = sum(parts)
        y, table = np.exp(0.75 * pair[:, 0]), table.assign(s=pair[:, 1])
        # An area holds every value of the nugget, and not just those at its cells.
        smooth = np.exp(0.75 * sum(parts[:2])[300:, 0] + 0.75**2 * 0.15 / 2)
        means = pd.Series(smooth).groupby(blocks).mean()
        layouts = {
            "none": None,
            "at the samples and 240 more sites": table[:300],
            "the same, with 40% gaps": table[:300][rng.random(300) < 0.6],
            "at 240 other sites only": table[60:300],
            "at 15 of the samples": table[:15],
            "in the western half": table[:300].query("x < 0.5"),
        }
        for name, secondary in layouts.items():
            with warnings.catch_warnings(action="ignore"):
                model = recommended(secondary=secondary, random_state=0).fit(
                    table[PLACE][:60], y[:60]
                )
                law = model.predict_distribution(cells)
                _, bounds = model.predict_blocks(
                    cells,
                    blocks,
                    method="simulation",
                    return_interval="equal_tailed",
                    n_samples=500,
                )
            if secondary is None:
                alone = law
            areas = {"areas": means.between(*bounds.T.values), "under_upper": means <= bounds.upper}
            rows.append(
                {"secondary": name}
                | _scores(law, y[300:], alone)
                | {key: held.mean() for key, held in areas.items()}
            )
    summary = pd.DataFrame(rows).groupby("secondary", sort=False).mean()
    print(summary.to_string(float_format="{:.3f}".format))
    verdict("points covered from 93.5% to 96.5%", summary.coverage.between(0.935, 0.965).all())
    verdict("areas covered at least 93%", (summary.areas >= 0.93).all())


def several_analytes() -> None:
    """Any of Jura's seven metals over its threshold, and the time for ten analytes on a map."""
    jura = load_jura()
    X, new, limits = jura.data[PLACE], jura.test_data[PLACE], pd.Series(THRESHOLDS)
    models = {metal: recommended().fit(X, jura.frame[metal]) for metal in THRESHOLDS}
    observed = (jura.test_frame[limits.index] > limits).any(axis=1)
    single = np.array(
        [models[key].predict_distribution(new).exceedance(limits[key]) for key in models]
    )
    found = {
        "joint_exceedance": opd.joint_exceedance(models, new, limits)["any"].to_numpy(),
        "as if independent": 1 - (1 - single).prod(axis=0),
        "the largest single chance": single.max(axis=0),
    }
    print(f"  Some metal exceeds at {observed.mean():.0%} of the test sites")
    for name, chances in found.items():
        brier = np.mean((chances - observed) ** 2)
        print(f"  {name:<26} mean chance {chances.mean():.3f}, Brier score {brier:.3f}")
    verdict(
        "mean chance within 0.05", abs(found["joint_exceedance"].mean() - observed.mean()) < 0.05
    )

    rng = np.random.default_rng(0)
    for metal in ("Cd", "Cu", "Pb"):  # Three more analytes, as noisy relatives of real ones.
        values = jura.frame[metal] * rng.lognormal(0, 0.4, len(X))
        models[f"like {metal}"] = recommended().fit(X, values)
        limits[f"like {metal}"] = limits[metal]
    cells = pd.DataFrame(rng.uniform(X.min(), X.max(), (100_000, 2)), columns=PLACE)
    start = time.perf_counter()
    opd.joint_exceedance(models, cells, limits)
    seconds = time.perf_counter() - start
    verdict(f"ten analytes on 100,000 cells in under a minute ({seconds:.0f} s)", seconds < 60)
