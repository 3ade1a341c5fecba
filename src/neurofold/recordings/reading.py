"""Recognise a file's format, and read it into microvolts with the channels in order."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.channels import canonical_channel, pick
from neurofold.recordings.events import with_events
from neurofold.recordings.formats import arrays, clinical, delimited, physionet
from neurofold.recordings.public import PUBLIC
from neurofold.recordings.types import Entry, Recording
from neurofold.settings.dataset import DatasetSettings

FORMATS = {
    **dict.fromkeys((".edf", ".bdf", ".vhdr", ".set", ".fif", ".fif.gz"), "clinical"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".asc"), "delimited"),
    ".hea": "physionet",
    ".wav": "wav",
    ".npy": "npy",
    ".mat": "mat",
}
_HEADER_OF = {".dat": ".hea", ".bin": ".hea", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
# These pick channels as they read; the rest read everything.
_PICKING = {"clinical": clinical, "physionet": physionet}
_WHOLE: dict[str, Callable[[Entry], Recording]] = {
    "delimited": delimited.read,
    "wav": arrays.read_wav,
    "npy": arrays.read_npy,
    "mat": arrays.read_mat,
    **{name: module.read for name, module in PUBLIC.items()},
}


def format_of(path: Path) -> str:
    return next((reader for ending, reader in FORMATS.items() if path.name.lower().endswith(ending)), "")


def entry_for(path: Path, settings: DatasetSettings, events: Path | None = None) -> Entry:
    """An unlabelled entry for one file. Whatever is wrong with the file shows when it is read."""
    if path.suffix.lower() in _HEADER_OF and path.with_suffix(_HEADER_OF[path.suffix.lower()]).exists():
        path = path.with_suffix(_HEADER_OF[path.suffix.lower()])
    reader, files = format_of(path), [path]
    if not reader and (found := PUBLIC["msu"].find([path]) or PUBLIC["uci_erp"].find(sorted(path.glob("*")) or [path])):
        reader, files = found[0].reader, list(found[0].files)
    elif reader in _PICKING:
        with contextlib.suppress(OSError, ValueError):
            files += _PICKING[reader].companions(path)
    options = {key: getattr(settings, key) for key in ("rate", "unit", "channel_names", "variable", "encoding")}
    if events:
        files.append(events)
    return Entry(path.name, path.name, "", path, tuple(files), reader, options | {"has_events_file": bool(events)})


def read_entry(entry: Entry, channels: Sequence[str] | None = None) -> Recording:
    """`channels` in that order, or all that are signal. Safe to call from several threads."""
    try:
        return _read(entry, channels)
    except NeurofoldError as error:
        raise NeurofoldError(f"{entry.path}: {error}") from None
    except OSError as error:
        cause = error.strerror or "it is damaged or truncated"
        raise NeurofoldError(f"{entry.path}: it cannot be read ({cause}). Check it, or copy it again.") from None
    except Exception as error:
        # Readers raise anything on a damaged file. Their words may quote a patient's name, so they stay out.
        raise NeurofoldError(
            f"{entry.path}: it is unreadable: damaged, truncated, or not in the format that its name says "
            f"({type(error).__name__}). Copy or export it again."
        ) from None


def _read(entry: Entry, channels: Sequence[str] | None) -> Recording:
    for path in entry.files:
        which = "it" if path == entry.path else f"its file {path.name}"
        if not path.exists():
            raise NeurofoldError(f"{which} is missing. Check the name; paths in a table start from the table's folder.")
        if not path.stat().st_size:
            raise NeurofoldError(f"{which} is empty. Copy it again.")
    if entry.reader in _PICKING:
        recording = _PICKING[entry.reader].read(entry, channels)
    elif entry.reader in _WHOLE:
        recording = _WHOLE[entry.reader](entry)
        rows = pick(recording.channels, channels)
        notes = recording.notes
        if channels is None and (rest := [name for at, name in enumerate(recording.channels) if at not in rows]):
            notes += (f"Channels that are not the signal were left out: {', '.join(rest)}.",)
        picked = tuple(recording.channels[at] for at in rows)
        recording = dataclasses.replace(recording, data=recording.data[rows], channels=picked, notes=notes)
    else:
        raise NeurofoldError(f"its format is not known. Export it as one of {' '.join(FORMATS)}.")
    if recording.data.shape[1] < 2 or not 0 < recording.rate < math.inf:
        raise NeurofoldError("it has no samples, or no valid sampling rate. Export it again.")
    if entry.options.get("has_events_file"):
        recording = with_events(recording, entry.files[-1], entry.options["encoding"])
    names = tuple(map(canonical_channel, channels or recording.channels))
    renamed = [
        f"{old} as {new}" for old, new in zip(recording.channels, names, strict=True) if old.upper() != new.upper()
    ]
    how = "A lone channel was taken," if len(names) == 1 else "Channels were matched by name, such as"
    spelling = (f"{how} {', '.join(sorted(renamed)[:2])}.",) if renamed else ()
    return dataclasses.replace(recording, channels=names, notes=recording.notes + spelling)
