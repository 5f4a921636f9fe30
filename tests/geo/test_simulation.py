import cloudpickle
import numpy as np
import pytest
import rioxarray
import shapely
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from opd_kriging import LogGaussianOPDRegressor, predict_grid, simulate_grid

from ..sampling import models

SITE = {"bounds": (178_500, 329_500, 181_500, 333_700)}


def test_maps_are_the_draws_of_sample_y_where_predict_grid_predicts(meuse, published, layers):
    layers = layers.isel(y=slice(20, 50))
    maps = simulate_grid(published, layers, n_samples=3, random_state=0)
    predicted = predict_grid(published, layers)["prediction"]
    assert maps.dims == ("sample", "y", "x")
    assert (maps.notnull() == predicted.notnull()).all()
    cells = layers.to_dataframe(["y", "x"]).dropna().reset_index()
    drawn = maps.values[:, predicted.notnull()]
    np.testing.assert_allclose(drawn.T, published.sample_y(cells, 3, 0))


def test_a_large_grid_averages_to_its_prediction_and_writes_a_band_for_each_map(plain, tmp_path):
    maps = simulate_grid(plain, **SITE, spacing=50, n_samples=400, random_state=0)
    expected = predict_grid(plain, **SITE, spacing=50, quantities=["std"])
    scores = (maps.mean("sample") - expected["prediction"]) / expected["std"] * 20
    assert maps[0].size > 4096
    assert float(scores.std()) == pytest.approx(1, abs=0.25)
    assert abs(scores).max() < 5
    maps[:3].rio.to_raster(tmp_path / "maps.tif")
    with rioxarray.open_rasterio(tmp_path / "maps.tif") as written:
        assert (written.rio.crs.to_epsg(), written.rio.bounds()) == (28992, SITE["bounds"])
        np.testing.assert_array_equal(written, maps[:3])


@pytest.mark.parametrize("spacing", [50, 300])
def test_lazy_maps_are_the_same_and_outlast_a_refit(meuse, samples, plain, spacing):
    options = SITE | {"spacing": spacing, "n_samples": 300, "random_state": 1}
    eager, lazy = simulate_grid(plain, **options), simulate_grid(plain, **options, lazy=True)
    plain.fit(samples, 2 * meuse.target)
    assert len(lazy.chunksizes["sample"]) == (2 if spacing == 50 else 1)
    np.testing.assert_allclose(lazy.compute(), eager, rtol=1e-6)


def test_lazy_layers_give_a_lazy_result(with_dist, layers):
    assert simulate_grid(with_dist, layers[["dist"]][{"y": slice(30)}].chunk(), n_samples=2).chunks


def test_where_and_a_pipeline(meuse, layers):
    rooted = FunctionTransformer(lambda X: X.assign(dist=np.sqrt(X["dist"])))
    model = make_pipeline(rooted, LogGaussianOPDRegressor(random_state=4))
    model.fit(meuse.data[["x", "y", "dist"]], meuse.target)
    village = shapely.Point(180_000, 331_500).buffer(300)
    maps = simulate_grid(model, layers, where=village, n_samples=2)
    cells = layers.where(maps[0].notnull()).to_dataframe(["y", "x"]).dropna().reset_index()
    assert shapely.intersects_xy(village, cells.x, cells.y).all()
    expected = model[-1].sample_y(rooted.transform(cells[["x", "y", "dist"]]), 2)
    np.testing.assert_allclose(maps.values[:, maps[0].notnull()].T, expected)


def test_depths_are_drawn_jointly():
    model = models.fitted("depth", covariates=[])
    options = {"bounds": (0, 0, 1, 1), "spacing": 0.1, "n_samples": 200, "random_state": 0}
    maps = np.log(simulate_grid(model, **options, at=[0.5, 0.501]))
    assert maps.dims == ("sample", "depth", "y", "x")
    assert float(maps.diff("depth").var()) == pytest.approx(2 * (0.04 + 0.002), rel=0.05)


def test_no_cell_is_no_error_but_too_many_are(plain):
    with pytest.warns(UserWarning, match="The result is empty"):
        maps = simulate_grid(plain, **SITE, spacing=500, where=shapely.box(0, 0, 1, 1), n_samples=2)
    assert maps.isnull().all()
    with pytest.raises(MemoryError, match="lazy=True"):
        simulate_grid(plain, **SITE, spacing=5, n_samples=10**7)
    with pytest.raises(ValueError, match="n_samples must be"):
        simulate_grid(plain, **SITE, spacing=500, n_samples=0)


@pytest.mark.parametrize("uncertain", [False, True])
def test_a_small_lazy_grid_holds_none_of_its_draws(meuse, samples, uncertain):
    model = LogGaussianOPDRegressor(covariates=[], parameter_uncertainty=uncertain)
    model.fit(samples[::2], meuse.target[::2])
    grid = {"bounds": (179_000, 330_000, 180_000, 331_000), "spacing": 50, "random_state": 0}
    sizes = [
        len(cloudpickle.dumps(simulate_grid(model, **grid, n_samples=count, lazy=True).data))
        for count in (1000, 11_000)
    ]
    assert sizes[1] - sizes[0] < 0.2 * 8 * 400 * 10_000
    lazy, eager = (simulate_grid(model, **grid, n_samples=40, lazy=it) for it in (True, False))
    for _ in range(2):  # One task at a time, as BLAS rounds differently on more threads.
        np.testing.assert_array_equal(lazy.compute(scheduler="synchronous"), eager)
