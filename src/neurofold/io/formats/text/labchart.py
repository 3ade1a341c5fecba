"""LabChart's text export: blocks, each under lines of `Key=`, with comments at the ends of rows."""

import itertools
import re

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, only_rises
from neurofold.io.formats.exports.clocks import rate_of_interval
from neurofold.io.formats.exports.traces import Block, Export, Unknown
from neurofold.io.formats.text.rows import (
    Label,
    block_of,
    is_word,
    number_in,
    read_body,
    rows_of_text,
    trimmed,
    usual_width,
)
from neurofold.io.formats.text.statements import shown
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.io.units import seconds_in
from neurofold.notes import Finding

SIGNATURE = re.compile(r'^"?Interval="? ?([\t,;])[^\n]*\n"?\w+=', re.M)
_KEYS = (
    "Interval",
    "ExcelDateTime",
    "TimeFormat",
    "DateFormat",
    "ChannelTitle",
    "Range",
    "UnitName",
    "TopValue",
    "BottomValue",
)
_QUANTITY = re.compile(r"[-+±]?([\d.,]+(?:[eE][-+]?\d+)?)? ?(.*)", re.S)


def read(text: str) -> Export:
    rows = [row for row in rows_of_text(text, SIGNATURE.findall(text)[0]) if any(row[1])]
    rows = list(
        itertools.dropwhile(lambda row: is_word(row[1][0]) and not row[1][0].endswith("="), rows)
    )  # a title
    if not rows or not rows[0][1][0].endswith("="):
        raise NeurofoldError("it has samples above LabChart's first header. Export it again.")
    runs = [
        list(run) for _, run in itertools.groupby(rows, key=lambda row: row[1][0].endswith("="))
    ]
    blocks, unknown = [], []
    losses: tuple[Finding, ...] = ()
    for head, samples in zip(runs[::2], runs[1::2], strict=False):
        block, block_losses = _block({cells[0][:-1]: cells[1:] for _, cells in head}, samples)
        blocks.append(block)
        losses += block_losses
        strange = [(line, cells) for line, cells in head if cells[0][:-1] not in _KEYS]
        unknown += [
            Unknown(f"line {line} ({shown(' '.join(cells))}) is not LabChart's", "channels")
            for line, cells in strange
        ]
    return Export(blocks, unknown=unknown, has_any_input=True, losses=tuple(dict.fromkeys(losses)))


def _block(head: dict[str, list[str]], samples: Rows) -> tuple[Block, tuple[Finding, ...]]:
    interval, unit = _number_and_unit("".join(head.get("Interval", [])))
    if not (seconds := seconds_in(unit)):
        raise NeurofoldError(
            f"the block at line {samples[0][0]} has no Interval in s or ms. Export it again."
        )
    uncommented = [
        (line, list(itertools.takewhile(lambda cell: cell[:1] != "#", cells)))
        for line, cells in samples
    ]
    body = read_body(samples, usual_width(uncommented))
    count = max(len(trimmed(head.get(key, []))) for key in ("ChannelTitle", "Range"))
    count = count or len(body.columns) - (
        len(body.columns) > 1 and only_rises(body.columns[0].values)
    )
    # The time, and the date before it, are exported only if they were asked for.
    leading = len(body.columns) - count
    if leading < 0 or any(
        column.holds == "numbers" and not _is_steady(column.cells)
        for column in body.columns[:leading]
    ):
        raise NeurofoldError(
            f"the block at line {samples[0][0]} names {count} channels, and has {len(body.columns)} columns. "
            "Export it again."
        )
    times = [*[Label("Date", kind=COUNTER)] * (leading - 1), Label("Time", kind=COUNTER)][:leading]
    labels = [_label(head, at) for at in range(count)]
    return block_of(body, [*times, *labels], rate_of_interval(interval * seconds)), body.losses


def _is_steady(cells: list[str]) -> bool:
    """Whether a column without a title may be a date or a time, which hardly ever fall."""
    numbers = list(map(number_in, cells[:200]))
    return 10 * sum(later < earlier for earlier, later in itertools.pairwise(numbers)) <= len(
        numbers
    )


def _label(head: dict[str, list[str]], at: int) -> Label:
    """The range is in the unit of the values, unless they were converted to the unit that `UnitName` gives."""

    def entry(key: str) -> str:
        return "".join(head.get(key, [])[at : at + 1])

    name, unit = entry("ChannelTitle") or f"Channel {at + 1}", _number_and_unit(entry("Range"))[1]
    if entry("UnitName") not in ("", "*") or entry("TopValue") not in ("", "*"):
        unit = entry("UnitName").strip("*")
    is_unitless = not unit and "Range" in head
    return Label(name, unit, alias=f"ch{at + 1}", kind="not in volts" if is_unitless else "")


def _number_and_unit(cell: str) -> tuple[float, str]:
    number, unit = _QUANTITY.findall(cell)[0]
    return number_in(number), unit
