import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from opd_kriging import Gaussian, LogGaussianOPDRegressor, suggest_samples

from .models import HELD, OPTIONS, fitted, survey, table

CELLS = table(50, 1)


def assert_same_choice(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found["remaining_loss"], expected["remaining_loss"], rtol=1e-6)


def test_the_result_is_the_callers_rows():
    cells = CELLS.assign(owner="a").set_axis([f"plot {row}" for row in range(50)])
    before = cells.copy()
    sites = suggest_samples(fitted(), cells, 4)
    pd.testing.assert_frame_equal(sites.drop(columns="remaining_loss"), cells.loc[sites.index])
    pd.testing.assert_frame_equal(cells, before)
    assert (np.diff(np.r_[1, sites.remaining_loss, 0]) < 0).all()


@pytest.mark.parametrize("name", OPTIONS)
def test_a_threshold_works_with_every_option(name):
    sites = suggest_samples(fitted(name), CELLS, 3, threshold=25)
    assert (np.diff(np.r_[1, sites.remaining_loss, 0]) < 0).all()


def test_arrays_and_polars_are_named_by_position():
    (X, y), expected = survey(), suggest_samples(fitted(), CELLS, 3)
    model = LogGaussianOPDRegressor(2, covariance=HELD, covariates=[3]).fit(X.to_numpy(), y)
    sites = suggest_samples(model, CELLS.to_numpy(), 3)
    assert_same_choice(sites, expected)
    np.testing.assert_array_equal(sites.iloc[:, :4], expected.iloc[:, :4])
    assert_same_choice(suggest_samples(fitted(), pl.DataFrame(CELLS.to_dict("list")), 3), expected)


def test_candidates_keep_their_geometry_and_crs():
    def located(rows):
        points = gpd.points_from_xy(180_000 + 1000 * rows.x, 330_000 + 1000 * rows.y)
        return gpd.GeoDataFrame(rows[["slope"]], geometry=points, crs=28992)

    (X, y), cells = survey(), located(CELLS)
    model = fitted(covariance="exponential").fit(located(X), y)
    candidates = located(table(30, 2))
    sites = suggest_samples(model, cells, 3, candidates=candidates.to_crs(4326))
    assert isinstance(sites, gpd.GeoDataFrame)
    assert sites.crs == 4326
    expected = suggest_samples(model, cells, 3, candidates=candidates)
    assert sites.index.tolist() == expected.index.tolist()
    model.set_params(covariates=[]).fit(located(X), y)
    assert suggest_samples(model, cells.geometry, 2).crs == 28992


def test_pipelines_and_searches_take_and_return_raw_rows():
    def raw(rows):
        return rows.assign(slope=np.exp(rows.slope))

    (X, y), candidates = survey(), table(30, 2)
    step = FunctionTransformer(lambda rows: rows.assign(slope=np.log(rows.slope)))
    grid = {"loggaussianopdregressor__lam": [2]}
    search = GridSearchCV(make_pipeline(step, fitted()), grid, cv=2).fit(raw(X), y)
    sites = suggest_samples(search, raw(CELLS), 3, candidates=raw(candidates))
    assert_same_choice(sites, suggest_samples(fitted(), CELLS, 3, candidates=candidates))
    assert sites.slope.tolist() == raw(candidates).slope[sites.index].tolist()


def test_a_mask_for_weights_leaves_points_out_of_the_map_only():
    model, east = fitted(), CELLS.x > 0.5
    expected = suggest_samples(model, CELLS[east], 4, candidates=CELLS)
    assert_same_choice(suggest_samples(model, CELLS, 4, weights=east), expected)


@pytest.mark.parametrize("name", ["plain", "vecchia sum"])
def test_exact_samples_are_never_repeated(name):
    candidates = pd.concat([survey()[0][:5], CELLS[:3], CELLS[:3]], ignore_index=True)
    with pytest.warns(UserWarning, match="Only 3 of the 6 sites.*known already"):
        sites = suggest_samples(fitted(name), CELLS, 6, candidates=candidates)
    assert sorted(sites.index) == [5, 6, 7]


def test_noisy_samples_are_worth_repeating():
    candidates = pd.concat([survey()[0][:1], CELLS[:1], CELLS[:1]], ignore_index=True)
    sites = suggest_samples(fitted("error"), CELLS, 3, candidates=candidates)
    assert sorted(sites.index) == [0, 1, 2]
    assert (np.diff(sites.remaining_loss) < 0).all()


@pytest.mark.parametrize("threshold", [None, 25])
def test_it_stops_when_the_map_is_known(threshold):
    with pytest.warns(UserWarning, match="Only 2 of the 5 sites.*is then known"):
        sites = suggest_samples(fitted(), CELLS[:2], 5, candidates=CELLS, threshold=threshold)
    assert sorted(sites.index) == [0, 1]
    assert sites.remaining_loss.iloc[-1] == 0


@pytest.mark.parametrize(
    ("cells", "arguments", "cause"),
    [
        (survey()[0], {}, "every point of X is known already"),
        (CELLS, {"threshold": 1e30}, "one side of the threshold"),
        (CELLS, {"candidates": survey()[0]}, "candidates are known already"),
    ],
)
def test_nothing_to_gain_gives_no_rows(cells, arguments, cause):
    with pytest.warns(UserWarning, match=f"Only 0 of the 2 sites.*{cause}"):
        sites = suggest_samples(fitted(), cells, 2, **arguments)
    assert sites.empty
    assert sites.columns.tolist() == [*CELLS, "remaining_loss"]


@pytest.mark.filterwarnings("ignore:.*jitter")
def test_a_smooth_field_with_no_nugget_stays_in_bounds():
    model = fitted(covariance=Gaussian(0.3, 0.15, 0))
    cells = table(60, 1) * 0.3
    with pytest.warns(UserWarning):
        sites = suggest_samples(model, cells, 60, lam=-1)
    assert (np.diff(np.r_[1, sites.remaining_loss, 0]) <= 0).all()
    assert sites.remaining_loss.iloc[-1] < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 51}, "n is 51, but there are only 50 candidates"),
        ({"n": 0}, "n must be a whole number"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"lam": [1, 2]}, r"lam must be one number or one value per row of X \(50\)"),
        ({"lam": np.nan}, "lam must be a finite number"),
        ({"threshold": 0}, "threshold must be positive"),
        ({"threshold": [10, 20]}, "threshold must be one number or"),
        ({"threshold": 20, "lam": 1}, "lam or threshold, not both"),
        ({"weights": np.zeros(50)}, "weights are all zero"),
        ({"weights": np.arange(50) - 1}, "weights is negative in 1 row: row 0"),
        ({"weights": np.full(50, np.nan)}, "weights is missing"),
        ({"weights": [1, 2]}, "one value for each of the 50 rows"),
        ({"candidates": CELLS[["x", "y"]]}, "candidates cannot be read.*'slope'"),
        ({"candidates": CELLS.assign(x=np.nan)}, "candidates cannot be read.*'x'"),
        ({"candidates": CELLS[:0]}, "candidates cannot be read"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        suggest_samples(fitted(), CELLS, **{"n": 2} | arguments)


@pytest.mark.filterwarnings("ignore:The prediction is over")
def test_a_loss_that_overflows_is_refused():
    with pytest.raises(ValueError, match="overflows.*smaller lam"):
        suggest_samples(fitted(), CELLS, 2, lam=1e5)


def test_the_model_must_be_fitted():
    with pytest.raises(NotFittedError):
        suggest_samples(LogGaussianOPDRegressor(), CELLS, 2)


def test_progress_follows_verbose(capsys):
    model = fitted()
    suggest_samples(model, CELLS, 2)
    assert capsys.readouterr().err == ""
    suggest_samples(model.set_params(verbose=1), CELLS, 2)
    shown = capsys.readouterr().err
    assert all(stage in shown for stage in ("Predicting", "Choosing", "Remaining loss"))
