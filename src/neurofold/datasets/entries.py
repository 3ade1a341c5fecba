"""From a path to an entry, and from an entry to its signal. A public data set may have a reader of its own."""

from collections.abc import Sequence
from pathlib import Path

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.public import PUBLIC
from neurofold.datasets.renaming import channel_options
from neurofold.io.reading import files_of, format_of, open_file, read_recording
from neurofold.io.recordings import Entry, RecordingData, Seconds, Source, source_of


def entry_for(path: Path, settings: DatasetSettings, events: Path | None = None) -> Entry:
    """An unlabelled entry for one file. Whatever is wrong with the file shows when it is read."""
    files = files_of(path)
    path, reader = files[0], format_of(files[0])
    if reader and path.is_dir():
        files = files[1:] or files
    elif not reader:
        public = PUBLIC["msu"].find([path]) or PUBLIC["uci_erp"].find(
            sorted(path.glob("*")) or [path]
        )
        if public:
            reader, files = public[0].reader, list(public[0].files)
    if events and events.is_file():
        files.append(events)
    options = {
        key: getattr(settings, key)
        for key in ("rate", "unit", "channel_names", "variable", "encoding")
    }
    options |= {"has_events_file": bool(events), **channel_options(settings)}
    return Entry(path.name, path.name, "", path, tuple(files), reader, options, events=events)


def read_entry(
    entry: Entry, channels: Sequence[str] | None = None, span: Seconds | None = None
) -> RecordingData:
    """`channels` in that order, or all that are signal, within the seconds of `span`. Safe in several threads."""
    return read_recording(entry, _open, channels, span)


def _open(entry: Entry) -> Source:
    own_reader = getattr(PUBLIC.get(entry.reader), "read", None)
    return source_of(own_reader(entry)) if own_reader else open_file(entry)
