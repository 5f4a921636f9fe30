"""What a notebook shows of a fitted model. It only reads what the fit stored."""

import html
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from ..inputs.places.crs import as_crs
from .fitted_model import FittedModel

_MOST_TERMS = 15
_CELL = "padding:0.15em 0.7em;text-align:"


class NotebookView:
    """Adds the fitted model to scikit-learn's diagram. It must precede `BaseEstimator`."""

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # With display="text" this raises AttributeError, which tells a notebook to use text.
        diagram = super()._repr_html_  # type: ignore[misc]
        return lambda: self._fitted_view() + diagram()

    @property
    def _get_fitted_attr_html(self) -> NoReturn:
        # Where an estimator has this, newer diagrams read every fitted attribute, and so would
        # compute a semivariogram and impute the non-detects each time that a model is shown.
        raise AttributeError("The fitted attributes are computed on demand, and are not listed.")

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)  # type: ignore[misc]
        if "text/html" in bundle:
            bundle["text/html"] = self._fitted_view() + bundle["text/html"]
        return bundle

    def _fitted_view(self: Any) -> str:
        return fitted_view(self, self._fitted) if self.__sklearn_is_fitted__() else ""


def fitted_view(model: Any, fitted: FittedModel) -> str:
    """Return tables of an estimator's survey, covariance and trend."""
    survey = html_table(["Survey", ""], _survey(model))
    tables = [survey, _covariance(model, fitted), _trend(model)]
    style = "display:flex;flex-wrap:wrap;gap:1em 2em;align-items:start;margin-bottom:1em"
    return f'<div style="{style}">{"".join(tables)}</div>'


def rounded(number: float) -> str:
    """Return a number to about three figures, with no exponent unless it is extreme."""
    return f"{number:,.0f}" if 100 <= abs(number) < 1e9 else f"{number:.3g}"


def html_table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return a table of text that takes its colours from the notebook's theme."""

    def line(cells: Iterable[str], tag: str) -> str:
        inner = (
            f'<{tag} style="{_CELL}{"right" if number else "left"}">{html.escape(cell)}</{tag}>'
            for number, cell in enumerate(cells)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(line(row, "td") for row in rows)
    return f"<table><thead>{line(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def distance_unit(model: FittedModel) -> str | None:
    """Return the unit of a fitted model's distances, if it is known."""
    if model.layout.metric == "geographic":
        return "km"
    if model.layout.crs is None:
        return model.record.coordinate_unit
    try:
        return length_unit(model.layout.crs)
    except ImportError:  # A saved model can be loaded where pyproj is not installed.
        return None


def length_unit(crs: Any) -> str:
    """Return the short name of the unit of a CRS's first axis."""
    name = as_crs(crs).axis_info[0].unit_name
    return {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}.get(name, name)


def _survey(model: Any) -> Iterable[tuple[str, str]]:
    codes, warp = model.censoring_, model.warping_
    yield "Samples", f"{len(codes):,}"
    for code, label in ((-1, "Below a limit"), (1, "Above a limit")):
        if count := np.count_nonzero(codes == code):
            yield label, f"{count:,}"
    yield "Coordinates", ", ".join(map(str, model.coords_))
    if model.crs_ is not None:
        # WKT opens with the name, in quotes. A search for a code could take seconds.
        yield "CRS", model.crs_.split('"')[1] if '"' in model.crs_ else model.crs_
    yield "Solver", model.solver_
    if warp is not None:
        plain = np.array_equal(*warp.T)
        yield "Warp of log y", "none needed" if plain else f"{len(warp) - 1} pieces"
    if local := model.local_variance_:
        yield "Local variance", f"{local['n_sites']} neighbours"
    for row in [] if model.secondaries_ is None else model.secondaries_[:_MOST_TERMS].itertuples():
        yield f"Secondary {row.Index}", f"{row.n_sites:,} sites, {row.n_shared:,} shared with y"


def _covariance(model: Any, fitted: FittedModel) -> str:
    covariance, unit = model.covariance_, distance_unit(fitted)
    parts = getattr(covariance, "parts", [covariance])
    columns = {"partial_sill": "Partial sill", "range": f"Range ({unit})" if unit else "Range"}
    if any(part.minor_ratio != 1 for part in parts):
        columns |= {"azimuth": "Azimuth (°)", "minor_ratio": "Minor ratio"}
    if len(model.coords_) == 3:
        days = " (days)" * fitted.layout.dated
        columns["third"] = f"Range in {model.coords_[2]}{days}"
    if any(hasattr(part, "smoothness") for part in parts):
        columns["smoothness"] = "Smoothness"
    rows = []
    for part in parts:
        numbers = part.get_params() | {"third": part.range * part.vertical_ratio}
        if part.minor_ratio == 1:
            del numbers["azimuth"]
        cells = (rounded(numbers[key]) if key in numbers else "" for key in columns)
        rows.append([type(part).__name__, *cells])
    blanks = [""] * (len(columns) - 1)
    rows.append(["Nugget", rounded(covariance.nugget), *blanks])
    if error := covariance.nugget - model.microscale_variance_:
        rows.append(["of which measurement error", rounded(error), *blanks])
    return html_table(["Covariance", *columns.values()], rows)


def _trend(model: Any) -> str:
    summary = model.summary()
    described = "shrinkage" in summary
    rows = [
        [
            str(row.Index),
            "aliased" if row.aliased else rounded(row.estimate),
            ""
            if row.aliased
            else "held"
            if np.isnan(row.standard_error)
            else rounded(row.standard_error),
            *([_effect(row)] if described else []),
        ]
        for row in summary[:_MOST_TERMS].itertuples()
    ]
    if len(summary) > _MOST_TERMS:
        rows.append(
            [f"and {len(summary) - _MOST_TERMS} more in summary()", "", "", *[""] * described]
        )
    return html_table(["Trend", "Estimate", "Standard error", *["Effect"] * described], rows)


def _effect(row: Any) -> str:
    if row.lowest == row.highest:
        return "dropped"
    steps = []
    if row.logarithm:
        offset = f" of value + {rounded(row.log_offset)}" if row.log_offset else ""
        steps.append(f"logarithm{offset}")
    if row.curvature:
        steps.append(f"bent {'up' if row.curvature > 0 else 'down'}wards")
    if np.isfinite(row.highest):
        steps.append(f"level beyond {rounded(row.lowest)} to {rounded(row.highest)}")
    if row.shrinkage >= 0.005:
        steps.append(f"shrunk by {row.shrinkage:.0%}")
    return ", ".join(steps)
