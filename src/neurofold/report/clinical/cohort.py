"""The sections on the people: their flow, their characteristics, and how the classes differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from neurofold.evaluation.clinical.differences import (
    FEWEST_PEOPLE,
    differences_table,
    measures_by_person,
)
from neurofold.evaluation.clinical.participants import (
    LEFT_OUT,
    PEOPLE,
    RECORDINGS,
    flow_table,
    listed_covariates,
    participants_table,
    standardised_difference,
)
from neurofold.evaluation.clinical.subgroups import severity_of
from neurofold.evaluation.comparison import Group
from neurofold.evaluation.confounds.audit import columns_asked
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.prep.measures import MEASURES, read_measures
from neurofold.report.clinical.topics import left_out, topic_section
from neurofold.report.document import Picture, Section, Table
from neurofold.report.figures.clinical import (
    effects_figure,
    flow_figure,
    flow_steps,
    scalp_maps_figure,
)
from neurofold.report.formatting import (
    DASH,
    decimals_for,
    listed,
    measure_name,
    number,
    number_with_interval,
    p_value,
)

_DEFINITIONS = {
    "alpha_power": (
        "Powers are means over the channels. Six or more channels were referred to their average, "
        "unless they are bipolar or the run set a reference."
    ),
    "peak_frequency": (
        "The peak frequency is where the spectrum stands highest above its 1/f trend, within "
        "5–14 Hz, over the parietal and occipital channels if there are any."
    ),
    "late_latency": (
        "The late positive peak is the highest point of the averaged response at 250–600 ms."
    ),
    "turns": "A turn is a reversal of 100 µV or more.",
    "zero_crossings": (
        "Surface EMG was filtered to 20–450 Hz. The waveform length is the sum of the steps "
        "between samples. It and the zero crossings depend on the sampling rate."
    ),
    "unit_amplitude": (
        "Motor-unit potentials are the peaks that stand out of the background. They are not "
        "sorted into units, and overlap in a strong contraction. Their duration and area are "
        "those of the main phase, between baseline crossings, so published normal values do not "
        "apply to them."
    ),
}


def flow_section(result: MethodResult) -> Section:
    """Count the people and recordings of each class, from those listed to those tested."""
    run = result.described_run
    table = flow_table(run, result.predictions)
    rows = []
    for title, counts in flow_steps(table):
        rows.append([title, *(f"{row.people} ({row.recordings})" for row in counts.itertuples())])
    printed = Table(["People (recordings)", *table["class"].unique()], rows)

    findings: list[str] = []
    if unowned := (run.left_out["subject"] == "").sum():
        text = (
            f"it is not known whose {unowned} of the left-out recordings are, so they count as "
            "recordings only. For a run of an earlier release, repeating its command finds out, "
            "and trains nothing."
        )
        findings.append(Note.warning(text))
    if not (table["step"] == LEFT_OUT).any():
        findings.append("No listed recording was left out.")
    caption = (
        "A person is left out only when all of their recordings are, and is counted where the "
        "last one was. The flow begins with the files that were listed: who was screened or "
        "declined before that is the authors' to add."
    )
    if run.recordings.groupby("subject")["label"].nunique().max() > 1:
        caption += (
            " People with recordings of two classes count in each of them, and once in all classes."
        )
    figure = flow_figure(table, synthetic=run.info.synthetic)
    picture = Picture("flow", figure, "The flow of participants.")
    return topic_section("flow", findings, [printed], caption, table, [picture])


def participants_section(result: MethodResult) -> Section:
    """Summarise each covariate by class, as a paper's first table does."""
    recordings = result.described_run.recordings
    classes = result.info.classes
    table = participants_table(recordings, classes, severity_of(result))
    header = ["", *classes]
    header += ["SMD"] if len(classes) == 2 else [f"SMD, {name}" for name in classes[1:]]
    rows = []
    for characteristic, block in table.groupby("characteristic", sort=False):
        for row in _characteristic_rows(str(characteristic), block):
            rows.append(row + [""] * (len(header) - len(row)))

    findings = []
    if listed_covariates(recordings).keys() <= {"muscle", "level"}:
        findings.append(
            "The cohort lists nothing about its people. Add columns such as age and sex to its "
            "table."
        )
    caption = (
        "These are the people who were analysed. SMD is the standardised mean difference from "
        f"{classes[0]}; beyond ±0.1 is commonly read as an imbalance. A person's value is the "
        "mean over their recordings. Percentages are of those whose value is known, and a person "
        "counts in each category of which they have a recording."
    )
    return topic_section("participants", findings, [Table(header, rows)], caption, table)


def differences_section(group: Group) -> Section:
    """Compare the classes in each named measure, such as the alpha power."""
    measured = {}
    for result in group.results:
        measures = read_measures(result.runs[0])
        if measures is not None:
            measured[result] = measures
    if not measured:
        return left_out("differences", _why_unmeasured(group.best))
    # A narrow band or few channels hide some measures.
    result = max(measured, key=lambda result: measured[result].shape[1])
    people = measures_by_person(measured[result], result.described_run.recordings)
    asked = columns_asked(result.described_run)
    confounds = {}
    for confound in result.confounds:
        if confound.is_associated or confound.column in asked:
            confounds[confound.name] = confound.values
    table = differences_table(people, result.info.classes, confounds)
    if table.empty:
        why = (
            f"it takes {FEWEST_PEOPLE} people in each of two classes, and windows of EEG or EMG "
            "of about a second."
        )
        return left_out("differences", why)

    whole = table[table["channel"] == ""].drop(columns="channel")
    by_channel = table[table["channel"] != ""]
    explanations = [names for names in whole["could_be_explained_by"].unique() if names]
    marks = {names: f"[{index}]" for index, names in enumerate(explanations, 1)}
    findings = []
    tables = []
    for _, rows in whole.groupby(["class", "against"], sort=False):
        findings.append(_differences_in_words(rows))
        tables.append(_differences_table(rows, marks))
    for names, mark in marks.items():
        findings.append(Note.warning(f"what is marked {mark} could be explained by {names}."))

    caption = [
        f"Each person counts once, with the mean over their recordings, as cleaned for "
        f"{result.name}. The cells hold medians (quartiles). The p is from the Mann–Whitney test, "
        f"with Holm's correction for {len(whole)} tests; the intervals of Hedges' g are not "
        "corrected. These are differences between the classes, and not what the model uses."
    ]
    caption += [words for name, words in _DEFINITIONS.items() if name in people]
    if len(by_channel):
        caption.append(
            f"Single channels are corrected for their {len(by_channel)} tests, and count only "
            "where the mean differs."
        )
    if confounds:
        caption.append(
            "A confound could explain a difference if the classes do not overlap in it, or if "
            "adjusting for it leaves less than half of the difference, or a p above 0.05. One "
            "that was not recorded may explain any of them."
        )

    effects = effects_figure(whole, synthetic=result.info.synthetic)
    pictures = [Picture("differences", effects, "Each measure's effect size.")]
    against_controls = by_channel[by_channel["against"] == result.info.classes[0]]
    if maps := scalp_maps_figure(against_controls, synthetic=result.info.synthetic):
        description = "Each channel's effect size on the scalp."
        pictures.append(Picture("scalp_differences", maps, description))
    section = topic_section("differences", findings, tables, " ".join(caption), whole, pictures)
    if len(by_channel):
        section.numbers["differences_by_channel"] = by_channel
    return section


def _characteristic_rows(name: str, block: pd.DataFrame) -> list[list[str]]:
    """Return the printed rows of one covariate. `block` has a row for each category and class."""
    if name in (PEOPLE, RECORDINGS) and block["people"].isna().all():
        return [[name, *map(str, block["count"])]]
    rows = []
    for category, by_class in block.groupby("category", sort=False):
        differences = [number(value) for value in by_class["standardised_difference"].iloc[1:]]
        if category:
            counts = by_class[["count", "percent"]].to_numpy(object)
            cells = [f"{count} ({share:.0f} %)" for count, share in counts]
            rows.append([f"{name}: {category}", *_where_known(cells, by_class), *differences])
        else:
            rows += _quantity_rows(name, by_class, differences)
    counts = block.drop_duplicates("class")[["people", "missing"]].to_numpy(int)
    if counts[:, 1].any():
        differences = [_difference_in_blanks(own, counts[0]) for own in counts[1:]]
        rows.append([f"{name}: missing", *map(str, counts[:, 1]), *differences])
    return rows


def _difference_in_blanks(first: np.ndarray, second: np.ndarray) -> str:
    """Return the SMD of having no value, from two classes' counts of known and missing people."""
    if not (first[0] and second[0]):
        return DASH
    blanks = [np.repeat([0.0, 1.0], counts) for counts in (first, second)]
    return number(standardised_difference(blanks[0], blanks[1], ddof=0))


def _quantity_rows(
    name: str, by_class: pd.DataFrame, differences: Sequence[str]
) -> list[list[str]]:
    """Return a row of means and a row of medians, or one row if everybody has the same value."""
    decimals = decimals_for(by_class["mean"].tolist())
    if by_class["mean"].abs().max() >= 1:
        decimals = min(decimals, 1)
    shown = by_class[["mean", "sd", "median", "lowest", "highest"]].map(number, decimals=decimals)
    means = [f"{row.mean} ({row.sd})" for row in shown.itertuples()]
    shown = shown.map(lambda text: text.removesuffix(".0"))
    ends = {*shown["lowest"], *shown["highest"]} - {DASH}
    if len(ends) == 1:  # an SMD would blow up a difference that is too small to show
        return [[name, *_where_known([ends.pop()] * len(shown), by_class)]]
    medians = [f"{row.median} ({row.lowest} to {row.highest})" for row in shown.itertuples()]
    return [
        [f"{name}, mean (SD)", *_where_known(means, by_class), *differences],
        [f"{name}, median (range)", *_where_known(medians, by_class)],
    ]


def _where_known(cells: Sequence[str], by_class: pd.DataFrame) -> list[str]:
    """Return the cells, with a dash for each class in which nobody's value is known."""
    pairs = zip(cells, by_class["people"], strict=True)
    return [cell if people else DASH for cell, people in pairs]


def _why_unmeasured(result: MethodResult) -> str:
    """Say why a run has no named measures, and how to get them."""
    if result.info.protocol == "external":
        remedy = "Delete its folder, and repeat its evaluate command."
    else:
        remedy = (
            "Delete its .h5 file in cache/ and repeat its train command. Deleting it loses no "
            "trained model."
        )
    cause = "the run was prepared by an earlier release, which did not keep the named measures."
    return f"{cause} {remedy}"


def _differences_in_words(rows: pd.DataFrame) -> str:
    """Say which measures are higher and which lower, for one pair of classes."""
    label, against = rows.iloc[0][["class", "against"]]
    differing = rows[rows["differs"]]
    if differing.empty:
        return f"No measure is shown to differ between {label} and {against}."
    directions = differing["is_higher"].map({True: "higher", False: "lower"})
    clauses = []
    for direction, measures in differing["measure"].groupby(directions):
        names = [measure_name(measure) for measure in measures]
        clauses.append(f"{direction} {listed(names, None)}")
    sentence = f"Compared with {against}, {label} has {'; and '.join(clauses)}."
    explained = (differing["could_be_explained_by"] != "").sum()
    if not explained:
        return sentence
    if len(differing) == 1:
        return f"{sentence} A confound could explain it."
    share = "each" if explained == len(differing) else explained
    return f"{sentence} A confound could explain {share} of these."


def _differences_table(rows: pd.DataFrame, marks: dict[str, str]) -> Table:
    """Return the table of one pair of classes. `marks` stand for the confounds' names."""
    label, against = rows.iloc[0][["class", "against"]]
    header = [
        "Measure",
        f"{label} (n={rows['people'].max()})",
        f"{against} (n={rows['against_people'].max()})",
        "Hedges' g (95 % interval)",
        "Holm p",
        "Finding",
    ]
    printed = [_measure_row(row, marks) for row in rows.to_dict("records")]
    return Table(header, printed, (0, 5), subtitle=f"{label} against {against}")


def _measure_row(row: dict[Any, Any], marks: dict[str, str]) -> list[str]:
    """Return one measure's medians, effect size, p and finding."""
    measure = MEASURES[row["measure"]]
    needed = decimals_for([row["upper_quartile"], row["against_upper_quartile"]])
    decimals = measure.decimals or min(needed, 2)
    cells = [f"{measure.title}, {row['unit']}"]
    for prefix in ("", "against_"):
        quartiles = [row[prefix + name] for name in ("median", "lower_quartile", "upper_quartile")]
        cells.append(number_with_interval(Estimate(*quartiles), decimals))
    effect = number_with_interval(Estimate(row["hedges_g"], row["low"], row["high"]))
    finding = ""
    if row["differs"]:
        finding = "higher" if row["is_higher"] else "lower"
    if confounds := row["could_be_explained_by"]:
        finding += f"\N{NO-BREAK SPACE}{marks[confounds]}"
    return [*cells, effect, p_value(row["holm_p"]), finding]
