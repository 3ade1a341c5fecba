"""The papers' tables as CSV files beside the report."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from neurofold.report.papers.catalog import PAPERS, PaperSection
from neurofold.report.papers.paper import Table
from neurofold.storage.files import remove_from_report
from neurofold.storage.tables import write_table

_OUR_FILES = re.compile(rf"paper-({'|'.join(PAPERS)})\d*-[\w-]+\.(csv|svg)")


def write_paper_tables(sections: Sequence[PaperSection], out: Path) -> None:
    """Write `tables/paper-*.csv`, after removing the papers' tables and figures of an earlier report."""
    remove_from_report(out, _OUR_FILES)
    for section in sections:
        for block in section.blocks:
            if isinstance(block, Table):
                table = pd.DataFrame(block.rows, columns=_distinct(block.header))
                marked = table.assign(
                    synthetic="SYNTHETIC" in section.marks, leaky="LEAKY" in section.marks
                )
                write_table(out / "tables" / f"paper-{section.name}-{block.name}.csv", marked)


def _distinct(header: Sequence[str]) -> list[str]:
    """On the page, "Published" refers to the column on its left."""
    return [
        f"{header[at - 1]}, published" if name == "Published" else name
        for at, name in enumerate(header)
    ]
