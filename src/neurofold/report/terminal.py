"""The summary that ends a command, and that a notebook shows: rankings, verdicts and warnings."""

import pandas as pd
import rich.table
from rich import box

from neurofold.evaluation.comparison import OTHER_CLINICS, ComparedRuns, Group
from neurofold.report import formatting, verdicts
from neurofold.report.document import Table
from neurofold.report.ranking import TERMINAL_LAYOUT, ranking_table
from neurofold.system.terminal import console, say, warn

TITLE = "Balanced accuracy in % (95 % interval over people)"
_MEANING = (
    "Balanced accuracy is the share that is called rightly in each class, averaged over the "
    "classes."
)


def print_summary(comparison: ComparedRuns) -> None:
    """Print the rankings, the verdicts and the warnings."""
    printed = rich.table.Table(
        title=TITLE, box=box.HORIZONTALS, pad_edge=False, padding=(0, 0, 0, 1)
    )
    printed.add_column(TERMINAL_LAYOUT["name"], overflow="fold")
    for column, heading in list(TERMINAL_LAYOUT.items())[1:]:
        if column != "subject":
            heading = heading.replace(" ", "\n")  # leaves room for names in 80 columns
        printed.add_column(heading, justify="right", no_wrap=True)
    for label, ranking in _rankings(comparison).items():
        printed.add_row(label, style="bold")
        for row in ranking.rows:
            printed.add_row(*row)
        printed.add_section()
    console.print(printed)
    for line in [_MEANING, *sentences(comparison)]:
        say(line)
    for message in warnings(comparison):
        warn(message)


def frame(comparison: ComparedRuns) -> pd.DataFrame:
    """Return the printed rankings, indexed by group and run."""
    rows = []
    for label, ranking in _rankings(comparison).items():
        rows += [[label, *row] for row in ranking.rows]
    columns = ["group", *TERMINAL_LAYOUT.values()]
    return pd.DataFrame(rows, columns=columns).set_index(["group", "run"])


def sentences(comparison: ComparedRuns) -> list[str]:
    """Return the paragraphs below the table: its footnote, the verdicts and the leakage gaps."""
    paragraphs = formatting.pooled_notes(comparison.results)
    for number, group in enumerate(comparison.groups, 1):
        paragraphs.append(f"[{number}] {group.name}:\n{' '.join(verdicts.verdict(group))}")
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


def _rankings(comparison: ComparedRuns) -> dict[str, Table]:
    return {
        f"[{number}] {_short_name(group)}": ranking_table(group, TERMINAL_LAYOUT)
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
