import numpy as np
import pandas as pd
import pytest

from opd_kriging import LogGaussianOPDRegressor
from opd_kriging.estimator import settings
from opd_kriging.kriging.error_covariance import ErrorCovariance

from ..sampling.models import OPTIONS, fitted, joint_errors, survey, table
from ..surveys import field


@pytest.mark.parametrize("name", OPTIONS)
def test_a_block_is_part_of_the_joint_covariance(name):
    model = fitted(name)
    rows = pd.concat([survey()[0][:3], table(40, 1), table(2, 1)])
    inner = model._fitted
    errors = ErrorCovariance(inner.kriging, model.trend_uncertainty)
    sites = errors.sites(*inner.encode(inner.read(rows), settings.question(model))[:2])
    found = errors.towards(sites.take(np.arange(9)))(sites)
    np.testing.assert_allclose(found, joint_errors(model, rows)[0][:9], rtol=0, atol=1e-9)


def test_components_give_their_variances_and_nearly_their_correlations():
    model = LogGaussianOPDRegressor.recommended().fit(*field(50, 1, reach=0.3))
    kriging, new = model._fitted.kriging, (field(40, 2)[0], np.empty((40, 0)))
    errors = ErrorCovariance(kriging, True)
    sites, joint = errors.sites(*new), kriging.joint(*new, True, False).covariance
    found, variances = errors.towards(sites)(sites), np.diag(joint)
    np.testing.assert_allclose(np.diag(found), variances, rtol=1e-8)
    np.testing.assert_allclose(variances, model.predict_distribution(new[0]).warped_variance)
    assert np.abs((found - joint) / np.sqrt(np.outer(variances, variances))).max() < 0.2
