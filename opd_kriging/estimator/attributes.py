"""What a fitted estimator shows of itself. All of it is read from the fitted model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..decision import arguments
from ..kriging.covariance import skgstat_bridge
from ..kriging.covariance.families import Covariance
from ..kriging.covariance.process import Parameter
from ..kriging.estimation.parameter_intervals import parameter_intervals
from ..memory import require_memory
from .checks import imputed
from .fitted_model import FittedModel, Question


class FittedAttributes:
    """The read-only part of `LogGaussianOPDRegressor`."""

    @property
    def _fitted(self) -> FittedModel:
        raise NotImplementedError

    @property
    def intercept_(self) -> float:
        """β₀. It includes the offset that makes E(Y) = exp(x'β)."""
        return float(self._fitted.kriging.trend.coefficients[0])

    @property
    def coef_(self) -> np.ndarray:
        """The rest of β, in the order of `summary`. An aliased column has 0."""
        count = len(self._fitted.design.straight_names)
        return self._fitted.kriging.trend.coefficients[1:][:count].copy()

    @property
    def coef_names_(self) -> np.ndarray:
        """The name of each entry of `coef_`. A category has one for each level but its first."""
        return np.array(self._fitted.design.straight_names, dtype=object)

    @property
    def log_likelihood_(self) -> float:
        """The log density of the training y in its own units, so that any two fits compare.

        It is the full likelihood at the fitted parameters, however they were estimated. A censored
        row counts with the probability of being beyond its limit.
        """
        return self._fitted.kriging.log_likelihood()

    @property
    def covariance_(self) -> Covariance:
        """The covariance with every parameter filled in. Its nugget is σ²ξ + σ²ε."""
        return self._fitted.covariance

    @property
    def covariance_comparison_(self) -> pd.DataFrame | None:
        """The fits that were compared, or None if there was no choice.

        With ``covariance="auto"`` the best AIC comes first. With ``"adaptive"`` the steps are in
        the order tried, and the last one that is `kept` was chosen.
        """
        rows = self._fitted.record.comparison
        return None if rows is None else pd.DataFrame(rows).set_index("family")

    @property
    def warping_(self) -> np.ndarray | None:
        """The points that the warp joins, as rows of log y and its warped value, or None."""
        warp = self._fitted.kriging.warp
        return None if warp is None else warp.to_table()

    @property
    def local_variance_(self) -> dict[str, float] | None:
        """The n_sites that a local variance draws on and its shrinkage, or None if none applies."""
        setting = self._fitted.kriging.local_variance
        return None if setting is None else setting._asdict()

    @property
    def trend_model_(self) -> Any:
        """The `trend_model` fitted to all rows, which predicts log y, or None."""
        return self._fitted.design.trend_model

    @property
    def covariate_effects_(self) -> dict[str, dict[str, float | None]] | None:
        """Each bounded term's lowest, highest and log_offset, or None if no term is bounded.

        An effect that curves also has a centre and a curvature: the trend gains curvature ×
        (column − centre)², where the column is the bounded value or its logarithm.
        `covariate_effects` takes this dict, to hold the effects.
        """
        design = self._fitted.design
        shapes = {column: effect._asdict() for column, effect in design.shapes.items()}
        for column, curvature in design.curvatures(self._fitted.kriging.trend).items():
            shapes[column] |= {"centre": design.quadratics[column], "curvature": curvature}
        return {design.names[column]: shape for column, shape in shapes.items()} or None

    @property
    def secondaries_(self) -> pd.DataFrame | None:
        """A row for each secondary that is used, or None if there is none.

        n_sites counts the sites at which it was measured, n_censored those that have only a limit,
        and n_shared the sites of y that are among them.
        """
        design, samples = self._fitted.design, self._fitted.kriging.samples
        if design.secondaries is None:
            return None
        rows = [member.counts(samples) for member in design.secondaries.members]
        return pd.DataFrame(rows, pd.Index(design.straight_names[-len(rows) :], name="secondary"))

    @property
    def error_variance_(self) -> float:
        """σ²ε, or the mean of `sample_error_variance`."""
        return self._fitted.kriging.logs.error_in_nugget

    @property
    def microscale_variance_(self) -> float:
        """σ²ξ, the part of the nugget that is not measurement error."""
        return float(self._fitted.kriging.process.nugget)

    @property
    def variogram_(self) -> pd.DataFrame:
        """The residuals' semivariogram: n_pairs, distance, semivariance and, by sector, azimuth."""
        return pd.DataFrame(self._fitted.variogram)

    @property
    def n_iter_(self) -> int:
        """The iterations that estimation took."""
        return self._fitted.record.n_iter

    @property
    def coords_(self) -> list[str | int]:
        """The names, or for an array the positions, of the coordinate columns."""
        return list(self._fitted.layout.coords)

    @property
    def covariates_(self) -> list[str | int]:
        """The names, or for an array the positions, of the covariates."""
        return [covariate.key for covariate in self._fitted.layout.covariates]

    @property
    def metric_(self) -> str:
        """The distance used: "euclidean" or "geographic"."""
        return self._fitted.layout.metric

    @property
    def crs_(self) -> str | None:
        """The training GeoDataFrame's CRS as WKT, or None."""
        return self._fitted.layout.crs

    @property
    def solver_(self) -> str:
        """The solver used: "exact" or "vecchia"."""
        return self._fitted.kriging.options.name

    @property
    def sites_(self) -> np.ndarray:
        """The training coordinates, of shape (n, dimensions). A date is in days since 1970."""
        return self._fitted.kriging.samples.coordinates.copy()

    @property
    def y_train_(self) -> np.ndarray:
        """The training values. A censored row has its limit."""
        return self._fitted.kriging.samples.values.copy()

    @property
    def y_name_(self) -> str | None:
        """The name of the training y, if it had one. Plots and reports are labelled with it."""
        return self._fitted.record.y_name

    @property
    def y_unit_(self) -> str | None:
        """The unit of y, if its ``attrs["units"]`` gave one, as after `read_survey`."""
        return self._fitted.record.y_unit

    @property
    def fit_warnings_(self) -> list[str]:
        """What `fit` warned of, whether or not the warnings were shown."""
        return [alert.message for alert in self._fitted.record.warnings]

    @property
    def train_index_(self) -> pd.Index:
        """The index labels of the training rows, or their positions if X had none."""
        labels = self._fitted.record.labels
        return pd.RangeIndex(len(self.sites_)) if labels is None else pd.Index(labels, copy=True)

    @property
    def censoring_(self) -> np.ndarray:
        """For each training row, −1 if it is below its limit, 1 if above, and 0 if measured."""
        return self._fitted.kriging.samples.censoring.copy()

    @property
    def y_imputed_(self) -> np.ndarray:
        """The training values, with each censored one's expected value given all the data."""
        values, codes = self.y_train_, self.censoring_
        if (rows := np.flatnonzero(codes)).size:
            positions = self._fitted.kriging.survey.positions[rows]
            left_out = self._fitted.left_out(positions, Question(True, True), whole_site=False)
            values[rows] = imputed(left_out, values[rows], codes[rows])
        return values

    @property
    def n_features_in_(self) -> int:
        """The number of columns in the training X."""
        return len(self._fitted.layout.columns)

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of those columns, if they had names."""
        columns = self._fitted.layout.columns
        if not isinstance(columns[0], str):
            raise AttributeError("feature_names_in_ is not set, as X had no column names.")
        return np.array(columns, dtype=object)

    def summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return the trend's coefficients with their uncertainty.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the normal confidence intervals, which take the covariance as known.

        Returns
        -------
        DataFrame
            A row for each coefficient, with columns estimate, standard_error, lower, upper and
            aliased. An aliased column is constant or follows from earlier ones; it was dropped,
            and its numbers are NaN. Held coefficients have no standard error.

            With ``covariate_effects="auto"`` or `secondary`, more columns say what was done to
            each term. If `logarithm`, the coefficient is that of log(value + `log_offset`). The
            effect is level below `lowest` and above `highest`, which are in the term's own units.
            `shrinkage` is the share by which the coefficient was drawn towards 0; it is 1 for a
            covariate that was dropped because there were too many for the samples. `curvature` is
            the coefficient of any quadratic term, which `covariate_effects_` describes.
        """
        design, trend = self._fitted.design, self._fitted.kriging.trend
        names = ["intercept", *design.straight_names]
        errors, aliased = trend.standard_errors()[: len(names)], trend.aliased()[: len(names)]
        estimates = np.where(aliased, np.nan, trend.coefficients[: len(names)])
        margin = ndtri((1 + arguments.level(confidence_level)) / 2) * errors
        return pd.DataFrame(
            {
                "estimate": estimates,
                "standard_error": errors,
                "lower": estimates - margin,
                "upper": estimates + margin,
                "aliased": aliased,
                **design.described(trend),
            },
            index=pd.Index(names, name="term"),
        )

    def covariance_summary(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """Return the covariance's parameters with their uncertainty.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the intervals, which take the family and any warp as known. Up to 300
            samples they come from the posterior, and beyond from the likelihood's curvature.

        Returns
        -------
        DataFrame
            A row for each parameter of `covariance_`, with columns estimate, lower, upper and
            held. A held parameter has no interval. The parts of a sum are numbered, as in range_2.

        Examples
        --------
        >>> from opd_kriging.datasets import load_meuse
        >>> meuse = load_meuse()
        >>> model = LogGaussianOPDRegressor(covariance=Spherical(range=900), estimation="reml")
        >>> model.fit(meuse.data, meuse.target).covariance_summary()["held"].to_dict()
        {'partial_sill': False, 'range': True, 'nugget': False}
        """
        return covariance_table(self._fitted, arguments.level(confidence_level))

    def get_variogram(self, directional: bool = False) -> pd.DataFrame:
        """Return `variogram_`, split into four directions if `directional`, for any model."""
        if directional and len(self.coords_) < 2:
            raise ValueError("A semivariogram has directions only with two or more coordinates.")
        return pd.DataFrame(self._fitted.variogram_table(True)) if directional else self.variogram_

    def get_sites(self, X: Any) -> np.ndarray:
        """Return the coordinates that the model reads from X, in the CRS of `sites_`."""
        layout = self._fitted.layout
        return layout.sites(layout.align(X))

    def to_skgstat(self, **options: Any) -> Any:
        """Return the log-scale residuals as a `skgstat.Variogram`, for exploration.

        Parameters
        ----------
        **options
            Passed to `skgstat.Variogram`. The lags, estimator and family default to this model's.

        Returns
        -------
        skgstat.Variogram
            Isotropic, and fitted by scikit-gstat's own method. Longitudes and latitudes are
            handed over as three coordinates in kilometres.
        """
        model = self._fitted
        survey, lags = model.kriging.survey, model.record.lags
        task = f"scikit-gstat on {len(survey):,} samples"
        require_memory(3.5 * len(survey) ** 2, task, "Use variogram_, or fit a subsample.")
        defaults = {
            "model": "+".join(part.family for part in model.kriging.process.structures),
            "estimator": lags.semivariance_estimator,
            "bin_func": lags.binning,
            "n_lags": lags.n_lags,
            "use_nugget": True,
        }
        sites = survey.sites[survey.positions] if self.metric_ == "geographic" else self.sites_
        residuals = model.kriging.gaussian.residuals[survey.positions]
        max_lag = lags.max_lag or survey.extent / 3
        return skgstat_bridge.to_skgstat(sites, residuals, max_lag, **defaults | options)


def covariance_table(model: FittedModel, level: float) -> pd.DataFrame:
    """Return a row for each parameter that the covariance uses."""
    kriging = model.kriging
    if kriging.estimated is None:
        raise ValueError(
            "This model was saved by an earlier release, which did not record the parameters that "
            "were estimated. Fit it again."
        )
    process, intervals = kriging.process, parameter_intervals(kriging, model.record.lags, level)
    keys = []
    for number, part in enumerate(process.structures):
        used = {
            "partial_sill": True,
            "range": True,
            "azimuth": part.minor_ratio != 1,
            "minor_ratio": part.minor_ratio != 1,
            "vertical_ratio": part.vertical_ratio != 1,
            "smoothness": part.correlation.smoothness_bounds is not None,
        }
        keys += [
            key for name in used if (key := Parameter(name, number)) in intervals or used[name]
        ]
    rows = {}
    for key in [*keys, Parameter("nugget")]:
        estimate, (lower, upper) = process.value(key), intervals.get(key, (np.nan, np.nan))
        # An estimate can sit on a bound, such as a nugget of 0, that a posterior only approaches.
        numbers = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
        if key.name == "nugget":
            numbers += kriging.survey.error_in_nugget
        suffix = f"_{key.part + 1}" if key.part is not None and len(process.structures) > 1 else ""
        rows[key.name + suffix] = *numbers, key not in intervals
    columns = ["estimate", "lower", "upper", "held"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")
