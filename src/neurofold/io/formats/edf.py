"""EDF and BDF, through MNE, and what MNE does not check or tell of their header and pauses.

The patient's fields are never read.
"""

import bisect
import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.mne_objects import load_raw, read_quietly, source_from_untyped, with_units
from neurofold.io.limits import require_rate, require_whole, truncation
from neurofold.io.recordings import (
    DATE,
    EQUIPMENT,
    FILTERS,
    OPERATOR,
    Annotation,
    ChannelData,
    Entry,
    Source,
)
from neurofold.io.samples import Samples, Signal, in_memory, is_long
from neurofold.io.spreadsheets.text_and_numbers import as_utf8
from neurofold.notes import Finding

_CONVERTED_BY_MNE = ("uV", "µV", "mV")
_SHIFT_JIS_MICROVOLT = "\x83ÊV"  # which MNE converts too
_OPTIONS = {"encoding": "latin1", "exclude_after_unique": True}
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps its own flags in the higher ones
_MARGIN_RECORDS = 32
_HEADER_BYTES = 256  # for the file, and again for each channel
_ANNOTATION = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class _Header:
    """The layout of a file's records."""

    units: list[str]  # of each channel, those of annotations included
    transducers: list[str]  # likewise
    prefilters: list[str]  # likewise
    recording: str  # the field of that name
    samples: list[int]  # of each channel, in a record
    signals: list[int]  # the positions of all channels but the annotations
    records: int  # that the file holds whole
    seconds: float  # of a record
    sample_bytes: int
    may_pause: bool  # EDF+D
    losses: tuple[Finding, ...]


def open_edf(entry: Entry) -> Source:
    """Open an EDF or BDF file.

    Only the channels in use are loaded, since MNE brings all that it loads to the fastest rate.
    """
    header = _read_header(entry.path)
    whole = read_quietly("read_raw", entry.path, **_OPTIONS)
    labels = whole.ch_names
    types = whole.get_channel_types()
    triggers = [labels[types.index("stim")]] if "stim" in types else []

    def load(rows: list[int]) -> ChannelData:
        names = [labels[row] for row in rows]
        raw = whole
        if unused := [label for label in labels if label not in names + triggers]:
            raw = read_quietly("read_raw", entry.path, exclude=unused, **_OPTIONS)
        loaded = load_raw(raw, [raw.ch_names.index(name) for name in names], _TRIGGER_BITS)
        facts = {DATE: loaded.header[DATE]} | _header_facts(header, rows)
        loaded = replace(loaded, header=facts)
        data = loaded.data
        if len({header.samples[header.signals[row]] for row in rows}) > 1:
            data = _without_edges(data, raw.n_times // header.records)
        in_latin = _annotations_with_pauses(entry.path, header) or loaded.annotations
        annotations = tuple(replace(stated, name=as_utf8(stated.name)) for stated in in_latin)
        return replace(
            loaded, data=data, annotations=annotations, losses=header.losses, may_have_nans=False
        )

    channels = []
    for channel, index in zip(source_from_untyped(whole).channels, header.signals, strict=True):
        channels.append(replace(channel, transducer=header.transducers[index]))
    units = [_decode_unit(header.units[index]) for index in header.signals]
    given = entry.options["unit"] or entry.options.get("sidecar_unit")
    return with_units(Source(channels, load), entry, units, _CONVERTED_BY_MNE, given)


def _header_facts(header: _Header, rows: list[int]) -> dict[str, str]:
    """Return the filters and transducers of these channels, and the equipment and its operator.

    EDF+ writes `Startdate DATE CODE TECHNICIAN EQUIPMENT`, with X for what is unknown. Where there
    are more words, a name may have spilt into the fifth, so both count as the operator.
    """
    facts = {}
    for fact, texts in ((FILTERS, header.prefilters), ("transducer", header.transducers)):
        stated = {" ".join(as_utf8(texts[header.signals[row]]).split()) for row in rows}
        facts[fact] = "; ".join(sorted(stated - {""}))
    words = ["" if word == "X" else as_utf8(word) for word in header.recording.split()]
    if words[:1] == ["Startdate"] and len(words) == 5:
        facts |= {OPERATOR: words[3], EQUIPMENT: words[4]}
    elif words[:1] == ["Startdate"]:
        facts[OPERATOR] = " ".join(words[3:5]).strip()
    return facts


def _decode_unit(unit: str) -> str:
    """Return a unit as text, spelt as in `_CONVERTED_BY_MNE` only if MNE has converted it."""
    if unit == _SHIFT_JIS_MICROVOLT:
        return "uV"
    return unit if unit in _CONVERTED_BY_MNE else as_utf8(unit).replace("µ", "μ")


def _without_edges(signal: Signal, record_length: int) -> Signal:
    """Read whole records with a margin: MNE resamples each request, which rings at its edges."""
    if not is_long(signal):
        return in_memory(signal)

    def read(start: int, stop: int) -> np.ndarray:
        first = max(start // record_length - _MARGIN_RECORDS, 0) * record_length
        end = (stop // record_length + _MARGIN_RECORDS) * record_length
        return signal[:, first:end][:, start - first : stop - first]

    return Samples(signal.shape, read)


def _read_header(path: Path) -> _Header:
    """Read the header. Raise if the file is misnamed, has no signal, or lacks a large part."""
    with path.open("rb") as stream:
        fixed = stream.read(_HEADER_BYTES)
        try:
            promised = int(fixed[236:244].strip(b" \0"))
            seconds = float(fixed[244:252].strip(b" \0"))
            n_channels = int(fixed[252:].strip(b" \0"))
            header_bytes = _HEADER_BYTES * (n_channels + 1)
            require_whole(path, header_bytes)
            fields = stream.read(_HEADER_BYTES * max(n_channels, 0))
            samples = [int(cell) for cell in header_column(fields, n_channels, 216, 8)]
        except ValueError:
            raise NeurofoldError(
                "its header is not that of an EDF or BDF file. Export it again."
            ) from None
    labels = header_column(fields, n_channels, 0, 16)
    signals = [index for index, label in enumerate(labels) if not label.endswith("DF Annotations")]
    if not signals:
        raise NeurofoldError(
            "it holds only annotations, such as sleep stages. List the file that holds the signal."
        )
    if seconds:
        require_rate(max(samples[index] for index in signals) / seconds)
    ending, sample_bytes = (".bdf", 3) if fixed[:1] == b"\xff" else (".edf", 2)
    if path.suffix.lower() != ending:
        raise NeurofoldError(f"it is in {ending[1:].upper()} format. Rename it to end in {ending}.")
    records, rest = divmod(path.stat().st_size - header_bytes, sum(samples) * sample_bytes)
    if not records:
        raise NeurofoldError(
            "it is truncated: it has a header and no samples. Copy or export it again."
        )
    held = records * seconds
    losses = truncation(held, promised * seconds)
    if promised < records or (rest and not losses):
        # The count is written last, so a recorder that is switched off leaves -1, 0 or an old one.
        message = f"it was not closed properly; the {held:,.6g} s that it holds whole are used."
        losses = (Finding("not_closed", message),)
    units = header_column(fields, n_channels, 96, 8)
    transducers = header_column(fields, n_channels, 16, 80)
    may_pause = fixed[193:197] == b"DF+D"
    return _Header(
        units,
        transducers,
        header_column(fields, n_channels, 136, 80),
        fixed[88:168].decode("latin-1").strip(" \0"),
        samples,
        signals,
        records,
        seconds,
        sample_bytes,
        may_pause,
        losses,
    )


def header_column(fields: bytes, n_channels: int, offset: int, width: int) -> list[str]:
    """Return a field of each channel. The fields before it take `offset` bytes a channel."""
    column = fields[offset * n_channels :].decode("latin-1")
    return [column[index * width :][:width].strip(" \0") for index in range(n_channels)]


def _annotations_with_pauses(path: Path, header: _Header) -> list[Annotation]:
    """Return a boundary for each pause, and the annotations timed as if the pauses were cut out.

    A file without a pause gives nothing.
    """
    if not header.may_pause or len(header.signals) == len(header.samples):
        return []
    starts, stated = _read_annotations(path, header)
    annotations = []
    for record in range(1, len(starts)):
        if abs(starts[record] - starts[record - 1] - header.seconds) > 1e-3:
            annotations.append(Annotation(record * header.seconds, 0.0, "boundary"))
    if not annotations:
        return []

    def without_pauses(time: float) -> float:
        record = max(bisect.bisect_right(starts, time) - 1, 0)
        return record * header.seconds + min(time - starts[record], header.seconds)

    for annotation in stated:
        onset = without_pauses(annotation.onset)
        end = without_pauses(annotation.onset + annotation.duration)
        annotations.append(Annotation(onset, end - onset, annotation.name))
    return annotations


def _read_annotations(path: Path, header: _Header) -> tuple[list[float], list[Annotation]]:
    """Return when each record starts, which its first annotation tells, and those with a text."""
    offsets = [header.sample_bytes * n for n in itertools.accumulate(header.samples, initial=0)]
    channels = [index for index in range(len(header.samples)) if index not in header.signals]
    starts: list[float] = []
    annotations = []
    with path.open("rb") as stream:
        for record in range(header.records):
            position = _HEADER_BYTES * len(offsets) + record * offsets[-1]
            matches = []
            for index in channels:
                stream.seek(position + offsets[index])
                content = stream.read(offsets[index + 1] - offsets[index])
                matches += _ANNOTATION.findall(content.decode("latin-1"))
            starts.append(float(matches[0][0]) if matches else starts[-1] + header.seconds)
            for onset, duration, texts in matches:
                for name in texts.split("\x14"):
                    if name:
                        annotations.append(Annotation(float(onset), float(duration or 0), name))
    return starts, annotations
