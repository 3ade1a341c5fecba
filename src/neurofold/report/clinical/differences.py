"""The section on which named measures differ between the classes."""

from typing import Any

import pandas as pd

from neurofold.evaluation.clinical.differences import (
    FEWEST_PEOPLE,
    differences_table,
    measures_by_person,
)
from neurofold.evaluation.clinical.effects import Estimated
from neurofold.evaluation.comparison import Group
from neurofold.evaluation.confounds.run_audit import columns_asked
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.prep.measures import MEASURES, read_measures
from neurofold.report.clinical.figures import effects_figure, scalp_maps_figure
from neurofold.report.clinical.section import (
    Picture,
    Section,
    TextTable,
    decimals_for,
    number,
    number_with_interval,
    p_value,
)
from neurofold.report.formatting import listed

_DEFINITIONS = {
    "alpha_power": "Powers are means over the channels. Six or more channels were referred to their average, unless "
    "they are bipolar or the run set a reference.",
    "peak_frequency": "The peak frequency is where the spectrum stands highest above its 1/f trend, within 5–14 Hz, "
    "over the parietal and occipital channels if there are any.",
    "late_latency": "The late positive peak is the highest point of the averaged response at 250–600 ms.",
    "turns": "A turn is a reversal of 100 µV or more.",
    "unit_amplitude": "Motor-unit potentials are the peaks that stand out of the background. They are not sorted into "
    "units, and overlap in a strong contraction. Their duration is that of the main phase, between baseline "
    "crossings, so published normal values do not apply to it.",
}


def differences_section(group: Group) -> Section:
    measured = [
        (result, measures)
        for result in group.results
        if (measures := read_measures(result.runs[0])) is not None
    ]
    if not measured:
        return Section.left_out("differences", _how_to_measure(group.best))
    result, measures = max(
        measured, key=lambda pair: pair[1].shape[1]
    )  # a narrow band or few channels hide some
    people = measures_by_person(measures, result.described_run.recordings)
    asked = columns_asked(result.described_run)
    confounds = {
        found.name: found.values
        for found in result.confounds
        if found.is_tied or found.column in asked
    }
    table = differences_table(people, result.info.classes, confounds)
    if table.empty:
        why = f"it takes {FEWEST_PEOPLE} people in each of two classes, and windows of EEG or EMG of about a second."
        return Section.left_out("differences", why)

    whole, by_channel = table[table["channel"] == ""], table[table["channel"] != ""]
    pairs = [rows for _, rows in whole.groupby(["class", "against"], sort=False)]
    synthetic = result.info.synthetic
    pictures = [
        Picture(
            "differences", effects_figure(whole, synthetic=synthetic), "Each measure's effect size."
        )
    ]
    if maps := scalp_maps_figure(
        by_channel[by_channel["against"] == result.info.classes[0]], synthetic=synthetic
    ):
        pictures.append(
            Picture("scalp_differences", maps, "Each channel's effect size on the scalp.")
        )
    numbers = {"differences": whole.drop(columns="channel")}
    caption = [
        f"Each person counts once, with the mean over their recordings, as cleaned for {result.name}. The cells hold "
        "medians (quartiles). The p is from the Mann–Whitney test, with Holm's correction for "
        f"{len(whole)} tests; the intervals of Hedges' g are not corrected. These are differences between the classes, "
        "and not what the model uses.",
        *(words for name, words in _DEFINITIONS.items() if name in people),
    ]
    if len(by_channel):
        numbers["differences_by_channel"] = by_channel
        caption.append(
            f"Single channels are corrected for their {len(by_channel)} tests, and count only where the mean differs."
        )
    explanations = [names for names in whole["could_be_explained_by"].unique() if names]
    marks = {names: f"[{at}]" for at, names in enumerate(explanations, 1)}
    findings = [_finding(rows) for rows in pairs]
    findings += [
        Note.warning(f"what is marked {mark} could be explained by {names}.")
        for names, mark in marks.items()
    ]
    if confounds:
        caption.append(
            "A confound could explain a difference if the classes do not overlap in it, or if adjusting for it leaves "
            "less than half of the difference, or a p above 0.05. One that was not recorded may explain any of them."
        )
    tables = [_pair_table(rows, marks) for rows in pairs]
    return Section("differences", findings, tables, " ".join(caption), pictures, numbers)


def _how_to_measure(result: MethodResult) -> str:
    remedy = "Delete its .h5 file in cache/ and repeat its train command. Deleting it loses no trained model."
    if result.info.protocol == "external":
        remedy = "Delete its folder, and repeat its evaluate command."
    return f"the run was prepared by an earlier release, which did not keep the named measures. {remedy}"


def _finding(rows: pd.DataFrame) -> Note:
    label, against = rows["class"].iloc[0], rows["against"].iloc[0]
    differing = rows[rows["differs"]]
    if differing.empty:
        return Note(f"No measure is shown to differ between {label} and {against}.")
    clauses = []
    for direction, found in differing.groupby(
        differing["is_higher"].map({True: "higher", False: "lower"})
    ):
        clauses.append(
            f"{direction} {listed([_in_a_sentence(name) for name in found['measure']], len(found))}"
        )
    sentence = f"Compared with {against}, {label} has {'; and '.join(clauses)}."
    if explained := int((differing["could_be_explained_by"] != "").sum()):
        share = "each" if explained == len(differing) else explained
        sentence += (
            f" A confound could explain {share} of these."
            if len(differing) > 1
            else " A confound could explain it."
        )
    return Note(sentence)


def _in_a_sentence(measure: str) -> str:
    title = MEASURES[measure].title.partition(" (")[0]
    return title if title[1].isupper() else title[0].lower() + title[1:]


def _pair_table(rows: pd.DataFrame, marks: dict[str, str]) -> TextTable:
    first = rows.iloc[0]
    classes = [
        f"{first['class']} (n={rows['people'].max()})",
        f"{first['against']} (n={rows['against_people'].max()})",
    ]
    header = ["Measure", *classes, "Hedges' g (95 % interval)", "Holm p", "Finding"]
    printed = [_measure_row(row, marks) for row in rows.to_dict("records")]
    return TextTable(header, printed, (0, 5), f"{first['class']} against {first['against']}")


def _measure_row(row: dict[Any, Any], marks: dict[str, str]) -> list[str]:
    decimals = min(decimals_for([row["upper_quartile"], row["against_upper_quartile"]]), 2)
    if row["unit"].startswith(("%", "dB")):
        decimals = 1
    medians = []
    for prefix in ("", "against_"):
        quartiles = Estimated(
            *(row[prefix + name] for name in ("median", "lower_quartile", "upper_quartile"))
        )
        medians.append(number_with_interval(quartiles, lambda value: number(value, decimals)))
    finding = ("higher" if row["is_higher"] else "lower") if row["differs"] else ""
    if row["could_be_explained_by"]:
        finding += f"\N{NO-BREAK SPACE}{marks[row['could_be_explained_by']]}"
    effect = number_with_interval(Estimated(row["hedges_g"], row["low"], row["high"]))
    return [
        f"{MEASURES[row['measure']].title}, {row['unit']}",
        *medians,
        effect,
        p_value(row["holm_p"]),
        finding,
    ]
