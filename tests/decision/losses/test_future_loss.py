import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from opd_kriging import LogGaussianPredictive, WarpedPredictive, power_divergence_loss
from opd_kriging.decision.losses.future_loss import Misclassification, future_divergence
from opd_kriging.decision.predictive.classes import law_of

from ..warps import MILD, ROUGH, unwarp

SHARES = np.array([0.003, 0.1, 0.4, 0.75, 0.97])


def predictive(mean, variance, warping):
    if warping is None:
        return LogGaussianPredictive(mean, variance)
    return WarpedPredictive(mean, variance, warping)


def after(loss, shares, rows=(0,)):
    return loss.after(np.array(rows), np.tile(np.reshape(shares, (-1, 1)), len(rows)))


def averaged_elp(mean, variance, warping, lam, share):
    scores = np.linspace(-8, 10, 1500)
    means = mean + np.sqrt((1 - share) * variance) * scores
    weights = norm.pdf(scores)
    return predictive(means, share * variance, warping).elp(lam) @ weights / weights.sum()


@pytest.mark.parametrize("warping", [None, MILD], ids=["log", "warped"])
@pytest.mark.parametrize("lam", [-2, -1, 0, 2])
def test_expected_losses_are_those_of_simulated_futures(warping, lam):
    mean, variance, share, limit = 0.2, 0.3, 0.4, 1.6
    moves, errors = np.random.default_rng(0).standard_normal((2, 100_000))
    means = mean + np.sqrt((1 - share) * variance) * moves
    warped = means + np.sqrt(share * variance) * errors
    truth = np.exp(warped) if warping is None else unwarp(warping, warped)
    later = predictive(means, share * variance, warping)
    law = law_of(predictive([mean], variance, warping))
    for loss, realised in [
        (
            future_divergence(law, np.array([lam])),
            power_divergence_loss(truth, later.opd(lam), lam),
        ),
        (
            Misclassification(law, np.array([limit])),
            (later.exceedance(limit) > 0.5) != (truth > limit),
        ),
    ]:
        error = realised.std() / np.sqrt(len(truth))
        assert after(loss, share).item() == pytest.approx(realised.mean(), abs=3.5 * error)


@pytest.mark.parametrize(("warping", "tolerance"), [(None, 1e-9), (MILD, 1e-3), (ROUGH, 1e-2)])
@pytest.mark.parametrize("lam", [-3, -1, 0, 2])
def test_the_loss_is_the_average_over_the_future_mean(warping, tolerance, lam):
    means, variances = np.array([-1.5, 0.1, 0.9]), np.array([0.3, 0.02, 0.15])
    loss = future_divergence(law_of(predictive(means, variances, warping)), np.full(3, lam))
    expected = [
        [averaged_elp(*row, warping, lam, share) for row in zip(means, variances, strict=True)]
        for share in SHARES
    ]
    found = after(loss, SHARES, range(3))
    np.testing.assert_allclose(found / loss.today, expected / loss.today, atol=tolerance)


@pytest.mark.parametrize("lam_range", [0, 0.6])
def test_many_rows_share_their_integrals(lam_range):
    rng, count = np.random.default_rng(1), 3000
    means, variances = rng.uniform(-1, 1.5, count), rng.uniform(0.15, 0.3, count)
    lams, rows = 1 + lam_range * rng.random(count), range(40)
    law = law_of(WarpedPredictive(means, variances, MILD))
    together, alone = future_divergence(law, lams), future_divergence(law[:40], lams[:40])
    found, expected = after(together, SHARES, rows), after(alone, SHARES, rows)
    assert not np.array_equal(found, expected)
    np.testing.assert_allclose(found, expected, rtol=2e-3)


@given(
    st.floats(-3, 3),
    st.floats(1e-9, 1),
    st.floats(-3, 3),
    st.sampled_from([None, MILD]),
)
def test_the_loss_falls_from_todays_to_none(mean, variance, lam, warping):
    today = predictive([mean], variance, warping)
    risk = today.exceedance(1.3)
    for loss, start in [
        (future_divergence(law_of(today), np.array([lam])), today.elp(lam)),
        (Misclassification(law_of(today), np.array([1.3])), np.minimum(risk, 1 - risk)),
    ]:
        losses = after(loss, np.linspace(0, 1, 21))[:, 0]
        assert losses[0] == 0
        assert losses[-1] == pytest.approx(start.item(), rel=1e-9, abs=1e-15)
        assert (np.diff(losses) >= -1e-9 * losses[-1]).all()


def test_a_value_known_to_be_at_the_threshold_is_not_misclassified():
    law = law_of(LogGaussianPredictive([0.0, 0.0], [0.0, 0.1]))
    assert Misclassification(law, np.ones(2)).today.tolist() == [0, 0.5]
