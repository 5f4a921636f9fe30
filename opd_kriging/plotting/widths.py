"""The width of intervals against λ."""

from typing import Any, Self

import pandas as pd

from ..evaluation.lambda_choice import select_lambda
from .display import Display, legend_below
from .maps.sources import read_cells

_MOST_CURVES = 10


class WidthDisplay(Display):
    """The width of the sites' intervals against λ, with the chosen λ.

    Each site's width is divided by its own narrowest, and the median is drawn with the band that
    holds 80% of the sites. Up to ten sites get a curve each instead, in the units of y.

    Parameters
    ----------
    widths : DataFrame
        The curves from `select_lambda`.
    lam : float
        The chosen λ.

    Examples
    --------
    >>> import pandas as pd
    >>> widths = pd.DataFrame({0: [5.0, 4.0, 6.0]}, index=[-1, 0, 1])
    >>> WidthDisplay(widths, lam=0).plot().ax_.get_xlabel()
    'λ'
    """

    def __init__(self, widths: pd.DataFrame, lam: float) -> None:
        self.widths, self.lam = widths, lam

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Any = None, **options: Any) -> Self:
        """Run `select_lambda` with `options`, and draw its curves."""
        selection = select_lambda(estimator, read_cells(estimator, X), **options)
        return cls(selection.widths, selection.lam).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        widths = self.widths
        if widths.shape[1] <= _MOST_CURVES:
            ax.plot(widths.index, widths.to_numpy(), **{"linewidth": 1} | style)
            ax.plot(widths.idxmin(), widths.min(), "k.", label="narrowest")
            ax.set_ylabel("Interval width")
        else:
            # Sites differ in scale far more than λ changes any of them.
            widths = widths.loc[:, widths.min() > 0]
            low, median, high = (widths / widths.min()).quantile([0.1, 0.5, 0.9], axis=1).to_numpy()
            label = f"median of {widths.shape[1]:,} sites"
            color = ax.plot(widths.index, median, **{"label": label} | style)[0].get_color()
            band = {"color": color, "alpha": 0.2, "linewidth": 0, "label": "middle 80% of sites"}
            ax.fill_between(widths.index, low, high, **band)
            ax.margins(x=0)
            ax.set_ylabel("Width over the site's narrowest")
        ax.axvline(self.lam, color="0.4", linestyle="--", label=f"chosen λ = {self.lam:.2g}")
        ax.set_xlabel("λ")
        legend_below(ax)
