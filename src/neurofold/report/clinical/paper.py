"""Choose the clinical sections of a comparison, and write their CSV files and Word document."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from neurofold.evaluation.clinical.thresholds import Targets
from neurofold.evaluation.comparison import ComparedRuns, Group
from neurofold.evaluation.conclusion import Conclusion
from neurofold.notes import Note
from neurofold.report.clinical.checklist import checklist_section
from neurofold.report.clinical.cohort import flow_section, participants_section
from neurofold.report.clinical.differences import differences_section
from neurofold.report.clinical.learning import learning_section
from neurofold.report.clinical.operating_point import operating_point_section
from neurofold.report.clinical.performance import (
    calibration_section,
    severity_section,
    subgroups_section,
)
from neurofold.report.clinical.section import TITLES, Section
from neurofold.storage.files import remove_from_report
from neurofold.storage.runs import Run
from neurofold.storage.tables import write_table

_OUR_FILES = re.compile(
    rf"({'|'.join(TITLES)}|differences_by_channel)\.csv|({'|'.join(TITLES)}|scalp_differences)-\d+\.svg"
)
_CONCLUSIONS = {
    Conclusion.ABOVE_CHANCE: "is above chance",
    Conclusion.NOT_SHOWN: "is not shown to be above chance",
    Conclusion.CONFOUNDED: "is confounded: they may not reflect the disease",
}
_OF_A_METHOD = ("operating_point", "calibration", "subgroups", "severity")


@dataclass(frozen=True)
class Chapter:
    """The sections of one group. Those on scores are of its best result alone."""

    number: int
    group: Group
    sections: list[Section]
    remarks: list[Note]


@dataclass(frozen=True)
class Manuscript:
    chapters: list[Chapter]  # one for each group
    checklist: Section

    def operating_points(self) -> list[Note]:
        """What came of the asked thresholds in each group, for the terminal."""
        notes = []
        for chapter in self.chapters:
            found = [
                section.findings
                for section in chapter.sections
                if section.name == "operating_point"
            ]
            for note in (
                found[0]
                if found
                else [Note.warning("no threshold was set, because these runs are leaky.")]
            ):
                notes.append(Note(f"[{chapter.number}] {note.text}", note.severity))
        return notes


def manuscript_of(comparison: ComparedRuns, targets: Targets) -> Manuscript:
    chapters: list[Chapter] = []
    for number, group in enumerate(comparison.groups, 1):
        same_cohort = next(
            (chapter for chapter in chapters if _is_same_cohort(chapter.group, group)), None
        )
        chapters.append(
            _chapter(
                number, group, targets, _source_of(group.best.runs[0], comparison), same_cohort
            )
        )
    sections = [section for chapter in chapters for section in chapter.sections]
    return Manuscript(chapters, checklist_section(comparison, sections))


def write_tables(paper: Manuscript, out: Path) -> None:
    """Write tables/*.csv, each with the rows of every group, after removing an earlier report's clinical files."""
    remove_from_report(out, _OUR_FILES)
    by_file = defaultdict(list, {name: [table] for name, table in paper.checklist.numbers.items()})
    for chapter in paper.chapters:
        group = chapter.group
        for section in chapter.sections:
            about = {"group": chapter.number, "dataset": group.info.dataset}
            if section.name in _OF_A_METHOD:
                about["method"] = group.best.name
            for name, table in section.numbers.items():
                marked = table.assign(**about, synthetic=group.info.synthetic)
                by_file[name].append(marked[[*about, *table.columns, "synthetic"]])
    for name, tables in by_file.items():
        write_table(out / "tables" / f"{name}.csv", pd.concat(tables))


def _source_of(external: Run, comparison: ComparedRuns) -> Run | None:
    """The run whose models scored an external cohort, among the compared runs or in the folder beside it."""
    key = external.info.source_key
    if not key:
        return None
    compared = (
        run
        for result in comparison.results
        for point in (result, *result.smaller)
        for run in point.runs
    )
    beside = (Run(folder) for folder in external.folder.parent.glob(f"*-{key[:10]}"))
    return next(
        (run for run in itertools.chain(compared, beside) if run.finished and run.info.key == key),
        None,
    )


def _is_same_cohort(first: Group, second: Group) -> bool:
    return (first.info.data_digest, first.info.classes) == (
        second.info.data_digest,
        second.info.classes,
    )


def _chapter(
    number: int, group: Group, targets: Targets, source: Run | None, same_cohort: Chapter | None
) -> Chapter:
    best, sections, remarks = group.best, [], []
    if same_cohort:
        remarks.append(
            Note(f"The participants and their differences are those of group {same_cohort.number}.")
        )
    # The same people may have been tested in one group and only trained on in another.
    if not same_cohort or len(best.decisions("subject").people) != len(
        same_cohort.group.best.decisions("subject").people
    ):
        sections.append(flow_section(best))
    if not same_cohort:
        sections.append(participants_section(best))
    if group.is_leaky:
        remarks.append(
            Note(
                "The operating point, calibration, subgroups and severity are left out, because these models had "
                "seen the people whom they scored."
            )
        )
    else:
        sections += [operating_point_section(best, targets, source), calibration_section(best)]
        sections += [subgroups_section(best), severity_section(best)]
        conclusion = _CONCLUSIONS[group.verdict.conclusion]
        luck = (
            f" It is the best of {len(group.results)} here, which flatters it."
            if len(group.results) > 1
            else ""
        )
        remarks.append(
            Note(f"The scores below are those of {best.name}, which {conclusion}.{luck}")
        )
    if not same_cohort:
        sections.append(differences_section(group))
    if not group.is_leaky or any(result.smaller for result in group.results):
        sections.append(learning_section(group))
    return Chapter(number, group, sections, remarks)
