"""The summary that ends a command, and that a notebook shows: rankings, verdicts and warnings."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd
import rich.table
from rich import box
from rich.cells import cell_len

from neurofold.evaluation.comparison import OTHER_CLINICS, ComparedRuns, Group
from neurofold.notes import Note
from neurofold.report import formatting, verdicts
from neurofold.report.document import Table
from neurofold.report.ranking import TERMINAL_LAYOUT, ranking_table
from neurofold.system.terminal import console, say, warn

TITLE = "Balanced accuracy in % (95 % interval over people)"
_MEANING = (
    "Balanced accuracy is the share that is called rightly in each class, averaged over the "
    "classes."
)
_SHORTENED = "This summary is shortened. The report of `neurofold evaluate` has all of it."
FEW_RUNS = 10  # the summary of so many is never shortened
# Two screens, less the lines that a command adds below the summary.
_MOST_LINES = 93
_COLUMNS = 80
_LINES_A_RUN = 3
_NAME_COLUMNS = 44
_NARROW_LAYOUT = {column: TERMINAL_LAYOUT[column] for column in ("name", "subject", "conclusion")}


class _Summary(NamedTuple):
    """What is printed, from top to bottom."""

    table: rich.table.Table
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
    for result in comparison.results:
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


def frame(comparison: ComparedRuns) -> pd.DataFrame:
    """Return the printed rankings, indexed by group and run."""
    rows = []
    for label, ranking in _rankings(comparison, TERMINAL_LAYOUT).items():
        rows += [[label, *row] for row in ranking.rows]
    columns = ["group", *TERMINAL_LAYOUT.values()]
    return pd.DataFrame(rows, columns=columns).set_index(["group", "run"])


def sentences(comparison: ComparedRuns) -> list[str]:
    """Return the paragraphs below the table: its footnote, the verdicts and the leakage gaps."""
    paragraphs = formatting.pooled_notes(comparison.results)
    for number, group in enumerate(comparison.groups, 1):
        paragraphs.append(f"[{number}] {group.name}:\n{_verdict_text(group)}")
        for describe in (
            verdicts.site_sentences,
            verdicts.curve_sentences,
            verdicts.permutation_sentences,
        ):
            for result in group.results:
                paragraphs += describe(result)
    return paragraphs + [verdicts.leakage_verdict(results) for results in comparison.leakage()]


def warnings(comparison: ComparedRuns) -> list[str]:
    """Return each confound of a cohort once, however many groups share it, and the skipped runs."""
    messages: dict[tuple[str, str], str] = {}
    for number, group in enumerate(comparison.groups, 1):
        for confound in group.confounds:
            if confound.is_associated:
                key = (group.info.data_digest, confound.name)
                messages.setdefault(key, f"[{number}] {confound.message}")
    return [*messages.values(), *comparison.skipped]


def _verdict_text(group: Group) -> str:
    return "\n- ".join(verdicts.verdict(group))


def _ever_shorter_summaries(comparison: ComparedRuns) -> Iterator[_Summary]:
    """Yield the whole summary, and then shorter ones. Each has every score and conclusion."""
    in_full = warnings(comparison)
    paragraphs = [_MEANING, *sentences(comparison)]
    yield _Summary(_printed_table(comparison, TERMINAL_LAYOUT), paragraphs, in_full)

    whole_verdicts = []
    conclusions = []
    for number, group in enumerate(comparison.groups, 1):
        heading = f"[{number}] {group.name}:"
        whole_verdicts.append(f"{heading}\n{_verdict_text(group)}")
        brief = [verdicts.conclusion_sentence(group.verdict)]
        brief += verdicts.not_learnt_sentences(group.verdict)
        conclusions.append(f"{heading}\n{' '.join(brief)}")
    gaps = [verdicts.leakage_verdict(results) for results in comparison.leakage()]
    in_brief = _brief_warnings(comparison)
    narrow = _printed_table(comparison, _NARROW_LAYOUT)
    tight = _printed_table(comparison, _NARROW_LAYOUT, line_a_row=True)
    for table in (narrow, tight):
        yield _Summary(table, [*whole_verdicts, *gaps, _SHORTENED], in_full)
        yield _Summary(table, [*whole_verdicts, _SHORTENED], in_full)
        yield _Summary(table, [*conclusions, _SHORTENED], in_full)
        yield _Summary(table, [*conclusions, _SHORTENED], in_brief)
    yield _Summary(tight, [_SHORTENED], in_brief)


def _printed_table(
    comparison: ComparedRuns, layout: Mapping[str, str], *, line_a_row: bool = False
) -> rich.table.Table:
    """Return the rankings as one table. With `line_a_row` it has no rules, and names are cut."""
    printed = rich.table.Table(
        title=TITLE, box=box.HORIZONTALS, pad_edge=False, padding=(0, 0, 0, 1)
    )
    printed.add_column(layout["name"], overflow="fold")
    for column, heading in list(layout.items())[1:]:
        if column != "subject":
            heading = heading.replace(" ", "\n")  # leaves room for names in 80 columns
        printed.add_column(heading, justify="right", no_wrap=True)
    for label, ranking in _rankings(comparison, layout).items():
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
    for group in comparison.groups:
        names += [confound.name for confound in group.confounds if confound.is_associated]
    messages = []
    if names:
        messages.append(f"Confounds: {formatting.listed(list(dict.fromkeys(names)), 8)}.")
    if comparison.skipped:
        messages.append(f"{len(comparison.skipped)} run(s) are left out.")
    return messages


def _rankings(comparison: ComparedRuns, layout: Mapping[str, str]) -> dict[str, Table]:
    return {
        f"[{number}] {_short_name(group)}": ranking_table(group, layout)
        for number, group in enumerate(comparison.groups, 1)
    }


def _short_name(group: Group) -> str:
    """Return the cohort's name, with what sets this group apart from its usual folds."""
    words = [group.info.dataset]
    if group.info.protocol in OTHER_CLINICS:
        words.append(group.info.protocol)
    if group.best.is_hold_out:
        words.append("hold-out")
    return " ".join(words + group.marks)
