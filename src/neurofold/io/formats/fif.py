"""MNE's own files, continuous or epoched."""

import re
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.io.formats.mne_objects import quiet_mne, source_from_mne
from neurofold.io.source import Source
from neurofold.io.types import Entry

_CUT_SHORT = re.compile(r"Invalid tag|Omitted \d+ annotation")


def companions(path: Path) -> list[Path]:
    """The later parts of a recording that was split at 2 GB."""
    parts = [path.with_name(f"{path.stem}-{part}.fif") for part in range(1, 100)]
    if "_split-01_" in path.name:
        parts += [
            path.with_name(path.name.replace("_split-01_", f"_split-{part:02}_"))
            for part in range(2, 100)
        ]
    return [part for part in parts if part.exists()]


def open_fif(entry: Entry) -> Source:
    """Its content decides whether it is read as continuous or as epochs, not its name."""
    import mne

    with quiet_mne() as caught:
        try:
            content = mne.io.read_raw_fif(entry.path)
        except ValueError:
            try:
                content = mne.read_epochs(entry.path, proj=False)
            except ValueError:
                content = None
    if any(_CUT_SHORT.search(str(warning.message)) for warning in caught):
        raise NeurofoldError(
            "it is truncated: it ends before its own markers or blocks do. Copy it again."
        )
    if content is None:
        raise NeurofoldError(
            "it holds neither continuous data nor epochs that can be read, or a later part of it is missing. "
            "List the first of the files that Raw.save or Epochs.save wrote, and keep them together."
        )
    return source_from_mne(content)
