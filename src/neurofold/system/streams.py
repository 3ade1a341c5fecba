"""Print any text on a terminal or into a log that knows only ASCII or one code page."""

import codecs
import io
import os
import sys
import unicodedata

_HANDLER = "neurofold-lookalike"
_LOOKALIKES = {
    "μ": "u",
    "–": "-",
    "—": "-",
    "−": "-",
    "×": "x",
    "±": "+-",
    "≥": ">=",
    "≤": "<=",
    "’": "'",
}


def _lookalikes(error: UnicodeError) -> tuple[str, int]:
    """ř becomes r and µ becomes u. What looks like no ASCII letter becomes a question mark."""
    assert isinstance(error, UnicodeEncodeError)
    letters = unicodedata.normalize("NFKD", readable(error.object[error.start : error.end]))
    plain = "".join(
        _LOOKALIKES.get(letter, letter) for letter in letters if not unicodedata.combining(letter)
    )
    return plain.encode("ascii", "replace").decode(), error.end


codecs.register_error(_HANDLER, _lookalikes)


def readable(name: str) -> str:
    """A file's name as text. Under an ASCII locale, Python gives its UTF-8 bytes as characters that are none."""
    return name.encode("utf-8", "replace" if os.name == "nt" else "surrogateescape").decode(
        "utf-8", "replace"
    )


def printable(text: str, encoding: str) -> str:
    """The text, with lookalikes for what the encoding lacks."""
    return text.encode(encoding, _HANDLER).decode(encoding)


def print_lookalikes() -> None:
    """From here on, no character makes printing fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)
