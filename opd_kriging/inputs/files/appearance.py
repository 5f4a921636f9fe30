"""Find where a sheet shows something other than the values that it stores.

calamine gives only the values, so the XML of an xlsx or ods file is read again, if it has to be.
"""

import functools
import io
import operator
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..notation import DIGITS, in_plain_type
from ..numbers import to_float
from .cells import Kind, form_of, text_of

Place = tuple[int, int]
_TOKEN = re.compile(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|[0#?][0#?,.]*(?:E[-+]0+)?|.', re.I)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *([-+.\deE]+)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"=": operator.eq, "<>": operator.ne}
_FLAG = re.compile(r"(?<![\w/°])(?<!° )(?:UJ|ND|BDL|[UJRE])(?![\w/])")
_BUILT_IN_PERCENT = {"9": "0%", "10": "0.00%"}
# Stands for the number in what a format shows.
_NUMBER = "\0"
_RAISED = str.maketrans("0123456789-−+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻⁺")


@dataclass
class Appearance:
    """Rows and columns count from 0. `shown` has the text to take in place of a cell's value.

    `formulas` have no stored value, `errors` show one such as #DIV/0!, and `footnoted` cells have
    lost a raised mark. `merged` has the first cell and the last row of each merged range.
    """

    shown: dict[Place, str] = field(default_factory=dict)
    percent: list[Place] = field(default_factory=list)
    formulas: list[Place] = field(default_factory=list)
    errors: list[Place] = field(default_factory=list)
    footnoted: list[Place] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)
    merged: list[tuple[Place, int]] = field(default_factory=list)

    def add_number(self, place: Place, number: float, before: str, after: str, width: int) -> None:
        """Note what is shown on each side of a number, and to how many digits zeros pad it."""
        text = text_of(number)
        sign = re.search("[<>≤≥]", in_plain_type(before))
        # Before a number, R is the rand, and after a degree sign E is east.
        flags = re.findall(r"\b(?:ND|BDL)\b", before) + _FLAG.findall(after)
        if sign or flags:
            # A fourth decimal keeps 1.022 from being taken for a number with a thousands mark.
            text += "0" * bool(re.search(r"\.\d{3}$", text))
            self.shown[place] = f"{sign[0] if sign else ''}{text} {''.join(flags[:1])}".strip()
        elif text.isdigit() and len(text) < width:
            self.shown[place] = text.zfill(width)

    def add_words(self, place: Place, number: float, text: str) -> None:
        """Note a limit or a flag that is shown with no sign of the number."""
        digits = DIGITS.search(text)
        # A format can hide small results behind a limit, and those are then known more exactly.
        is_hidden = digits and 0 < number < (to_float(digits[0]) or 0)
        if form_of(text).kind in (Kind.FLAG, Kind.QUALIFIED) and not is_hidden:
            self.shown[place] = text

    def add_runs(self, place: Place, runs: list[tuple[str, bool]]) -> None:
        """Note text with raised parts, which would otherwise run into its digits: 12¹ as 121."""
        if not any(text.strip() for text, raised in runs if raised):
            return
        level = "".join(text for text, raised in runs if not raised).strip()
        if re.search(r"\d ?[x×*·] ?10$", level):
            self.shown[place] = "".join(it.translate(_RAISED) if up else it for it, up in runs)
        elif form_of(level).kind >= Kind.FLAG:
            marks = "".join(text for text, raised in runs if raised).strip()
            is_flag = bool(_FLAG.fullmatch(marks))
            self.shown[place] = f"{level} {marks}" if is_flag else level
            self.footnoted += [place] * (not is_flag)


def appearance_of(data: bytes, sheet: str) -> Appearance:
    """Return how a sheet looks. That of an xls or xlsb file cannot be seen."""
    seen = Appearance()
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" in archive.namelist():
                _read_xlsx(archive, sheet, seen)
            elif "content.xml" in archive.namelist():
                _read_ods(archive, sheet, seen)
    return seen


def in_percent(fraction: float) -> float:
    """Return a hundred times a fraction, without the noise in its last digits."""
    return float(f"{100 * fraction:.14g}")


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_name(key): value for key, value in element.items()}


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    return archive.read(name) if name in archive.namelist() else b"<none/>"


def _read_xlsx(archive: zipfile.ZipFile, sheet: str, seen: Appearance) -> None:
    from openpyxl.utils.cell import coordinate_to_tuple

    workbook = archive.read("xl/workbook.xml")
    sheets = map(_attributes, ElementTree.fromstring(workbook).iterfind(".//{*}sheet"))
    link = next((found["id"] for found in sheets if found["name"] == sheet), None)
    links = ElementTree.fromstring(_part(archive, "xl/_rels/workbook.xml.rels"))
    target = next((found.get("Target", "") for found in links if found.get("Id") == link), "")
    xml = _part(archive, posixpath.join("/xl", target).lstrip("/"))
    formats, texts = _telling_formats(archive), _part(archive, "xl/sharedStrings.xml")
    shared = list(map(_runs, ElementTree.fromstring(texts))) if b"superscript" in texts else []
    if not (formats or shared or re.search(rb'superscript|hidden="[1t]|t="e"|[<:]f[ >]', xml)):
        return
    formulas: dict[Place, str | None] = {}
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        seen.hidden += [row] * (element.get("hidden") in ("1", "true"))
        for cell in element:
            column = coordinate_to_tuple(cell.attrib["r"])[1] - 1 if cell.get("r") else column + 1
            place, kind, value = (row, column), cell.get("t", "n"), cell.findtext("{*}v")
            if cell.find("{*}f") is not None and (kind != "str" or value is None):
                formulas[place] = value
            if kind == "e":
                seen.errors.append(place)
            elif kind == "inlineStr":
                seen.add_runs(place, _runs(cell))
            elif value and kind == "s" and shared:
                seen.add_runs(place, shared[int(value)])
            elif value and kind == "n" and (code := formats.get(cell.get("s", "0"))):
                _apply_format(code, float(value), place, seen)
        element.clear()
    # Some programs store 0 for every formula, and ask the spreadsheet to work them out.
    unworked = b"fullCalcOnLoad" in workbook and set(formulas.values()) == {"0"}
    seen.formulas = [place for place, value in formulas.items() if unworked or not value]


def _runs(text: Element) -> list[tuple[str, bool]]:
    raised = "{*}rPr/{*}vertAlign[@val='superscript']"
    return [
        (run.findtext("{*}t", ""), run.find(raised) is not None) for run in text.iterfind(".//{*}r")
    ]


def _telling_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the number format of each style that may show more than digits."""
    styles = ElementTree.fromstring(_part(archive, "xl/styles.xml"))
    codes = _BUILT_IN_PERCENT | {
        found.get("numFmtId", ""): found.get("formatCode", "")
        for found in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(xf.get("numFmtId", ""), "") for xf in styles.iterfind("{*}cellXfs/{*}xf"))
    return {
        str(index): code
        for index, code in enumerate(used)
        if re.search(r'[<>≤≥%"]|\\[A-Z]|^00+$|[UJR]$', code)
    }


@functools.lru_cache(maxsize=256)
def _sections(code: str) -> list[tuple[re.Match[str] | None, str, str, bool]]:
    """Return each section's condition, what it shows, its digits, and whether it is in percent."""
    groups: list[list[str]] = [[]]
    for token in _TOKEN.findall(code):
        if token == ";":
            groups.append([])
        else:
            groups[-1].append(token)
    sections = []
    for tokens in groups[:3]:
        condition = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
        shown, digits = "", ""
        for token in tokens:
            if token[0] in "0#?" or token.lower() == "general":
                shown, digits = shown + _NUMBER * (not digits), digits + token
            elif token[0] not in "_*[":
                shown += token.strip('"').removeprefix("\\")
        sections.append((condition, shown, digits, "%" in tokens))
    return sections


def _apply_format(code: str, number: float, place: Place, seen: Appearance) -> None:
    """Follow a number format, whose sections are positive; negative; zero, or have conditions."""
    sections = _sections(code)
    if any(condition for condition, *_ in sections):
        met = (not it or _COMPARISONS[it[1]](number, float(it[2])) for it, *_ in sections)
        index = next((index for index, holds in enumerate(met) if holds), None)
    else:
        index = 1 if number < 0 else 2 if number == 0 else 0
        index = index if index < len(sections) else 0
    if index is None:
        return
    condition, shown, digits, is_percent = sections[index]
    if not digits:
        return seen.add_words(place, number, shown.strip())
    before, _, after = shown.partition(_NUMBER)
    if number < 0 and (index or condition) and "-" not in before:
        number = -number
    width = len(digits) if re.fullmatch("00+", digits) and shown == _NUMBER else 0
    seen.add_number(place, in_percent(number) if is_percent else number, before, after, width)
    seen.percent += [place] * is_percent


def _read_ods(archive: zipfile.ZipFile, sheet: str, seen: Appearance) -> None:
    raised: set[str] = set()
    row, is_wanted = 0, False
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        tag = _name(element.tag)
        if event == "start":
            is_wanted = _attributes(element).get("name") == sheet if tag == "table" else is_wanted
        elif tag == "style":
            heights = (_attributes(part).get("text-position", "") for part in element)
            if any(re.match(r"super|[1-9]", height) for height in heights):
                raised.add(_attributes(element)["name"])
        elif tag == "table-row":
            own = _attributes(element)
            rows = range(row, row + int(own.get("number-rows-repeated", 1)))
            if is_wanted:
                row = rows.stop
                _read_ods_row(element, rows, raised, seen)
                # The empty rows that pad a sheet can be hidden too, and are a million.
                if own.get("visibility", "visible") != "visible" and any(element.itertext()):
                    seen.hidden += rows
            element.clear()


def _read_ods_row(cells: Element, rows: range, raised: set[str], seen: Appearance) -> None:
    """Read a row. It keeps what each cell shows beside its value, so no format is followed."""
    columns = range(0)
    for cell in cells:
        own = _attributes(cell)
        columns = range(columns.stop, columns.stop + int(own.get("number-columns-repeated", 1)))
        if not len(cell) and not {"formula", "value", "number-rows-spanned"} & set(own):
            continue
        runs = []
        for line in cell.iterfind("{*}p"):
            runs.append((line.text or "", False))
            for part in line:
                is_raised = _attributes(part).get("style-name") in raised
                runs += [("".join(part.itertext()) or " ", is_raised), (part.tail or "", False)]
        text, kind = "".join(part for part, _ in runs).strip(), own.get("value-type")
        for place in ((row, column) for row in rows for column in columns):
            if (span := int(own.get("number-rows-spanned", 1))) > 1:
                seen.merged.append((place, place[0] + span - 1))
            if "formula" in own and kind is None and not runs:
                seen.formulas.append(place)
            elif "value" in own and kind in ("float", "percentage"):
                _compare(text, float(own["value"]), kind == "percentage", place, seen)
            else:
                seen.add_runs(place, runs)


def _compare(text: str, number: float, is_percent: bool, place: Place, seen: Appearance) -> None:
    if not (digits := DIGITS.search(text)):
        return seen.add_words(place, number, text)
    before, after = text[: digits.start()], text[digits.end() :]
    number = number if re.search("[-−]", before) else abs(number)
    if not number and before:
        return seen.add_words(place, number, text)
    width = len(text) if re.fullmatch(r"0\d+", text) else 0
    seen.add_number(place, in_percent(number) if is_percent else number, before, after, width)
    seen.percent += [place] * is_percent
