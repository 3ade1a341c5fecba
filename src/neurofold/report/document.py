"""The parts of a document: sections of paragraphs, tables and pictures, in no particular format."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Paragraph:
    """Text that is set otherwise than the body."""

    text: str
    style: Literal["", "aside", "warning", "methods"] = ""
    lead: str = ""  # comes first, in bold
    is_html: bool = False  # only for fixed text of the page, and never for a user's


@dataclass(frozen=True)
class Table:
    """Rows of text, as they are printed."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Collection[int] = (0,)  # the others hold numbers
    name: str = ""  # its class on the page, or the name of its CSV file
    subtitle: str = ""  # tells it from the other tables of its section
    caption: str = ""
    warning_rows: Collection[int] = ()
    quoted_columns: Collection[int] = ()  # the published value of the column on the left


@dataclass(frozen=True)
class Picture:
    """A figure, or an image file of a run."""

    name: str  # of the SVG file that a figure is saved as
    source: "Figure | Path"
    description: str
    caption: str = ""


@dataclass(frozen=True)
class BulletList:
    """Short paragraphs as the items of a list."""

    items: Sequence[Paragraph]


@dataclass(frozen=True)
class Section:
    """A title and what stands below it.

    `blocks` may be a generator if only one writer reads them. Each figure is then drawn when it is
    saved, and not held until the end.
    """

    title: str
    blocks: Iterable["Block"] = ()
    # A heading of that level, a box that can be folded away, or a framed verdict.
    style: Literal["h2", "h3", "h4", "folded", "result", "result open", "verdict", "doubtful"] = (
        "h4"
    )
    name: str = ""  # its anchor on the page; a verdict links to it
    marks: Sequence[str] = ()  # such as LEAKY
    numbers: dict[str, pd.DataFrame] = field(default_factory=dict)  # by the name of their CSV file
    why_left_out: str = ""


# A string is a paragraph of the body. A `Note` is a string, and is shown with its severity.
Block = str | Paragraph | Table | Picture | BulletList | Section


def aside(text: str) -> Paragraph:
    """Return a paragraph of small print, such as how the numbers were made."""
    return Paragraph(text, "aside")


def warning(text: str) -> Paragraph:
    """Return a paragraph that gives a reason for doubt."""
    return Paragraph(text, "warning")
