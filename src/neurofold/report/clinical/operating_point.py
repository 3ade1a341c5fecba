"""The section on the calls at a threshold: their counts, rates and predictive values."""

import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.thresholds import (
    CONTROL,
    PATIENT,
    UNCERTAIN,
    UNDECIDED,
    Limits,
    OperatingPoint,
    Targets,
    limits_of_run,
)
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.report.clinical.topics import ESTIMATES_HEADER, estimates_frame, topic_section
from neurofold.report.document import Section, Table
from neurofold.report.formatting import (
    count,
    counts_by_class,
    number_with_interval,
    with_interval,
)
from neurofold.storage.runs import Run

_TITLES = {
    "patients_not_missed": "Sensitivity, with the uncertain counted as right (%)",
    "controls_not_alarmed": "Specificity, with the uncertain counted as right (%)",
    "patients_uncertain": "Patients who are uncertain (%)",
    "controls_uncertain": "Controls who are uncertain (%)",
    "sensitivity": "Sensitivity{strictly} (%)",
    "specificity": "Specificity{strictly} (%)",
    "positive_likelihood_ratio": "Likelihood ratio of a positive call",
    "negative_likelihood_ratio": "Likelihood ratio of a negative call",
    "positive_predictive_value": "Positive predictive value (%), at a prevalence of {prevalence}",
    "negative_predictive_value": "Negative predictive value (%), at a prevalence of {prevalence}",
}


def operating_point_section(result: MethodResult, targets: Targets, source: Run | None) -> Section:
    """Show the calls at the asked sensitivity and specificity, or else by the likeliest class.

    `source` is the run whose models scored an external cohort. Its people then set the limits.
    """
    info = result.info
    rule = "the channels' vote" if info.aggregation == "channel_vote" else "their likeliest class"
    usual = f"Each person is called by {rule}, as in the rest of this report."
    if not targets.sets_limits:
        advice = "To set a threshold, give evaluate sensitivity=0.9, specificity=0.9 or both."
        point = OperatingPoint.by_likeliest_class(result)
        return _section(result, point, targets, [Note(f"{usual} {advice}")])
    try:
        limits = limits_of_run(source, targets) if source else None
        point = OperatingPoint.at_targets(result, targets, limits)
        limits = limits or limits_of_run(result.runs[0], targets)
    except NeurofoldError as error:
        findings = [Note.warning(f"no threshold was set for {result.name}. {error}"), Note(usual)]
        point = OperatingPoint.by_likeliest_class(result)
        return _section(result, point, Targets(prevalence=targets.prevalence), findings)
    findings = [Note(_outcome(result, point, targets)), Note(_origin(result, limits, source))]
    return _section(result, point, targets, findings, limits)


def _outcome(result: MethodResult, point: OperatingPoint, targets: Targets) -> str:
    """Say how many people were called wrongly, and how many were left uncertain."""
    missed = f"{count(point.patients[CONTROL])} of {count(point.patients.sum())} patients"
    alarmed = f"{count(point.controls[PATIENT])} of {count(point.controls.sum())} controls"
    text = f"At {targets}, {result.name} missed {missed} and took {alarmed} for patients."
    if targets.allows_uncertain:
        calls = point.controls + point.patients
        text += f" It left {count(calls[UNDECIDED])} of {count(calls.sum())} people {UNCERTAIN}."
    return text


def _origin(result: MethodResult, limits: Limits, source: Run | None) -> str:
    """Say whose scores set the limits, and what they are."""
    rule = limits.describe(result.info.classes)
    if source:
        dataset = source.info.dataset
        return f"The limits were set on the people of {dataset}, and applied unchanged. {rule}"
    others = "the other sites'" if result.info.protocol == "site" else "the other people's"
    judged = f"Each person was judged by conformal limits from {others} out-of-fold scores."
    if result.info.protocol == "external":
        return (
            f"{judged} The run that was validated is not among these runs, so the limits come "
            "from this cohort."
        )
    folder = result.runs[0].folder.name
    return f"{judged} For new people, predict sets the limits from everyone in {folder}. {rule}"


def _section(
    result: MethodResult,
    point: OperatingPoint,
    targets: Targets,
    findings: list[Note],
    limits: Limits | None = None,
) -> Section:
    """Return the section, with a table of the calls and a table of their accuracy."""
    control, *disorders = result.info.classes
    patient = disorders[0] if len(disorders) == 1 else "any disorder"
    calls = {PATIENT: f"Called {patient}"}
    strictly = ""
    if targets.allows_uncertain:
        calls[UNDECIDED] = UNCERTAIN.capitalize()
        strictly = ", with the uncertain counted as wrong"
    calls[CONTROL] = f"Called {control}"
    counts = []
    for call, words in calls.items():
        counts.append([words, count(point.patients[call]), count(point.controls[call])])

    estimates = point.estimates(targets)
    prevalence = f"{100 * (targets.prevalence or 0):.4g} %"
    rates = []
    for name, estimate in estimates.items():
        show = number_with_interval if name.endswith("ratio") else with_interval
        title = _TITLES[name].format(strictly=strictly, prevalence=prevalence)
        rates.append([title, show(estimate)])
    header = ["People", f"Truly {patient}", f"Truly {control}"]
    tables = [
        Table(header, counts, subtitle="calls against labels"),
        Table(ESTIMATES_HEADER, rates, subtitle="accuracy"),
    ]

    caption = (
        f"Positive means {patient}. Rates have Clopper–Pearson intervals, and likelihood ratios "
        "have intervals on the logarithm."
    )
    if point.design_effect != 1:
        cause = "cross-validation" if result.group_size == 1 else "the groups and the protocol"
        caption += (
            f" Their counts were divided by a design effect of {point.design_effect:.3g}, for "
            f"{cause}."
        )
    if result.scores.subject.repeats > 1:
        caption += " Counts are means over the repeats or seeds."
    if limits:
        caption += " The limits keep a margin, and hold only for people like those who set them."
    if targets.prevalence is None:
        caption += (
            " Predictive values depend on how common the disease is: give evaluate prevalence=0.1 "
            "for yours."
        )
    if result.without_label:
        lost = counts_by_class(result.without_label)
        text = f"these figures leave out the people who got no label ({lost})."
        findings.append(Note.warning(text))
    numbers = _numbers(point, estimates, limits).assign(
        asked_sensitivity=targets.sensitivity,
        asked_specificity=targets.specificity,
        prevalence=targets.prevalence,
    )
    return topic_section("operating_point", findings, tables, caption, numbers)


def _numbers(
    point: OperatingPoint, estimates: dict[str, Estimate], limits: Limits | None
) -> pd.DataFrame:
    """Return the estimates, the counts and the limits, unrounded."""
    figures = dict(estimates)
    for who, counts in (("patients", point.patients), ("controls", point.controls)):
        for call, name in ((PATIENT, "patient"), (UNDECIDED, UNCERTAIN), (CONTROL, "control")):
            figures[f"{who}_called_{name}"] = Estimate(counts[call])
    if limits:
        figures["lower_limit"] = Estimate(limits.lower)
        figures["upper_limit"] = Estimate(max(limits.lower, limits.upper))
    return estimates_frame(figures)
