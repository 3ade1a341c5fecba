"""The section on the calls at a threshold."""

from collections.abc import Sequence

import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.effects import Estimated
from neurofold.evaluation.clinical.operating_point import (
    CONTROL,
    PATIENT,
    UNDECIDED,
    OperatingPoint,
)
from neurofold.evaluation.clinical.thresholds import UNCERTAIN, Limits, Targets, limits_of_run
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.report.clinical.section import (
    Section,
    TextTable,
    number_with_interval,
    percent_with_interval,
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
    """`source` is the run whose models scored an external cohort. Its people then set the limits."""
    if not targets.sets_limits:
        return _at_likeliest_class(result, targets, [])
    try:
        limits = limits_of_run(source, targets) if source else None
        point = OperatingPoint.at_targets(result, targets, limits)
        limits = limits or limits_of_run(result.runs[0], targets)
    except NeurofoldError as error:
        refusal = Note.warning(f"no threshold was set for {result.name}. {error}")
        return _at_likeliest_class(result, Targets(prevalence=targets.prevalence), [refusal])

    if source:
        origin = (
            f"The limits were set on the people of {source.info.dataset}, and applied unchanged."
        )
    else:
        others = "the other sites'" if result.info.protocol == "site" else "the other people's"
        origin = f"Each person was judged by conformal limits from {others} out-of-fold scores."
    rule = limits.describe(result.info.classes)
    if result.info.protocol == "external" and not source:
        rule = "The run that was validated is not among these runs, so the limits come from this cohort."
    elif not source:
        rule = f"For new people, predict sets the limits from everyone in {result.runs[0].folder.name}. {rule}"
    findings = [Note(_outcome(result, point, targets)), Note(f"{origin} {rule}")]
    return _section(result, point, targets, findings, limits)


def _at_likeliest_class(
    result: MethodResult, targets: Targets, findings: Sequence[Note]
) -> Section:
    rule = (
        "the channels' vote"
        if result.info.aggregation == "channel_vote"
        else "their likeliest class"
    )
    advice = (
        ""
        if findings
        else " To set a threshold, give evaluate sensitivity=0.9, specificity=0.9 or both."
    )
    findings = [
        *findings,
        Note(f"Each person is called by {rule}, as in the rest of this report.{advice}"),
    ]
    return _section(result, OperatingPoint.by_likeliest_class(result), targets, findings, None)


def _outcome(result: MethodResult, point: OperatingPoint, targets: Targets) -> str:
    missed = f"{_count(point.patients[CONTROL])} of {_count(point.patients.sum())} patients"
    alarmed = f"{_count(point.controls[PATIENT])} of {_count(point.controls.sum())} controls"
    sentence = f"At {targets}, {result.name} missed {missed} and took {alarmed} for patients."
    if targets.allows_uncertain:
        undecided, everyone = (
            (point.controls + point.patients)[UNDECIDED],
            (point.controls + point.patients).sum(),
        )
        sentence += f" It left {_count(undecided)} of {_count(everyone)} people {UNCERTAIN}."
    return sentence


def _section(
    result: MethodResult,
    point: OperatingPoint,
    targets: Targets,
    findings: Sequence[Note],
    limits: Limits | None,
) -> Section:
    control, *disorders = result.info.classes
    patient = disorders[0] if len(disorders) == 1 else "any disorder"
    calls = {
        PATIENT: f"Called {patient}",
        UNDECIDED: UNCERTAIN.capitalize(),
        CONTROL: f"Called {control}",
    }
    if not targets.allows_uncertain:
        del calls[UNDECIDED]
    counts = [
        [words, _count(point.patients[call]), _count(point.controls[call])]
        for call, words in calls.items()
    ]
    estimates = point.estimates(targets)
    words = {
        "strictly": ", with the uncertain counted as wrong" if targets.allows_uncertain else "",
        "prevalence": f"{100 * (targets.prevalence or 0):.4g} %",
    }
    rows = [
        [_TITLES[name].format(**words), _shown(name, estimate)]
        for name, estimate in estimates.items()
    ]
    tables = [
        TextTable(
            ["People", f"Truly {patient}", f"Truly {control}"],
            counts,
            subtitle="calls against labels",
        ),
        TextTable(["By person", "Estimate (95 % interval)"], rows, subtitle="accuracy"),
    ]

    caption = (
        f"Positive means {patient}. Rates have Clopper–Pearson intervals, and likelihood ratios have intervals on "
        "the logarithm."
    )
    if point.design_effect != 1:
        caption += f" Their counts were divided by a design effect of {point.design_effect:g}, for cross-validation."
    if result.scores.subject.repeats > 1:
        caption += " Counts are means over the repeats or seeds."
    if limits:
        caption += " The limits keep a margin, and hold only for people like those who set them."
    if targets.prevalence is None:
        caption += " Predictive values depend on how common the disease is: give evaluate prevalence=0.1 for yours."
    if result.without_label:
        lost = ", ".join(f"{count} {name}" for name, count in result.without_label.items())
        findings = [
            *findings,
            Note.warning(f"these figures leave out the people who got no label ({lost})."),
        ]
    numbers = {"operating_point": _numbers(point, estimates, targets, limits)}
    return Section("operating_point", findings, tables, caption, numbers=numbers)


def _numbers(
    point: OperatingPoint, estimates: dict[str, Estimated], targets: Targets, limits: Limits | None
) -> pd.DataFrame:
    rows = dict(estimates)
    for who, counts in (("patients", point.patients), ("controls", point.controls)):
        for call, name in ((PATIENT, "patient"), (UNDECIDED, UNCERTAIN), (CONTROL, "control")):
            rows[f"{who}_called_{name}"] = Estimated(counts[call])
    if limits:
        rows |= {
            "lower_limit": Estimated(limits.lower),
            "upper_limit": Estimated(max(limits.lower, limits.upper)),
        }
    table = pd.DataFrame(
        [(name, *estimate) for name, estimate in rows.items()],
        columns=["figure", *Estimated._fields],
    )
    asked = {"asked_sensitivity": targets.sensitivity, "asked_specificity": targets.specificity}
    return table.assign(**asked, prevalence=targets.prevalence)


def _shown(name: str, estimate: Estimated) -> str:
    return (
        number_with_interval(estimate)
        if name.endswith("ratio")
        else percent_with_interval(estimate)
    )


def _count(people: float) -> str:
    return f"{round(people, 1):g}"
