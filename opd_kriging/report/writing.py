"""`write_report`: read its arguments, gather the parts, and fill in the page."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..alerts import recording
from ..cleanup import CleanupPlan
from ..decision import arguments
from ..estimator.display import fitted_view
from ..estimator.regressor import model_of
from ..evaluation.unwrapping import unwrap
from ..inputs.messages import listing
from ..plotting.labels import Analyte
from ..safe_writing import replacing
from . import figures, finding, maps, method, tables
from .cells import require_no_covariates
from .cleanup import Cleanup
from .verdicts import Assessment, by_name, standards_of
from .wording import CLOSE_MARK, WARNED_MARK, Table, capitalised, counted, joined

# Up to this many samples are printed, and up to that many are in the file.
_MOST_PRINTED, _MOST_LISTED = 60, 2000
# The highest results that are printed, in all and at least of each analyte.
_HIGHEST, _HIGHEST_OF_EACH = 10, 3
_MOST_IN_TITLE = 3
# Brackets also hold things such as (VI) and (total), which are no units.
_ENDS_IN_UNIT = re.compile(r"(.+) \(([^()]*[/%‰][^()]*|pp[mbt]|[mck]?m)\)")


def write_report(
    estimator: Any,
    path: str | os.PathLike[str],
    grid: Any = None,
    *,
    areas: Any = None,
    thresholds: Any = (),
    title: str | None = None,
    label: Any = None,
    cleanup: CleanupPlan | None = None,
    notes: Mapping[Any, Any] | None = None,
) -> Path:
    """Write a report on one analyte or several as one HTML file, which prints on A4.

    Its first page gives the verdicts and what to do next, in plain sentences. A screening table,
    the maps, the areas' limits, any cleanup plan, the samples, the checks of `diagnose` and the
    method follow. Warnings that arise on the way are not issued, but are stated in the report.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, a Pipeline or search that ends in one, or a mapping
        It must be fitted, on two or three coordinates. A mapping has one for each analyte.
    path : str or path
        The file to write, such as "report.html". One that exists is replaced, unless writing fails.
    grid : DataFrame, GeoDataFrame or xarray.Dataset, optional
        The cells to map, with their covariates. Without `areas` they must be at one depth or date.
        A model without covariates needs none.
    areas : GeoDataFrame, GeoSeries or shapely geometry, optional
        Polygons to judge, as in `predict_areas`. They are the site, and the maps are cut to them.
        They are named by an index of text, else by a column that names them, such as name or
        parcel_id, else by the index.
    thresholds : float, array-like or mapping, default=()
        The standards, in the units of y. An area is above one if the 95% lower limit of its mean
        is, below if the 95% upper limit is and nothing speaks against that, and otherwise in
        doubt. With several analytes, a mapping with the keys of `estimator`, in which None stands
        for no standard.
    title : str, optional
        The heading. By default it names the analytes.
    label : str or mapping, optional
        What to call y, such as "zinc (mg/kg)". By default `y_name_` and `y_unit_`. Several
        analytes are called by their keys, which a mapping can replace.
    cleanup : CleanupPlan, optional
        A result of `plan_cleanup`, to show with its map, its curve and its amounts.
    notes : mapping, optional
        Lines for the head of the first page, such as ``{"Client": "Acme"}``. An empty text leaves
        a line to sign on.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> import tempfile
    >>> from opd_kriging.datasets import load_jura
    >>> jura = load_jura("Cd")
    >>> model = LogGaussianOPDRegressor(covariates=[]).fit(jura.data, jura.target)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = write_report(model, f"{folder}/jura.html", thresholds=[0.8]).read_text("utf-8")
    >>> "170 of the 259 samples are over 0.8" in page
    True
    """
    assessments, path = _assessments(estimator, thresholds, label), _writable(path)
    for each in assessments:
        if len(coords := each.regressor.coords_) < 2:
            raise ValueError(
                f"A report has maps, which need two coordinates, but the model has {coords}. "
                "For a transect, see diagnose and predict."
            )
        if grid is None:
            require_no_covariates(each.regressor)
    heading = {
        "title": _title(assessments) if title is None else str(title),
        "notes": _notes(notes),
    }
    named = by_name(areas, assessments)
    plan = None if cleanup is None else Cleanup.of(cleanup, assessments, areas, named)
    with figures.page_style():
        parts = _gather(assessments, grid, areas, named, plan)
    page = _template().render(parts | heading, date=datetime.date.today().isoformat())
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path


def _gather(
    assessments: list[Assessment], grid: Any, areas: Any, named: Any, plan: Cleanup | None
) -> dict[str, Any]:
    """Return what the page shows. `named` are the `areas` under the names that it uses."""
    several, atlases, checks = len(assessments) > 1, [], []
    for each in assessments:
        with recording(quiet=True) as each.alerts:
            if areas is not None:
                each.judge(named, grid)
            atlases.append(maps.Atlas(each, grid, areas, brief=several))
            checks.append(_checks(each, several))
    standards = standards_of(assessments)
    count = max(len(each.results) for each in assessments)
    highest = max(_HIGHEST // len(assessments), _HIGHEST_OF_EACH)
    return {
        "assessments": assessments,
        "several": several,
        "analytes": [each.analyte.with_unit(each.name) for each in assessments if each.name],
        "warned_mark": WARNED_MARK,
        "close_mark": CLOSE_MARK,
        "finding": finding.first_page(assessments, atlases, plan),
        "verdicts": tables.of_verdicts(assessments, standards) if standards else [],
        "screening": tables.of_screening(assessments),
        "maps": maps.of_site(atlases),
        "areas": [
            (each, tables.of_areas(each, each.verdicts)) for each in assessments if each.verdicts
        ],
        "has_limits": any(each.regressor.censoring_.any() for each in assessments),
        "cleanup": plan,
        "cleanup_pictures": [] if plan is None else plan.pictures(),
        "results": [] if several else tables.of_results(assessments[0].regressor),
        "highest": count > _MOST_PRINTED and tables.of_samples(assessments, highest),
        "samples": count <= _MOST_LISTED and tables.of_samples(assessments),
        "check_table": tables.of_checks(assessments),
        "checks": checks,
        "method": method.paragraphs(assessments, [atlas.description for atlas in atlases]),
        "messages": method.messages(assessments),
        "code": method.code(assessments, grid is not None, plan is not None),
        "provenance": method.provenance(assessments),
    }


def _checks(assessment: Assessment, brief: bool) -> dict[str, Any]:
    """Return the pictures and tables that describe one model."""
    regressor, observed = assessment.regressor, assessment.analyte.titled("Observed")
    pictures = figures.of_checks(regressor, assessment.diagnosis.table, observed, 1 if brief else 4)
    summary = assessment.covariance if assessment.uncertain and not brief else None
    return {
        "assessment": assessment,
        "diagnosis": replace(assessment.diagnosis, findings=assessment.faults)._repr_html_(),
        "pictures": [*pictures, figures.of_semivariogram(regressor, wide=not brief)],
        "fitted": fitted_view(regressor, model_of(regressor)),
        "covariance": None if summary is None else tables.of_covariance(summary),
    }


def _assessments(estimator: Any, thresholds: Any, label: Any) -> list[Assessment]:
    """Pair each model with its name and its standards."""
    if not isinstance(estimator, Mapping | pd.Series):
        for name, given in (("thresholds", thresholds), ("label", label)):
            if isinstance(given, Mapping):
                raise TypeError(
                    f"{name} is a mapping, but there is one model. Give its own entry, or give a "
                    "mapping of models with the same keys."
                )
        return [_assessment(estimator, thresholds, "thresholds", label)]
    if not (models := dict(estimator)):
        raise ValueError("estimator is an empty mapping. Give a fitted model for each analyte.")
    if not isinstance(thresholds, Mapping | pd.Series) and not np.size(thresholds):
        thresholds = dict.fromkeys(models)
    keys, by_key = listing(map(repr, models), len(models)), []
    for name, given in (("thresholds", thresholds), ("label", {} if label is None else label)):
        if not isinstance(given, Mapping | pd.Series):
            raise TypeError(
                f"With a mapping of models, {name} must be a mapping with their keys, {keys}; got "
                f"{given!r:.80}."
            )
        by_key.append(dict(given))
        if unknown := [key for key in by_key[-1] if key not in models]:
            raise ValueError(
                f"{name} has {listing(map(repr, unknown))}, but the models are of {keys}. Give "
                "both the same keys."
            )
    limits, labels = by_key
    if missing := [key for key in models if key not in limits]:
        raise ValueError(
            f"thresholds lacks {listing(map(repr, missing))}. Give it the keys of the models, with "
            "None for an analyte that has no standard."
        )
    return [
        _assessment(
            model,
            () if limits[key] is None else limits[key],
            f"thresholds[{key!r}]",
            labels.get(key, str(key)),
            key,
        )
        for key, model in models.items()
    ]


def _assessment(
    estimator: Any, thresholds: Any, subject: str, label: Any, key: Any = None
) -> Assessment:
    own = Analyte.of(unwrap(estimator)[0])
    name = own.name if label is None else str(label)
    match = _ENDS_IN_UNIT.fullmatch(name or "")
    analyte = Analyte(*match.groups()) if match else Analyte(name, own.unit)
    limits = np.unique(arguments.non_negative(thresholds, subject)).tolist()
    return Assessment(estimator, analyte, limits, key)


def _title(assessments: list[Assessment]) -> str:
    names = [each.name for each in assessments if each.name]
    if len(names) > _MOST_IN_TITLE:
        return f"Survey report on {counted(len(names), 'analyte')}"
    return f"{capitalised(joined(names))}: survey report" if names else "Survey report"


def _notes(notes: Any) -> Table:
    if not isinstance(notes, Mapping | pd.Series | None):
        raise TypeError(
            f"notes must be a mapping from headings to text, such as {{'Client': 'Acme'}}; got "
            f"{type(notes).__name__}."
        )
    pairs = () if notes is None else notes.items()
    return Table([], [[str(key), "" if text is None else str(text)] for key, text in pairs])


def _writable(path: Any) -> Path:
    """Check the path now, and not after the work is done."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"path must be the name of a file, such as 'report.html'; got {type(path).__name__}. "
            "The order is write_report(estimator, path, grid)."
        )
    path = Path(path).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"path is a folder. Name a file, such as '{path / 'report.html'}'.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder '{path.parent}' does not exist. Create it first.")
    if path.suffix.lower() in (".pdf", ".doc", ".docx"):
        raise ValueError(
            f"A report is HTML, so it cannot be written as '{path.name}'. Write "
            f"'{path.stem}.html', and print that from a browser if you need a PDF."
        )
    return path


def _template() -> Any:
    import jinja2

    def read(name: str) -> str:
        return (resources.files(__package__) / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["capitalised"] = capitalised
    # With every character escaped, no text can break out of a style sheet's string.
    environment.filters["css"] = lambda text: "".join(f"\\{ord(each):06x}" for each in text)
    return environment.get_template("page.html")
