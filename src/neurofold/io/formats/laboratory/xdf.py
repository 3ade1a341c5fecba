"""The streams that Lab Streaming Layer recorded in an XDF file, through pyxdf."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.laboratory.inputs import Input, source_of_inputs
from neurofold.io.formats.libraries import logged_errors, require_library
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.types import Entry
from neurofold.notes import Finding

_KINDS = {"eeg": "eeg", "emg": "emg", "": "", "exg": "", "signal": "", "signals": "", "data": ""}
_NO_UNIT = ("unknown", "na", "n/a", "none")
_RATE_TOLERANCE = 0.01  # a device's clock is never so far off


def open_xdf(entry: Entry) -> Source:
    """Streams of a regular rate give the channels, and the others annotations. A gap in the times is a break."""
    require_library("pyxdf")
    import pyxdf

    with entry.path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise NeurofoldError("it does not begin as an XDF file does. Copy it again.")
    with logged_errors("pyxdf") as errors:
        streams = [stream for stream in pyxdf.load_xdf(entry.path)[0] if len(stream["time_stamps"])]
    loss = Finding("damaged_part", "a part of it is damaged or cut off, and is not used.")
    damage = (loss,) if errors else ()
    sampled = list(filter(_is_sampled, streams))
    markers = [stream for stream in streams if not _is_sampled(stream)]
    places = [
        (stream, column) for stream in sampled for column in range(stream["time_series"].shape[1])
    ]

    def load(rows: list[int]) -> ChannelData:
        stream = places[rows[0]][0]
        samples = stream["time_series"][:, [places[at][1] for at in rows]].T.astype(
            np.float64, order="C"
        )
        rate, doubts = _rate(stream, entry.options["rate"])
        breaks = tuple(int(first) for first, _ in stream["info"]["segments"][1:])
        annotations = tuple(
            found for marker in markers for found in _annotations(marker, stream, rate)
        )
        return ChannelData(
            samples, rate, breaks=breaks, annotations=annotations, losses=damage + doubts
        )

    return source_of_inputs([found for stream in sampled for found in _inputs(stream)], load, entry)


def _text(element: Any, key: str) -> str:
    """pyxdf gives each XML element as a list, which holds None if the element is empty."""
    found = (element or {}).get(key) or [None]
    return found[0].strip() if isinstance(found[0], str) else ""


def _nominal_rate(stream: Any) -> float:
    return float(_text(stream["info"], "nominal_srate"))


def _is_sampled(stream: Any) -> bool:
    return _nominal_rate(stream) > 0 and _text(stream["info"], "channel_format") != "string"


def _inputs(stream: Any) -> Iterator[Input]:
    info, count = stream["info"], stream["time_series"].shape[1]
    described = info
    for key in ("desc", "channels"):
        described = (described.get(key) or [None])[0] or {}
    channels = described.get("channel") or []
    if len(channels) != count:  # then nothing says which description is whose
        channels = [{}] * count
    clock = f"in stream {info['stream_id']} ({_text(info, 'type') or 'of no type'})"
    for at, channel in enumerate(channels):
        stated, unit = _text(channel, "type") or _text(info, "type"), _text(channel, "unit")
        kind = _KINDS.get(stated.casefold(), f"of type {stated}")
        unit = "" if unit.casefold() in _NO_UNIT else unit
        yield Input(
            _text(channel, "label") or f"ch{at + 1}", unit, _nominal_rate(stream), kind, clock
        )


def _rate(stream: Any, given: float | None) -> tuple[float, tuple[Finding, ...]]:
    """The stated rate. Where the times contradict it, samples were lost or it is wrong, and the user may decide."""
    nominal, measured = _nominal_rate(stream), float(stream["info"]["effective_srate"])
    if not measured or abs(measured / nominal - 1) < _RATE_TOLERANCE:
        return nominal, ()
    both = f"it states {nominal:g} Hz, and its samples came at {measured:.4g} Hz"
    if given:
        return given, (Finding("stream_rate", f"{both}; the given {given:g} Hz is used."),)
    remedy = "If no samples were lost, give the true rate in dataset.rate."
    return nominal, (Finding("stream_rate", f"{both}; {nominal:g} Hz is used. {remedy}"),)


def _annotations(markers: Any, stream: Any, rate: float) -> Iterator[Annotation]:
    """Each at the next sample of `stream`, unless that was not being recorded. Numbers count only as markers."""
    is_text = _text(markers["info"], "channel_format") == "string"
    if not is_text and not _text(markers["info"], "type").casefold().startswith(
        ("marker", "event", "trigger")
    ):
        return
    times = stream["time_stamps"]
    for time, (value, *_) in zip(markers["time_stamps"], markers["time_series"], strict=True):
        at = int(np.searchsorted(times, time - 0.5 / rate))
        name = value if is_text else f"{value:g}"
        if name and at < len(times) and times[at] - time < 2 / rate:
            yield Annotation(at / rate, 0, name)
