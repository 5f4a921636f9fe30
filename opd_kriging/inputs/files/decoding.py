"""Turn a file's bytes into UTF-8, whatever they were written in."""

import codecs
import re

from ...alerts import WarningKind, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850"),
    *("mac_roman", "koi8_r", "cp932", "euc_jp", "gb18030", "big5", "cp949"),
]
_WESTERN = ["àâçéèêëîïôùûüœ", "äöüßéå", "áéíóúñüàèìòçï", "áàâãçéêíóôõú", "æøåé"]
_CENTRAL = ["ąćęłńóśźż", "áčďéěíňóřšťúůýžäôľĺŕ", "áéíóöőúüű", "ăâîşţ", "čćđšž"]
# The accents of each language that is written in a code page, in order of preference.
_ALPHABETS = {
    "cp1252": _WESTERN,
    "cp1254": ["çğıöşüâİ"],
    "cp850": _WESTERN,
    "mac_roman": _WESTERN,
    "cp1250": _CENTRAL,
}
# Western letters where no western language puts them. Read as cp1252, Mělník is Mìlník, Gdańsk is
# Gdañsk, and a Cyrillic or Greek letter in a code is a capital with an accent.
_ODD_IN_THE_WEST = re.compile(
    r"(?<![^\W\d_])(?!(?-i:[àé]))[À-ÖØ-öø-ÿ]+(?![^\W\d_])|[ìòù][^\W\d_]|[aeo]è|è[aeiouíá]|\b[èðù]"
    r"|ñ(?![aeiouáéíóú])|õ(?!e)|ã(?![oes]|\b)|ø[eiíáa]|(?<![aeiou])ï|[aeiou]æ|ê[bdgkz]|û\b",
    re.I,
)
_SYMBOLS = "\xa0µ°ºª±²³¹×·‰€£§®©½¼¾–—‘’“”…´"
_SAMPLE_BYTES = 200_000


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """Return the text as UTF-8, and the name of the encoding that it was in."""
    encoding = encoding or _marked_encoding(data)
    if encoding is None and data.isascii():
        return data, "utf-8"
    try:
        text = data.decode(encoding or "utf-8")
        return (text.encode(), encoding) if encoding else (data, "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is not known. Give a name such as 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8") or not _is_mostly_utf8(data, error.start):
            if encoding is None:
                return as_utf8(data, _code_page(data[max(error.start - 200, 0) :]))
            raise ValueError(
                f"{_locate(error)} is not {encoding} text. Give the file's own encoding=, or save "
                "it as UTF-8."
            ) from None
        warn(
            f"The file is UTF-8, but {_locate(error)} is not. Such bytes are read as cp1252, as "
            "when a line was edited in Windows.",
            WarningKind.FILE,
        )
    text = data.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]+", _as_western, text).encode(), "utf-8"


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _locate(error: UnicodeDecodeError) -> str:
    line = error.object.count(b"\n", 0, error.start) + 1
    return f"the byte {error.object[error.start]:#x} in line {line}"


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero in every other byte."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_mostly_utf8(data: bytes, start: int) -> bool:
    """Tell whether many bytes beyond ASCII spell UTF-8, more than they would by chance."""
    text = data[max(start - _SAMPLE_BYTES, 0) : start + _SAMPLE_BYTES].decode(errors="replace")
    wrong = text.count("\ufffd")
    right = len(text) - len(text.encode("ascii", errors="ignore")) - wrong
    return right >= 2 * wrong or data.startswith(codecs.BOM_UTF8)


def _code_page(data: bytes) -> str:
    """Return the likeliest code page, judged on the cells that show a difference."""
    cells = dict.fromkeys(re.split(rb'[\r\n\t,;"]', data[:_SAMPLE_BYTES]))
    telling = b" ".join(cell for cell in cells if not cell.isascii())
    # A few accents are too little for statistics, which then take Spanish for Polish.
    fitting = (
        page
        for page in _ALPHABETS
        if _is_spelt_in(telling.decode(page, "replace"), _ALPHABETS[page])
    )
    encoding, western = next(fitting, None), telling.decode("cp1252", "replace")
    if encoding is None and _is_spelt_in(western, ["".join(_WESTERN) + "ðþýÿ"]):
        encoding = "cp1252"
    if encoding == "cp1252" and not _ODD_IN_THE_WEST.search(western):
        return encoding
    if encoding is None:
        import charset_normalizer

        best = charset_normalizer.from_bytes(telling, cp_isolation=_CODE_PAGES).best()
        encoding = "latin-1" if best is None else best.encoding
    warn(
        f"The file does not say how it is encoded, and is read as {encoding}, which gives "
        f"{telling.decode(encoding, errors='replace')[:60]!r}. If that is garbled, give encoding=, "
        "such as 'cp1250' for central Europe, 'cp1251' for Cyrillic or 'cp1253' for Greek.",
        WarningKind.FILE,
    )
    return encoding


def _is_spelt_in(text: str, alphabets: list[str]) -> bool:
    """Tell whether every word could be written in one of these alphabets, or is a unit."""
    if re.search(
        r"[^\W\d][±³¹¼½¾£“”][^\W\d]|[^\0-\x7f]{4}|£[a-z]|[a-z][À-Þ]|[A-Z][À-Þ][a-z]", text
    ):
        return False
    for word in re.split(rf"[\s\d(/{_SYMBOLS}-]+", text):
        accents = {letter for letter in word if not letter.isascii()}
        if not any(accents <= set(letters + letters.upper()) for letters in alphabets):
            return False
        if len(word) > 1 and accents and not re.search("[A-Za-z]", word):
            return False
    return True
