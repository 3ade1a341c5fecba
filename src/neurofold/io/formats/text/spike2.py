"""Spike2's two exports as text: a section for each channel, and the spreadsheet with a column for each."""

import dataclasses
import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Export, Trace, blocks_by_time
from neurofold.io.formats.text.plain import read_plain
from neurofold.io.formats.text.rows import (
    is_number,
    number_in,
    read_body,
    rows_of_text,
    trimmed,
)
from neurofold.io.recordings import Annotation
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.io.units import is_unit

SECTIONS_SIGNATURE = re.compile(
    r'^"?CHANNEL"?([\t,; ])"?\w{1,6}"?\s{1,9}"?(?:Waveform|RealWave|Evt|\w{0,4}Mark|Level)', re.M
)
SPREADSHEET_SIGNATURE = re.compile(r'\A"Time"(?:[\t,; ]"[mv]?\d+[a-z]? [^"\n]*")+[\t,; ]?\n')
_WAVEFORMS = ("Waveform", "RealWave")


def read_spreadsheet(text: str) -> Export:
    """A plain table: the time in seconds, then each channel under its number and title, mostly without a unit."""
    export, blocks = read_plain(text), []
    for block in export.blocks:
        time, *channels = block.traces
        titles = [channel.name.partition(" ")[2] for channel in channels]
        presses = []
        for at, (channel, title) in enumerate(zip(channels, titles, strict=True)):
            if title and titles.count(title) == 1:
                channels[at] = dataclasses.replace(channel, name=title, alias=channel.name)
            if title == "Keyboard":
                presses += [(row, title) for row in np.flatnonzero(channel.values > 0).tolist()]
        traces = [dataclasses.replace(time, unit=time.unit or "s"), *channels]
        blocks.append(
            dataclasses.replace(block, traces=traces, comments=[*block.comments, *presses])
        )
    return dataclasses.replace(export, blocks=blocks)


def read_sections(text: str) -> Export:
    """Information and a summary, then each channel: a waveform in stretches that begin with START, or times."""
    rows = [
        (line, trimmed([cell.strip('"') for cell in cells]))
        for line, cells in rows_of_text(text, SECTIONS_SIGNATURE.findall(text)[0])
    ]
    starts = [at for at, (_, cells) in enumerate(rows) if len(cells) == 2 and cells[0] == "CHANNEL"]
    summary = {cells[0]: cells for _, cells in rows[: min(starts, default=0)] if len(cells) > 2}
    traces, annotations = [], []
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(rows)], strict=False)):
        section, about = rows[start + 1 : end], summary.get(rows[start][1][1], [])
        # Its first three lines are its type, its comment and its title.
        kind, _, title = ["".join(cells[:1]) for _, cells in [*section[:3], *[(0, [""])] * 3][:3]]
        title = about[2] if about else title
        if kind in _WAVEFORMS:
            traces += _waveform(
                section,
                Trace(number, title, np.empty(0), alias=f"{rows[start][1][1]} {title}"),
                about,
            )
        elif kind not in ("WaveMark", "RealMark"):  # spikes and measurements are no events
            annotations += [
                _annotation(cells, title)
                for _, cells in section[3:]
                if cells and is_number(cells[0])
            ]
    return Export(blocks_by_time(traces, annotations), has_any_input=True)


def _waveform(rows: Rows, channel: Trace, about: list[str]) -> list[Trace]:
    starts = [at for at, (_, cells) in enumerate(rows) if cells[:1] == ["START"]]
    heading = [cell for _, cells in rows[3 : min(starts, default=0)] for cell in cells]
    words = [
        cell
        for cell in [*heading, *about[3:4]]
        if cell and not is_number(cell) and cell != channel.name
    ]
    unit = next(filter(is_unit, words), words[0] if words else "")
    stated = [
        number_in(cell) for cell in [*about[5:3:-1], *heading]
    ]  # the actual rate goes before the ideal one
    traces = []
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        line, (_, time, interval, *_) = rows[start][0], [*rows[start][1], "", ""]
        cells = [
            (line, [cell])
            for line, row in rows[start + 1 : end]
            if row[:1] != ["GAP"]
            for cell in row
        ]
        if not is_number(time):
            raise NeurofoldError(
                f"line {line} does not say when its samples start. Export it again."
            )
        if cells:
            column = read_body(cells, 1).columns[0]
            stretch = dataclasses.replace(
                channel, values=column.values, fault=column.fault, unit=unit
            )
            traces.append(
                dataclasses.replace(stretch, rate=_rate(interval, stated), start=number_in(time))
            )
    return traces


def _rate(interval: str, stated: list[float]) -> float:
    """The interval has few digits, so a stated rate that it may have been rounded from is better."""
    seconds, rounding = number_in(interval), 0.5 * 10.0 ** -len(re.split("[.,]", interval)[-1][:20])
    fitting = [
        rate
        for rate in stated
        if rate > 0 and abs(1 / rate - seconds) <= min(rounding, 0.2 * seconds)
    ]
    return fitting[0] if fitting else rate_of_interval(seconds)


def _annotation(cells: list[str], title: str) -> Annotation:
    """A marker has four characters, of which those that cannot be printed are `?`, and perhaps a text."""
    texts = [cell.rstrip("?") for cell in cells[1:] if not is_number(cell)]
    return Annotation(
        number_in(cells[0]), 0.0, next(filter(None, reversed(texts)), title), (title,)
    )
