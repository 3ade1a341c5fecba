"""The sections on who took part: the flow, and the table of participants."""

from collections.abc import Sequence

import pandas as pd

from neurofold.evaluation.clinical import flow
from neurofold.evaluation.clinical.participants import (
    PEOPLE,
    RECORDINGS,
    listed_covariates,
    participants_table,
)
from neurofold.evaluation.clinical.subgroups import severity_column
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.report.clinical.figures import flow_figure
from neurofold.report.clinical.section import (
    DASH,
    Picture,
    Section,
    TextTable,
    decimals_for,
    number,
)


def flow_section(result: MethodResult) -> Section:
    run = result.described_run
    table = flow.flow_table(run, result.predictions)
    rows = []
    for (step, reason), counts in table.groupby(["step", "reason"], sort=False):
        cells = [f"{row.people} ({row.recordings})" for row in counts.itertuples()]
        rows.append([step.capitalize() + (f": {reason}" if reason else ""), *cells])
    header = ["People (recordings)", *table["class"].unique()]

    findings = []
    if unowned := int((run.left_out["subject"] == "").sum()):
        findings.append(
            Note.warning(
                f"it is not known whose {unowned} of the left-out recordings are, so they count as recordings only. "
                "For a run of an earlier release, repeating its command finds out, and trains nothing."
            )
        )
    if not (table["step"] == flow.LEFT_OUT).any():
        findings.append(Note("No listed recording was left out."))
    caption = (
        "A person is left out only when all of their recordings are, and is counted where the last one was. The flow "
        "begins with the files that were listed: who was screened or declined before that is the authors' to add."
    )
    if run.recordings.groupby("subject")["label"].nunique().max() > 1:
        caption += (
            " People with recordings of two classes count in each of them, and once in all classes."
        )
    picture = Picture(
        "flow", flow_figure(table, synthetic=run.info.synthetic), "The flow of participants."
    )
    return Section("flow", findings, [TextTable(header, rows)], caption, [picture], {"flow": table})


def participants_section(result: MethodResult) -> Section:
    recordings, classes = result.described_run.recordings, result.info.classes
    table = participants_table(recordings, classes, severity_column(result))
    rows = []
    for characteristic, block in table.groupby("characteristic", sort=False):
        rows += _characteristic_rows(str(characteristic), block)
    header = [
        "",
        *classes,
        *(["SMD"] if len(classes) == 2 else [f"SMD, {name}" for name in classes[1:]]),
    ]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]

    findings = []
    if not listed_covariates(recordings).keys() - {"muscle", "level"}:
        findings.append(
            Note(
                "The cohort lists nothing about its people. Add columns such as age and sex to its table."
            )
        )
    caption = (
        f"These are the people who were analysed. SMD is the standardised mean difference from {classes[0]}; beyond "
        "±0.1 is commonly read as an imbalance. A person's value is the mean over their recordings. Percentages are "
        "of those whose value is known, and a person counts in each category of which they have a recording."
    )
    return Section(
        "participants",
        findings,
        [TextTable(header, rows)],
        caption,
        numbers={"participants": table},
    )


def _characteristic_rows(name: str, block: pd.DataFrame) -> list[list[str]]:
    """`block` has a row for each category and class."""
    if name in (PEOPLE, RECORDINGS) and block["people"].isna().all():
        return [[name, *map(str, block["count"])]]
    rows = []
    for category, by_class in block.groupby("category", sort=False):
        differences = [number(value) for value in by_class["standardised_difference"].iloc[1:]]
        if category:
            cells = [
                f"{count} ({share:.0f} %)"
                for count, share in by_class[["count", "percent"]].to_numpy(object)
            ]
            rows.append([f"{name}: {category}", *_where_known(cells, by_class), *differences])
        else:
            rows += _quantity_rows(name, by_class, differences)
    missing = block.drop_duplicates("class")["missing"]
    if missing.any():
        rows.append([f"{name}: missing", *map(str, missing)])
    return rows


def _quantity_rows(
    name: str, by_class: pd.DataFrame, differences: Sequence[str]
) -> list[list[str]]:
    decimals = min(
        decimals_for(by_class["mean"].tolist()), 1 if by_class["mean"].abs().max() >= 1 else 6
    )
    shown = by_class[["mean", "sd", "median", "lowest", "highest"]].map(
        lambda value: number(value, decimals)
    )
    ends = {*shown["lowest"], *shown["highest"]} - {DASH}
    if len(ends) == 1:  # an SMD would blow up a difference that is too small to show
        return [[name, *_where_known([ends.pop().removesuffix(".0")] * len(shown), by_class)]]
    means = [f"{row.mean} ({row.sd})" for row in shown.itertuples()]
    shown = shown.map(lambda text: text.removesuffix(".0"))
    medians = [f"{row.median} ({row.lowest} to {row.highest})" for row in shown.itertuples()]
    return [
        [f"{name}, mean (SD)", *_where_known(means, by_class), *differences],
        [f"{name}, median (range)", *_where_known(medians, by_class)],
    ]


def _where_known(cells: Sequence[str], by_class: pd.DataFrame) -> list[str]:
    return [
        cell if people else DASH for cell, people in zip(cells, by_class["people"], strict=True)
    ]
