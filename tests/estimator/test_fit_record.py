"""What a fit remembers beside its model: names, units and warnings."""

import pickle

import pandas as pd

from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.estimator.notebook_view import distance_unit

from ..surveys import field


def test_names_and_units_are_kept_and_saved():
    sites, values = field(60)
    X, y = pd.DataFrame(sites, columns=["x", "y"]), pd.Series(values, name="Pb")
    X.attrs = y.attrs = {"units": {"x": "km", "y": "km", "Pb": "mg/kg"}}
    model = pickle.loads(pickle.dumps(Regressor(estimation="reml").fit(X, y)))
    assert (model.y_name_, model.y_unit_, distance_unit(model)) == ("Pb", "mg/kg", "km")
    X.attrs = {"units": {"x": "km", "y": "m"}}
    model.fit(X, values)
    assert (model.y_name_, model.y_unit_, distance_unit(model)) == (None, None, None)
