"""The table and the verdicts that end a sweep."""

from rich import box
from rich.table import Column, Table

from neurofold.evaluation import verdicts
from neurofold.evaluation.comparison import Comparison
from neurofold.system.terminal import console, say, warn


def print_summary(comparison: Comparison) -> None:
    figures = [Column(name, justify="right", no_wrap=True) for name in ("by window", "by person", "people", "majority")]
    title = "Balanced accuracy in % (95 % interval over people)"
    table = Table(Column("run", overflow="fold"), *figures, title=title, box=box.HORIZONTALS, pad_edge=False)
    for number, group in enumerate(comparison.groups, 1):
        external = ["external"] * (group.info.protocol == "external")
        table.add_row(" ".join([f"[{number}]", group.info.dataset, *external, *group.marks]), style="bold")
        for result in group.results:
            by_window, by_person = (verdicts.with_interval(result.metrics[level]) for level in ("window", "subject"))
            majority = verdicts.percent(result.metrics["subject"]["majority"]["balanced_accuracy"])
            table.add_row(result.name, by_window, by_person, verdicts.people_right(result), majority)
        table.add_section()
    console.print(table)
    for number, group in enumerate(comparison.groups, 1):
        say(f"[{number}] {group.name}: {' '.join(verdicts.verdict(group))}")
        for line in filter(None, map(verdicts.permutation_verdict, group.results)):
            say(line)
    for results in comparison.leakage():
        say(verdicts.leakage_verdict(results))
    confounds: dict[tuple[str, str], str] = {}
    for number, group in enumerate(comparison.groups, 1):
        for confound in group.confounds:
            if confound.is_tied:
                confounds.setdefault((group.info.data_digest, confound.name), f"[{number}] {confound.message}")
    for message in [*confounds.values(), *comparison.skipped]:
        warn(message)
