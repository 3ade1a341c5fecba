"""An MNE `Raw` or `Epochs` as a recording. Every reader that goes through MNE ends here."""

import dataclasses
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.samples import Block, Samples, Signal, block_spans, first_block, scaled
from neurofold.io.source import (
    MARKED_BAD,
    NO_UNIT,
    SIGNAL_KINDS,
    Annotation,
    Channel,
    ChannelData,
    Source,
)
from neurofold.io.types import Event
from neurofold.io.units import microvolts_in, scale_of_channel
from neurofold.notes import Finding

_MNE = threading.RLock()  # its log level, and Python's warning filters, are global
_RUNNING_NUMBER = re.compile(r"(.*)-\d+")  # how MNE tells channels of one name apart


@contextmanager
def quiet_mne() -> Iterator[list[warnings.WarningMessage]]:
    """Catch MNE's warnings. They are never shown, since they may quote the patient's fields."""
    import mne

    with _MNE, warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield caught


def source_from_mne(raw_or_epochs: Any) -> Source:
    """The object's channels, with the types and bad marks that it gives them."""
    import mne

    if not isinstance(raw_or_epochs, mne.io.BaseRaw | mne.BaseEpochs):
        raise NeurofoldError(
            f"it is a {type(raw_or_epochs).__name__}. Give an MNE Raw or Epochs object."
        )
    load = load_raw if isinstance(raw_or_epochs, mne.io.BaseRaw) else _load_epochs
    return Source(_typed_channels(raw_or_epochs), lambda rows: load(raw_or_epochs, rows))


def _typed_channels(raw_or_epochs: Any) -> tuple[Channel, ...]:
    """Under the names that the file gave them, with MNE's running numbers as aliases."""
    labels, bads = raw_or_epochs.ch_names, raw_or_epochs.info["bads"]
    channels = []
    for label, kind in zip(labels, raw_or_epochs.get_channel_types(), strict=True):
        numbered = _RUNNING_NUMBER.fullmatch(label)
        is_repeated = numbered and {f"{numbered[1]}-0", f"{numbered[1]}-1"} <= set(labels)
        channels.append(
            Channel(
                name=numbered[1] if numbered and is_repeated else label,
                kind=kind if kind in SIGNAL_KINDS else f"of type {kind}",
                alias=label if is_repeated else "",
                flaw=MARKED_BAD if label in bads else "",
            )
        )
    return tuple(channels)


def kinds_by_unit(raw: Any, units: Sequence[str]) -> tuple[Channel, ...]:
    """The channels of a format that states units and no types, where MNE's types are only guesses."""
    channels = []
    for channel, mne_type, unit in zip(
        _typed_channels(raw), raw.get_channel_types(), units, strict=True
    ):
        kind = "a trigger" if mne_type == "stim" else kind_of_unit(unit)
        channels.append(dataclasses.replace(channel, kind=kind))
    return tuple(channels)


def untyped(
    raw: Any, correct: Callable[[ChannelData], ChannelData] = lambda loaded: loaded
) -> Source:
    """For formats without types, which MNE guesses from letters: Nihon Kohden's FZ, CZ and PZ would not be EEG."""
    return Source(
        kinds_by_unit(raw, ["uV"] * len(raw.ch_names)), lambda rows: correct(load_raw(raw, rows))
    )


def kind_of_unit(unit: str) -> str:
    """The kind of a channel of which only the unit is known."""
    if not unit:
        return NO_UNIT
    return "" if microvolts_in(unit) else f"in {unit}"


def in_stated_units(
    loaded: ChannelData, units: Sequence[str], converted: Sequence[str], given: str | None
) -> ChannelData:
    """Correct the channels whose unit is not one of those that MNE has `converted`: it took them for volts."""
    if all(unit in converted for unit in units):
        return loaded
    spreads = np.nan_to_num(first_block(loaded.data)).std(axis=1) / 1e6
    factors = [
        1.0 if unit in converted else scale_of_channel(unit, given, float(spread)) / 1e6
        for unit, spread in zip(units, spreads, strict=True)
    ]
    return dataclasses.replace(loaded, data=scaled(loaded.data, factors))


def load_raw(raw: Any, rows: list[int], *, trigger_bits: int = -1) -> ChannelData:
    """The channels at `rows`, the annotations, and the `trigger_bits` of the first stimulus channel as events."""
    triggers = [at for at, kind in enumerate(raw.get_channel_types()) if kind == "stim"][:1]
    events = (
        _trigger_events(_samples(raw, triggers, 1.0), trigger_bits)
        if triggers and trigger_bits
        else []
    )
    annotations = annotations_of(raw.annotations, raw.first_time)
    return ChannelData(
        _samples(raw, rows, 1e6), float(raw.info["sfreq"]), tuple(events), annotations=annotations
    )


def annotations_of(annotations: Any, first_time: float = 0.0) -> tuple[Annotation, ...]:
    """MNE's annotations, timed from the first sample."""
    durations = np.nan_to_num(annotations.duration)
    return tuple(
        Annotation(float(onset - first_time), float(duration), str(name), channels=tuple(channels))
        for onset, duration, name, channels in zip(
            annotations.onset, durations, annotations.description, annotations.ch_names, strict=True
        )
    )


def _samples(raw: Any, rows: list[int], factor: float) -> Samples:
    def read(start: int, stop: int) -> Block:
        with quiet_mne():
            return raw.get_data(rows, start, stop) * factor

    return Samples((len(rows), raw.n_times), read)


def _trigger_events(trigger: Signal, bits: int) -> list[Event]:
    """Wherever the code changes to one that is not zero."""
    events = []
    for start, stop in block_spans(trigger):
        first = max(start - 1, 0)
        codes = np.rint(np.nan_to_num(trigger[0, first:stop])).astype(np.int64) & bits
        events += [
            Event(first + int(at), str(codes[at]))
            for at in np.flatnonzero(np.diff(codes)) + 1
            if codes[at]
        ]
    return events


def _load_epochs(epochs: Any, rows: list[int]) -> ChannelData:
    """Each epoch is a stretch, with its event at time zero."""
    with quiet_mne():
        epochs = (
            epochs if epochs.preload else epochs.copy()
        )  # loading drops rejected epochs, in place
        values = epochs.get_data(rows) * 1e6
    count, _, length = values.shape
    if not count:
        raise NeurofoldError("all its epochs were dropped. Save it with some left.")
    rate = float(epochs.info["sfreq"])
    zero = round(-epochs.tmin * rate)
    names = {code: name for name, code in epochs.event_id.items()}
    events = []
    for number, code in enumerate(epochs.events[:, 2] if 0 <= zero < length else ()):
        name = names.get(code, str(code))
        events.append(Event(number * length + zero, name, tuple(name.split("/"))))
    breaks = tuple(range(length, count * length, length))
    note = Finding(
        "epochs",
        f"Epochs of {length / rate:.3g} s are read as stretches; no filter or window spans two.",
    )
    return ChannelData(np.hstack(list(values)), rate, tuple(events), breaks, notes=(note,))
