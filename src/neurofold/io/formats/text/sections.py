"""Split a plain table into its blocks, each with the lines above it, and check that they belong together."""

import itertools
import re

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import only_rises
from neurofold.io.channels import says_signal
from neurofold.io.formats.text.header import Header, bare_cells
from neurofold.io.formats.text.rows import COMMENT, is_data, is_number, number_in, trimmed
from neurofold.io.formats.text.statements import read_statements
from neurofold.io.spreadsheets.sheet import Rows
from neurofold.io.units import microvolts_in


def is_no_sample(rows: Rows) -> bool:
    """Whether a first row of whole numbers counts the rows, numbers the columns, or is out of all proportion."""
    first = trimmed(rows[0][1])
    filled = [cell for cell in first if cell]
    if (
        len(rows) < 17
        or not filled
        or not all(cell.isascii() and cell.isdigit() and len(cell) < 10 for cell in filled)
    ):
        return False
    padded = [[*cells, *[""] * len(first)] for _, cells in rows[1:200]]
    later = np.nan_to_num(
        [[number_in(cells[at]) for at, cell in enumerate(first) if cell] for cells in padded]
    )
    numbers, has_fractions = list(map(int, filled)), bool(np.any(later % 1))
    if (
        len(numbers) > 1
        and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        and numbers[0] <= 1
    ):
        is_first_time = only_rises(later[:, 0]) and later[0, 0] > numbers[0] and len(numbers) < 4
        return (has_fractions or len(numbers) > 3) and not is_first_time
    largest = np.abs(later).max()
    if set(numbers) == {sum(any(cells) for _, cells in rows) - 1}:
        return len(numbers) > 1 or numbers[0] > 2 * largest
    return has_fractions and min(numbers) > 100 * largest


def sections_of(rows: Rows, first: int, header: Header) -> list[tuple[Rows, Rows]]:
    """The title and the samples of each block. A block starts where the header, or the title, comes again."""
    title = [trimmed(cells) for _, cells in rows[:first] if any(cells)]
    opening = header.names_row or next(
        (cells for cells in reversed(title) if not is_data(cells)), []
    )
    repeats = [at for at in range(first, len(rows)) if opening and rows[at][1][:1] == opening[:1]]
    shapes = {_shape(cells) for cells in title}

    def is_title(cells: list[str]) -> bool:
        is_like_one = _shape(cells) in shapes and not is_number(cells[0])
        return is_like_one or trimmed(cells) in title or not any(map(is_number, cells))

    edges = [0, first]
    for at in repeats:
        if at >= edges[-1] and trimmed(rows[at][1]) == opening:
            start = next(
                (row for row in range(at, edges[-1], -1) if not is_title(rows[row - 1][1])),
                edges[-1],
            )
            end = next(
                (row for row in range(at, len(rows)) if not is_title(rows[row][1])), len(rows)
            )
            edges += [start, end + (end < len(rows) and is_no_sample(rows[end : end + 200]))]
    edges.append(len(rows))
    pieces = [rows[start:end] for start, end in itertools.pairwise(edges)]
    sections = list(zip(pieces[::2], pieces[1::2], strict=True))
    return [section for section in sections if section[1]] or sections[:1]


def _shape(cells: list[str]) -> str:
    return re.sub(r"[\d.,]+", "0", "\t".join(trimmed(cells)))


def require_alike(
    sections: list[tuple[Rows, Rows]], header: Header, lines: list[str], mark: str
) -> None:
    """All blocks are read with the first one's names, units and rate, so no later line may give others."""
    first_title = sections[0][0]
    stated = read_statements([(line, lines[line - 1]) for line, _ in first_title], mark)
    described = [bare_cells(cells) for line, cells in first_title if line in header.lines]
    later = [row for title, _ in sections[1:] for row in title if any(row[1])]
    comments = [
        row for _, samples in sections for row in samples if row[1] and COMMENT.match(row[1][0])
    ]
    for line, cells in (*later, *comments):
        says, cells = read_statements([(line, lines[line - 1])], mark), bare_cells(cells)
        is_of_columns = len(cells) >= len(header.labels) > 0 and (
            all(map(says_signal, cells[1:])) or _has_units(cells)
        )
        is_other_header = (
            is_of_columns and (len(cells) > 1 or _has_units(cells)) and cells not in described
        )
        is_other_header &= not any(bare_cells(above) == cells for _, above in first_title)
        if (
            is_other_header
            or not says.rates <= stated.rates
            or not says.units.keys() <= stated.units.keys()
        ):
            raise NeurofoldError(
                f"line {line} gives other names, units or rates than its start. Save each block in a file of its own."
            )


def _has_units(cells: list[str]) -> bool:
    return any(microvolts_in(cell.strip("()[]")) and not cell[0].isdigit() for cell in cells)
