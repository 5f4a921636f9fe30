import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import ndtr

from opd_kriging import power_divergence_loss
from opd_kriging.decision.numerics.divergence import loss_root
from opd_kriging.decision.predictive.classes import WarpedPredictive, law_of
from opd_kriging.decision.predictive.warped.intervals import JointLoss

from ....surveys import inside
from ...warps import MILD, ROUGH, unwarp, warp

LAMBDAS = [-20, -3, -1, -1 + 1e-12, -0.5, 0, 2, 8]


def probability(warping, bounds, means, variances):
    lower, upper = ndtr((warp(warping, bounds.T) - means) / np.sqrt(variances))
    return upper - lower


@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize("level", [0.3, 0.95, 0.9999])
@pytest.mark.parametrize("count", [50, 2500])
def test_conditional_interval_is_a_level_set_of_the_right_probability(lam, level, count):
    rng = np.random.default_rng(0)
    means = np.r_[ROUGH[:, 1], rng.normal(0, 2, count - 8)]
    variances = 10 ** rng.uniform(-6, 0, count)
    ours = WarpedPredictive(means, variances, ROUGH)
    bounds, prediction = ours.interval(lam, "conditional", level), ours.opd(lam)
    np.testing.assert_allclose(probability(ROUGH, bounds, means, variances), level, atol=1e-9)
    lower, upper = (power_divergence_loss(y, prediction, lam) for y in np.maximum(bounds.T, 1e-300))
    two_sided = bounds[:, 0] > 0
    np.testing.assert_allclose(lower[two_sided], upper[two_sided], rtol=1e-8)
    assert (lower[~two_sided] <= upper[~two_sided]).all()


@pytest.mark.parametrize("warping", [MILD, ROUGH], ids=["mild", "rough"])
@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize(
    ("variance", "explained", "level"), [(1e-3, 0.5, 0.95), (0.2, 0.4, 0.5), (0.5, 1e-4, 0.99)]
)
def test_unconditional_interval_covers_on_average(warping, lam, variance, explained, level):
    ours = WarpedPredictive(0.2, variance, warping, explained_variance=explained)
    upper = ours.interval(lam, "unconditional", level)[:, 1]
    cutoff = np.log(power_divergence_loss(upper, ours.opd(lam), lam))
    scores = np.linspace(-6, 6, 12001)
    if lam > -1:
        # Coverage changes abruptly where the lower bound reaches 0, so the nodes crowd there.
        def gap(score):
            there = WarpedPredictive(0.2 + score * explained**0.5, variance, warping)
            return np.log(there.opd(lam)[0] / (lam + 1)) - cutoff[0]

        if gap(-6) < 0 < gap(6):
            offsets = np.outer([-1, 1], np.geomspace(1e-10, 0.5, 1500)).ravel()
            scores = np.unique(np.r_[scores, optimize.brentq(gap, -6, 6) + offsets])
    means = 0.2 + scores * np.sqrt(explained)
    predictions = WarpedPredictive(means, variance, warping).opd(lam)
    roots = [loss_root(cutoff - np.log(predictions), np.array(lam), side) for side in (-1, 1)]
    covered = probability(warping, (predictions * np.exp(roots)).T, means, variance)
    weights = np.exp(-(scores**2) / 2) * np.gradient(scores)
    assert np.average(covered, weights=weights) == pytest.approx(level, abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [-1, 2])
def test_unconditional_interval_matches_the_papers_monte_carlo_algorithm(lam):
    rng = np.random.default_rng(0)
    means = rng.normal(0.2, 0.6, 300_000)
    values = unwarp(MILD, rng.normal(means, 0.4))
    losses = power_divergence_loss(values, WarpedPredictive(means, 0.16, MILD).opd(lam), lam)
    ours = WarpedPredictive([0.9, 2], 0.16, MILD, prior_warped_mean=0.2, explained_variance=0.36)
    for bound in ours.interval(lam, "unconditional").T:
        cutoffs = power_divergence_loss(bound, ours.opd(lam), lam)
        np.testing.assert_allclose(cutoffs, np.quantile(losses, 0.95), rtol=0.015)


@pytest.mark.parametrize(("kind", "count"), [("conditional", 9000), ("unconditional", 600)])
@pytest.mark.parametrize("lam", [-2, -1, 0, 3, "each"])
def test_a_large_batch_gives_what_each_row_gives_alone(kind, count, lam):
    rng = np.random.default_rng(1)
    variances = np.r_[0, 1.0, rng.uniform(0, 1, count - 2)]
    ours = WarpedPredictive(
        rng.normal(size=count),
        variances,
        MILD,
        prior_warped_mean=0,
        explained_variance=1 - variances,
    )
    lams = rng.uniform(-2, 3, count) if lam == "each" else np.full(count, lam)
    rows = [0, 1, 2, 3, 4, -2, -1]
    alone = [ours[row].interval(lams[row], kind)[0] for row in rows]
    np.testing.assert_allclose(ours.interval(lams, kind)[rows], alone, rtol=1e-8)


@given(
    st.floats(-20, 20),
    st.floats(-3, 3),
    st.floats(0, 1),
    st.floats(0, 2),
    st.sampled_from(["conditional", "unconditional"]),
)
def test_intervals_hold_the_predictor_and_grow_with_the_level(lam, mean, variance, explained, kind):
    ours = WarpedPredictive(mean, variance, ROUGH, explained_variance=explained)
    narrow, wide = (ours.interval(lam, kind, level) for level in (0.5, 0.999))
    slack = np.array([1 - 1e-9, 1 + 1e-9])
    assert inside(ours.opd(lam), narrow * slack).all()
    assert inside(narrow[0], wide * slack).all()


@pytest.mark.parametrize("lam", [-2, -1, 0, 3])
@pytest.mark.parametrize(
    ("trend", "least_explained"), [(0, 0.2), (0.5, 0.2), (0.05, 1e-4)], ids=["flat", "trend", "far"]
)
def test_a_maps_unconditional_intervals_are_tabulated_closely(
    lam, trend, least_explained, monkeypatch
):
    rng, count = np.random.default_rng(2), 4000
    explained = np.exp(rng.uniform(np.log(least_explained), np.log(0.5), count))
    variances = (0.8 - explained) * rng.uniform(0.8, 1.2, count)
    ours = WarpedPredictive(
        rng.normal(0, 0.5, count),
        variances,
        MILD,
        prior_warped_mean=rng.normal(0, trend, count),
        explained_variance=explained,
    )
    solved, cutoff = [], JointLoss.cutoff
    monkeypatch.setattr(
        JointLoss, "cutoff", lambda self, miss: solved.append(len(miss)) or cutoff(self, miss)
    )
    bounds = ours.interval(lam, "unconditional")
    assert sum(solved) < count / 2
    alone = ours[:200].interval(lam, "unconditional")
    np.testing.assert_allclose(bounds[:200] / alone[:, 1:], alone / alone[:, 1:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_tabulated_intervals_have_their_level_under_any_setting(seed):
    rng, count = np.random.default_rng(seed), 700
    lam, level = rng.choice(LAMBDAS), rng.choice([0.3, 0.95, 0.9999])
    variances, explained = 10 ** rng.uniform(-3, 0, (2, 1)) * rng.uniform(0.6, 1, (2, count))
    priors = rng.normal(rng.normal(), 0.1, count)
    ours = WarpedPredictive(
        priors, variances, [MILD, ROUGH][seed % 2], explained_variance=explained
    )
    upper, law = ours.interval(lam, "unconditional", level)[:30, 1], law_of(ours[:30])
    misses = law.miss_at_bound(law.warp.forward(np.log(upper)), lam, "unconditional")
    np.testing.assert_allclose(misses, 1 - level, rtol=1e-4)


def test_rows_that_are_all_alike_share_one_table():
    ours = WarpedPredictive(np.zeros(1000), 0.3, MILD, explained_variance=0.2)
    alone = ours[0].interval(2, "unconditional")
    np.testing.assert_allclose(ours.interval(2, "unconditional"), alone.repeat(1000, 0), rtol=1e-6)
