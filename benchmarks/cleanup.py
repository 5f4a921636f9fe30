"""Cleanup plans, and samples that settle verdicts: whether they work, and what they cost.

``python -m benchmarks.cleanup FOLDER`` runs the jobs that score them, and rewrites their tables in
the manual. Name some of the jobs after FOLDER to run only those.
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import opd_kriging as opd

from .fields import large_survey
from .harness import measure, show, verdict
from .sampling import lattice
from .sites import PLACE, fitted, printed, quietly, surveys_of

FIRST, ADDED = 24, 16


def thiessen(site: pd.DataFrame, rows: pd.Index, goal: float) -> np.ndarray:
    """Dig the ground nearest to the highest samples, until what is left averages the goal."""
    nearest = site["truth"][rows].iloc[KDTree(site.loc[rows, PLACE]).query(site[PLACE])[1]]
    rising = site.assign(nearest=nearest.to_numpy()).sort_values("nearest").groupby("unit")
    kept = rising["nearest"].cumsum() / rising["nearest"].transform("size")
    return (kept > goal).sort_index().to_numpy()


@quietly()
def _plans_on_sites(folder: Path) -> pd.DataFrame:
    outcomes = []
    for count in (24, 48, 120):
        for site, rows in surveys_of(folder, count, 4):
            goal, model = site["truth"].mean() / 2, fitted(site.loc[rows])
            plan = opd.plan_cleanup(model, site[PLACE], goal, areas=site["unit"])
            for method, dug in {
                "`plan_cleanup`": plan.cells["remove"].to_numpy(),
                "Thiessen polygons": thiessen(site, rows, goal),
                "Thiessen polygons, to a thirtieth of the goal": thiessen(site, rows, goal / 30),
                "Knowing every value": thiessen(site, site.index, goal),
            }.items():
                table = site.assign(dug=dug, left=site["truth"] * ~dug)
                means = table.groupby("unit")[["truth", "left", "dug"]].mean()
                outcomes.append(
                    means.assign(
                        method=method,
                        count=count,
                        dirty=means["truth"] > goal,
                        met=means["left"] <= goal,
                    )
                )
    return pd.concat(outcomes)


def cleanup(folder: Path) -> str:
    """Plans on real contaminated sites, beside the removal of Thiessen polygons."""
    table = _plans_on_sites(folder)
    groups = list(table.groupby("method", sort=False))
    ours = groups[0][1]
    groups[1:1] = [(f"with {count} samples", part) for count, part in ours.groupby("count")]
    text = printed(
        [
            "Method",
            "Dirty units",
            "Brought to the goal",
            "Dug of a dirty unit",
            "Dug of a clean unit",
        ],
        [
            [
                name,
                f"{len(dirty):,}",
                f"{dirty.met.mean():.1%}",
                f"{dirty.dug.mean():.0%}",
                f"{clean.dug.mean():.0%}",
            ]
            for name, part in groups
            for dirty, clean in [(part[part.dirty], part[~part.dirty])]
        ],
    )
    dirty = ours[ours.dirty]
    verdict(
        "91% of dirty units met, with 60% dug", dirty.met.mean() >= 0.91 and dirty.dug.mean() <= 0.6
    )
    return text


@quietly()
def simulated_cleanup() -> str:
    """Plans on 200 simulated sites of four units, from 48 samples each."""
    cells, rng = lattice(20, 20), np.random.default_rng(0)
    units, goal = (cells > 0.5) @ [1, 2], np.exp(0.3)
    root = np.linalg.cholesky(np.exp(-cdist(cells, cells) / 0.2) + 0.2 * np.eye(len(cells)))
    known = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(1, 0.2, 0.2), fixed_coef=[0.6])
    models = {"The true model": known, "`recommended()`": known.recommended()}
    outcomes = []
    for _ in range(200):
        truth, rows = np.exp(root @ rng.standard_normal(len(cells))), rng.permutation(400)[:48]
        dirty = np.bincount(units, truth) / 100 > goal
        for name, model in models.items():
            model.fit(cells[rows], truth[rows])
            for level in (0.8, 0.95):
                plan = opd.plan_cleanup(
                    model, cells, goal, areas=units, confidence_level=level, random_state=rng
                )
                met = np.bincount(units, truth * ~plan.cells["remove"]) / 100 <= goal
                outcomes.append(
                    pd.DataFrame({"model": name, "level": level, "dirty": dirty, "met": met})
                )
    return printed(
        ["Model", "Level", "Dirty units brought to the goal", "All units that then meet it"],
        [
            [name, f"{level:.0%}", f"{part.met[part.dirty].mean():.1%}", f"{part.met.mean():.1%}"]
            for (name, level), part in pd.concat(outcomes).groupby(["model", "level"])
        ],
    )


def judged(model: opd.LogGaussianOPDRegressor, site: pd.DataFrame) -> pd.DataFrame:
    """Judge each unit against the site's mean, by its one-sided 95% limits."""
    standard, truth = site["truth"].mean(), site.groupby("unit")["truth"].mean()
    means = pd.DataFrame(model.sample_y(site[PLACE], 1000)).groupby(site["unit"]).mean()
    lower, upper = np.quantile(means, [0.05, 0.95], axis=1)
    below, above, dirty = upper < standard, lower > standard, truth > standard
    right = np.where(dirty, above, below)
    return pd.DataFrame(
        {
            "doubt": ~(below | above),
            "right": right,
            "wrong": (below | above) & ~right,
            "holds": truth <= upper,
            "dirty": dirty,
            "cleared": below,
        }
    )


@quietly()
def settling(folder: Path) -> str:
    """16 more samples on real sites that have 24: chosen, or spread over the units in doubt."""
    rng, outcomes = np.random.default_rng(0), []
    for survey, (site, rows) in enumerate(surveys_of(folder, FIRST, 5)):
        today = judged(model := fitted(site.loc[rows]), site)
        others = site.drop(rows)
        doubtful = others[others["unit"].map(today["doubt"])]
        if len(doubtful) < ADDED:
            continue
        chosen = opd.suggest_samples(
            model,
            site[PLACE],
            ADDED,
            candidates=others[PLACE],
            threshold=site["truth"].mean(),
            areas=site["unit"],
        )
        # Each unit in doubt gets its turn.
        turns = doubtful.sample(frac=1, random_state=rng).groupby("unit").cumcount()
        spread = turns.sort_values(kind="stable").index[:ADDED]
        after = {
            name: judged(fitted(site.loc[rows.append(more)]), site)
            for name, more in (
                ("`suggest_samples`", chosen.index),
                ("At random in those units", spread),
            )
        }
        for name, table in {**after, "None": today}.items():
            outcomes.append(table.assign(method=name, survey=survey, doubt=today["doubt"]))
    table = pd.concat(outcomes)
    text = printed(
        [
            "More samples",
            "Units in doubt",
            "Settled rightly",
            "Settled wrongly",
            "Upper limits that hold",
            "Dirty units cleared",
        ],
        [
            [
                name,
                str(part.doubt.sum()),
                *(
                    f"{shares.mean():.1%}"
                    for shares in (
                        part.right[part.doubt],
                        part.wrong[part.doubt],
                        part.holds,
                        part.cleared[part.dirty],
                    )
                ),
            ]
            for name, part in table.groupby("method", sort=False)
        ],
    )
    right = table[table.doubt].pivot_table("right", "survey", "method", "sum", sort=False)
    more = right.iloc[:, 0] - right.iloc[:, 1]
    error = more.std() * np.sqrt(len(more))
    print(f"  Chosen samples settle {more.sum()} ± {error:.0f} more units rightly.")
    verdict("more than at random", more.sum() > 0)
    return text


def large_plan(parcels: int) -> Callable:
    sites, values = large_survey(500)
    # A longer upper tail, and a rougher east, give the warp and the local variance work to do.
    logs = (np.log(values) - 2.83) * (0.5 + sites[:, 0])
    model = opd.LogGaussianOPDRegressor.recommended(random_state=0)
    model.fit(sites, np.exp(3 + logs + 0.4 * np.maximum(logs, 0)))
    cells = lattice(400, 250)
    model.sample_y(cells[:5000])  # Load the kernels.
    units = (cells * [40, 25]).astype(int) @ [25, 1] % parcels

    def work() -> float:
        with quietly():
            return opd.plan_cleanup(model, cells, 18, areas=units).cells["remove"].mean()

    return work


def plan_cost() -> None:
    """A plan over 10⁵ cells, from 1,000 fields of `recommended()` on 500 samples."""
    for name, parcels in (("one unit", 1), ("1,000 units", 1000)):
        run = measure(large_plan, parcels, needs="geopandas")
        show(name, run, remark=lambda run: f"digs {run.result:.1%}")
        if run:
            verdict("under 30 s and 1.5 GB", run.seconds < 30 and run.megabytes < 1500)


def refresh(folder: Path, names: list[str]) -> None:
    """Put each job's table in place of the one in the manual that has the same header."""
    jobs = {
        "cleanup": ("cleanup.md", lambda: cleanup(folder)),
        "simulated_cleanup": ("cleanup.md", simulated_cleanup),
        "settling": ("sampling.md", lambda: settling(folder)),
    }
    for name in names or jobs:
        page, table = Path(__file__).parents[1] / "docs" / jobs[name][0], jobs[name][1]()
        pattern = re.escape(table.partition("\n")[0]) + r"(\n\|.*)*"
        text, found = re.subn(pattern, table, page.read_text(encoding="utf-8"))
        if found != 1:
            raise ValueError(f"{page.name} has {found} tables with the header of the job {name}.")
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    refresh(Path(sys.argv[1]), sys.argv[2:])
