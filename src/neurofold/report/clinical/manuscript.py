"""Choose the clinical sections of each group, and check them against the reporting guidelines.

checklist.csv has the items of TRIPOD+AI and STARD 2015 in our own words.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import pandas as pd

from neurofold.evaluation.clinical.thresholds import Targets
from neurofold.evaluation.comparison import ComparedRuns, Group
from neurofold.evaluation.conclusion import Conclusion
from neurofold.evaluation.result import MethodResult
from neurofold.notes import Note
from neurofold.report.clinical.cohort import differences_section, flow_section, participants_section
from neurofold.report.clinical.operating_point import operating_point_section
from neurofold.report.clinical.performance import (
    calibration_section,
    learning_section,
    severity_section,
    subgroups_section,
)
from neurofold.report.clinical.topics import TITLES, topic_section
from neurofold.report.document import Block, Section, Table, aside
from neurofold.report.methods_text import methods_paragraph
from neurofold.report.ranking import WORD_LAYOUT, ranking_table
from neurofold.report.verdicts import verdict
from neurofold.storage.runs import Run

_CONCLUSIONS = {
    Conclusion.ABOVE_CHANCE: "is above chance",
    Conclusion.NOT_SHOWN: "is not shown to be above chance",
    Conclusion.CONFOUNDED: "is confounded: they may not reflect the disease",
}
_TOPICS_OF_A_METHOD = ("operating_point", "calibration", "subgroups", "severity")
_PLACES_IN_EVERY_REPORT = ("verdict", "ranking", "confounds", "methods")
_DESIGNS = {"external": "external validation", "development": "model was trained"}


@dataclass(frozen=True)
class Chapter:
    """The sections of one group. Those on scores are of its best result alone."""

    number: int
    group: Group
    starts_cohort: bool  # whether the group before it has other data
    sections: list[Section] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Manuscript:
    """What a paper needs of a comparison."""

    chapters: list[Chapter]  # one for each group
    checklist: Section

    def numbers(self) -> dict[str, pd.DataFrame]:
        """Return the table of each CSV file, with the rows of every group."""
        by_file = defaultdict(list)
        for chapter in self.chapters:
            info = chapter.group.info
            for section in chapter.sections:
                about = {"group": chapter.number, "dataset": info.dataset}
                if section.name in _TOPICS_OF_A_METHOD:
                    about["method"] = chapter.group.best.name
                for name, table in section.numbers.items():
                    marked = table.assign(**about, synthetic=info.synthetic)
                    by_file[name].append(marked[[*about, *table.columns, "synthetic"]])
        return self.checklist.numbers | {name: pd.concat(parts) for name, parts in by_file.items()}

    def word_sections(self) -> list[Section]:
        """Return each group's tables below its verdict, so that no score travels without it."""
        sections = []
        for chapter in self.chapters:
            group = chapter.group
            methods = methods_paragraph(group.best, group.verdict)
            units = aside("Scores are in per cent, with 95 % intervals over people.")
            blocks: list[Block] = [
                *verdict(group),
                *(confound.message for confound in group.confounds if confound.is_associated),
                f"Methods, for {group.best.name}. {methods}",
                Section("Ranking, by person", [ranking_table(group, WORD_LAYOUT), units]),
                *chapter.remarks,
                *chapter.sections,
            ]
            sections.append(Section(f"{chapter.number}. {group.name}", blocks, marks=group.marks))
        return sections

    def operating_points(self) -> list[Note]:
        """Return what came of the asked thresholds in each group, for the terminal."""
        notes = []
        for chapter in self.chapters:
            findings = [Note.warning("no threshold was set, because these runs are leaky.")]
            for section in chapter.sections:
                if section.name == "operating_point":
                    findings = [block for block in section.blocks if isinstance(block, Note)]
            notes += [Note(f"[{chapter.number}] {note.text}", note.severity) for note in findings]
        return notes


def manuscript_of(comparison: ComparedRuns, targets: Targets) -> Manuscript:
    """Make a chapter for each group, and the checklist. `targets` set the operating points."""
    chapters: list[Chapter] = []
    first_of_cohort: dict[tuple[str, ...], Chapter] = {}
    sections = []
    for number, group in enumerate(comparison.groups, 1):
        info = group.info
        starts_cohort = not chapters or chapters[-1].group.info.data_digest != info.data_digest
        chapter = Chapter(number, group, starts_cohort)
        first = first_of_cohort.setdefault((info.data_digest, *info.classes), chapter)
        _fill_chapter(chapter, first, targets, _source_run(group.best, comparison))
        chapters.append(chapter)
        sections += chapter.sections
    return Manuscript(chapters, _checklist_section(comparison, sections))


def _fill_chapter(chapter: Chapter, first: Chapter, targets: Targets, source: Run | None) -> None:
    """Add the sections that apply. The cohort is described once, in its `first` chapter."""
    group = chapter.group
    best = group.best
    sections = chapter.sections
    if chapter is first:
        sections += [flow_section(best), participants_section(best)]
    else:
        chapter.remarks.append(
            f"The participants and their differences are those of group {first.number}."
        )
        # The same people may have been tested in one group and only trained on in another.
        tested = len(best.decisions("subject").people)
        if tested != len(first.group.best.decisions("subject").people):
            sections.append(flow_section(best))
    if best.is_leaky:
        remark = (
            "The operating point, calibration, subgroups and severity are left out, because these "
            "models had seen the people whom they scored."
        )
    else:
        sections += [operating_point_section(best, targets, source), calibration_section(best)]
        sections += [subgroups_section(best), severity_section(best)]
        conclusion = _CONCLUSIONS[group.verdict.conclusion]
        remark = f"The scores below are those of {best.name}, which {conclusion}."
        if len(group.results) > 1:
            remark += f" It is the best of {len(group.results)} here, which flatters it."
    chapter.remarks.append(remark)
    if chapter is first:
        sections.append(differences_section(group))
    if not best.is_leaky or any(result.smaller for result in group.results):
        sections.append(learning_section(group))


def _source_run(external: MethodResult, comparison: ComparedRuns) -> Run | None:
    """Find the run whose models scored an external cohort, among those compared or beside it."""
    key = external.info.source_key
    if not key:
        return None
    candidates = []
    for result in comparison.results:
        for point in (result, *result.smaller):
            candidates += point.runs
    runs_folder = external.runs[0].folder.parent
    for folder in runs_folder.glob(f"*-{key[:10]}"):  # a folder's name ends with its key's start
        candidates.append(Run(folder))
    for run in candidates:
        if run.finished and run.info.key == key:
            return run
    return None


def _checklist_section(comparison: ComparedRuns, sections: Sequence[Section]) -> Section:
    """Say where the report answers each item. An item points only to what it really has."""
    protocols = {result.info.protocol for result in comparison.results}
    designs = {"external" if name == "external" else "development" for name in protocols}
    places = {name: name.capitalize() for name in _PLACES_IN_EVERY_REPORT}
    for section in sections:
        if section.why_left_out:
            continue
        places[section.name] = section.title
        if section.name == "subgroups" and "site" in set(section.numbers["subgroups"]["covariate"]):
            places["sites"] = section.title
    if "site" in protocols:
        places["sites"] = "Each site"
    if "development" in designs:
        places["run_folder"] = "The run folder, which predict loads"

    with (files(__package__) / "checklist.csv").open(encoding="utf-8") as stream:
        items = pd.read_csv(stream, dtype=str, keep_default_na=False)
    numbers = []
    rows = defaultdict(list)
    for item in items.to_dict("records"):
        answered_by, where, to_add, answer = _answer(item, places, designs)
        asked = [item["item"], item["asks_for"]]
        numbers.append([item["guideline"], *asked, answered_by, where, to_add])
        rows[item["guideline"]].append([*asked, answer])

    header = ["Item", "What it asks for", "Where it is answered"]
    tables = [Table(header, rows[name], (0, 1, 2), "checklist", subtitle=name) for name in rows]
    caption = (
        "The items are paraphrased. Submit the journal's own form: TRIPOD+AI is Collins and "
        "colleagues, doi:10.1136/bmj-2023-078378, and STARD 2015 is Bossuyt and colleagues, "
        "doi:10.1136/bmj.h5527."
    )
    columns = ["guideline", "item", "asks_for", "answered_by", "where", "authors_add"]
    return topic_section("checklist", [], tables, caption, pd.DataFrame(numbers, columns=columns))


def _answer(
    item: dict[Any, Any], places: dict[str, str], designs: set[str]
) -> tuple[str, str, str, str]:
    """Return who answers an item, where in the report, what the authors add, and all as printed."""
    if item["only_for"] and item["only_for"] not in designs:
        reason = f"does not apply: no {_DESIGNS[item['only_for']]}"
        return reason, "", "", reason.capitalize()
    present = []
    left_to_authors = [item["left_to_authors"]] if item["left_to_authors"] else []
    for name in item["where"].split():
        if name in places:
            present.append(places[name])
        elif name in TITLES:  # a section that this report leaves out
            left_to_authors.append(TITLES[name].lower())
    where = "; ".join(present)
    if not where:
        return "authors", "", "", "The authors' to answer"
    to_add = "; ".join(left_to_authors)
    if not to_add:
        return "report", where, "", where
    return "report and authors", where, to_add, f"{where}. The authors add: {to_add}"
