"""Where to sample next: the loss that is really left, and the cost on a large map."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import opd_kriging as opd

from .fields import large_survey
from .harness import measure, show, verdict

SILL, REACH, NUGGET = 0.6, 0.2, 0.02
LAM, FIRST, ADDED, SIDE, FIELDS = 2, 30, 20, 24, 200
THRESHOLD = np.exp(3.5)
RIVALS = ("random", "largest variance", "least mean variance")


def lattice(columns: int, rows: int) -> np.ndarray:
    east, north = np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows)
    return np.column_stack([east.ravel(), north.ravel()])


def by_variance(covariance: np.ndarray, known: np.ndarray, score: Callable) -> list[int]:
    """Choose cells one at a time, by a score of the kriging errors' covariance matrix."""
    errors, taken = covariance.copy(), list(known)
    for step in range(len(known) + ADDED):
        if step >= len(known):
            taken.append(int(score(errors).argmax()))
        column = errors[taken[step]]
        errors -= np.outer(column, column / column[taken[step]])
    return taken[len(known) :]


def variance_removed(errors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", errors, errors) / np.maximum(np.diag(errors), 1e-9)


def design() -> None:
    """The loss left by 20 more samples on simulated fields, against three other ways to choose."""
    cells, rng = lattice(SIDE, SIDE), np.random.default_rng(0)
    covariance = SILL * np.exp(-cdist(cells, cells) / REACH) + NUGGET * np.eye(len(cells))
    root = np.linalg.cholesky(covariance)
    model = opd.LogGaussianOPDRegressor(
        LAM, covariance=opd.Exponential(SILL, REACH, NUGGET), fixed_coef=[3 + (SILL + NUGGET) / 2]
    )

    def realised(truth: np.ndarray, rows: np.ndarray) -> np.ndarray:
        found = model.fit(cells[rows], truth[rows]).predict_distribution(cells)
        wrong = (found.exceedance(THRESHOLD) > 0.5) != (truth > THRESHOLD)
        return np.mean([opd.power_divergence_loss(truth, found.opd(LAM), LAM), wrong], axis=1)

    records = []
    for _ in range(FIELDS):
        truth = np.exp(3 + root @ rng.standard_normal(len(cells)))
        known, others = np.split(rng.permutation(len(cells)), [FIRST])
        today = realised(truth, known)
        ours = [
            opd.suggest_samples(model, cells, ADDED, threshold=limit) for limit in (None, THRESHOLD)
        ]
        rivals = [by_variance(covariance, known, score) for score in (np.diag, variance_removed)]
        losses = [realised(truth, np.r_[known, rows]) for rows in (others[:ADDED], *rivals)]
        own = [realised(truth, np.r_[known, sites.index])[kind] for kind, sites in enumerate(ours)]
        foreseen = [sites.remaining_loss.iloc[-1] for sites in ours]
        records.append([today, foreseen, own, *losses])

    for kind, title in enumerate([f"Power divergence at λ = {LAM}", "Misclassified area"]):
        table = pd.DataFrame(
            np.array(records)[..., kind], columns=["today", "said", "ours", *RIVALS]
        )
        total = table.today.sum()
        print(f"  {title}: the share left over {FIELDS} fields")
        print(f"    {'suggest_samples':<22} {table.ours.sum() / total:.1%}", end="")
        print(f" (its remaining_loss averaged {table.said.mean():.1%})")
        for name in RIVALS:
            error = (table[name] - table.ours).std() * np.sqrt(FIELDS) / total
            print(f"    {name:<22} {table[name].sum() / total:.1%} (±{error:.1%} against ours)")
        verdict("less than all three", table.ours.sum() < table[list(RIVALS)].sum().min())


def large_search(samples: int, recommended: bool, threshold: float | None) -> Callable:
    sites, values = large_survey(samples)
    make = opd.LogGaussianOPDRegressor.recommended if recommended else opd.LogGaussianOPDRegressor
    # A longer upper tail, and a rougher east, give the warp and the local variance work to do.
    logs = (np.log(values) - 2.83) * (0.5 + sites[:, 0])
    model = make(LAM).fit(sites, np.exp(3 + logs + 0.4 * np.maximum(logs, 0)))
    cells, rng = lattice(400, 250), np.random.default_rng(1)
    candidates = cells[rng.choice(len(cells), 10**4, replace=False)]

    def work() -> float:
        sites = opd.suggest_samples(model, cells, 20, candidates=candidates, threshold=threshold)
        return sites.remaining_loss.iloc[-1]

    return work


def suggestion() -> None:
    """20 sites from 10⁴ candidates over 10⁵ cells."""
    for name, *case in [
        ("500 samples, defaults", 500, False, None),
        ("500 samples, recommended", 500, True, None),
        ("the same, with a threshold", 500, True, 30.0),
        ("2,000 samples, recommended", 2000, True, None),
        ("10,000 samples, recommended", 10_000, True, None),
    ]:
        run = measure(large_search, *case)
        show(name, run, remark=lambda run: f"leaves {run.result:.1%}")
        verdict("under 30 s and 1 GB", run.seconds < 30 and run.megabytes < 1000)
