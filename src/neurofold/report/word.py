"""Write sections as a Word document, with numbered tables that are set as journals set them."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import docx
from docx.document import Document
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.shared import Cm, Pt, RGBColor

from neurofold.report.document import Paragraph, Section, Table
from neurofold.report.figures.drawing import for_xml
from neurofold.storage.files import atomic

_PAGE_WIDTH_CM = 21.0
_PAGE_HEIGHT_CM = 29.7
_MARGIN_CM = 2.0
_TEXT_TWIPS = Cm(_PAGE_WIDTH_CM - 2 * _MARGIN_CM).twips
_LETTER_TWIPS = 100  # a letter's width, in a wide stand-in for Arial too
_CELL_TWIPS = 200  # a cell's margins
_ROWS_KEPT_TOGETHER = 25  # a table with fewer is not broken over pages
_RULE = 'w:val="single" w:sz="6" w:color="000000"'
_SPACING = '<w:spacing w:before="20" w:after="20" w:line="240" w:lineRule="auto"/>'


def write_word(chapters: Sequence[Section], appendix: Section, path: Path) -> None:
    """Write each chapter's text and tables, and then the appendix on a new page."""
    document = _new_document()
    numbers = itertools.count(1)
    document.add_heading("Tables", 0)
    _add_text(
        document, "Written by neurofold, which is research software and not a medical device."
    )
    for chapter in chapters:
        marks = "".join(f" [{mark}]" for mark in chapter.marks)
        document.add_heading(for_xml(chapter.title + marks), 1)
        for block in chapter.blocks:
            if isinstance(block, Section):
                _add_section(document, block, numbers, marks)
            else:
                _add_text(document, str(block))
    document.add_heading(appendix.title, 1).paragraph_format.page_break_before = True
    _add_section(document, appendix, numbers, marks="")
    with atomic(path) as scratch:
        document.save(str(scratch))


def _new_document() -> Document:
    """Return an empty A4 document, without the metadata of python-docx's template."""
    document = docx.Document()
    page = document.sections[0]
    page.page_width = Cm(_PAGE_WIDTH_CM)
    page.page_height = Cm(_PAGE_HEIGHT_CM)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN_CM)
    normal = document.styles["Normal"]
    normal.font.name = "Arial"
    normal.font.size = Pt(10)
    normal.paragraph_format.space_after = Pt(6)
    caption = document.styles["Caption"]
    caption.font.size = Pt(10)
    caption.font.color.rgb = RGBColor(0, 0, 0)
    caption.paragraph_format.space_before = Pt(14)
    caption.paragraph_format.space_after = Pt(4)
    properties = document.core_properties
    properties.title = "Tables"
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(UTC)
    return document


def _add_section(document: Document, section: Section, numbers: Iterator[int], marks: str) -> None:
    """Add a section's tables under the next number, with its text below them in small print."""
    if section.why_left_out:
        _add_text(
            document, f"{section.title}: left out, because {section.why_left_out}", small=True
        )
        return
    number = next(numbers)
    tables = [block for block in section.blocks if isinstance(block, Table)]
    for index, table in enumerate(tables, 1):
        part = f".{index}" if len(tables) > 1 else ""
        subtitle = f": {table.subtitle}" if table.subtitle else ""
        _add_table(document, table, f"Table {number}{part}. {section.title}{subtitle}{marks}")
    if findings := [block for block in section.blocks if isinstance(block, str)]:
        _add_text(document, " ".join(findings), small=True)
    for block in section.blocks:
        if isinstance(block, Paragraph):
            _add_text(document, block.text, small=True)


def _add_text(document: Document, text: str, *, small: bool = False) -> None:
    paragraph = document.add_paragraph()
    run = paragraph.add_run(for_xml(text))
    if small:
        run.font.size = Pt(8.5)
        paragraph.paragraph_format.space_before = Pt(4)


def _add_table(document: Document, table: Table, title: str) -> None:
    """Add a table with rules above it, below it and under its header.

    It is written as XML in one piece, because python-docx takes a millisecond for each cell.
    """
    caption = document.add_paragraph(for_xml(title), "Caption")
    caption.paragraph_format.keep_with_next = True
    widths = _column_twips(table)
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    header = _row_xml(table, table.header, widths, is_header=True)
    body = "".join(_row_xml(table, cells, widths, is_header=False) for cells in table.rows)
    xml = (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f"<w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>"
        '<w:tblLayout w:type="fixed"/><w:tblCellMar>'
        '<w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/>'
        f"</w:tblCellMar></w:tblPr><w:tblGrid>{grid}</w:tblGrid>{header}{body}</w:tbl>"
    )
    caption._p.addnext(parse_xml(xml))


def _column_twips(table: Table) -> list[int]:
    """Return each column's width. Numbers and words stay on one line, and text shares the rest."""
    least = []
    wanted = []
    for column, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        unbroken = " ".join(cells).split(" ") if column in table.text_columns else cells
        least.append(_twips_for(heading.split(" ") + unbroken))
        wanted.append(_twips_for([heading, *cells]))
    spare = _TEXT_TWIPS - sum(least)
    if spare <= 0:
        return [width * _TEXT_TWIPS // sum(least) for width in least]
    share = min(1, spare / max(1, sum(wanted) - sum(least)))
    return [low + int(share * (high - low)) for low, high in zip(least, wanted, strict=True)]


def _twips_for(texts: Sequence[str]) -> int:
    return _CELL_TWIPS + _LETTER_TWIPS * max(map(len, texts))


def _row_xml(table: Table, cells: Sequence[str], widths: Sequence[int], *, is_header: bool) -> str:
    """Return one row as WordprocessingML."""
    repeat = border = bold = keep = ""
    if is_header:
        repeat = "<w:tblHeader/>"
        border = f"<w:tcBorders><w:bottom {_RULE}/></w:tcBorders>"
        bold = "<w:b/>"
    if is_header or len(table.rows) < _ROWS_KEPT_TOGETHER:
        keep = "<w:keepNext/>"
    xml = f"<w:tr><w:trPr><w:cantSplit/>{repeat}</w:trPr>"
    for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        side = "left" if column in table.text_columns else "right"
        xml += (
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{border}</w:tcPr>'
            f'<w:p><w:pPr>{keep}{_SPACING}<w:jc w:val="{side}"/></w:pPr>'
            f'<w:r><w:rPr>{bold}<w:sz w:val="16"/></w:rPr>'
            f'<w:t xml:space="preserve">{escape(for_xml(cell))}</w:t></w:r></w:p></w:tc>'
        )
    return f"{xml}</w:tr>"
