import threading

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from opd_kriging import LogGaussianOPDRegressor, threads


def blas_settings():
    return [
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    ]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_n_jobs_bounds_the_threads(n_jobs):
    def work(rows):
        np.sort(np.random.default_rng(rows.start).random(20_000))
        return threading.get_ident()

    with threads.using_threads(n_jobs):
        assert len(set(threads.map_chunks(work, 60, 1))) <= n_jobs
        assert set(blas_settings()) <= {1}


def test_an_outer_limit_is_respected():
    with threadpool_limits(1):
        assert [threads.thread_count(n_jobs) for n_jobs in (None, -1, 8)] == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_that_fill_the_cores_get_one_thread_each(backend, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    parallel = joblib.Parallel(n_jobs=max(joblib.cpu_count(), 2), backend=backend)
    assert parallel(joblib.delayed(threads.thread_count)(n) for n in (None, -1, 4)) == [1, 1, 1]


def test_blas_is_left_as_it_was_found(meuse):
    before = blas_settings()
    fit = joblib.delayed(lambda: LogGaussianOPDRegressor().fit(meuse.data, meuse.target))
    for _ in range(5):
        joblib.Parallel(n_jobs=3, backend="threading")(fit() for _ in range(6))
        assert blas_settings() == before
