"""Moscow State University's resting EEG of adolescents with schizophrenia and controls."""

import re
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.limits import read_maybe_gzipped
from neurofold.io.recordings import Entry, RecordingData

CLASSES = ("control", "schizophrenia")
LAYOUT = "norm/*.eea and sch/*.eea, plain or gzipped"
SOURCE = (
    "brain.bio.msu.ru/eeg_schizophrenia.htm (Borisov et al., 2005); "
    "unpack into folders norm/ and sch/"
)

CHANNELS = (
    "F7", "F3", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2"
)  # fmt: skip
RATE = 128.0
SAMPLES = 7680
_LABELS = {"norm": "control", "sch": "schizophrenia"}


def find(files: list[Path]) -> list[Entry]:
    """Return an entry for each file, with the class of its folder."""
    entries = []
    for path in files:
        if match := re.fullmatch(r"(.+)\.eea(\.gz)?", path.name):
            label = _LABELS.get(path.parent.name.lower(), "")
            entries.append(Entry(match[1], match[1], label, path, (path,), "msu"))
    return entries


def read(entry: Entry) -> RecordingData:
    """Read one column of numbers, in which the channels follow one another."""
    values = np.array(read_maybe_gzipped(entry.path).split(), dtype=float)
    # With any other count, the borders of the channels would be guesswork.
    if len(values) != len(CHANNELS) * SAMPLES:
        raise NeurofoldError(
            f"it has {len(values):,} values, not 16 x 7,680: it is truncated or changed. "
            "Copy it again."
        )
    return RecordingData(values.reshape(-1, SAMPLES), RATE, CHANNELS)
