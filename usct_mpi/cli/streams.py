"""Printing in any locale. Batch jobs and containers often have one that knows only ASCII."""

import codecs
import io
import re
import sys
import unicodedata

from usct_mpi.io.text import from_any_locale

_QUANTITY = re.compile(r"(--[\w-]+=)?[-+\d.,e/cmsµμ]+")
# ASCII by another name. Click would write UTF-8 to a stream that it knows to be ASCII.
_PLAIN = "usct_plain"
_HANDLER = "usct-spelled"
# As wide as the sign where that is readable, so that tables stay aligned.
_SPELLINGS = {
    **dict.fromkeys("µμ", "u"),
    **dict.fromkeys("−–—─━", "-"),
    **dict.fromkeys("·•", "*"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"×": "x", "°": "deg ", "±": "+-", "≈": "~", "≤": "<=", "≥": ">=", "→": "->", "√": "sqrt"},
    **{"²": "^2", "³": "^3", "ß": "ss"},
}


def print_in_any_locale() -> None:
    """Let the standard streams spell out what their encoding lacks: 2×3 µs becomes 2x3 us."""
    codecs.register_error(_HANDLER, _spell)
    codecs.register(_find_codec)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding=_PLAIN if is_ascii else None, errors=_HANDLER)


def with_units_decoded(arguments: list[str]) -> list[str]:
    """An ASCII locale leaves the µ of an argument such as 500µm undecoded. Names of files must stay so."""
    decoded = map(from_any_locale, arguments)
    return [new if _QUANTITY.fullmatch(new) else old for old, new in zip(arguments, decoded, strict=True)]


def _find_codec(name: str) -> codecs.CodecInfo | None:
    if name != _PLAIN:
        return None
    plain = codecs.lookup("ascii")
    return codecs.CodecInfo(
        plain.encode,
        plain.decode,
        incrementalencoder=plain.incrementalencoder,
        incrementaldecoder=plain.incrementaldecoder,
        name=_PLAIN,
    )


def _spell(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    # A byte of a file's name that the locale could not decode goes out as it came in.
    return _in_ascii(sign).encode("ascii", "surrogateescape"), error.start + 1


def _in_ascii(sign: str) -> str:
    if "\udc80" <= sign <= "\udcff":
        return sign
    if sign in _SPELLINGS:
        return _SPELLINGS[sign]
    greek = unicodedata.name(sign, "").lower().partition("greek small letter ")[2]
    return greek or unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode() or "?"
