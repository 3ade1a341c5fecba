"""Which of a file's channels are the signal, and where the ones that were asked for are."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import (
    canonical_channel,
    describe_missing,
    electrode_in,
    is_ear_site,
    is_ear_to_ear,
    is_same_lone_channel,
    is_scalp_site,
    plain_spelling,
)
from neurofold.io.contents import COUNTER, DIGITAL, kind_by_values
from neurofold.io.samples import Signal, blocks, first_block
from neurofold.io.sensors import (
    is_axis,
    is_muscle,
    is_named_signal,
    is_sensor,
    is_spare_input,
    triaxial,
    words_of,
)
from neurofold.io.source import NO_UNIT, SIGNAL_KINDS, Channel, Source

_LETTERED = re.compile(r"[A-I]\d+|EEG ?\d+")  # BioSemi's A1 to H32, and EGI's E1 to E256
_NUMBERED = re.compile(
    r"(?!X\d|V[1-6]$|PG\d)[A-Z]{0,2} ?(\d{1,3})[A-Z]{0,2}"
)  # but no spare input or chest lead
_FEWEST_IN_A_CAP, _FEWEST_IN_A_NET = 8, 32


def possible_signals(source: Source) -> dict[int, Channel]:
    """By position, the channels that neither their name nor their kind shows to be something else."""
    vectors = triaxial([channel.name for channel in source.channels])
    possible = {
        at: channel
        for at, channel in enumerate(source.channels)
        if channel.kind in SIGNAL_KINDS and channel.name not in vectors
        if is_scalp_site(channel.name) or not is_sensor(channel.name)
    }
    names = {canonical_channel(channel.name) for channel in possible.values()}
    if len(possible) == 1 or names & {
        "A2-A3",
        "M2-M3",
    }:  # along a depth electrode, A1-A2 is no pair of ears
        return possible
    return {at: channel for at, channel in possible.items() if not is_ear_to_ear(channel.name)}


def default_rows(source: Source) -> list[int]:
    """The scalp's electrodes if there are any, and otherwise all that may be EEG or EMG."""
    possible = possible_signals(source)
    rows = _on_the_scalp(possible) or _likeliest(possible)
    if not rows:
        listed = [
            f"{channel.name} ({channel.kind})" if channel.kind else channel.name
            for channel in source.channels
        ]
        raise NeurofoldError(
            f"none of its channels is known to be EEG or EMG: {', '.join(listed)}. "
            "If one is, name it in dataset.channels."
        )
    source.confirm(rows)
    return rows


def _on_the_scalp(possible: dict[int, Channel]) -> list[int]:
    names = {
        at: channel.name for at, channel in possible.items() if channel.kind in ("", "eeg", NO_UNIT)
    }
    sites = {at: name for at, name in names.items() if is_scalp_site(name)}
    if not sites:
        return []
    ears = [at for at, name in names.items() if is_ear_site(name)]
    others = {at: name for at, name in names.items() if at not in sites and at not in ears}
    return sorted({*sites, *ears, *_rest_of_the_cap(others, list(sites.values()))})


def _rest_of_the_cap(others: dict[int, str], sites: list[str]) -> list[int]:
    """Those of `others` that are a cap's numbered electrodes, and not the spare inputs of a clinical amplifier."""
    # In a lettered cap, such names as C3 and F4 are sites by chance.
    true_sites = [name for name in sites if not _is_lettered(name)]
    lettered = [at for at, name in others.items() if _is_lettered(name)]
    numbers = _electrode_numbers(others)
    # Spare inputs are few, or are numbered on from the sites.
    if len(numbers) >= max(_FEWEST_IN_A_CAP, 2 * len(sites)) and min(numbers.values()) <= max(
        2, len(sites) // 2
    ):
        return [*numbers, *lettered]
    is_net = all(electrode_in(others[at]).startswith("E") for at in lettered)
    if len(lettered) >= _FEWEST_IN_A_CAP and (len(true_sites) < 4 or is_net):
        return lettered
    return [
        at for at, name in others.items() if re.fullmatch(r"[FP]1[12]", electrode_in(name))
    ]  # beyond 10-10


def _is_lettered(name: str) -> bool:
    return bool(_LETTERED.fullmatch(canonical_channel(name)))


def _electrode_numbers(names: dict[int, str]) -> dict[int, int]:
    """The number in each name such as `L5`, `3RB` or `27`."""
    found = {at: _NUMBERED.fullmatch(electrode_in(name)) for at, name in names.items()}
    return {at: int(number[1]) for at, number in found.items() if number}


def _likeliest(possible: dict[int, Channel]) -> list[int]:
    """The first of these groups that is not empty."""
    axes = [at for at, channel in possible.items() if is_axis(channel.name)]
    plain = {
        at: channel
        for at, channel in possible.items()
        if at not in axes and not is_spare_input(channel.name)
    }
    in_volts = _without_muscles_beside_eeg(
        {at: channel for at, channel in plain.items() if channel.kind != NO_UNIT}
    )
    groups = (
        [
            at
            for at, channel in in_volts.items()
            if channel.kind == "eeg" or "eeg" in words_of(channel.name)
        ],
        list(in_volts),
        list(plain),
        [at for at in possible if at not in axes],
        axes if len(axes) == 1 else [],
    )
    return next(filter(None, groups), [])


def _without_muscles_beside_eeg(channels: dict[int, Channel]) -> dict[int, Channel]:
    """Only names count: many formats give every channel the type EEG."""
    rest = {at: channel for at, channel in channels.items() if not is_muscle(channel.name)}
    names = [channel.name for channel in rest.values()]
    is_eeg = (
        any("eeg" in words_of(name) for name in names)
        or sum(map(_is_lettered, names)) >= _FEWEST_IN_A_NET
    )
    return rest if is_eeg else channels


def rows_called(source: Source, wanted: Sequence[str]) -> list[list[int]]:
    """For each wanted name, the positions of the channels that answer to it, whether or not they are signal."""
    groups = [_answering_to(source.channels, name) for name in wanted]
    if len(wanted) == 1 and not any(source.channels[at].kind in SIGNAL_KINDS for at in groups[0]):
        with contextlib.suppress(NeurofoldError):
            rows = default_rows(source)
            is_lone = is_same_lone_channel([source.channels[at].name for at in rows], wanted)
            # `ch1` is only a position, which in this file may hold a counter.
            if is_lone and (not groups[0] or plain_spelling(wanted[0]) == "CH1"):
                return [rows]
    if missing := [
        canonical_channel(name) for name, group in zip(wanted, groups, strict=True) if not group
    ]:
        present = [canonical_channel(channel.name) for channel in source.channels if channel.name]
        raise NeurofoldError(describe_missing(missing, present))
    return groups


def _answering_to(channels: Sequence[Channel], wanted: str) -> list[int]:
    """The very name goes first, so that a run finds its channels under any spelling that it stored."""
    for spelling in (plain_spelling, canonical_channel):
        names = [(spelling(channel.name), spelling(channel.alias)) for channel in channels]
        if rows := [at for at, both in enumerate(names) if spelling(wanted) in both]:
            return rows
    return []


def counters_and_switches(signal: Signal, channels: Sequence[Channel]) -> dict[int, str]:
    """The channels whose values show what their names do not, each with its kind. Not all can be such.

    An electrode that is loose or saturated has few values too, so those of a cap are never judged by them.
    """
    names = {at: channel.name for at, channel in enumerate(channels)}
    numbered = [
        at for at in _electrode_numbers(names) if not electrode_in(names[at]).startswith("CH")
    ]
    cap = numbered if len(numbered) >= 2 * _FEWEST_IN_A_CAP else []
    unknown = [at for at, name in names.items() if not (at in cap or _says_signal(name))]
    if not unknown or len(channels) < 2:
        return {}
    start = first_block(signal)
    found = {
        at: kind for at in unknown if (kind := kind_by_values(start[at])) in (COUNTER, DIGITAL)
    }
    return found if len(found) < len(channels) else {}


def _says_signal(name: str) -> bool:
    return is_scalp_site(name) or is_named_signal(name)


def exact_copies(signal: Signal) -> dict[int, int]:
    """For each channel that repeats an earlier one in every sample, that one. Flat channels copy nothing."""
    if len(signal) < 2:
        return {}
    start = np.nan_to_num(first_block(signal))
    glimpses = [row[:: max(1, len(row) // 64)].tobytes() for row in start]
    pairs = [
        (at, before)
        for at, seen in enumerate(glimpses)
        for before in range(at)
        if glimpses[before] == seen
    ]
    varying: set[int] = set()
    for block in blocks(signal) if pairs else ():
        pairs = [
            (at, before)
            for at, before in pairs
            if np.array_equal(block[at], block[before], equal_nan=True)
        ]
        varying.update(at for at, _ in pairs if np.ptp(np.nan_to_num(block[at])) > 0)
        if not pairs:
            break
    return {at: before for at, before in reversed(pairs) if at in varying}
