"""Gather the leave-one-out checks into tables and sentences."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...decision.losses.functions import power_divergence_loss
from ...estimator.checks import imputed
from ...estimator.display import html_table, rounded
from ..unwrapping import unwrap
from .findings import FEWEST_TESTED, find_outliers, findings, thirds
from .left_out import LeftOut

_LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
_WIDTH = 88
_SCORES, _APART = ("bias", "rmse", "crps", "loss"), "_without_secondaries"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` returns. It prints as a short report."""

    table: pd.DataFrame
    summary: pd.Series
    regions: pd.DataFrame
    findings: list[str]
    lam: float
    confidence_level: float

    def __repr__(self) -> str:
        lines = [self._title(), ""]
        for number, sentence in enumerate(self.findings, start=1):
            lines += [textwrap.fill(f"{number}. {sentence}", _WIDTH, subsequent_indent="   "), ""]
        lines += [] if self.findings else [self._all_clear(), ""]
        for heading, rows in self._sections().items():
            width = max(map(len, rows))
            lines += [
                heading,
                *(f"  {name:<{width}}  {text:>8}" for name, text in rows.items()),
                "",
            ]
        return "\n".join(lines + textwrap.wrap(self._note(), _WIDTH))

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.findings)
        tables = "".join(
            html_table([heading, ""], rows.items()) for heading, rows in self._sections().items()
        )
        return (
            f"<div><p><strong>{self._title()}</strong></p>"
            + (f"<ol>{items}</ol>" if items else f"<p>{self._all_clear()}</p>")
            + f'<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:start">{tables}</div>'
            + f"<p><small>{self._note()}</small></p></div>"
        )

    def _title(self) -> str:
        censored = int(self.summary["n_censored"])
        return f"Leave-one-out check of {len(self.table):,} samples" + (
            f", {censored:,} of them censored" if censored else ""
        )

    def _all_clear(self) -> str:
        if self.summary["n_sites"] < FEWEST_TESTED:
            return f"No fault was found, but most checks need at least {FEWEST_TESTED} sites."
        return "No fault was found."

    def _note(self) -> str:
        note = "Intervals here are equal-tailed, for measurements, and before any calibration."
        if self.summary["n_censored"]:
            note += (
                " In the mean of the samples, a censored one counts as the value that the model "
                "expects beyond its limit. RMSE, CRPS and loss are for values clipped to the "
                "limits."
            )
        if f"crps{_APART}" in self.summary:
            note += (
                " The main figures use the secondaries that were measured at a left-out site. For "
                "a map of ground where none was, read those under that heading."
            )
        return note

    def _sections(self) -> dict[str, dict[str, str]]:
        names = {
            "observed_mean": "Mean of the samples"
            if self.summary["n_censored"]
            else "Observed mean",
            "predicted_mean": "Predicted mean",
            "bias": "Bias",
            "rmse": "RMSE",
            "crps": "CRPS",
            "loss": f"Loss at λ = {self.lam:.3g}",
        }
        errors = {label: rounded(self.summary[key]) for key, label in names.items()}
        sections = {"Errors, in the units of y": errors}
        if f"crps{_APART}" in self.summary:
            level = self.confidence_level
            sections["Where no secondary was measured"] = {
                **{names[key]: rounded(self.summary[key + _APART]) for key in _SCORES},
                f"{100 * level:g}% interval": f"{self.summary[_key(level) + _APART]:.1%}",
            }
        return sections | {
            "Coverage by level": {
                f"{100 * level:g}% interval": f"{self.summary[_key(level)]:.1%}"
                for level in sorted({*_LEVELS, self.confidence_level})
            },
            f"Coverage of the {100 * self.confidence_level:g}% interval by region": {
                where: f"{share:.1%}" for where, share in self.regions[["where", "coverage"]].values
            }
            or {"All sites": f"{self.summary[_key(self.confidence_level)]:.1%}"},
        }


def diagnose(estimator: Any) -> Diagnosis:
    """Check a fitted model against its own samples, and say what is wrong and what to do.

    Each sample is predicted from the other sites, in closed form and with the parameters held. It
    is predicted as a measurement whatever the model's `target`, and intervals are equal-tailed and
    not calibrated, since calibration would make their pooled coverage right by construction.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted.

    Returns
    -------
    Diagnosis
        It prints as a short report, and has these attributes.

        findings : list of str
            A few sentences on each fault, with its remedy, and then each warning that `fit` gave.
            It is empty if there was neither.
        summary : Series
            n_rows, n_sites, n_censored, observed_mean, predicted_mean, and the bias and rmse
            of the predictive mean; crps; loss at the model's λ; coverage_50 and other levels; and
            coverage_west and other regions, at the model's `confidence_level`. With `secondary`,
            crps_without_secondaries and its like give the bias, rmse, crps, loss and coverage when
            the secondaries at a site are left out with its sample.
        regions : DataFrame
            A row for each third of the samples along each coordinate: where, n_rows, coverage.
        table : DataFrame
            A row for each sample, labelled like X: observed (a censored row has its limit),
            censoring, prediction (at the model's λ), mean, median, residual (observed − mean, or
            NaN if censored), lower, upper, covered (a chance, if censored), standardized_residual
            (the normal score of observed), pit (its probability), crps, loss and outlier.

    Examples
    --------
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> report = diagnose(LogGaussianOPDRegressor(estimation="reml").fit(meuse.data, meuse.target))
    >>> int(report.summary["n_rows"]), round(float(report.summary["coverage_95"]), 2)
    (155, 0.95)
    """
    return diagnosis_of(LeftOut(unwrap(estimator)[0]))


def diagnosis_of(left_out: LeftOut) -> Diagnosis:
    """Run every check."""
    regressor, truth = left_out.regressor, left_out.truth
    level, outliers = regressor.confidence_level, find_outliers(left_out)
    table = _table(left_out, outliers)
    covered = table["covered"].to_numpy()
    regions = pd.DataFrame(
        [
            (name, where, rows.sum(), covered[rows].mean())
            for axis in thirds(left_out)
            for name, where, rows in axis
        ],
        columns=["region", "where", "n_rows", "coverage"],
    ).set_index("region")
    summary = {
        "n_rows": len(table),
        "n_sites": left_out.site_numbers.max() + 1,
        "n_censored": np.count_nonzero(truth.censoring),
        **_scores(left_out, table),
        **regions["coverage"].add_prefix("coverage_"),
    }
    if regressor.secondaries_ is not None:
        apart = LeftOut(regressor, measured=False)
        scores = _scores(apart, _table(apart, outliers))
        summary |= {key + _APART: scores[key] for key in (*_SCORES, _key(level))}
    sentences = findings(left_out, outliers)
    return Diagnosis(
        table, pd.Series(summary, dtype=float), regions, sentences, regressor.lam, level
    )


def _scores(left_out: LeftOut, table: pd.DataFrame) -> dict[str, float]:
    predictive, truth = left_out.predictive, left_out.truth
    level = left_out.regressor.confidence_level
    observed = imputed(predictive, truth.values, truth.censoring).mean()
    return {
        "observed_mean": observed,
        "predicted_mean": table["mean"].mean(),
        "bias": table["mean"].mean() - observed,
        "rmse": np.sqrt(np.mean((truth.opd(predictive, 0) - truth.clipped) ** 2)),
        **table[["crps", "loss"]].mean(),
        **{_key(each): left_out.coverage(each).mean() for each in sorted({*_LEVELS, level})},
    }


def _table(left_out: LeftOut, outliers: np.ndarray) -> pd.DataFrame:
    regressor, predictive, truth = left_out.regressor, left_out.predictive, left_out.truth
    lam, level, mean = regressor.lam, regressor.confidence_level, predictive.opd(0)
    lower, upper = left_out.bounds(level).T
    columns = {
        "observed": truth.values,
        "censoring": truth.censoring,
        "prediction": predictive.opd(lam),
        "mean": mean,
        "median": predictive.quantile(0.5),
        "residual": np.where(truth.censoring == 0, truth.values - mean, np.nan),
        "lower": lower,
        "upper": upper,
        "covered": left_out.coverage(level),
        "standardized_residual": left_out.scores,
        "pit": ndtr(left_out.scores),
        "crps": truth.crps(predictive),
        "loss": power_divergence_loss(truth.clipped, truth.opd(predictive, lam), lam),
        "outlier": np.isin(np.arange(len(mean)), outliers),
    }
    return pd.DataFrame(columns, regressor.train_index_)


def _key(level: float) -> str:
    return f"coverage_{100 * level:g}"
