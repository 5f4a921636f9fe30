"""Python's warning filters keep their meaning through a search."""

import warnings

import pytest
from sklearn.model_selection import GridSearchCV

import opd_kriging as opd

from .surveys import field

SITES, VALUES = field(12)
COST = opd.make_cost_scorer(3, 1)


class OwnRegressor(opd.LogGaussianOPDRegressor):
    def fit(self, X, y):
        return super().fit(X, y)


def search(regressor=opd.LogGaussianOPDRegressor):
    options = {"scoring": COST, "cv": 2, "refit": False, "error_score": "raise"}
    GridSearchCV(regressor(), {"lam": [0, 1, 2]}, **options).fit(SITES, VALUES)


def heard_under(action, *given):
    with warnings.catch_warnings(record=True, action=action) as heard:
        search(*given)
    return [each for each in heard if getattr(each.message, "kind", "") == "few_samples"]


@pytest.mark.parametrize("regressor", [opd.LogGaussianOPDRegressor, OwnRegressor])
@pytest.mark.parametrize(("action", "count"), [("default", 1), ("once", 1), ("always", 6)])
def test_a_search_warns_as_often_as_the_filter_says(regressor, action, count):
    for _ in range(2):  # The next search is not silenced by the last.
        assert [each.filename for each in heard_under(action, regressor)] == [__file__] * count


def test_a_warning_that_was_shown_can_still_be_an_error():
    heard_under("default")
    with warnings.catch_warnings(action="error"), pytest.raises(opd.OPDWarning):
        search()
