"""How numbers are written: decimal and thousands marks, other type, and units."""

import re

# Not Unicode's own normal form, which would turn 10² into 102.
_PLAIN_TYPE = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_SPACERS = " '’\xa0\u2009\u202f"
# The digits of one number, with whatever marks are between them.
DIGITS = re.compile(rf"[.,]?\d+(?:[.,{_SPACERS}]\d+)*(?:\.(?![^e]))?(?:e[-+]?\d+)?", re.I | re.A)
OTHER_MARK = {".": ",", ",": "."}
# Groups are of three digits, or as in India of two before the last three.
_WRITTEN_WITH = {
    mark: re.compile(
        rf"\d*(?:[{mark}]\d*)?(?:e[-+]?\d+)?|(?:[1-9]\d{{0,2}}([{other}{_SPACERS}])(?:\d{{3}}\1)*"
        rf"|[1-9]\d?,(?:\d\d,)+(?<=[{other}]))\d{{3}}(?:[{mark}]\d*)?",
        re.I,
    )
    for mark, other in OTHER_MARK.items()
}
_TO_POINT = {mark: str.maketrans(mark, ".", other + _SPACERS) for mark, other in OTHER_MARK.items()}
_UNIT = re.compile(
    r"(?:[kmµμunp]?(?:g|s|mol|eq|bq)|cmol\S*|cfu|mpn|nmp|t|mm|m|oz)\s?[/_]\s?\d*\s?[a-zµμ].*"
    r"|[mµμunp]?g\W+(?:kg|g|l|m)\W*[-−⁻]\W*[13¹³].*|pp[mbt]\b.*|(?:wt\.?\s?)?[%‰].*|[°º]\s?[cf]?"
    r"|[kcmµμ]?m[23²³]?|m\s?(?:asl|bgl|bgs)|ft|feet|met(?:er|re)s?|deg(?:rees?)?|mv|ntu|ha|gpt",
    re.I,
)
_NO_RESULT = re.compile(
    r"[-–—_.?/]+|n[./]?a\.?|nan|null|none|missing|no (?:data|sample|result)|n[./]?s\.?|<na>"
    r"|not (?:analy[sz]ed|sampled|measured|tested|available|determined)|#[a-z/0]+[!?]|#n/[ad]|#nv",
    re.I,
)


def in_plain_type(text: str) -> str:
    """Return text without full-width characters or a typeset minus."""
    return text if text.isascii() else text.translate(_PLAIN_TYPE)


def folded(text: str) -> str:
    """Return a word in the one form that its spellings share, by case, spacing or a full stop."""
    return " ".join(in_plain_type(text).casefold().split()).rstrip(".")


def possible_marks(digits: str) -> str:
    """Return the decimal marks with which these digits are a number: both, for 1,022 or 640."""
    return "".join(mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(digits))


def with_point(digits: str, mark: str) -> str:
    """Return digits that were written with this decimal mark as Python writes them."""
    return digits.translate(_TO_POINT[mark])


def is_no_result(text: str) -> bool:
    """Tell whether text stands for an empty cell, as a dash or a spreadsheet's error does."""
    return bool(_NO_RESULT.fullmatch(text))


def is_unit(text: str) -> bool:
    """Tell whether text is one of the usual units of a survey."""
    return bool(_UNIT.fullmatch(text))
