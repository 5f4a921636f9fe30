import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import opd_kriging as opd
from opd_kriging import sample_limits

from ...surveys import reference

ENVSTATS = reference("envstats_upper_limits")
# Whole numbers tie with one another and with the limits.
results = st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=2, max_size=25)


@pytest.mark.parametrize("case", list(ENVSTATS.itertuples()), ids=lambda case: str(case.Index))
def test_limits_are_those_of_envstats(meuse, case):
    values = meuse.frame[case.metal].to_numpy(float)[: case.first_rows]
    limits = np.resize(np.array(case.limits.split(), dtype=float), len(values))
    assert (values < limits).sum() == case.non_detects
    found = sample_limits(opd.censored(np.maximum(values, limits), below=values < limits))
    assert list(found.index) == ["mean", "standard_error", "student", "gamma", "chebyshev"]
    expected = ENVSTATS.loc[case.Index, "mean":].dropna().astype(float)
    np.testing.assert_allclose(found[expected.index], expected, rtol=1e-6)
    assert found["chebyshev"] == pytest.approx(case.mean + 19**0.5 * case.standard_error)


@given(results, st.sampled_from([0.9, 0.99]))
def test_non_detects_agree_with_scipys_kaplan_meier(rows, level):
    values, below = map(np.array, zip(*rows, (3, False), (11, False), strict=True))
    flipped = stats.ecdf(stats.CensoredData(-values[~below], right=-values[below])).cdf
    steps = np.unique(-values[~below])
    masses = np.diff(np.r_[0, flipped.evaluate(steps[:-1]), 1])
    mean, count = -masses @ steps, len(values)
    found = sample_limits(opd.censored(values, below=below), confidence_level=level)
    assert found["mean"] == pytest.approx(mean)
    shape = mean**2 / (masses @ (steps + mean) ** 2)
    if not below.any():
        shape = stats.gamma.fit(values, floc=0)[0]
        assert found["student"] == pytest.approx(
            stats.ttest_1samp(values, 0, alternative="less").confidence_interval(level).high
        )
    freedom = 2 * (count - 3) * shape + 4 / 3
    assert found["gamma"] == pytest.approx(mean * freedom / stats.chi2.ppf(1 - level, freedom))


@pytest.mark.parametrize(
    ("y", "known"),
    [([], 0), (["<5", "<9"], 0), ([4], 1), ([4, 4, "<5", "<2"], 1), ([4, 6], 4), ([4, 6, 5, 9], 5)],
)
def test_too_few_samples_give_nan(y, known):
    assert sample_limits(y).count() == known


def test_equal_results_and_results_over_the_range():
    assert sample_limits([0.1] * 7).tolist() == pytest.approx([0.1, 0, 0.1, 0.1, 0.1])
    assert sample_limits([5, 5, 5, 5 + 1e-9])["gamma"] == pytest.approx(5)
    with pytest.warns(opd.OPDWarning, match=">90") as caught:
        assert sample_limits([4, 6, ">90", 9]).isna().all()
    assert caught[0].message.rows == (2,)
    with pytest.raises(ValueError, match="zero or negative"):
        sample_limits([4, 0, 9])
    with pytest.raises(ValueError, match="confidence_level"):
        sample_limits([4, 6], confidence_level=95)
