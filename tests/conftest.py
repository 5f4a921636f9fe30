import copy
import gc
import os

import pytest
from hypothesis import settings

from opd_kriging import LogGaussianOPDRegressor
from opd_kriging.datasets import load_meuse

from .surveys import PUBLISHED

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# By default a tenth of the run goes on searching the libraries' own objects for garbage.
gc.set_threshold(50_000)
MEUSE = load_meuse()


@pytest.fixture
def meuse():
    return copy.deepcopy(MEUSE)


@pytest.fixture
def fitted(meuse):
    return LogGaussianOPDRegressor(duplicates=meuse.duplicates).fit(meuse.data, meuse.target)


@pytest.fixture
def published(meuse):
    return LogGaussianOPDRegressor(**PUBLISHED).fit(meuse.data, meuse.target)
