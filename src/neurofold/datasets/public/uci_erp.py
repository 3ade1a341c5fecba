"""The UCI "EEG Database": one-second visual trials of people with alcoholism and controls."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.limits import read_maybe_gzipped
from neurofold.io.recordings import Entry, Event, RecordingData
from neurofold.io.segments import join

CLASSES = ("control", "alcoholism")
LAYOUT = "co2a0000364/co2a0000364.rd.000.gz"
SOURCE = (
    'the UCI Machine Learning Repository, "EEG Database" (Henri Begleiter); unpack SMNI_CMI_TRAIN'
)

SAMPLES = 256  # the header says 416
_NAME = re.compile(r"(co\d[ac]\d+)\.rd\.(\d+)(\.gz)?")


def find(files: list[Path]) -> list[Entry]:
    """Return an entry for each person, whose files are their trials in order."""
    trials: dict[str, dict[int, Path]] = defaultdict(dict)
    for path in files:
        if match := _NAME.fullmatch(path.name):
            # The public test part has the same people and repeats some trials, which count once.
            trials[match[1]].setdefault(int(match[2]), path)
    entries = []
    for person, by_number in trials.items():
        paths = tuple(by_number[number] for number in sorted(by_number))
        label = "alcoholism" if person[3] == "a" else "control"
        entries.append(Entry(person, person, label, paths[0].parent, paths, "uci_erp"))
    return entries


def read(entry: Entry) -> RecordingData:
    """Read a person's trials, with a break between each two."""
    trials = [_read_trial(path) for path in entry.files]
    if len({trial.channels for trial in trials}) > 1:
        raise NeurofoldError(
            "its trials differ in their channels, so one is truncated or not its own. "
            "Copy the folder again."
        )
    return join(trials)


def _read_trial(path: Path) -> RecordingData:
    """Read one trial, whose condition is an event at its start.

    Each channel has a line with its name, and then lines of `trial channel sample µV`.
    """
    content = read_maybe_gzipped(path)
    condition = re.search(rb"# (S\d[^,\n]*),", content)
    blocks = re.split(rb"# (\S+) chan \d+", content)
    rows = [block.split()[3::4] for block in blocks[2::2]]
    if not condition or {len(row) for row in rows} != {SAMPLES}:
        raise NeurofoldError(
            f"its trial {path.name} is empty or truncated. Copy it again, or delete it."
        )
    channels = tuple(name.decode() for name in blocks[1::2])
    event = Event(0, condition[1].decode().strip())
    return RecordingData(np.array(rows, dtype=float), 256.0, channels, (event,))
