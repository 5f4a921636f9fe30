import math

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import LeaveOneOut, cross_validate

import opd_kriging as opd
from opd_kriging import LogGaussianOPDRegressor as Regressor
from opd_kriging.estimator import cache

from ..estimator.test_regressor import encoded
from ..surveys import PAPER_COVERED, PUBLISHED, RECOMMENDED, field, inside

LAMBDAS = range(-3, 4)


def closed_form(model, y, kind, lams=LAMBDAS):
    left_out = model.loo_distribution()
    return [inside(y, left_out.interval(lam, kind)).sum() for lam in lams]


@pytest.mark.slow
def test_cross_validate_gives_the_papers_table(meuse):
    coverage = opd.make_coverage_scorer()

    def every_entry(model, X, y):
        # Neither λ nor the kind enters a fit or the kriging, so a fold does each once.
        kriged = model.predict_distribution(X)
        model.predict_distribution = lambda *given, **named: kriged
        return {
            f"{kind} {lam}": coverage(model.set_params(lam=lam, interval=kind), X, y)
            for kind in PAPER_COVERED
            for lam in LAMBDAS
        }

    results = cross_validate(
        Regressor(**PUBLISHED), meuse.data, meuse.target, cv=LeaveOneOut(), scoring=every_entry
    )
    for kind, counts in PAPER_COVERED.items():
        assert [results[f"test_{kind} {lam}"].sum() for lam in LAMBDAS] == counts


@pytest.mark.parametrize("kind", PAPER_COVERED)
def test_closed_form_gives_the_papers_table(meuse, published, kind):
    assert closed_form(published, meuse.target, kind) == PAPER_COVERED[kind]


@pytest.mark.slow
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_held_folds_agree_with_the_closed_form(meuse, in_pipeline):
    model = Regressor(trend_uncertainty=in_pipeline, duplicates=meuse.duplicates)
    table = opd.loocv_coverage(
        encoded(model) if in_pipeline else model, meuse.data, meuse.target, refit=False
    )
    held = model.fit(meuse.data, meuse.target).with_fixed_parameters()
    if in_pipeline:
        held.set_params(fixed_coef=None)
    np.testing.assert_allclose(table, opd.loocv_coverage(held, meuse.data, meuse.target))


def test_held_parameters_take_one_fit(meuse, monkeypatch):
    fits, fit_model = [], cache.fit_model
    monkeypatch.setattr(cache, "fit_model", lambda *given: fits.append(1) or fit_model(*given))
    model = Regressor(duplicates=meuse.duplicates)
    table = opd.loocv_coverage(model, meuse.data, meuse.target, refit=False)
    assert (len(fits), table.attrs["n_rows"]) == (1, 155)


@pytest.mark.slow
def test_refitting_covers_fewer_with_one_fit_to_a_fold(meuse, monkeypatch):
    sizes, fit_model = [], cache.fit_model
    monkeypatch.setattr(
        cache, "fit_model", lambda *given: sizes.append(len(given[2])) or fit_model(*given)
    )
    table = opd.loocv_coverage(Regressor(duplicates=meuse.duplicates), meuse.data, meuse.target)
    np.testing.assert_allclose(155 * table.loc[0], [141, 145], atol=1.01)
    assert sizes == [155] + [154] * 155


@pytest.mark.parametrize("target", ["process", "observation"])
def test_held_folds_take_row_errors_and_a_level_that_only_one_row_has(meuse, target):
    X, y = meuse.data[::4].assign(cover=["wood"] + ["grass"] * 38), meuse.target[::4]
    model = Regressor(covariance=opd.Spherical(0.1, 900, 0.12), target=target, confidence_level=0.5)
    params = {"sample_error_variance": np.tile([0, 0.02, 0.25], 13)}
    table = opd.loocv_coverage(model, X, y, [0], False, params=params)
    held = model.fit(X, y, **params).with_fixed_parameters()
    np.testing.assert_allclose(table, opd.loocv_coverage(held, X, y, [0], params=params))


@pytest.mark.parametrize("kind", ["conditional", "unconditional", "equal_tailed"])
@pytest.mark.parametrize(("lam", "level"), [(-2, 0.8), (0, 0.95), (5.5285, 0.9)])
def test_calibration_covers_the_conformal_share(meuse, kind, lam, level):
    model = Regressor(duplicates=meuse.duplicates, **RECOMMENDED).fit(meuse.data, meuse.target)
    bounds = model.loo_distribution().interval(lam, kind, level)
    assert inside(meuse.target, bounds).sum() == math.ceil(156 * level)


def test_calibration_mends_a_wrong_model_on_new_sites():
    sites, values = field(1500)
    model = Regressor(covariance=opd.Exponential(0.1, 0.15, 0.013)).fit(sites[:700], values[:700])
    new, truth = sites[700:], values[700:]
    before, narrow = model.predict(new, return_interval=True)
    after, wide = model.set_params(calibration="loo").predict(new, return_interval=True)
    np.testing.assert_array_equal(before, after)
    assert inside(truth, narrow).mean() < 0.8
    assert inside(truth, wide).mean() == pytest.approx(0.95, abs=0.025)
    lams = np.linspace(-2, 2, 800)
    varying = model.predict(new, lams, return_interval=True)[1]
    for row in (0, 333, 700):
        alone = model.predict(new[[row]], lams[row], return_interval=True)[1][0]
        np.testing.assert_allclose(varying[row], alone, atol=0.02 * alone[1])


def test_too_few_values_to_calibrate_never_narrow_the_interval():
    sites, values = field(12)
    model = Regressor(covariance=opd.Exponential(1, 0.15, 0.3)).fit(sites[:10], values[:10])
    plain = model.predict(sites[10:], return_interval=True)[1]
    with pytest.warns(UserWarning, match="takes 19 leave-one-out values and there are 10"):
        found = model.set_params(calibration="loo").predict(sites[10:], return_interval=True)[1]
    np.testing.assert_allclose(found, plain, rtol=1e-6)


def test_calibration_leaves_out_whole_sites(meuse):
    model = Regressor(**RECOMMENDED)
    once = model.fit(meuse.data, meuse.target).predict(meuse.grid[:5], return_interval=True)[1]
    rows = np.tile(np.arange(155), 2)
    model.fit(meuse.data.iloc[rows], meuse.target.iloc[rows] * np.r_[1.1, np.ones(309)])
    np.testing.assert_allclose(model.predict(meuse.grid[:5], return_interval=True)[1], once, 0.05)


@pytest.mark.parametrize(("refit", "calibration"), [(False, None), (False, "loo"), (True, None)])
def test_routed_parameters_may_have_an_alias(meuse, refit, calibration):
    X, y, errors = meuse.data[::5], meuse.target[::5], np.linspace(0, 0.03, 31)
    model = Regressor(
        covariance=PUBLISHED["covariance"], covariates=["dist"], calibration=calibration
    )
    expected = opd.loocv_coverage(model, X, y, [0], refit, params={"sample_error_variance": errors})
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_error_variance="errors")
        assert opd.loocv_coverage(model, X, y, [0], refit, params={"errors": errors}).equals(
            expected
        )
