"""What a fit remembers beside its model: names, units and warnings."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging import diagnose
from opd_kriging.estimator.display import distance_unit

from ..surveys import field


def test_names_and_units_are_kept_and_saved():
    sites, values = field(60)
    X, y = pd.DataFrame(sites, columns=["x", "y"]), pd.Series(values, name="Pb")
    X.attrs = y.attrs = {"units": {"x": "km", "y": "km", "Pb": "mg/kg"}}
    model = pickle.loads(pickle.dumps(Regressor(estimation="reml").fit(X, y)))
    assert (model.y_name_, model.y_unit_, distance_unit(model._fitted)) == ("Pb", "mg/kg", "km")
    X.attrs = {"units": {"x": "km", "y": "m"}}
    model.fit(X, values)
    assert (model.y_name_, model.y_unit_, distance_unit(model._fitted)) == (None, None, None)
    X.attrs = {"units": {"x": "Arc 1960", "y": "Arc 1960"}}
    assert distance_unit(model.fit(X, values)._fitted) is None


def test_diagnose_repeats_what_the_fit_warned_of_even_if_it_was_silenced():
    rng = np.random.default_rng(0)
    sites, noise = rng.random((80, 2)), rng.lognormal(size=80)
    with pytest.warns(UserWarning, match="no spatial structure") as shown:
        model = Regressor(estimation="reml").fit(sites, noise)
    assert model.fit_warnings_ == [str(warning.message) for warning in shown]
    with warnings.catch_warnings(action="ignore"):
        model = pickle.loads(pickle.dumps(model.fit(sites, noise)))
    assert f"The fit warned: {shown[0].message}" in diagnose(model).findings
    assert model.fit(*field(80)).fit_warnings_ == []
