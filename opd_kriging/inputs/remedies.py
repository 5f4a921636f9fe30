"""Say why a cell of text is not a number, and how to mend it without changing its meaning."""

import re

from .flags import is_over_range, is_rejected, qualifier, read_flagged
from .notation import DIGITS, in_plain_type, is_no_result, is_unit, possible_marks, with_point

_DEGREES_AND_MINUTES = re.compile(
    r"[-+−NSEW]?\s*\d{1,3}\s*[°º˚d:]\s*\d.*|[NSEW]\s*\d[\d\s.°º-]*|\d[\d\s.°º'\"′″-]*[NSEW]"
    r"|[-+]?\d{1,3}([\s._/-]+)[0-5]?\d\1[0-5]?\d([.,]\d*)?|[-+]?\d{1,3}\s+[0-5]?\d([.,]\d+)?'?"
    r"|-?[\d.]+\s*[°º]"
)
_TWO_PARTS = re.compile(r"[-+]?(\d{1,3}) ?- ?([0-5]?\d)(?:[.,]\d+)?")
_RANGE = re.compile(r"[\d.,]+\s*(?:[-–]|to)\s*[\d.,]+(?:\s*[a-z]+)?")
_PLAIN_RANGE = re.compile(r"[\d.]+(?:\s*-\s*[\d.]+)?")
# A cell that a spreadsheet stored as a number is no text, and .str alone would make it NaN.
_COMMAS_TO_POINTS = ".astype(str).str.replace(',', '.')"
_WITHOUT_COMMAS = ".astype(str).str.replace(',', '')"
_WITHOUT_SPACES = r".replace(r'(?<=\d)[^\w.,+-](?=\d{3})', '', regex=True)"
_WITHOUT_POINTS = ".replace('[.]', '', regex=True)"
_OR_READ_SURVEY = "Or read the file with read_survey, which takes decimal= where it is in doubt."


def remedy_for_text(cell: str, texts: list[str], is_result: bool, is_angle: bool) -> str:
    """Return what is wrong with `cell`, given all the text in its column, or "" if unknown."""
    cell = in_plain_type(cell).strip()
    # 51-30 is no interval, as it falls, and nor is 4-30 in such a column or in a longitude.
    pairs = [pair for text in texts if (pair := _TWO_PARTS.fullmatch(text.strip()))]
    is_angle = is_angle or any(float(pair[1]) > float(pair[2]) for pair in pairs)
    in_parts = _DEGREES_AND_MINUTES.fullmatch(cell) or (is_angle and _TWO_PARTS.fullmatch(cell))
    if in_parts and (not is_result or re.search("[°º˚]", cell)):
        return (
            "It looks like degrees, minutes and seconds, or degrees with a symbol. Convert it to "
            "decimal degrees: abs(degrees) + minutes / 60 + seconds / 3600, and then make the "
            "whole sum negative for south and west."
        )
    if is_no_result(cell):
        return f"{cell!r} says that there is no value, so drop those rows."
    if _RANGE.fullmatch(cell):
        recipe = ", as in .astype(str).str.split('-', expand=True).astype(float).mean(axis=1)"
        plain = all(_PLAIN_RANGE.fullmatch(text.strip()) for text in texts)
        return f"{cell!r} is an interval. Use each interval's midpoint{recipe * plain}."
    number = DIGITS.search(cell)
    digits = number[0] if number else ""
    marks = possible_marks(digits)
    if marks == "," or (marks and with_point(digits, ".") != digits):
        return _for_marks(digits, texts)
    if digits and re.fullmatch(r"[⁰¹²³⁴-⁹⁽⁾ᵃ-ᶻ]+", cell.replace(digits, "", 1).strip()):
        return f"{cell!r} has a superscript. If that marks a footnote, read it and write {digits}."
    if cell == f"({digits})":
        return (
            "Brackets can mean a negative number, a limit or an estimate. Write "
            f"-{digits}, '<{digits}' or {digits}, as the report's key says."
        )
    if number and is_unit(unit := cell[number.end() :].strip()):
        return f"{cell!r} has a unit. Bring all rows to one unit, and then leave out the {unit!r}."
    if read_flagged(cell):
        return f"{cell!r} is a limit or has a laboratory flag, which this column cannot hold."
    return _for_flag(qualifier(cell), digits) if is_result else ""


def _for_flag(flag: str, digits: str) -> str:
    if is_rejected(flag):
        return (
            f"{flag!r} is a laboratory flag for a rejected result, which says nothing of the "
            "sample. Drop those rows, and do not just remove the flag."
        )
    if is_over_range(flag):
        return (
            f"{flag!r} is a laboratory flag, usually for a result over the calibrated range, whose "
            "truth may be far higher. Use the result of the diluted rerun, or write the top of the "
            f"range as a limit, as in '>{digits or 1000}'. Dropping the row would make the map "
            "too low."
        )
    if flag and digits:
        return (
            f"{flag!r} looks like a laboratory flag, but laboratories differ on what it means. "
            f"Look it up in the report's key. Write {digits} if it is a measured value and "
            f"'<{digits}' if it is a non-detect, and drop the row if it is rejected."
        )
    return flag and (
        f"{flag!r} may be a laboratory flag, and its meaning is unknown. Look it up in the "
        "report's key. Write a non-detect as its limit, as in '<0.5', and a result above the range "
        "as in '>1000'. Drop the row if there is no result."
    )


def _for_marks(digits: str, texts: list[str]) -> str:
    """Return a recipe for decimal and thousands marks only if it is right for every cell."""
    numbers = {match[0] for text in texts if (match := DIGITS.search(in_plain_type(text)))}
    commas, points = (
        {possible_marks(number) for number in numbers if mark in number} - {""} for mark in ",."
    )
    spaced = any(re.search(r"[^\d.,eE+-]", number) for number in numbers)
    first = _WITHOUT_SPACES * spaced
    grouped = any("." in number and possible_marks(number) == "," for number in numbers)
    if "," in commas or grouped:
        if "." in commas or (grouped and "." in points) or (points == {".,"} and not grouped):
            return (
                "The column mixes two ways of writing numbers, so no one replacement is safe. Read "
                "the file with read_survey, or correct those cells in it."
            )
        recipe = first + _WITHOUT_POINTS * grouped + _COMMAS_TO_POINTS
        return f"It has decimal commas: mend it with {recipe}. {_OR_READ_SURVEY}"
    if not commas or "." in commas | points:
        recipe = first + _WITHOUT_COMMAS * bool(commas)
        return f"It has thousands marks: remove them with {recipe}. {_OR_READ_SURVEY}"
    example = next(number for number in [digits, *sorted(numbers)] if "," in number)
    return (
        f"{example!r} can be read in two ways. If the comma marks thousands, so that it is "
        f"{with_point(example, '.')}, use {first}{_WITHOUT_COMMAS}. If it is a decimal comma, so "
        f"that it is {with_point(example, ',')}, use {first}{_COMMAS_TO_POINTS}. Or give "
        "read_survey decimal='.' or decimal=','."
    )
