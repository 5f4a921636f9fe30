"""Log-Gaussian kriging with optimal power-divergence prediction, for scikit-learn."""

from .alerts import OPDWarning
from .cleanup import CleanupPlan, plan_cleanup
from .decision.losses.functions import (
    AbsoluteLoss,
    AbsoluteRelativeLoss,
    PowerDivergenceLoss,
    QuantileLoss,
    SquaredLoss,
    lambda_for_cost_ratio,
    power_divergence_loss,
)
from .decision.other_models.distributions import opd_from_distribution, opd_from_mgf
from .decision.other_models.moments import opd_from_moments
from .decision.other_models.samples import (
    interval_from_samples,
    lambda_for_quantile_from_samples,
    opd_from_samples,
)
from .decision.predictive.classes import LogGaussianPredictive, WarpedPredictive
from .estimator.regressor import LogGaussianOPDRegressor
from .evaluation.cross_validation import cross_val_frame, loocv_coverage
from .evaluation.diagnostics.report import diagnose
from .evaluation.folds import SpatialBlockKFold
from .evaluation.lambda_choice import cross_validate_lambda, select_lambda
from .evaluation.metrics import interval_score
from .evaluation.scorers import (
    make_cost_scorer,
    make_coverage_scorer,
    make_crps_scorer,
    make_interval_score_scorer,
    make_loss_scorer,
    make_width_scorer,
)
from .geo import predict_areas, predict_grid, sample_limits, simulate_grid
from .geo.exceedance import joint_exceedance
from .inputs.censoring import censored
from .inputs.files.survey import read_survey
from .kriging.covariance.families import (
    Cubic,
    Exponential,
    Gaussian,
    Matern,
    Nested,
    Spherical,
    Stable,
)
from .report import write_report
from .sampling import suggest_samples

__version__ = "1.3.0"

__all__ = [
    "AbsoluteLoss",
    "AbsoluteRelativeLoss",
    "CleanupPlan",
    "Cubic",
    "Exponential",
    "Gaussian",
    "LogGaussianOPDRegressor",
    "LogGaussianPredictive",
    "Matern",
    "Nested",
    "OPDWarning",
    "PowerDivergenceLoss",
    "QuantileLoss",
    "SpatialBlockKFold",
    "Spherical",
    "SquaredLoss",
    "Stable",
    "WarpedPredictive",
    "censored",
    "cross_val_frame",
    "cross_validate_lambda",
    "diagnose",
    "interval_from_samples",
    "interval_score",
    "joint_exceedance",
    "lambda_for_cost_ratio",
    "lambda_for_quantile_from_samples",
    "loocv_coverage",
    "make_cost_scorer",
    "make_coverage_scorer",
    "make_crps_scorer",
    "make_interval_score_scorer",
    "make_loss_scorer",
    "make_width_scorer",
    "opd_from_distribution",
    "opd_from_mgf",
    "opd_from_moments",
    "opd_from_samples",
    "plan_cleanup",
    "power_divergence_loss",
    "predict_areas",
    "predict_grid",
    "read_survey",
    "sample_limits",
    "select_lambda",
    "simulate_grid",
    "suggest_samples",
    "write_report",
]

# Pickles then name only this module, and stay loadable when the files behind it move.
for _name in __all__:
    globals()[_name].__module__ = __name__
