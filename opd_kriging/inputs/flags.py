"""What laboratories write beside a number, or in its place."""

import functools
import re

from .notation import DIGITS, in_plain_type

BELOW, MEASURED, ABOVE = -1, 0, 1

# These match a cell in lower case and without its spaces.
_NUMBER = r"(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_LESS, _MORE = r"(?:<=?|=<|[≤≦⩽]|&lt;|lessthan)", r"(?:>=?|=>|[≥≧⩾]|&gt;|greaterthan)"
_LIMIT = r"(?:l?lo[dqr]|l?ld|lq|[mir]?dl|[mp]?ql|[lm]?rl|(?:the)?(?:detection|reporting)(?:limit)?)"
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
_OVER_RANGE = re.compile(r"j?ej?|o[./]?[rl]\.?|tntc|over(?:[- ]?(?:range|limit))?|>.*", re.I)
_QUALIFIER = re.compile(r"[a-z]{1,3}(?:[, ]+[a-z]{1,2})*[-+*]?|[*†‡#^~]+", re.I)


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
