"""Names for results and groups, just long enough to tell them apart."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any

from neurofold.config.settings import flatten
from neurofold.evaluation.result import MethodResult


def result_name(result: MethodResult, group: Sequence[MethodResult]) -> str:
    """The experiment, with whatever sets this result apart in its group. The group's name has what all share."""
    info = result.info
    namesakes = [other for other in group if other is not result and other.info.title == info.title]
    twins = [
        other
        for other in namesakes
        if (other.info.budget, other.info.protocol) == (info.budget, info.protocol)
    ]
    details = []
    if any(other.info.protocol != info.protocol for other in group):
        details.append(info.protocol)
    if any(other.info.budget != info.budget for other in namesakes):
        details.append(f"budget {info.budget}")
    if twins:
        details += _differing_settings(result, twins, ("dataset", "protocol")) or [info.key[:6]]
    if len(result.runs) > 1:
        details.append(f"{len(result.runs)} seeds")
    experiment, *changes = _title_words(result)
    shared = _shared_changes(group)
    return _with_details(
        " ".join([experiment, *(change for change in changes if change not in shared)]), details
    )


def _title_words(result: MethodResult) -> list[str]:
    """The experiment, and then each `key=value` that changed it. A value may hold spaces."""
    return re.split(r" (?=~?[\w.]+=)", result.info.title)


def _shared_changes(group: Sequence[MethodResult]) -> list[str]:
    """The changes that tell no result from another. A lone method still says which model it has."""
    titles = [_title_words(result) for result in group]
    shared = [change for change in titles[0][1:] if all(change in title for title in titles)]
    if all(title == titles[0] for title in titles):
        return [change for change in shared if not change.startswith(("model=", "representation="))]
    return shared


def group_names(groups: Sequence[Sequence[MethodResult]]) -> list[str]:
    """A name for each group. Cohorts of one description differ in a setting, their files or their labels."""
    descriptions = [_description(results) for results in groups]
    leaders = [results[0] for results in groups]
    names = []
    for description, leader in zip(descriptions, leaders, strict=True):
        lookalikes = [
            other
            for other_description, other in zip(descriptions, leaders, strict=True)
            if other_description == description
            and other.info.data_digest != leader.info.data_digest
        ]
        if lookalikes:
            name = f"{description}, the data of {leader.runs[0].folder.name}"
            names.append(_with_details(name, _differing_settings(leader, lookalikes, ("dataset",))))
        else:
            names.append(description)
    return names


def _description(results: Sequence[MethodResult]) -> str:
    leader = results[0]
    info, recordings = leader.info, leader.runs[0].recordings
    people, tested = recordings["subject"].nunique(), len(leader.decisions("subject").people)
    cohort = f"{' / '.join(info.classes)}; {people} people, {len(recordings)} recordings"
    protocols = " and ".join(sorted({result.info.protocol for result in results}))
    description = f"{info.dataset} ({cohort}), protocol {protocols}"
    if shared := _shared_changes(results):
        description += f", with {' '.join(shared)}"
    if leader.is_hold_out:
        description += ", hold-out"
    if tested < people:
        seeds = ", ".join(str(run.info.seed) for run in leader.runs)
        description += f", {tested} people tested (seed {seeds})"
    return description


def _differing_settings(
    result: MethodResult, others: Sequence[MethodResult], parts: Sequence[str]
) -> list[str]:
    """The keys below `parts` in which `result` differs from any of `others`. Titles leave these parts out."""

    def settings_of(one: MethodResult) -> dict[str, Any]:
        return flatten({part: one.runs[0].config[part] for part in parts})

    other_settings = [settings_of(other) for other in others]
    differing = []
    for key, value in settings_of(result).items():
        if any(settings.get(key) != value for settings in other_settings):
            is_path = key == "dataset.table" and value
            differing.append(
                f"{key}={PureWindowsPath(value).name if is_path else value}"
            )  # folders may name people
    return differing


def _with_details(name: str, details: Sequence[str]) -> str:
    return f"{name} ({', '.join(details)})" if details else name
