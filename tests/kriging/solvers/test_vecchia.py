import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import memory
from opd_kriging.kriging.covariance.families import FAMILIES
from opd_kriging.kriging.solvers import neighbors

from ...surveys import RECOMMENDED, assert_same_distribution, field


def both(sites, values, **options):
    return [
        Regressor(solver=solver, n_neighbors=len(values), **options).fit(sites, values)
        for solver in ("exact", "vecchia")
    ]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("geometry", ["line", "plane", "volume", "sphere"])
def test_all_neighbours_give_the_exact_solver(name, geometry):
    dimensions = {"line": 1, "volume": 3}.get(geometry, 2)
    sites, values = field(60, dimensions=dimensions)
    sites[1] = sites[0]
    shape = {"smoothness": 1.3} if name in ("matern", "stable") else {}
    shape |= {"azimuth": 25, "minor_ratio": 0.5} if dimensions > 1 else {}
    shape |= {"vertical_ratio": 2} if dimensions > 2 else {}
    exact, vecchia = both(
        sites[:50],
        values[:50],
        coords=range(dimensions),
        covariates=[0],
        metric="geographic" if geometry == "sphere" else "euclidean",
        covariance=FAMILIES[name](0.3, 40 if geometry == "sphere" else 0.3, 0.05, **shape),
        error_variance=0.02,
        **RECOMMENDED,
    )
    new = sites[45:]
    assert_same_distribution(exact.predict_distribution(new), vecchia.predict_distribution(new))
    assert_same_distribution(exact.loo_distribution(), vecchia.loo_distribution())
    for result in (
        lambda model: model.predict(new, return_interval="unconditional")[1],
        lambda model: model.predict_blocks(new, np.arange(15) % 3, 1, "delta"),
        lambda model: model.sample_y(new, 4, 0),
    ):
        np.testing.assert_allclose(result(vecchia), result(exact), rtol=1e-6)


@pytest.mark.parametrize("estimation", ["variogram", "reml"])
def test_all_neighbours_give_the_exact_estimates(estimation):
    exact, vecchia = both(
        *field(80, seed=3), estimation=estimation, covariance="exponential", covariates=[1]
    )
    assert vecchia.covariance_.get_params() == pytest.approx(
        exact.covariance_.get_params(), rel=1e-5
    )
    pd.testing.assert_frame_equal(vecchia.summary(), exact.summary(), rtol=1e-5)


def test_thirty_neighbours_come_close_whatever_the_row_order():
    sites, values = field(900)
    options = {"covariance": "exponential", "estimation": "reml"}
    exact = Regressor(**options).fit(sites[100:], values[100:])
    vecchia = Regressor(solver="vecchia", **options).fit(sites[100:], values[100:])
    reverse = Regressor(solver="vecchia", n_jobs=1, **options).fit(sites[:99:-1], values[:99:-1])
    assert vecchia.covariance_.range == pytest.approx(exact.covariance_.range, rel=0.1)
    np.testing.assert_allclose(vecchia.predict(sites[:100]), exact.predict(sites[:100]), rtol=0.03)
    np.testing.assert_array_equal(reverse.predict(sites[:100]), vecchia.predict(sites[:100]))


def test_predecessors_are_the_nearest_earlier_points():
    points = np.random.default_rng(0).random((700, 2)) ** 3
    ranks = np.random.default_rng(5).permutation(700)
    distances = np.where(ranks < ranks[:, None], cdist(points, points), np.inf)
    expected = np.where(np.arange(12) < ranks[:, None], distances.argsort(axis=1)[:, :12], -1)
    np.testing.assert_array_equal(neighbors.earlier_neighbors(points, 12, 5), expected)


def test_auto_switches_above_two_thousand_samples_and_subsamples_pairs_reproducibly():
    rng = np.random.default_rng(0)
    sites = rng.random((2600, 2))
    values = np.exp(np.sin(9 * sites).sum(axis=1) + rng.normal(0, 0.2, 2600))
    held = Regressor(covariance=opd.Spherical(1, 0.4, 0.04))
    assert held.fit(sites[:2000], values[:2000]).solver_ == "exact"
    assert held.fit(sites[:2001], values[:2001]).solver_ == "vecchia"
    first, again, other = (
        held.set_params(random_state=seed).fit(sites, values).variogram_ for seed in (None, None, 1)
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)
    np.testing.assert_allclose(first.semivariance, other.semivariance, rtol=0.05)


def test_work_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 16 * 10**9)
    sites, values = field(50)
    many = np.random.default_rng(0).random((100_000, 2))
    with pytest.raises(
        MemoryError, match=r"100,000 samples needs about 240.0 GB.*solver='vecchia'"
    ):
        Regressor(solver="exact").fit(many, np.ones(len(many)))
    with pytest.raises(MemoryError, match="Lower n_neighbors"):
        Regressor(n_neighbors=50_000, covariance=opd.Spherical(1, 1, 1)).fit(
            many, np.ones(len(many))
        )
    model = Regressor(covariance=opd.Spherical(0.3, 0.3, 0.05)).fit(sites, values)
    with pytest.raises(MemoryError, match="100,000 sites needs about .* GB.*predict_areas"):
        model.sample_y(many, 10**7)


def test_sites_in_a_gap_get_more_neighbours():
    sites, values = field(700, reach=0.3)
    outside = np.linalg.norm(sites - 0.5, axis=1) > 0.3
    sites, values, new = sites[outside], values[outside], np.array([[0.5, 0.5], [0.1, 0.1]])
    options = {"covariance": opd.Exponential(0.3, 0.3, 0.04), "fixed_coef": [3]}
    model = Regressor(solver="vecchia", **options).fit(sites, values)
    found = model.predict_distribution(new)
    for row, count in enumerate([120, 30]):
        nearest = cdist(new, sites)[row].argsort()[:count]
        local = Regressor(**options).fit(sites[nearest], values[nearest])
        assert_same_distribution(found[[row]], local.predict_distribution(new[[row]]))
    logs = np.log(model.sample_y(new, 20_000, 0))
    np.testing.assert_allclose(logs.var(axis=1), found.log_variance, rtol=0.04)
    lone = Regressor(solver="vecchia", **options).fit(np.vstack([new[:1], sites]), [9, *values])
    assert_same_distribution(lone.loo_distribution()[[0]], found[[0]])
