"""Write a comparison's report folder: the page, its figures, and its tables as CSV and LaTeX."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from neurofold.evaluation.clinical.thresholds import Targets
from neurofold.evaluation.comparison import ComparedRuns, Ranking
from neurofold.report import document, formatting, ranking
from neurofold.report.clinical.manuscript import Manuscript, manuscript_of
from neurofold.report.clinical.topics import TITLES
from neurofold.report.document import Block, Picture
from neurofold.report.figures.drawing import save_figure
from neurofold.report.page import page_blocks
from neurofold.report.papers.catalog import PAPERS, paper_sections
from neurofold.report.word import write_word
from neurofold.storage.files import remove_from_report, write_text
from neurofold.storage.tables import write_table

_TOPICS = "|".join(TITLES)
_OUR_FILES = re.compile(
    r"(ranking|leakage|result|courses|examples|scalp|spectra)-\d+(-\d+)?\.svg"
    r"|training-\d+-\d+\.svg"
    rf"|({_TOPICS}|differences_by_channel)\.csv"
    rf"|({_TOPICS}|scalp_differences)-\d+\.svg"
    rf"|paper-({'|'.join(PAPERS)})\d*-[\w-]+\.(csv|svg)"
)
_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": "$<$",
        ">": "$>$",
        "–": "--",
        "−": "$-$",
        "[": "{[}",
    }
)


def write_report(comparison: ComparedRuns, out: Path, targets: Targets | None = None) -> Manuscript:
    """Write report.html, the comparison's CSV and LaTeX files, figures/ and tables/ into `out`.

    An earlier report's tables and figures are removed. Returns the clinical sections.
    """
    manuscript = manuscript_of(comparison, targets or Targets())
    papers = paper_sections(comparison)
    remove_from_report(out, _OUR_FILES)
    _remove_our_sites_table(out / "sites.csv")

    tables = manuscript.numbers() if comparison.groups else {}
    for section in papers:
        tables |= section.numbers
    for name, table in tables.items():
        write_table(out / "tables" / f"{name}.csv", table)
    word_file = out / "tables" / "tables.docx"
    if comparison.groups:
        write_word(manuscript.word_sections(), manuscript.checklist, word_file)
    else:
        word_file.unlink(missing_ok=True)
    _write_html(page_blocks(comparison, manuscript, papers), out)
    write_table(out / "comparison.csv", ranking.runs_table(comparison))
    write_table(out / "pairs.csv", ranking.pairs_table(comparison))
    by_site = ranking.sites_table(comparison)
    if len(by_site):
        write_table(out / "sites.csv", by_site)
    write_text(out / "comparison.tex", _latex_tables(comparison))
    return manuscript


def _remove_our_sites_table(path: Path) -> None:
    """Delete an earlier report's `sites.csv`. A user's table of that name has other columns."""
    if path.is_file() and path.read_bytes().startswith(b"group,method,site,people,right,"):
        path.unlink()


def _write_html(blocks: Iterable[Block], out: Path) -> None:
    """Write the blocks as one page that needs no other file, and each figure beside it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("neurofold.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.tests["instance"] = isinstance
    template = environment.get_template("report.html")
    page = template.render(blocks=blocks, document=document, embed=partial(_embed, out))
    write_text(out / "report.html", page)


def _embed(out: Path, picture: Picture) -> str:
    """Return the picture as a data URI. A figure is saved below `out` first."""
    if isinstance(picture.source, Path):
        path = picture.source
        kind = "png"
    else:
        path = out / "figures" / f"{picture.name}.svg"
        kind = "svg+xml"
        save_figure(picture.source, path)
    return f"data:image/{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _latex_tables(comparison: ComparedRuns) -> str:
    """Return `comparison.tex`: a table for classes, and one for predicted numbers."""
    tables = []
    if comparison.groups:
        notes = formatting.pooled_notes(comparison.results)
        tables.append(_latex_table(comparison.groups, ranking.LATEX_LAYOUT, "Per cent", notes))
    if comparison.regressions:
        layout = ranking.REGRESSION_LAYOUT | {"r2_value": "$R^2$"}
        tables.append(_latex_table(comparison.regressions, layout, "By person"))
    return "\n".join(tables)


def _latex_table(
    groups: Sequence[Ranking[Any]], layout: Mapping[str, str], units: str, notes: Sequence[str] = ()
) -> str:
    """Return a row a result, below a line for its group."""

    def across(text: str) -> str:
        return (
            rf"\multicolumn{{{len(layout)}}}{{l}}{{\emph{{{text.translate(_LATEX_ESCAPES)}}}}} \\"
        )

    lines = [
        rf"% Needs \usepackage{{booktabs}}. {units}, with 95 % intervals over people.",
        rf"\begin{{tabular}}{{l{'r' * (len(layout) - 1)}}}",
        r"\toprule",
        " & ".join(layout.values()) + r" \\",
    ]
    for group in groups:
        lines += [r"\midrule", across(" ".join([group.name, *group.marks]))]
        for row in ranking.ranking_table(group, layout).rows:
            lines.append(" & ".join(cell.translate(_LATEX_ESCAPES) for cell in row) + r" \\")
    lines.append(r"\bottomrule")
    lines += map(across, notes)
    return "\n".join([*lines, r"\end{tabular}", ""])
