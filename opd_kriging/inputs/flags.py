"""What laboratories write beside a number, or in its place."""

import enum
import functools
import re

from .notation import DIGITS, folded, in_plain_type, is_no_result

BELOW, MEASURED, ABOVE = -1, 0, 1

# These match a cell in lower case and without its spaces.
_NUMBER = r"(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_LESS, _MORE = r"(?:<=?|=<|[≤≦⩽]|&lt;|lessthan)", r"(?:>=?|=>|[≥≧⩾]|&gt;|greaterthan)"
_LIMIT = (
    r"(?:l?lo[dqr]|l?ld|lq|[mir]?dl|[mp]?ql|[lm]?rl|bg|nwg"
    r"|(?:the)?(?:detection|reporting)(?:limit)?)"
)
_NON_DETECT = (
    rf"(?:n[./]?d\.?|b\.?d\.?(?:l\.?)?|uj?|tr(?:ace|\.)?|(?:no[nt]?|un)-?detect(?:ed|able)?"
    rf"|(?:b|below|{_LESS})(?:{_LIMIT}|d\.l\.?|l\.o\.[dq]\.?|limitofdetection))"
)
_ESTIMATED = r"(?:j[-+]?|[(\[]j[-+]?[)\]])"
_FORMS = [
    (BELOW, re.compile(rf"{_LESS}{_NUMBER}(?:\(?{_NON_DETECT}\)?|{_ESTIMATED})?")),
    (BELOW, re.compile(rf"{_NON_DETECT}(?:\(?{_LESS}?{_NUMBER}\)?)?")),
    (BELOW, re.compile(rf"{_NUMBER}[(\[]?(?:u|uj|nd)[)\]]?")),
    (ABOVE, re.compile(rf"{_MORE}{_NUMBER}")),
    (MEASURED, re.compile(rf"{_NUMBER}{_ESTIMATED}")),
]
_REJECTED = re.compile(r"[ujn]*r[uj]?|rej(?:ect(?:ed)?|\.)?", re.I)
_OVER_RANGE = re.compile(
    r"j?ej?|o[./]?[rl]\.?|tntc|over(?:[- ]?(?:range|limit))?|>.*|a[dq]l|[au]l(?:o?q|od)|saturated"
    r"|too numerous.*|(?:present )?(?:above|over|exceeds)\b.*(?:range|limit|curve|[dqr]l|lo[dq])",
    re.I,
)
_QUALIFIER = re.compile(r"[a-z]{1,3}(?:[, ]+[a-z]{1,2})*[-+*]?|[*†‡#^~]+", re.I)
_ANSWERS = dict.fromkeys(["true", "t", "yes", "y", "1", "ja", "oui", "si", "wahr", "vrai"], True)
_ANSWERS |= dict.fromkeys(["false", "f", "no", "n", "0", "nein", "non", "falsch", "faux"], False)


class Meaning(enum.IntFlag):
    """What a flag says of a result. One that only calls it an estimate, or the like, says none."""

    BELOW = enum.auto()
    ABOVE = enum.auto()
    OVER_RANGE = enum.auto()
    DETECTED = enum.auto()
    REJECTED = enum.auto()
    ABSENT = enum.auto()
    UNKNOWN = enum.auto()


# Whole flags, as the Water Quality Portal words them, in lower case and without spaces or stars.
_PHRASES = {
    Meaning.BELOW: rf"{_NON_DETECT}|{_LESS}|lt|(?:no[nt]-?detect|notpresent|absent|present<).*"
    r"|(?:present|detected)?(?:below|lessthan).*|detectednotquant.*|betweeninst.*|n\.?[nb]\.?",
    Meaning.ABOVE: rf"{_MORE}|gt|present(?:>|above).*",
    Meaning.REJECTED: r"reject.*|invalid.*|unusable|donotuse|dnr|systematiccontamination",
    Meaning.ABSENT: r"notreported|nr",
    Meaning(0): r"=|detect(?:ed)?|estimated?|ok|accepted|valid",
}
# One letter each, and they combine, as in UJ or JB. B, D, H, N and P tell of a blank, a dilution,
# the holding time, a spike and a second column, and all leave the result a detection.
_LETTERS = re.compile(r"(?!dup)(?:[ujebdhnp]{1,4}|[ujbn]*r[uj]?)[-+\d]?")
_BY_LETTER = {"u": Meaning.BELOW, "r": Meaning.REJECTED, "e": Meaning.OVER_RANGE}


@functools.lru_cache(maxsize=1024)
def read_flagged(text: str) -> tuple[float, int] | None:
    """Return the number and code of a limit or an estimate. A limit that is not stated is 0."""
    # Spaces between digits stay, so that "<1 5" is not read as 15.
    bare = re.sub(r"(?<!\d)\s+|\s+(?![\d\s])", "", in_plain_type(text).lower())
    for code, form in _FORMS:
        if match := form.fullmatch(bare):
            return float(match[1] or 0), code
    return None


def qualifier(text: str) -> str:
    """Return the flag of a result such as "450 R" or "TNTC", or "" if it has none."""
    flag = DIGITS.sub("", in_plain_type(text), count=1).strip().lstrip("<≤").strip(" ()[]")
    known = _REJECTED.fullmatch(flag) or _OVER_RANGE.fullmatch(flag)
    return flag if known or _QUALIFIER.fullmatch(flag) else ""


def is_rejected(flag: str) -> bool:
    """Tell whether a flag says that the result must not be used."""
    return bool(_REJECTED.fullmatch(flag))


def is_over_range(flag: str) -> bool:
    """Tell whether a flag says that the result is beyond the instrument's range."""
    return bool(_OVER_RANGE.fullmatch(flag))


def yes_or_no(text: str) -> bool | None:
    """Return the answer that a cell such as "Y", "false" or "1" gives, or None."""
    return _ANSWERS.get(folded(text))


def detect_sense(name: object) -> int:
    """Return 1 if yes in a column of this name means detected, −1 if it means not, or else 0."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(name)).lower()
    if re.search(
        r"(?:\b(?:no[nt]?|un|below) ?det|\b(?:nd|bdl|cen|below|less than)\b|censor)", words
    ):
        return 1 if re.search("(?:un|not ?)censor", words) else -1
    if re.search(r"detect(?:ed|s|ion)?(?: ?(?:flag|yn))?\b|\bdetf?\b", words):
        return 0 if re.search("lim|condition|level", words) else -1 if "<" in str(name) else 1
    return -1 if re.search(rf"{_LESS} ?{_LIMIT}", str(name).lower()) else 0


def meaning_of(flags: str, sense: int = 0) -> Meaning:
    """Return all that a cell of qualifiers says. With a `detect_sense`, it may be yes or no."""
    if sense and (answer := yes_or_no(flags)) is not None:
        return Meaning.DETECTED if answer == (sense > 0) else Meaning.BELOW
    if not (text := folded(flags)) or is_no_result(text):
        return Meaning.ABSENT if re.match("no[t ]|ns$", text) else Meaning(0)
    if not (bare := re.sub(r"[\s*()_]", "", text)):
        return Meaning.UNKNOWN if sense else Meaning(0)
    for meaning, phrase in _PHRASES.items():
        if re.fullmatch(phrase, bare):
            return meaning
    if is_over_range(text):
        return Meaning.OVER_RANGE
    if len(parts := re.findall(r"[<>]=?|[^\s,;/|*()<>]+", text)) > 1:
        return functools.reduce(Meaning.__or__, map(meaning_of, parts))
    if _LETTERS.fullmatch(bare):
        return Meaning(sum(meaning for letter, meaning in _BY_LETTER.items() if letter in bare))
    return Meaning.UNKNOWN
