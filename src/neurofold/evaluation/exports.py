"""The comparison as tables: CSV for a spreadsheet, LaTeX for a paper."""

import re
from typing import Any

import pandas as pd

from neurofold.evaluation.comparison import Comparison
from neurofold.evaluation.verdicts import people_right, with_interval
from neurofold.storage.runs import LEVELS, Run

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "–": "--",
    "[": "{[}",
}


def runs_table(comparison: Comparison) -> pd.DataFrame:
    """A row a run. Only rows of one `group` may be ranked together."""
    return pd.DataFrame(
        {"group": number, "rank": rank, **_row(run)}
        for number, group in enumerate(comparison.groups, 1)
        for rank, result in enumerate(group.results, 1)
        for run in result.runs
    )


def _row(run: Run) -> dict[str, Any]:
    about = ("experiment", "title", "dataset", "protocol", "budget", "seed", "synthetic", "shared_subjects")
    row = {name: getattr(run.info, name) for name in about}
    for level in LEVELS[::-1]:
        scores = run.metrics[level]
        row[f"{level}_n"] = scores["n"]
        for name, interval in scores["intervals"].items():
            low, high = interval or (None, None)
            row |= {f"{level}_{name}": scores[name], f"{level}_{name}_low": low, f"{level}_{name}_high": high}
        row[f"{level}_majority_accuracy"] = scores["majority"]["accuracy"]
    return row | {"run": run.folder.name}


def pairs_table(comparison: Comparison) -> pd.DataFrame:
    rows = [
        (
            number,
            pair.level,
            pair.first.name,
            pair.second.name,
            d.people,
            d.value,
            *d.interval,
            d.p,
            pair.holm_p,
            group.info.synthetic,
        )
        for number, group in enumerate(comparison.groups, 1)
        for pair in group.pairs
        for d in [pair.difference]
    ]
    columns = [
        "group",
        "level",
        "first",
        "second",
        "people",
        "difference",
        "low",
        "high",
        "p",
        "holm_p",
        "synthetic",
    ]
    return pd.DataFrame(rows, columns=columns)


def latex_table(comparison: Comparison) -> str:
    lines = [
        r"% Needs \usepackage{booktabs}. Per cent, with 95 % intervals over people.",
        r"\begin{tabular}{lrrrrr}",
        r"\toprule",
        r"Method & Bal.\ acc., window & Bal.\ acc., person & Sensitivity & Specificity & People right \\",
    ]
    for group in comparison.groups:
        lines += [
            r"\midrule",
            rf"\multicolumn{{6}}{{l}}{{\emph{{{_escaped(' '.join([group.name, *group.marks]))}}}}} \\",
        ]
        for result in group.results:
            by_person = [
                with_interval(result.metrics["subject"], m) for m in ("balanced_accuracy", "sensitivity", "specificity")
            ]
            cells = [result.name, with_interval(result.metrics["window"]), *by_person, people_right(result)]
            lines.append(" & ".join(map(_escaped, cells)) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^<>–\[&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), text)
