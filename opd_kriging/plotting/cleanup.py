"""A cleanup plan: the map of what goes, and the limit against the amount dug."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ..cleanup import CleanupPlan
from .display import Display, legend_below, panels, plain_log_ticks
from .labels import Analyte, as_written, exact, label_axes
from .maps.annotations import write_names
from .maps.shapes import frame_map, polygon_collection
from .maps.sources import Plane

_KEPT, _DUG, _LINE = "#eceae4", "#e08a3c", "#3b5b7c"
# More curves than this share one colour, and have no legend.
_MOST_COLOURED = 8
# More names than this would hide the pits.
_MOST_NAMED = 16
# The axis of the limits ends this far under the goal, as the curves go on down to the backfill.
_LOWEST_SHOWN = 0.3


class CleanupDisplay(Display):
    """The ground that a plan digs, beside each unit's upper limit as more of it is dug.

    Pits of different depths are coloured by their bottom. A hatched unit is one that a warning
    keeps from being cleared. Each curve has a dot where the plan stops, and is dotted beyond it.

    Parameters
    ----------
    plan : CleanupPlan
        The result of `plan_cleanup`.

    Attributes
    ----------
    axes_ : ndarray of Axes
        The map, which is also `ax_`, and the curves.
    figure_ : Figure

    Examples
    --------
    >>> from opd_kriging import plan_cleanup
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor.recommended(covariates=[]).fit(meuse.data, meuse.target)
    >>> plan = plan_cleanup(model, meuse.grid[:300], 300, random_state=0)
    >>> len(CleanupDisplay.from_plan(plan).axes_)
    2
    """

    def __init__(self, plan: CleanupPlan) -> None:
        if not isinstance(plan, CleanupPlan):
            raise TypeError(f"plan must come from plan_cleanup; got {type(plan).__name__}.")
        self.plan = plan

    @classmethod
    def from_plan(cls, plan: CleanupPlan, *, ax: Any = None, **style: Any) -> Self:
        """Draw a plan on a new figure, or on `ax`: two Axes, or one to split.

        `style` goes to the collection of pits.
        """
        return cls(plan).plot(ax, **style)

    def _place(self, ax: Any) -> Any:
        self.axes_ = panels(ax, 2, (5.2, 5))
        return super()._place(self.axes_[0])

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        self._draw_map(ax, style)
        self._draw_curves(self.axes_[1])

    def _draw_map(self, ax: Any, style: dict[str, Any]) -> None:
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.collections import Collection
        from matplotlib.patches import Patch

        plan, pits = self.plan, self.plan.outlines

        def fill(shapes: Any, **look: Any) -> Any:
            return ax.add_collection(polygon_collection(shapes, np.asarray, **look))

        fill(plan.boundaries, facecolor=_KEPT, edgecolor="none")
        key = [Patch(fc=_KEPT, ec="0.3", lw=0.5, label="stays")]
        look: dict[str, Any] = {"facecolor": _DUG}
        if deep := "bottom" in pits and pits["bottom"].nunique() > 1:
            # The deepest pits are drawn last, and darkest.
            downwards = bool((pits["top"] <= pits["bottom"]).all())
            pits = pits.sort_values("bottom", ascending=downwards)
            look = {"array": pits["bottom"].to_numpy(), "cmap": "YlOrBr" + "_r" * (not downwards)}
        look |= {"edgecolor": "#7a3d0c", "linewidth": 0.3} | normalize_kwargs(style, Collection)
        dug = fill(pits.geometry, **look)
        if deep:
            dug.set_clim(
                pits[["top", "bottom"]].min(axis=None), pits[["top", "bottom"]].max(axis=None)
            )
            bar = ax.figure.colorbar(dug, ax=ax, shrink=0.7)
            bar.ax.set_title("Dug to", fontsize="medium")
            bar.ax.yaxis.set_inverted(downwards)
        elif len(pits):
            key.insert(0, Patch(fc=look["facecolor"], ec=look["edgecolor"], lw=0.5, label="dug"))
        if warned := sorted({unit for rows in plan.warned.values() for unit in rows}):
            hatched: Any = {"facecolor": "none", "edgecolor": "0.45", "lw": 0, "hatch": "//"}
            fill(plan.boundaries.iloc[warned], **hatched)
            key.append(Patch(label="not cleared by its limit", **hatched))
        width = float(np.clip(6 / np.sqrt(len(plan.areas)), 0.15, 0.9))
        fill(plan.boundaries, facecolor="none", edgecolor="0.2", linewidth=width)
        ax.margins(0.02)
        ax.autoscale_view()
        plane = Plane.of(plan.boundaries.crs, ["x", "y"], None)
        frame_map(ax, plane.geographic, plane.axis_labels)
        # Units that lie above one another would have their names in one place.
        apart = plan.boundaries.representative_point().to_wkb().is_unique
        if 1 < len(plan.areas) <= _MOST_NAMED and apart:
            write_names(ax, plan.boundaries, list(map(str, plan.areas.index)), np.asarray, None)
        legend_below(ax, key, ncols=3)

    def _draw_curves(self, ax: Any) -> None:
        from matplotlib.lines import Line2D

        plan, several = self.plan, bool(self.plan.analytes)
        goal, analyte = 1.0 if several else plan.goal, Analyte.of(None, plan.areas)
        units = pd.factorize(plan.curve["area"])[0]
        curves = np.split(
            plan.curve[["removed", "limit"]].to_numpy(), np.flatnonzero(np.diff(units)) + 1
        )
        dug = np.flatnonzero(plan.areas["removed"] > 0)
        shown = dug if dug.size and len(curves) > _MOST_COLOURED else np.arange(len(curves))
        coloured, key = 1 < len(shown) <= _MOST_COLOURED, []
        for number, unit in enumerate(shown):
            (amounts, limits), row = curves[unit].T, plan.areas.iloc[unit]
            thin = len(shown) > _MOST_COLOURED
            look = {"color": f"C{number}" if coloured else _LINE, "lw": 0.7 if thin else 1.6}
            done, rest = amounts <= row["removed"], amounts >= row["removed"]
            key += ax.plot(amounts[done], limits[done], label=str(row.name), **look)
            ax.plot(amounts[rest], limits[rest], linestyle=":", alpha=0.6, **look)
            stop = row["removed"], max(row["limit_after"], _LOWEST_SHOWN * goal)
            ax.plot(*stop, "o", ms=3 if thin else 6, zorder=3, clip_on=False, color=look["color"])
        name = "goal" if several else f"goal, {analyte.amount(exact(goal))}"
        line = ax.axhline(goal, color="black", linestyle="--", linewidth=1, label=name)
        starts = plan.areas["limit_before"].iloc[shown]
        low, high = _LOWEST_SHOWN * goal, 1.15 * max(starts.max(), 1.5 * goal)
        ax.set(yscale="log", ylim=(low, high))
        visible = [
            part[part[:, 1] >= low, 0].max(initial=0) for part in map(curves.__getitem__, shown)
        ]
        ax.set_xlim(0, 1.05 * max(*visible, plan.areas["removed"].max()) or None)
        plain_log_ticks(ax.yaxis, low, high)
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.locator_params(axis="x", nbins=5)
        limit = f"{100 * plan.confidence_level:g}% upper limit"
        label_axes(
            ax,
            "Dug from the unit" + f" ({plan.amount_unit})" * bool(plan.amount_unit),
            f"{limit} over its goal, for the worst analyte"
            if several
            else analyte.titled(f"{limit} of {'mean' if analyte.name else 'the mean'}"),
        )
        dot = Line2D([], [], marker="o", linestyle="", color="0.3", ms=5, label="the plan")
        for text in legend_below(ax, [*key[: coloured * len(key)], dot, line], ncols=3).get_texts():
            as_written(text)
