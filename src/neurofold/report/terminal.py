"""The summary that ends a command, and that a notebook shows: rankings, verdicts and warnings."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
import rich.console
import rich.table
from rich import box
from rich.cells import cell_len

from neurofold.evaluation.comparison import OTHER_CLINICS, ComparedRuns, Ranking, RegressionGroup
from neurofold.notes import Note
from neurofold.report import formatting, verdicts
from neurofold.report.document import Table
from neurofold.report.ranking import REGRESSION_TERMINAL_LAYOUT, TERMINAL_LAYOUT, ranking_table
from neurofold.system.terminal import console, say, warn

_SHORTENED = "This summary is shortened. The report of `neurofold evaluate` has all of it."
FEW_RUNS = 10  # the summary of so many is never shortened
# Two screens, less the lines that a command adds below the summary.
_MOST_LINES = 93
_COLUMNS = 80
_LINES_A_RUN = 3
_NAME_COLUMNS = 44
_NARROW = ("name", "subject", "mae", "mae_of_guess_value", "conclusion")


class _Kind(NamedTuple):
    """How the rankings of one kind of target are printed."""

    title: str
    meaning: str
    layout: Mapping[str, str]


_CLASSES = _Kind(
    "Balanced accuracy in % (95 % interval over people)",
    "Balanced accuracy is the share that is called rightly in each class, averaged over the "
    "classes.",
    TERMINAL_LAYOUT,
)
_NUMBERS = _Kind(
    "Mean absolute error by person (95 % interval over people)",
    "The error is in the target's unit. The guess is the mean target of the training people, and "
    "r is the correlation of the predicted with the true values.",
    REGRESSION_TERMINAL_LAYOUT,
)


class _Summary(NamedTuple):
    """What is printed, from top to bottom."""

    table: rich.console.Group
    paragraphs: list[str]
    warnings: list[str]

    def count_lines(self) -> int:
        """Return the lines that it fills in a terminal of `_COLUMNS` columns."""
        table_lines = console.render_lines(self.table, console.options.update_width(_COLUMNS))
        text = "\n".join([*self.paragraphs, *map(Note.warning, self.warnings)])
        wrapped = [math.ceil(cell_len(line) / _COLUMNS) for line in text.splitlines()]
        return len(table_lines) + sum(wrapped)


def print_summary(comparison: ComparedRuns) -> None:
    """Print the rankings, the verdicts and the warnings, or of many runs as much as fits."""
    n_runs = 0
    for group in comparison.numbered.values():
        for result in group.results:
            n_runs += sum(len(point.runs) for point in (result, *result.smaller))
    room = max(_MOST_LINES, _LINES_A_RUN * n_runs)
    for summary in _ever_shorter_summaries(comparison):
        if n_runs <= FEW_RUNS or summary.count_lines() <= room:
            break
    console.print(summary.table)
    for paragraph in summary.paragraphs:
        say(paragraph)
    for message in summary.warnings:
        warn(message)


def title(comparison: ComparedRuns) -> str:
    """Return what the scores of `frame` are."""
    return "; ".join(kind.title for kind in _kinds(comparison))


def frame(comparison: ComparedRuns) -> pd.DataFrame:
    """Return the printed rankings, indexed by group and run."""
    rows = []
    for kind in _kinds(comparison):
        for label, ranking in _rankings(comparison, kind, kind.layout).items():
            for cells in ranking.rows:
                rows.append({"group": label, **dict(zip(ranking.header, cells, strict=True))})
    table = pd.DataFrame(rows).fillna("").set_index(["group", "run"])
    return table[[*table.columns.drop("conclusion"), "conclusion"]]


def sentences(comparison: ComparedRuns) -> list[str]:
    """Return the paragraphs below the table: its footnote, the verdicts and the leakage gaps."""
    paragraphs = formatting.pooled_notes(comparison.results)
    for number, group in comparison.numbered.items():
        paragraphs.append(_under_heading(number, group, verdicts.verdict(group)))
        describers = [
            verdicts.site_sentences,
            verdicts.curve_sentences,
            verdicts.permutation_sentences,
        ]
        if isinstance(group, RegressionGroup):
            describers = [verdicts.curve_sentences]
        for describe in describers:
            for result in group.results:
                paragraphs += describe(result)
    return paragraphs + [verdicts.leakage_verdict(results) for results in comparison.leakage()]


def warnings(comparison: ComparedRuns) -> list[str]:
    """Return each confound of a cohort once, however many groups share it, and the skipped runs."""
    messages: dict[object, str] = {}
    for number, group in comparison.numbered.items():
        for confound in group.confounds:
            if confound.is_associated:
                message = verdicts.confound_message(confound, group.best.target)
                messages.setdefault((group.cohort, confound.name), f"[{number}] {message}")
    return [*messages.values(), *comparison.skipped]


def _under_heading(number: int, group: Ranking[Any], lines: list[str]) -> str:
    """Return the group's number and name, with the first line below it and the rest as a list."""
    return f"[{number}] {group.name}:\n" + "\n- ".join(lines)


def _ever_shorter_summaries(comparison: ComparedRuns) -> Iterator[_Summary]:
    """Yield the whole summary, and then shorter ones. Each has every score and conclusion."""
    in_full = warnings(comparison)
    paragraphs = [kind.meaning for kind in _kinds(comparison)] + sentences(comparison)
    yield _Summary(_printed_tables(comparison), paragraphs, in_full)

    whole_verdicts = []
    conclusions = []
    for number, group in comparison.numbered.items():
        whole_verdicts.append(_under_heading(number, group, verdicts.verdict(group)))
        brief = [verdicts.conclusion_sentence(group.verdict)]
        brief += verdicts.not_learnt_sentences(group.verdict)
        conclusions.append(_under_heading(number, group, [" ".join(brief)]))
    gaps = [verdicts.leakage_verdict(results) for results in comparison.leakage()]
    in_brief = _brief_warnings(comparison)
    narrow = _printed_tables(comparison, is_narrow=True)
    tight = _printed_tables(comparison, is_narrow=True, line_a_row=True)
    for table in (narrow, tight):
        yield _Summary(table, [*whole_verdicts, *gaps, _SHORTENED], in_full)
        yield _Summary(table, [*whole_verdicts, _SHORTENED], in_full)
        yield _Summary(table, [*conclusions, _SHORTENED], in_full)
        yield _Summary(table, [*conclusions, _SHORTENED], in_brief)
    yield _Summary(tight, [_SHORTENED], in_brief)


def _printed_tables(
    comparison: ComparedRuns, *, is_narrow: bool = False, line_a_row: bool = False
) -> rich.console.Group:
    """Return a table for each kind of target. A narrow one has only the headline scores."""
    tables = []
    for kind in _kinds(comparison):
        layout = kind.layout
        if is_narrow:
            layout = {column: layout[column] for column in _NARROW if column in layout}
        tables.append(_printed_table(comparison, kind, layout, line_a_row=line_a_row))
    return rich.console.Group(*tables)


def _printed_table(
    comparison: ComparedRuns, kind: _Kind, layout: Mapping[str, str], *, line_a_row: bool
) -> rich.table.Table:
    """Return the rankings as one table. With `line_a_row` it has no rules, and names are cut."""
    printed = rich.table.Table(
        title=kind.title, box=box.HORIZONTALS, pad_edge=False, padding=(0, 0, 0, 1)
    )
    printed.add_column(layout["name"], overflow="fold")
    for column, heading in list(layout.items())[1:]:
        if column != "subject":
            heading = heading.replace(" ", "\n")  # leaves room for names in 80 columns
        printed.add_column(heading, justify="right", no_wrap=True)
    for label, ranking in _rankings(comparison, kind, layout).items():
        printed.add_row(_cut(label) if line_a_row else label, style="bold")
        for name, *cells in ranking.rows:
            printed.add_row(_cut(name) if line_a_row else name, *cells)
        if not line_a_row:
            printed.add_section()
    return printed


def _cut(name: str) -> str:
    """Fit a name into its column: drop its keys' groups, and then if need be its middle."""
    if len(name) > _NAME_COLUMNS:
        name = re.sub(r"(?<= )[\w.]+\.(?=\w+=)", "", name)
    if len(name) > _NAME_COLUMNS:
        start = _NAME_COLUMNS // 3
        name = f"{name[:start]}...{name[start + 3 - _NAME_COLUMNS :]}"
    return name


def _brief_warnings(comparison: ComparedRuns) -> list[str]:
    """Return the names of the confounds, and the number of runs that were skipped."""
    names = []
    for group in comparison.numbered.values():
        names += [confound.name for confound in group.confounds if confound.is_associated]
    messages = []
    if names:
        messages.append(f"Confounds: {formatting.listed(list(dict.fromkeys(names)), 8)}.")
    if comparison.skipped:
        messages.append(f"{len(comparison.skipped)} run(s) are left out.")
    return messages


def _kind_of(group: Ranking[Any]) -> _Kind:
    return _NUMBERS if isinstance(group, RegressionGroup) else _CLASSES


def _kinds(comparison: ComparedRuns) -> list[_Kind]:
    """Return the kinds of target that the comparison has."""
    present = [_kind_of(group) for group in comparison.numbered.values()]
    return [kind for kind in (_CLASSES, _NUMBERS) if kind in present]


def _rankings(comparison: ComparedRuns, kind: _Kind, layout: Mapping[str, str]) -> dict[str, Table]:
    return {
        f"[{number}] {_short_name(group)}": ranking_table(group, layout)
        for number, group in comparison.numbered.items()
        if _kind_of(group) is kind
    }


def _short_name(group: Ranking[Any]) -> str:
    """Return the cohort's name, with what sets this group apart from its usual folds."""
    words = [group.info.dataset]
    if target := group.best.target:
        words.insert(0, f"{target} in")
    if group.info.protocol in OTHER_CLINICS:
        words.append(group.info.protocol)
    if group.best.is_hold_out:
        words.append("hold-out")
    return " ".join(words + group.marks)
