"""From a path to an entry, and from an entry to its signal.

A public data set may have a reader of its own.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.public import PUBLIC, msu, uci_erp
from neurofold.errors import NeurofoldError
from neurofold.io.reading import files_of, format_of, open_file, read_recording
from neurofold.io.recordings import Entry, RecordingData, Seconds, Source, source_of

_READING_KEYS = ("rate", "unit", "channel_names", "variable", "encoding")


def entry_for(path: Path, settings: DatasetSettings, events: Path | None = None) -> Entry:
    """Return an unlabelled entry for one file. What is wrong with it shows when it is read."""
    files = files_of(path)
    path = files[0]
    reader = format_of(path)
    if not reader:
        public = msu.find([path]) or uci_erp.find(sorted(path.glob("*")) or [path])
        if public:
            reader = public[0].reader
            files = list(public[0].files)
    elif path.is_dir():
        files = files[1:] or files
    if events and events.is_file():
        files.append(events)
    options = {key: getattr(settings, key) for key in _READING_KEYS}
    options["has_events_file"] = bool(events)
    options |= channel_options(settings)
    return Entry(path.name, path.name, "", path, tuple(files), reader, options, events=events)


def read_entry(
    entry: Entry,
    channels: Sequence[str] | None = None,
    span: Seconds | None = None,
    annotation: str | None = None,
    repairs: Collection[str] = (),
) -> RecordingData:
    """Read `channels` in that order, or all that are signal, within the seconds of `span`.

    Only the spans of `annotation` are read, and channels whose flaw is among `repairs` are
    repaired. It is safe to call from several threads.
    """
    return read_recording(entry, _open, channels, span, annotation, repairs)


def channel_options(settings: DatasetSettings) -> dict[str, dict[str, str]]:
    """Return what `dataset.channel_rename` adds to an entry's options.

    That is nothing unless it is set, so that the keys of stores without it stay.
    """
    names = settings.channel_rename
    if not names:
        return {}
    if not isinstance(names, dict) or not all(_is_name(new) for new in names.values()):
        raise NeurofoldError(
            f"dataset.channel_rename={names} is not understood. "
            "Write 'dataset.channel_rename={L TA:TA,R TA:TA}'."
        )
    return {"channel_rename": {str(old): str(new) for old, new in names.items()}}


def repeated(names: Iterable[str]) -> list[str]:
    """Return the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def _is_name(value: object) -> bool:
    return type(value) in (str, int) and str(value).strip() != ""


def _open(entry: Entry) -> Source:
    own_reader = getattr(PUBLIC.get(entry.reader), "read", None)
    return source_of(own_reader(entry)) if own_reader else open_file(entry)
