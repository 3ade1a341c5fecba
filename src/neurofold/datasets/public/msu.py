"""Moscow State University's resting EEG of adolescents with schizophrenia and controls."""

import re
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.limits import read_maybe_gzipped
from neurofold.io.recordings import Entry, RecordingData

CLASSES = ("control", "schizophrenia")
LAYOUT = "norm/*.eea and sch/*.eea, plain or gzipped"
SOURCE = "brain.bio.msu.ru/eeg_schizophrenia.htm (Borisov et al., 2005); unpack into folders norm/ and sch/"

CHANNELS = (
    "F7",
    "F3",
    "F4",
    "F8",
    "T3",
    "C3",
    "Cz",
    "C4",
    "T4",
    "T5",
    "P3",
    "Pz",
    "P4",
    "T6",
    "O1",
    "O2",
)
RATE, SAMPLES = 128.0, 7680
_LABELS = dict(zip(("norm", "sch"), CLASSES, strict=True))


def find(files: list[Path]) -> list[Entry]:
    return [
        Entry(found[1], found[1], _LABELS.get(path.parent.name.lower(), ""), path, (path,), "msu")
        for path in files
        if (found := re.fullmatch(r"(.+)\.eea(\.gz)?", path.name))
    ]


def read(entry: Entry) -> RecordingData:
    values = np.array(read_maybe_gzipped(entry.path).split(), dtype=float)
    # Channels follow one another, so with any other count their borders would be guesswork.
    if len(values) != len(CHANNELS) * SAMPLES:
        raise NeurofoldError(
            f"it has {len(values):,} values, not 16 x 7,680: it is truncated or changed. Copy it again."
        )
    return RecordingData(values.reshape(len(CHANNELS), SAMPLES), RATE, CHANNELS)
