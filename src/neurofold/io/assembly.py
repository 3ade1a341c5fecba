"""From an opened file to a recording: choose the channels, honour the annotations, and cut out what is missing."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io import gaps
from neurofold.io.annotations import apply_annotations
from neurofold.io.channels import COMMON, canonical_channel, reference_in_labels
from neurofold.io.samples import Span, first_block, loaded_if_small, rows_of
from neurofold.io.selection import (
    counters_and_switches,
    default_rows,
    exact_copies,
    possible_signals,
    rows_called,
)
from neurofold.io.source import SIGNAL_KINDS, Channel, ChannelData, Source
from neurofold.io.types import RecordingData, Seconds
from neurofold.notes import Finding, Severity


@dataclasses.dataclass(frozen=True)
class _Choice:
    """The channels in use, with their samples."""

    loaded: ChannelData
    channels: list[Channel]
    names: list[str]  # as the recording will call them
    set_aside: dict[str, str]  # signal channels that are not used, each with the reason

    def without(self, reasons: dict[int, str]) -> "_Choice":
        kept = [at for at in range(len(self.names)) if at not in reasons]
        return _Choice(
            dataclasses.replace(self.loaded, data=rows_of(self.loaded.data, kept)),
            [self.channels[at] for at in kept],
            [self.names[at] for at in kept],
            self.set_aside | {self.names[at]: reason for at, reason in reasons.items()},
        )


def assemble(
    source: Source, wanted: Sequence[str] | None, name: str = "", span: Seconds | None = None
) -> RecordingData:
    """The `wanted` channels in that order, or all that are signal, within the seconds of `span`.

    Wanted channels keep the very names that they were asked by. Notes on what was lost begin with `name`.
    """
    choice = _default_choice(source) if wanted is None else _asked_choice(source, wanted)
    labels = [label for channel in choice.channels for label in (channel.name, channel.alias)]
    loaded, bad = apply_annotations(choice.loaded, labels)
    length = loaded.data.shape[1]
    first, end = _samples_within(span, loaded)
    bad = gaps.merged([(max(start, first), stop) for start, stop in bad], end)
    unwanted = [(0, first), *bad, (end, length)]
    unmarked = gaps.between(unwanted, length)
    if gaps.samples_in(unmarked) < 2:
        part = "its signal.span" if span else "it"
        raise NeurofoldError(
            f"all of {part} is marked as bad. Leave it out, or correct its annotations."
        )
    choice, missing = _without_missing(
        dataclasses.replace(choice, loaded=loaded), unmarked, wanted is None
    )
    removed = gaps.merged([*unwanted, *missing], length)
    loaded = gaps.keep_only(choice.loaded, gaps.between(removed, length))
    losses = [*loaded.losses, *_describe_cuts(bad, missing, loaded.rate)]
    losses += _describe_set_aside(choice.set_aside)
    return RecordingData(
        loaded_if_small(loaded.data),
        loaded.rate,
        tuple(choice.names),
        loaded.events,
        loaded.breaks,
        (
            *loaded.notes,
            *_describe_spelling(choice),
            *(loss.about(name or "The recording") for loss in losses),
        ),
        removed=tuple(removed),
        set_aside=choice.set_aside,
        reference=_reference(source, choice),
        event_fault=loaded.event_fault,
        lone_name=choice.channels[0].name if len(choice.channels) == 1 else "",
    )


def _load(source: Source, rows: list[int]) -> ChannelData:
    loaded = source.load(rows)
    if loaded.data.shape[1] < 2:
        raise NeurofoldError("it has fewer than two samples. Export it again.")
    if not 0 < loaded.rate < math.inf:
        raise NeurofoldError(f"its sampling rate is given as {loaded.rate:g} Hz. Correct it.")
    return dataclasses.replace(loaded, data=loaded_if_small(loaded.data))


def _samples_within(span: Seconds | None, loaded: ChannelData) -> Span:
    """A recording that ends inside the span is used to its end."""
    start, stop = span or (None, None)
    length = loaded.data.shape[1]
    first, end = (
        round((start or 0) * loaded.rate),
        length if stop is None else min(round(stop * loaded.rate), length),
    )
    if end - first < 2:
        raise NeurofoldError(
            f"it lasts {length / loaded.rate:g} s, and signal.span starts at {start or 0:g} s. "
            "Train with an earlier start, or give a longer recording."
        )
    return first, end


def _default_choice(source: Source) -> _Choice:
    rows = default_rows(source)
    channels = [source.channels[at] for at in rows]
    loaded = _load(source, rows)
    loaded = dataclasses.replace(loaded, notes=(*loaded.notes, *_describe_unused(source, rows)))
    names = [canonical_channel(channel.name) for channel in channels]
    copies = exact_copies(loaded.data)
    # A name that only a copy repeats needs no running number.
    distinct = [name for at, name in enumerate(names) if at not in copies]
    for at, channel in enumerate(channels):
        if channel.alias and distinct.count(names[at]) > (at not in copies):
            names[at] = canonical_channel(channel.alias)
    reasons = {at: f"an exact copy of {names[original]}" for at, original in copies.items()}
    reasons |= counters_and_switches(loaded.data, channels)
    reasons |= {at: channel.flaw for at, channel in enumerate(channels) if channel.flaw}
    if len(reasons) == len(channels):
        raise NeurofoldError(
            f"every channel is {' or '.join(sorted(set(reasons.values())))}. "
            "Leave it out, or name the channels to use in dataset.channels."
        )
    choice = _Choice(loaded, channels, names, {}).without(reasons)
    if twice := [name for name in dict.fromkeys(choice.names) if choice.names.count(name) > 1]:
        raise NeurofoldError(_describe_twice(twice))
    return choice


def _asked_choice(source: Source, wanted: Sequence[str]) -> _Choice:
    groups = rows_called(source, wanted)
    rows = sorted({at for group in groups for at in group})
    loaded = _load(source, rows)
    for name, group in zip(wanted, groups, strict=True):
        if len(group) > 1:
            twins = first_block(rows_of(loaded.data, [rows.index(at) for at in group]))
            if not all(np.array_equal(twins[0], other, equal_nan=True) for other in twins[1:]):
                raise NeurofoldError(_describe_twice([canonical_channel(name)]))
    channels = [source.channels[group[0]] for group in groups]
    names = list(wanted)  # a saved run knows them in the spelling of its release
    doubts = []
    for name, channel in zip(names, channels, strict=True):
        if channel.flaw or channel.kind not in SIGNAL_KINDS:
            flaw = channel.flaw or channel.kind
            message = f"{name} is used as asked, though in some recordings it is {flaw}."
            doubts.append(Finding("used_as_asked", message, severity=Severity.WARNING))
    data = rows_of(loaded.data, [rows.index(group[0]) for group in groups])
    return _Choice(
        dataclasses.replace(loaded, data=data, notes=(*loaded.notes, *doubts)), channels, names, {}
    )


def _without_missing(
    choice: _Choice, unmarked: list[Span], may_drop_channels: bool
) -> tuple[_Choice, list[Span]]:
    """Where some channel in use is NaN. A channel that is largely NaN costs only itself, unless it was asked for."""
    if not choice.loaded.may_have_nans:
        return choice, []
    length, total = choice.loaded.data.shape[1], gaps.samples_in(unmarked)
    by_channel = gaps.missing_spans(choice.loaded.data, unmarked)
    empty = [
        at
        for at, spans in enumerate(by_channel)
        if gaps.samples_in(spans) > gaps.LARGE_LOSS * total
    ]
    if may_drop_channels and 0 < len(empty) < len(by_channel):
        choice = choice.without(dict.fromkeys(empty, "largely NaN"))
        by_channel = [spans for at, spans in enumerate(by_channel) if at not in empty]
    missing = gaps.merged([span for spans in by_channel for span in spans], length)
    if (share := gaps.samples_in(missing) / total) > gaps.LARGE_LOSS:
        affected = ", ".join(
            name for name, spans in zip(choice.names, by_channel, strict=True) if spans
        )
        remedy = (
            "Export only its sound part"
            if all(by_channel)
            else "Train on other channels (dataset.channels)"
        )
        raise NeurofoldError(
            f"{share:.0%} of its samples are NaN, infinite or empty, in {affected}; up to {gaps.LARGE_LOSS:.0%} "
            f"would be cut out. {remedy}, or leave the recording out."
        )
    return choice, missing


def _reference(source: Source, choice: _Choice) -> str:
    """`-REF` in a label says less than a reference that the file names elsewhere."""
    in_labels = reference_in_labels([channel.name for channel in choice.channels])
    return in_labels if in_labels not in ("", COMMON) else source.reference or in_labels


def _describe_unused(source: Source, rows: list[int]) -> list[Finding]:
    possible = possible_signals(source)
    other_things: dict[str, None] = {}
    other_signals: dict[str, None] = {}
    for at, channel in enumerate(source.channels):
        if at not in rows:
            (other_signals if at in possible else other_things)[
                channel.name or "one without a name"
            ] = None
    notes = []
    if other_things:
        message = f"Channels that are not the signal were left out: {', '.join(other_things)}."
        notes.append(Finding("not_the_signal", message))
    if other_signals:
        message = (
            "Further channels, which may hold another signal, were left out: "
            f"{', '.join(other_signals)}. To use them, list all channels in dataset.channels."
        )
        notes.append(Finding("other_signals", message))
    return notes


def _describe_twice(names: list[str]) -> str:
    return (
        f"it has two different channels that are both {', '.join(names)}. "
        "Rename one (dataset.channel_rename), or name the other channels in dataset.channels."
    )


def _describe_cuts(bad: list[Span], missing: list[Span], sfreq: float) -> list[Finding]:
    cuts = []
    if bad:
        seconds = gaps.samples_in(bad) / sfreq
        message = f"{seconds:,.6g} s that are marked as bad, in {len(bad)} span(s), are not used."
        cuts.append(Finding("bad_spans", message))
    if missing:
        message = (
            f"{gaps.samples_in(missing):,} missing (NaN) sample(s), in {len(missing)} gap(s), "
            "are cut out; no window spans a gap."
        )
        cuts.append(Finding("gaps", message))
    return cuts


def _describe_set_aside(set_aside: dict[str, str]) -> list[Finding]:
    by_reason = defaultdict(list)
    for name, reason in set_aside.items():
        by_reason[reason].append(name)
    return [
        Finding("set_aside", f"channels left out ({reason}): {', '.join(names)}.")
        for reason, names in by_reason.items()
    ]


def _describe_spelling(choice: _Choice) -> list[Finding]:
    renamed = [
        f"{channel.name} as {name}"
        for channel, name in zip(choice.channels, choice.names, strict=True)
        if name.upper() not in (channel.name.upper(), channel.alias.upper())
    ]
    if not renamed:
        return []
    examples = ", ".join(sorted(renamed)[:2])
    if len(choice.names) == 1:
        return [Finding("lone_channel", f"A lone channel was taken, {examples}.")]
    return [Finding("respelt", f"Channels were matched by name, such as {examples}.")]
