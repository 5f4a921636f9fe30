from types import SimpleNamespace

import numpy as np
import pytest

from opd_kriging.kriging.warping.averaging import MicroscaleMeans
from opd_kriging.warp import Warp

from ...sampling.models import WARP


@pytest.mark.parametrize("spread", [0, 1])
def test_the_table_agrees_with_quadrature_even_beyond_its_ends(spread):
    rng, warp = np.random.default_rng(0), Warp.from_table(WARP)
    microscale = 0.05 * np.exp(spread * rng.uniform(-2, 1.5, 60))
    field = SimpleNamespace(mean=rng.normal(3, 0.5, 60), variance=0.2, microscale=microscale)
    draws = np.column_stack([rng.normal(3, 0.7, (50, 6)), np.tile([-9, 15], (50, 1))])
    scores = np.linspace(-9, 9, 3001)
    noisy = draws[..., None] + np.sqrt(microscale[10:, None, None]) * scores
    expected = np.average(np.exp(warp.inverse(noisy)), axis=2, weights=np.exp(-(scores**2) / 2))
    found = MicroscaleMeans(warp, field, 10**5)(slice(10, 60), draws)
    np.testing.assert_allclose(found, expected, rtol=2e-4)
