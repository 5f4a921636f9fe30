import numpy as np
import pandas as pd
import pytest
import shapely

import opd_kriging as opd
from opd_kriging import memory

MB = 2**20
SQUARE = {"bounds": (0, 0, 1, 1)}
ROW = pd.DataFrame({"x": [0.5], "y": [0.5]})


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Return a function that writes the files of a made-up system, whose process holds 10 MB."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    write({"self/status": "VmSize:\t 40960 kB\nRssAnon:\t 10240 kB\nVmData:\t 20480 kB"})
    return write


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": 100 * MB},
        {"self/cgroup": "0::/jobs/7", "jobs/7/memory.max": "max", "jobs/memory.max": 100 * MB},
        {"self/cgroup": "4:memory:/docker/a", "memory/memory.limit_in_bytes": 100 * MB},
        {
            "self/cgroup": "5:cpu:/other\n4:memory:/job\n0::/",
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": 100 * MB,
        },
    ],
)
def test_a_control_groups_limit_counts(system, files):
    system(files)
    assert memory.memory_limit() == 90 * MB


@pytest.mark.parametrize(("name", "left"), [("RLIMIT_AS", 60), ("RLIMIT_DATA", 80)])
def test_a_processs_own_limit_counts(system, monkeypatch, name, left):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, name): 100 * MB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: [limits.get(kind, resource.RLIM_INFINITY)]
    )
    assert memory.memory_limit() == left * MB


@pytest.fixture(scope="module")
def model():
    X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["x", "y"])
    return opd.LogGaussianOPDRegressor(covariance=opd.Exponential(1, 1, 1)).fit(X, np.exp(X.x))


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda m: opd.predict_grid(m, **SQUARE, spacing=1e-5), "spacing"),
        (lambda m: opd.simulate_grid(m, **SQUARE, spacing=0.1, n_samples=10**8), "n_samples"),
        (lambda m: opd.simulate_grid(m, **SQUARE, spacing=3e-4, n_samples=1, lazy=True), "spacing"),
        (lambda m: opd.suggest_samples(m, None, 3, **SQUARE, spacing=1e-5), "spacing"),
        (lambda m: opd.predict_areas(m, shapely.box(0, 0, 1, 1), spacing=3e-4), "spacing"),
        (lambda m: opd.predict_areas(m, shapely.box(0, 0, 1, 1), n_samples=10**8), "n_samples"),
        (lambda m: m.sample_y(ROW, 10**9), "n_samples"),
        (lambda m: m.predict_blocks(ROW, [1], 0, "simulation", n_samples=10**9), "n_samples"),
    ],
)
def test_a_request_that_cannot_fit_is_refused_with_its_size(monkeypatch, model, call, argument):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2 * 10**9)
    with pytest.raises(MemoryError, match=rf"needs about [\d,.]+ GB.* 2.0 GB.*{argument}"):
        call(model)


def test_only_the_wanted_cells_of_a_grid_count(monkeypatch, model):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**8)
    plot = shapely.box(0.5, 0.5, 0.509, 0.509)
    maps = opd.simulate_grid(model, **SQUARE, spacing=9e-4, where=plot, n_samples=1)
    assert maps.count() == 100
