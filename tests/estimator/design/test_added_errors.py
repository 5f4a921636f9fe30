"""The errors of secondaries and unseen levels in draws, blocks, areas and new samples."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import opd_kriging as opd
from opd_kriging.estimator import settings
from opd_kriging.estimator.sampling_design import Preposterior
from opd_kriging.estimator.simulation import read_sites
from opd_kriging.kriging.simulation import fields

from .fields import PLACE, plain, world

pytestmark = pytest.mark.filterwarnings("ignore:.*never seen in fit")
OWN = opd.Exponential(0.08, 0.15, 0.01)
NEW = pd.DataFrame(0.4 + 0.2 * np.random.default_rng(0).random((12, 2)), columns=PLACE).assign(
    rock=list("aabbppppqqaa")
)


@pytest.fixture(scope="module")
def model():
    table, y = world(120, 3)
    X = table[PLACE].assign(rock=np.where(table.index % 2, "a", "b"))
    options = {"covariance": OWN, "fixed_coef": [1, 0.3, 0.7]}
    return plain(table[[*PLACE, "s"]], **options).fit(X[:60], y[:60])


def kriging_errors(covariance, sites, new):
    def between(first, second):
        sill, reach, nugget, constant = covariance
        lags = cdist(first, second)
        return sill * np.exp(-lags / reach) + nugget * (lags == 0) + constant

    cross = between(sites, new)
    return between(new, new) - cross.T @ np.linalg.solve(between(sites, sites), cross)


@pytest.fixture(scope="module")
def expected(model):
    """The covariance of log y at the new sites, by dense algebra."""
    (member,), new = model._fitted.design.members, NEW[PLACE]
    (part,), nugget = member.kriging.process.structures, member.kriging.process.nugget
    assert (part.minor_ratio, member.kriging.local_variance) == (1, None)
    theirs = part.partial_sill, part.range, nugget, 1e6
    secondary = kriging_errors(theirs, model.secondary[PLACE], new) * model.secondary.s.var(ddof=0)
    rock = NEW.rock.to_numpy(str)
    shared = (rock[:, None] == rock) & np.isin(rock, ["p", "q"])
    spread = np.var([0, 0.3], ddof=1) * 1.5 * 2.5
    return (
        kriging_errors((0.08, 0.15, 0.01, 0), model.sites_, new)
        + 0.49 * secondary
        + spread * shared
    )


@pytest.mark.parametrize("largest_dense", [4096, 5])
def test_draws_have_the_whole_covariance(model, expected, largest_dense, monkeypatch):
    monkeypatch.setattr(fields, "LARGEST_DENSE", largest_dense)
    logs, law = np.log(model.sample_y(NEW, 20_000, 0)), model.predict_distribution(NEW)
    np.testing.assert_allclose(law.log_variance, np.diag(expected), atol=1e-5)
    np.testing.assert_allclose(logs.mean(axis=1), law.log_mean, atol=0.02)
    np.testing.assert_allclose(np.cov(logs), expected, atol=0.015)


def test_new_samples_see_the_whole_covariance(model, expected):
    inner = model._fitted
    preposterior = Preposterior.of(inner, settings.question(model), inner.read(NEW), None, False)
    found = preposterior.measurements(np.arange(12))[0](preposterior.cells.sites)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_blocks_agree_with_points_by_every_method(model):
    means = model.predict_blocks(NEW, np.zeros(12))
    for method in ("delta", "simulation"):
        found = model.predict_blocks(NEW, np.zeros(12), method=method, random_state=0)
        np.testing.assert_allclose(found, means, 0.015)
    delta, drawn = (
        model.predict_blocks(NEW, np.zeros(12), 1, method, random_state=0)
        for method in ("delta", "simulation")
    )
    np.testing.assert_allclose(delta, drawn, 0.02)
    assert delta.iloc[0] > 1.03 * means.iloc[0]


@pytest.mark.parametrize("uncertain", [False, True])
def test_draws_match_points_despite_gaps_and_several_secondaries(uncertain):
    table, y = world(200, 2)
    secondary = table[[*PLACE, "s", "t"]][:170].copy()
    secondary.loc[::3, "s"], secondary.loc[::4, "t"] = np.nan, np.nan
    model = plain(secondary, parameter_uncertainty=uncertain).fit(table[PLACE][:90], y[:90])
    law, logs = model.predict_distribution(table[80:]), np.log(model.sample_y(table[80:], 4000, 0))
    # Where a secondary leaves its sampled range, the unsampled tail makes fields wider than points.
    inner = model._fitted
    sites = read_sites(inner, inner.read(table[80:]), settings.question(model), False)[0]
    plain_rows = ~(sites.beyond.any(axis=1) & uncertain)
    assert plain_rows.mean() > 0.9
    assert (logs.var(axis=1) > 0.85 * law.log_variance - 1e-8).all()
    law, logs = law[plain_rows], logs[plain_rows]
    np.testing.assert_allclose(logs.var(axis=1), law.log_variance, 0.15, 1e-8)
    np.testing.assert_allclose(logs.mean(axis=1), law.log_mean, atol=0.04)


def test_samples_are_suggested_where_the_secondary_is_missing():
    table, y = world(400, 1)
    secondary = table.loc[table.x < 0.5, [*PLACE, "s"]]
    model = plain(secondary, covariance=OWN).fit(table[PLACE][:80], y[:80])
    assert (opd.suggest_samples(model, table[PLACE][80:], 4, lam=-1).x > 0.5).all()


@pytest.mark.slow
def test_intervals_cover_the_means_of_areas():
    axis = (np.arange(24) + 0.5) / 24
    cells = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    blocks, covered = (cells // 0.25) @ [1, 4], []
    for seed in range(20):
        sites = np.vstack([np.random.default_rng(seed).random((120, 2)), cells])
        table, y = world(seed=seed + 100, sites=sites)
        model = plain(table[[*PLACE, "s"]][:120], covariance=OWN).fit(table[PLACE][:60], y[:60])
        _, bounds = model.predict_blocks(
            table[120:],
            blocks,
            method="simulation",
            return_interval="equal_tailed",
            n_samples=500,
            random_state=0,
        )
        covered.append(
            pd.Series(y[120:]).groupby(blocks).mean().between(bounds.lower, bounds.upper)
        )
    assert np.mean(covered) == pytest.approx(0.94, abs=0.035)


def test_an_area_keeps_the_mean_of_the_map():
    table, y = world(120, 3)
    model = plain(table[[*PLACE, "s"]], covariance=OWN).fit(table[PLACE][:60], y[:60])
    areas = geopandas.GeoSeries([shapely.box(0.2, 0.2, 0.6, 0.6)])
    found = opd.predict_areas(model, areas, n_samples=200, random_state=0)["prediction"]
    maps = opd.predict_grid(model, bounds=(0.2, 0.2, 0.6, 0.6), spacing=0.01)
    assert found.iloc[0] == pytest.approx(float(maps["prediction"].mean()), 0.01)
