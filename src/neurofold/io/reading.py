"""Recognise a file's format, and read it into microvolts with the channels in order."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError, fixed_words
from neurofold.io.annotations import with_events
from neurofold.io.assembly import assemble
from neurofold.io.channels import POSITION, canonical_channel, plain_spelling, reference_named
from neurofold.io.formats import (
    arrays,
    brainvision,
    cnt,
    edf,
    eeglab,
    in_memory,
    laboratory,
    mne_objects,
    physionet,
    vendors,
)
from neurofold.io.formats.exports.sidecars import sidecars_of
from neurofold.io.formats.matlab.mat_files import open_mat
from neurofold.io.formats.text.text_files import open_text
from neurofold.io.limits import COMPRESSED
from neurofold.io.recordings import (
    MARKED_BAD,
    SIGNAL_KINDS,
    Channel,
    ChannelData,
    Entry,
    RecordingData,
    Seconds,
    Source,
)
from neurofold.io.samples import Samples
from neurofold.io.selection import possible_signals
from neurofold.notes import Finding


@dataclass(frozen=True)
class Format:
    """How the files of one ending are read."""

    reader: str  # its name in an entry
    open: Callable[[Entry], Source]
    companions: Callable[[Path], list[Path]] = lambda path: []  # the recording's other files


_TEXT = (".csv", ".tsv", ".txt", ".asc")
_EDF = Format("clinical", edf.open_edf)
_BRAINVISION = Format("clinical", brainvision.open_brainvision, brainvision.companions)
_FIF = Format("clinical", mne_objects.open_fif, mne_objects.later_fif_parts)
_VENDOR = Format("clinical", vendors.open_vendor_file, vendors.companions)
FORMATS = {
    ".edf": _EDF,
    ".bdf": _EDF,
    ".vhdr": _BRAINVISION,
    ".ahdr": _BRAINVISION,
    ".set": Format("clinical", eeglab.open_eeglab, eeglab.companions),
    ".fif": _FIF,
    ".fif.gz": _FIF,
    **dict.fromkeys(_TEXT, Format("delimited", open_text, sidecars_of)),
    ".hea": Format("physionet", physionet.open_wfdb, physionet.companions),
    ".wav": Format("wav", arrays.open_wav, sidecars_of),
    ".npy": Format("npy", arrays.open_npy, sidecars_of),
    ".mat": Format("mat", open_mat, sidecars_of),
    ".cnt": Format("clinical", cnt.open_cnt, cnt.companions),
    ".smr": Format("laboratory", laboratory.open_spike2),
    ".trc": Format("laboratory", laboratory.open_micromed),
    ".acq": Format("laboratory", laboratory.open_biopac),
    ".xdf": Format("laboratory", laboratory.open_xdf),
    ".c3d": Format("laboratory", laboratory.open_c3d),
    **dict.fromkeys(vendors.ENDINGS, _VENDOR),
}
# For a file that is one part of a recording, the endings of the part by which it is opened.
_OPENED_BY = {
    ".dat": (".hea", ".lay", ".vhdr"),
    ".bin": (".hea",),
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".head": (".data",),
    ".dap": (".dat",),
}
_CLOSED_FORMATS = {
    ".smrx": "only Spike2's own library reads .smrx. "
    "In Spike2, export it as a 32-bit data file (.smr).",
    ".adicht": "only LabChart reads .adicht. In LabChart, export it as text or as MATLAB.",
}
_BY_ORDER = Finding(
    "named_by_order",
    "Where a recording's names do not match those of channels.tsv, they are matched by order.",
)
_MARKER_FILES = (".vmrk", ".log", ".tsv", ".csv")  # a recording is read though these are empty


def format_of(path: Path) -> str:
    """Return the name of the reader for this file, or nothing if there is none."""
    file_format = _find_format(path)
    return file_format.reader if file_format else ""


def files_of(path: Path) -> list[Path]:
    """Return the files of the recording that `path` belongs to. It is opened by the first."""
    for ending in _OPENED_BY.get(path.suffix.lower(), ()):
        if path.with_suffix(ending).exists():
            path = path.with_suffix(ending)
            break
    if file_format := _find_format(path):
        with contextlib.suppress(OSError, ValueError):
            return [path, *file_format.companions(path)]
    return [path]


def read_recording(
    entry: Entry,
    open_source: Callable[[Entry], Source],
    channels: Sequence[str] | None,
    span: Seconds | None,
    annotation: str | None = None,
    repairs: Collection[str] = (),
) -> RecordingData:
    """Open a file, and `assemble` its recording. It is safe in several threads."""
    with _explained(entry.path):
        _require_files(entry)
        source = open_source(entry)
        file_channels = tuple(channel.name for channel in source.channels)
        source = _with_sidecars(source, entry)
        source = replace(source, channels=[_renamed(channel, entry) for channel in source.channels])
        recording = assemble(source, channels, entry.recording, span, annotation, repairs)
    signal = recording.data

    def read(start: int, stop: int) -> np.ndarray:
        with _explained(entry.path):  # the rest of a long file may turn out damaged
            return signal[:, start:stop]

    data = Samples(signal.shape, read) if isinstance(signal, Samples) else signal
    if entry.path.stem.endswith("_eeg"):  # as BIDS names it
        recording = replace(recording, stated_type=f"{recording.stated_type} eeg")
    return replace(recording, data=data, file_channels=file_channels)


def open_file(entry: Entry) -> Source:
    """Open an entry with the reader of its format."""
    if file_format := _find_format(entry.path):
        return file_format.open(entry)
    ending = entry.path.suffix.lower()
    if ending in COMPRESSED:
        raise NeurofoldError("only text and FIF are read compressed. Unpack it.")
    unknown = f"its format is not known. Export it as EDF, or as one of {' '.join(FORMATS)}."
    raise NeurofoldError(_CLOSED_FORMATS.get(ending, unknown))


def _find_format(path: Path) -> Format | None:
    """Return the format that a file's name says."""
    name = path.name.lower()
    if name.endswith(in_memory.ENDING):  # ours alone, so no message lists it
        return Format("handed_over", in_memory.open_in_memory)
    if name.endswith(COMPRESSED) and name.rpartition(".")[0].endswith(_TEXT):
        return FORMATS[".txt"]
    for ending, file_format in FORMATS.items():
        if name.endswith(ending):
            return file_format
    return None


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into a message that names the file."""
    try:
        # An absurd gain overflows, and then shows as missing samples.
        with np.errstate(all="ignore"):
            yield
    except NeurofoldError as error:
        raise error.located_at(path) from None
    except Exception as error:
        raise NeurofoldError(_describe_failure(error)).located_at(path) from None


def _describe_failure(error: Exception) -> str:
    """Return the cause and the remedy for a library's error."""
    if isinstance(error, MemoryError):
        return "it does not fit in memory. Split it, or export it as EDF."
    if isinstance(error, FileNotFoundError):
        return "a file that belongs to it is missing. Keep its files together."
    if isinstance(error, NotImplementedError):
        return "it is a variant of its format that is not read. Export it as EDF."
    if isinstance(error, PermissionError):
        return "you may not read it. Check its permissions."
    # Readers raise anything on a damaged file. Their words may quote a patient's name.
    cause = getattr(error, "strerror", None) or type(error).__name__
    if words := fixed_words(error):
        return (
            f'it is unreadable. Its library says: "{words}" '
            "If it may be truncated, copy it again. Otherwise save it anew, or export it as EDF."
        )
    return (
        "it is unreadable: damaged, truncated, or not in the format that its name says "
        f"({cause}). Copy it again, or export it as EDF."
    )


def _require_files(entry: Entry) -> None:
    """Raise if one of the entry's files is missing or empty."""
    if entry.path.is_dir() and not entry.reader:
        raise NeurofoldError("it is a folder. List each recording in it in a row of its own.")
    for path in entry.files:
        is_listed = path == entry.path
        subject = "it" if is_listed else f"its file {path.name}"
        if path.exists():
            may_be_empty = not is_listed and path.suffix.lower() in _MARKER_FILES
            if not path.stat().st_size and not may_be_empty:
                raise NeurofoldError(f"{subject} is empty. Copy it again.")
        elif path.is_symlink():
            raise NeurofoldError(
                f"{subject} is a link to nothing. "
                "If it came by DataLad or git-annex, run `datalad get`."
            )
        elif is_listed:
            raise NeurofoldError(
                "it is missing. Check the name; paths in a table start from the table's folder."
            )
        else:
            raise NeurofoldError(f"{subject} is missing. Put it beside it.")


def _with_sidecars(source: Source, entry: Entry) -> Source:
    """Add what an events file, and the files beside a BIDS recording, say of it."""
    options = entry.options
    source = _named_as_listed(source, entry.listed_channels)
    auxiliary = set(map(canonical_channel, options.get("auxiliary", ())))
    bad = set(map(canonical_channel, options.get("bad", ())))
    unknown = set(bad)
    channels = []
    for channel in source.channels:
        names = {canonical_channel(channel.name), canonical_channel(channel.alias)}
        unknown -= names
        names.discard("")
        if names & auxiliary:
            channel = replace(channel, kind="of another type in channels.tsv")
        elif options.get("is_emg") and channel.kind in SIGNAL_KINDS:
            channel = replace(channel, kind="emg")
        if names & bad:
            channel = replace(channel, flaw=MARKED_BAD)
        channels.append(channel)
    losses = []
    if unknown:
        listed = ", ".join(sorted(unknown))
        message = f"channels.tsv marks {listed} as bad, and it has no channel of that name."
        losses.append(Finding("unknown_bad_channel", message))
    if name := options.get("unread_sidecar"):
        message = f"{name} is not valid JSON, so any reference that it states is not known."
        losses.append(Finding("unread_sidecar", message))

    def complete(loaded: ChannelData) -> ChannelData:
        loaded = replace(loaded, losses=(*loaded.losses, *losses))
        if not entry.events:
            return loaded
        are_extra = options.get("events_are_extra", False)
        return with_events(loaded, entry.events, options["encoding"], are_extra=are_extra)

    reference = reference_named(options.get("reference", "")) or source.reference
    return replace(source.corrected(complete), channels=channels, reference=reference)


def _named_as_listed(source: Source, listed: Sequence[str]) -> Source:
    """Return the source with the names of channels.tsv, if it has others for the same channels.

    They are matched by their order, if both have as many and those that agree are in one place.
    """
    names = [canonical_channel(name) for name in listed]
    own = [
        {canonical_channel(each.name), canonical_channel(each.alias)} for each in source.channels
    ]
    unlisted = [row for row, spellings in enumerate(own) if spellings.isdisjoint(names)]
    absent = [name for name in names if not any(name in spellings for spellings in own)]
    if not absent or not set(unlisted).intersection(possible_signals(source)):
        return source

    is_in_order = len(names) == len(own)
    if is_in_order and all(row in unlisted or names[row] in own[row] for row in range(len(own))):
        channels = list(source.channels)
        for row in unlisted:
            channels[row] = replace(channels[row], name=listed[row], alias=channels[row].name)
        named = source.corrected(lambda loaded: replace(loaded, notes=(*loaded.notes, _BY_ORDER)))
        return replace(named, channels=channels)

    def confirm(rows: list[int]) -> None:
        if doubtful := [source.channels[row].name for row in rows if row in unlisted]:
            raise NeurofoldError(
                f"its names do not match those of channels.tsv, which lists {', '.join(absent)} "
                f"and not {', '.join(doubtful)}. Correct channels.tsv, or list the channels that "
                "are the signal in dataset.channels."
            )
        source.confirm(rows)

    return replace(source, confirm=confirm)


def _renamed(channel: Channel, entry: Entry) -> Channel:
    """Return the channel under its name in `dataset.channel_rename`.

    A channel that has a name answers to no number, except to the models of releases that did not
    read its name.
    """
    if POSITION.fullmatch(channel.alias) and not entry.options.get("by_position"):
        channel = replace(channel, alias="")
    new_names = entry.options.get("channel_rename", {})
    spellings = (plain_spelling, canonical_channel)
    for spelling, name, old in itertools.product(
        spellings, (channel.alias, channel.name), new_names
    ):
        if name and spelling(old) == spelling(name):
            return replace(channel, name=new_names[old], alias="") if new_names[old] else channel
    return channel
