"""The five papers, and which results stand beside which of their figures."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from neurofold.evaluation.comparison import ComparedRuns
from neurofold.evaluation.result import MethodResult
from neurofold.report.formatting import percent
from neurofold.report.papers import hassan, kotan, latifoglu, tejaswini, tran
from neurofold.report.papers.paper import METRIC_NAMES, Block, Paper, Published, setting
from neurofold.storage.files import digest

PAPERS = {module.PAPER.name: module.PAPER for module in (hassan, latifoglu, tran, tejaswini, kotan)}
_PAPER_OF = {experiment: paper for paper in PAPERS.values() for experiment in paper.experiments}


@dataclass(frozen=True)
class PaperSection:
    """One paper's results on one cohort."""

    name: str  # starts the names of its files
    title: str
    marks: list[str]
    warnings: list[str]
    blocks: list[Block]


class BesidePublished(NamedTuple):
    """One metric, as text."""

    metric: str
    published: str
    ours: str


class _SectionKey(NamedTuple):
    """Equal for results that differ only along a paper's grid."""

    paper: str
    data_digest: str
    budget: str
    changes: tuple[str, ...]  # overrides that are no part of the grid
    protocol: str


def paper_sections(comparison: ComparedRuns) -> list[PaperSection]:
    """A section for each paper, cohort and variant that was run under `protocol=paper`."""
    by_key: dict[_SectionKey, list[MethodResult]] = defaultdict(list)
    for result in comparison.results:
        info, paper = result.info, _PAPER_OF.get(result.info.experiment)
        if paper and info.protocol == "paper":
            changes = tuple(
                word for word in _overrides(result) if word.partition("=")[0] not in paper.grid_keys
            )
            protocol = dict(result.runs[0].config["protocol"])
            del protocol[
                "val_fraction"
            ]  # it differs between models, and does not change what is tested
            if "protocol.folds" in paper.grid_keys:
                del protocol["folds"]
            by_key[
                _SectionKey(paper.name, info.data_digest, info.budget, changes, digest(protocol))
            ].append(result)
    sections = []
    for paper in PAPERS.values():
        for number, key in enumerate((key for key in by_key if key.paper == paper.name), 1):
            name = paper.name if number == 1 else f"{paper.name}{number}"
            sections.append(_section(name, paper, key, by_key[key]))
    return sections


def beside_published(result: MethodResult) -> list[BesidePublished]:
    """Each published metric with ours. It is empty unless the data set, labelling, split and model all match."""
    described = result.runs[0].config["paper"]
    if result.info.synthetic or setting(result, "dataset.name") != described["dataset"]:
        return []
    paper = _PAPER_OF.get(result.info.experiment)
    theirs = paper.figures_for(result) if paper else _from_settings(result)
    if theirs is None:
        return []
    ours = vars(result.scores[described["level"]].patient_vs_control)
    return [
        BesidePublished(
            METRIC_NAMES.get(metric, metric), theirs.text(metric), percent(ours.get(metric))
        )
        for metric in theirs.values
    ]


def _from_settings(result: MethodResult) -> Published | None:
    """The `paper.reported` of a user's experiment, if it ran with the split and the method that its file gives."""
    is_same_split = result.info.protocol == "paper" and all(
        setting(result, f"protocol.{key}") == setting(result, f"paper.{key}")
        for key in ("unit", "folds")
    )
    changed = {word.partition("=")[0] for word in _overrides(result)}
    if not is_same_split or changed & {"model", "model._target_", "representation", "selection"}:
        return None
    reported = result.runs[0].settings.paper.reported
    return Published({}, {metric: 100.0 * value for metric, value in reported.items()})


def _overrides(result: MethodResult) -> list[str]:
    return result.info.title.split()[1:]


def _section(
    name: str, paper: Paper, key: _SectionKey, results: list[MethodResult]
) -> PaperSection:
    info = results[0].info
    title = " ".join(
        [f"{paper.authors}, on {info.dataset} ({' / '.join(info.classes)})", *key.changes]
    )
    is_leaky = any(result.is_leaky for result in results)
    warnings = []
    if info.synthetic or setting(results[0], "dataset.name") != paper.dataset:
        ours = "simulated recordings" if info.synthetic else "another cohort"
        warnings.append(
            f"Our figures come from {ours}, so they cannot confirm or refute the published ones."
        )
    if info.budget != "paper":
        warnings.append(
            f"They were made at budget={info.budget}, with less training than budget=paper."
        )
    if is_leaky:
        warnings.append(
            "The paper's split puts the same people on both sides, so no score holds on a new patient."
        )
    marks = list(dict.fromkeys(mark for result in results for mark in result.info.marks))
    recordings = results[0].runs[0].recordings
    cohorts = (
        f"The paper studied {paper.cohort}. "
        f"These runs have {len(recordings)} recordings of {recordings['subject'].nunique()} people."
    )
    return PaperSection(name, title, marks, warnings, [cohorts, *paper.lay_out(paper, results)])
