import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from opd_kriging.kriging.simulation.sweep import keep_earlier
keep_earlier(np.zeros((1, 1), dtype=int), 0, np.zeros((1, 1), dtype=int))
"""


@pytest.mark.slow
def test_only_the_process_that_compiles_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, check=True
        ).stderr
        for _ in range(2)
    )
    assert first.count(b"is compiling") == 1
    assert not second
