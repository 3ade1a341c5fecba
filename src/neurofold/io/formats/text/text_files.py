"""Open a signal in text, plain or compressed, and hand it to the reader of its layout."""

import re
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.joining import source_from_export
from neurofold.io.formats.exports.traces import Export
from neurofold.io.formats.text import emg_systems, general_recorders
from neurofold.io.formats.text.plain_table import read_plain_table
from neurofold.io.formats.text.sample_rows import is_data, rows_of_text
from neurofold.io.limits import MOST_EXPANDED_BYTES, expanded_size, read_expanded, require_bytes
from neurofold.io.recordings import Entry, Source
from neurofold.io.spreadsheets.text_and_numbers import decode
from neurofold.system.memory import require_memory

# Each layout's signature, which marks it near the start of a file, and its reader.
_LAYOUTS = (
    (general_recorders.LABCHART, general_recorders.read_labchart),
    (general_recorders.ACQKNOWLEDGE, general_recorders.read_acqknowledge),
    (emg_systems.VICON, emg_systems.read_vicon),
    (general_recorders.SPIKE2_SECTIONS, general_recorders.read_spike2_sections),
    (general_recorders.SPIKE2_SPREADSHEET, general_recorders.read_spike2_spreadsheet),
    (emg_systems.NORAXON, emg_systems.read_noraxon),
    (emg_systems.SYNERGY, emg_systems.read_synergy),
    (emg_systems.OPENSIGNALS, emg_systems.read_opensignals),
)
_LINE_OF_NUMBERS = re.compile(r"^[-+−\d,eE ]+$", re.M)  # `-12,5`
_START_LENGTH = 1 << 18  # how much of a file shows what it is
_FEWEST_ROWS = 8
_MEMORY_A_BYTE = 12  # of text, once each cell is a string of its own


def open_text(entry: Entry) -> Source:
    """Return the channels of a text file."""
    size = expanded_size(entry.path, MOST_EXPANDED_BYTES + 1)
    require_bytes(size)
    require_memory(_MEMORY_A_BYTE * size, "reading it", "Split it or export it as EDF")
    content = read_expanded(entry.path, size)
    text, _ = decode(content, entry.options["encoding"])
    return source_from_export(read_text(text), entry)


@np.errstate(all="ignore")
def read_text(text: str) -> Export:
    """Read the text in the first layout whose signature it has, or else as a plain table."""
    for signature, read in _LAYOUTS:
        if signature.search(text[:_START_LENGTH]):
            return read(text)
    return read_plain_table(text)


def holds_a_signal(path: Path) -> bool:
    """Return whether a text file has rows of numbers, as notes and lists do not.

    A file that cannot be opened counts as a signal, so that reading it says what is wrong.
    """
    try:
        start = read_expanded(path, _START_LENGTH)
    except (OSError, EOFError, NeurofoldError):
        return True
    text = start.replace(b"\0", b"").decode("latin-1").replace("\r", "\n")
    if len(start) == _START_LENGTH or emg_systems.SYNERGY.search(text):
        return True
    try:
        return sum(is_data(row.cells) for row in rows_of_text(text)) >= _FEWEST_ROWS
    except NeurofoldError:  # numbers whose separator is in doubt, or an open quote in prose
        return len(_LINE_OF_NUMBERS.findall(text)) >= _FEWEST_ROWS
