import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from opd_kriging import LogGaussianPredictive, power_divergence_loss

from ....surveys import PUBLISHED, inside

LAMBDAS = [-20, -3, -1 - 1e-12, -1, -1 + 1e-12, -0.5, -1e-12, 0, 1e-12, 1, 8, 50]
KINDS = ["conditional", "unconditional"]


def predictive(mean, variance, explained=0.3):
    return LogGaussianPredictive(mean, variance, prior_log_mean=0, explained_variance=explained)


def probability(bounds, mean, variance):
    with np.errstate(divide="ignore"):
        lower, upper = ndtr((np.log(bounds.T) - mean) / np.sqrt(variance))
    return upper - lower


@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_conditional_interval_is_a_level_set_of_the_right_probability(lam, level):
    variances = np.array([1e-10, 1e-3, 0.1, 1, 4])
    distribution = predictive(0, variances)
    bounds = distribution.interval(lam, "conditional", level)
    np.testing.assert_allclose(probability(bounds, 0, variances), level, atol=1e-9)
    prediction, two_sided = distribution.opd(lam), bounds[:, 0] > 0
    upper_loss = power_divergence_loss(bounds[:, 1], prediction, lam)
    lower_loss = power_divergence_loss(bounds[two_sided, 0], prediction[two_sided], lam)
    np.testing.assert_allclose(lower_loss, upper_loss[two_sided], rtol=1e-8)
    # A bound of 0 needs even the smallest double to cost no more than the cut-off.
    assert (
        power_divergence_loss(1e-300, prediction[~two_sided], lam) <= upper_loss[~two_sided]
    ).all()


@pytest.mark.parametrize("lam", LAMBDAS)
@pytest.mark.parametrize(
    ("variance", "explained", "level"),
    [(1e-6, 0.2, 0.95), (0.1, 0.1, 0.5), (1.5, 0.5, 0.95), (4, 2, 0.999), (0.5, 1e-6, 0.9)],
)
def test_unconditional_interval_covers_on_average_over_the_data(lam, variance, explained, level):
    scores = np.linspace(-7, 7, 4001)
    if lam > -1:
        # Coverage changes abruptly where the lower bound reaches 0, so the nodes crowd there.
        centre = predictive(0, variance, explained)
        cutoff = power_divergence_loss(
            centre.interval(lam, "unconditional", level)[0, 1], centre.opd(lam), lam
        )
        bend = np.log(cutoff * (lam + 1) / centre.opd(lam)) / np.sqrt(explained)
        near = bend + np.outer([-1, 1], np.geomspace(1e-10, 0.5, 1500)).ravel()
        scores = np.unique(np.r_[scores, near[np.abs(near) < 7]])
    means = scores * np.sqrt(explained)
    bounds = predictive(means, variance, explained).interval(lam, "unconditional", level)
    density = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    coverage = integrate.trapezoid(probability(bounds, means, variance) * density, scores)
    assert coverage == pytest.approx(level, abs=3e-6)


def papers_loss(y, prediction, lam):
    if lam == 0:
        return y * np.log(y / prediction) - (y - prediction)
    if lam == -1:
        return y - prediction - prediction * np.log(y / prediction)
    return (y * ((y / prediction) ** lam - 1) + lam * (prediction - y)) / (lam * (lam + 1))


def papers_bounds(prediction, cutoff, lam):
    def gap(y):
        return papers_loss(y, prediction, lam) - cutoff

    lower = optimize.brentq(gap, 1e-9, prediction) if gap(1e-9) > 0 else 0
    return lower, optimize.brentq(gap, prediction, 100 * prediction)


@pytest.mark.slow
def test_both_intervals_agree_with_the_papers_monte_carlo_algorithm(meuse, published):
    rng, draws = np.random.default_rng(0), 200_000
    site = meuse.grid.iloc[[1000]]
    places = np.vstack([site[["x", "y"]], meuse.data[["x", "y"]]])
    lags = np.minimum(cdist(places, places) / 991.76, 1)
    joint = 0.1855 * (1 - 1.5 * lags + 0.5 * lags**3) + np.diag([0.0313] + [0.0366] * 155)
    weights = np.linalg.solve(joint[1:, 1:], joint[0, 1:])
    variance = joint[0, 0] - weights @ joint[0, 1:]
    row = site.iloc[0]
    design = [1, row.dist, row.soil == 2, row.soil == 3, row.ffreq == 2, row.ffreq == 3, row.x_std]
    prior = np.dot(design, PUBLISHED["fixed_coef"]) - 0.2168 / 2
    root = np.linalg.cholesky(joint)
    truth, kriged = [root[0], weights @ root[1:]] @ rng.standard_normal((draws, 156)).T
    ours = published.predict_distribution(site)
    given_data = np.exp(rng.normal(ours.log_mean, np.sqrt(variance), draws))
    for lam in (-3, -1, -0.5, 0, 1, 3):
        prediction = ours.opd(lam)[0]
        predictions = np.exp(prior + kriged + (lam + 1) * variance / 2)
        losses = {
            "conditional": papers_loss(given_data, prediction, lam),
            "unconditional": papers_loss(np.exp(prior + truth), predictions, lam),
        }
        for kind, simulated in losses.items():
            expected = papers_bounds(prediction, np.quantile(simulated, 0.95), lam)
            np.testing.assert_allclose(
                ours.interval(lam, kind)[0], expected, atol=0.008 * prediction
            )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variance", [0.02, 0.1, 1.0])
def test_closed_forms_at_lambda_one_and_two(kind, variance):
    distribution = predictive(0.2, variance)
    (lower, upper), prediction = distribution.interval(1, kind)[0], distribution.opd(1)[0]
    half = np.sqrt(2 * prediction * papers_loss(upper, prediction, 1))
    assert lower == pytest.approx(max(prediction - half, 0))

    (lower, upper), prediction = distribution.interval(2, kind)[0], distribution.opd(2)[0]
    cutoff = papers_loss(upper, prediction, 2)
    roots = np.roots([1, 0, -3 * prediction**2, -2 * prediction**2 * (3 * cutoff - prediction)])
    real = np.sort(roots[np.isreal(roots)].real)
    assert lower == pytest.approx(max(real[1], 0) if len(real) == 3 else 0)


@pytest.mark.parametrize("kind", [*KINDS, "equal_tailed"])
@pytest.mark.parametrize("lam", [-20, 0, 50])
def test_no_variance_gives_the_value_itself(kind, lam):
    np.testing.assert_allclose(predictive(1.0, [0, 5e-324, 1e-40]).interval(lam, kind), np.e)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lam", [0, -1])
def test_no_jump_at_the_special_lambdas(kind, lam):
    distribution = predictive(0.1, [0.01, 0.3, 4])
    for step in (-1e-12, 1e-12):
        nearby = distribution.interval(lam + step, kind)
        np.testing.assert_allclose(nearby, distribution.interval(lam, kind), rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", ["tied", "free", "lambda per row"])
def test_a_large_batch_gives_what_each_row_gives_alone(kind, case):
    rng = np.random.default_rng(1)
    variances = np.r_[0, 1.0, rng.uniform(0, 1, 3000)]
    explained = rng.uniform(0.2, 0.3, len(variances)) if case == "free" else 1 - variances
    distribution = predictive(
        rng.normal(size=len(variances)) * np.sqrt(explained), variances, explained
    )
    lams = (
        rng.uniform(0.5, 1, len(variances)) if case == "lambda per row" else np.ones(len(variances))
    )
    together = distribution.interval(lams, kind)[:30]
    alone = [distribution[[row]].interval(lams[row], kind)[0] for row in range(30)]
    np.testing.assert_allclose(together, alone, rtol=1e-8, atol=1e-9)


@given(st.floats(-20, 50), st.floats(0, 4), st.floats(0, 2), st.sampled_from(KINDS))
def test_intervals_hold_the_predictor_and_grow_with_the_level(lam, variance, explained, kind):
    distribution = predictive(0, variance, explained)
    narrow, wide = (distribution.interval(lam, kind, level) for level in (0.5, 0.999))
    slack = np.array([1 - 1e-9, 1 + 1e-9])
    assert inside(distribution.opd(lam), narrow * slack).all()
    assert inside(narrow[0], wide * slack).all()


def test_equal_tailed_interval_lies_between_quantiles():
    bounds = predictive(1, 0.25).interval(7, "equal_tailed", 0.9)
    np.testing.assert_allclose(bounds, np.exp([[1 - 0.5 * 1.644853627, 1 + 0.5 * 1.644853627]]))
