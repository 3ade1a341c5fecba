"""Any table of samples: a column for each channel, under an optional title, header and row of units."""

import dataclasses
import itertools

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import DIGITAL, only_rises
from neurofold.io.channels import is_sensor, says_signal
from neurofold.io.formats.exports.clocks import implied_rate
from neurofold.io.formats.exports.traces import TEXT, Block, Export, Trace, Unknown, clocks_of
from neurofold.io.formats.text.grouping import require_one_recording, trial_starts
from neurofold.io.formats.text.header import (
    Header,
    first_sample_row,
    labels_of,
    listed_names,
    read_header,
)
from neurofold.io.formats.text.rows import (
    Body,
    Label,
    block_of,
    is_number,
    number_in,
    read_body,
    rows_of_text,
    usual_width,
)
from neurofold.io.formats.text.sections import is_no_sample, require_alike, sections_of
from neurofold.io.formats.text.statements import Statements, read_statements
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.io.units import microvolts_in

_BITALINO_SWITCHES = ("I1", "I2", "I3", "I4", "O1", "O2")  # not the scalp's O1 and O2


def read_plain(text: str, names: list[str] | None = None) -> Export:
    """`names` are those of the columns, if a layout knows them from elsewhere than a header."""
    rows, lines = rows_of_text(text), text.split("\n")
    usual = usual_width(rows)
    first = first_sample_row(rows, usual)
    if first is None:
        raise NeurofoldError(
            "it has no rows of numbers. Save one row a sample and one column a channel."
        )
    first += is_no_sample(rows[first:])
    usual, widest = (
        usual_width(rows[first:]),
        max((len(cells) for _, cells in rows[first:]), default=0),
    )
    header = Header() if names else read_header(rows[:first], usual, widest)
    sections = sections_of(rows, first, header)
    above = [row for title, _ in sections for row in title]
    title = [
        (line, lines[line - 1]) for line, cells in above if any(cells) and line not in header.lines
    ]
    bodies = [read_body(samples, len(names or header.labels) or usual) for _, samples in sections]
    require_alike(sections, header, lines, bodies[0].mark)
    statements = read_statements(title, bodies[0].mark)
    names = names or listed_names(title)
    is_transposed = not header.labels and len(bodies) == 1 and usual > bodies[0].length
    blocks = (
        [_rows_as_channels(bodies[0])]
        if is_transposed
        else [_block(body, header, names) for body in bodies]
    )
    unknown = [*header.unknown, *_bare_numbers(above, header, bodies[0])]
    if (
        not header.labels
        and usual > 1
        and not is_transposed
        and not any(trace.name for trace in blocks[0].traces)
    ):
        unknown += [
            Unknown(f"{where} tells of other sensors", "channels")
            for where in statements.other_sensors
        ]
    losses = (*header.losses, *dict.fromkeys(loss for body in bodies for loss in body.losses))
    export = Export(
        blocks, sorted(header.rates), unknown=unknown, is_array=is_transposed, losses=losses
    )
    return _with_unit(_with_rate(export, statements), statements)


def _block(body: Body, header: Header, names: list[str]) -> Block:
    labels = header.labels or _labels_without_a_header(body, header, names)
    if any(label.name.casefold() == "nseq" for label in labels):
        labels = [
            dataclasses.replace(label, kind=DIGITAL) if label.name in _BITALINO_SWITCHES else label
            for label in labels
        ]
    require_one_recording(body, labels)
    block = block_of(body, labels)
    first, *others = block.traces
    if (
        others
        and not any(label.name for label in labels)
        and np.any(first.values % 1)
        and only_rises(first.values)
    ):
        first = dataclasses.replace(first, is_clock=first.is_clock or bool(implied_rate(first)))
    has_clock = any(trace.is_clock for trace in (first, *others))
    return dataclasses.replace(
        block, traces=[first, *others], breaks=[] if has_clock else trial_starts(body, labels)
    )


def _labels_without_a_header(body: Body, header: Header, names: list[str]) -> list[Label]:
    """Saved models may know columns that the title names by their numbers."""
    width, units = len(body.columns), header.units or [""] * len(body.columns)
    has_time = width > 1 and (
        only_rises(body.columns[0].values) or body.columns[0].holds == "times"
    )
    if has_time and len(names) == width - 1:
        names = ["time", *names]
    if len(names) != width:
        return [Label(unit=unit) for unit in units]
    labels = labels_of(names, units)
    return [
        dataclasses.replace(label, alias=f"ch{at + 1 - has_time}")
        for at, label in enumerate(labels)
    ]


def _rows_as_channels(body: Body) -> Block:
    """A row for each channel, perhaps after its name."""
    columns, names = body.columns, [""] * body.length
    if columns[0].holds == TEXT and all(
        says_signal(name) or is_sensor(name) for name in columns[0].cells
    ):
        names, columns = columns[0].cells, columns[1:]
    if fault := next((column.fault for column in columns if column.fault), None):
        raise NeurofoldError(f"{fault} Correct it.")
    rows = list(
        zip(labels_of(names), np.array([column.values for column in columns]).T, strict=True)
    )
    if len(rows) > 1 and only_rises(rows[0][1]):
        rows = rows[1:]
    return Block(
        [Trace(at, label.name, values, label.unit) for at, (label, values) in enumerate(rows)]
    )


def _bare_numbers(above: Rows, header: Header, body: Body) -> list[Unknown]:
    """Lines of numbers alone, unless they count the rows or the columns, or number the columns."""
    width, unknown = len(body.columns), []
    harmless = {body.length, *range(width + 1)}
    for line, cells in above:
        filled = [cell for cell in cells if cell]
        if (
            filled
            and all(map(is_number, filled))
            and line not in header.lines
            and {*map(number_in, filled)} - harmless
        ):
            unknown.append(
                Unknown(f"line {line} holds only a number, which may be a rate or a factor", "rate")
            )
    return unknown


def _with_rate(export: Export, statements: Statements) -> Export:
    """A frequency that is not called the sampling rate may be a filter's, so it counts only if a clock agrees."""
    rates = sorted({*export.rates, *statements.rates})
    implied = [found[0] for clock in clocks_of(export.blocks[0]) if (found := implied_rate(clock))]
    unknown = [] if implied else list(statements.unclear_rates)
    if not rates:
        pairs = itertools.product(statements.possible_rates, implied)
        rates = [rate for rate, timed in pairs if abs(rate / timed - 1) < 1e-3][:1]
    if not implied and not rates:
        possible = dict.fromkeys(statements.possible_rates.values())
        unknown += [
            Unknown(f"{where} may or may not be its sampling rate", "rate") for where in possible
        ]
    elif not implied:
        unknown += [
            Unknown(f"{where} tells of a change of rate", "rate")
            for where in statements.other_rates
        ]
    return dataclasses.replace(export, rates=rates, unknown=[*export.unknown, *unknown])


def _with_unit(export: Export, statements: Statements) -> Export:
    """A unit in a column's header is that of its values. One in the title may be that before a factor or a gain."""
    traces, unknown = export.blocks[0].traces, []
    in_volts = [trace for trace in traces if microvolts_in(trace.unit)]
    if len(statements.units) > 1 and not in_volts:
        unknown = [
            Unknown(f"{where} gives one of several units", "unit")
            for where in statements.units.values()
        ]
    elif statements.units and not in_volts:
        doubts = dict.fromkeys([*statements.scales, *statements.gains])
        unknown = [
            Unknown(f"{where} may or may not have been applied to its values", "unit")
            for where in doubts
        ]
    unit = next(iter(statements.units)) if len(statements.units) == 1 and not unknown else ""
    return dataclasses.replace(export, unit=unit, unknown=[*export.unknown, *unknown])
