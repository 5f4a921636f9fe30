"""Find what each column of a long file is for, from its name and from what it holds.

The names are those of EQuIS, the Water Quality Portal (WQX 2 and 3), AGS and ESdat, and the plain
words that laboratories use.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import pandas as pd

from ..flags import Meaning, detect_sense, meaning_of, yes_or_no
from ..messages import listing
from ..notation import is_unit
from ..places.names import all_named_pairs
from ..tables import as_list
from .cells import text_of
from .outline import unit_in

_ID = "(?:id(?:entifier)?|code|name|no|nr|num(?:ber)?|ref)"
_UNIT = "(?:units?(?:code|name|ofmeasure(?:ment)?)?|uom)"
_DEPTH = "(?:sample|activity)?{}(?:heightmeasure(?:measurevalue)?)?(?:m|cm|ft|feet|in)?(?:bg[sl])?"
_TOP, _BOTTOM = "(?:top|start|begin|upper|from)", "(?:bottom|base|end|lower|to)"
_LIMIT = "(?:lab|sample|adjusted|result)?(?:{})(?:value)?"
# Each role's names, the surest first, in lower case and with nothing but letters and digits.
_NAMES = {
    "analyte": [
        "(?:result)?(?:analyte?|chem(?:ical)?|characteristic|param(?:eter|etre|etro)?|constituent"
        "|compound|determinan[dt]|substance|contaminant|pollutant|element)(?:name)?|(?:eres|gchm)name",
        "(?:component|metal|variable|analito|stoff?)(?:name)?",
        "(?:test|analysis|species)(?:name)?",
        f"cas(?:rn)?{_ID}?|(?:analyte|chem(?:ical)?|param(?:eter)?|eres|gchm){_ID}",
    ],
    "result": [
        "(?:final|lab|reported|analytical|numeric|measured)?(?:results?|value|conc(?:entration)?)"
        "(?:value|numeric|num|va)?|resultmeasure(?:value)?|eresrval|gchmresl"
        "|(?:mess)?wert|ergebnis|resulta(?:a?t|do)|val(?:eu|o)r|waarde",
        "reportresultvalue",
        "resulttext|eresrtxt|measurement|amount|reading|grade",
        "reportresulttext",
    ],
    "unit": [
        f"(?:result|value|conc(?:entration)?)(?:measure)*{_UNIT}|eresruni|gchmunit",
        f"(?:final|lab|reported|measure(?:ment)?)?{_UNIT}|einheit|unite|unidad|eenheid",
    ],
    "limit_unit": [f".*(?:limit|[dr]l|lo[dqr])(?:measure)*{_UNIT}a?|eresduni"],
    "result_type": ["(?:result|analyte)type(?:code)?|eresrtcd"],
    "reportable": ["reportable(?:result)?(?:yn|flag)?|eresrres"],
    "top_depth": [_DEPTH.format(f"(?:{_TOP}depth|depth(?:to)?{_TOP}|top|from)") + "|samptop"],
    "bottom_depth": [
        _DEPTH.format(f"(?:{_BOTTOM}depth|depth(?:to)?{_BOTTOM}|bottom|base|to)") + "|sampbase"
    ],
    # The roles from here on take every column that fits.
    "depth": [_DEPTH.format("(?:mid)?depth(?:interval|range)?") + "|interval|z|tiefe"],
    "depth_unit": [f"(?!well|result).*depth(?:height)?(?:measure)*{_UNIT}"],
    "reporting_limit": [
        _LIMIT.format("rep(?:ort(?:ing)?)?(?:detection)?(?:limit|level)|[lm]?rl|rdl|lor")
        + "|detectionquantitationlimitmeasuremeasurevalue|detectionlimitmeasurea|eresrdlm",
        _LIMIT.format("(?:practical)?quanti[a-z]+limit|limitofquanti[a-z]+|[eps]?ql|l?loq|bg"),
        _LIMIT.format("(?:method)?det(?:ect(?:ion)?)?limit|limitofdetection|m?dl|lod|eresmdlm"),
        "limit",
    ],
    "qualifier": [
        "(?!.*(?:exceed|screen|action|criteri)).*(?:qual(?:ifiers?|s)?|flags?)(?:code|cd)?"
        "|(?:lab|val)?q|(?:result)?(?:prefix|sign)|remarkc(?:ode|d)|.*detectioncondition(?:text)?|eres[il]qlf"
    ],
    "sample_type": [
        "(?:sample?|activity|qa?qc|qc)type(?:code|name)?|samplepurpose|qa?qc(?:code)?|probenart"
    ],
    "status": [".*status(?:identifier)?"],
    "fraction": [
        "(?:result)?(?:sample)?fraction(?:text|code)?|totalor(?:dissolved|filtered)"
        "|(?:result)?(?:weight)?basis(?:text)?|(?:result)?methodspeci(?:fic)?ation(?:name)?"
    ],
    "sample": [
        f"(?:sys|field|client)?(?:sample|samp|activity(?:activity)?|probe){_ID}?|id"
        "|(?:sys|field|monitoring|sample|sampling)?(?:loc(?:a|ation)?|site|station|well|point|plot"
        f"|(?:bore|drill)?hole|bor(?:e|ing)|pit){_ID}?|horizon|layer|replicate"
    ],
    "date": [
        "(?:sampl(?:e|ed|ing)|collect(?:ion|ed)|activitystart)?(?:date|time)+(?:sampled|collected)?"
        "|sampled|collected|datum|fecha|year|sampdtim|(?:sampling)?(?:round|campaign|event)"
    ],
    "matrix": ["(?:sample|activity)?(?:matrix|medi(?:a|um))(?:code|name|type)?"],
    "place": ["locanat[en]|location(?:lat|long)itudestandardized|(?:rechts|hoch)wert"],
    "detect_flag": [],
    "non_detect_flag": [],
}
_SINGLE = list(_NAMES)[: list(_NAMES).index("depth")]
# The roles that tell one sample from another. The others describe a single result.
OF_SAMPLE = [
    "sample",
    "place",
    "top_depth",
    "bottom_depth",
    "depth",
    "date",
    "matrix",
    "sample_type",
]
_MOST_FLAGS, _PROBED = 40, 2000


class Roles:
    """The columns that have each role: those that were `given`, and for other roles those found."""

    def __init__(self, table: pd.DataFrame, given: Mapping[str, Any]) -> None:
        self._table, self._given = table, dict(given)
        self.columns = {role: self._checked(role, names) for role, names in given.items()}
        # A column that helps to name the sample or the analyte, as a unit may, keeps its own role.
        taken = self.of(*(set(given) - {"sample", "analyte"})) + self.of("analyte")[:1]
        self._free = {name: _plain(name) for name in table if name not in taken}
        for role, sense in (("detect_flag", 1), ("non_detect_flag", -1)):
            flags = [name for name in self._free if detect_sense(name) == sense]
            self._take(role, [name for name in flags if self._can_be_flags(name)])
        for role in _NAMES:
            self._take(role, self._found(role))
            if role == "result":
                self._follow_reported_result()
        self._ask_about_the_rest()

    def of(self, *roles: str) -> list[str]:
        """Return the columns that have any of these roles."""
        return list(dict.fromkeys(name for role in roles for name in self.columns.get(role, [])))

    def call(self, **changes: Any) -> str:
        """Return the argument to pass for these roles, with what was already given."""
        return f"pivot={self._given | changes!r}"

    def _checked(self, role: str, names: Any) -> list[str]:
        if role not in _NAMES:
            raise ValueError(f"pivot has no role {role!r}. Its roles are {listing(_NAMES, 30)}.")
        wanted = [] if names is None else as_list(names)
        if missing := [name for name in wanted if name not in list(self._table)]:
            raise ValueError(
                f"pivot gives {missing[0]!r} as the {role}, but the file has no such column. It "
                f"has {listing(map(repr, self._table), 60)}."
            )
        needed = role in ("analyte", "result")
        if (needed and not wanted) or (len(wanted) > 1 and role in _SINGLE[1:]):
            raise ValueError(f"pivot must give one column as the {role}; got {names!r}.")
        return wanted

    def _take(self, role: str, names: Iterable[str]) -> None:
        if role not in self.columns:
            self.columns[role] = list(names)
            self._free = {it: plain for it, plain in self._free.items() if it not in self.of(role)}

    def _named(self, pattern: str) -> list[str]:
        return [name for name, plain in self._free.items() if re.fullmatch(pattern, plain)]

    def _filled(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self._table[name].notna().any()]

    def _found(self, role: str) -> list[str]:
        if role in self.columns:
            return []
        tiers = [self._filled(self._named(pattern)) for pattern in _NAMES[role]]
        if role == "result":  # It is empty if nothing was detected.
            tiers += map(self._named, _NAMES[role])
        elif role == "place":
            tiers += [list(map(str, pair)) for pair in all_named_pairs(self._free)]
        elif role == "qualifier":
            tiers = [[name for name in tiers[0] if not self._is_yes_or_no(name)]]
        elif role == "sample_type" and not any(tiers):
            tiers.append(self._filled(self._named("type")))
        elif role == "sample" and not any(tiers):
            # One sample can have a number at each of several laboratories, so these come last.
            tiers.append(self._filled(self._named(f"lab(?:oratory)?(?:sample)?(?!name){_ID}")))
        if role not in _SINGLE:
            return [name for tier in tiers for name in tier]
        if role in ("analyte", "result"):
            tiers = [[name for name in tier if name not in self.of("sample")] for tier in tiers]
        best = next(filter(None, tiers), [])
        if not all(self._table[name].equals(self._table[best[0]]) for name in best[1:]):
            self._ask(role, best, f"Several columns could be the {role.replace('_', ' ')}")
        if not best and role in ("analyte", "result"):
            self._ask(
                role,
                sorted(self._table, key=lambda name: self._unlikeness(name, role)),
                f"No column is named as the {role}. If the file has a column for each analyte, "
                "leave pivot out. Otherwise it is one of these",
            )
        return best[:1]

    def _unlikeness(self, name: str, role: str) -> tuple[bool, bool, bool]:
        """Order the candidates for a role that has no known name."""
        others = "|".join(pattern for patterns in _NAMES.values() for pattern in patterns)
        placed = any(name in pair for pair in all_named_pairs(self._table))
        known = name not in self._free or placed or bool(re.fullmatch(others, _plain(name)))
        cells = self._table[name].iloc[:_PROBED].dropna()
        numeric = any(isinstance(cell, int | float) for cell in cells)
        # Samples come in runs, and analytes take turns.
        return known, numeric != (role == "result"), cells.eq(cells.shift()).mean() > 0.4

    def _follow_reported_result(self) -> None:
        """EQuIS gives each result twice, and the reported one has its own unit and limit."""
        if _plain(self.columns["result"][0]).startswith("reportresult"):
            if unit := self._named("reportresultunit"):
                self._take("unit", unit)
            if (
                limit := self._named("reportresultlimit")
            ) and "reporting_limit" not in self.columns:
                self._take("reporting_limit", limit)
                self._take("limit_unit", [])

    def _can_be_flags(self, name: str) -> bool:
        """Tell flags from the numbers of a column called Detection or Nd."""
        cells = few_cells(self._table[name])
        return bool(cells) and not any(re.search(r"[2-9]|\d.", cell) for cell in cells)

    def _is_yes_or_no(self, name: str) -> bool:
        """Tell Y and N from qualifiers, among which a lone N is one."""
        cells = few_cells(self._table[name])
        return all(yes_or_no(cell) is not None for cell in cells) and bool({*cells} - {"N", "n"})

    def _ask_about_the_rest(self) -> None:
        """Refuse to pass over a column that may mark non-detects or change the unit."""
        unsure = not self.of("detect_flag", "non_detect_flag")
        unsure &= not {"detect_flag", "non_detect_flag"} & set(self._given)
        for name, plain in self._free.items():
            cells = few_cells(self._table[name])
            hinted = re.fullmatch("(?:result)?flag|hit|.*(?:det|cens|below|lo[dq]).*", plain)
            if unsure and hinted and len(cells) > 1 and self._is_yes_or_no(name):
                raise ValueError(
                    f"Column {name!r} may say which results were detected. If yes means detected, "
                    f"give {self.call(detect_flag=name)}. If it means not detected, give "
                    f"{self.call(non_detect_flag=name)}, and if neither, "
                    f"{self.call(detect_flag=None)}."
                )
            # Beside qualifiers, "below the reporting level" is a comment on an estimate.
            known = self.of("qualifier")
            is_asked = "qualifier" not in self._given and not (known and " " in "".join(cells))
            if unsure and is_asked and holds_qualifiers(self._table[name]):
                raise ValueError(
                    f"Column {name!r} holds {listing(map(repr, cells), 4)}, which may mark "
                    f"non-detects. If so, give {self.call(qualifier=[*known, name])}, and if not, "
                    f"{self.call(qualifier=known or None)}."
                )
        unsure = not self.of("unit") and "unit" not in self._given
        if unsure and (units := [name for name in self._free if holds_units(self._table[name])]):
            self._ask("unit", units, "No column is named as the unit, but these hold units")
        if not self.of("sample", "place"):
            candidates = sorted(self._free, key=lambda name: self._table[name].dtype.kind == "f")
            self._ask("sample", candidates, "No column is named as a sample, a site or a place")

    def _ask(self, role: str, candidates: list[str], fault: str) -> NoReturn:
        if not (candidates := self._filled(candidates)):
            raise ValueError(f"The file has no column that could be the {role}, or it is empty.")
        raise ValueError(
            f"{fault}: {listing(map(repr, candidates), 30)}. Say which, as in "
            f"{self.call(**{role: candidates[0]})}."
        )


def analyte_columns(names: list[str], given: Mapping[str, Any]) -> list[int]:
    """Return the positions of the columns that may name the analyte, by their names alone."""
    pattern, wanted = "|".join(_NAMES["analyte"]), as_list(given.get("analyte", []))
    return [
        i for i, name in enumerate(names) if name in wanted or re.fullmatch(pattern, _plain(name))
    ]


def is_long(table: pd.DataFrame) -> bool:
    """Tell whether a table has several analytes in one column of results."""
    analytes, results = (
        [name for name in table if re.fullmatch("|".join(_NAMES[role]), _plain(name))]
        for role in ("analyte", "result")
    )
    return bool(results) and any(table[name].nunique() > 1 for name in analytes)


def few_cells(column: pd.Series) -> list[str]:
    """Return the different cells of a column of flags or units, or none if it has many."""
    if column.dtype.kind == "M" or column.iloc[:_PROBED].nunique() > _MOST_FLAGS:
        return []
    cells = column.dropna().unique()
    return list(map(text_of, cells)) if len(cells) <= _MOST_FLAGS else []


def holds_qualifiers(column: pd.Series) -> bool:
    """Tell whether a column marks some rows, but not all, as limits, and holds little else."""
    cells = [] if column.dtype.kind in "fib" else few_cells(column)
    if any(re.search(r"\d", cell) for cell in cells):
        return False
    meanings = [meaning_of(cell) for cell in cells]
    return (
        any(meaning & (Meaning.BELOW | Meaning.ABOVE) for meaning in meanings)
        and 2 * meanings.count(Meaning.UNKNOWN) < len(cells)
        and (len(cells) > 1 or column.hasnans)
    )


def holds_units(column: pd.Series) -> bool:
    """Tell whether a column holds mostly units, and some are of concentration."""
    cells = [] if column.dtype.kind in "fib" else few_cells(column)
    units = list(filter(is_unit, cells))
    return 2 * len(units) > len(cells) and any(re.search("/|pp|%", unit, re.I) for unit in units)


def _plain(name: object) -> str:
    """Return a name without its unit, accents, case or punctuation."""
    text = re.sub(r"\.\d+$", "", str(name))  # The second of two equal names is numbered.
    text = text[: text.rfind(unit)] if (unit := unit_in(text)) else text
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", text.lower()))
