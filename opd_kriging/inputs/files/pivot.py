"""Turn a table with a row for each sample and analyte into one with a column for each analyte."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...alerts import WarningKind, warn
from ..flags import ABOVE, BELOW
from ..messages import listing
from ..notation import folded, is_no_result
from .cells import Cells, factorized
from .outline import unit_in
from .results import Results, coded
from .roles import OF_SAMPLE, Roles
from .units import commonest, factor, read_unit, scaled

# The codes of EQuIS, in which N is "not applicable".
_FRACTIONS = {"t": "Total", "d": "Dissolved", "n": ""}
_PROBED = 2000


def pivoted(
    table: pd.DataFrame,
    given: Mapping[str, Any],
    lines: np.ndarray,
    raw: Mapping[str, Cells],
    units: Mapping[str, str],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the wide table and its attrs. `raw` has the cells as they were before typing."""
    roles = Roles(table, given)
    result = roles.of("result")[0]
    results = Results(table, roles, lines, raw[result])
    analytes, names = _analytes(raw, roles, results.kept, lines)
    if not results.kept.any():
        raise ValueError(f"The file has no results to use: {_counted(results.left_out)}.")
    stated = [unit_in(name) or units.get(result, "") for name in names]
    analyte_units = results.convert(analytes, names, stated)

    described, units = _with_depths(table, roles, results.kept, lines, dict(units))
    rows = np.flatnonzero(results.kept)
    samples = _samples(described, roles, rows, lines)
    rows, samples = _settle_repeats(table, roles, results, rows, samples, analytes, names, lines)
    results.warn_of_doubts()

    # Samples are numbered as they first appear, so each new highest number is a first row.
    firsts = rows[np.flatnonzero(np.diff(np.maximum.accumulate(samples), prepend=-1))]
    keys, own = roles.of(*OF_SAMPLE), roles.of(*(set(roles.columns) - set(OF_SAMPLE)))
    columns: dict[str, Any] = {
        name: column.array.take(firsts)
        for name, column in described.items()
        if name in keys or (name not in own and _is_shared(column, rows, firsts[samples]))
    }
    units = {name: unit for name, unit in units.items() if name in columns}
    found = []
    order = np.argsort(analytes[rows].astype(np.min_scalar_type(len(names))), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(analytes[rows], minlength=len(names))))
    for name, unit, group in zip(names, analyte_units, groups, strict=False):
        if len(group):
            # Yttrium can meet a coordinate called Y.
            found.append(name := f"{name} (result)" if name in columns else name)
            columns[name] = _column(results, rows[group], samples[group], len(firsts))
            units |= {name: unit} if unit else {}
    if results.left_out:
        total = results.left_out.total()
        warn(
            f"{total} of the file's {len(table)} results {'is' if total == 1 else 'are'} left out: "
            f"{_counted(results.left_out)}.",
            WarningKind.FILE,
        )
    return pd.DataFrame(columns, copy=False), {
        "units": units,
        "limits": {},
        "analytes": found,
        "roles": {role: names for role, names in roles.columns.items() if names},
        "left_out": dict(results.left_out),
    }


def _counted(left_out: Counter[str]) -> str:
    return listing((f"{count} {reason}" for reason, count in left_out.items()), 30)


def _combined(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Number the combinations of some codes from −1 up, in the order in which they appear."""
    joined, size = np.zeros(1, dtype=np.int64), 1
    for codes in parts:
        count = int(codes.max(initial=0)) + 2
        if size * count >= 2**62:
            joined, size = pd.factorize(joined)[0], len(joined)
        joined, size = joined * count + codes + 1, size * count
    return factorized(joined)[0]


def _labels(cells: Cells, is_fraction: bool) -> tuple[np.ndarray, list[str]]:
    """Return codes and labels. Spellings of one word become the commonest of them."""
    codes, texts = coded(cells)
    if is_fraction:
        texts = ["" if is_no_result(text) else _FRACTIONS.get(folded(text), text) for text in texts]
    usual: dict[str, int] = {}
    for code in np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable"):
        usual.setdefault(folded(texts[code]), code)
    merged = np.array([usual[folded(text)] for text in texts])
    return merged[codes], [" ".join(text.split()) for text in texts]


def _keys(column: pd.Series) -> np.ndarray:
    """Return a code for each cell that names a sample, whatever its case, or −1 if it is empty."""
    codes, distinct = factorized(column)
    if pd.api.types.infer_dtype(distinct) != "string":
        return codes
    texts = pd.Series(distinct)
    words = texts.map(folded) if len(texts) <= _PROBED else texts.str.lower()
    return np.append(pd.factorize(words)[0], -1)[codes]


def _analytes(
    raw: Mapping[str, Cells], roles: Roles, kept: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Return each row's analyte, and their names. A fraction is named where there are several."""
    columns = roles.of("analyte", "fraction")
    parts = [_labels(raw[name][kept], index > 0) for index, name in enumerate(columns)]
    if (unnamed := np.array([not text for text in parts[0][1]])[parts[0][0]]).any():
        raise ValueError(
            f"Line {lines[kept][unnamed.argmax()]} has a result, but no analyte in {columns[0]!r}. "
            "Fill it in, or delete the line."
        )
    codes = _combined(codes for codes, _ in parts)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    labels = pd.DataFrame([[texts[own[row]] for own, texts in parts] for row in firsts])
    names = []
    for _, (name, *others) in labels.iterrows():
        differs = labels[labels[0] == name].nunique()[1:] > 1
        telling = [text for text, shown in zip(others, differs, strict=True) if shown and text]
        names.append(f"{name} ({', '.join(telling)})" if telling else name)
    # "Lead (Total)" can be both written out and put together.
    merged, distinct = pd.factorize(np.array(names, dtype=object))
    analytes = np.zeros(len(kept), dtype=int)
    analytes[kept] = merged[codes]
    return analytes, distinct.tolist()


def _with_depths(
    table: pd.DataFrame, roles: Roles, kept: np.ndarray, lines: np.ndarray, units: dict[str, str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table with its depths in one unit and with their midpoint, and the units."""
    table, order, usual = table.copy(deep=False), list(table), ""
    holders = sorted(roles.of("depth_unit"), key=order.index)
    for name in roles.of("top_depth", "bottom_depth", "depth") if holders else []:
        if table[name].dtype.kind not in "fi":
            continue
        holder = next((it for it in holders if order.index(it) > order.index(name)), holders[-1])
        codes, texts = coded(table[holder])
        counts = np.bincount(codes[used := kept & table[name].notna()], minlength=len(texts))
        if not (usual := usual or commonest(texts, counts)):
            continue
        factors = np.array([factor(text, usual) if read_unit(text).kind else 1 for text in texts])
        if (odd := used.to_numpy() & np.isnan(factors[codes])).any():
            raise ValueError(
                f"Column {holder!r} has {texts[codes[odd.argmax()]]!r} in line "
                f"{lines[odd.argmax()]}, which cannot be converted to {usual}. Correct it."
            )
        if (factors[counts > 0] != 1).any():
            table[name] = scaled(table[name].to_numpy(float), factors[codes])
        units[name] = usual
    ends = roles.of("top_depth", "bottom_depth")
    if len(ends) == 2 and "depth" not in table and not roles.of("depth"):
        top, bottom = (table[name] for name in ends)
        unit, *others = {units.get(name, "") for name in ends}
        if top.dtype.kind in "fi" and bottom.dtype.kind in "fi" and not others:
            table.insert(max(map(order.index, ends)) + 1, "depth", (top + bottom) / 2)
            units |= {"depth": unit} if unit else {}
    return table, units


def _samples(table: pd.DataFrame, roles: Roles, rows: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return the sample of each of these rows. A place that a site states once is filled in."""
    codes = {name: _keys(table[name])[rows] for name in roles.of(*OF_SAMPLE)}
    naming = roles.of("sample", "place")
    if (nameless := np.logical_and.reduce([codes[name] < 0 for name in naming])).any():
        raise ValueError(
            f"Line {lines[rows[nameless.argmax()]]} has a result, but nothing in "
            f"{listing(map(repr, naming))} to say of which sample. Fill that in on every line."
        )
    for name in roles.of("place") if roles.of("sample") else []:
        if (gaps := codes[name] < 0).any() and not gaps.all():
            site = _combined(codes[other] for other in roles.of("sample"))
            stated = pd.Series(codes[name]).mask(gaps).groupby(site)
            if (gaps := gaps & (stated.transform("nunique") == 1).to_numpy()).any():
                source = np.arange(len(table))
                donors = pd.Series(rows).mask(codes[name] < 0).groupby(site).transform("first")
                source[rows[gaps]] = donors[gaps]
                table[name] = table[name].array.take(source)
                codes[name][gaps] = stated.transform("first")[gaps]
    return _combined(codes.values())


def _settle_repeats(
    table: pd.DataFrame,
    roles: Roles,
    results: Results,
    rows: np.ndarray,
    samples: np.ndarray,
    analytes: np.ndarray,
    names: list[str],
    lines: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to keep and their samples, once no sample has two results for an analyte."""
    cells = samples * len(names) + analytes[rows]
    if pd.Index(cells).is_unique:
        return rows, samples
    repeats = pd.DataFrame({"cell": cells, "sample": samples}, rows)
    repeats = repeats[repeats["cell"].duplicated(keep=False)]
    repeats = repeats.assign(
        value=results.values[repeats.index],
        censoring=results.censoring[repeats.index],
        word=results.words.reindex(repeats.index),
    )

    def without(dropped: pd.Series, reason: str) -> pd.DataFrame:
        marked = np.zeros(len(table), dtype=bool)
        marked[repeats.index[dropped]] = True
        results.leave_out(marked, reason)
        return repeats[~dropped]

    is_rerun = (repeats["censoring"] == 0) & repeats["value"].notna()
    has_rerun = is_rerun.groupby(repeats["cell"]).transform("any")
    repeats = without(has_rerun & (repeats["censoring"] == ABOVE), "over the range and run again")
    # A second analysis may agree by chance in one analyte, but a copy agrees in all.
    turns = [repeats["sample"], repeats.groupby("cell").cumcount()]
    repeats = without(repeats.duplicated().groupby(turns).transform("all"), "listed twice")
    turn = np.zeros(len(table), dtype=int)
    turn[repeats.index] = repeats.groupby("cell").cumcount()
    if turn.any():
        second = turn.argmax()
        pair = repeats.index[repeats["cell"] == repeats["cell"][second]][:2]
        known = roles.of("result", "qualifier", "reporting_limit", "unit", "limit_unit")
        known += roles.of("detect_flag", "non_detect_flag", "analyte", *OF_SAMPLE)
        differing = table.iloc[pair].drop(columns=known).nunique(dropna=False).gt(1)
        advice = "If one replaces the other, delete that line."
        if apart := differing.index[differing].tolist():
            advice += (
                f" The two differ in {listing(map(repr, apart))}. If that makes them different "
                f"quantities, give {roles.call(analyte=[*roles.of('analyte'), apart[0]])}, and if "
                f"different samples, {roles.call(sample=[*roles.of('sample'), apart[0]])}."
            )
        warn(
            f"One sample has two results for {names[analytes[second]]!r}, in lines "
            f"{lines[pair[0]]} and {lines[pair[1]]}. Each further result, {np.count_nonzero(turn)} "
            "in all, gets a row of its own, which fit takes for a repeat at the same site. "
            + advice,
            WarningKind.FILE,
        )
    kept = results.kept[rows]
    return rows[kept], _combined([samples[kept], turn[rows[kept]]])


def _is_shared(column: pd.Series, rows: np.ndarray, firsts: np.ndarray) -> bool:
    """Tell whether a column says something, and the same in all rows of each sample."""
    for part in (slice(_PROBED), slice(None)):
        own, first = (pd.Series(column.array.take(index[part])) for index in (rows, firsts))
        if not ((own == first) | (own.isna() & first.isna())).all():
            return False
    return bool(own.notna().any())


def _column(results: Results, rows: np.ndarray, samples: np.ndarray, count: int) -> np.ndarray:
    """Return one analyte's results for all the samples, with its limits as text."""
    cells = np.full(count, np.nan)
    cells[samples] = results.values[rows]
    censoring = results.censoring[rows]
    worded = np.isnan(results.values[rows]) & (censoring == 0)
    if not censoring.any() and not worded.any():
        return cells
    mixed = cells.astype(object)
    mixed[samples[worded]] = results.words[rows[worded]].to_numpy()
    for code, sign, unstated in ((BELOW, "<", "ND"), (ABOVE, ">", "over range")):
        codes, limits = coded(cells[marked := samples[censoring == code]])
        texts = [sign + limit if limit else unstated for limit in limits]
        mixed[marked] = np.array(texts, dtype=object)[codes]
    return mixed
