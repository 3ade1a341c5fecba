"""One self-contained page for a co-author, with the tables and vector figures beside it."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from neurofold.evaluation.clinical.thresholds import Targets
from neurofold.evaluation.comparison import ComparedRuns
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.sites import scores_by_site
from neurofold.report import exports, formatting, verdicts
from neurofold.report.clinical.paper import Manuscript, manuscript_of, write_tables
from neurofold.report.clinical.word import write_document
from neurofold.report.figures import scores
from neurofold.report.figures.channels import channel_table, has_channels, scalp_figure
from neurofold.report.figures.drawing import save_figure
from neurofold.report.figures.signals import preview_figure
from neurofold.report.figures.spectra import class_spectra_figure
from neurofold.report.methods_text import methods_paragraph
from neurofold.report.papers.catalog import beside_published, paper_sections
from neurofold.report.papers.files import write_paper_tables
from neurofold.report.sites import sites_table
from neurofold.storage import runs
from neurofold.storage.files import remove_from_report, write_text
from neurofold.storage.tables import read_table, write_table

_OUR_FIGURES = re.compile(r"(ranking|leakage|result|examples|scalp|spectra)-\d+(-\d+)?\.svg")
_METHOD_TABLES = {
    "band_power.csv": "Band power by class",
    "imf_ranking.csv": "IMF ranking",
    "tuning.csv": "Tuning",
}


def write_report(comparison: ComparedRuns, out: Path, targets: Targets | None = None) -> Manuscript:
    """Write report.html, comparison.csv, pairs.csv, comparison.tex, figures/ and tables/ into `out`."""
    paper = manuscript_of(comparison, targets or Targets())
    write_tables(paper, out)
    write_document(paper, out / "tables" / "tables.docx")
    remove_from_report(out, _OUR_FIGURES)

    def embed(figure: Figure | None, name: str) -> str | None:
        if figure is None:
            return None
        save_figure(figure, out / "figures" / f"{name}.svg")
        return _data_uri(out / "figures" / f"{name}.svg")

    sections = paper_sections(comparison)
    write_paper_tables(sections, out)
    loader = jinja2.PackageLoader("neurofold.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        comparison=comparison,
        words=verdicts,
        show=formatting,
        figures=scores,
        embed=embed,
        paper=paper,
        preview_figure=preview_figure,
        class_spectra_figure=class_spectra_figure,
        scores_by_site=scores_by_site,
        shift_picture=lambda result: _data_uri(result.runs[0].folder / runs.SHIFT),
        methods_paragraph=methods_paragraph,
        published=beside_published,
        paper_sections=sections,
        scalp_figure=scalp_figure,
        method_tables=_method_tables,
        band_power_figure=lambda result: _data_uri(result.runs[0].folder / "band_power.png"),
    )
    write_text(out / "report.html", page)
    write_table(out / "comparison.csv", exports.runs_table(comparison))
    write_table(out / "pairs.csv", exports.pairs_table(comparison))
    if len(by_site := sites_table(comparison)):
        write_table(out / "sites.csv", by_site)
    write_text(out / "comparison.tex", exports.latex_table(comparison))
    return paper


def _method_tables(result: MethodResult) -> dict[str, Any]:
    paths = {title: result.runs[0].folder / name for name, title in _METHOD_TABLES.items()}
    tables = {title: read_table(path) for title, path in paths.items() if path.exists()}
    if "IMF ranking" in tables:
        tables["IMF ranking"] = (
            tables["IMF ranking"].pivot(index="fold", columns="rank", values="imf").reset_index()
        )
    if has_channels(result):
        tables["Each channel alone: balanced accuracy"] = channel_table(result)
    return tables


def _data_uri(path: Path) -> str | None:
    kind = {".svg": "svg+xml", ".png": "png"}[path.suffix]
    return (
        f"data:image/{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"
        if path.exists()
        else None
    )
