"""How the results were made: in words, as code, and with which versions."""

import platform
import sys
from collections.abc import Collection, Iterator, Mapping
from importlib import metadata
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ..estimator.regressor import model_of
from .verdicts import LEVEL, N_FIELDS, RISK
from .wording import Table, counted, joined

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas", "numba", "scikit-gstat", "matplotlib")
_GEOGRAPHIC_LIBRARIES = ("geopandas", "shapely", "pyproj", "xarray")
# They change how the work is done, and not its result.
_LEFT_OUT = ("memory", "n_jobs", "verbose")
_MOST_ITEMS, _WIDTH = 60, 92


def seed_of(regressor: Any) -> int:
    """Return the seed of the areas' simulation: the model's own if that is a number, or else 0."""
    return int(regressor.random_state) if isinstance(regressor.random_state, Integral) else 0


def paragraphs(regressor: Any, grid_words: str, has_areas: bool) -> list[str]:
    """Describe the method in words, with only the steps that this model takes."""
    topics = [[_field], [_trend, _secondary, _measurements], [_uncertainty]]
    texts = [" ".join(text for step in steps for text in step(regressor)) for steps in topics]
    texts.append(" ".join([*_decision(regressor), grid_words]))
    if has_areas:
        texts.append(
            f"The areas' figures come from {N_FIELDS:,} simulated fields of true values, each of "
            "which agrees with the samples. An area's 95% upper limit is the value that its mean "
            "stays under in 95% of them, and its 95% lower limit the one that it stays over. "
            "Another seed would move the limits, most where they are far apart."
        )
    return texts


def _field(regressor: Any) -> Iterator[str]:
    yield (
        "The maps were made by log-Gaussian kriging, which takes the logarithm of the quantity as "
        "a trend plus a Gaussian random field."
    )
    if (warp := regressor.warping_) is not None and not np.array_equal(*warp.T):
        source = "learnt from the samples" if isinstance(regressor.warping, str) else "given"
        yield f"A rising transform (the warp), which was {source}, brings it nearer to a Gaussian."
    adaptive = isinstance(regressor.covariance, str) and regressor.covariance == "adaptive"
    by_likelihood = regressor.estimation == "reml" or adaptive or regressor.censoring_.any()
    yield "Whatever the settings leave open in the covariance was estimated by " + (
        "restricted maximum likelihood."
        if by_likelihood
        else "fitting the semivariogram, in turn with generalised least squares for the trend."
    )
    if adaptive:
        yield "It was given a direction and a second scale only where the likelihood showed them."
    if regressor.solver_ == "vecchia":
        yield f"Each place is conditioned on about {regressor.n_neighbors} neighbours (Vecchia)."
    if regressor.metric_ == "geographic":
        yield "Distances are chords through the globe, in kilometres."


def _trend(regressor: Any) -> Iterator[str]:
    names = joined([str(key) for key in regressor.covariates_])
    if regressor.trend_model is not None:
        yield (
            f"The trend was learnt from {names} by a {type(regressor.trend_model).__name__}, whose "
            "out-of-fold predictions are the kriging model's one covariate."
        )
    elif names:
        yield f"The trend depends on {names}."
    elif regressor.secondary is None:
        yield "The trend has no covariates."
    if regressor.fixed_coef is not None:
        yield "Its coefficients were given, and not estimated."
    elif regressor.covariate_effects == "auto" and (names or regressor.secondary is not None):
        yield (
            "Each effect levels off beyond the range of the samples, a skewed covariate is "
            "transformed where that helps, and weak effects are shrunk. The fitted model's tables "
            "say what was done to each."
        )


def _secondary(regressor: Any) -> Iterator[str]:
    if regressor.secondary is not None:
        yield (
            f"Other quantities helped the prediction. They came from "
            f"{_described(regressor.secondary)}. Each has a kriging model of its own, and enters "
            "the trend with its measured value where there is one and its kriged value elsewhere. "
            "The uncertainty of the kriged values reaches the intervals and the limits."
        )


def _measurements(regressor: Any) -> Iterator[str]:
    if regressor.censoring_.any():
        yield (
            "A result that is only a limit was used as just that: no number was put in its place."
        )
    if model_of(regressor).record.per_sample_errors:
        yield "Each sample's error variance was given to the fit, as sample_error_variance."
    elif regressor.duplicates is not None:
        yield "The measurement error was estimated from duplicate analyses."
    elif regressor.error_variance is None and regressor.error_variance_ > 0:
        yield "The measurement error was estimated from samples that share a site."


def _uncertainty(regressor: Any) -> Iterator[str]:
    if regressor.parameter_uncertainty:
        yield (
            "The uncertainty allows for the covariance and any warp being estimates: intervals are "
            "widened, each simulated field comes from another plausible model, and the limits of a "
            "mean allow for an upper tail that the samples have not shown."
        )
    else:
        yield "The uncertainty takes the covariance and any warp as known."
    if regressor.fixed_coef is None:
        allows = "allows for" if regressor.trend_uncertainty else "leaves out"
        yield f"It {allows} the error in the trend's coefficients."
    if regressor.local_variance_:
        yield "It is wider where the samples nearby are erratic, and narrower where they are not."
    if regressor.calibration:
        yield "The cells' intervals were calibrated by leaving out each sample in turn."


def _decision(regressor: Any) -> Iterator[str]:
    yield (
        "The prediction is the optimal one under the power-divergence loss of Pearse, Cressie and "
        f"Gunawan, with λ = {regressor.lam:.6g}. At λ = 0 it is the mean, and a larger λ leans "
        "higher. Chances and limits do not depend on λ."
    )
    what = "a new measurement" if regressor.target == "observation" else "a true value"
    kind = regressor.interval.replace("_", "-")
    yield f"Each cell is predicted as {what}, with {kind} intervals."


def described_grid(grid: Any, count: int) -> str:
    """Say what a grid that the caller gave was."""
    kind = "table"
    if hasattr(grid, "dims"):
        kind = "grid of " + " by ".join(f"{size:,} in {dim}" for dim, size in grid.sizes.items())
    return f"The maps show {counted(count, 'cell')} of the {kind} that was given."


def code(
    estimator: Any, regressor: Any, thresholds: list[float], has_grid: bool, has_areas: bool
) -> str:
    """Return the calls that repeat the work, with every setting spelt out."""
    lines, settings = [], []
    for name, value in regressor.get_params(deep=False).items():
        if name not in _LEFT_OUT:
            if (text := _literal(value)) is None:
                lines.append(f"# {name} is {_described(value)}.")
            settings.append(f"{name}={text or name}")
    lines += _call("model = LogGaussianOPDRegressor", settings)
    chosen = getattr(estimator, "best_estimator_", estimator)
    if steps := getattr(chosen, "steps", [])[:-1]:
        lines += _call(
            "model = make_pipeline", [*(_literal(step) or "..." for _, step in steps), "model"]
        )
    errors = ", sample_error_variance=sample_error_variance"
    lines.append(f"model.fit(X, y{errors * model_of(regressor).record.per_sample_errors})")
    given = [f"thresholds={thresholds}"] * bool(thresholds)
    if has_areas:
        options = [f"quantiles={[RISK, LEVEL]}", "describe_samples=True", f"n_samples={N_FIELDS}"]
        options.append(f"random_state={seed_of(regressor)}")
        lines += _call(
            "table = predict_areas", ["model", "areas", *["grid"] * has_grid, *given, *options]
        )
    inputs = ["model", "path", *["grid"] * has_grid, *["areas=areas"] * has_areas, *given]
    return "\n".join(lines + _call("write_report", inputs))


def _call(start: str, arguments: list[str]) -> list[str]:
    if len(whole := f"{start}({', '.join(arguments)})") <= _WIDTH:
        return [whole]
    lines = ["   "]
    for argument in arguments:
        if len(lines[-1]) + len(argument) + 2 > _WIDTH and lines[-1].strip():
            lines.append("   ")
        lines[-1] += f" {argument},"
    return [f"{start}(", *lines, ")"]


def _literal(value: Any) -> str | None:
    """Return a setting as code, or None if it is too large or has no such form."""
    if isinstance(value, BaseEstimator):
        return " ".join(value.__repr__(N_CHAR_MAX=10**5).split())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return 'float("nan")' if value != value else repr(value)
    if isinstance(value, pd.Series) and any(isinstance(key, str) for key in value.index):
        value = value.to_dict()
    if isinstance(value, Mapping):
        brackets, texts = "{}", [(_literal(key), _literal(item)) for key, item in value.items()]
        items = [key and item and f"{key}: {item}" for key, item in texts]
    elif isinstance(value, Collection) and not hasattr(value, "columns"):
        if len(value) > _MOST_ITEMS:
            return None
        brackets, items = "[]", [_literal(item) for item in value]
    else:
        return None
    return None if None in items else brackets[0] + ", ".join(map(str, items)) + brackets[1]


def _described(value: Any) -> str:
    if hasattr(value, "columns"):
        columns = joined([str(key) for key in value.columns])
        return f"a table of {counted(len(value), 'row')}, with the columns {columns}"
    if hasattr(value, "shape"):
        return f"an array of shape {value.shape}"
    return f"a {type(value).__name__} that is not recorded here"


def provenance(regressor: Any, has_areas: bool) -> Table:
    """Return the seeds and the versions."""
    state = regressor.random_state
    seed = f"a {type(state).__name__}, whose state is not recorded"
    if isinstance(state, Integral | None):
        seed = "none given, which repeats the same fit" if state is None else str(state)
    rows = {"Seed of the fit": seed}
    if has_areas:
        rows["Seed of the simulation"] = str(seed_of(regressor))
    # The package imports this module, so it cannot be imported back.
    rows |= {
        "opd_kriging": sys.modules["opd_kriging"].__version__,
        "Python": platform.python_version(),
    }
    used = [name for name in _GEOGRAPHIC_LIBRARIES if sys.modules.get(name)]
    rows["Libraries"] = ", ".join(
        f"{name} {metadata.version(name)}" for name in (*_LIBRARIES, *used)
    )
    return Table([], [list(row) for row in rows.items()])
