"""The comparison as tables: CSV for a spreadsheet, LaTeX for a paper."""

import math
import re
from typing import Any

import pandas as pd

from neurofold.evaluation.comparison import ComparedRuns, Pair
from neurofold.evaluation.conclusion import Verdict
from neurofold.evaluation.result import MethodResult
from neurofold.report import formatting

_ABOUT_A_RUN = (
    "experiment",
    "title",
    "dataset",
    "protocol",
    "budget",
    "seed",
    "synthetic",
    "shared_subjects",
)
_PAIR_COLUMNS = (
    *("group", "level", "first", "second", "people"),
    *("difference", "low", "high", "p", "holm_p", "synthetic", "pooled"),
)
_LATEX_HEADINGS = (
    "Method",
    r"Bal.\ acc., person",
    "Sensitivity",
    "Specificity",
    "Accuracy",
    "F1",
    "People right",
    r"Bal.\ acc., recording",
    r"Bal.\ acc., window",
    r"Adjusted bal.\ acc.",
    "Conclusion",
)
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "–": "--",
    "[": "{[}",
}


def runs_table(comparison: ComparedRuns) -> pd.DataFrame:
    """`comparison.csv`: a row a run. Only rows of one `group` may be ranked together.

    The seeds of a method share its conclusion and its adjusted score, as they share its rank.
    """
    rows = []
    for number, group in enumerate(comparison.groups, 1):
        for rank, result in enumerate(group.results, 1):
            for point in (result, *result.smaller):
                place = {"group": number, "rank": rank if point is result else None}
                rows += [
                    place | _run_row(single) | _verdict_row(group.judge(point))
                    for single in point.by_seed
                ]
    return pd.DataFrame(rows)


def pairs_table(comparison: ComparedRuns) -> pd.DataFrame:
    """`pairs.csv`: a row for each paired comparison."""
    rows = []
    for number, group in enumerate(comparison.groups, 1):
        rows += [{"group": number, **_pair_row(pair)} for pair in group.pairs]
    return pd.DataFrame(rows, columns=_PAIR_COLUMNS)


def latex_table(comparison: ComparedRuns) -> str:
    """`comparison.tex`: a row a result, below a line for its group."""
    lines = [
        r"% Needs \usepackage{booktabs}. Per cent, with 95 % intervals over people.",
        r"\begin{tabular}{lrrrrrrrrrr}",
        r"\toprule",
        " & ".join(_LATEX_HEADINGS) + r" \\",
    ]
    for group in comparison.groups:
        lines += [r"\midrule", _latex_line(" ".join([group.name, *group.marks]))]
        lines += [_latex_row(group.judge(result)) for result in group.results]
    lines.append(r"\bottomrule")
    if any(result.info.pools_windows for result in comparison.results):
        lines.append(_latex_line(formatting.POOLED_NOTE))
    return "\n".join([*lines, r"\end{tabular}", ""])


def _run_row(single: MethodResult) -> dict[str, Any]:
    row = {name: getattr(single.info, name) for name in _ABOUT_A_RUN}
    for level in formatting.LEVEL_NAMES:
        scores = single.scores[level]
        row[f"{level}_n"] = scores.n
        for name, estimate in scores.estimates.items():
            row[f"{level}_{name}"] = estimate.value
            row[f"{level}_{name}_low"], row[f"{level}_{name}_high"] = estimate.interval or (
                None,
                None,
            )
        row[f"{level}_majority_accuracy"] = scores.majority.accuracy
    return row | {
        "pools_windows": single.info.pools_windows,
        "auroc_is_biased": single.scores.subject.auroc_is_biased,
        "run": single.runs[0].folder.name,
    }


def _verdict_row(verdict: Verdict) -> dict[str, Any]:
    adjusted, result = verdict.adjusted, verdict.result
    low, high = adjusted.interval if adjusted else (math.nan, math.nan)
    return {
        "conclusion": verdict.conclusion.value,
        "adjusted_balanced_accuracy": adjusted.value if adjusted else math.nan,
        "adjusted_balanced_accuracy_low": low,
        "adjusted_balanced_accuracy_high": high,
        "adjusted_effective_people": adjusted.effective_people if adjusted else math.nan,
        "adjusted_for": "; ".join(confound.name for confound in verdict.adjusted_for),
        "people_without_label": sum(result.without_label.values()),
        "balanced_accuracy_of_everyone": result.balanced_accuracy_of_everyone(),
        "train_fraction": result.train_fraction,
    }


def _pair_row(pair: Pair) -> dict[str, Any]:
    difference = pair.difference
    return {
        "level": pair.level,
        "first": pair.first.name,
        "second": pair.second.name,
        "people": difference.people,
        "difference": difference.value,
        "low": difference.interval.low,
        "high": difference.interval.high,
        "p": difference.p,
        "holm_p": pair.holm_p,
        "synthetic": pair.first.info.synthetic,
        "pooled": bool(formatting.pooled_mark(pair.first, pair.level)),
    }


def _latex_row(verdict: Verdict) -> str:
    result = verdict.result
    people = result.scores.subject
    cells = [
        result.name,
        formatting.balanced_accuracy(result),
        formatting.with_interval(people.sensitivity),
        formatting.with_interval(people.specificity),
        formatting.with_interval(people.accuracy),
        formatting.with_interval(people.f1),
        formatting.people_right(result),
        formatting.balanced_accuracy(result, "recording"),
        formatting.balanced_accuracy(result, "window"),
        formatting.adjusted(verdict),
        verdict.conclusion.words,
    ]
    return " & ".join(map(_escaped, cells)) + r" \\"


def _latex_line(text: str) -> str:
    return rf"\multicolumn{{{len(_LATEX_HEADINGS)}}}{{l}}{{\emph{{{_escaped(text)}}}}} \\"


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^<>–\[&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), text)
