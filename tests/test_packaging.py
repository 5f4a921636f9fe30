"""What is imported when, what a missing extra says, and the demo."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import opd_kriging as opd
from opd_kriging.__main__ import main


def run(script, **options):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_a_small_analysis_loads_no_heavy_library():
    script = """
import sys, opd_kriging, opd_kriging.plotting
from opd_kriging.datasets import load_meuse
meuse = load_meuse()
model = opd_kriging.LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
model.predict(meuse.grid, return_interval=True)
print({"numba", "matplotlib", "skgstat", "xarray", "geopandas", "dask"} & set(sys.modules))
"""
    assert run(script) == "set()"


@pytest.mark.slow
def test_the_vecchia_solver_works_with_nowhere_to_cache(tmp_path):
    package = tmp_path / "opd_kriging"
    shutil.copytree(
        Path(opd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where a folder is needed stops even an administrator from writing there.
    blocked = package / "kriging" / "solvers" / "__pycache__"
    blocked.touch()
    script = """
import opd_kriging as opd
model = opd.LogGaussianOPDRegressor(covariance=opd.Spherical(1, 9, 0), solver="vecchia")
print(opd.__path__[0], model.fit([[0], [1]], [2, 3]).predict([[1]]).round(6))
"""
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    unoptimised = {"NUMBA_OPT": "0"}  # It compiles sooner.
    assert run(script, cwd=tmp_path, env=os.environ | homes | unoptimised) == f"{package} [3.]"


def test_a_missing_extra_gives_its_install_command(fitted, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r'pip install "opd_kriging\[geo\]"'):
        opd.predict_grid(fitted, bounds=(0, 0, 1, 1), spacing=1)


@pytest.mark.slow
def test_the_demo(meuse, fitted, tmp_path, capsys):
    main(["--output", str(tmp_path / "new")])
    printed = capsys.readouterr().out
    assert "991.76" in printed
    assert f"{fitted.covariance_.range:.2f}" in printed
    table = pd.read_csv(tmp_path / "new" / "meuse_predictions.csv")
    np.testing.assert_allclose(table.prediction, fitted.predict(meuse.grid, -0.5))
    assert matplotlib.image.imread(tmp_path / "new" / "meuse_map.png").std() > 0.1
    report = (tmp_path / "new" / "meuse_report.html").read_text(encoding="utf-8")
    assert f"{(meuse.target > 500).sum()} of the 155 samples are over 500 mg/kg" in report
