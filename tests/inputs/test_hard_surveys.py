"""Surveys whose numbers or geometry break other kriging tools."""

import numpy as np
import pandas as pd
import pytest

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor

from ..surveys import assert_same_distribution, field

METHODS = ["variogram", "reml"]
SOLVERS = ["exact", "vecchia"]


def assert_usable(model, X):
    prediction, bounds = model.predict(X, return_interval="unconditional")
    assert np.isfinite(bounds).all()
    assert (prediction > 0).all()
    assert np.isfinite(prediction).all()


def test_rows_at_one_site_estimate_the_error_net_of_the_trend():
    sites, values = field(200)
    errors = np.random.default_rng(1).normal(0, 0.1, 400)
    X = pd.DataFrame(np.vstack([sites, sites]), columns=["x", "y"]).assign(
        year=[2000] * 200 + [2010] * 200
    )
    model = Regressor().fit(X, np.r_[values, 2 * values] * np.exp(errors))
    assert model.error_variance_ == pytest.approx(np.var(errors[:200] - errors[200:], ddof=1) / 2)
    assert model.coef_[0] == pytest.approx(np.log(2) / 10, rel=0.05)
    assert len(model.loo_distribution()) == 400


@pytest.mark.parametrize("held", [{"error_variance": 0}, {"covariance": opd.Spherical(nugget=0)}])
def test_differing_rows_at_one_site_without_error_are_named(meuse, held):
    X = pd.concat([meuse.data, meuse.data.iloc[[7]]], ignore_index=True)
    with pytest.raises(
        ValueError, match=r"same site, in 2 rows: row 7 \(406.0\), row 155 \(500.0\)"
    ):
        Regressor(**held).fit(X, [*meuse.target, 500])


@pytest.mark.parametrize("estimation", METHODS)
def test_exact_copies_of_rows_change_nothing(meuse, estimation):
    rows = [*range(155), 3, 3, 9]
    clean = Regressor(estimation=estimation).fit(meuse.data, meuse.target)
    model = Regressor(estimation=estimation).fit(meuse.data.iloc[rows], meuse.target.iloc[rows])
    np.testing.assert_allclose(model.predict(meuse.grid), clean.predict(meuse.grid))
    np.testing.assert_allclose(model.loo_distribution().opd(0)[[3, 157]], meuse.target[[3, 9]])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("gap", [1e-9, 30])
def test_a_singular_covariance_gets_a_stated_jitter(meuse, solver, gap):
    X = pd.concat([meuse.data, meuse.data[:1].assign(x=meuse.data.x[0] + gap)])
    model = Regressor(covariance=opd.Gaussian(0.2, 2500 if gap > 1 else 150, 0), solver=solver)
    with pytest.warns(UserWarning, match="jitter of 2e-07"):
        assert_usable(model.fit(X, [*meuse.target, 900]), meuse.grid)


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize(
    ("offset", "unit", "factor"), [(7e6, 1, 1), (0, 1e-3, 1), (0, 1, 1e-9), (-3e5, 40, 1e12)]
)
def test_units_and_row_order_do_not_matter(meuse, estimation, offset, unit, factor):
    def moved(frame):
        return frame.assign(x=(frame.x + offset) * unit, y=(frame.y + offset) * unit)

    options = {
        "estimation": estimation,
        "covariates": ["dist", "ffreq", "x"],
        "trend_uncertainty": True,
    }
    clean = Regressor(duplicates=meuse.duplicates, **options).fit(meuse.data, meuse.target)
    order = np.random.default_rng(0).permutation(155)
    model = Regressor(duplicates=meuse.duplicates * factor, **options)
    model.fit(moved(meuse.data).iloc[order], meuse.target.iloc[order] * factor)
    assert model.covariance_.range == pytest.approx(clean.covariance_.range * unit, rel=1e-6)
    expected = clean.predict_distribution(meuse.grid[::50]).to_frame(1, "unconditional")
    found = model.predict_distribution(moved(meuse.grid[::50])).to_frame(1, "unconditional")
    powers = np.where(expected.columns.isin(["mspe", "predictor_variance"]), 2, 1)
    np.testing.assert_allclose(found / factor**powers, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")  # The held model is not the data's.
def test_rescaling_a_regular_grid_keeps_its_bins():
    sites = np.indices((16, 16)).reshape(2, -1).T.astype(float)
    model = Regressor(covariance=opd.Spherical(1, 1, 1), max_lag=5, n_lags=5)
    values = np.arange(1, 257)
    expected = model.fit(sites, values).variogram_.n_pairs
    found = model.set_params(max_lag=0.5).fit(sites * 0.1 + 0.7, values).variogram_.n_pairs
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("estimation", METHODS)
def test_a_tiny_log_variance_gives_the_same_fit_to_scale(meuse, estimation):
    shrink = 0.005 / np.log(meuse.target).std()
    clean = Regressor(estimation=estimation).fit(meuse.data, meuse.target)
    model = Regressor(estimation=estimation).fit(meuse.data, meuse.target**shrink)
    assert model.covariance_.range == pytest.approx(clean.covariance_.range, rel=1e-4)
    assert model.covariance_.nugget == pytest.approx(clean.covariance_.nugget * shrink**2, rel=1e-4)
    np.testing.assert_allclose(model.coef_, clean.coef_ * shrink, rtol=1e-4)


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_shuffled_values_give_a_flat_map_and_a_warning(meuse, estimation, seed):
    shuffled = np.random.default_rng(seed).permutation(meuse.target)
    with pytest.warns(UserWarning, match="no spatial structure"):
        model = Regressor(estimation=estimation, covariates=[]).fit(meuse.data, shuffled)
    assert np.median(model.predict(meuse.grid)) == pytest.approx(shuffled.mean(), rel=0.15)


@pytest.mark.parametrize("estimation", METHODS)
def test_a_range_on_its_bound_warns(estimation):
    sites = np.random.default_rng(0).random((100, 2))
    values = np.exp(3 * sites[:, 0] + np.random.default_rng(1).normal(0, 0.05, 100))
    with pytest.warns(UserWarning, match="range ended on its upper bound"):
        model = Regressor(estimation=estimation).fit(sites, values)
    np.testing.assert_allclose(model.predict([[0.5, 0.5]]), np.exp(1.5), rtol=0.15)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("estimation", METHODS)
def test_constant_y(meuse, estimation, solver):
    with pytest.warns(UserWarning, match="y is constant"):
        model = Regressor(3, estimation=estimation, solver=solver, trend_uncertainty=True).fit(
            meuse.data, np.full(155, 7.0)
        )
    for result in (
        *model.predict(meuse.grid[:9], return_interval=True),
        model.loo_distribution().opd(0),
    ):
        np.testing.assert_allclose(result, 7)


@pytest.mark.parametrize("estimation", METHODS)
@pytest.mark.parametrize("count", [2, 3, 5])
def test_very_few_rows(meuse, estimation, count):
    with pytest.warns(UserWarning, match=f"{count} samples are too few"):
        model = Regressor(estimation=estimation, covariates=[]).fit(
            meuse.data[:count], meuse.target[:count]
        )
    assert_usable(model, meuse.grid[::100])


def test_as_many_coefficients_as_rows(meuse):
    with pytest.warns(UserWarning, match="as many coefficients as there are samples"):
        model = Regressor().fit(meuse.data[:3], meuse.target[:3])
    np.testing.assert_allclose(model.predict(meuse.data[:3]), meuse.target[:3])


@pytest.mark.parametrize("direction", [(1, 0), (0.6, 0.8)])
def test_sites_on_a_line_fit_as_one_dimension(direction):
    sites, values = field(80, dimensions=1, reach=0.05)
    on_line = Regressor().fit(sites * direction, values)
    assert_same_distribution(
        on_line.loo_distribution(), Regressor().fit(sites, values).loo_distribution(), 1e-6
    )


def test_all_rows_at_one_site():
    with pytest.raises(ValueError, match=r"6 sample\(s\), all at one site"):
        Regressor().fit(np.full((6, 2), 3.0), np.arange(1, 7))


@pytest.mark.parametrize("solver", SOLVERS)
def test_prediction_at_the_samples(meuse, solver):
    model = Regressor(5, solver=solver, trend_uncertainty=True).fit(meuse.data, meuse.target)
    prediction, bounds = model.predict(meuse.data, return_interval="unconditional")
    np.testing.assert_allclose(np.column_stack([prediction, bounds]).T, [meuse.target] * 3, 1e-9)
    noisy = model.set_params(error_variance=0.01).fit(meuse.data, meuse.target)
    variances = noisy.predict_distribution(meuse.data).log_variance
    assert ((variances > 0) & (variances < 0.01)).all()


def test_longitudes_wrap_and_latitude_may_come_first():
    sites, values = field(80)
    east = pd.DataFrame({"lon": 179.5 + sites[:, 0], "lat": sites[:, 1] - 17})
    signed = east.assign(lon=(east.lon + 180) % 360 - 180)
    expected = Regressor().fit(east.assign(lon=east.lon - 100), values).loo_distribution()
    for X, options in [
        (east, {}),
        (signed, {}),
        (east[["lat", "lon"]], {}),
        (east, {"coords": ["lat", "lon"]}),
    ]:
        model = Regressor(**options).fit(X, values)
        assert (model.metric_, model.coords_) == ("geographic", ["lon", "lat"])
        assert_same_distribution(model.loo_distribution(), expected, 1e-6)
        np.testing.assert_allclose(model.predict(signed), values)


def test_an_impossible_latitude_suggests_swapped_columns():
    X = pd.DataFrame({"Longitude": [-37.0, -38], "Latitude": [145.0, 144]})
    with pytest.raises(ValueError, match=r"'Latitude'.*row 0 \(145.0\).*swapped"):
        Regressor().fit(X, [1, 2])
