"""`write_report`: read its arguments, gather the parts, and fill in the page."""

from __future__ import annotations

import datetime
import os
import re
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..alerts import recording
from ..decision import arguments
from ..estimator.display import fitted_view
from ..estimator.regressor import model_of
from ..evaluation.diagnostics.report import diagnose
from ..evaluation.unwrapping import unwrap
from ..plotting.labels import Analyte
from . import figures, finding, method, tables
from .cells import choose_cells, require_no_covariates
from .maps import Atlas
from .verdicts import judge
from .wording import capitalised

# Up to this many samples are printed, and up to that many are in the file.
_MOST_PRINTED, _MOST_LISTED, _HIGHEST = 60, 2000, 10
# Brackets also hold things such as (VI) and (total), which are no units.
_ENDS_IN_UNIT = re.compile(r"(.+) \(([^()]*[/%‰][^()]*|pp[mbt]|[mck]?m)\)")


def write_report(
    estimator: Any,
    path: str | os.PathLike[str],
    grid: Any = None,
    *,
    areas: Any = None,
    thresholds: ArrayLike = (),
    title: str | None = None,
    label: str | None = None,
) -> Path:
    """Write a report as one HTML file, which needs no network and prints on A4.

    It holds the finding in plain sentences, the maps, the areas' table, the samples, the checks of
    `diagnose`, and the method with its settings, seed and versions. Warnings that arise on the way
    are not issued, but are stated in the finding.

    Parameters
    ----------
    estimator : LogGaussianOPDRegressor, or a Pipeline or search that ends in one
        It must be fitted, on two or three coordinates.
    path : str or path
        The file to write, such as "report.html". One that exists is replaced.
    grid : DataFrame, GeoDataFrame or xarray.Dataset, optional
        The cells to map, with their covariates, at one depth or date. A model without covariates
        needs none: the maps then cover the samples and the areas.
    areas : GeoDataFrame, GeoSeries or shapely geometry, optional
        Polygons to judge, as in `predict_areas`. They are named by an index of text, else by a
        column that names them, such as name or parcel_id, else by the index.
    thresholds : float or array-like, default=()
        Values in the units of y. An area is below one if the 95% upper limit of its mean is, above
        if the 95% lower limit is, and otherwise in doubt. One that was warned of is never below.
    title : str, optional
        The heading. By default it names y.
    label : str, optional
        What to call y, such as "zinc (mg/kg)". By default `y_name_` and `y_unit_`.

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
    regressor, path = unwrap(estimator)[0], _writable(path)
    if len(regressor.coords_) < 2:
        raise ValueError(
            f"A report has maps, which need two coordinates, but the model has {regressor.coords_}."
            " For a transect, see diagnose and predict."
        )
    if grid is None:
        require_no_covariates(regressor)
    limits = np.unique(arguments.non_negative(thresholds, "thresholds")).tolist()
    analyte = _analyte(regressor, label)
    if title is None:
        title = f"{capitalised(analyte.name)}: survey report" if analyte.name else "Survey report"
    with recording(quiet=True) as heard, figures.page_style():
        parts = _gather(estimator, grid, areas, limits, analyte)
    parts["cautions"] = list(
        dict.fromkeys([*parts["cautions"], *(alert.message for alert in heard)])
    )
    page = _template().render(parts, title=str(title), date=datetime.date.today().isoformat())
    path.write_text(page, encoding="utf-8", errors="replace")
    return path


def _gather(
    estimator: Any, grid: Any, areas: Any, thresholds: list[float], analyte: Analyte
) -> dict[str, Any]:
    """Return what the page shows."""
    regressor, verdicts = unwrap(estimator)[0], None
    if areas is not None:
        verdicts = judge(estimator, areas, grid, thresholds, method.seed_of(regressor))
    if grid is None:
        # These cells are already as the regressor takes them, so a Pipeline's steps are passed by.
        cells, grid_words = choose_cells(regressor, None if verdicts is None else verdicts.table)
        maps = Atlas(regressor, cells, analyte, thresholds, verdicts).draw()
    else:
        maps = Atlas(estimator, grid, analyte, thresholds, verdicts).draw()
        grid_words = method.described_grid(grid, int(np.isfinite(maps.predictions).sum()))
    diagnosis, count, has_areas = diagnose(regressor), len(regressor.sites_), areas is not None
    highest = np.lexsort([-regressor.y_train_, regressor.censoring_ < 0])[:_HIGHEST]
    return {
        "model": regressor,
        "analyte": analyte,
        "overview": finding.overview(regressor, analyte, maps.predictions, verdicts),
        "level": maps.level,
        "findings": [
            finding.of_threshold(regressor, analyte, limit, maps.chances[limit], verdicts)
            for limit in thresholds
        ],
        "warned_areas": finding.of_warned_areas(verdicts),
        "cautions": [*(verdicts.messages if verdicts else []), *diagnosis.findings],
        "maps": maps.pictures,
        "areas": tables.of_areas(regressor, verdicts, analyte, thresholds) if verdicts else [],
        "warned_mark": tables.WARNED_MARK,
        "results": tables.of_results(regressor),
        "highest": count > _MOST_PRINTED and tables.of_samples(regressor, analyte, highest),
        "samples": count <= _MOST_LISTED
        and tables.of_samples(regressor, analyte, np.arange(count)),
        "diagnosis": diagnosis._repr_html_(),
        "checks": figures.of_checks(regressor, diagnosis.table, analyte.titled("Observed")),
        "semivariogram": figures.of_semivariogram(regressor),
        "method": method.paragraphs(regressor, grid_words, has_areas),
        "fitted": fitted_view(regressor, model_of(regressor)),
        "covariance": regressor.parameter_uncertainty and tables.of_covariance(regressor),
        "code": method.code(estimator, regressor, thresholds, grid is not None, has_areas),
        "provenance": method.provenance(regressor, has_areas),
    }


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


def _analyte(regressor: Any, label: str | None) -> Analyte:
    own = Analyte.of(regressor)
    name = own.name if label is None else str(label)
    if match := _ENDS_IN_UNIT.fullmatch(name or ""):
        return Analyte(*match.groups())
    return Analyte(name, own.unit)


def _template() -> Any:
    import jinja2

    def read(name: str) -> str:
        return (resources.files(__package__) / name).read_text(encoding="utf-8")

    return jinja2.Environment(
        loader=jinja2.FunctionLoader(read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template("page.html")
