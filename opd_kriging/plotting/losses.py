"""Curves of losses and of their asymmetry."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from ..decision.losses.functions import Loss, PowerDivergenceLoss
from .display import Display


def _labelled(losses: Iterable[Any]) -> list[tuple[str, Loss]]:
    """Name each loss. A number stands for the power-divergence loss with that λ."""
    pairs = []
    for item in losses:
        loss: Any = item if isinstance(item, Loss) else PowerDivergenceLoss(item)
        settings = [
            f"{key.replace('lam', 'λ')} = {value:.3g}" for key, value in asdict(loss).items()
        ]
        pairs.append((", ".join(settings) or type(loss).__name__, loss))
    return pairs


class LossDisplay(Display):
    """The loss against the prediction, for one true value.

    Parameters
    ----------
    losses : list of loss objects or floats
        A number stands for the power-divergence loss with that λ.
    y_true : float, default=10
        The true value.

    Examples
    --------
    >>> len(LossDisplay.from_losses([-3, 0, 3]).ax_.get_legend().get_texts())
    3
    """

    def __init__(self, losses: Iterable[Any], y_true: float = 10.0) -> None:
        self.losses, self.y_true = list(losses), y_true

    @classmethod
    def from_losses(
        cls, losses: Iterable[Any], y_true: float = 10.0, *, ax: Any = None, **style: Any
    ) -> Self:
        """Draw the losses."""
        return cls(losses, y_true).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        predictions, top = self.y_true * np.linspace(0.01, 2, 399), 0.0
        for label, loss in _labelled(self.losses):
            ax.plot(predictions, loss(self.y_true, predictions), label=label, **style)
            # Some losses are unbounded near 0, so the axis is set by errors of a factor of two.
            top = max(top, loss(self.y_true, self.y_true * np.array([0.5, 2])).max())
        ax.set(xlabel=f"Prediction, for a true value of {self.y_true:g}", ylabel="Loss")
        ax.set(xlim=(0, 2 * self.y_true), ylim=(0, 1.2 * top))
        ax.legend()


class AsymmetryDisplay(Display):
    """The asymmetry A(f) against the size f of the mistake.

    Parameters
    ----------
    losses : list of loss objects or floats
        A number stands for the power-divergence loss with that λ.

    Examples
    --------
    >>> from opd_kriging import SquaredLoss
    >>> AsymmetryDisplay.from_losses([0, 2, SquaredLoss()]).ax_.get_xlim() == (0, 1)
    True
    """

    def __init__(self, losses: Iterable[Any]) -> None:
        self.losses = list(losses)

    @classmethod
    def from_losses(cls, losses: Iterable[Any], *, ax: Any = None, **style: Any) -> Self:
        """Draw the asymmetries."""
        return cls(losses).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        sizes, top = np.linspace(0.001, 0.999, 400), 2.0
        for label, loss in _labelled(self.losses):
            ax.plot(sizes, loss.asymmetry(sizes), label=label, **style)
            top = max(top, 1.2 * float(loss.asymmetry(0.3)))
        ax.axhline(1, color="0.6", linestyle=":", zorder=0)
        ax.set(xlabel="Size of the mistake, f", ylabel="A(f): cost too low / cost too high")
        ax.set(xlim=(0, 1), ylim=(0, top))
        # The curves fan out over the whole panel, so use the margin if the figure will make room.
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax.legend(fontsize="small", **(beside if ax.figure.get_layout_engine() else {}))
