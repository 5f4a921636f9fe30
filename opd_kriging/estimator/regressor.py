"""The estimator: its parameters, and the wiring between the layers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..decision.predictive.shared_methods import Predictive
from ..inputs.censoring import read_measurements
from ..inputs.tables import row_index
from ..kriging.covariance.families import FAMILIES, as_covariance
from . import settings, simulation
from .attributes import FittedAttributes
from .blocks import Blocks, Request, as_result, check_method, read_thresholds
from .cache import fit_or_recall
from .display import NotebookView
from .fitted_model import FittedModel
from .saving import saved_state


class LogGaussianOPDRegressor(NotebookView, FittedAttributes, RegressorMixin, BaseEstimator):
    """Log-Gaussian kriging with optimal power-divergence (OPD) prediction.

    The defaults are the method of Pearse, Cressie and Gunawan. For the best decisions on a real
    survey, start from `LogGaussianOPDRegressor.recommended`.

    Parameters
    ----------
    lam : float, default=0.0
        The power λ of the loss. 0 predicts the mean, and larger values predict higher. −1
        predicts the geometric mean, which without a warp is the median.
        See `lambda_for_cost_ratio`.
    coords : "auto" or list of str or int, default="auto"
        Names or positions of 1 to 3 coordinate columns. "auto" takes a GeoDataFrame's points, else
        the one pair named x/y, easting/northing or lon/lat, else the first two columns. The third
        may be a depth or a date, as in ``["lon", "lat", "depth"]`` or ``["geometry", "date"]``.
    covariates : list of str or int, optional
        The columns of the linear trend in log y. By default every column that is not a
        coordinate. A list may name a coordinate too, and ``[]`` gives a constant mean.
    categorical_features : "from_dtype", list, dict or None, default="from_dtype"
        The categorical covariates: by default those of category or text dtype. A dict gives each
        one's levels in order. The first level is the reference.
    metric : {"auto", "euclidean", "geographic"}, default="auto"
        "geographic" takes longitude and latitude in degrees and measures chords in kilometres.
        "auto" chooses it for a geographic CRS or for columns with those names.
    covariance : str, covariance object or skgstat.Variogram, default="spherical"
        "spherical", "exponential", "gaussian", "matern", "cubic" or "stable"; "auto" for the one
        that Akaike's criterion (AIC) prefers; "adaptive" for an exponential that gains anisotropy
        and a second scale where the likelihood shows them; an object such as
        ``Spherical(range=900)``, whose numbers are held; a sum of such objects; or a Variogram
        fitted to log-scale residuals, which is held whole.
    duplicates : array-like of shape (P, k), optional
        Repeat measurements of P samples in the units of y, padded with NaN. They estimate the
        measurement-error variance σ²ε.
    error_variance : float, optional
        σ²ε itself, on the log scale. With neither this nor `duplicates`, rows that share a site
        estimate it, and it is 0 if there are none. Beside `sample_error_variance`, it only says how
        much of a held nugget is error.
    fixed_coef : array-like, dict or Series, optional
        A known trend: the intercept, then the coefficients in the order of `summary`. Names, if
        it has them, are matched to those in `summary`.
    estimation : {"variogram", "reml"}, default="variogram"
        The paper's alternation of a semivariogram fit and generalised least squares, or restricted
        maximum likelihood, which censored values and ``covariance="adaptive"`` always take.
    n_lags : int, default=15
        The number of bins in the semivariogram.
    max_lag : float, optional
        Its largest distance. By default a third of the diagonal of the sites' bounding box.
    binning : str, default="even"
        "even", or scikit-gstat's "uniform", "kmeans", "ward", "sturges", "scott", "fd", "sqrt" or
        "doane". The last five choose the number of bins themselves.
    semivariance_estimator : {"cressie", "matheron", "dowd"}, default="cressie"
        Cressie–Hawkins, or one of scikit-gstat's estimators.
    tol : float, default=1e-6
        Estimation stops when no coefficient of the standardised covariates moves by this much,
        or for REML when the gradient of the deviance per sample is this small.
    max_iter : int, default=50
        The most iterations of either kind.
    interval : {"conditional", "unconditional", "equal_tailed"}, default="conditional"
        The kind that ``return_interval=True`` and the scorers use.
    confidence_level : float, default=0.95
        The share of values that intervals are to cover.
    target : {"process", "observation"}, default="process"
        Predict the true value Y, or a new measurement of it.
    trend_uncertainty : bool, default=False
        Add the variance that comes from estimating β. A `fixed_coef` has none.
    calibration : {None, "loo"}, default=None
        "loo" corrects the level of each interval so that it covers the right share of the
        sites, each left out. Predictions, quantiles and probabilities do not change.
    solver : {"auto", "exact", "vecchia"}, default="auto"
        "vecchia" conditions on nearest neighbours. "auto" uses it above 2,000 samples.
    n_neighbors : int, default=30
        The neighbours that the Vecchia solver uses. A site deep in a gap gets four times as many.
    n_jobs : int, optional
        The most threads to use. By default all cores, or this worker's share in a parallel search.
    verbose : int, default=0
        Show progress bars if above 0.
    random_state : int, RandomState or Generator, optional
        Seeds the ordering and subsampling of large surveys, and simulation. With None a fit is
        still the same every time, while simulation is not.
    warping : {None, "auto"} or array-like of shape (k, 2), default=None
        "auto" learns a rising transform that makes log y more nearly Gaussian, and keeps it if it
        predicts the samples better. The `warping_` of another model holds that transform.
    local_variance : bool, default=False
        Widen the predictive distribution where the field is rough, and narrow it where it is
        smooth, if the leave-one-out errors show a difference.
    detection_limit : float, optional
        Zeros, smaller values and words such as "ND" in y are known only to be below this. A row's
        own limit, such as "<0.5", wins.
    trend_model : scikit-learn regressor or Pipeline, optional
        Learns log y from the covariates, in place of the linear trend. Its out-of-fold predictions
        become the one covariate. Any random_state left unset in it follows this estimator's.
    parameter_uncertainty : bool, default=False
        Allow for the covariance and the warp being estimates. Points get wider intervals, each
        simulated field comes from a model of the posterior, and limits of a mean allow for a tail
        that the samples have not shown. It matters most below a few hundred samples.
    covariate_effects : {"linear", "auto"} or dict, default="linear"
        "auto" lets each effect level off beyond the samples, transforms skewed covariates where
        that helps, and shrinks weak effects. With `fixed_coef` it changes nothing. The
        `covariate_effects_` of another model holds those shapes.
    secondary : DataFrame or GeoDataFrame, optional
        Other quantities that help to predict y: coordinates, and a column for each quantity, with
        NaN where it was not measured. X holds no trace of it, and splitters leave it whole.
    memory : str, path or joblib.Memory, optional
        A folder in which fits are kept, so that those which differ only in λ or the interval share
        one, as in a search over λ.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor(lam=2, duplicates=meuse.duplicates)
    >>> model = model.fit(meuse.data, meuse.target)
    >>> prediction, bounds = model.predict(meuse.grid[:1], return_interval=True)
    >>> prediction.round(-1), bounds.round(-1)
    (array([1000.]), array([[ 370., 1510.]]))
    """

    # With metadata routing on, a Pipeline forwards these without being asked to.
    __metadata_request__fit: ClassVar = {"sample_error_variance": True}
    __metadata_request__predict: ClassVar = dict.fromkeys(
        ["lam", "return_interval", "return_std", "confidence_level", "error_variance"], True
    )

    def __init__(
        self,
        lam: float = 0.0,
        *,
        coords: Any = "auto",
        covariates: Any = None,
        categorical_features: Any = "from_dtype",
        metric: str = "auto",
        covariance: Any = "spherical",
        duplicates: ArrayLike | None = None,
        error_variance: float | None = None,
        fixed_coef: Any = None,
        estimation: str = "variogram",
        n_lags: int = 15,
        max_lag: float | None = None,
        binning: str = "even",
        semivariance_estimator: str = "cressie",
        tol: float = 1e-6,
        max_iter: int = 50,
        interval: str = "conditional",
        confidence_level: float = 0.95,
        target: str = "process",
        trend_uncertainty: bool = False,
        calibration: str | None = None,
        solver: str = "auto",
        n_neighbors: int = 30,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
        warping: Any = None,
        local_variance: bool = False,
        detection_limit: float | None = None,
        trend_model: Any = None,
        parameter_uncertainty: bool = False,
        covariate_effects: str = "linear",
        secondary: Any = None,
        memory: Any = None,
    ) -> None:
        self.lam = lam
        self.coords = coords
        self.covariates = covariates
        self.categorical_features = categorical_features
        self.metric = metric
        self.covariance = covariance
        self.duplicates = duplicates
        self.error_variance = error_variance
        self.fixed_coef = fixed_coef
        self.estimation = estimation
        self.n_lags = n_lags
        self.max_lag = max_lag
        self.binning = binning
        self.semivariance_estimator = semivariance_estimator
        self.tol = tol
        self.max_iter = max_iter
        self.interval = interval
        self.confidence_level = confidence_level
        self.target = target
        self.trend_uncertainty = trend_uncertainty
        self.calibration = calibration
        self.solver = solver
        self.n_neighbors = n_neighbors
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state
        self.warping = warping
        self.local_variance = local_variance
        self.detection_limit = detection_limit
        self.trend_model = trend_model
        self.parameter_uncertainty = parameter_uncertainty
        self.covariate_effects = covariate_effects
        self.secondary = secondary
        self.memory = memory

    @classmethod
    def recommended(cls, lam: float = 0.0, **parameters: Any) -> Self:
        """Return an estimator with the settings that give the best decisions on real surveys.

        They may improve between releases. To pin them, pass the result's ``get_params()`` to the
        constructor, or copy its repr.

        Parameters
        ----------
        lam : float, default=0.0
            The power λ of the loss.
        **parameters
            Any other parameters. They override the recommended ones.

        Returns
        -------
        LogGaussianOPDRegressor

        Examples
        --------
        >>> LogGaussianOPDRegressor.recommended(2, covariates=[]).warping
        'auto'
        """
        return cls(lam, **settings.RECOMMENDED | parameters)

    def fit(self, X: Any, y: ArrayLike, sample_error_variance: ArrayLike | None = None) -> Self:
        """Estimate the trend and the covariance.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame, array or sparse matrix of shape (n, columns)
            Coordinates and covariates.
        y : array-like of shape (n,)
            Positive measurements, matched to X by position. A value that is only a limit is
            written as "<0.5" or ">100"; see also `censored` and `detection_limit`.
        sample_error_variance : array-like of shape (n,), optional
            Each row's measurement-error variance on the log scale, in place of `duplicates` and
            `error_variance`. From a standard error, use ``log1p((error / y) ** 2)``.

        Returns
        -------
        self
        """
        with settings.working(self):
            self._model = fit_or_recall(self, X, y, sample_error_variance)
        return self

    def predict(
        self,
        X: Any,
        lam: ArrayLike | None = None,
        *,
        return_interval: bool | str = False,
        return_std: bool = False,
        confidence_level: float | None = None,
        error_variance: ArrayLike | None = None,
    ) -> Any:
        """Predict in the units of y.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame, array or sparse matrix of shape (n, columns)
            Named columns are matched by name, and those that the model does not use are ignored.
        lam : float or array-like of shape (n,), optional
            By default the estimator's own.
        return_interval : bool or {"conditional", "unconditional", "equal_tailed"}, default=False
            Also return intervals: of the estimator's kind, or of the one named.
        return_std : bool, default=False
            Also return the predictive standard deviation, in place of intervals.
        confidence_level : float, optional
            By default the estimator's own.
        error_variance : float or array-like of shape (n,), optional
            Predict measurements that have this error variance on the log scale, whatever `target`
            is. Without it, ``target="observation"`` gives each row the samples' mean error,
            leaving out any that is over ten times their median and over the variance of log y.

        Returns
        -------
        prediction : ndarray of shape (n,)
        bounds : ndarray of shape (n, 2)
            Only with `return_interval`.
        std : ndarray of shape (n,)
            Only with `return_std`.
        """
        with settings.working(self):
            kind, level = settings.interval(self, return_interval, confidence_level)
            if kind and return_std:
                raise ValueError(
                    "Ask for one of return_interval and return_std, or use predict_distribution."
                )
            frame = self._fitted.read(X)
            lam = self.lam if lam is None else lam
            question = settings.question_at(self, frame.index, lam, error_variance)
            lams, prediction = question.lam, np.empty(len(frame))
            extra = np.empty((len(frame), 2) if kind else len(frame) if return_std else 0)
            for rows, *_, part in self._model.chunks(frame, question, bool(self.verbose)):
                prediction[rows] = part.opd(lams[rows])
                if extra.size:
                    extra[rows] = part.interval(lams[rows], kind, level) if kind else part.std()
        return (prediction, extra) if extra.size else prediction

    def predict_distribution(
        self, X: Any, *, error_variance: ArrayLike | None = None
    ) -> Predictive:
        """Return the predictive distribution at each row of X, for any λ, interval or risk.

        It is a `LogGaussianPredictive`, or with `warping` a `WarpedPredictive`. `error_variance` is
        as in `predict`.
        """
        return distribution_at(self, X, self.lam, error_variance)

    def loo_distribution(self) -> Predictive:
        """Return the distribution of each training row given the others, in closed form.

        The parameters are held, except that `trend_uncertainty` estimates β without the row. With
        `calibration`, these are the values that set the level, so they cannot also test it.
        """
        with settings.working(self):
            return self._fitted.leave_one_out(settings.question(self))

    def predict_blocks(
        self,
        X: Any,
        blocks: ArrayLike,
        lam: ArrayLike | None = None,
        method: str = "average",
        *,
        weights: ArrayLike | None = None,
        return_interval: bool | str = False,
        confidence_level: float | None = None,
        n_samples: int = 10_000,
        random_state: Any = None,
        thresholds: ArrayLike = (),
    ) -> Any:
        """Predict the average of the process over each block.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame or array of shape (n, columns)
            Points that discretise the blocks.
        blocks : array-like of shape (n,) or str
            The label of each point's block, or the column of X that holds it.
        lam : float or array-like, optional
            One λ, or one for each block: in sorted order, or as a Series indexed by label. By
            default the estimator's own.
        method : {"average", "minimax", "delta", "simulation"}, default="average"
            "average" averages the point predictors, which is optimal when each point incurs its
            own loss. "minimax" gives the one value whose largest expected loss at any point of
            the block is least. The other two are for a loss on the block's mean: from its mean
            and variance, or from conditional simulation.
        weights : array-like of shape (n,), optional
            The area that each point stands for. By default equal.
        return_interval : bool or {"conditional", "equal_tailed"}, default=False
            Also return intervals, which need simulation and are not calibrated.
        confidence_level : float, optional
            By default the estimator's own.
        n_samples : int, default=10_000
            The simulations of each block.
        random_state : int, RandomState or Generator, optional
            By default the estimator's own.
        thresholds : array-like, default=()
            Also return how likely each is to be exceeded. This simulates, whatever the method.

        Returns
        -------
        prediction : Series
            Indexed by the sorted labels.
        bounds : DataFrame
            Columns lower and upper. Only with `return_interval`.
        risks : DataFrame
            Only with `thresholds`. For 500, exceedance_500 is the chance that the block's mean is
            above it, and share_above_500 the expected share of the block that is, between
            share_above_500_lower and share_above_500_upper.
        """
        with settings.working(self):
            kind, level = settings.interval(self, return_interval, confidence_level)
            check_method(method, kind)
            limits = read_thresholds(thresholds)
            lam = self.lam if lam is None else lam
            question, verbose = settings.question(self), bool(self.verbose)
            job = Blocks.read(self._fitted, question, X, blocks, weights, lam, verbose)
            columns = {}
            if method == "simulation" or limits:
                request = Request(
                    *settings.draws(self, n_samples, random_state), limits, kind, level
                )
                columns = job.simulate(request, together=False)
            if method != "simulation":
                columns["prediction"] = getattr(job, method)()
        return as_result(columns, job.labels)

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Simulate the target at all rows of X jointly, given the data.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame or array of shape (n, columns)
            The sites. Up to 4,096 are drawn exactly. More are drawn from their nearest
            neighbours, in time and memory linear in their number.
        n_samples : int, default=1
            The number of fields to draw.
        random_state : int, RandomState or Generator, optional
            By default the estimator's own.

        Returns
        -------
        ndarray of shape (n, n_samples)
        """
        with settings.working(self):
            count, rng = settings.draws(self, n_samples, random_state)
            frame, verbose = self._fitted.read(X), bool(self.verbose)
            return simulation.sample(
                self._model, frame, settings.question(self, 0.0), count, rng, verbose
            )

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return R². A censored value counts as the one beyond its limit nearest the prediction."""
        predicted, truth = self.predict(X), y
        if self.detection_limit is not None or np.asarray(y).dtype.kind not in "fiub":
            values, codes = read_measurements(y, row_index(X), self.detection_limit)
            truth = np.where(codes * (predicted - values) > 0, predicted, values)
        return float(r2_score(truth, predicted, sample_weight=sample_weight))

    def with_fixed_parameters(self) -> Self:
        """Return an unfitted copy with β, the covariance, σ²ε, the warp and the effects held.

        Held parameters have no uncertainty, so its intervals may be narrower than this model's.
        After a fit with `sample_error_variance`, pass the new rows' own to the copy's `fit`. A
        `trend_model` and the local variance are learnt anew, and so under a warp is the share of
        the nugget that repeated sites give to σ²ε.
        """
        model = self._fitted
        levels = {item.key: list(item.levels) for item in model.layout.covariates if item.levels}
        kriging, covariance = model.kriging, self.covariance_
        on_log_scale = kriging.given_errors or kriging.warp is None or kriging.warp.is_identity
        if model.record.per_sample_errors:  # Other rows have other errors, and the same σ²ξ.
            nugget = self.microscale_variance_ + self.error_variance_
            covariance = as_covariance(replace(kriging.process, nugget=nugget))
        return clone(self).set_params(
            covariance=covariance,
            fixed_coef=np.r_[self.intercept_, self.coef_],
            covariates=self.covariates_,
            categorical_features=levels or None,
            duplicates=None,
            error_variance=self.error_variance_ if on_log_scale else None,
            warping=self.warping_,
            covariate_effects=self.covariate_effects_ or "linear",
        )

    def set_params(self, **params: Any) -> Self:
        """Set parameters. `covariance__range` and its like also work on a family's name."""
        covariance = params.get("covariance", self.covariance)
        if isinstance(covariance, str) and any(key.startswith("covariance__") for key in params):
            if covariance not in FAMILIES:
                raise ValueError(
                    f"covariance={covariance!r} has no parameters to set. Name one of "
                    f"{tuple(FAMILIES)}."
                )
            params["covariance"] = FAMILIES[covariance]()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return saved_state.save(self, vars(self).get("_model"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The constructor gives a default to any parameter added since the state was saved.
        LogGaussianOPDRegressor.__init__(self)
        if (model := saved_state.restore(self, state)) is not None:
            self._model = model

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    @property
    def _fitted(self) -> FittedModel:
        check_is_fitted(self)
        return self._model


def model_of(regressor: LogGaussianOPDRegressor) -> FittedModel:
    """Return a regressor's fitted model. This is the only way in from the rest of the package."""
    return regressor._fitted


def distribution_at(
    regressor: LogGaussianOPDRegressor, X: Any, lam: Any, error_variance: Any = None
) -> Predictive:
    """Return the predictive distributions, and warn of implausible predictions at `lam`."""
    with settings.working(regressor):
        model = model_of(regressor)
        frame = model.read(X)
        question = settings.question_at(regressor, frame.index, lam, error_variance)
        return model.predictive(frame, question, bool(regressor.verbose))
