import functools
import time

import distributed
import joblib
import numpy as np
import pytest
import xarray
from sklearn.model_selection import GridSearchCV

import opd_kriging as opd
from opd_kriging.estimator.saving import saved_state

from ..estimator.test_regressor import FOLDS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Port .* is already in use")]


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    cluster.scale(2)  # A test may have closed a worker.
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2, 60)
        yield client


@functools.cache
def unwatched():
    return saved_state.restore, opd.LogGaussianOPDRegressor.predict_distribution


def watch_worker(delay):
    """On a worker: count the models that arrive, and slow each prediction down."""
    restore, predict = unwatched()
    saved_state.arrivals = []
    saved_state.restore = lambda *given: saved_state.arrivals.append(1) or restore(*given)
    opd.LogGaussianOPDRegressor.predict_distribution = lambda *given, **named: (
        time.sleep(delay) or predict(*given, **named)
    )


def arrivals():
    return len(saved_state.arrivals)


def test_a_lazy_result_waits_and_keeps_its_own_model(meuse, fitted, layers, monkeypatch):
    expected = opd.predict_grid(fitted, layers)
    with monkeypatch.context() as patch:
        patch.delattr(opd.LogGaussianOPDRegressor, "predict_distribution")
        lazy = opd.predict_grid(fitted, layers.chunk(y=30, x=50))
    assert lazy.prediction.chunks == ((30, 30, 30, 14), (50, 28))
    fitted.fit(meuse.data, 2 * meuse.target)
    xarray.testing.assert_allclose(lazy.compute(), expected, rtol=1e-8)


def test_each_worker_gets_the_model_once(client, fitted, layers):
    client.run(watch_worker, 0.05)
    result = opd.predict_grid(fitted, layers.chunk(y=13, x=13)).compute()
    xarray.testing.assert_allclose(result, opd.predict_grid(fitted, layers), rtol=1e-8)
    assert list(client.run(arrivals).values()) == [1, 1]


def test_grid_search_on_the_dask_backend(client, meuse):
    client.run(watch_worker, 0)
    model = opd.LogGaussianOPDRegressor(duplicates=meuse.duplicates)
    search = GridSearchCV(
        model, {"lam": [-1, 3]}, scoring=opd.make_width_scorer(), cv=FOLDS, n_jobs=2
    )
    with joblib.parallel_config(backend="dask"):
        remote = search.fit(meuse.data, meuse.target).cv_results_["mean_test_score"]
    assert sum(client.run(arrivals).values()) > 0
    local = search.set_params(n_jobs=1).fit(meuse.data, meuse.target).cv_results_["mean_test_score"]
    np.testing.assert_allclose(remote, local)


def test_a_worker_may_close_midway(client, fitted, layers):
    client.run(watch_worker, 0.2)
    future = client.compute(opd.predict_grid(fitted, layers.chunk(y=13, x=13)))
    deadline = time.monotonic() + 60
    while not all(client.run(arrivals).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert not future.done()
    name = next(iter(client.cluster.workers))
    del client.cluster.worker_spec[name]
    client.sync(client.cluster.workers.pop(name).close)
    xarray.testing.assert_allclose(future.result(120), opd.predict_grid(fitted, layers), rtol=1e-8)
    assert len(client.nthreads()) == 1
