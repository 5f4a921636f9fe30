"""Non-detects as laboratories and files give them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import GridSearchCV, cross_val_predict, train_test_split
from sklearn.pipeline import make_pipeline

from opd_kriging.inputs.censoring import (
    censored,
    read_measurements,
    require_measured,
    warn_of_substitution,
)
from opd_kriging.inputs.tables import row_index


def read(y, limit=None):
    return read_measurements(y, row_index(y), limit)


def pairs(y, limit=None):
    return list(zip(*read(y, limit), strict=True))


HOLDERS = [list, np.array, pd.Series, pd.Categorical, pl.Series, pd.array]
BELOW_HALF = ["<0.5", "< 0.5", " <\xa0.5 ", "≤0.5", "<=0.5", "＜０.５", "<5E-1", "ND (<0.5)"]


@pytest.mark.parametrize("holder", HOLDERS)
def test_laboratory_text(holder):
    cells = [*BELOW_HALF, "0.5 U", "<LOD (0.5)", ">100", "≥ 100", " 7.25"]
    assert pairs(holder(cells)) == [(0.5, -1)] * 10 + [(100, 1)] * 2 + [(7.25, 0)]
    assert read(holder(cells)).censoring.dtype == np.int8


@pytest.mark.parametrize(
    "cell", [0, "0", "ND", "n.d.", "N/D", "BDL", "b.d.l.", "<LOD", "< LOQ", "<DL", "Not detected"]
)
def test_a_non_detect_without_a_limit_takes_the_detection_limit(cell):
    y = [cell, "<0.1", "<2", 0.3, 0.5, ">0.2"]
    assert pairs(y, 0.5) == [(0.5, -1), (0.1, -1), (2, -1), (0.5, -1), (0.5, 0), (0.2, 1)]
    with pytest.raises(ValueError, match=r"1 row: row 0 .*detection_limit=.*censored\("):
        read(y)


@pytest.mark.parametrize("cell", ["", " ", None, np.nan, pd.NA])
def test_a_blank_is_never_a_non_detect(cell):
    with pytest.raises(ValueError, match="missing.*row 1"):
        read(["<1", cell, 2.0], 0.5)


@pytest.mark.parametrize(
    "cell", ["n.a.", "-", "<0,5", "<1 5", "<10²", "<-1", ">LOD", "<0.5 mg/l", "5 ug"]
)
def test_other_text_is_refused(cell):
    with pytest.raises(ValueError, match=f"not a number in 1 row: row 1 .'{cell}'"):
        read(["<1", cell, 2.0], 0.5)


def test_a_float32_at_the_limit_is_measured():
    assert list(read(np.float32([0.7, 0.6]), 0.7).censoring) == [0, -1]


@pytest.mark.parametrize("limit", [0, -1, np.nan, np.inf, True, "0.5", [0.5, 1]])
def test_a_bad_detection_limit(limit):
    with pytest.raises(ValueError, match="detection_limit must be a positive number"):
        read([1.0, 2.0], limit)


def test_negative_codes():
    y = pd.Series([11, -10, -2], index=list("abc"), name="As")
    for values in (y, y.abs()):
        marked = censored(values, below=y < 0)
        expected = pd.Series([11.0, "<10", "<2"], y.index, object, "As")
        pd.testing.assert_series_equal(marked, expected)
    assert list(y) == [11, -10, -2]
    with pytest.raises(ValueError, match=r"censored\(y, below=y < 0\)"):
        read(y)
    with pytest.warns(UserWarning, match=r"far below zero in 1 row: row b \(-10\)"):
        assert pairs(y, 3) == [(11, 0), (3, -1), (3, -1)]


@pytest.mark.parametrize(
    "flags",
    [[1, 0], [1.0, 0.0], ["TRUE", "no"], pd.array([True, False]), pl.Series([True, False])],
)
def test_flag_columns(flags):
    assert list(censored([0.1, 3], below=flags)) == ["<0.1", 3]
    assert list(censored([0.1, 3], above=flags)) == [">0.1", 3]


def test_marks_add_to_those_in_the_text_and_gaps_stay():
    y = censored(["<1", "ND", 0, 9, None], below=[0, 0, 1, 0, None], above=[0, 0, 0, 1, 0])
    assert pairs(y[:4], 0.2) == [(1, -1), (0.2, -1), (0.2, -1), (9, 1)]
    assert np.isnan(y[4])


@pytest.mark.parametrize(
    ("values", "masks", "message"),
    [
        ([1, 2], {"below": [0.5, 0]}, "not True, False, 1 or 0.*row 0"),
        ([1, 2], {"below": [1, None]}, "not True, False, 1 or 0.*row 1"),
        ([1, 2], {"below": 0.5}, "detection_limit"),
        ([1, 2], {"below": [1]}, "2 rows of values"),
        ([1, 2], {"below": [1, 0], "above": [1, 0]}, "both below and above"),
        ([1, np.nan], {"below": [0, 1]}, "no limit.*row 1.*fillna"),
        ([1, -2], {"above": [0, 1]}, "not positive"),
    ],
)
def test_bad_marks(values, masks, message):
    with pytest.raises(ValueError, match=message):
        censored(values, **masks)


@given(st.lists(st.tuples(st.floats(1e-300, 1e300), st.integers(-1, 1)), min_size=1))
def test_no_digit_is_lost(rows):
    values, codes = np.transpose(rows)
    y = censored(pd.Series(values), codes < 0, codes > 0)
    for form in (y, np.asarray(y), np.asarray(y.tolist()), pickle.loads(pickle.dumps(y))):
        assert pairs(form) == rows


class Witness(RegressorMixin, BaseEstimator):
    """Fails unless y still says what X says it should."""

    def fit(self, X, y):
        self.score_ = self.score(X, y)
        return self

    def predict(self, X):
        return X[:, 0]

    def score(self, X, y):
        np.testing.assert_array_equal(np.column_stack(read(y)), X)
        return 1.0


@pytest.mark.parametrize("holder", [np.asarray, pd.Series])
def test_limits_pass_through_scikit_learn(holder):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.lognormal(size=30), np.repeat([-1, 0, 1], 10)])
    y = censored(holder(X[:, 0]), X[:, 1] < 0, X[:, 1] > 0)
    search = GridSearchCV(make_pipeline(Witness()), {}, cv=3, error_score="raise")
    assert search.fit(*train_test_split(X, y, random_state=0)[::2]).best_score_ == 1
    np.testing.assert_array_equal(cross_val_predict(Witness(), X, y), X[:, 0])


def test_only_a_fit_needs_a_measured_value():
    require_measured(read(["<1", 2]))
    with pytest.raises(ValueError, match="censored in all 2 rows .the first is '<1'"):
        require_measured(read(["<1", ">2"]))


def test_substituted_limits_are_told_from_rounding():
    y = np.random.default_rng(0).lognormal(size=300)
    for stand_in in (0.25, 0.5):
        with pytest.warns(UserWarning, match=f"{(y < 0.5).sum()} of the 300 .*substituted"):
            warn_of_substitution(read(np.where(y < 0.5, stand_in, y)))
    for innocent in (read(y), read(np.ceil(4 * y)), read(y.round(), 1), read(np.ones(50))):
        warn_of_substitution(innocent)


def test_a_small_survey_that_is_mostly_one_value_is_warned_of():
    y = np.r_[np.full(27, 0.25), 1.3, 2.0, 7.5]
    with pytest.warns(UserWarning, match="27 of the 30 .*upper limits too low"):
        warn_of_substitution(read(y))
