"""Choose the samples that are likeliest to settle whether units' means are above a threshold.

Fields give each unit's mean and each candidate's result together. Their normal scores are taken to
be jointly normal, so that samples explain a known share of a mean's variance before they are taken.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri, owens_t
from tqdm import tqdm

from ..cleanup.fields import true_distribution, true_fields
from ..cleanup.units import Units
from ..estimator import settings
from ..estimator.regressor import model_of
from ..memory import require_memory

# A verdict needs a one-sided 95% limit on its side of the threshold.
_VERDICT_SCORE = ndtri(0.95)
# Any refit moves a score about this far, so a unit on the edge does not draw samples of no worth.
_JITTER = 0.25
# More candidates than this are stood for by an even selection.
_MOST_CANDIDATES = 4096
_FEWEST_FIELDS, _MOST_FIELDS, _VALUES, _FIELDS_PER_SAMPLE = 2400, 6000, 2**25, 12
# Of the largest deviation among the candidates. One that varies less is known already.
_KNOWN = 1e-3


def settling_samples(
    regressor: Any,
    units: Units,
    cells: pd.DataFrame,
    candidates: pd.DataFrame | None,
    thresholds: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of up to `count` candidates, and the share of wrong verdicts left by each.

    `cells` are those inside the units, as the model has read them. They are the default candidates.
    """
    true_distribution(regressor, cells)  # For its warnings.
    sites = model_of(regressor).layout.sites(cells if candidates is None else candidates)
    most = min(max(_MOST_CANDIDATES, 2 * count), len(sites))
    pool = np.sort(KDTree(sites, 1).indices[np.arange(most) * len(sites) // most])
    frame, rows = cells, pool
    if candidates is not None:
        shared = cells.columns.intersection(candidates.columns)
        frame = pd.concat([cells[shared], candidates[shared].iloc[pool]], ignore_index=True)
        rows = len(cells) + np.arange(most)
    means, logs = _draws(regressor, units, frame, rows, count)

    chances = (means > thresholds[:, None]).mean(axis=1)
    unsure, spreads = (chances > 0) & (chances < 1), logs.std(axis=1)
    varied = spreads > max(_KNOWN * spreads.max(), 1e-6)
    if not unsure.any() or not varied.any():
        return np.empty(0, dtype=int), np.empty(0)
    scores, means, logs = np.abs(ndtri(chances[unsure])), means[unsure], logs[varied]
    # The fields that choose the samples would flatter them, so every third is kept to judge them.
    judging = np.arange(means.shape[1]) % 3 == 0
    chosen, informed = _choose(
        _normal_scores(means[:, ~judging]), _normal_scores(logs[:, ~judging]), scores, count
    )
    basis = np.linalg.qr(_normal_scores(logs[chosen][:, judging]).T.astype(float))[0]
    shares = (_normal_scores(means[:, judging]) @ basis) ** 2
    # Even an unrelated sample seems to explain one part in so many fields of what is left.
    shares -= (1 - np.cumsum(shares, axis=1)) / (judging.sum() - 1 - np.arange(len(chosen)))
    explained = np.cumsum(shares.clip(0) * informed, axis=1)
    remaining = chance_wrong(scores[:, None], explained).sum(axis=0) / ndtr(-scores).sum()
    return pool[varied][chosen], np.minimum(remaining, 1)


def chance_wrong(scores: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Return the chance that a mean is not on the side that will seem the likelier.

    Today it is `scores` deviations from the threshold, and samples explain a share of its variance.
    """
    explained = explained.clip(1e-18, 1)
    return 2 * owens_t(scores, np.sqrt((1 - explained) / explained))


def chance_settled(scores: np.ndarray, explained: np.ndarray) -> np.ndarray:
    """Return the chance that the mean will then have a verdict, either way."""
    left = 1 - explained.clip(0, 1)
    needed, move = _VERDICT_SCORE * np.sqrt(left), np.sqrt(1 - left + left * _JITTER**2)
    return ndtr((scores - needed) / move) + ndtr((-scores - needed) / move)


def _draws(
    regressor: Any, units: Units, frame: pd.DataFrame, rows: np.ndarray, samples: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws of the units' means, and of the logs of measurements at some rows."""
    count = int(np.clip(_VALUES // len(frame), _FEWEST_FIELDS, _MOST_FIELDS))
    count = max(count, _FIELDS_PER_SAMPLE * samples)
    require_memory(
        3.0 * count * (len(rows) + len(units.labels)) + 3.0 * len(rows) * len(units.labels),
        f"Choosing {samples:,} samples for {len(units.labels):,} areas",
        "Lower n, or take fewer areas at a time.",
    )
    inside = units.inside
    averaging = sparse.csr_array(
        (units.weights[inside], (units.owners[inside], np.arange(len(inside)))),
        (len(units.labels), len(frame)),
    )
    # A call gives the same sites each time, as it does without areas.
    rng = settings.generator(0 if regressor.random_state is None else regressor.random_state)
    means, logs = np.empty((len(units.labels), count)), np.empty((len(rows), count), np.float32)
    error = np.sqrt(regressor.error_variance_)
    with tqdm(desc="Simulating", total=count, unit=" fields", disable=not regressor.verbose) as bar:
        for columns, batch in true_fields(regressor, frame, count, rng):
            means[:, columns], logs[:, columns] = averaging @ batch, np.log(batch[rows])
            if error:
                logs[:, columns] += rng.normal(0, error, logs[:, columns].shape)
            bar.update(batch.shape[1])
    return means, logs


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Return each row's normal scores, scaled so that products of rows are correlations."""
    count = draws.shape[1]
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    scores = np.empty(draws.shape, np.float32)
    np.put_along_axis(scores, draws.argsort(axis=1), quantiles / np.linalg.norm(quantiles), axis=1)
    return scores


def _choose(
    means: np.ndarray, results: np.ndarray, scores: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of `results`, each the best addition, and which units each says something of.

    A sample is worth the verdicts that it adds among the units in doubt, and the wrong calls that
    it saves among all.
    """

    def worth(units: np.ndarray, explained: np.ndarray) -> np.ndarray:
        settled = chance_settled(scores[units], explained) * (scores[units] < _VERDICT_SCORE)
        return settled - chance_wrong(scores[units], explained)

    everyone, fields = np.arange(len(means)), means.shape[1]
    covariances, variances = (means @ results.T).astype(float), np.ones(len(results))
    explained, basis = np.zeros(len(means)), np.empty((0, fields), np.float32)
    # Chance alone gives each of many units a small correlation with every candidate.
    noise = (2 + 2 * np.log(len(means))) / fields
    chosen: list[int] = []
    informed = []
    while len(chosen) < count:
        added = covariances**2 / np.where(variances > 1e-3, variances, np.inf)
        units, rows = np.nonzero(added > noise * (1 - explained[:, None]).clip(1e-3))
        rises = (
            worth(units, explained[units] + added[units, rows]) - worth(everyone, explained)[units]
        )
        gains = np.bincount(rows, rises, len(results))
        if not gains[best := int(gains.argmax())] > 0:
            break
        news = results[best] - (basis @ results[best]) @ basis
        news /= np.linalg.norm(news)
        of_means, of_results = means @ news, results @ news
        covariances -= np.outer(of_means, of_results)
        variances -= of_results**2
        informed.append(np.isin(everyone, units[rows == best]))
        explained += of_means**2 * informed[-1]
        basis = np.vstack([basis, news])
        chosen.append(best)
    return np.array(chosen, dtype=int), np.reshape(informed, (-1, len(means))).T
