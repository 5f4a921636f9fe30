"""The width of intervals against λ."""

from typing import Any, Self

import pandas as pd

from ..evaluation.lambda_choice import select_lambda
from .display import Display


class WidthDisplay(Display):
    """A curve of interval width for each site, with its minimum and the chosen λ.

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
        selection = select_lambda(estimator, X, **options)
        return cls(selection.widths, selection.lam).plot(ax)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        ax.plot(self.widths.index, self.widths.to_numpy(), **{"linewidth": 1} | style)
        ax.plot(self.widths.idxmin(), self.widths.min(), "k.", label="narrowest")
        ax.axvline(self.lam, color="0.4", linestyle="--", label=f"median λ = {self.lam:.2g}")
        ax.set(xlabel="λ", ylabel="Interval width")
        ax.legend()
