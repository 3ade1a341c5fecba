"""Open a signal in text, plain or compressed, with the layout that it has."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.joining import source_from_export
from neurofold.io.formats.exports.traces import Export
from neurofold.io.formats.text import biopac, labchart, noraxon, opensignals, spike2, synergy, vicon
from neurofold.io.formats.text.plain import read_plain
from neurofold.io.formats.text.rows import is_data, rows_of_text
from neurofold.io.limits import MOST_EXPANDED_BYTES, read_expanded, require_bytes
from neurofold.io.recordings import Entry, Source
from neurofold.io.spreadsheets.text import decode

# Each layout with what marks it near the start of a file.
_LAYOUTS: tuple[tuple[re.Pattern[str], Callable[[str], Export]], ...] = (
    (labchart.SIGNATURE, labchart.read),
    (biopac.SIGNATURE, biopac.read),
    (vicon.SIGNATURE, vicon.read),
    (spike2.SECTIONS_SIGNATURE, spike2.read_sections),
    (spike2.SPREADSHEET_SIGNATURE, spike2.read_spreadsheet),
    (noraxon.SIGNATURE, noraxon.read),
    (synergy.SIGNATURE, synergy.read),
    (opensignals.SIGNATURE, opensignals.read),
)
_GLIMPSE, _FEWEST_ROWS = 1 << 18, 8


def open_text(entry: Entry) -> Source:
    content = read_expanded(entry.path, MOST_EXPANDED_BYTES + 1)
    require_bytes(len(content))
    return source_from_export(read_text(decode(content, entry.options["encoding"])[0]), entry)


def read_text(text: str) -> Export:
    """With the first layout that knows it, or else as a plain table."""
    start = text[:_GLIMPSE]
    read = next((read for signature, read in _LAYOUTS if signature.search(start)), read_plain)
    with np.errstate(all="ignore"):
        return read(text)


def holds_a_signal(path: Path) -> bool:
    """Whether a text file has rows of numbers, as notes and lists do not. If it cannot be read, reading says why."""
    try:
        start = read_expanded(path, _GLIMPSE)
    except (OSError, EOFError, NeurofoldError):
        return True
    text = start.replace(b"\0", b"").decode("latin-1").replace("\r", "\n")
    if len(start) == _GLIMPSE or synergy.SIGNATURE.search(text):
        return True
    try:
        return sum(is_data(cells) for _, cells in rows_of_text(text)) >= _FEWEST_ROWS
    except NeurofoldError:  # numbers whose separator is in doubt, or an open quote in prose
        return len(re.findall(r"^[-+−\d,eE ]+$", text, re.M)) >= _FEWEST_ROWS
