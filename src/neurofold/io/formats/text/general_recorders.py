"""The text exports of general recorders, on whose inputs any sensor may be.

These are ADInstruments' LabChart, Biopac's AcqKnowledge and CED's Spike2. Each layout has a
signature, which marks it near the start of a file, and a reader, which shows a few of its lines.
"""

import itertools
import re
from dataclasses import replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, only_rises
from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Block, Export, Trace, Unknown, blocks_by_time
from neurofold.io.formats.text.plain_table import read_plain_table
from neurofold.io.formats.text.sample_rows import (
    NUMBERS,
    Column,
    Label,
    Row,
    block_of,
    cell_at,
    filled,
    filled_rows,
    is_data,
    is_number,
    is_word,
    number_in,
    numbers_in,
    read_body,
    rows_of_text,
    split_before,
    trimmed,
    unquoted,
    usual_width,
    vendor_rows,
)
from neurofold.io.formats.text.title_lines import redacted
from neurofold.io.limits import truncation
from neurofold.io.recordings import Annotation
from neurofold.io.units import is_unit, seconds_in
from neurofold.notes import Finding

_TIME = Label("Time", kind=COUNTER)

# LabChart

# `Interval=,0.5 ms` above another `Key=`; the group is the delimiter
LABCHART = re.compile(r'^"?Interval="? ?([\t,;])[^\n]*\n"?\w+=', re.M)
_NUMBER_AND_UNIT = re.compile(r"[-+±]?([\d.,]+(?:[eE][-+]?\d+)?)? ?(.*)", re.S)  # `2.000 mV`
_LABCHART_KEYS = (
    "Interval=",
    "ExcelDateTime=",
    "TimeFormat=",
    "DateFormat=",
    "ChannelTitle=",
    "Range=",
    "UnitName=",
    "TopValue=",
    "BottomValue=",
)


def read_labchart(text: str) -> Export:
    """Read LabChart's export, in which each block stands under keys of its own.

        Interval=       0.0005 s
        ChannelTitle=   EMG TA      Grip
        Range=          2.000 mV    10.000 V
        UnitName=       *           N
        0               0.013       5.01
        0.0005          -0.064      5.02        #* contract

    The time may be missing, or follow a date.
    """
    rows = list(itertools.dropwhile(_is_title, vendor_rows(text, LABCHART)))
    if not rows or not _is_key(rows[0]):
        raise NeurofoldError("it has samples above LabChart's first header. Export it again.")

    runs = [list(run) for _, run in itertools.groupby(rows, _is_key)]
    blocks, unknown = [], []
    losses: list[Finding] = []
    for key_rows, samples in zip(runs[::2], runs[1::2], strict=False):
        header = {}
        for line, cells in key_rows:
            header[cells[0]] = cells[1:]
            if cells[0] not in _LABCHART_KEYS:
                part = f"line {line} ({redacted(' '.join(cells))}) is not LabChart's"
                unknown.append(Unknown(part, "channels"))
        block, block_losses = _labchart_block(header, samples)
        blocks.append(block)
        losses += block_losses
    return Export(blocks, unknown=unknown, has_any_input=True, losses=tuple(dict.fromkeys(losses)))


def _is_key(row: Row) -> bool:
    return row.first.endswith("=")


def _is_title(row: Row) -> bool:
    return is_word(row.first) and not _is_key(row)


def _labchart_block(
    header: dict[str, list[str]], samples: list[Row]
) -> tuple[Block, tuple[Finding, ...]]:
    """Return a block and what was lost of it. `header` has the cells after each of its keys."""
    place = f"the block at line {samples[0].line}"
    interval, unit = _NUMBER_AND_UNIT.findall("".join(header.get("Interval=", [])))[0]
    seconds = seconds_in(unit)
    if not seconds:
        raise NeurofoldError(f"{place} has no Interval in s or ms. Export it again.")
    body = read_body(samples, usual_width(list(map(_without_comment, samples))))
    width = len(body.columns)

    count = max(len(trimmed(header.get(key, []))) for key in ("ChannelTitle=", "Range="))
    if not count:
        has_time = width > 1 and only_rises(body.columns[0].values)
        count = width - has_time
    # The time, and the date before it, are exported only if they were asked for.
    leading = width - count
    if leading < 0 or not all(map(_may_be_date_or_time, body.columns[:leading])):
        raise NeurofoldError(
            f"{place} names {count} channels, and has {width} columns. Export it again."
        )
    labels = [Label("Date", kind=COUNTER)] * (leading - 1)
    if leading:
        labels.append(_TIME)
    labels += [_labchart_label(header, index) for index in range(count)]
    rate = rate_of_interval(number_in(interval) * seconds)
    return block_of(body, labels, rate), body.losses


def _without_comment(row: Row) -> Row:
    for index, cell in enumerate(row.cells):
        if cell.startswith("#"):
            return Row(row.line, row.cells[:index])
    return row


def _may_be_date_or_time(column: Column) -> bool:
    """Return whether a column holds no numbers, or numbers that hardly ever fall."""
    numbers = numbers_in(column.cells[:200])
    falls = int(np.sum(np.diff(numbers) < 0))
    return column.holds != NUMBERS or 10 * falls <= len(numbers)


def _labchart_label(header: dict[str, list[str]], index: int) -> Label:
    """Return a channel's label. Its unit is that of its range, unless its values were converted."""

    def entry(key: str) -> str:
        return cell_at(header.get(key, []), index)

    name = entry("ChannelTitle=") or f"Channel {index + 1}"
    _, unit = _NUMBER_AND_UNIT.findall(entry("Range="))[0]
    if entry("UnitName=") not in ("", "*") or entry("TopValue=") not in ("", "*"):
        unit = entry("UnitName=").strip("*")
    kind = "not in volts" if not unit and "Range=" in header else ""
    return Label(name, unit, f"ch{index + 1}", kind)


# AcqKnowledge

# `0.5 msec/sample` above `2 channels`
ACQKNOWLEDGE = re.compile(
    r'^"?(?P<interval>\d[\d.,]{0,20}(?:[eE][-+]?\d+)?) ?(?P<unit>[a-zµμ]{1,12})/sample[^\n]*\n'
    r'"?(?P<count>\d{1,4}) channels?\b[^\n]*\n',
    re.M | re.I,
)
_SAMPLE_COUNT = re.compile(r"(?P<count>\d{1,12})(?P<word> samples)?")  # `400`, `400 samples`


def read_acqknowledge(text: str) -> Export:
    """Read AcqKnowledge's export, which has each channel's name and unit on lines of their own.

        0.5 msec/sample
        2 channels
        EMG TA
        mV
        Grip
        kg
        min     CH1     CH40        the inputs, after the time; either may be missing
                400     400         the numbers of samples, which some versions leave out
        0       0.013   5.01

    The file's name and its dates stand above these lines, and are not read.
    """
    match = next(ACQKNOWLEDGE.finditer(text))
    count = int(match["count"])
    rate = rate_of_interval(number_in(match["interval"]) * (seconds_in(match["unit"]) or 0))
    *lines, table = text[match.end() :].split("\n", 2 * count)
    descriptions = [line.rstrip(",;\t ").strip('"') for line in lines]
    lines_above = text.count("\n", 0, match.end()) + len(lines)
    rows = filled_rows(rows_of_text("\n" * lines_above + table))  # lines keep their numbers
    if len(lines) < 2 * count or len(rows) < 3:
        raise NeurofoldError(
            "it is truncated: it has AcqKnowledge's header and no samples. Export it again."
        )

    header, lengths = [], []
    if not is_data(rows[0].cells):
        header = trimmed(rows.pop(0).cells)
        lengths = _stated_lengths(rows, count)
    if lengths:
        rows.pop(0)
    width = len(header) or usual_width(rows)
    leading = width - count  # 1 with a column of times
    if leading not in (0, 1):
        raise NeurofoldError(
            f"it names {count} channels, and has {width} columns. Export it again."
        )
    labels = [_TIME] * leading
    for index in range(count):
        name, unit = descriptions[2 * index : 2 * index + 2]
        alias = header[leading + index] if header else f"CH{index + 1}"
        labels.append(Label(name or alias, unit, alias))

    body = read_body(rows, width)
    block = block_of(body, labels, rate)
    traces = list(block.traces)
    longest = max(lengths, default=0)
    for index, length in enumerate(lengths, leading):
        # A slower channel either repeats its values, or fills only as many rows as it has samples.
        values = traces[index].values
        values = values[np.isfinite(values)]
        if 0 < length == len(values) < body.length:
            own_rate = rate / round(longest / length)
            traces[index] = replace(traces[index], values=values, rate=own_rate)
    losses = truncation(body.length / rate, longest / rate) or body.losses
    return Export([replace(block, traces=traces)], has_any_input=True, losses=losses)


def _stated_lengths(rows: list[Row], count: int) -> list[int]:
    """Return how many samples each of `count` channels has, if the first row says that."""
    lengths = []
    is_worded = False
    for cell in rows[0].cells:
        if match := _SAMPLE_COUNT.fullmatch(cell):
            lengths.append(int(match["count"]))
            is_worded |= bool(match["word"])
        elif cell:
            return []
    if len(lengths) == count and (is_worded or 2 * max(lengths) > len(rows)):
        return lengths
    return []


# Spike2

# `"Time","1 EMG TA","2 Force"` as the first line
SPIKE2_SPREADSHEET = re.compile(r'\A"Time"(?:[\t,; ]"[mv]?\d+[a-z]? [^"\n]*")+[\t,; ]?\n')
# `"CHANNEL","1"` above `"Waveform"`; the group is the delimiter
SPIKE2_SECTIONS = re.compile(
    r'^"?CHANNEL"?([\t,; ])"?\w{1,6}"?\s{1,9}"?(?:Waveform|RealWave|Evt|\w{0,4}Mark|Level)', re.M
)


def read_spike2_spreadsheet(text: str) -> Export:
    """Read Spike2's spreadsheet: a plain table with the time in seconds, mostly without units.

        "Time"      "1 EMG TA"      "31 Keyboard"       each channel's number and title
        0.0000      13.0            0

    A title that no other channel has becomes the name, and a pressed key becomes an event.
    """
    export = read_plain_table(text)
    blocks = []
    for block in export.blocks:
        time, *channels = block.traces
        titles = [channel.name.partition(" ")[2] for channel in channels]
        traces = [replace(time, unit=time.unit or "s")]
        comments = list(block.comments)
        for channel, title in zip(channels, titles, strict=True):
            if title and titles.count(title) == 1:
                channel = replace(channel, name=title, alias=channel.name)
            traces.append(channel)
            if title == "Keyboard":
                comments += [(row, title) for row in np.flatnonzero(channel.values > 0).tolist()]
        blocks.append(replace(block, traces=traces, comments=comments))
    return replace(export, blocks=blocks)


def read_spike2_sections(text: str) -> Export:
    """Read Spike2's export with a section for each channel, which is a waveform or a list of times.

        "SUMMARY"
        "1"  "Waveform"  "EMG TA"  "uV"  2000  2000     number, type, title, unit and two rates
        "CHANNEL"  "1"
        "Waveform"                                      the type
        "No comment"
        "EMG TA"                                        the title
        "uV"  2000
        "START"  1.00000  0.00050                       a segment's start and interval, in seconds
        13.0

    A waveform has a new segment after each pause.
    """
    rows = []
    for line, cells in rows_of_text(text, SPIKE2_SECTIONS.findall(text)[0]):
        rows.append(Row(line, trimmed(unquoted(cells))))
    preamble, *sections = split_before(rows, lambda row: row.cells[:-1] == ["CHANNEL"])
    summaries = {cells[0]: cells for _, cells in preamble if len(cells) > 2}

    traces, annotations = [], []
    for index, (heading, *section) in enumerate(sections):
        number = heading.cells[1]
        summary = summaries.get(number, [])
        first_cells = [row.first for row in section[:3]]
        kind = cell_at(first_cells, 0)
        title = summary[2] if summary else cell_at(first_cells, 2)
        if kind in ("Waveform", "RealWave"):
            channel = Trace(index, title, np.empty(0), alias=f"{number} {title}")
            traces += _spike2_segments(section, channel, summary)
        elif kind not in ("WaveMark", "RealMark"):  # spikes and measurements are no events
            annotations += _spike2_events(section[3:], title)
    return Export(blocks_by_time(traces, annotations), has_any_input=True)


def _spike2_segments(rows: list[Row], channel: Trace, summary: list[str]) -> list[Trace]:
    """Return a copy of `channel` for each segment of a waveform, with the segment's samples."""
    heading, *segments = split_before(rows, lambda row: row.first == "START")
    facts = []
    for row in heading[3:]:
        facts += row.cells
    unit = _spike2_unit(facts + summary[3:4], channel.name)
    # The summary's actual rate goes before its ideal one.
    rates = numbers_in([*reversed(summary[4:6]), *facts])

    traces = []
    for (line, opening), *lines in segments:
        start = cell_at(opening, 1)
        if not is_number(start):
            raise NeurofoldError(
                f"line {line} does not say when its samples start. Export it again."
            )
        samples = []
        for row in lines:
            if row.first != "GAP":
                samples += [Row(row.line, [cell]) for cell in row.cells]
        if samples:
            column = read_body(samples, 1).columns[0]
            rate = _spike2_rate(cell_at(opening, 2), rates)
            trace = replace(channel, values=column.values, unit=unit, fault=column.fault)
            traces.append(replace(trace, rate=rate, start=number_in(start)))
    return traces


def _spike2_unit(cells: list[str], title: str) -> str:
    """Return the first known unit among the cells, or else the first word that is not the title."""
    words = [cell for cell in filled(cells) if cell != title and not is_number(cell)]
    units = [word for word in words if is_unit(word)]
    return cell_at(units or words, 0)


def _spike2_rate(interval: str, rates: list[float]) -> float:
    """Return the first of `rates` that the interval, which has few digits, may be rounded from."""
    seconds = number_in(interval)
    decimals = interval.replace(",", ".").rpartition(".")[2][:20]
    tolerance = min(0.5 * 10.0 ** -len(decimals), 0.2 * seconds)
    for rate in rates:
        if rate > 0 and abs(1 / rate - seconds) <= tolerance:
            return rate
    return rate_of_interval(seconds)


def _spike2_events(rows: list[Row], title: str) -> list[Annotation]:
    """Return the events of rows such as `5.02 "a???" 97 0 0 0 "contract"`.

    An event is called by its text, or by those of its four characters that can be printed, or by
    the channel's `title`.
    """
    annotations = []
    for _, cells in rows:
        if cells and is_number(cells[0]):
            name = title
            for cell in cells[1:]:
                if not is_number(cell):
                    name = cell.rstrip("?") or name
            annotations.append(Annotation(number_in(cells[0]), 0.0, name, (title,)))
    return annotations
