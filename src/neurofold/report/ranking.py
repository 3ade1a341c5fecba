"""The ranking of a comparison, as text for every format, and unrounded for the CSV files.

`ranking_table` makes every cell. A layout says which of them a format shows, under which headings.
"""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from neurofold.evaluation.comparison import (
    AnyResult,
    AnyVerdict,
    ComparedRuns,
    Pair,
    Ranking,
    RegressionGroup,
)
from neurofold.evaluation.conclusion import Verdict
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.metrics import none_if_nan
from neurofold.evaluation.naming import differing_keys
from neurofold.evaluation.regression import Numbers
from neurofold.evaluation.regression_result import RegressionResult, RegressionVerdict
from neurofold.evaluation.result import scores_by_site
from neurofold.report import formatting
from neurofold.report.document import Table
from neurofold.storage.exclusions import Exclusion

TERMINAL_LAYOUT = {
    "name": "run",
    "subject": "by person",
    "people_right": "people right",
    "recording_value": "by recording",
    "window_value": "by window",
    "conclusion": "conclusion",
}
PAGE_LAYOUT = {
    "name": "Method",
    "conclusion": "Conclusion",
    "people_right": "People right",
    "subject": "Balanced accuracy by person",
    "recording": "By recording",
    "window": "By window",
    "adjusted": "Adjusted, by person",
}
LEADS_LAYOUT = {
    "subject_lead": "Best’s lead by person",
    "subject_holm_p": "Holm p",
    "recording_lead": "Best’s lead by recording",
    "recording_holm_p": "Holm p",
}
WORD_LAYOUT = {
    "name": "Method",
    "subject": "Balanced accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "auroc": "AUROC",
    "conclusion_words": "Conclusion",
}
LATEX_LAYOUT = {
    "name": "Method",
    "subject": r"Bal.\ acc., person",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "accuracy": "Accuracy",
    "f1": "F1",
    "people_right": "People right",
    "recording": r"Bal.\ acc., recording",
    "window": r"Bal.\ acc., window",
    "adjusted": r"Adjusted bal.\ acc.",
    "conclusion_words": "Conclusion",
}
REGRESSION_TERMINAL_LAYOUT = {
    "name": "run",
    "mae": "error",
    "mae_of_guess_value": "guess's error",
    "r2_value": "R²",
    "correlation_value": "r",
    "conclusion": "conclusion",
}
REGRESSION_LAYOUT = {
    "name": "Method",
    "conclusion_words": "Conclusion",
    "mae": "Mean absolute error",
    "mae_of_guess_value": "That of the guess",
    "r2_value": "R²",
    "correlation": "Correlation",
    "adjusted": "Adjusted correlation",
}
SITE_METRICS = ("balanced_accuracy", "sensitivity", "specificity", "auroc")

_TEXT_CELLS = ("name", "conclusion", "conclusion_words")
_ABOUT_A_RUN = "experiment title dataset protocol budget seed synthetic shared_subjects"
_COLUMN_OF_KEY = {
    f"{group}.name": group for group in ("model", "representation", "protocol", "budget")
}
_PAIR_COLUMNS = "group level first second people difference low high p holm_p synthetic pooled"


def ranking_table(group: Ranking[Any], layout: Mapping[str, str]) -> Table:
    """Return a row for each result of the group, with the columns and headings of `layout`."""
    rows = []
    for result in group.results:
        verdict = group.judge(result)
        cells = _score_cells(verdict) if isinstance(verdict, Verdict) else _number_cells(verdict)
        cells["name"] = result.name
        cells["conclusion"] = verdict.conclusion.value
        cells["conclusion_words"] = verdict.conclusion.words
        if layout.keys() & LEADS_LAYOUT:  # the paired tests are slow
            cells |= _lead_cells(group, result)
        rows.append([cells.get(column, "") for column in layout])
    text_columns = [index for index, column in enumerate(layout) if column in _TEXT_CELLS]
    return Table(list(layout.values()), rows, text_columns, name="ranking")


def runs_table(comparison: ComparedRuns) -> pd.DataFrame:
    """Return `comparison.csv`: a row a run. Only rows of one `group` may be ranked together.

    The seeds of a method share its conclusion and its adjusted score, as they share its rank.
    The last columns are the keys in which the runs differ.
    """
    rows = {}
    for number, group in comparison.numbered.items():
        for rank, result in enumerate(group.results, 1):
            for point in (result, *result.smaller):
                place = {"group": number, "rank": rank if point is result else None}
                verdict = _verdict_columns(group.judge(point))
                for single in point.by_seed:
                    rows[single] = place | _run_columns(single) | verdict
    for single, settings in differing_keys(list(rows)).items():
        for key, value in settings.items():
            cell = str(value) if isinstance(value, list) else value
            rows[single].setdefault(_COLUMN_OF_KEY.get(key, key), cell)
    return pd.DataFrame(list(rows.values()))


def pairs_table(comparison: ComparedRuns, *, in_full: bool = False) -> pd.DataFrame:
    """Return `pairs.csv`: a row for each paired comparison.

    A positive `difference` favours the first: for a number, it is by how much its error is lower.
    """
    rows = []
    of_numbers = []
    for number, group in comparison.numbered.items():
        pairs = group.every_pair if in_full else group.pairs
        of_numbers += _paired_scores(group, pairs)
        for pair in pairs:
            compared = [number, pair.level, pair.first.name, pair.second.name]
            test = [pair.test.people, *pair.test.difference, pair.test.p, pair.holm_p]
            is_pooled = bool(formatting.pooled_mark(pair.first, pair.level))
            rows.append([*compared, *test, pair.first.info.synthetic, is_pooled])
    table = pd.DataFrame(rows, columns=_PAIR_COLUMNS.split())
    return table.join(pd.DataFrame(of_numbers)) if any(of_numbers) else table


def sites_table(comparison: ComparedRuns) -> pd.DataFrame:
    """Return `sites.csv`: a row for each method and site under `protocol=site`."""
    rows = []
    for number, group in enumerate(comparison.groups, 1):
        for result in group.results:
            for site, scores in scores_by_site(result).items():
                row = {"group": number, "method": result.name, "site": site}
                row |= {"people": scores.n, "right": scores.correct}
                for metric in SITE_METRICS:
                    row |= _estimate_columns(metric, scores.estimates[metric])
                rows.append(row | {"synthetic": result.info.synthetic})
    return pd.DataFrame(rows)


def _score_cells(verdict: Verdict) -> dict[str, str]:
    """Return the scores that a layout of classes can name. A metric is by person."""
    result = verdict.result
    cells = {
        "people_right": formatting.people_right(result),
        "adjusted": "no overlap" if verdict.adjusted_for else formatting.DASH,
    }
    if verdict.adjusted:
        cells["adjusted"] = formatting.with_interval(verdict.adjusted.estimate)
    for metric, estimate in result.scores.subject.estimates.items():
        cells[metric] = formatting.with_interval(estimate)
    for level in formatting.LEVEL_NAMES:
        cells[level] = formatting.balanced_accuracy(result, level)
        value = formatting.percent(result.balanced_accuracy(level))
        cells[f"{level}_value"] = value + formatting.pooled_mark(result, level)
    return cells


def _number_cells(verdict: RegressionVerdict) -> dict[str, str]:
    """Return the scores that a layout of a predicted number can name, by person."""
    result = verdict.result
    adjusted = formatting.number_with_interval(result.adjusted.estimate)
    return formatting.regression_scores(result.by_visit) | {"adjusted": adjusted}


def _paired_scores(group: Ranking[Any], pairs: list[Pair[Any]]) -> list[dict[str, Any]]:
    """Return for each pair that predicts a number the target, and both scores and conclusions."""
    if not isinstance(group, RegressionGroup):
        return [{} for _ in pairs]
    scores = {result: result.by_visit.scores() for result in group.results}
    rows = []
    for pair in pairs:
        row: dict[str, Any] = {"target": pair.first.target}
        for place, result in (("first", pair.first), ("second", pair.second)):
            row |= {f"{place}_{name}": score.value for name, score in scores[result].items()}
            row[f"{place}_conclusion"] = group.judge(result).conclusion.value
        rows.append(row)
    return rows


def _lead_cells(group: Ranking[Any], result: AnyResult) -> dict[str, str]:
    """Return the best result's lead over this one. The best itself has none."""
    cells = {}
    for level in ("subject", "recording"):
        if pair := group.against_best(result, level):
            lead = pair.test.difference
            cells[f"{level}_lead"] = formatting.points(lead)
            if isinstance(result, RegressionResult):
                decimals = formatting.decimals_for(lead)
                cells[f"{level}_lead"] = formatting.number_with_interval(lead, decimals)
            cells[f"{level}_holm_p"] = f"{pair.holm_p:.2g}"
    return cells


def _run_columns(single: AnyResult) -> dict[str, Any]:
    """Return what one seed is, and its scores at each level."""
    row = {name: getattr(single.info, name) for name in _ABOUT_A_RUN.split()}
    if isinstance(single, RegressionResult):
        row["target"] = single.target
        for level in formatting.LEVEL_NAMES:
            row |= _number_columns(level, single.numbers(level))
        if single.has_visits:
            within = single.within_people.estimate
            row |= _number_columns("change", single.slopes)
            row |= _estimate_columns("change_within_correlation", within)
        return row | {"pools_windows": single.info.pools_windows, "run": single.runs[0].folder.name}
    for level in formatting.LEVEL_NAMES:
        scores = single.scores[level]
        row[f"{level}_n"] = scores.n
        for metric, estimate in scores.estimates.items():
            row |= _estimate_columns(f"{level}_{metric}", estimate)
        row[f"{level}_majority_accuracy"] = scores.majority.accuracy
    return row | {
        "pools_windows": single.info.pools_windows,
        "auroc_is_biased": single.scores.subject.auroc_is_biased,
        "run": single.runs[0].folder.name,
    }


def _number_columns(level: str, numbers: Numbers) -> dict[str, Any]:
    """Return the people and the scores of a predicted number at one level."""
    columns = {f"{level}_n": numbers.table["subject"].nunique()}
    for name, score in numbers.scores().items():
        columns |= _estimate_columns(f"{level}_{name}", score)
    return columns


def _verdict_columns(verdict: AnyVerdict) -> dict[str, Any]:
    """Return what the seeds of a method share."""
    if isinstance(verdict, RegressionVerdict):
        regressor = verdict.result
        exclusions = regressor.described_run.people_left_out["exclusion"].tolist()
        return {
            "conclusion": verdict.conclusion.value,
            **_estimate_columns("adjusted_correlation", regressor.adjusted.estimate),
            "adjusted_for": "; ".join(confound.name for confound in regressor.adjusted_for),
            "people_without_target": exclusions.count(Exclusion.NO_TARGET.value),
            "train_fraction": regressor.train_fraction,
        }
    result = verdict.result
    adjusted = verdict.adjusted
    value, low, high = adjusted.estimate if adjusted else Estimate()
    return {
        "conclusion": verdict.conclusion.value,
        "adjusted_balanced_accuracy": value,
        "adjusted_balanced_accuracy_low": low,
        "adjusted_balanced_accuracy_high": high,
        "adjusted_effective_people": adjusted.effective_people if adjusted else math.nan,
        "adjusted_for": "; ".join(confound.name for confound in verdict.adjusted_for),
        "people_without_label": sum(result.without_label.values()),
        "balanced_accuracy_of_everyone": result.balanced_accuracy_of_everyone(),
        "train_fraction": result.train_fraction,
    }


def _estimate_columns(name: str, estimate: Estimate) -> dict[str, Any]:
    value, low, high = [none_if_nan(part) for part in estimate]
    return {name: value, f"{name}_low": low, f"{name}_high": high}
