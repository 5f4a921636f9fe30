"""Artists that place themselves when they are drawn, as only then is a figure's layout known.

This module imports matplotlib, so it is itself imported on first use.
"""

from typing import Any

from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, blended_transform_factory

_BAR_INCHES = 0.05


class ScaleBar(AnchoredOffsetbox):
    """A bar of `length` along x. It lies under the map, right of the axis's title."""

    def __init__(self, ax: Any, length: float, words: str) -> None:
        self.length = length
        self._bar = AuxTransformBox(
            blended_transform_factory(ax.transData, ax.figure.dpi_scale_trans)
        )
        for start, color in ((0, "black"), (length / 2, "white")):
            look: dict[str, Any] = {"facecolor": color, "edgecolor": "black", "linewidth": 0.6}
            self._bar.add_artist(Rectangle((start, 0), length / 2, _BAR_INCHES, **look))
        self.words = TextArea(words, textprops={"fontsize": "small"})
        row = HPacker(children=[self._bar, self.words], align="center", pad=0, sep=4)
        super().__init__("upper left", pad=0, borderpad=0, child=row, frameon=False)
        self.set_clip_on(False)

    def get_offset(self, bbox: Any, renderer: Any) -> tuple[float, float]:  # type: ignore[override]
        """Return the lower left corner, in pixels."""
        ax: Any = self.axes
        title = ax.xaxis.label
        # The title's anchor is the middle of its top, also when it is empty.
        top = title.get_transform().transform(title.get_position())[1] if ax.axison else ax.bbox.y0
        clear = title.get_window_extent(renderer).x1 + renderer.points_to_pixels(10)
        left = max(ax.bbox.x1 - self._bar.get_bbox(renderer).width, clear if ax.axison else 0)
        return left - bbox.x0, top - bbox.height - bbox.y0


class AreaName(Text):
    """A name that is left out if it would overlap one of those `before` it."""

    before: tuple["AreaName", ...] = ()
    drawn: Any = None

    def draw(self, renderer: Any) -> None:
        """Draw the name if there is room, and keep its box in `drawn`."""
        ax: Any = self.axes
        self.set_transform(ax.transData)
        box = self.get_window_extent(renderer).padded(renderer.points_to_pixels(1))
        inwards = max(ax.bbox.x0 - box.x0, 0) - max(box.x1 - ax.bbox.x1, 0)
        self.set_transform(ax.transData + Affine2D().translate(inwards, 0))
        box = box.translated(inwards, 0)
        taken = any(other.drawn is not None and box.overlaps(other.drawn) for other in self.before)
        # After a zoom, the area may be out of view.
        shown = ax.bbox.contains(*ax.transData.transform(self.get_position())) and not taken
        self.drawn = box if shown and self.get_visible() else None
        if shown:
            super().draw(renderer)
