"""How often the limits of a unit's mean hold, for each kind of survey that real projects make."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.ensemble import ExtraTreesRegressor

import opd_kriging as opd

PLACE = ["x", "y"]
MOST_RESULTS = 400
KINDS = {
    "Each analysed twice": {"repeats": True},
    "Each with a close neighbour": {"neighbors": True},
    "Half of them non-detects": {"non_detects": True},
    "With step-outs around the highest three": {"step_outs": True},
    "With a stated error variance of 0.1": {"errors": "stated"},
    "With a field instrument as a covariate": {"instrument": "covariate"},
    "With it as a secondary": {"instrument": "secondary"},
    "With it in a forest as the trend model": {"instrument": "trend model"},
}
FACTORS: dict[str, list[Any]] = {
    **{name: [False, True] for name in ("repeats", "neighbors", "non_detects", "step_outs")},
    "depth": [False, True],
    "errors": [None, "stated", "by row"],
    "instrument": [None, "covariate", "secondary", "trend model"],
}


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings that rough ground and small surveys are bound to give."""
    with warnings.catch_warnings(action="ignore", category=opd.OPDWarning):
        yield


def site_of(path: Path) -> pd.DataFrame:
    """Return the results that stand for a site's ground, in four units of equal count."""
    table = pd.read_csv(path)
    table = table.sample(min(len(table), MOST_RESULTS), random_state=1).reset_index(drop=True)
    across, along = sorted(PLACE, key=lambda axis: np.ptp(table[axis]))
    unit = np.empty(len(table), dtype=int)
    for side, half in enumerate(np.array_split(np.argsort(table[along].to_numpy()), 2)):
        for end, quarter in enumerate(
            np.array_split(half[np.argsort(table[across].to_numpy()[half])], 2)
        ):
            unit[quarter] = 2 * side + end
    below = table["below"] == 1
    return table.assign(
        unit=unit, below=below, truth=table["value"].mask(below, table["value"] / 2)
    )


def surveys_of(folder: Path, count: int, repeats: int) -> Iterator[tuple[pd.DataFrame, pd.Index]]:
    """Yield each site with the rows of a random survey, which has as many in every unit."""
    for number, path in enumerate(sorted((folder / "sites").glob("*.csv"))):
        site = site_of(path)
        for repeat in range(repeats if len(site) >= 2 * count else 0):
            rng = np.random.default_rng([number, count, repeat])
            rows = site.groupby("unit").sample(count // 4, random_state=rng).index
            if (~site["below"][rows]).sum() >= 3:
                yield site, rows


def fitted(
    samples: pd.DataFrame, columns: list[str] = PLACE, **options: Any
) -> opd.LogGaussianOPDRegressor:
    y = opd.censored(samples["value"], below=samples["below"])
    model = opd.LogGaussianOPDRegressor.recommended(random_state=0, **options)
    return model.fit(samples[columns], y, samples.get("error_variance"))


def printed(header: list[str], rows: list[list[str]]) -> str:
    """Print a table as the manual has it, and return it."""
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    print(text := "\n".join(lines), flush=True)
    return text


def as_surveyed(
    site: pd.DataFrame, rows: pd.Index, kind: dict[str, Any], rng: np.random.Generator
) -> pd.DataFrame:
    """Return the samples at some rows of a site, as a survey of this kind would give them."""
    samples = site.loc[rows]
    if kind.get("step_outs"):
        rest, highest = site.drop(rows), samples.nlargest(3, "truth")
        nearby = KDTree(rest[PLACE]).query(highest[PLACE], 3)[1]
        samples = pd.concat([samples, rest.iloc[np.unique(nearby)]])
    for name, offset in (("neighbors", np.ptp(site["x"]) / 500), ("repeats", 0)):
        if kind.get(name):
            factors = np.where(samples["below"], 1, rng.lognormal(0, 0.05, len(samples)))
            more = samples.assign(x=samples["x"] + offset, value=samples["value"] * factors)
            samples = pd.concat([samples, more])
    if kind.get("errors") == "by row":
        errors = rng.uniform(0.01, 0.2, len(samples))
        values = samples["value"] * rng.lognormal(-errors / 2, np.sqrt(errors))
        samples = samples.assign(value=values, error_variance=errors)
    if kind.get("non_detects"):
        limit = samples["value"].median()
        below = samples["below"] | (samples["value"] < limit)
        samples = samples.assign(value=samples["value"].clip(lower=limit), below=below)
    return samples


@quietly()
def trial(site: pd.DataFrame, rows: pd.Index, kind: dict[str, Any], seed: int) -> pd.DataFrame:
    """Return a row for each unit, with its true mean, its limits and the site's mean."""
    rng, place = np.random.default_rng(seed), PLACE + ["depth"] * ("depth" in site)
    site = site.assign(reading=site["truth"] ** 0.8 * rng.lognormal(0, 0.4, len(site)))
    samples, instrument = as_surveyed(site, rows, kind, rng), kind.get("instrument")
    if (~samples["below"]).sum() < 3:
        return pd.DataFrame()
    options: dict[str, Any] = {"coords": place}
    if kind.get("errors") == "stated":
        options["error_variance"] = 0.1
    if instrument == "secondary":
        options["secondary"] = site[[*place, "reading"]]
    if instrument == "trend model":
        options["trend_model"] = ExtraTreesRegressor(10, min_samples_leaf=2)
    columns = place + ["reading"] * (instrument in ("covariate", "trend model"))
    draws = fitted(samples, columns, **options).sample_y(site[columns], 1000)
    draws[samples.index] = samples[["truth"]]  # What was dug up is known.
    means = pd.DataFrame(draws).groupby(site["unit"]).mean()
    table = means.quantile([0.05, 0.95], axis=1).T.set_axis(["lower", "upper"], axis=1)
    for unit, own in site.loc[rows].groupby("unit"):
        limits = opd.sample_limits(opd.censored(own["value"], below=own["below"]))
        table.loc[unit, ["student", "chebyshev"]] = limits[["student", "chebyshev"]].to_numpy()
    return table.assign(truth=site.groupby("unit")["truth"].mean(), standard=site["truth"].mean())


def _scores(table: pd.DataFrame, limit: str = "upper") -> list[str]:
    table = table.dropna(subset=limit)
    upper, truth, dirty = table[limit], table["truth"], table["truth"] > table["standard"]
    cleared = upper < table["standard"]
    return [
        f"{np.mean(upper >= truth):.1%}",
        f"{np.exp(np.log(upper / truth).mean()):.1f}",
        f"{cleared[dirty].mean():.0%}",
        f"{cleared[~dirty].mean():.0%}",
        f"{np.mean(table['lower'] <= truth):.1%}" if limit == "upper" else "",
    ]


def site_limits(folder: Path) -> None:
    """The 95% limits of four units on each real contaminated site, for each kind of survey."""

    def trials(count: int, kind: dict[str, Any]) -> pd.DataFrame:
        surveys = enumerate(surveys_of(folder, count, 4))
        return pd.concat(Parallel(-1)(delayed(trial)(*each, kind, seed) for seed, each in surveys))

    plain = {count: trials(count, {}) for count in (120, 48, 24)}
    rows = [[f"{count} samples", *_scores(table)] for count, table in plain.items()]
    rows += [[name, *_scores(trials(24, kind))] for name, kind in KINDS.items()]
    rows += [[f"{x.title()}'s limit", *_scores(plain[24], x)] for x in ("student", "chebyshev")]
    header = ["Survey", "Upper limit holds", "Over the true mean", "Dirty units cleared"]
    printed([*header, "Clean units cleared", "Lower limit holds"], rows)
    print(f"  {len(plain[24])} units for each kind")


def _simulated_trial(seed: int) -> pd.DataFrame:
    """Draw a kind of survey, and skewed ground with a hot patch. Borings have three depths."""
    rng = np.random.default_rng(seed)
    kind = {name: levels[rng.integers(len(levels))] for name, levels in FACTORS.items()}
    shape = (12, 12, 3) if kind["depth"] else (20, 20, 1)
    cells = (np.indices(shape).reshape(3, -1).T + 0.5) / shape
    lags = cdist(cells * [1, 1, 0.4], cells * [1, 1, 0.4]) / rng.uniform(0.05, 0.4)
    root = np.linalg.cholesky(np.exp(-lags) + rng.uniform(0.05, 0.8) * np.eye(len(cells)))
    patch = 2 * np.exp(-cdist(cells[:, :2], rng.random((1, 2)), "sqeuclidean")[:, 0] / 0.01)
    truth = np.exp(rng.uniform(0.5, 1.3) * root @ rng.standard_normal(len(cells)) + patch)
    site = pd.DataFrame(cells * [100, 100, 3], columns=[*PLACE, "depth"])
    site = site.assign(unit=(cells[:, :2] > 0.5) @ [2, 1], truth=truth, value=truth, below=False)
    tops = site[:: shape[2]].groupby("unit").sample(3 if kind["depth"] else 6, random_state=rng)
    rows = pd.Index(np.add.outer(tops.index.to_numpy(), np.arange(shape[2])).ravel())
    site = site if kind["depth"] else site.drop(columns="depth")
    return trial(site, rows, kind, seed).assign(**{key: str(x) for key, x in kind.items()})


def survey_combinations() -> None:
    """Random combinations of those kinds, with row errors and depth, on 600 simulated sites."""
    table = pd.concat(Parallel(-1)(delayed(_simulated_trial)(seed) for seed in range(600)))
    table["holds"] = table["upper"] >= table["truth"]
    cells = [
        (part["holds"].mean(), len(part), dict(zip(pair, levels, strict=True)))
        for pair in itertools.combinations(FACTORS, 2)
        for levels, part in table.groupby(list(pair))
    ]
    print(f"  The upper limit holds in {table['holds'].mean():.1%} of {len(table):,} units.")
    print(f"  Of the {len(cells)} cells that two factors make, these are the worst:")
    for share, count, levels in sorted(cells, key=lambda cell: cell[0])[:3]:
        print(f"    {share:.1%} of {count} units with {levels}")
