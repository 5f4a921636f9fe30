import numpy as np
import pandas as pd
import pytest

from opd_kriging.kriging.error_covariance import ErrorCovariance

from ..sampling.models import OPTIONS, fitted, joint_errors, survey, table


@pytest.mark.parametrize("name", OPTIONS)
def test_a_block_is_part_of_the_joint_covariance(name):
    model = fitted(name)
    rows = pd.concat([survey()[0][:3], table(40, 1), table(2, 1)])
    inner = model._fitted
    errors = ErrorCovariance(inner.kriging, model.trend_uncertainty)
    sites = errors.sites(*inner.encode(inner.read(rows), model._question())[:2])
    found = errors.towards(sites.take(np.arange(9)))(sites)
    np.testing.assert_allclose(found, joint_errors(model, rows)[0][:9], rtol=0, atol=1e-9)
