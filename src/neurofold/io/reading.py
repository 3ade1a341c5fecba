"""Recognise a file's format, and read it into microvolts with the channels in order."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.assembly import assemble
from neurofold.io.channels import canonical_channel, plain_spelling, reference_named
from neurofold.io.events import with_events
from neurofold.io.formats import (
    arrays,
    brainvision,
    cnt,
    edf,
    eeglab,
    fif,
    in_memory,
    physionet,
    vendors,
)
from neurofold.io.formats.laboratory import biopac, c3d, neo_files, xdf
from neurofold.io.formats.matlab.opening import open_mat
from neurofold.io.formats.text.opening import open_text
from neurofold.io.limits import COMPRESSED
from neurofold.io.samples import Block, Samples
from neurofold.io.source import MARKED_BAD, SIGNAL_KINDS, Channel, ChannelData, Source
from neurofold.io.types import Entry, RecordingData, Seconds
from neurofold.notes import Finding


@dataclasses.dataclass(frozen=True)
class Format:
    reader: str  # its name in an entry
    open: Callable[[Entry], Source]
    companions: Callable[[Path], list[Path]] = lambda path: []  # the recording's other files


_TEXT = (".csv", ".tsv", ".txt", ".asc")
FORMATS = {
    **dict.fromkeys((".edf", ".bdf"), Format("clinical", edf.open_edf)),
    **dict.fromkeys(
        (".vhdr", ".ahdr"), Format("clinical", brainvision.open_brainvision, brainvision.companions)
    ),
    ".set": Format("clinical", eeglab.open_eeglab, eeglab.companions),
    **dict.fromkeys((".fif", ".fif.gz"), Format("clinical", fif.open_fif, fif.companions)),
    **dict.fromkeys(_TEXT, Format("delimited", open_text)),
    ".hea": Format("physionet", physionet.open_wfdb, physionet.companions),
    ".wav": Format("wav", arrays.open_wav),
    ".npy": Format("npy", arrays.open_npy),
    ".mat": Format("mat", open_mat),
    ".cnt": Format("clinical", cnt.open_cnt, cnt.companions),
    ".smr": Format("laboratory", neo_files.open_spike2),
    ".trc": Format("laboratory", neo_files.open_micromed),
    ".acq": Format("laboratory", biopac.open_biopac),
    ".xdf": Format("laboratory", xdf.open_xdf),
    ".c3d": Format("laboratory", c3d.open_c3d),
    **dict.fromkeys(
        vendors.ENDINGS, Format("clinical", vendors.open_vendor_file, vendors.companions)
    ),
}
# For a file that is one part of a recording, the endings of the part by which the recording is opened.
_OPENED_BY = {
    ".dat": (".hea", ".lay", ".vhdr"),
    ".bin": (".hea",),
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
    ".head": (".data",),
    ".dap": (".dat",),
}
_POSITION = re.compile(r"ch\d+")
_CLOSED_FORMATS = {
    ".smrx": "only Spike2's own library reads .smrx. In Spike2, export it as a 32-bit data file (.smr).",
    ".adicht": "only LabChart reads .adicht. In LabChart, export it as text or as MATLAB.",
}


def _find_format(path: Path) -> Format | None:
    name = path.name.lower()
    if name.endswith(in_memory.ENDING):  # ours alone, so no message lists it
        return Format("handed_over", in_memory.open_in_memory)
    if name.endswith(tuple(text + packed for text in _TEXT for packed in COMPRESSED)):
        return FORMATS[".txt"]
    return next((found for ending, found in FORMATS.items() if name.endswith(ending)), None)


def format_of(path: Path) -> str:
    """The name of the reader for this file, or nothing if there is none."""
    found = _find_format(path)
    return found.reader if found else ""


def files_of(path: Path) -> list[Path]:
    """The files of the recording that `path` belongs to. The first is the one by which it is opened."""
    headers = [path.with_suffix(ending) for ending in _OPENED_BY.get(path.suffix.lower(), ())]
    path = next((header for header in headers if header.exists()), path)
    if found := _find_format(path):
        with contextlib.suppress(OSError, ValueError):
            return [path, *found.companions(path)]
    return [path]


def read_recording(
    entry: Entry,
    open_source: Callable[[Entry], Source],
    channels: Sequence[str] | None,
    span: Seconds | None,
) -> RecordingData:
    """`channels` in that order, or all that are signal, within the seconds of `span`. Safe in several threads."""
    with _explained(entry.path):
        _require_files(entry)
        source = open_source(entry)
        recording = assemble(
            _as_named(_with_sidecars(source, entry), entry), channels, entry.recording, span
        )
    recording = dataclasses.replace(
        recording, file_channels=tuple(channel.name for channel in source.channels)
    )
    if not isinstance(samples := recording.data, Samples):
        return recording

    def read(start: int, stop: int) -> Block:
        with _explained(entry.path):  # the rest of a long file may turn out damaged
            return samples[:, start:stop]

    return dataclasses.replace(recording, data=Samples(samples.shape, read))


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong into a message that names the file."""
    try:
        with np.errstate(
            all="ignore"
        ):  # an absurd gain overflows, and then shows as missing samples
            yield
    except NeurofoldError as error:
        raise error.located_at(path) from None
    except MemoryError:
        message = "it does not fit in memory. Split it, or export it as EDF."
        raise NeurofoldError(message).located_at(path) from None
    except FileNotFoundError:
        message = "a file that belongs to it is missing. Keep its files together."
        raise NeurofoldError(message).located_at(path) from None
    except NotImplementedError:
        message = "it is a variant of its format that is not read. Export it as EDF."
        raise NeurofoldError(message).located_at(path) from None
    except PermissionError:
        message = "you may not read it. Check its permissions."
        raise NeurofoldError(message).located_at(path) from None
    except Exception as error:
        # Readers raise anything on a damaged file. Their words may quote a patient's name.
        cause = getattr(error, "strerror", None) or type(error).__name__
        message = (
            "it is unreadable: damaged, truncated, or not in the format that its name says "
            f"({cause}). Copy it again, or export it as EDF."
        )
        raise NeurofoldError(message).located_at(path) from None


def _require_files(entry: Entry) -> None:
    if entry.path.is_dir() and not entry.reader:
        raise NeurofoldError("it is a folder. List each recording in it in a row of its own.")
    for path in entry.files:
        _require_content(
            path, "it" if path == entry.path else f"its file {path.name}", path == entry.path
        )


def open_file(entry: Entry) -> Source:
    """Open it with the reader of its format."""
    if found := _find_format(entry.path):
        return found.open(entry)
    if entry.path.suffix.lower() in COMPRESSED:
        raise NeurofoldError("only text and FIF are read compressed. Unpack it.")
    unknown = f"its format is not known. Export it as EDF, or as one of {' '.join(FORMATS)}."
    raise NeurofoldError(_CLOSED_FORMATS.get(entry.path.suffix.lower(), unknown))


def _require_content(path: Path, called: str, is_listed: bool) -> None:
    if path.is_symlink() and not path.exists():
        raise NeurofoldError(
            f"{called} is a link to nothing. If it came by DataLad or git-annex, run `datalad get`."
        )
    if not path.exists():
        remedy = (
            "Check the name; paths in a table start from the table's folder."
            if is_listed
            else "Put it beside it."
        )
        raise NeurofoldError(f"{called} is missing. {remedy}")
    is_markers = (
        path.suffix.lower() in (".vmrk", ".log", ".tsv", ".csv") and not is_listed
    )  # they may be lost
    if not path.stat().st_size and not is_markers:
        raise NeurofoldError(f"{called} is empty. Copy it again.")


def _as_named(source: Source, entry: Entry) -> Source:
    """Under the names of `dataset.channel_rename`. A channel that has a name answers to no number, except to the
    models of releases that did not read its name."""
    new_names = entry.options.get("channel_rename", {})
    channels = []
    for channel in source.channels:
        if _POSITION.fullmatch(channel.alias) and not entry.options.get("by_position"):
            channel = dataclasses.replace(channel, alias="")
        if new_name := _new_name(channel, new_names):
            channel = dataclasses.replace(channel, name=new_name, alias="")
        channels.append(channel)
    return dataclasses.replace(source, channels=tuple(channels))


def _new_name(channel: Channel, new_names: dict[str, str]) -> str:
    names = [name for name in (channel.alias, channel.name) if name]
    for spelling, name, old in itertools.product(
        (plain_spelling, canonical_channel), names, new_names
    ):
        if spelling(old) == spelling(name):
            return new_names[old]
    return ""


def _with_sidecars(source: Source, entry: Entry) -> Source:
    """What an events file, and the files beside a BIDS recording, say of it."""
    options = entry.options
    auxiliary, bad = (
        {canonical_channel(name) for name in options.get(key, ())} for key in ("auxiliary", "bad")
    )
    channels = []
    for channel in source.channels:
        names = {canonical_channel(name) for name in (channel.name, channel.alias) if name}
        if names & auxiliary:
            channel = dataclasses.replace(channel, kind="of another type in channels.tsv")
        elif options.get("is_emg") and channel.kind in SIGNAL_KINDS:
            channel = dataclasses.replace(channel, kind="emg")
        channels.append(dataclasses.replace(channel, flaw=MARKED_BAD) if names & bad else channel)
    losses = []
    if unknown := bad - {
        canonical_channel(name) for channel in channels for name in (channel.name, channel.alias)
    }:
        listed = ", ".join(sorted(unknown))
        message = f"channels.tsv marks {listed} as bad, and it has no channel of that name."
        losses.append(Finding("unknown_bad_channel", message))
    if name := options.get("unread_sidecar"):
        message = f"{name} is not valid JSON, so any reference that it states is not known."
        losses.append(Finding("unread_sidecar", message))

    def load(rows: list[int]) -> ChannelData:
        loaded = source.load(rows)
        loaded = dataclasses.replace(loaded, losses=(*loaded.losses, *losses))
        if not entry.events:
            return loaded
        return with_events(
            loaded, entry.events, options["encoding"], replace=not options.get("events_are_extra")
        )

    reference = reference_named(options.get("reference", "")) or source.reference
    return dataclasses.replace(source, channels=tuple(channels), load=load, reference=reference)
