"""Every way from X to a result makes the same checks."""

import numpy as np
import pytest

PATHS = {
    "predict": lambda model, X: model.predict(X),
    "distribution": lambda model, X: model.predict_distribution(X),
    "draws": lambda model, X: model.sample_y(X, random_state=0),
    **{
        method: lambda model, X, method=method: model.predict_blocks(
            X, np.zeros(len(X)), method=method, n_samples=10
        )
        for method in ("average", "delta", "simulation")
    },
}
every_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


@every_path
def test_a_nodata_code_in_a_covariate_is_named(meuse, fitted, path):
    cells = meuse.grid[:20]
    with pytest.raises(ValueError, match="absurd at 2 sites: 'dist' reaches 255"):
        path(fitted, cells.assign(dist=np.r_[255, 255, cells.dist[2:]]))


@every_path
def test_sites_in_other_units_are_noticed(meuse, fitted, path):
    cells = meuse.grid[:20]
    with pytest.warns(UserWarning, match="far from the samples"):
        path(fitted, cells.assign(x=cells.x / 1000, y=cells.y / 1000))
