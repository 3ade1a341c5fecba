"""The table and the verdicts that end a sweep."""

import pandas as pd
from rich import box
from rich.table import Column, Table

from neurofold.evaluation.comparison import ComparedRuns, Group
from neurofold.report import formatting, verdicts
from neurofold.report.clinical.learning import curve_sentences
from neurofold.report.sites import site_sentences
from neurofold.system.terminal import console, say, warn

TITLE = "Balanced accuracy in % (95 % interval over people)"
_MEANING = "Balanced accuracy is the share that is called rightly in each class, averaged over the classes."


def print_summary(comparison: ComparedRuns) -> None:
    """Print the rankings, the verdicts and the warnings."""
    console.print(_terminal_table(frame(comparison)))
    for line in [_MEANING, *sentences(comparison)]:
        say(line)
    for message in warnings(comparison):
        warn(message)


def frame(comparison: ComparedRuns) -> pd.DataFrame:
    """The rankings as text, indexed by group and run."""
    rows = []
    for number, group in enumerate(comparison.groups, 1):
        for result in group.results:
            by_window = formatting.percent(result.balanced_accuracy("window"))
            row = {
                "group": f"[{number}] {_short_name(group)}",
                "run": result.name,
                "by person": formatting.balanced_accuracy(result),
                "people right": formatting.people_right(result),
                "by recording": formatting.percent(result.balanced_accuracy("recording")),
                "by window": by_window + formatting.pooled_mark(result, "window"),
                "conclusion": group.judge(result).conclusion.value,
            }
            rows.append(row)
    return pd.DataFrame(rows).set_index(["group", "run"])


def sentences(comparison: ComparedRuns) -> list[str]:
    """The paragraphs below the table: its footnote, each group's verdicts, and the leakage gaps."""
    paragraphs = []
    if any(result.info.pools_windows for result in comparison.results):
        paragraphs.append(formatting.POOLED_NOTE)
    for number, group in enumerate(comparison.groups, 1):
        paragraphs.append(f"[{number}] {group.name}:\n{' '.join(verdicts.verdict(group))}")
        paragraphs += [sentence for result in group.results for sentence in site_sentences(result)]
        paragraphs += [sentence for result in group.results for sentence in curve_sentences(result)]
        paragraphs += filter(None, map(verdicts.permutation_verdict, group.results))
    return paragraphs + [verdicts.leakage_verdict(results) for results in comparison.leakage()]


def warnings(comparison: ComparedRuns) -> list[str]:
    """Each confound of a cohort once, however many groups share that cohort, and the runs that are left out."""
    confounds: dict[tuple[str, str], str] = {}
    for number, group in enumerate(comparison.groups, 1):
        for confound in group.confounds:
            if confound.is_tied:
                confounds.setdefault(
                    (group.info.data_digest, confound.name), f"[{number}] {confound.message}"
                )
    return [*confounds.values(), *comparison.skipped]


def _terminal_table(rankings: pd.DataFrame) -> Table:
    table = Table(
        Column("run", overflow="fold"),
        title=TITLE,
        box=box.HORIZONTALS,
        pad_edge=False,
        padding=(0, 0, 0, 1),
    )
    for name in rankings.columns:
        heading = (
            name if name == "by person" else name.replace(" ", "\n")
        )  # leaves room for names in 80 columns
        table.add_column(heading, justify="right", no_wrap=True)
    for group, rows in rankings.groupby("group", sort=False):
        table.add_row(str(group), style="bold")
        for (_, run), cells in rows.iterrows():
            table.add_row(run, *cells)
        table.add_section()
    return table


def _short_name(group: Group) -> str:
    words = [group.info.dataset]
    if group.info.protocol in ("external", "site"):
        words.append(group.info.protocol)
    if group.best.is_hold_out:
        words.append("hold-out")
    return " ".join([*words, *group.marks])
