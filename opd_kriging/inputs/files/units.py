"""Tell which units measure the same thing, and convert between them."""

import functools
import re
import unicodedata
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..notation import is_no_result

# Laboratories write MG/KG as well as mg/kg, so case says nothing, and there is no mega.
_PREFIXES = {"k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12}
_PREFIXED = re.compile(rf"(\d*) ?({'|'.join(_PREFIXES)})(g|l|mol|eq|bq|ci|s|m)")
_OTHERS = {
    "t": ("g", Fraction(10**6)),
    **{f"{prefix}m3": ("l", Fraction(10) ** (3 * _PREFIXES[prefix] + 3)) for prefix in ("", *"dc")},
    **dict.fromkeys(["meter", "meters", "metre", "metres"], ("m", Fraction(1))),
    **dict.fromkeys(["ft", "feet", "foot"], ("m", Fraction("0.3048"))),
    **dict.fromkeys(["in", "inch", "inches"], ("m", Fraction("0.0254"))),
}
_RATIOS = {"%": "cg/g", "percent": "cg/g", "wt%": "cg/g", "‰": "mg/g", "gpt": "g/t"}
_RATIOS |= {"ppm": "ug/g", "ppb": "ng/g", "ppt": "pg/g"}
_PARTS = re.compile(r"([^\s/(,_-]+)(?: ?[/_] ?((?:\d+ ?)?[a-z]+3?))?(.*)")
# These go without saying: soil is reported dry, and a depth is below the ground.
_IMPLIED = re.compile(r"dry(?:wt|weight|basis)?|d[wm]|ts|bg[sl]|bywt|byweight")


class Unit(NamedTuple):
    """Units of one `kind` differ by their `size`. No unit at all has the kind ""."""

    kind: str
    size: Fraction = Fraction(1)


@functools.lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """Return what a unit measures. Words after it, as in "mg/L as N", make another kind."""
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").strip()
    text = re.sub(r"[ ·.*]+([a-z]+) ?\^?[-−](?:1|(3))", r"/\1\2", text).replace("^", "")
    if is_no_result(text) or not (parts := _PARTS.fullmatch(text)):
        return Unit("" if is_no_result(text) else text)
    top, bottom, rest = parts.groups("")
    if top in _RATIOS and not bottom:
        top, bottom = _RATIOS[top].split("/")
    (above, size), (below, per) = _measure(top), _measure(bottom)
    rest = re.sub(r"[\W_]", "", rest)
    return Unit(f"{above}/{below} {'' if _IMPLIED.fullmatch(rest) else rest}", size / per)


def _measure(text: str) -> tuple[str, Fraction]:
    if match := _PREFIXED.fullmatch(text):
        return match[3], (int(match[1] or 1) or 1) * Fraction(10) ** _PREFIXES[match[2]]
    return _OTHERS.get(text, (text.replace(".", ""), Fraction(1)))


def factor(source: str, target: str) -> float:
    """Return what turns one unit into another, or NaN if they are of different kinds."""
    old, new = read_unit(source), read_unit(target)
    return float(old.size / new.size) if old.kind == new.kind else np.nan


def commonest(units: list[str], counts: np.ndarray) -> str:
    """Return the unit that has the most rows, in its commonest spelling, or "" if none has any."""
    stated = [
        (unit, n) for unit, n in zip(units, counts, strict=True) if n and read_unit(unit).kind
    ]

    def rank(item: tuple[str, int]) -> tuple:
        unit = read_unit(item[0])
        # Ties go by size and spelling, so that the order of the rows does not matter.
        return sum(n for other, n in stated if read_unit(other) == unit), unit.size, *item[::-1]

    return max(stated, key=rank, default=("", 0))[0]


def scaled(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the products, rounded where they change so that 0.7 / 1000 is written 0.0007."""
    values = values * factors
    rows = np.flatnonzero((factors != 1) & np.isfinite(values) & (values != 0))
    scale = 10.0 ** np.clip(12 - np.floor(np.log10(np.abs(values[rows]))), 0, 22)
    values[rows] = np.round(values[rows] * scale) / scale
    return values
