"""Which of a file's channels are the signal, and where the ones that were asked for are."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import (
    canonical_channel,
    describe_missing,
    is_ear_site,
    is_same_lone_channel,
    is_scalp_site,
    plain_spelling,
)
from neurofold.io.contents import COUNTER, DIGITAL, kind_by_values
from neurofold.io.samples import Signal, blocks, first_block
from neurofold.io.sensors import is_axis, is_named_signal, is_sensor, is_spare_input, triaxial, words_of
from neurofold.io.source import NO_UNIT, SIGNAL_KINDS, Channel, Source

_ELECTRODE_NUMBER = re.compile(r"[A-I]\d+|EEG ?\d+")
_FEWEST_IN_A_CAP = 8


def default_rows(source: Source) -> list[int]:
    """The scalp sites if there are any, and otherwise all that may be EEG or EMG."""
    vectors = triaxial([channel.name for channel in source.channels])
    possible = {
        at: channel
        for at, channel in enumerate(source.channels)
        if channel.kind in SIGNAL_KINDS and channel.name not in vectors
        if is_scalp_site(channel.name) or not is_sensor(channel.name)
    }
    rows = _on_the_scalp(possible) or _likeliest(possible)
    if not rows:
        listed = ", ".join(f"{one.name} ({one.kind})" if one.kind else one.name for one in source.channels)
        raise NeurofoldError(
            f"none of its channels is known to be EEG or EMG: {listed}. If one is, name it in dataset.channels."
        )
    source.confirm(rows)
    return rows


def _on_the_scalp(possible: dict[int, Channel]) -> list[int]:
    names = {at: channel.name for at, channel in possible.items() if channel.kind in ("", "eeg", NO_UNIT)}
    sites = [at for at, name in names.items() if is_scalp_site(name)]
    if not sites:
        return []
    ears = [at for at, name in names.items() if is_ear_site(name)]
    # In caps that number their electrodes (A1 to H32, E1 to E256), a few names are sites by chance.
    numbered = [at for at, name in names.items() if _ELECTRODE_NUMBER.fullmatch(canonical_channel(name))]
    others = set(numbered) - {*sites, *ears}
    is_numbered_cap = len(others) >= _FEWEST_IN_A_CAP and len(set(sites) - set(numbered)) < 4
    return sorted({*sites, *ears, *(numbered if is_numbered_cap else [])})


def _likeliest(possible: dict[int, Channel]) -> list[int]:
    """The first of these groups that is not empty."""
    plain = {at: one for at, one in possible.items() if not is_spare_input(one.name) and not is_axis(one.name)}
    in_volts = {at: one for at, one in plain.items() if one.kind != NO_UNIT}
    axes = [at for at, one in possible.items() if is_axis(one.name)]
    groups = (
        [at for at, one in in_volts.items() if one.kind == "eeg" or "eeg" in words_of(one.name)],
        list(in_volts),
        list(plain),
        [at for at in possible if at not in axes],
        axes if len(axes) == 1 else [],
    )
    return next(filter(None, groups), [])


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
    if missing := [canonical_channel(name) for name, group in zip(wanted, groups, strict=True) if not group]:
        present = [canonical_channel(one.alias or one.name) for one in source.channels if one.name]
        raise NeurofoldError(describe_missing(missing, present))
    return groups


def _answering_to(channels: Sequence[Channel], wanted: str) -> list[int]:
    """The very name goes first, so that a run finds its channels under any spelling that it stored."""
    for spelling in (plain_spelling, canonical_channel):
        rows = [at for at, one in enumerate(channels) if spelling(wanted) in (spelling(one.name), spelling(one.alias))]
        if rows:
            return rows
    return []


def counters_and_switches(signal: Signal, channels: Sequence[Channel]) -> dict[int, str]:
    """The channels whose values show what their names do not, each with its kind. Not all can be such."""
    unknown = [at for at, one in enumerate(channels) if not is_scalp_site(one.name) and not is_named_signal(one.name)]
    if not unknown or len(channels) < 2:
        return {}
    start = first_block(signal)
    found = {at: kind for at in unknown if (kind := kind_by_values(start[at])) in (COUNTER, DIGITAL)}
    return found if len(found) < len(channels) else {}


def exact_copies(signal: Signal) -> dict[int, int]:
    """For each channel that repeats an earlier one in every sample, that one. Flat channels copy nothing."""
    if len(signal) < 2:
        return {}
    start = np.nan_to_num(first_block(signal))
    glimpses = [row[:: max(1, len(row) // 64)].tobytes() for row in start]
    pairs = [(at, before) for at, seen in enumerate(glimpses) for before in range(at) if glimpses[before] == seen]
    varying: set[int] = set()
    for block in blocks(signal) if pairs else ():
        pairs = [(at, before) for at, before in pairs if np.array_equal(block[at], block[before], equal_nan=True)]
        varying.update(at for at, _ in pairs if np.ptp(np.nan_to_num(block[at])) > 0)
        if not pairs:
            break
    return {at: before for at, before in reversed(pairs) if at in varying}
