import numpy as np
import pandas as pd
import pytest

from opd_kriging.sampling import gains, search, suggest_samples

from .models import exhaustive, fitted, log_normal_loss, survey, table


@pytest.fixture
def shortcuts(monkeypatch):
    """Make a map that can be searched in full count as a large one."""
    monkeypatch.setattr(gains, "MOST_SUMMED", 400)
    monkeypatch.setattr(search, "MOST_SUMMED", 400)
    monkeypatch.setattr(gains, "_DRAWN", 300)
    monkeypatch.setattr(gains, "_CHUNK", 500)
    monkeypatch.setattr(search, "_MOST_TILES", 40)


@pytest.mark.parametrize("trials", [64, 16])
@pytest.mark.parametrize("name", ["trend uncertainty", "vecchia"])
def test_shortcuts_lose_little(shortcuts, monkeypatch, name, trials):
    monkeypatch.setattr(search, "_MOST_TRIALS", trials)
    model, cells = fitted(name), table(1300, 1)
    found = suggest_samples(model, cells, 8).remaining_loss.iloc[-1]
    assert 1 - found > 0.97 * (1 - exhaustive(model, cells, cells, 8, 2)[1][-1])


def test_the_remaining_loss_counts_every_cell(shortcuts):
    model, cells, (X, y) = fitted("trend uncertainty"), table(5000, 1), survey()
    sites = suggest_samples(model, cells, 5, candidates=cells[:200])
    today = model.predict_distribution(cells)
    model.fit(pd.concat([X, sites]), np.r_[y, np.full(5, 25)])
    left = log_normal_loss(today, model.predict_distribution(cells).log_variance, 2)
    assert sites.remaining_loss.iloc[-1] == pytest.approx(left.sum() / today.elp(2).sum(), rel=1e-9)


def test_a_longer_list_begins_with_the_shorter_on_any_threads(shortcuts):
    model, cells = fitted(), table(1200, 1)
    longer = suggest_samples(model.set_params(n_jobs=1), cells, 6)
    pd.testing.assert_frame_equal(suggest_samples(model.set_params(n_jobs=2), cells, 3), longer[:3])


def test_a_few_points_that_matter_are_found_among_many(shortcuts, monkeypatch):
    monkeypatch.setattr(search, "_MOST_TRIALS", 16)
    cells, weights = table(3000, 1), np.full(3000, 1e-7)
    weights[[7, 1500, 2900]] = 1
    assert set(suggest_samples(fitted(), cells, 3, weights=weights).index) == {7, 1500, 2900}
