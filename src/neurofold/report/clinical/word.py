"""All of a paper's tables in one Word document."""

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

from neurofold.evaluation.comparison import Group
from neurofold.report import formatting, verdicts
from neurofold.report.clinical.paper import Chapter, Manuscript
from neurofold.report.clinical.section import Section, TextTable
from neurofold.report.figures.drawing import for_xml
from neurofold.report.methods_text import methods_paragraph
from neurofold.storage.files import atomic

_PAGE_CM, _MARGIN_CM = (21.0, 29.7), 2.0
_TEXT_TWIPS = Cm(_PAGE_CM[0] - 2 * _MARGIN_CM).twips
_RULE = 'w:val="single" w:sz="6" w:color="000000"'
_SPACING = '<w:spacing w:before="20" w:after="20" w:line="240" w:lineRule="auto"/>'
_LETTER_TWIPS, _CELL_TWIPS = (
    100,
    200,
)  # a letter's width, in a wide stand-in for Arial too; a cell's margins


def write_document(paper: Manuscript, path: Path) -> None:
    """Each group's verdict goes with its tables, so that no score travels without it."""
    document, numbers = _new_document(), itertools.count(1)
    document.add_heading("Tables", 0)
    _paragraph(
        document, "Written by neurofold, which is research software and not a medical device."
    )
    for chapter in paper.chapters:
        _add_chapter(document, chapter, numbers)
    document.add_heading(paper.checklist.title, 1).paragraph_format.page_break_before = True
    _add_section(document, paper.checklist, numbers, marks="")
    with atomic(path) as scratch:
        document.save(str(scratch))


def _new_document() -> Document:
    document = docx.Document()
    page = document.sections[0]
    page.page_width, page.page_height = map(Cm, _PAGE_CM)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(_MARGIN_CM)
    normal, caption = document.styles["Normal"], document.styles["Caption"]
    normal.font.name, normal.font.size, normal.paragraph_format.space_after = "Arial", Pt(10), Pt(6)
    caption.font.size, caption.font.color.rgb = Pt(10), RGBColor(0, 0, 0)
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(14), Pt(4)
    properties = document.core_properties
    properties.author, properties.comments, properties.title = "", "", "Tables"
    properties.created = properties.modified = datetime.now(UTC)
    return document


def _add_chapter(document: Document, chapter: Chapter, numbers: Iterator[int]) -> None:
    group = chapter.group
    marks = "".join(f" [{mark}]" for mark in group.marks)
    document.add_heading(for_xml(f"{chapter.number}. {group.name}{marks}"), 1)
    _paragraph(document, " ".join(verdicts.verdict(group)))
    for confound in group.confounds:
        if confound.is_tied:
            _paragraph(document, confound.message)
    _paragraph(
        document, f"Methods, for {group.best.name}. {methods_paragraph(group.best, group.verdict)}"
    )
    _add_table(document, _ranking(group), f"Table {next(numbers)}. Ranking, by person{marks}")
    _paragraph(document, "Scores are in per cent, with 95 % intervals over people.", small=True)
    for remark in chapter.remarks:
        _paragraph(document, remark)
    for section in chapter.sections:
        _add_section(document, section, numbers, marks)


def _ranking(group: Group) -> TextTable:
    rows = []
    for result in group.results:
        people = result.scores.subject
        scores = (people.balanced_accuracy, people.sensitivity, people.specificity, people.auroc)
        rows.append(
            [
                result.name,
                *map(formatting.with_interval, scores),
                group.judge(result).conclusion.words,
            ]
        )
    return TextTable(
        ["Method", "Balanced accuracy", "Sensitivity", "Specificity", "AUROC", "Conclusion"],
        rows,
        (0, 5),
    )


def _add_section(document: Document, section: Section, numbers: Iterator[int], marks: str) -> None:
    if section.why_left_out:
        _paragraph(
            document, f"{section.title}: left out, because {section.why_left_out}", small=True
        )
        return
    number = next(numbers)
    for at, table in enumerate(section.tables, 1):
        part = f".{at}" if len(section.tables) > 1 else ""
        subtitle = f": {table.subtitle}" if table.subtitle else ""
        _add_table(document, table, f"Table {number}{part}. {section.title}{subtitle}{marks}")
    for text in (" ".join(section.findings), section.caption):
        if text:
            _paragraph(document, text, small=True)


def _paragraph(document: Document, text: str, *, small: bool = False) -> None:
    paragraph = document.add_paragraph()
    run = paragraph.add_run(for_xml(text))
    if small:
        run.font.size, paragraph.paragraph_format.space_before = Pt(8.5), Pt(4)


def _add_table(document: Document, table: TextTable, title: str) -> None:
    """With rules above, below and under the header, as journals set them.

    The table is written as XML in one piece, because python-docx takes a millisecond for each cell.
    """
    caption = document.add_paragraph(for_xml(title), "Caption")
    caption.paragraph_format.keep_with_next = True
    widths = _column_twips(table)
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    stays_whole = len(table.rows) < 25
    rows = [_row(table.header, widths, table.text_columns, is_header=True, keeps_with_next=True)]
    rows += [
        _row(cells, widths, table.text_columns, keeps_with_next=stays_whole) for cells in table.rows
    ]
    properties = (
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/></w:tblBorders>'
        '<w:tblLayout w:type="fixed"/>'
        '<w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar>'
    )
    xml = f"<w:tbl {nsdecls('w')}><w:tblPr>{properties}</w:tblPr><w:tblGrid>{grid}</w:tblGrid>{''.join(rows)}</w:tbl>"
    caption._p.addnext(parse_xml(xml))


def _column_twips(table: TextTable) -> list[int]:
    """Numbers and single words get the room to stay on one line. Longer text shares what is left."""
    least, wanted = [], []
    for column, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        unbroken = " ".join(cells).split(" ") if column in table.text_columns else cells
        least.append(_CELL_TWIPS + _LETTER_TWIPS * max(map(len, [*heading.split(" "), *unbroken])))
        wanted.append(_CELL_TWIPS + _LETTER_TWIPS * max(map(len, [heading, *cells])))
    if sum(least) >= _TEXT_TWIPS:
        return [width * _TEXT_TWIPS // sum(least) for width in least]
    share = min(1, (_TEXT_TWIPS - sum(least)) / max(1, sum(wanted) - sum(least)))
    return [low + int(share * (high - low)) for low, high in zip(least, wanted, strict=True)]


def _row(
    cells: Sequence[str],
    widths: Sequence[int],
    text_columns: Sequence[int],
    *,
    is_header: bool = False,
    keeps_with_next: bool,
) -> str:
    border, bold = (
        (f"<w:tcBorders><w:bottom {_RULE}/></w:tcBorders>", "<w:b/>") if is_header else ("", "")
    )
    xml = f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>"
    for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        xml += (
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{border}</w:tcPr>'
            f"<w:p><w:pPr>{'<w:keepNext/>' * keeps_with_next}{_SPACING}"
            f'<w:jc w:val="{"left" if column in text_columns else "right"}"/></w:pPr>'
            f'<w:r><w:rPr>{bold}<w:sz w:val="16"/></w:rPr>'
            f'<w:t xml:space="preserve">{escape(for_xml(cell))}</w:t></w:r></w:p></w:tc>'
        )
    return f"{xml}</w:tr>"
