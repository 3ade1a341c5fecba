"""What laboratory systems share: inputs of any unit and rate, each of which may have held any sensor."""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_scalp_site
from neurofold.io.formats.mne_objects import kind_of_unit
from neurofold.io.samples import first_block, scaled
from neurofold.io.sensors import is_muscle, is_named_signal, is_sensor, words_of
from neurofold.io.source import SIGNAL_KINDS, Channel, ChannelData, Source
from neurofold.io.types import Entry
from neurofold.io.units import microvolts_in, scale_of_channel

_BARE_WORDS = {
    "ch",
    "chan",
    "channel",
    "input",
    "analog",
    "analogue",
    "voltage",
    "untitled",
    "adc",
    "ai",
    "a",
}


@dataclass(frozen=True)
class Input:
    name: str
    unit: str
    rate: float
    kind: str = ""  # where the file says more than the unit does
    clock: str = ""  # inputs of different clocks cannot be used together
    is_empty: bool = False


def source_of_inputs(
    inputs: Sequence[Input],
    load: Callable[[list[int]], ChannelData],
    entry: Entry,
    reference: str = "",
) -> Source:
    """`load` gives inputs of one rate and clock, each in its own unit."""
    if not inputs:
        raise NeurofoldError("it holds no sampled signal. Export it with its EMG or EEG channels.")
    channels = _channels(inputs)

    def in_microvolts(rows: list[int]) -> ChannelData:
        _require_one_clock([inputs[at] for at in rows])
        loaded = load(rows)
        if loaded.data.shape[1] < 2:
            return loaded
        units = [inputs[at].unit.strip() for at in rows]
        is_stated = all(map(microvolts_in, units))
        typical = (
            0.0
            if is_stated
            else float(np.median(np.nan_to_num(first_block(loaded.data)).std(axis=1)))
        )
        factors = [scale_of_channel(unit, entry.options["unit"], typical) for unit in units]
        return dataclasses.replace(loaded, data=scaled(loaded.data, factors))

    def confirm(rows: list[int]) -> None:
        renamed = {name.casefold() for name in entry.options.get("channel_rename", ())}
        used = [channels[at] for at in rows if not channels[at].flaw]
        _require_known(
            [channel for channel in used if channel.name.casefold() not in renamed], len(used)
        )

    return Source(tuple(channels), in_microvolts, reference, confirm)


def _channels(inputs: Sequence[Input]) -> list[Channel]:
    """Beside channels that are called EMG or EEG, one that is only called `CH4 Input` is not taken for either."""
    names = [source.name.strip() or f"ch{at + 1}" for at, source in enumerate(inputs)]
    channels = []
    for at, (name, source) in enumerate(zip(names, inputs, strict=True)):
        by_unit = kind_of_unit(source.unit.strip())
        kind = (
            by_unit
            if source.kind in SIGNAL_KINDS and by_unit not in SIGNAL_KINDS
            else source.kind or by_unit
        )
        alias = (
            f"{name}-{names[:at].count(name)}" if names.count(name) > 1 else ""
        )  # as MNE numbers them
        channels.append(Channel(name, kind, alias, "all zero" if source.is_empty else ""))
    if any(_is_known_signal(channel) and not channel.flaw for channel in channels):
        for at, channel in enumerate(channels):
            if channel.kind in SIGNAL_KINDS and _is_bare(channel):
                channels[at] = dataclasses.replace(
                    channel, kind="an input that is not called EEG or EMG"
                )
    return channels


def _is_known_signal(channel: Channel) -> bool:
    name = channel.name
    is_named_so = is_scalp_site(name) or (
        (is_named_signal(name) or is_muscle(name)) and not is_sensor(name)
    )
    return channel.kind in ("eeg", "emg") or (is_named_so and channel.kind in SIGNAL_KINDS)


def _is_bare(channel: Channel) -> bool:
    """Whether it has the name that the system gave its input. `A1` and `A2` may be the ears."""
    is_ear = re.fullmatch("A[12]", channel.name)
    return (
        not _is_known_signal(channel) and not is_ear and set(words_of(channel.name)) <= _BARE_WORDS
    )


def _require_known(channels: list[Channel], used: int) -> None:
    """Several inputs are used together if each is named as a signal, or all have names of the user's own."""
    unknown = [channel for channel in channels if not _is_known_signal(channel)]
    is_eeg = any(is_scalp_site(channel.name) for channel in channels)
    says_signal = any(is_named_signal(channel.name) for channel in channels)
    doubtful = unknown if says_signal else list(filter(_is_bare, unknown))
    if doubtful and used > 1 and not is_eeg:
        raise NeurofoldError(
            f"which channels are the signal? It has {', '.join(channel.name for channel in channels)}, and "
            f"{', '.join(channel.name for channel in doubtful)} may or may not be EEG or EMG. "
            "List those to use in dataset.channels."
        )


def _require_one_clock(inputs: list[Input]) -> None:
    groups = defaultdict(list)
    for source in inputs:
        groups[f"{source.clock} at {source.rate:.10g} Hz".strip()].append(source.name)
    if len(groups) > 1:
        listed = "; ".join(f"{', '.join(names)} {clock}" for clock, names in groups.items())
        raise NeurofoldError(
            f"its channels were not sampled together: {listed}. List one group in dataset.channels."
        )
