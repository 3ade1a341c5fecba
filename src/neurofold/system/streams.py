"""Print any text on a terminal or into a log that knows only ASCII or one code page.

Every command needs this, so it is kept apart from `terminal`, which loads rich.
"""

import codecs
import io
import os
import sys
import unicodedata

_ERROR_HANDLER = "neurofold-lookalike"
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


def print_lookalikes() -> None:
    """Make the standard streams print lookalikes, so that no character makes printing fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ERROR_HANDLER)


def printable(text: str, encoding: str) -> str:
    """Return the text with lookalikes for the characters that the encoding lacks."""
    return text.encode(encoding, _ERROR_HANDLER).decode(encoding)


def readable(name: str) -> str:
    """Return a file's name as text. Under an ASCII locale, Python gives its bytes as surrogates."""
    errors = "replace" if os.name == "nt" else "surrogateescape"
    return name.encode("utf-8", errors).decode("utf-8", "replace")


def _replace_with_lookalikes(error: UnicodeError) -> tuple[str, int]:
    """Handle an encoding error: ř becomes r, µ becomes u, and what has no lookalike becomes ?."""
    assert isinstance(error, UnicodeEncodeError)
    unencodable = readable(error.object[error.start : error.end])
    replacement = ""
    for character in unicodedata.normalize("NFKD", unencodable):
        if not unicodedata.combining(character):
            replacement += _LOOKALIKES.get(character, character)
    return replacement.encode("ascii", "replace").decode(), error.end


codecs.register_error(_ERROR_HANDLER, _replace_with_lookalikes)
