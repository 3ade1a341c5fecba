"""Read and rewrite the tables of a page.

Each stands between `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

RESULTS_PAGE = Path(__file__).parents[1] / "docs/evidence/results.md"
TABLE = re.compile(r"<!-- table: (\S+) -->(.*?)<!-- end -->", re.DOTALL)
Cells = dict[str, dict[str, str]]  # by a row's first cell, then by column


def read_cells(lines: list[str]) -> Cells:
    if not lines:
        return {}
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    cells = {}
    for row in rows:
        name = re.sub(r", \d+ seeds$", "", row[0])
        cells[name] = dict(zip(header, row, strict=True))
    return cells


def table_lines(columns: Sequence[str], rows: list[dict[str, str]]) -> list[str]:
    """A column in which no row has a value is left out."""
    used = [column for column in columns if any(row.get(column, "–") != "–" for row in rows)]
    body = ["| " + " | ".join(row.get(column, "–") for column in used) + " |" for row in rows]
    return ["| " + " | ".join(used) + " |", "|---" * len(used) + "|", *body]


def rewrite_tables(page: Path, updated: Callable[[str, list[str]], list[str]]) -> None:
    """`updated` is given each table's name and lines, and returns the lines that it shall have."""

    def table(found: re.Match[str]) -> str:
        lines = updated(found[1], found[2].strip().splitlines())
        return "\n".join([f"<!-- table: {found[1]} -->", *lines, "<!-- end -->"])

    text = TABLE.sub(table, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
