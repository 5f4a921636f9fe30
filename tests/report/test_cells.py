"""The ground that a report maps, and that its percentages are of."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import opd_kriging as opd
from opd_kriging.report.cells import sheets_of

from ..surveys import field
from .pages import Page


def surveys():
    sites = field(40, dimensions=3)[0]
    plane = pd.DataFrame(sites[:, :2], columns=["x", "y"])
    dates = pd.Timestamp("2020-03-01", tz="Asia/Tokyo") + pd.to_timedelta(sites[:, 2] * 9, "D")
    degrees = pd.DataFrame({"lon": (sites[:, 0] + 359.5) % 360 - 180, "lat": sites[:, 1] + 60})
    points = geopandas.points_from_xy(*(sites[:, :2] * 100 + 400_000).T, crs=28992)
    yield "array", sites[:, :2], {}
    yield "array with a spare column", sites, {"coords": [2, 0], "covariates": []}
    yield "line", plane.assign(y=plane["x"]), {}
    yield "antimeridian", degrees, {}
    yield "geometry", geopandas.GeoDataFrame(geometry=points), {}
    yield "degrees", geopandas.GeoDataFrame(geometry=points).to_crs(4326), {}
    yield "depth", plane.assign(depth=sites[:, 2]), {"coords": ["x", "y", "depth"]}
    yield "date", plane.assign(date=dates), {"coords": ["x", "y", "date"]}


@pytest.mark.filterwarnings("ignore:The leave-one-out")
@pytest.mark.parametrize(("X", "settings"), [pytest.param(*x[1:], id=x[0]) for x in surveys()])
def test_the_chosen_cells_cover_the_samples(X, settings):
    model = opd.LogGaussianOPDRegressor(covariance=opd.Exponential(0.3, 0.15, 0.04), **settings)
    model.fit(X, field(40, dimensions=3)[1])
    cells = model.get_sites(sheets_of(model, None, None)[0].X)
    assert 500 < len(cells) < 60_000 and np.ptp(cells[:, 2:], axis=0).sum() == 0
    gaps = np.abs((model.sites_[:, None, :2] - cells[:, :2] + 180) % 360 - 180).max(axis=2)
    assert gaps.min(axis=1).max() <= np.diff(np.unique(cells[:, 1])).min() * 0.51
    assert np.abs(model.sites_[:, 2:] - cells[0, 2:]).min(axis=0).sum() < 1e-4


@pytest.fixture(scope="module")
def step():
    """A model of ground that is clean west of x = 120 and dirty east of it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0, [200, 100], (70, 2)), columns=["x", "y"])
    y = np.exp(4 + 2.5 * np.tanh((X["x"] - 120) / 25) + rng.normal(0, 0.1, 70))
    return opd.LogGaussianOPDRegressor(covariance=opd.Gaussian(4, 70, 0.01)).fit(X, y.to_numpy())


def lattice(west=0):
    return pd.DataFrame(np.mgrid[west + 2 : 200 : 4, 2:100:4].reshape(2, -1).T, columns=["x", "y"])


@pytest.mark.parametrize("kind", ["chosen", "table", "dataset", "uneven"])
def test_the_cells_weigh_what_they_stand_for_of_the_site(step, kind):
    site = shapely.Polygon([(20, 10), (180, 10), (20, 90)])
    crowd = pd.DataFrame(np.random.default_rng(0).uniform(20, 30, (300, 2)), columns=["x", "y"])
    grid = {
        "chosen": None,
        "table": lattice(),
        "dataset": lattice().set_index(["y", "x"]).to_xarray(),
        "uneven": pd.concat([lattice(), crowd]),
    }[kind]
    (sheet,) = sheets_of(step, grid, opd.predict_areas(step, site))
    sites = step.get_sites(sheet.X)
    assert sheet.ground == "the site" and shapely.distance(site, shapely.points(sites)).max() < 6
    assert np.average(sites[:, 0] > 100, weights=sheet.weights) == pytest.approx(0.25, abs=0.005)


def test_a_grid_that_misses_some_of_the_site_does_not_speak_for_it(step):
    table = opd.predict_areas(step, shapely.box(10, 10, 70, 90))
    assert sheets_of(step, lattice(40), table)[0].ground == "the mapped part of the site"
    assert "outside the areas" in sheets_of(step, lattice(100), table)[0].ground


def test_a_dirty_neighbour_is_no_part_of_the_site(step, tmp_path):
    grid, site = lattice().set_index(["y", "x"]).to_xarray(), shapely.box(10, 10, 70, 90)
    page = Page(opd.write_report(step, tmp_path / "a.html", grid, areas=site, thresholds=100))
    assert "none of the site is shown with 95% confidence to be over" in page.text["finding"]
    assert "all to be under it" in page.text["finding"]
    assert "beyond its edge" in page.text["maps"] and "150" not in page.figures()["Prediction"]
