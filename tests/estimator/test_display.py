import re

import geopandas
import pytest
import sklearn

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor


def rows(model):
    lines = re.findall("<tr>(.*?)</tr>", model._fitted_view())
    cells = [re.findall("<t[dh][^>]*>(.*?)</t", line) for line in lines]
    return {first: rest for first, *rest in cells}


def test_the_view_is_rounded_and_names_the_crs(meuse):
    points = geopandas.points_from_xy(meuse.data["x"], meuse.data["y"], crs=28992)
    X = geopandas.GeoDataFrame({"<dist>": meuse.data["dist"]}, geometry=points)
    both = opd.Matern(0.123456, 1234.56, 0.05, azimuth=40, minor_ratio=0.5, smoothness=1.5)
    model = Regressor(covariance=both + opd.Spherical(0.1, 90), detection_limit=120).fit(
        X, meuse.target
    )
    found = rows(model)
    assert found["CRS"] == ["Amersfoort / RD New"]
    assert found["Below a limit"] == [str((meuse.target < 120).sum())]
    assert found["Covariance"][1] == "Range (m)"
    assert found["Matern"] == ["0.123", "1,235", "40", "0.5", "1.5"]
    assert found["Spherical"] == ["0.1", "90", "", "1", ""]
    assert float(found["&lt;dist&gt;"][0]) == pytest.approx(model.coef_[0], abs=0.005)


def test_the_view_joins_the_diagram_only_after_a_fit_and_obeys_the_config(meuse):
    model = Regressor()
    assert "Partial sill" not in model._repr_html_()
    model.fit(meuse.data, meuse.target)
    for page in (model._repr_html_(), model._repr_mimebundle_()["text/html"]):
        assert page.count("Partial sill") == 1
        assert "sk-top-container" in page
    with sklearn.config_context(display="text"):
        assert not hasattr(model, "_repr_html_")
        assert list(model._repr_mimebundle_()) == ["text/plain"]


def test_showing_a_model_computes_no_semivariogram(meuse):
    model = Regressor(estimation="reml").fit(meuse.data, meuse.target)
    model._repr_mimebundle_()
    assert "variogram" not in vars(model._fitted)
