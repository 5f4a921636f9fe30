import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.spatial.distance import cdist

from opd_kriging import Exponential, LogGaussianOPDRegressor, OPDWarning, censored, plan_cleanup
from opd_kriging.cleanup import fields
from opd_kriging.cleanup.excavation import misses_allowed

from .conftest import lattice, regressor, survey


def limit_left(model, cells, dug, backfill=0, weights=None):
    drawn = model.sample_y(cells, 4000, 99)
    drawn[np.asarray(dug)] = backfill
    return np.quantile(np.average(drawn, axis=0, weights=weights), 0.95)


def test_the_limits_are_those_of_fresh_fields(model, halves):
    east = (halves.cells["area"] == "east").to_numpy()
    cells, dug, row = lattice()[east], halves.cells["remove"][east], halves.areas.loc["east"]
    assert row["limit_before"] == pytest.approx(limit_left(model, cells, dug & False), rel=0.04)
    assert row["limit_after"] == pytest.approx(limit_left(model, cells, dug, 5), rel=0.02)
    assert 0.97 * 18 < row["limit_after"] <= 18
    assert np.hypot(*(cells[dug.to_numpy()].mean() - [70, 50])) < 8


def test_a_unit_that_passes_is_left_alone(halves):
    row = halves.areas.loc["west"]
    assert row["limit_after"] == row["limit_before"] < 18
    assert (row["removed"], row["note"], halves.warned) == (0, "", {})


def test_the_tables_agree(halves):
    cells, areas = halves.cells, halves.areas
    assert cells.index[3] == "c3"
    assert (areas["removed"] == 25 * cells.groupby("area")["remove"].sum()).all()
    assert np.allclose(areas["share_removed"], areas["removed"] / 5000)
    east = cells[cells["area"] == "east"].sort_values("order")
    assert east["order"].tolist() == list(range(1, 201))
    assert east["remove"].is_monotonic_decreasing
    curve = halves.curve.set_index(["area", "removed"])["limit"]["east"]
    assert curve[[0, areas["removed"]["east"]]].tolist() == areas.iloc[0, :2].tolist()
    assert curve[5000] == pytest.approx(5)
    assert (
        halves.outlines.area.tolist()
        == halves.outlines["removed"].tolist()
        == [areas["removed"].sum()]
    )
    assert repr(pickle.loads(pickle.dumps(halves))) == repr(halves)


def test_batches_and_coarse_steps_change_little(model, monkeypatch):
    whole = plan_cleanup(model, lattice(), 14).areas.iloc[0]
    monkeypatch.setattr(fields, "_BATCH_VALUES", 400 * 30)
    monkeypatch.setattr("opd_kriging.cleanup.excavation._MOST_STEPS", 100)
    plan = plan_cleanup(model, lattice(), 14)
    assert len(plan.curve) <= 101
    assert plan.areas.iloc[0, :4].tolist() == pytest.approx(whole[:4].tolist(), rel=0.08)


def test_a_seed_repeats_a_plan_and_verbose_shows_progress(capsys):
    model = regressor(verbose=1).fit(*survey(20))
    first, second = (plan_cleanup(model, lattice(20), 14, random_state=1) for _ in range(2))
    pd.testing.assert_frame_equal(first.curve, second.curve)
    assert "Planning: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(("dirty", "risk"), [(1000, 0.05), (700, 0.035), (100, 0.025)])
def test_the_misses_allowed_are_the_most_that_show_the_level(dirty, risk):
    allowed = misses_allowed(dirty, 0.95, 1000)
    assert stats.binom.cdf(allowed, 1000, risk) < 0.05 <= stats.binom.cdf(allowed + 1, 1000, risk)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::opd_kriging.OPDWarning")
def test_plans_succeed_at_their_level_where_the_model_is_right():
    cells, rng = lattice(5), np.random.default_rng(0)
    units = ((cells // 20) @ [5, 1]).astype(int).to_numpy()
    root = np.linalg.cholesky(np.exp(-cdist(cells, cells) / 8) + 0.1 * np.eye(400))
    model = LogGaussianOPDRegressor(covariance=Exponential(1, 8, 0.1), fixed_coef=[0.55])
    met = []
    for _ in range(30):
        truth, rows = np.exp(root @ rng.standard_normal(400)), rng.permutation(400)[:60]
        model.fit(cells.iloc[rows], truth[rows])
        plan = plan_cleanup(model, cells, 0.6, areas=units, confidence_level=0.8, random_state=rng)
        met += [*(np.bincount(units, truth * ~plan.cells["remove"]) / 16 <= 0.6)]
    # One of 16 cells is a coarse step, which overshoots the level.
    assert 0.8 < np.mean(met) < 0.92


def test_weights_count_in_the_mean_and_in_the_choice(model):
    cells = lattice().eval("use = 1 + 9 * (y > 50)")
    plan = plan_cleanup(model, cells, 14, weights="use")
    dug = plan.cells["remove"]
    found = limit_left(model, cells, dug, weights=cells["use"])
    assert plan.areas["limit_after"].item() == pytest.approx(found, rel=0.03)
    assert (cells["y"][dug] > 50).mean() > 0.9


def test_not_to_exceed_takes_the_likely_cells(model):
    plan = plan_cleanup(model, lattice(), 100, not_to_exceed=60)
    (X, y), likely = survey(), model.predict_distribution(lattice()).exceedance(60) > 0.5
    sampled = np.isin(range(400), (X[y > 60] // 5) @ [20, 1])
    assert likely.any()
    assert (plan.cells["remove"] == likely | sampled).all()
    assert "only for its highest spots" in plan.areas["note"].item()


def test_not_to_exceed_takes_a_measured_sample_that_the_model_smooths_away():
    X, y = survey()
    X.loc[:2], y[:3] = [[11, 12], [31, 92], [49.5, 3]], [45, 90, 45]
    model = regressor(covariance=Exponential(0.1, 30, 0.5)).fit(X, censored(y, below=X.index == 1))
    # The third sample is in the unit, though the centre of its cell is not.
    unit = shapely.box(0, 0, 49.8, 100) - shapely.box(46, 1, 49, 4)
    with pytest.warns(OPDWarning, match="reporting limits"):
        plan = plan_cleanup(model, lattice(), 80, areas=unit, not_to_exceed=40)
    assert plan.cells.query("remove")[["x", "y"]].to_numpy().tolist() == [[12.5, 12.5], [47.5, 2.5]]
    assert plan.outlines.contains(shapely.Point(49.5, 3)).any()
    assert plan.warned == {"reporting_limit": [0]}
    assert "cannot clear it" in plan.areas["note"].item()


@pytest.mark.filterwarnings("ignore:The leave-one-out mean")
def test_samples_that_contradict_a_passing_limit_are_dug_out():
    X, y = survey(centre=(1e3, 1e3))
    y[7] = 3000
    model = regressor(covariance=Exponential(0.05, 30, 0.3), error_variance=0.25).fit(X, y)
    with pytest.warns(OPDWarning, match="contradict"):
        plan = plan_cleanup(model, lattice(), 25)
    assert plan.areas["limit_before"].item() < 25
    assert (plan.cells["remove"] == (cdist(lattice(), X).argmin(axis=1) == 7)).all()
    assert "highest samples is dug" in plan.areas["note"].item()


def test_one_plan_meets_every_goal_for_less_than_two_plans(model):
    models = {"Pb": model, "As": regressor().fit(*survey(seed=1, centre=(45, 40)))}
    goals, fills = {"As": 13, "Pb": 15}, {"As": 2, "Pb": 5}
    plan = plan_cleanup(models, lattice(), goals, backfill=fills)
    row, alone = plan.areas.iloc[0], False
    for key, each in models.items():
        found = limit_left(each, lattice(), plan.cells["remove"], fills[key])
        assert row[f"limit_after_{key}"] == pytest.approx(found, rel=0.03)
        assert found <= goals[key]
        alone |= plan_cleanup(each, lattice(), goals[key], backfill=fills[key]).cells["remove"]
    assert row["limit_after"] == max(row["limit_after_Pb"] / 15, row["limit_after_As"] / 13)
    assert plan.cells["remove"].sum() < alone.sum()
    assert (plan.analytes, plan.goal, plan.not_to_exceed) == (("Pb", "As"), goals, None)


def test_outlines_can_be_written_even_if_nothing_is_dug(model, halves, tmp_path):
    halves.outlines.set_crs(28992).to_file(tmp_path / "pits.gpkg")
    assert geopandas.read_file(tmp_path / "pits.gpkg")["area"].tolist() == ["east"]
    nothing = plan_cleanup(model, lattice(20), 500).outlines
    assert (len(nothing), list(nothing)) == (0, ["area", "removed", "geometry"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backfill": 18}, "goal, 18, is not above the backfill"),
        ({"backfill": 5, "not_to_exceed": 4}, "not_to_exceed, 4, is not above"),
        ({"backfill": {"Pb": 1}}, "must be one number"),
        ({"goal": -1}, "goal must be positive"),
        ({"goal": None}, "goal must be positive"),
        ({"confidence_level": 95}, "write 95% as 0.95"),
        ({"n_samples": 0}, "n_samples must be"),
    ],
)
def test_bad_numbers_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        plan_cleanup(model, lattice(20), **{"goal": 18} | arguments)


@pytest.mark.parametrize("goal", [18, {"Pb": 18}, {"Pb": 18, "As": 9, "Zn": 1}])
def test_several_analytes_need_a_goal_each(model, goal):
    with pytest.raises(ValueError, match="keys of estimator, 'Pb', 'As'"):
        plan_cleanup({"Pb": model, "As": model}, lattice(20), goal)


def test_what_weakens_the_level_is_warned_of(model):
    with pytest.warns(OPDWarning, match="parameter_uncertainty=False"):
        plan_cleanup(regressor(parameter_uncertainty=False).fit(*survey()), lattice(20), 18)
    with pytest.warns(OPDWarning, match="at least 200"):
        plan_cleanup(model, lattice(20), 18, n_samples=10)
