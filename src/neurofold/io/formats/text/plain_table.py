"""Read any table of samples that no vendor's layout claims.

    Sampling rate: 2 kHz        the title (see `title_lines` and `title_listings`)
    Time,C3,C4                  the header (see `column_header`)
    0.0000,12.5,-3.1            the samples (see `sample_rows`)
    0.0005,13.0,-2.9
    Time,C3,C4                  the header again, which starts the next block
    0.0000,11.8,-2.4

Title and header may be missing, and a table without a header may have a row for each channel. A
table whose rows belong to several people or channels is refused.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import DIGITAL, kind_by_values, many_people, only_rises
from neurofold.io.channels import is_default_name, is_sensor, says_signal, words_of
from neurofold.io.formats.exports.clocks import implied_rate
from neurofold.io.formats.exports.descriptions import with_listings
from neurofold.io.formats.exports.traces import TEXT, Block, Export, Trace, Unknown, clocks_of
from neurofold.io.formats.text.column_header import (
    Header,
    bare_cells,
    find_first_sample,
    labels_of,
    read_header,
    starts_with_false_sample,
)
from neurofold.io.formats.text.sample_rows import (
    COMMENT,
    DIGIT,
    NO_NUMBERS,
    Body,
    Column,
    Label,
    Row,
    block_of,
    filled,
    filled_rows,
    has_number,
    is_data,
    is_number,
    numbers_in,
    read_body,
    rows_of_text,
    trimmed,
    usual_width,
)
from neurofold.io.formats.text.title_lines import (
    Statements,
    read_statements,
    with_stated_rate,
    with_stated_unit,
)
from neurofold.io.formats.text.title_listings import numbered_lines, title_listings
from neurofold.io.units import microvolts_in

# Names of columns that group the rows, in small letters and without separators.
_ID = r"(id|no|nr|num|number|code|name|index)?"  # the `id` of `subjectid`
# `subjectid`, `patient`
_PERSON = re.compile(rf"(subject|subj|patient|participant|person|proband|user){_ID}|pid|subid|id")
# `channel`, `electrodelabel`
_CHANNEL = re.compile(rf"(channel|chan|ch|electrode|muscle|sensor|lead)({_ID}|label|position)")
_TRIAL = re.compile(rf"(trial|block|sweep|epoch|segment|session|run|recording){_ID}")  # `trialno`

_DIGITS = re.compile(r"[\d.,]+")  # the `2` of `Trial 2`
_SHORTEST_RUN = 64  # rows; the id of a packet changes sooner
_BITALINO_SWITCHES = ("I1", "I2", "I3", "I4", "O1", "O2")  # not the scalp's O1 and O2


class _Section(NamedTuple):
    """The rows of one block."""

    above: list[Row]  # its title and header
    samples: list[Row]


def read_plain_table(text: str, names: list[str] | None = None) -> Export:
    """Read a table. `names` are those of its columns, if a layout has them from elsewhere."""
    rows = rows_of_text(text)
    first = find_first_sample(rows, usual_width(rows))
    if first is None:
        raise NeurofoldError(NO_NUMBERS)
    if starts_with_false_sample(rows[first:]):
        first += 1
    width = usual_width(rows[first:])
    widest = max(len(row.cells) for row in rows[first:])
    lines = text.split("\n")
    entries = numbered_lines(rows[:first], lines)
    unnumbered = [row for row in rows[:first] if row.line not in entries]
    header = Header() if names else read_header(unnumbered, width, widest)

    sections = _split_sections(rows, first, header)
    title = []
    bodies = []
    losses = header.losses
    for above, samples in sections:
        title += [row for row in filled_rows(above) if row.line not in header.lines]
        body = read_body(samples, len(names or header.labels) or width)
        bodies.append(body)
        losses += body.losses
    mark = bodies[0].mark
    _require_sections_alike(sections, header, lines, mark)
    statements = read_statements(title, lines, mark)

    unknown = header.unknown + _unexplained_numbers(title, bodies[0])
    is_transposed = not header.labels and len(bodies) == 1 and width > bodies[0].length
    if is_transposed:
        blocks = [_block_of_rows(bodies[0])]
    else:
        blocks = [_block_of_columns(body, header, names or []) for body in bodies]
    export = Export(
        blocks, unknown=unknown, is_array=is_transposed, losses=tuple(dict.fromkeys(losses))
    )
    if not names:
        first_title = [row for row in title if row.line < rows[first].line]
        export = _as_described(export, first_title, lines, statements)
    if not is_transposed:
        blocks = list(map(_as_one_recording, export.blocks, bodies))
        export = replace(export, blocks=blocks)
    export = with_stated_rate(export, statements)
    return with_stated_unit(export, statements)


def _as_described(
    export: Export, title: list[Row], lines: list[str], statements: Statements
) -> Export:
    """Return the export as its title describes it. Other talk of sensors is a doubt."""
    traces = export.blocks[0].traces
    names = [trace.name for trace in traces]
    has_time = traces[0].is_clock or only_rises(traces[0].values)
    described = with_listings(
        export, title_listings(title, lines, names, starts_with_time=has_time)
    )
    columns = [trace for trace in described.blocks[0].traces[has_time:] if not trace.is_clock]
    are_numbered = all(is_default_name(trace.name) and not trace.kind for trace in columns)
    has_units = any(trace.unit for trace in columns)
    if len(traces) > 1 and are_numbered and not has_units and not export.is_array:
        return replace(described, unknown=[*described.unknown, *statements.other_sensors])
    return described


def _split_sections(rows: list[Row], first: int, header: Header) -> list[_Section]:
    """Split the rows where the header comes again, or else the title's last line of words."""
    title = [trimmed(row.cells) for row in filled_rows(rows[:first])]
    worded = [cells for cells in title if not is_data(cells)]
    if not header.names_row and not worded:
        return [_Section(rows[:first], rows[first:])]
    opening = header.names_row or worded[-1]
    templates = {_template_of(cells) for cells in title}

    def is_title(cells: list[str]) -> bool:
        is_like_one = _template_of(cells) in templates and not is_number(cells[0])
        return is_like_one or trimmed(cells) in title or not has_number(cells)

    sections = []
    above = rows[:first]
    start = first  # of the samples below `above`
    for index in range(first, len(rows)):
        if index < start or trimmed(rows[index].cells) != opening:
            continue
        # The next section's title reaches up and down from its opening row. The samples before it
        # end at the title's top, and the next ones start below it.
        end = index
        while end > start and is_title(rows[end - 1].cells):
            end -= 1
        sections.append(_Section(above, rows[start:end]))

        start = index
        while start < len(rows) and is_title(rows[start].cells):
            start += 1
        first_samples = rows[start : start + 200]
        if first_samples and starts_with_false_sample(first_samples):
            start += 1  # a row such as `0,1,2` belongs to the title too
        above = rows[end:start]
    sections.append(_Section(above, rows[start:]))
    return [section for section in sections if section.samples] or sections[:1]


def _template_of(cells: list[str]) -> str:
    """Return a row with all its numbers as 0, so that `Trial 1` and `Trial 2` are alike."""
    return _DIGITS.sub("0", "\t".join(trimmed(cells)))


def _require_sections_alike(
    sections: list[_Section], header: Header, lines: list[str], mark: str
) -> None:
    """Raise if a later title or a comment gives other names, units or rates than the first title.

    All blocks are read with those of the first.
    """
    first_title = sections[0].above
    first = read_statements(first_title, lines, mark)
    first_cells = [bare_cells(row.cells) for row in first_title]
    later_rows = []
    for section in sections[1:]:
        later_rows += filled_rows(section.above)
    for section in sections:
        later_rows += [row for row in section.samples if COMMENT.match(row.first)]

    for row in later_rows:
        later = read_statements([row], lines, mark)
        cells = bare_cells(row.cells)
        is_other_header = _describes_columns(cells, header) and cells not in first_cells
        if is_other_header or later.rates - first.rates or later.units.keys() - first.units:
            raise NeurofoldError(
                f"line {row.line} gives other names, units or rates than its start. "
                "Save each block in a file of its own."
            )


def _describes_columns(cells: list[str], header: Header) -> bool:
    """Return whether a row has a name or a unit for each of the header's columns."""
    if not header.labels or len(cells) < len(header.labels):
        return False
    has_units = any(microvolts_in(cell.strip("()[]")) and not cell[0].isdigit() for cell in cells)
    return has_units or (len(cells) > 1 and all(map(says_signal, cells[1:])))


def _unexplained_numbers(title: list[Row], body: Body) -> list[Unknown]:
    """Return a doubt for each line of numbers alone, unless they count the rows or the columns."""
    harmless = {body.length, *range(len(body.columns) + 1)}
    unknown = []
    for line, cells in title:
        entries = filled(cells)
        if all(map(is_number, entries)) and not harmless.issuperset(numbers_in(entries)):
            part = f"line {line} holds only a number, which may be a rate or a factor"
            unknown.append(Unknown(part, "rate"))
    return unknown


def _block_of_rows(body: Body) -> Block:
    """Return the block of a table with a row for each channel, perhaps after the channel's name."""
    columns = body.columns
    names = columns[0].cells
    if columns[0].holds == TEXT and all(says_signal(name) or is_sensor(name) for name in names):
        columns = columns[1:]
    else:
        names = [""] * body.length
    for column in columns:
        if column.fault:
            raise NeurofoldError(f"{column.fault} Correct it.")
    labels = labels_of(names)
    rows = np.array([column.values for column in columns]).T
    if len(rows) > 1 and only_rises(rows[0]):  # the times
        labels, rows = labels[1:], rows[1:]
    traces = []
    for index, (label, values) in enumerate(zip(labels, rows, strict=True)):
        traces.append(Trace(index, label.name, values, label.unit))
    return Block(traces)


def _block_of_columns(body: Body, header: Header, names: list[str]) -> Block:
    """Return the block of a table with a column for each channel."""
    labels = header.labels or _labels_without_a_header(len(body.columns), header, names)
    if any(label.name.casefold() == "nseq" for label in labels):  # BITalino's counter
        labels = [
            replace(label, kind=DIGITAL) if label.name in _BITALINO_SWITCHES else label
            for label in labels
        ]
    block = block_of(body, labels)
    first, *others = block.traces
    may_be_time = others and not any(label.name for label in labels) and np.any(first.values % 1)
    if may_be_time and only_rises(first.values) and implied_rate(first):
        block = replace(block, traces=[replace(first, is_clock=True), *others])
    return block


def _as_one_recording(block: Block, body: Body) -> Block:
    """Return the block with a break at each trial. Raise if its rows are of several recordings."""
    labels = [Label(trace.name) for trace in block.traces]
    _require_one_recording(body, labels)
    # A clock shows better than the trials' numbers where the recording paused.
    return block if clocks_of(block) else replace(block, breaks=_trial_starts(body, labels))


def _labels_without_a_header(width: int, header: Header, names: list[str]) -> list[Label]:
    """Return labels with a layout's `names`, if they fit the columns, or without names."""
    if len(names) != width:
        return [Label(unit=unit) for unit in header.units or [""] * width]
    # Saved models may know these columns by their numbers.
    numbered = enumerate(labels_of(names), 1)
    return [replace(label, alias=f"ch{number}") for number, label in numbered]


def _require_one_recording(body: Body, labels: list[Label]) -> None:
    """Raise if a column such as `subject` or `channel` sorts the rows into several of those."""
    for column, label in zip(body.columns, labels, strict=True):
        name = _plain_name(label)
        if _CHANNEL.fullmatch(name) and len(labels) > 1:
            _require_one_channel(column, label)
        elif _PERSON.fullmatch(name):
            _require_one_person(column, label, body.length)


def _require_one_channel(column: Column, label: Label) -> None:
    """Raise if the column names each row's channel. One such as `Channel 1` is a signal."""
    count = len(set(filled(column.cells)))
    if count < 2 or DIGIT.search(label.name):
        return
    is_coded = _plain_name(label) in ("channel", "electrode") and kind_by_values(column.values)
    if column.holds == TEXT or is_coded:
        raise NeurofoldError(
            f"its rows belong to {count} channels, as its column {label.name} shows. "
            "Save it with a column for each channel, as with pandas' pivot."
        )


def _require_one_person(column: Column, label: Label, n_rows: int) -> None:
    """Raise if the column names several people."""
    count = len(set(filled(column.cells)))
    if count < 2:
        return
    # A numeric `id` may count samples or packets.
    is_of_people = _plain_name(label) != "id" or column.holds == TEXT
    if is_of_people and count == n_rows:
        raise NeurofoldError(
            f"it is a table of features, with a row for each person (its column {label.name}); "
            "neurofold needs the signals. "
            "List their files in a table with the columns file, subject and label."
        )
    if is_of_people or _has_long_runs(column):
        raise NeurofoldError(many_people(label.name, count))


def _trial_starts(body: Body, labels: list[Label]) -> list[int]:
    """Return the rows at which a column of trials or blocks changes."""
    starts: set[int] = set()
    for column, label in zip(body.columns, labels, strict=True):
        if _TRIAL.fullmatch(_plain_name(label)) and _has_long_runs(column):
            starts.update(_changes(column))
    return sorted(starts)


def _plain_name(label: Label) -> str:
    return "".join(words_of(label.name))


def _changes(column: Column) -> list[int]:
    """Return the rows whose cell differs from the one above."""
    cells = column.cells
    return [row for row in range(1, len(cells)) if cells[row] != cells[row - 1]]


def _has_long_runs(column: Column) -> bool:
    return len(column.cells) >= _SHORTEST_RUN * (len(_changes(column)) + 1)
