"""The sections on how far the scores can be relied on: calibration, subgroups and severity."""

import math

import pandas as pd

from neurofold.evaluation.clinical.calibration import calibration_of
from neurofold.evaluation.clinical.effects import Estimated
from neurofold.evaluation.clinical.subgroups import (
    FEWEST_PEOPLE,
    METRICS,
    SeverityTrend,
    Subgroup,
    lying_apart,
    severities_of,
    severity_column,
    subgroups_of,
)
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.scores import Estimate
from neurofold.notes import Note
from neurofold.report.clinical.figures import calibration_figure, severity_figure
from neurofold.report.clinical.section import (
    Picture,
    Section,
    TextTable,
    number,
    number_with_interval,
    p_value,
    percent_with_interval,
)

_CALIBRATION_KEY = (
    "Each point is a group of people with similar probabilities, and the dotted line is perfect calibration. "
    "Each tick above is a patient, and each below a control."
)
_CALIBRATION_TITLES = {
    "slope": "Slope (1 is right)",
    "intercept": "Intercept (0 is right)",
    "brier": "Brier score (lower is better)",
    "balanced_brier": "Brier score with equal classes",
}


def calibration_section(result: MethodResult) -> Section:
    calibration, scores = calibration_of(result), result.scores.subject
    if calibration.is_patient.all() or not calibration.is_patient.any():
        return Section.left_out("calibration", "it takes both patients and controls.")
    estimates = {"slope": calibration.slope, "intercept": calibration.intercept}
    estimates |= {
        "brier": _estimated(scores.brier),
        "balanced_brier": _estimated(scores.balanced_brier),
    }
    rows = []
    for name, estimate in estimates.items():
        shown = (
            number_with_interval(estimate, lambda value: number(value, 3))
            if "brier" in name
            else number_with_interval(estimate)
        )
        rows.append([_CALIBRATION_TITLES[name], shown])
    odds, odds_if_balanced = (
        calibration.is_patient.sum() / (~calibration.is_patient).sum(),
        len(result.info.classes) - 1,
    )
    caption = (
        "The slope and the intercept come from a logistic regression of being a patient on the log odds of each "
        "person's probability. A model that was trained on balanced classes assumes equally common classes, which in "
        f"this cohort would give an intercept of about {number(math.log(odds / odds_if_balanced))}. "
        "Its probabilities are not a patient's risk in a clinic."
    )
    if len(result.info.classes) > 2:
        caption += " The Brier scores are over all classes."
    figure = calibration_figure(calibration, result)
    numbers = pd.DataFrame(
        [(name, *value) for name, value in estimates.items()],
        columns=["figure", *Estimated._fields],
    )
    return Section(
        "calibration",
        [Note(_slope_in_words(calibration.slope))],
        [TextTable(["By person", "Estimate (95 % interval)"], rows)],
        caption,
        [Picture("calibration", figure, _CALIBRATION_KEY)],
        {"calibration": numbers},
    )


def subgroups_section(result: MethodResult) -> Section:
    subgroups, classes = subgroups_of(result), result.info.classes
    if not subgroups:
        return Section.left_out(
            "subgroups", "no covariate varies. Add columns such as age, sex or site to the table."
        )
    rows, numbers = [], []
    for subgroup in subgroups:
        cells = [
            "too few" if math.isnan(estimate.value) else percent_with_interval(estimate)
            for estimate in subgroup.estimates.values()
        ]
        rows.append([_name(subgroup), *map(str, subgroup.people.values()), *cells])
        controls, *patients = subgroup.people.values()
        row = {"covariate": subgroup.covariate, "subgroup": subgroup.name, "controls": controls}
        row["patients"] = sum(patients)
        for metric, estimate in subgroup.estimates.items():
            row |= dict(zip((metric, f"{metric}_low", f"{metric}_high"), estimate, strict=True))
        numbers.append(row)
    header = [
        "Subgroup",
        *(f"n, {name}" for name in classes),
        *(f"{_words(name).capitalize()} (%)" for name in METRICS),
    ]
    caption = (
        "The calls are those of the ranking, counted within each subgroup, with 95 % intervals. A figure needs "
        f"{FEWEST_PEOPLE} people of each class that it rests on. Numbers are cut into bands of about equally many "
        "people. These analyses are exploratory, and not corrected for their number."
    )
    table = TextTable(header, rows)
    return Section(
        "subgroups",
        _subgroup_findings(subgroups),
        [table],
        caption,
        (),
        {"subgroups": pd.DataFrame(numbers)},
    )


def severity_section(result: MethodResult) -> Section:
    column, recordings = severity_column(result), result.described_run.recordings
    if not column:
        return Section.left_out(
            "severity", "no column is named by dataset.severity, as in dataset.severity=alsfrs."
        )
    if column not in recordings or not pd.api.types.is_numeric_dtype(recordings[column]):
        return Section.left_out(
            "severity", f"the cohort has no column {column} of numbers. Give grades as 1, 2, 3."
        )
    severities = severities_of(result, column)
    if all(math.isnan(severity.correlation.value) for severity in severities):
        why = f"it takes {FEWEST_PEOPLE} tested patients of one class whose {column} is known, and whose values vary."
        return Section.left_out("severity", why)
    rows, numbers = [], []
    for severity in severities:
        counts = [len(severity.people), severity.missing]
        rows.append(
            [
                severity.label,
                *map(str, counts),
                number_with_interval(severity.correlation),
                p_value(severity.p),
            ]
        )
        numbers.append((column, severity.label, *counts, *severity.correlation, severity.p))
    columns = ["severity", "class", "people", "missing", "spearman", "low", "high", "p"]
    figure = severity_figure(severities, column, result)
    return Section(
        "severity",
        [
            Note(_trend(severity, column))
            for severity in severities
            if not math.isnan(severity.correlation.value)
        ],
        [TextTable(["Class", "People", "Missing", "Spearman's ρ (95 % interval)", "p"], rows)],
        f"Each patient's out-of-fold probability of being a patient, against {column}. The model never saw {column}.",
        [Picture("severity", figure, f"Each patient's score against {column}.")],
        {"severity": pd.DataFrame(numbers, columns=columns)},
    )


def _estimated(estimate: Estimate) -> Estimated:
    return (
        Estimated()
        if estimate.value is None
        else Estimated(estimate.value, *(estimate.interval or ()))
    )


def _slope_in_words(slope: Estimated) -> str:
    if math.isnan(slope.value):
        return "No slope can be estimated, because the patients' and the controls' probabilities do not overlap."
    if slope.high < 1:
        return "The probabilities are too sure: the slope's interval lies below 1."
    if slope.low > 1:
        return "The probabilities are too timid: the slope's interval lies above 1."
    return "The probabilities are not shown to be too sure or too timid: the slope's interval includes 1."


def _subgroup_findings(subgroups: list[Subgroup]) -> list[Note]:
    if apart := lying_apart(subgroups):
        return [
            Note(
                f"{_words(metric).capitalize()} is lower for {_name(lower)} than for {higher.name}, "
                "and their intervals do not overlap."
            )
            for lower, higher, metric in apart
        ]
    answered = [
        (subgroup.covariate, metric)
        for subgroup in subgroups
        for metric, estimate in subgroup.estimates.items()
        if not math.isnan(estimate.value)
    ]
    if len(set(answered)) == len(answered):
        return [Note("The subgroups are too small to be compared.")]
    return [
        Note(
            "Within each covariate, the intervals overlap. That does not show that the subgroups fare equally."
        )
    ]


def _trend(severity: SeverityTrend, column: str) -> str:
    correlation = severity.correlation
    if correlation.low <= 0 <= correlation.high:
        return f"In {severity.label}, the score is not shown to follow {column}."
    return f"In {severity.label}, the score {'rises' if correlation.value > 0 else 'falls'} as {column} rises."


def _name(subgroup: Subgroup) -> str:
    return f"{subgroup.covariate}: {subgroup.name}"


def _words(metric: str) -> str:
    return metric.replace("_", " ")
