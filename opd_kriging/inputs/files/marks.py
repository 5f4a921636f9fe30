"""Settle a number such as 1,022, which can be read with either decimal mark."""

from collections.abc import Sequence

from ..notation import OTHER_MARK, with_point
from .cells import Kind
from .columns import Column

_HABITS = {",": ".", ";": ","}


class Marks:
    """What a file shows of its decimal mark: numbers such as 0,5 or 1,234.5 prove one."""

    def __init__(self, columns: Sequence[Column], given: str | None, separator: str | None) -> None:
        self.given = given
        self.habit = _HABITS.get(separator or "")
        self.proven = _proven(columns)

    def of_file(self) -> str | None:
        """Return the file's decimal mark, or None if it shows both or neither."""
        if self.given or len(self.proven) == 1:
            return self.given or min(self.proven)
        return "." if self.habit == "." and not self.proven else None

    def of_column(self, column: Column, mark: str) -> str | None:
        """Return the decimal mark of the column's numbers that have `mark` before three digits."""
        own = column.proven_marks(Kind.NUMBER)
        if column.is_angle:
            return mark
        if len(own) == 1:
            found = min(own)
        elif self.given:
            return self.given
        elif own:
            return None
        elif len(self.proven) == 1:
            found = min(self.proven)
        else:
            # The separator's usual mark counts as decimal, but a comma only if some comma is.
            return mark if mark == self.habit and (mark == "." or self.proven) else None
        if found == mark or self.given == found:
            return found
        # Coordinates pasted in with points say nothing of the commas that a laboratory wrote.
        foreign = not own and mark == self.habit and not column.has_bare_numbers()
        return self.given if foreign or mark in column.proven_marks(Kind.QUALIFIED) else found

    def settle(self, column: Column, digits: str, cell: str, line: int) -> str:
        """Return the decimal mark of these digits, or raise an error that asks for it."""
        mark = "," if "," in digits else "."
        if found := self.of_column(column, mark):
            return found
        other = OTHER_MARK[mark]
        raise ValueError(
            f"Column {column.name!r} has {cell!r} in line {line}, which is ambiguous: the file "
            f"does not show whether {mark!r} is its decimal mark or a thousands mark. Give "
            f"decimal={mark!r} to read {with_point(digits, mark)}, or decimal={other!r} to read "
            f"{with_point(digits, other)}."
        )


def _proven(columns: Sequence[Column]) -> set[str]:
    # Limits are typed by hand, so they count only if no plain number shows a mark.
    plain, qualified = (
        {mark for column in columns for mark in column.proven_marks(kind)}
        for kind in (Kind.NUMBER, Kind.QUALIFIED)
    )
    return plain or qualified
