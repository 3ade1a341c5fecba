"""From an export to a source: ask about what is unknown, settle rate and unit, and join blocks."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, spread_of
from neurofold.io.formats.exports.clocks import (
    NO_RATE,
    jumps_in_clocks,
    jumps_in_counter,
    rate_from_clocks,
)
from neurofold.io.formats.exports.sidecars import with_sidecars
from neurofold.io.formats.exports.traces import Block, Export, Trace, Unknown, clocks_of
from neurofold.io.limits import require_values
from neurofold.io.recordings import Annotation, Channel, ChannelData, Entry, Source
from neurofold.io.segments import is_same_rate
from neurofold.io.selection import identify_channels
from neurofold.io.units import microvolts_in, stated_scale
from neurofold.notes import Finding, Severity

FILES_RATE_IS_USED = Finding(
    "files_rate",
    "Where a file states a sampling rate that differs from the one given, the file's is used.",
)
_ANSWERS = {
    "rate": "Give the rate of its rows with dataset.rate=HZ or a `rate` column "
    "(for predict: rate=HZ).",
    "unit": "Give the size of one of its values, as in dataset.unit=0.25uV or a `unit` column "
    "(for predict: unit=).",
    "variable": "Name the one that is the signal in dataset.variable, or save that alone.",
    "channels": "List the columns that are the signal in dataset.channels.",
}
_NO_SAMPLE = 1e30  # some programs write the largest float for a sample that is missing
_SLACK = 2  # samples by which channels that are sampled in turn may differ in length

_Key = tuple[int, str]  # a trace's number and name, by which it is found in each block


@np.errstate(all="ignore")
def source_from_export(export: Export, entry: Entry) -> Source:
    """Return the export's channels. Raise unless its layout or a key accounts for each part."""
    export = with_sidecars(export, entry)
    unanswered = [unknown for unknown in export.unknown if not entry.options.get(unknown.key)]
    if urgent := [unknown for unknown in unanswered if unknown.key != "channels"]:
        raise NeurofoldError(_question(urgent))
    pieces = defaultdict(list)
    for block in export.blocks:
        for trace in block.traces:
            pieces[_key(trace)].append(trace)
    if not pieces:
        raise NeurofoldError("it holds no samples. Export it again, with its EEG or EMG channels.")
    keys = sorted(pieces)
    channels = [_describe(pieces[key]) for key in keys]
    if entry.options["channel_names"] and not any(channel.name for channel in channels):
        unanswered = []  # by naming the columns, the user has said what they are

    @np.errstate(all="ignore")
    def load(rows: list[int]) -> ChannelData:
        counters = []
        for key, channel in zip(keys, source.channels, strict=True):
            if channel.kind == COUNTER:
                counters.append(key)
        return _load(export, [keys[row] for row in rows], counters, entry)

    described = Source(
        channels,
        load,
        export.reference,
        has_columns=True,
        is_array=export.is_array,
        has_any_input=export.has_any_input,
        has_variables=bool(pieces[keys[0]][0].variable),
        question=_question(unanswered) if unanswered else "",
    )
    source = identify_channels(described, entry)
    return source


def _question(unknown: Sequence[Unknown]) -> str:
    """Return the message that shows the first parts that are not understood, with the remedies."""
    parts = "; ".join(item.part for item in unknown[:3])
    answers = " ".join(dict.fromkeys(_ANSWERS[item.key] for item in unknown))
    return f"not all of it is understood: {parts}. {answers}"


def _key(trace: Trace) -> _Key:
    return trace.number, trace.name


def _describe(pieces: list[Trace]) -> Channel:
    """Describe a channel as its first trace does, with the values of all its traces."""
    first = pieces[0]
    values = first.values
    if len(pieces) > 1:
        values = np.concatenate([trace.values for trace in pieces])
    return Channel(
        first.name, first.kind, first.alias, unit=first.unit, is_time=first.is_clock, values=values
    )


def _load(export: Export, keys: list[_Key], counters: list[_Key], entry: Entry) -> ChannelData:
    """Put the blocks of the channels with these `keys` end to end, in microvolts at one rate."""
    rows = {key: row for row, key in enumerate(keys)}
    chosen = []
    for block in export.blocks:
        chosen += [trace for trace in block.traces if _key(trace) in rows]
    for trace in chosen:
        if trace.fault:
            raise NeurofoldError(f"{trace.fault} Correct it, or leave the cell empty.")
    sfreq, rate_notes = _settle_rate(export, chosen, entry.options["rate"])
    scales, unit_notes = _settle_scales(export, chosen, entry.options["unit"])

    parts = []
    annotations = []
    breaks = set()
    jumps: set[int] = set()
    offset = 0
    for block in export.blocks:
        values, start = _samples_of(block, rows, scales, sfreq)
        length = values.shape[1]
        require_values(len(rows) * (offset + length))
        is_sample = np.ones(length, bool)
        if block.text_rows is not None and len(block.text_rows) == length:
            is_sample = ~(np.isnan(values).all(axis=0) & block.text_rows)
        positions = offset + np.cumsum(is_sample) - is_sample  # of each row, in the joined signal
        for annotation in block.annotations:
            annotations.append(replace(annotation, onset=annotation.onset - start + offset / sfreq))
        for row, text in block.comments:
            if row < length:
                annotations.append(Annotation(positions[row] / sfreq, 0.0, text))
        breaks.add(offset)
        for row in block.breaks:
            if row < length:
                breaks.add(int(positions[row]))
        jumps.update(offset + row for row in _jumps(block, rows, counters, is_sample, sfreq))
        parts.append(values if is_sample.all() else values[:, is_sample])
        offset += parts[-1].shape[1]

    losses = export.losses
    if jumps:
        message = (
            f"its clock or counter jumps {len(jumps)} time(s), where rows are lost; "
            "no window spans a jump."
        )
        losses += (Finding("clock_jumps", message),)
    return ChannelData(
        np.hstack(parts) if len(parts) > 1 else parts[0],
        sfreq,
        breaks=tuple(sorted((breaks | jumps) - {0})),
        annotations=tuple(annotations),
        notes=(*export.notes, *rate_notes, *unit_notes),
        losses=losses,
    )


def _samples_of(
    block: Block, rows: dict[_Key, int], scales: dict[str, float], sfreq: float
) -> tuple[np.ndarray, float]:
    """Return channels x samples in microvolts, NaN where not recorded, and when they start."""
    traces = [trace for trace in block.traces if _key(trace) in rows]
    if not traces:
        return np.empty((len(rows), 0)), 0.0
    start = min(trace.start for trace in traces)
    firsts = [int((trace.start - start) * sfreq + 1e-6) for trace in traces]
    factors = [sfreq / (trace.rate or sfreq) for trace in traces]
    placed = list(zip(traces, firsts, factors, strict=True))
    ends = [first + round(len(trace.values) * factor) for trace, first, factor in placed]
    end_together = max(ends) - min(ends) <= _SLACK * max(factors)
    length = min(ends) if end_together else max(ends)
    require_values(len(rows) * length)
    samples = np.full((len(rows), length), np.nan)
    for trace, first, factor in placed:
        values = _upsampled(trace.values.astype(float) * scales[trace.unit], factor)
        values = values[: max(length - first, 0)]
        values = np.where(np.abs(values) < _NO_SAMPLE, values, np.nan)
        samples[rows[_key(trace)], first : first + len(values)] = values
    return samples, start


def _upsampled(values: np.ndarray, factor: float) -> np.ndarray:
    ratio = Fraction(factor).limit_denominator(10_000)
    if ratio == 1 or len(values) < 2:
        return values
    require_values(20 * ratio.numerator)  # the length of the filter
    return resample_poly(values, ratio.numerator, ratio.denominator, padtype="line")


def _jumps(
    block: Block, used: Collection[_Key], counters: list[_Key], is_sample: np.ndarray, sfreq: float
) -> set[int]:
    """Return where the clocks and counters among a block's other columns show lost rows."""
    times = []
    jumps = set()
    for trace in (*block.clocks, *block.traces):
        if _key(trace) in used or len(trace.values) != len(is_sample):
            continue
        if trace.is_clock:
            times.append((trace.name or "time", trace.values[is_sample]))
        elif _key(trace) in counters and not np.any(np.nan_to_num(trace.values) % 1):
            jumps |= jumps_in_counter(trace.values[is_sample].astype(float))
    return jumps | jumps_in_clocks(times, sfreq)


def _settle_rate(
    export: Export, chosen: Sequence[Trace], given: float | None
) -> tuple[float, list[Finding]]:
    """Return the channels' own rate, or else the given one, the title's, or a clock's."""
    if all(trace.rate for trace in chosen):
        return _fastest_rate(chosen, given)
    stated = sorted(set(export.rates))
    if given:
        notes = []
        if stated and not any(abs(sfreq / given - 1) < 0.005 for sfreq in stated):
            message = f"a file says {stated[-1]:g} Hz, and the given {given:g} Hz is used."
            notes.append(Finding("given_rate", message, severity=Severity.WARNING))
        return float(given), notes
    if len(stated) > 1:
        listed = ", ".join(f"{sfreq:g}" for sfreq in stated)
        raise NeurofoldError(f"it gives several rates ({listed} Hz), so {NO_RATE}")
    if stated:
        return float(stated[0]), []
    longest = max(export.blocks, key=_length_of)
    return rate_from_clocks(clocks_of(longest)), []


def _length_of(block: Block) -> int:
    return max((len(trace.values) for trace in block.traces), default=0)


def _fastest_rate(chosen: Sequence[Trace], given: float | None) -> tuple[float, list[Finding]]:
    """Return the fastest of the traces' own rates. Raise if a channel's changes between blocks."""
    by_channel = defaultdict(set)
    for trace in chosen:
        by_channel[_key(trace)].add(float(trace.rate or 0))
    for (_, name), rates in by_channel.items():
        for sfreq in rates:
            if not 0 < sfreq < np.inf:
                raise NeurofoldError(f"its sampling rate is given as {sfreq:g} Hz. Correct it.")
        if not is_same_rate(min(rates), max(rates)):
            raise NeurofoldError(
                f"its blocks hold {name or 'a channel'} at {min(rates):g} Hz and at "
                f"{max(rates):g} Hz. Export the blocks of each rate as a file of their own."
            )
    all_rates = set.union(*by_channel.values())
    fastest = max(all_rates)
    notes = [FILES_RATE_IS_USED] if given and not is_same_rate(fastest, given) else []
    if not is_same_rate(min(all_rates), fastest):
        message = "Slower channels were brought to the fastest rate among the channels in use."
        notes.append(Finding("mixed_rates", message))
    return fastest, notes


def _settle_scales(
    export: Export, chosen: Sequence[Trace], given: str | None
) -> tuple[dict[str, float], list[Finding]]:
    """Return the microvolts in each of the traces' units.

    For one that is no voltage, the given unit serves, or else that of the whole file.
    """
    scales = {trace.unit: microvolts_in(trace.unit) or 0.0 for trace in chosen}
    lacking = [trace for trace in chosen if not scales[trace.unit]]
    if not lacking:
        return scales, []
    fallback = given or export.unit
    if not fallback and any(scales.values()):
        raise NeurofoldError(
            "it gives a unit of voltage for only some channels, "
            f"and none for {lacking[0].name or 'the others'}. "
            "Give theirs with dataset.unit, or leave them out of dataset.channels."
        )
    typical = 0.0 if given else float(np.median([spread_of(trace.values) for trace in lacking]))
    scale = stated_scale(fallback, typical, are_counts=lacking[0].values.dtype.kind in "iu")
    notes = []
    if export.unit and scale != microvolts_in(export.unit):
        message = f"a file's own unit is {export.unit}, and the given {given} is used."
        notes.append(Finding("given_unit", message, severity=Severity.WARNING))
    return {unit: stated or scale for unit, stated in scales.items()}, notes
