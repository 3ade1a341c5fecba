"""Decode a text file, and read a number, whatever program and country saved it."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable

from neurofold.errors import NeurofoldError
from neurofold.notes import Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN_SIGNS = _FULL_WIDTH | str.maketrans("−’٫", "-'.")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.A,
    )
    for mark, group in (".,", ",.")
}


def decode(content: bytes, encoding: str | None = None) -> tuple[str, tuple[Note, ...]]:
    """The text, and a note if its encoding had to be assumed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if not marked and content[:64].count(0) > min(2, len(content) // 4):
        marked = "utf-16-le" if content[1:64:2].count(0) > content[0:64:2].count(0) else "utf-16-be"
    notes: tuple[Note, ...] = ()
    try:
        try:
            text = content.decode(marked or "utf-8")
        except UnicodeDecodeError as error:
            if not encoding and re.search(rb"[\xc2\xc3][\x80-\xbf]", content):
                line = content.count(b"\n", 0, error.start) + 1
                raise NeurofoldError(
                    f"line {line} is not UTF-8, though other parts are. Save it as UTF-8, or set dataset.encoding."
                ) from error
            text = content.decode(marked or encoding or "cp1252")
            if not encoding:
                notes = (
                    Note(
                        "Text that is not UTF-8 was read as Windows-1252; for another code page, set dataset.encoding."
                    ),
                )
    except (UnicodeDecodeError, LookupError) as error:
        raise NeurofoldError(
            f"it is not text in {marked or encoding or 'UTF-8 or Windows-1252'}. Save it as UTF-8, or name its "
            "code page, as in dataset.encoding=cp1251."
        ) from error
    if "\0" in text:
        raise NeurofoldError("it is not a text file. Save it as CSV.")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a"), notes


def as_utf8(latin: str) -> str:
    """Text that was read as Latin-1, read as UTF-8 if it is that. Recorders write either, whatever the format asks."""
    try:
        return latin.encode("latin-1").decode()
    except UnicodeError:
        return latin


def tidy(cell: str) -> str:
    """Without stray spaces of any kind, and with accents in one form."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())


def plain_digits(cell: str) -> str:
    """With the digits and signs of any keyboard, such as the full-width `６２．５`, as those of ASCII."""
    if cell.isascii():
        return cell
    return "".join(
        str(unicodedata.decimal(letter, letter)) for letter in cell.translate(_PLAIN_SIGNS)
    )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these numbers use, or None if a comma might as well separate thousands."""
    has_plain = has_doubtful = False
    for cell in map(plain_digits, cells):
        mark = max(".,", key=cell.rfind)
        if mark not in cell:
            has_plain |= cell.lstrip("+-").isdigit()
        elif not _GROUPED.fullmatch(cell) or ("." in cell and "," in cell):
            return mark
        else:
            has_doubtful |= mark == ","
    return "." if not has_doubtful else None if has_plain else ","


def to_number(cell: str, mark: str) -> float | None:
    cell = plain_digits(cell)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    number = float(re.sub(rf"[^\d+\-eE{mark}]", "", cell).replace(",", "."))
    return number if math.isfinite(number) else None


def to_rate(cell: str) -> float:
    digits, unit = re.fullmatch(r"(.*?) ?(k?hz)?", plain_digits(cell).casefold(), re.S).groups()  # type: ignore[union-attr]
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        raise NeurofoldError(
            f"the rate {cell!r} may or may not have a thousands separator. Write it without one."
        )
    number = to_number(digits, decimal_mark([digits]) or ".")
    if not number or number < 0:
        raise NeurofoldError(
            f"the rate {cell!r} is not a positive number. Write it in Hz, such as 256."
        )
    return number * (1000 if unit == "khz" else 1)
