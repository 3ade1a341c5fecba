"""From what a layout found to a source: ask about what is unknown, settle rate and unit, and join the blocks."""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from neurofold.errors import NeurofoldError
from neurofold.io.contents import COUNTER
from neurofold.io.formats.arrays import FILES_RATE_IS_USED, NO_RATE, spread_of
from neurofold.io.formats.exports import clocks
from neurofold.io.formats.exports.columns import channels_of, require_no_doubt
from neurofold.io.formats.exports.types import Block, Export, Trace, Unknown, clocks_of
from neurofold.io.harmonize import is_same_rate
from neurofold.io.limits import require_values
from neurofold.io.source import Annotation, Channel, ChannelData, Source
from neurofold.io.types import Entry
from neurofold.io.units import microvolts_in, stated_scale
from neurofold.notes import Finding, Severity

_ANSWERS = {
    "rate": "Give the rate of its rows with dataset.rate=HZ or a `rate` column (for predict: rate=HZ).",
    "unit": "Give the size of one of its values, as in dataset.unit=0.25uV or a `unit` column (for predict: unit=).",
    "variable": "Name the one that is the signal in dataset.variable, or save that alone.",
    "channels": "List the columns that are the signal in dataset.channels.",
}
_NO_SAMPLE = 1e30  # some programs write the largest float for a sample that is missing
_SLACK = 2  # samples by which channels that are sampled in turn may differ in length

Key = tuple[int, str]


@np.errstate(all="ignore")
def source_from_export(export: Export, entry: Entry) -> Source:
    """Raises unless each part of the file is accounted for, by its layout or by a key."""
    unanswered = [unknown for unknown in export.unknown if not entry.options.get(unknown.key)]
    _ask_about([unknown for unknown in unanswered if unknown.key != "channels"])
    whole = _whole_traces(export.blocks)
    if not whole:
        raise NeurofoldError("it holds no samples. Export it again, with its EEG or EMG channels.")
    keys, traces = list(whole), list(whole.values())
    channels = channels_of(traces, export, entry.options["channel_names"])
    by_key = dict(zip(keys, channels, strict=True))

    @np.errstate(all="ignore")
    def confirm(rows: list[int]) -> None:
        _ask_about(
            unanswered
            if any(trace.name for trace in traces) or not entry.options["channel_names"]
            else []
        )
        renamed = {name.casefold() for name in entry.options.get("channel_rename", ())}
        rows = [
            at for at in rows if channels[at].name.casefold() not in renamed
        ]  # the user has said what these are
        require_no_doubt(
            traces, channels, rows, export, has_given_names=bool(entry.options["channel_names"])
        )

    @np.errstate(all="ignore")
    def load(rows: list[int]) -> ChannelData:
        return _load(export, {keys[at]: row for row, at in enumerate(rows)}, by_key, entry)

    return Source(channels, load, export.reference, confirm)


def _ask_about(unknown: Sequence[Unknown]) -> None:
    if unknown:
        parts = "; ".join(item.part for item in unknown[:3])
        answers = " ".join(dict.fromkeys(_ANSWERS[item.key] for item in unknown))
        raise NeurofoldError(f"not all of it is understood: {parts}. {answers}")


def _key(trace: Trace) -> Key:
    return trace.number, trace.name


def _whole_traces(blocks: Sequence[Block]) -> dict[Key, Trace]:
    """Each channel with the values of all its blocks, by which it is judged."""
    pieces: dict[Key, list[Trace]] = {}
    for block in blocks:
        for trace in block.traces:
            pieces.setdefault(_key(trace), []).append(trace)
    whole = {}
    for key, (first, *later) in sorted(pieces.items()):
        values = (
            np.concatenate([trace.values for trace in (first, *later)]) if later else first.values
        )
        whole[key] = dataclasses.replace(first, values=values)
    return whole


def _load(
    export: Export, keys: dict[Key, int], channels: dict[Key, Channel], entry: Entry
) -> ChannelData:
    """`keys` has the row of each channel that is wanted."""
    chosen = [trace for block in export.blocks for trace in block.traces if _key(trace) in keys]
    if fault := next((trace.fault for trace in chosen if trace.fault), None):
        raise NeurofoldError(f"{fault} Correct it, or leave the cell empty.")
    rate, rate_notes = _rate(export, chosen, entry.options["rate"])
    scales, unit_notes = _scales(export, chosen, entry.options["unit"])
    parts, annotations, breaks, jumps, offset = [], [], set(), set(), 0
    for block in export.blocks:
        values, start = _samples_of(block, keys, scales, rate)
        require_values(len(keys) * (offset + values.shape[1]))
        is_sample = np.ones(values.shape[1], bool)
        if block.text_rows is not None and len(block.text_rows) == len(is_sample):
            is_sample = ~(np.isnan(values).all(axis=0) & block.text_rows)
        samples_before = np.concatenate([[0], np.cumsum(is_sample)]) + offset
        annotations += [
            dataclasses.replace(annotation, onset=annotation.onset - start + offset / rate)
            for annotation in block.annotations
        ]
        comments = [(row, text) for row, text in block.comments if row < len(is_sample)]
        annotations += [Annotation(samples_before[row] / rate, 0.0, text) for row, text in comments]
        breaks |= {
            offset,
            *(int(samples_before[row]) for row in block.breaks if row < len(is_sample)),
        }
        others = [trace for trace in (*block.clocks, *block.traces) if _key(trace) not in keys]
        others = [trace for trace in others if len(trace.values) == len(is_sample)]
        jumps |= {offset + row for row in _jumps(others, channels, is_sample, rate)}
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
        rate,
        breaks=tuple(sorted((breaks | jumps) - {0})),
        annotations=tuple(annotations),
        notes=(*export.notes, *rate_notes, *unit_notes),
        losses=losses,
    )


def _samples_of(
    block: Block, keys: dict[Key, int], scales: dict[str, float], rate: float
) -> tuple[np.ndarray, float]:
    """Channels x samples in microvolts, and when they start. A channel is NaN where it was not recorded."""
    traces = [trace for trace in block.traces if _key(trace) in keys]
    if not traces:
        return np.empty((len(keys), 0)), 0.0
    start = min(trace.start for trace in traces)
    firsts = [int((trace.start - start) * rate + 1e-6) for trace in traces]
    factors = [rate / (trace.rate or rate) for trace in traces]
    ends = [
        first + round(len(trace.values) * by)
        for trace, first, by in zip(traces, firsts, factors, strict=True)
    ]
    length = min(ends) if max(ends) - min(ends) <= _SLACK * max(factors) else max(ends)
    require_values(len(keys) * length)
    samples = np.full((len(keys), length), np.nan)
    for trace, first, factor in zip(traces, firsts, factors, strict=True):
        values = _upsampled(trace.values.astype(float) * scales[trace.unit], factor)[
            : max(length - first, 0)
        ]
        samples[keys[_key(trace)], first : first + len(values)] = np.where(
            np.abs(values) < _NO_SAMPLE, values, np.nan
        )
    return samples, start


def _upsampled(values: np.ndarray, factor: float) -> np.ndarray:
    ratio = Fraction(factor).limit_denominator(10_000)
    if ratio == 1 or len(values) < 2:
        return values
    require_values(20 * ratio.numerator)  # the length of the filter
    return resample_poly(values, ratio.numerator, ratio.denominator, padtype="line")


def _jumps(
    others: Sequence[Trace], channels: dict[Key, Channel], is_sample: np.ndarray, rate: float
) -> set[int]:
    """Where the clocks and counters among a block's other columns show that rows are lost."""
    times, jumps = [], set()
    for trace in others:
        if trace.is_clock:
            times.append((trace.name or "time", trace.values[is_sample]))
        elif channels[_key(trace)].kind == COUNTER and not np.any(np.nan_to_num(trace.values) % 1):
            jumps |= clocks.jumps_in_counter(trace.values[is_sample].astype(float))
    return jumps | clocks.jumps_in_clocks(times, rate)


def _rate(
    export: Export, chosen: Sequence[Trace], given: float | None
) -> tuple[float, list[Finding]]:
    """The channels' own rate, the given one, the title's, or that of a column of times, in this order."""
    if all(trace.rate for trace in chosen):
        return _own_rate(chosen, given)
    stated = sorted(set(export.rates))
    if given and stated and not any(abs(rate / given - 1) < 0.005 for rate in stated):
        return float(given), [
            Finding(
                "given_rate",
                f"a file says {stated[-1]:g} Hz, and the given {given:g} Hz is used.",
                severity=Severity.WARNING,
            )
        ]
    if given or len(stated) == 1:
        return float(given or stated[0]), []
    if stated:
        raise NeurofoldError(
            f"it gives several rates ({', '.join(f'{rate:g}' for rate in stated)} Hz), so {NO_RATE}"
        )
    longest = max(
        export.blocks,
        key=lambda block: max((len(trace.values) for trace in block.traces), default=0),
    )
    return clocks.rate_from_clocks(clocks_of(longest)), []


def _own_rate(chosen: Sequence[Trace], given: float | None) -> tuple[float, list[Finding]]:
    rates: dict[Key, set[float]] = {}
    for trace in chosen:
        rates.setdefault(_key(trace), set()).add(float(trace.rate or 0))
    for (_, name), found in rates.items():
        if wrong := [rate for rate in found if not 0 < rate < np.inf]:
            raise NeurofoldError(f"its sampling rate is given as {wrong[0]:g} Hz. Correct it.")
        if not is_same_rate(min(found), max(found)):
            raise NeurofoldError(
                f"its blocks hold {name or 'a channel'} at {min(found):g} Hz and at {max(found):g} Hz. "
                "Export the blocks of each rate as a file of their own."
            )
    slowest, fastest = min(map(min, rates.values())), max(map(max, rates.values()))
    notes = [FILES_RATE_IS_USED] if given and not is_same_rate(fastest, given) else []
    if not is_same_rate(slowest, fastest):
        notes.append(
            Finding(
                "mixed_rates",
                "Slower channels were brought to the fastest rate among the channels in use.",
            )
        )
    return fastest, notes


def _scales(
    export: Export, chosen: Sequence[Trace], given: str | None
) -> tuple[dict[str, float], list[Finding]]:
    """The microvolts in each of the channels' units. The given unit, or else the file's, serves for the others."""
    scales = {trace.unit: microvolts_in(trace.unit) or 0.0 for trace in chosen}
    lacking = [trace for trace in chosen if not scales[trace.unit]]
    if not lacking:
        return scales, []
    if not given and not export.unit and any(scales.values()):
        raise NeurofoldError(
            f"it gives a unit of voltage for only some channels, and none for {lacking[0].name or 'the others'}. "
            "Give theirs with dataset.unit, or leave them out of dataset.channels."
        )
    typical = 0.0 if given else float(np.median([spread_of(trace.values) for trace in lacking]))
    scale = stated_scale(
        given or export.unit, typical, are_counts=lacking[0].values.dtype.kind in "iu"
    )
    notes = []
    if export.unit and scale != microvolts_in(export.unit):
        notes.append(
            Finding(
                "given_unit",
                f"a file's own unit is {export.unit}, and the given {given} is used.",
                severity=Severity.WARNING,
            )
        )
    return {unit: stated or scale for unit, stated in scales.items()}, notes
