"""The words on a figure that come from the user's data."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..evaluation.unwrapping import unwrap


class Analyte(NamedTuple):
    """The name and the unit of y, as far as they are known."""

    name: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, estimator: Any, result: Any = None) -> "Analyte":
        """Read them from a fitted estimator, or else from the `attrs` of its result."""
        if estimator is not None:
            regressor = unwrap(estimator)[0]
            return cls(regressor.y_name_, regressor.y_unit_)
        attrs: Mapping[str, Any] = getattr(result, "attrs", {})
        return cls(attrs.get("y_name"), attrs.get("y_unit"))

    def with_unit(self, words: str) -> str:
        """Return words with the unit in brackets, unless y's name already ends in it."""
        stated = self.unit and re.search(rf"[\W_]{re.escape(self.unit)}\W*$", self.name or "")
        repeats = stated and str(self.name) in words
        return f"{words} ({self.unit})" if self.unit and not repeats else words

    def titled(self, words: str) -> str:
        """Return the title of an axis in the units of y, such as "Observed zinc (mg/kg)"."""
        return self.with_unit(f"{words} {self.name}" if self.name else words)

    def amount(self, number: str) -> str:
        """Return a number with its unit."""
        return f"{number} {self.unit}" if self.unit else number


def as_written(text: Any) -> None:
    """Stop matplotlib from reading a name in a Text as a formula."""
    # Only where needed, as these settings would outlast a label that the user sets later.
    if "$" in text.get_text():
        text.set_parse_math(False)
    if re.search(r"[$_%&#^\\{}~]", text.get_text()):
        text.set_usetex(False)


def label_axes(ax: Any, xlabel: str, ylabel: str) -> None:
    """Give the axes titles that may hold names from the data."""
    as_written(ax.set_xlabel(xlabel))
    as_written(ax.set_ylabel(ylabel))


def exact(number: float) -> str:
    """Return a number that the user gave, such as a threshold, without rounding it."""
    return f"{number:,.15g}"
