"""From an opened file to a recording: load the channels, and cut out what is bad or missing."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.annotations import apply_annotations, state_spans
from neurofold.io.channels import COMMON, canonical_channel, reference_in_labels, words_of
from neurofold.io.limits import LARGE_LOSS, require_rate
from neurofold.io.recordings import (
    LARGELY_NAN,
    MARKED_BAD,
    REPAIRABLE,
    SIGNAL_KINDS,
    Channel,
    ChannelData,
    RecordingData,
    Seconds,
    Source,
)
from neurofold.io.repair import FEWEST_DONORS, channels_to_repair, donors_for, repaired, sound_sites
from neurofold.io.samples import Span, first_block, loaded_if_small, rows_of
from neurofold.io.segments import (
    common_spans,
    keep_only,
    merge_spans,
    missing_spans,
    samples_in,
    spans_between,
)
from neurofold.io.selection import (
    counters_and_switches,
    default_rows,
    exact_copies,
    possible_signals,
    rows_called,
)
from neurofold.notes import Finding, Severity


@dataclass
class _Choice:
    """The channels in use, with their samples, while the recording is assembled."""

    loaded: ChannelData
    channels: list[Channel]
    names: list[str]  # as the recording will call them
    notes: list[Finding]
    set_aside: dict[str, str]  # signal channels that are not used, each with the reason

    def drop(self, reasons: dict[int, str]) -> None:
        """Set the channels at these rows aside."""
        for row, reason in reasons.items():
            self.set_aside[self.names[row]] = reason
        kept = [row for row in range(len(self.names)) if row not in reasons]
        self.loaded = replace(self.loaded, data=rows_of(self.loaded.data, kept))
        self.channels = [self.channels[row] for row in kept]
        self.names = [self.names[row] for row in kept]


def assemble(
    source: Source,
    wanted: Sequence[str] | None,
    name: str = "",
    span: Seconds | None = None,
    annotation: str | None = None,
    repairs: Collection[str] = (),
) -> RecordingData:
    """Return the `wanted` channels in that order, or all that are signal.

    Only the spans of `annotation` are kept, and of their time only the seconds of `span`. Wanted
    channels keep the very names that they were asked by, and are repaired if their flaw is among
    `repairs`. Notes on what was lost begin with `name`.
    """
    if wanted is None or not repairs:
        choice = _default_choice(source) if wanted is None else _asked_choice(source, wanted)
        return _cut(source, choice, name, span, annotation, may_drop_channels=wanted is None)

    flaws = channels_to_repair(source, wanted, repairs)
    sites = sound_sites(source)
    donors = {channel: donors_for(channel, sites) for channel in flaws}
    needed = dict.fromkeys(itertools.chain(wanted, *donors.values()))
    sound = [channel for channel in needed if channel not in flaws]
    if not sound:
        raise NeurofoldError(
            f"every channel in use is {MARKED_BAD}. Leave it out, or correct its marks."
        )
    choice = _asked_choice(source, sound)
    may_drop = LARGELY_NAN in repairs and len(sites) > FEWEST_DONORS
    recording = _cut(source, choice, name, span, annotation, may_drop_channels=may_drop)
    if recording.set_aside:  # only their samples showed the flaw
        channels = list(source.channels)
        for row in itertools.chain(*rows_called(source, list(recording.set_aside))):
            channels[row] = replace(channels[row], flaw=LARGELY_NAN)
        return assemble(replace(source, channels=channels), wanted, name, span, annotation, repairs)
    if not flaws:
        return recording

    notes = list(recording.notes)
    interpolated = [channel for channel in flaws if donors[channel]]
    masked = [channel for channel in flaws if not donors[channel]]
    for kind, names in (("interpolated", interpolated), ("masked", masked)):
        if listed := [f"{channel} ({flaws[channel]})" for channel in names]:
            message = f"channels that are {kind}: {', '.join(listed)}."
            notes.append(Finding(kind, message).about(name or "The recording"))
    return replace(
        repaired(recording, wanted, donors),
        notes=tuple(notes),
        lone_name=wanted[0] if len(wanted) == 1 else "",
        bad_channels=recording.bad_channels.union(flaws),
        repairs=flaws,
        masked=tuple(masked),
    )


def _cut(
    source: Source,
    choice: _Choice,
    name: str,
    span: Seconds | None,
    annotation: str | None,
    *,
    may_drop_channels: bool,
) -> RecordingData:
    """Return the chosen channels without the samples that are unwanted, bad or missing."""
    length = choice.loaded.data.shape[1]
    states = state_spans(choice.loaded)
    annotated = []
    if annotation:
        spans = state_spans(choice.loaded, annotation).values()
        annotated = merge_spans(itertools.chain(*spans), length)
    labels = [channel.name for channel in choice.channels]
    aliases = [channel.alias for channel in choice.channels]
    choice.loaded, bad = apply_annotations(choice.loaded, labels + aliases)

    asked = _spans_within(span, annotated or [(0, length)], choice.loaded.rate)
    bad = common_spans(bad, asked, length)
    unwanted = [*spans_between(asked, length), *bad]
    unmarked = spans_between(unwanted, length)
    if samples_in(unmarked) < 2:
        part = "its signal.span" if span else "its signal.annotation" if annotated else "it"
        raise NeurofoldError(
            f"all of {part} is marked as bad. Leave it out, or correct its annotations."
        )
    missing = _find_missing(choice, unmarked, may_drop_channels=may_drop_channels)
    removed = merge_spans(unwanted + missing, length)
    kept = spans_between(removed, length)
    loaded = keep_only(choice.loaded, kept)
    shares = {}
    for state, marked in states.items():
        shares[state] = samples_in(common_spans(marked, kept, length)) / samples_in(kept)

    notes = [*loaded.notes, *choice.notes, *_describe_spelling(choice)]
    for loss in (*loaded.losses, *_describe_losses(choice, bad, missing)):
        notes.append(loss.about(name or "The recording"))
    return RecordingData(
        loaded_if_small(loaded.data),
        loaded.rate,
        tuple(choice.names),
        loaded.events,
        loaded.breaks,
        tuple(notes),
        removed=tuple(removed),
        set_aside=choice.set_aside,
        reference=_reference(source, choice),
        event_fault=loaded.event_fault,
        lone_name=choice.channels[0].name if len(choice.channels) == 1 else "",
        stated_type=_stated_type(choice.channels),
        header={fact: text for fact, text in loaded.header.items() if text},
        states=shares,
        lacks_annotation=bool(annotation) and not annotated,
        bad_channels=_bad_channels(source, choice),
    )


def _bad_channels(source: Source, choice: _Choice) -> frozenset[str]:
    """Return the names of the file's signal channels that are marked as bad or largely NaN."""
    names = {name for name, flaw in choice.set_aside.items() if flaw == LARGELY_NAN}
    for row, name in possible_signals(source).items():
        if source.channels[row].flaw in REPAIRABLE:
            names.add(canonical_channel(name))
    return frozenset(names)


def _stated_type(channels: Sequence[Channel]) -> str:
    """Return the words for a type or an electrode that the file uses of all these channels."""
    words = [set(words_of(f"{each.kind} {each.transducer}".lower())) for each in channels]
    return " ".join(sorted(set.intersection(*words)))


def _default_choice(source: Source) -> _Choice:
    """Load the channels that are the signal, and set those aside that have a flaw."""
    rows = default_rows(source)
    channels = [source.channels[row] for row in rows]
    loaded = _load(source, rows)
    copies = exact_copies(loaded.data)
    names = [canonical_channel(channel.name) for channel in channels]
    # A name that only a copy repeats needs no running number.
    originals = [name for row, name in enumerate(names) if row not in copies]
    for row, channel in enumerate(channels):
        namesakes = originals.count(names[row]) - (row not in copies)
        if channel.alias and namesakes:
            names[row] = canonical_channel(channel.alias)
    reasons = {row: f"an exact copy of {names[original]}" for row, original in copies.items()}
    reasons |= counters_and_switches(loaded.data, [channel.name for channel in channels])
    reasons |= {row: channel.flaw for row, channel in enumerate(channels) if channel.flaw}
    if len(reasons) == len(channels):
        remedy = "name the channels to use in dataset.channels"
        if set(reasons.values()) == {MARKED_BAD}:
            remedy = "correct its marks"
        raise NeurofoldError(
            f"every channel is {' or '.join(sorted(set(reasons.values())))}. "
            f"Leave it out, or {remedy}."
        )
    choice = _Choice(loaded, channels, names, _describe_unused(source, rows), {})
    choice.drop(reasons)
    if repeated := [name for name in choice.names if choice.names.count(name) > 1]:
        raise _ambiguous(", ".join(dict.fromkeys(repeated)))
    return choice


def _asked_choice(source: Source, wanted: Sequence[str]) -> _Choice:
    """Load the channels that were asked for, whatever they are."""
    groups = rows_called(source, wanted)
    rows = sorted(set(itertools.chain(*groups)))
    loaded = _load(source, rows)
    channels = []
    notes = []
    for name, group in zip(wanted, groups, strict=True):
        if len(group) > 1:
            first, *others = first_block(rows_of(loaded.data, [rows.index(row) for row in group]))
            if not all(np.array_equal(first, other, equal_nan=True) for other in others):
                raise _ambiguous(canonical_channel(name))
        channel = source.channels[group[0]]
        channels.append(channel)
        if channel.flaw or channel.kind not in SIGNAL_KINDS:
            flaw = channel.flaw or channel.kind
            message = f"{name} is used as asked, though in some recordings it is {flaw}."
            notes.append(Finding("used_as_asked", message, severity=Severity.WARNING))
    data = rows_of(loaded.data, [rows.index(group[0]) for group in groups])
    # The names stay as asked: a saved run knows them in the spelling of its release.
    return _Choice(replace(loaded, data=data), channels, list(wanted), notes, {})


def _load(source: Source, rows: list[int]) -> ChannelData:
    """Load these channels, and raise unless they have samples and a rate."""
    loaded = source.load(rows)
    if loaded.data.shape[1] < 2:
        raise NeurofoldError("it has fewer than two samples. Export it again.")
    require_rate(loaded.rate)
    return replace(loaded, data=loaded_if_small(loaded.data))


def _ambiguous(names: str) -> NeurofoldError:
    return NeurofoldError(
        f"it has two different channels that are both {names}. "
        "Rename one (dataset.channel_rename), or name the other channels in dataset.channels."
    )


def _spans_within(span: Seconds | None, parts: list[Span], sfreq: float) -> list[Span]:
    """Return what lies within `span` of the parts' time. If they end inside it, all the rest."""
    length = samples_in(parts)
    start, stop = span or (None, None)
    first = round((start or 0) * sfreq)
    end = length if stop is None else min(round(stop * sfreq), length)
    if end - first < 2:
        raise NeurofoldError(
            f"it lasts {length / sfreq:g} s, and signal.span starts at {start or 0:g} s. "
            "Train with an earlier start, or give a longer recording."
        )
    within = []
    elapsed = 0
    for part_start, part_stop in parts:
        shift = part_start - elapsed
        within.append((max(first + shift, part_start), min(end + shift, part_stop)))
        elapsed += part_stop - part_start
    return merge_spans(within, parts[-1][1])


def _find_missing(choice: _Choice, unmarked: list[Span], *, may_drop_channels: bool) -> list[Span]:
    """Return where some channel in use is NaN, after dropping those that are largely NaN."""
    if not choice.loaded.may_have_nans:
        return []
    total = samples_in(unmarked)
    by_channel = missing_spans(choice.loaded.data, unmarked)
    empty = [row for row, spans in enumerate(by_channel) if samples_in(spans) > LARGE_LOSS * total]
    if may_drop_channels and 0 < len(empty) < len(by_channel):
        choice.drop(dict.fromkeys(empty, LARGELY_NAN))
        by_channel = [spans for row, spans in enumerate(by_channel) if row not in empty]
    missing = merge_spans(itertools.chain(*by_channel), choice.loaded.data.shape[1])
    share = samples_in(missing) / total
    if share <= LARGE_LOSS:
        return missing
    affected = ", ".join(itertools.compress(choice.names, by_channel))
    remedy = "Train on other channels (dataset.channels)"
    if all(by_channel):
        remedy = "Export only its sound part"
    raise NeurofoldError(
        f"{share:.0%} of its samples are NaN, infinite or empty, in {affected}; "
        f"up to {LARGE_LOSS:.0%} would be cut out. {remedy}, or leave the recording out."
    )


def _reference(source: Source, choice: _Choice) -> str:
    """Return the reference. `-REF` in a label says less than one that the file names elsewhere."""
    in_labels = reference_in_labels([channel.name for channel in choice.channels])
    if in_labels in ("", COMMON):
        return source.reference or in_labels
    return in_labels


def _describe_unused(source: Source, rows: list[int]) -> list[Finding]:
    """Return notes on the channels that were not taken."""
    possible = possible_signals(source)
    other_things: list[str] = []
    other_signals: list[str] = []
    for row, channel in enumerate(source.channels):
        names = other_signals if row in possible else other_things
        name = channel.name or "one without a name"
        if row not in rows and name not in names:
            names.append(name)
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


def _describe_losses(choice: _Choice, bad: list[Span], missing: list[Span]) -> list[Finding]:
    """Return notes on the samples that were cut out, and the channels that were set aside."""
    losses = []
    if bad:
        seconds = samples_in(bad) / choice.loaded.rate
        message = f"{seconds:,.6g} s that are marked as bad, in {len(bad)} span(s), are not used."
        losses.append(Finding("bad_spans", message))
    if missing:
        message = (
            f"{samples_in(missing):,} missing (NaN) sample(s), in {len(missing)} gap(s), "
            "are cut out; no window spans a gap."
        )
        losses.append(Finding("gaps", message))
    by_reason = defaultdict(list)
    for name, reason in choice.set_aside.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        losses.append(Finding("set_aside", f"channels left out ({reason}): {', '.join(names)}."))
    return losses


def _describe_spelling(choice: _Choice) -> list[Finding]:
    """Return a note if channels go by other names than the file's."""
    renamed = []
    for channel, name in zip(choice.channels, choice.names, strict=True):
        if name.upper() not in (channel.name.upper(), channel.alias.upper()):
            renamed.append(f"{channel.name} as {name}")
    if not renamed:
        return []
    examples = ", ".join(sorted(renamed)[:2])
    if len(choice.names) == 1:
        return [Finding("lone_channel", f"A lone channel was taken, {examples}.")]
    return [Finding("respelt", f"Channels were matched by name, such as {examples}.")]
