"""The five papers, and which results stand beside which of their figures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import pandas as pd

from neurofold.evaluation.comparison import ComparedRuns
from neurofold.evaluation.naming import override_key
from neurofold.evaluation.result import MethodResult
from neurofold.report.document import Block, Picture, Section, Table, warning
from neurofold.report.formatting import percent
from neurofold.report.papers import hassan, kotan, latifoglu, tejaswini, tran
from neurofold.report.papers.paper import METRIC_NAMES, Paper, Published

PAPERS = {module.PAPER.name: module.PAPER for module in (hassan, latifoglu, tran, tejaswini, kotan)}
_KEYS_OF_A_METHOD = ("model", "model._target_", "representation", "selection")


class BesidePublished(NamedTuple):
    """One metric, as text."""

    metric: str
    published: str
    ours: str


class _Variant(NamedTuple):
    """Equal for results that differ only along a paper's grid."""

    data_digest: str
    readers: int
    budget: str
    overrides: tuple[str, ...]  # those that are no part of the grid
    protocol: tuple[Any, ...]


def paper_sections(comparison: ComparedRuns) -> list[Section]:
    """Return a section for each paper, cohort and variant that ran under `protocol=paper`."""
    sections = []
    for paper in PAPERS.values():
        by_variant = defaultdict(list)
        for result in comparison.results:
            if result.info.protocol == "paper" and result.info.experiment in paper.experiments:
                by_variant[_variant(paper, result)].append(result)
        for number, (variant, results) in enumerate(by_variant.items(), 1):
            name = f"paper-{paper.name}{number if number > 1 else ''}"
            sections.append(_section(name, paper, variant, results))
    return sections


def beside_published(result: MethodResult) -> list[BesidePublished]:
    """Return each published metric with ours, if the data, labelling, split and model all match."""
    settings = result.settings
    if result.info.synthetic or settings.dataset.name != settings.paper.dataset:
        return []
    theirs = _published_for(result)
    if theirs is None:
        return []
    ours = vars(result.scores[settings.paper.level].patient_vs_control)
    rows = []
    for metric in theirs.values:
        name = METRIC_NAMES.get(metric, metric)
        rows.append(BesidePublished(name, theirs.text(metric), percent(ours.get(metric))))
    return rows


def _published_for(result: MethodResult) -> Published | None:
    """Return the row of one of the five papers, or the `paper.reported` of a user's experiment.

    That holds only if the run had the split and the method that the experiment's file gives.
    """
    info = result.info
    for paper in PAPERS.values():
        if info.experiment in paper.experiments:
            return paper.figures_for(result)
    ours = result.settings.protocol
    theirs = result.settings.paper
    if info.protocol != "paper" or ours.unit != theirs.unit or ours.folds != theirs.folds:
        return None
    if any(override_key(override) in _KEYS_OF_A_METHOD for override in info.overrides):
        return None
    return Published({}, {metric: 100.0 * value for metric, value in theirs.reported.items()})


def _variant(paper: Paper, result: MethodResult) -> _Variant:
    """Return what tells this result's section from the paper's other sections."""
    info = result.info
    overrides = tuple(word for word in info.overrides if override_key(word) not in paper.grid_keys)
    # The validation part differs between models, and does not change what is tested.
    protocol = replace(result.settings.protocol, val_fraction=0)
    if "protocol.folds" in paper.grid_keys:
        protocol.folds = None
    readers = info.preparation.readers
    return _Variant(info.data_digest, readers, info.budget, overrides, astuple(protocol))


def _section(name: str, paper: Paper, variant: _Variant, results: list[MethodResult]) -> Section:
    """Lay the results out as the paper does. `name` starts the names of the section's files."""
    info = results[0].info
    recordings = results[0].runs[0].recordings
    marks: list[str] = []
    for result in results:
        marks += [mark for mark in result.info.marks if mark not in marks]
    blocks: list[Block] = []
    if caveats := " ".join(_caveats(paper, results)):
        blocks.append(warning(caveats))
    blocks.append(
        f"The paper studied {paper.cohort}. These runs have {len(recordings)} recordings of "
        f"{recordings['subject'].nunique()} people."
    )
    is_synthetic = any(result.info.synthetic for result in results)
    is_leaky = any(result.is_leaky for result in results)
    numbers = {}
    for block in paper.lay_out(results):
        if isinstance(block, Picture):
            block = replace(block, name=f"{name}-{block.name}")
        if isinstance(block, Table):
            table = _as_frame(block).assign(synthetic=is_synthetic, leaky=is_leaky)
            numbers[f"{name}-{block.name}"] = table
        blocks.append(block)
    title = f"{paper.authors}, on {info.dataset} ({' / '.join(info.classes)})"
    return Section(" ".join([title, *variant.overrides]), blocks, "h2", name, marks, numbers)


def _caveats(paper: Paper, results: Sequence[MethodResult]) -> Iterator[str]:
    """Yield each reason why our figures are not the paper's, or would not hold in a clinic."""
    info = results[0].info
    if info.synthetic or results[0].settings.dataset.name != paper.dataset:
        ours = "simulated recordings" if info.synthetic else "another cohort"
        yield f"Our figures come from {ours}, so they cannot confirm or refute the published ones."
    if info.budget != "paper":
        yield f"They were made at budget={info.budget}, with less training than budget=paper."
    if any(result.is_leaky for result in results):
        yield (
            "The paper's split puts the same people on both sides, so no score holds on a new "
            "patient."
        )


def _as_frame(table: Table) -> pd.DataFrame:
    """Return the table for a CSV file, in which each published column needs a name of its own."""
    columns = list(table.header)
    for index in table.quoted_columns:
        columns[index] = f"{columns[index - 1]}, published"
    return pd.DataFrame(table.rows, columns=columns)
