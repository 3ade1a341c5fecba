"""Decode a text file, and read a number, whatever program and country saved it."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable

from neurofold.errors import NeurofoldError
from neurofold.notes import Note

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it starts
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")  # `µ` or `é` in UTF-8
_LINE_END = re.compile(r"\r*\n|\r")  # `\r\n`, `\r`
_ENCODING_IS_ASSUMED = Note(
    "Text that is not UTF-8 was read as Windows-1252; for another code page, set dataset.encoding."
)

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_SIGNS = _FULL_WIDTH | str.maketrans("−’٫", "-'.")

# By decimal mark: a number, as `1,234.5` and `1.234,5`, and what separates its thousands.
_NUMBER = {
    ".": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.A),
    ",": re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?|,\d+)([eE][+-]?\d+)?", re.A),
}
_THOUSANDS_SEPARATOR = {".": re.compile(r"[,' ]"), ",": re.compile(r"[.' ]")}
_IN_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+")  # `1,234`, `12.345.678`
_RATE_AND_UNIT = re.compile(r"(.*?) ?(k?hz)?\Z", re.S)  # `2 khz`, `256`
_AMBIGUOUS_RATE = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # `1.024`


def decode(content: bytes, encoding: str | None = None) -> tuple[str, tuple[Note, ...]]:
    """Return a file's text with plain line ends, and a note if its encoding had to be assumed.

    `encoding` serves only for a file that is not in one of Unicode's encodings.
    """
    evident = _evident_encoding(content)
    notes: tuple[Note, ...] = ()
    try:
        text = content.decode(evident or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding and _UTF8_LETTER.search(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise NeurofoldError(
                f"line {line} is not UTF-8, though other parts are. "
                "Save it as UTF-8, or set dataset.encoding."
            ) from error
        text = _decode_as(content, evident or encoding)
        if not encoding:
            notes = (_ENCODING_IS_ASSUMED,)
    if "\0" in text:
        raise NeurofoldError("it is not a text file. Save it as CSV.")
    text = _LINE_END.sub("\n", text.replace("\ufeff", ""))
    return text.rstrip("\x1a"), notes  # DOS ends a file with Ctrl-Z


def as_utf8(latin: str) -> str:
    """Return text that was read as Latin-1, read again as UTF-8 if it is that.

    Recorders write either, whatever their format asks for.
    """
    try:
        return latin.encode("latin-1").decode()
    except UnicodeError:
        return latin


def tidy(cell: str) -> str:
    """Return the cell without stray spaces of any kind, and with its accents in one form."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())


def plain_digits(cell: str) -> str:
    """Return the cell with any keyboard's digits and signs, as in `６２．５`, as those of ASCII."""
    if cell.isascii():
        return cell
    letters = cell.translate(_PLAIN_SIGNS)
    return "".join(str(unicodedata.decimal(letter, letter)) for letter in letters)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of these numbers, or None if a comma may as well separate thousands.

    The first number that shows it decides, as `1,5` and `1.234,567` do. `1,234` does not, and is in
    doubt if it stands among whole numbers.
    """
    has_integer = has_doubtful_comma = False
    for cell in map(plain_digits, cells):
        last_mark = max(".,", key=cell.rfind)
        if last_mark not in cell:
            has_integer |= cell.lstrip("+-").isdigit()
        elif not _IN_THOUSANDS.fullmatch(cell) or ("." in cell and "," in cell):
            return last_mark
        elif last_mark == ",":
            has_doubtful_comma = True
    if not has_doubtful_comma:
        return "."
    return None if has_integer else ","


def to_number(cell: str, mark: str) -> float | None:
    """Return the finite number that a cell holds with this decimal mark, if it holds one."""
    cell = plain_digits(cell)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    number = float(_THOUSANDS_SEPARATOR[mark].sub("", cell).replace(",", "."))
    return number if math.isfinite(number) else None


def to_rate(cell: str) -> float:
    """Return the hertz in a cell such as `256`, `512,5 Hz` or `2 kHz`."""
    digits, unit = _RATE_AND_UNIT.findall(plain_digits(cell).casefold())[0]
    if _AMBIGUOUS_RATE.fullmatch(digits):
        raise NeurofoldError(
            f"the rate {cell!r} may or may not have a thousands separator. Write it without one."
        )
    number = to_number(digits, decimal_mark([digits]) or ".")
    if not number or number < 0:
        raise NeurofoldError(
            f"the rate {cell!r} is not a positive number. Write it in Hz, such as 256."
        )
    return 1000 * number if unit == "khz" else number


def _evident_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:64]
    if start.count(0) <= min(2, len(content) // 4):
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _decode_as(content: bytes, encoding: str | None) -> str:
    """Decode with the encoding, or without one as Windows-1252."""
    try:
        return content.decode(encoding or "cp1252")
    except (UnicodeDecodeError, LookupError) as error:
        raise NeurofoldError(
            f"it is not text in {encoding or 'UTF-8 or Windows-1252'}. Save it as UTF-8, or name "
            "its code page, as in dataset.encoding=cp1251."
        ) from error
