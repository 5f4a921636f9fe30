"""What a column's name says: an axis of the plane, a longitude or latitude, a depth or a time.

A name counts only if all of it is understood, so `utm_x` is an axis and `x_std` is not.
"""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..tables import Key

# The east and the north words of each family of names.
_AXES = {
    "xy": ("x", "y"),
    "compass": ("easting|east", "northing|north"),
    "degrees": (
        "longitud(?:e|ine)?|long|lng|lon|längengrad|laengengrad|lengtegraad|долгота|经度|経度|경도",
        "latitud(?:e|ine)?|lat|breitengrad|breedtegraad|широта|纬度|緯度|위도",
    ),
    "initials": ("e", "n"),
}
_PLACE = (
    "coordinates?|coords?|coor?|crd|location|loc|position|pos|point|pt|site|station|stn|sample"
    "|well|collar|gps|centroid|cent(?:er|re)|geo|grid|map|wgs|nad|etrs|gda|epsg"
)
_LENGTH = "k?m|met(?:er|re)s?|kilomet(?:er|re)s?|ft|feet"
_PROJECTION = "utm|mga|osgb|bng|rd|lv|ch|gk|lambert|albers|nztm|itm|sweref|proj(?:ected)?|zone"
# USGS files have dec_lat_va, and those of the Water Quality Portal LatitudeMeasure.
_ANGLE = "degrees?|deg|decimal|dec|dd|va|measure|activity|monitoring|grados"
_PLANE = rf"{_PLACE}|{_LENGTH}|{_PROJECTION}|\d(?:[ns](?![a-z]))?|_"
_SPHERE = rf"{_PLACE}|{_ANGLE}|\d|_"
_DEPTH = re.compile(
    rf"(?:{_PLACE}|top|mid|bottom|_)*(?:z|depth)(?:{_PLACE}|{_LENGTH}|cm|bgs|va|_)*"
)
_TIME = re.compile(
    r"(?:.*_)?(?:t|(?:date)?time|date|timestamp|(?:year|month|week|day|hour)s?)(?:_.*)?"
)


class _Axis(NamedTuple):
    family: str
    is_north: bool
    decoration: str


def named_pairs(keys: Iterable[Any]) -> list[list[Key]]:
    """Return the pairs of columns named as coordinates, east first: the plain ones if any are."""
    pairs = all_named_pairs(keys)
    return [pair for pair in pairs if all(map(is_plain_axis, pair))] or pairs


def all_named_pairs(keys: Iterable[Any]) -> list[list[Key]]:
    """Return every pair of columns named as coordinates, east first, and plain before decorated."""
    axes = {key: axis for key in keys if (axis := _axis(str(key)))}
    pairs = []
    for family in _AXES:
        easts, norths = (
            [key for key, axis in axes.items() if axis[:2] == (family, is_north)]
            for is_north in (False, True)
        )
        every = [[east, north] for east in easts for north in norths]
        alike = [pair for pair in every if axes[pair[0]].decoration == axes[pair[1]].decoration]
        # Beside x and y, a capital Y is yttrium.
        same_case = [pair for pair in alike if str(pair[0]).islower() == str(pair[1]).islower()]
        # A whole word needs no matching decoration to be believed; a single letter does.
        whole_words = family in ("compass", "degrees") and len(every) == 1
        pairs += same_case or alike or (every if whole_words else [])
    return sorted(pairs, key=lambda pair: not all(map(is_plain_axis, pair)))


def named_geographic(keys: list[Key]) -> bool:
    """Tell whether the first two columns are named as longitude and latitude."""
    return len(keys) > 1 and is_longitude(keys[0]) and is_latitude(keys[1])


def named_plane(keys: list[Key]) -> bool:
    """Tell whether the first two names rule degrees out, as easting and x_km do but x does not."""
    axes = [_axis(str(key)) for key in keys[:2]]
    return any(
        axis.family != "xy" or re.search(f"{_PROJECTION}|(?:{_LENGTH})$", axis.decoration)
        for axis in axes
        if axis and axis.family != "degrees"
    )


def is_longitude(key: Key) -> bool:
    """Tell whether a column is named as a longitude."""
    return (_axis(str(key)) or ())[:2] == ("degrees", False)


def is_latitude(key: Key) -> bool:
    """Tell whether a column is named as a latitude."""
    return (_axis(str(key)) or ())[:2] == ("degrees", True)


@functools.lru_cache(maxsize=1024)
def is_plain_axis(key: Key) -> bool:
    """Tell whether a name is just x, northing, lon or the like, in any case."""
    return any(re.fullmatch("|".join(words), _stem(key)) for words in list(_AXES.values())[:3])


def is_depth(key: Key) -> bool:
    """Tell whether a column is named as a depth or as z."""
    return bool(_DEPTH.fullmatch(_words(key)))


def is_time(key: Key) -> bool:
    """Tell whether a column is named as a time, such as year or sample_day."""
    return bool(_TIME.fullmatch(_words(key)))


def is_in_days(key: Key) -> bool:
    """Tell whether a column's name gives its unit as days."""
    return bool({"day", "days"} & set(_words(key).split("_")))


def differ_as_axes(first: Key, second: Key) -> bool:
    """Tell whether two names, such as Xrot and Yrot, differ as x does from y."""
    east, north = _stem(first), _stem(second)
    return east != north and north in (east.replace("x", "y"), east.replace("east", "north"))


def _stem(key: Key) -> str:
    """Return a name without the prefix of a Pipeline's step."""
    return str(key).rpartition("__")[2].strip(" \t\xa0\ufeff").lower()


def _words(key: Key) -> str:
    """Return a name in lower case, with an underscore for any punctuation."""
    # R writes "Easting (m)" as "Easting..m.", and other tools as "Easting__m_".
    name = str(key) if str(key).endswith("_") else _stem(key)
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).lower()))


@functools.lru_cache(maxsize=1024)
def _axis(name: str) -> _Axis | None:
    words = _words(name)
    for family, sides in _AXES.items():
        for is_north, side in enumerate(sides):
            if not re.search(side, words):  # The full patterns are slow to compile.
                continue
            extra, ending = _PLANE, ""
            if family == "degrees":
                extra, ending = _SPHERE, "(?:_n|_north)?" if is_north else "(?:_e|_east)?"
            match = re.fullmatch(f"((?:{extra})*)(?:{side})((?:{extra})*){ending}", words)
            if match is None:
                continue
            decoration = (match[1] + match[2]).replace("_", "")
            # E and N alone, or with a depth as in N_30, are more often chemistry.
            if family != "initials" or re.search(f"coo|{_PROJECTION}", decoration):
                return _Axis(family, bool(is_north), decoration)
    return None
