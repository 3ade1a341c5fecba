"""The sections on how far the scores hold: calibration, subgroups, severity and learning curves."""

import math

import pandas as pd

from neurofold.evaluation.clinical.calibration import calibration_of
from neurofold.evaluation.clinical.participants import listed_covariates
from neurofold.evaluation.clinical.subgroups import (
    FEWEST_PEOPLE,
    METRICS,
    SeverityTrend,
    Subgroup,
    lying_apart,
    severities_of,
    severity_of,
    subgroups_of,
)
from neurofold.evaluation.comparison import Group, learning_curve
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA
from neurofold.report.clinical.topics import (
    ESTIMATES_HEADER,
    estimates_frame,
    left_out,
    topic_section,
)
from neurofold.report.document import Picture, Section, Table
from neurofold.report.figures.clinical import calibration_figure, learning_figure, severity_figure
from neurofold.report.formatting import (
    balanced_accuracy,
    number,
    number_with_interval,
    p_value,
    with_interval,
)
from neurofold.report.verdicts import curve_sentences


def calibration_section(result: MethodResult) -> Section:
    """Show whether the probabilities by person are too sure or too timid."""
    calibration = calibration_of(result)
    patients = calibration.is_patient.sum()
    controls = (~calibration.is_patient).sum()
    if not patients or not controls:
        return left_out("calibration", "it takes both patients and controls.")
    scores = result.scores.subject
    rows = []
    estimates = {}
    for name, title, estimate, decimals in (
        ("slope", "Slope (1 is right)", calibration.slope, 2),
        ("intercept", "Intercept (0 is right)", calibration.intercept, 2),
        ("brier", "Brier score (lower is better)", scores.brier, 3),
        ("balanced_brier", "Brier score with equal classes", scores.balanced_brier, 3),
    ):
        rows.append([title, number_with_interval(estimate, decimals)])
        estimates[name] = estimate

    odds_if_balanced = len(result.info.classes) - 1
    expected_intercept = math.log(patients / controls / odds_if_balanced)
    caption = (
        "The slope and the intercept come from a logistic regression of being a patient on the "
        "log odds of each person's probability. A model that was trained on balanced classes "
        "assumes equally common classes, which in this cohort would give an intercept of about "
        f"{number(expected_intercept)}. Its probabilities are not a patient's risk in a clinic."
    )
    if len(result.info.classes) > 2:
        caption += " The Brier scores are over all classes."
    legend = (
        "Each point is a group of people with similar probabilities, and the dotted line is "
        "perfect calibration. Each tick above is a patient, and each below a control."
    )
    return topic_section(
        "calibration",
        [_slope_in_words(calibration.slope)],
        [Table(ESTIMATES_HEADER, rows)],
        caption,
        estimates_frame(estimates),
        [Picture("calibration", calibration_figure(calibration, result), legend)],
    )


def subgroups_section(result: MethodResult) -> Section:
    """Show the scores within each band or category of each covariate."""
    subgroups = subgroups_of(result)
    if not subgroups:
        why = "no covariate varies. Add columns such as age, sex or site to the table."
        return left_out("subgroups", why)
    rows = []
    numbers = []
    for subgroup in subgroups:
        cells = [f"{subgroup.covariate}: {subgroup.name}", *map(str, subgroup.people.values())]
        controls, *patients = subgroup.people.values()
        row = {
            "covariate": subgroup.covariate,
            "subgroup": subgroup.name,
            "controls": controls,
            "patients": sum(patients),
        }
        for metric, estimate in subgroup.estimates.items():
            is_known = not math.isnan(estimate.value)
            cells.append(with_interval(estimate) if is_known else "too few")
            row[metric], row[f"{metric}_low"], row[f"{metric}_high"] = estimate
        rows.append(cells)
        numbers.append(row)
    header = ["Subgroup"]
    header += [f"n, {name}" for name in result.info.classes]
    header += [f"{_metric_title(metric)} (%)" for metric in METRICS]
    caption = (
        "The calls are those of the ranking, counted within each subgroup, with 95 % intervals. "
        f"A figure needs {FEWEST_PEOPLE} people of each class that it rests on. Numbers are cut "
        "into bands of about equally many people. These analyses are exploratory, and not "
        "corrected for their number."
    )
    findings = _subgroup_findings(subgroups)
    table = Table(header, rows)
    return topic_section("subgroups", findings, [table], caption, pd.DataFrame(numbers))


def severity_section(result: MethodResult) -> Section:
    """Show whether the patients' scores follow each column that `dataset.severity` names."""
    columns = severity_of(result)
    if not columns:
        why = "no column is named by dataset.severity, as in dataset.severity=alsfrs."
        return left_out("severity", why)
    covariates = listed_covariates(result.described_run.recordings, columns)
    findings = []
    reasons = []
    rows = []
    numbers = []
    pictures: list[Picture] = []
    for column in columns:
        trends = severities_of(result, covariates[column]) if column in covariates else []
        tested = [trend for trend in trends if not math.isnan(trend.p)]
        if not tested:
            reasons.append(
                f"it takes {FEWEST_PEOPLE} tested patients of one class whose {column} is known, "
                "and whose values vary."
            )
            continue
        findings += [_trend_in_words(trend, column) for trend in tested]
        for trend in trends:
            counts = [len(trend.people), trend.missing]
            test = [number_with_interval(trend.correlation), p_value(trend.p)]
            title = f"{trend.label}: {column}" if len(columns) > 1 else trend.label
            rows.append([title, *map(str, counts), *test])
            numbers.append((column, trend.label, *counts, *trend.correlation, trend.p))
        name = f"severity_{len(pictures) + 1}" if pictures else "severity"
        figure = severity_figure(trends, column, result)
        pictures.append(Picture(name, figure, f"Each patient's score against {column}."))
    if not findings:
        return left_out("severity", reasons[0])
    findings += [f"One column is left out: {why}" for why in reasons]
    names = " or ".join(columns)
    caption = (
        f"Each patient's out-of-fold probability of being a patient, against {names}. The model "
        f"never saw {names}. Categories have no ρ, and their p is from the Kruskal–Wallis test."
    )
    header = ["severity", "class", "people", "missing", "spearman", "low", "high", "p"]
    return topic_section(
        "severity",
        findings,
        [Table(["Class", "People", "Missing", "Spearman's ρ (95 % interval)", "p"], rows)],
        caption,
        pd.DataFrame(numbers, columns=header),
        pictures,
    )


def _trend_in_words(trend: SeverityTrend, column: str) -> str:
    """Say whether one class's scores follow a number, or differ between categories."""
    correlation = trend.correlation
    if math.isnan(correlation.value):
        verb = "differs" if trend.p < ALPHA else "is not shown to differ"
        return f"In {trend.label}, the score {verb} by {column}."
    if correlation.low <= 0 <= correlation.high:
        return f"In {trend.label}, the score is not shown to follow {column}."
    direction = "rises" if correlation.value > 0 else "falls"
    return f"In {trend.label}, the score {direction} as {column} rises."


def learning_section(group: Group) -> Section:
    """Show how each method's score grows with the number of training people."""
    findings = []
    rows = []
    numbers = []
    for method in group.results:
        findings += curve_sentences(method)
        for point in learning_curve(method):
            result = point.result
            fraction = result.train_fraction
            people = point.training_people
            rows.append([method.name, f"{fraction:g}", f"{people:.0f}", balanced_accuracy(result)])
            score = result.scores.subject.balanced_accuracy
            numbers.append((method.name, fraction, people, len(result.runs), *score))
    if not rows:
        why = (
            "no sweep was run. Add -m protocol.train_fraction=0.25,0.5,0.75,1 to the train command."
        )
        if group.info.protocol == "external":
            why = "an external cohort trains nothing."
        return left_out("learning_curve", why)
    columns = ["method", "train_fraction", "training_people", "seeds"]
    table = pd.DataFrame(numbers, columns=[*columns, "balanced_accuracy", "low", "high"])
    printed = Table(["Method", "Fraction", "Training people", "Balanced accuracy (%)"], rows)
    caption = (
        "Every point tests the same people, and a smaller training part is a subset of a larger "
        "one. Training people are a mean over the folds, and include those for validation. The "
        "intervals are 95 % over the test people."
    )
    figure = learning_figure(table, len(group.info.classes), synthetic=group.info.synthetic)
    legend = "The shading is the 95 % interval, and the dotted line is chance."
    picture = Picture("learning_curve", figure, legend)
    return topic_section("learning_curve", findings, [printed], caption, table, [picture])


def _slope_in_words(slope: Estimate) -> str:
    """Say what the calibration slope's interval shows."""
    if math.isnan(slope.value):
        return (
            "No slope can be estimated, because the patients' and the controls' probabilities do "
            "not overlap."
        )
    if slope.high < 1:
        return "The probabilities are too sure: the slope's interval lies below 1."
    if slope.low > 1:
        return "The probabilities are too timid: the slope's interval lies above 1."
    return (
        "The probabilities are not shown to be too sure or too timid: the slope's interval "
        "includes 1."
    )


def _subgroup_findings(subgroups: list[Subgroup]) -> list[str]:
    """Name the subgroups whose intervals do not overlap, or say why none are named."""
    findings = [
        f"{_metric_title(metric)} is lower for {lower.covariate}: {lower.name} than for "
        f"{higher.name}, and their intervals do not overlap."
        for lower, higher, metric in lying_apart(subgroups)
    ]
    if findings:
        return findings
    estimated = []
    for subgroup in subgroups:
        for metric, estimate in subgroup.estimates.items():
            if not math.isnan(estimate.value):
                estimated.append((subgroup.covariate, metric))
    if len(set(estimated)) == len(estimated):  # no covariate has one metric for two subgroups
        return ["The subgroups are too small to be compared."]
    return [
        "Within each covariate, the intervals overlap. That does not show that the subgroups fare "
        "equally."
    ]


def _metric_title(metric: str) -> str:
    return metric.replace("_", " ").capitalize()
