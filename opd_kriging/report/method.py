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
from .verdicts import LEVEL, N_FIELDS, RISK, Assessment
from .wording import Table, capitalised, counted, joined

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "pandas", "numba", "scikit-gstat", "matplotlib")
_GEOGRAPHIC_LIBRARIES = ("geopandas", "shapely", "pyproj", "xarray")
# They change how the work is done, and not its result.
_LEFT_OUT = ("memory", "n_jobs", "verbose")
_MOST_ITEMS, _WIDTH = 60, 88


def paragraphs(assessments: list[Assessment], cells: list[str]) -> list[str]:
    """Describe the method in words, with only the steps that these models take.

    `cells` has a sentence on each analyte's cells.
    """
    topics = [
        [list(_field(each)) for each in assessments],
        [
            [text for step in (_trend, _secondary, _measurements) for text in step(each.regressor)]
            for each in assessments
        ],
        [list(_uncertainty(each)) for each in assessments],
        [
            [*_decision(each.regressor), words]
            for each, words in zip(assessments, cells, strict=True)
        ],
    ]
    return [_merged(assessments, topic) for topic in topics] + list(_areas(assessments))


def _merged(assessments: list[Assessment], sentences: list[list[str]]) -> str:
    """Give each sentence once, and name the analytes of one that does not hold for them all."""
    holders: dict[str, list[str]] = {}
    for each, own in zip(assessments, sentences, strict=True):
        for text in own:
            holders.setdefault(text, []).append(each.name)
    return " ".join(
        text
        if len(names) == len(assessments)
        else f"For {joined(names)}, {text[0].lower()}{text[1:]}"
        for text, names in holders.items()
    )


def messages(assessments: list[Assessment]) -> list[str]:
    """Return what the fits and the predictions warned of, in the software's own words."""
    holders: dict[str, list[str]] = {}
    for each in assessments:
        for text in dict.fromkeys(alert.message for alert in each.warnings):
            holders.setdefault(text, []).append(each.name)
    return [
        f"{capitalised(joined(names))}: " * (len(names) < len(assessments)) + text
        for text, names in holders.items()
    ]


def _areas(assessments: list[Assessment]) -> Iterator[str]:
    if not (judged := [each.verdicts for each in assessments if each.verdicts is not None]):
        return
    errors = np.concatenate([each.relative_errors for each in judged])
    text = (
        f"The areas' figures come from {N_FIELDS:,} simulated fields of true values, each of "
        "which agrees with the samples. An area's 95% upper limit is the value that its mean "
        "stays under in 95% of them, and its 95% lower limit the one that it stays over. "
        f"The simulation leaves a standard error in the upper limits of typically "
        f"{np.median(errors):.1%} and at most {errors.max():.1%}, and they are rounded to suit."
    )
    if len(assessments) > 1:
        text += (
            " Each analyte has its own model, and its own 95% confidence. An area takes its worst "
            "verdict. Among the analytes that have that verdict, the one whose upper limit is the "
            "largest multiple of its standard decides."
        )
    yield text
    yield (
        "The conventional limits are one-sided 95% upper limits of the mean, from the samples "
        "inside an area alone, with each place counted once. They take those samples as "
        "independent and spread at random, and no verdict rests on them."
        + " With non-detects they use Kaplan–Meier estimates."
        * any((each.regressor.censoring_ < 0).any() for each in assessments)
    )


def _field(assessment: Assessment) -> Iterator[str]:
    regressor = assessment.regressor
    yield (
        "The maps were made by log-Gaussian kriging, which takes the logarithm of the quantity as "
        "a trend plus a Gaussian random field."
    )
    if (warp := regressor.warping_) is not None and not np.array_equal(*warp.T):
        source = "learnt from the samples" if isinstance(regressor.warping, str) else "given"
        yield f"A rising transform (the warp), which was {source}, brings it nearer to a Gaussian."
    adaptive = isinstance(regressor.covariance, str) and regressor.covariance == "adaptive"
    by_likelihood = regressor.estimation == "reml" or adaptive or regressor.censoring_.any()
    if assessment.covariance_is_held:
        yield "The covariance was given, and not estimated."
    else:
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
            "On the maps each effect levels off beyond the range of the samples. A skewed "
            "covariate is transformed where that helps, and weak effects are shrunk. The fitted "
            "model's tables say what was done to each."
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


def _uncertainty(assessment: Assessment) -> Iterator[str]:
    regressor, uncertain = assessment.regressor, assessment.uncertain
    if uncertain:
        yield (
            f"The uncertainty allows for {joined(uncertain)} being "
            f"{'estimates' if len(uncertain) > 1 else 'an estimate'}: intervals are widened, and "
            "the simulated fields come from a range of models that fit the samples."
        )
    if "the warp" in uncertain:
        yield "The limits of a mean also allow for higher values than the samples have shown."
    parts = ["the covariance", *["the warp"] * (regressor.warping_ is not None)]
    if known := [part for part in parts if part not in uncertain]:
        yield f"The uncertainty takes {joined(known)} as known."
    if regressor.fixed_coef is None:
        counted_in = "allowed for" if regressor.trend_uncertainty else "left out"
        yield f"The error in the trend's coefficients is {counted_in}."
    if regressor.local_variance_:
        yield "Intervals are wider where the samples nearby are erratic, and narrower elsewhere."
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


def code(assessments: list[Assessment], has_grid: bool, has_plan: bool) -> str:
    """Return the calls that repeat the work, with every setting spelt out."""
    first, grid = assessments[0], ["grid"] * has_grid
    has_areas = first.verdicts is not None
    if len(assessments) == 1:
        lines, models = _fit(first, ""), "model"
        given = [f"thresholds={first.thresholds}"] * bool(first.thresholds)
        if has_areas:
            options = [f"quantiles={[RISK, LEVEL]}", f"confidence_level={LEVEL}"]
            options += ["describe_samples=True", "conventional=True", f"n_samples={N_FIELDS}"]
            options.append(f"random_state={first.seed}")
            lines += _call("table = predict_areas", ["model", "areas", *grid, *given, *options])
    else:
        alike: dict[tuple[str, ...], list[str]] = {}
        for each in assessments:
            alike.setdefault(tuple(_fit(each, "[name]")), []).append(_key(each))
        lines, models = ["models, thresholds = {}, {}"], "models"
        for fit, keys in alike.items():
            lines.append(f"for name in [{', '.join(keys)}]:")
            lines += [f"    {line}" for line in (*fit, "models[name] = model")]
        lines += [f"thresholds[{_key(each)}] = {each.thresholds}" for each in assessments]
        given = ["thresholds=thresholds"]
    options = [*["areas=areas"] * has_areas, *given, *["cleanup=plan"] * has_plan]
    return "\n".join(lines + _call("write_report", [models, "path", *grid, *options]))


def _key(assessment: Assessment) -> str:
    return _literal(assessment.key) or repr(str(assessment.key))


def _fit(assessment: Assessment, subscript: str) -> list[str]:
    lines, settings = [], []
    for name, value in assessment.regressor.get_params(deep=False).items():
        if name not in _LEFT_OUT:
            if (text := _literal(value)) is None:
                lines.append(f"# {name} is {_described(value)}.")
            settings.append(f"{name}={text or name + subscript}")
    lines += _call("model = LogGaussianOPDRegressor", settings)
    chosen = getattr(assessment.estimator, "best_estimator_", assessment.estimator)
    if steps := getattr(chosen, "steps", [])[:-1]:
        lines += _call(
            "model = make_pipeline", [*(_literal(step) or "..." for _, step in steps), "model"]
        )
    data = ["X", "y"]
    if model_of(assessment.regressor).record.per_sample_errors:
        data.append("sample_error_variance=sample_error_variance")
    return lines + _call("model.fit", [name + subscript for name in data])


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


def provenance(assessments: list[Assessment]) -> Table:
    """Return the seeds and the versions."""

    def of_all(seeds: list[str]) -> str:
        pairs = (f"{each.name}: {seed}" for each, seed in zip(assessments, seeds, strict=True))
        return seeds[0] if len(set(seeds)) == 1 else "; ".join(pairs)

    rows = {"Seed of the fit": of_all([_seed(each.regressor.random_state) for each in assessments])}
    if assessments[0].verdicts is not None:
        rows["Seed of the simulation"] = of_all([str(each.seed) for each in assessments])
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


def _seed(state: Any) -> str:
    if state is None:
        return "none given, which repeats the same fit"
    if isinstance(state, Integral):
        return str(state)
    return f"a {type(state).__name__}, whose state is not recorded"
