"""Sort runs into groups that may be ranked together, and compare within each."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from neurofold.errors import NeurofoldError
from neurofold.evaluation.aggregate import aggregate
from neurofold.evaluation.confounds import Confound, audit_confounds
from neurofold.evaluation.scoring import score
from neurofold.evaluation.significance import Difference, holm, paired_difference
from neurofold.evaluation.tallies import Decisions
from neurofold.settings.experiment import flatten
from neurofold.storage import runs as run_files
from neurofold.storage.files import digest
from neurofold.storage.runs import LEVELS, Run, RunInfo, probability_columns

COMPARED_LEVELS = ("subject", "window")


@dataclass(eq=False)
class Result:
    """One method under one protocol. Runs that differ only in seed are its repeats, not its rivals."""

    runs: list[Run]
    name: str = ""

    @property
    def info(self) -> RunInfo:
        return self.runs[0].info

    @cached_property
    def predictions(self) -> pd.DataFrame:
        tables = [run.predictions for run in self.runs]
        stride = 1 + max(table["repeat"].max() for table in tables)
        return pd.concat([t.assign(repeat=t["repeat"] + at * stride) for at, t in enumerate(tables)], ignore_index=True)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        if len(self.runs) == 1:
            return self.runs[0].metrics
        return score(self.predictions, self.info.classes, self.info.aggregation)

    def balanced_accuracy(self, level: str) -> float | None:
        return self.metrics[level]["balanced_accuracy"]

    def units(self, level: str) -> pd.DataFrame:
        return aggregate(self.predictions, self.info.classes, level, self.info.aggregation)

    @cached_property
    def decisions(self) -> dict[str, Decisions]:
        return {level: Decisions.of(self.units(level), self.info.classes) for level in COMPARED_LEVELS}


@dataclass(frozen=True)
class Pair:
    level: str
    first: Result
    second: Result
    difference: Difference
    holm_p: float


@dataclass(eq=False)
class Group:
    """Results on the same data under comparable splits, the best first."""

    results: list[Result]
    name: str = ""

    @property
    def info(self) -> RunInfo:
        return self.results[0].info

    @property
    def is_leaky(self) -> bool:
        return self.info.shared_subjects > 0

    @property
    def marks(self) -> list[str]:
        return ["SYNTHETIC"] * self.info.synthetic + ["LEAKY"] * self.is_leaky

    @cached_property
    def pairs(self) -> list[Pair]:
        """Corrected over all pairs, since the best was picked by looking at all."""
        pairs = []
        for level in COMPARED_LEVELS:
            found = [(a, b, d) for a, b in itertools.combinations(self.results, 2) if (d := _difference(a, b, level))]
            corrected = holm([difference.p for _, _, difference in found])
            pairs += [Pair(level, *pair, p) for pair, p in zip(found, corrected, strict=True)]
        return pairs

    def against_best(self, result: Result, level: str) -> Pair | None:
        return next((p for p in self.pairs if (p.level, p.first, p.second) == (level, self.results[0], result)), None)

    @cached_property
    def confounds(self) -> list[Confound]:
        best = self.results[0]
        return audit_confounds(best.runs[0].recordings, self.info.classes, best.balanced_accuracy("subject"))


@dataclass(frozen=True)
class Comparison:
    groups: list[Group]  # real before synthetic, and clean before leaky
    skipped: list[str]

    def leakage(self) -> list[list[Result]]:
        """For each method that ran both with people kept apart and with people shared, its results, clean first."""
        by_recipe = defaultdict(list)
        for group in self.groups:
            for result in group.results:
                by_recipe[result.info.recipe].append(result)
        return [own for own in by_recipe.values() if len({result.info.shared_subjects > 0 for result in own}) == 2]


def compare(runs: Sequence[Run]) -> Comparison:
    readable, skipped = _readable(runs)
    by_method: dict[tuple[Any, ...], dict[int, Run]] = defaultdict(dict)
    for run in sorted(readable, key=lambda run: -(run.folder / run_files.METRICS).stat().st_mtime):
        own = by_method[run.info.recipe, digest(run.config["protocol"]), run.info.shared_subjects > 0]
        if (newer := own.setdefault(run.info.seed, run)) != run:
            skipped.append(f"{run.folder.name} is left out: {newer.folder.name} is a newer run of the same settings.")
    by_data = defaultdict(list)
    for seeds in by_method.values():
        result = Result([seeds[seed] for seed in sorted(seeds)])
        info = result.info
        # Leaky protocols leak by different amounts, so each stands alone.
        split = info.protocol if info.shared_subjects or info.protocol == "external" else ""
        by_data[
            info.synthetic,
            info.dataset,
            tuple(info.classes),
            info.data_digest,
            info.shared_subjects > 0,
            split,
        ].append(result)
    groups = [_group(by_data[key]) for key in sorted(by_data)]
    for _, same_name in itertools.groupby(sorted(groups, key=lambda group: group.name), lambda group: group.name):
        _tell_apart(list(same_name))
    return Comparison(groups, skipped)


def _readable(runs: Sequence[Run]) -> tuple[list[Run], list[str]]:
    readable, skipped = [], []
    for run in runs:
        try:
            if not run.finished:
                raise NeurofoldError("it is not finished.")
            needed = {
                "subject",
                "recording",
                "label",
                "fold",
                "repeat",
                *probability_columns(run.info.classes),
            }
            is_whole = needed <= set(run.predictions) and set(LEVELS) <= set(run.metrics) and "protocol" in run.config
            if not is_whole or run.recordings.empty:
                raise NeurofoldError("its files have been changed. Restore them, or train again.")
            readable.append(run)
        except NeurofoldError as error:
            skipped.append(f"{run.folder.name} is left out: {error}")
    if not readable:
        raise NeurofoldError("\n".join(["No run can be read.", *skipped]))
    return readable, skipped


def _group(results: list[Result]) -> Group:
    results.sort(key=lambda one: (one.info.title, one.info.protocol != "subject"))  # the order of ties
    results.sort(key=lambda one: [-(one.balanced_accuracy(level) or 0) for level in COMPARED_LEVELS])
    protocols = sorted({result.info.protocol for result in results})
    for result in results:
        info = result.info
        namesakes = [other for other in results if other is not result and other.info.title == info.title]
        extras = [info.protocol] * (len(protocols) > 1)
        if any(other.info.budget != info.budget for other in namesakes):
            extras.append(f"budget {info.budget}")
        if twins := [o for o in namesakes if (o.info.budget, o.info.protocol) == (info.budget, info.protocol)]:
            extras += _own_settings(result, twins) or [info.key[:6]]
        extras += [f"{len(result.runs)} seeds"] * (len(result.runs) > 1)
        result.name = info.title + (f" ({', '.join(extras)})" if extras else "")
    info, recordings = results[0].info, results[0].runs[0].recordings
    cohort = f"{' / '.join(info.classes)}; {recordings['subject'].nunique()} people, {len(recordings)} recordings"
    return Group(results, f"{info.dataset} ({cohort}), protocol {' and '.join(protocols)}")


def _tell_apart(groups: list[Group]) -> None:
    """Cohorts of one description differ in a setting, their files or their labels."""
    for group in groups:
        if others := [one.results[0] for one in groups if one.info.data_digest != group.info.data_digest]:
            own = _own_settings(group.results[0], others, ["dataset"])
            group.name += f", the data of {group.results[0].runs[0].folder.name}" + f" ({', '.join(own)})" * bool(own)


def _own_settings(result: Result, others: list[Result], parts: Sequence[str] = ("dataset", "protocol")) -> list[str]:
    """The keys in which `result` differs, of those that titles leave out."""
    own, *rest = (flatten({part: one.runs[0].config[part] for part in parts}) for one in (result, *others))
    differing = {key: value for key, value in own.items() if any(other.get(key) != value for other in rest)}
    if differing.get("dataset.table"):
        differing["dataset.table"] = PureWindowsPath(differing["dataset.table"]).name  # folders may name people
    return [f"{key}={value}" for key, value in differing.items()]


def _difference(first: Result, second: Result, level: str) -> Difference | None:
    one, other = first.decisions[level], second.decisions[level]
    shared = one.people.intersection(other.people)
    return paired_difference(*(own.confusions()[own.people.get_indexer(shared)] for own in (one, other)))
