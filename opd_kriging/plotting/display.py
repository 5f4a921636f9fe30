"""What every Display does."""

from abc import ABC, abstractmethod
from typing import Any, Self


class Display(ABC):
    """Holds what a plot shows. After `plot`, `ax_` and `figure_` hold where it is."""

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw on `ax`, or on a new figure. `style` goes to the main matplotlib call."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax, style)
        return self

    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None: ...
