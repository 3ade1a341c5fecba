"""Names for results and groups, just long enough to tell them apart."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from neurofold.config.titles import Method, named_title, short_title, without_folders
from neurofold.datasets.targets import ONE_CLASS
from neurofold.evaluation.result import RunsOfMethod
from neurofold.splits.groups import GROUP

# These say where and under which heading a run was made, and not what it is.
_NOT_COMPARED = (
    "data_dir",
    "work_dir",
    "description",
    "name",
    "tags",
    "refit",
    "paper.",
    "launcher.",
    "mlflow.",
)
_COHORTS_PATHS = ("dataset.table", "dataset.exclude")


def name_results(group: Sequence[RunsOfMethod]) -> None:
    """Set the name of each result in a group, and of each point of its learning curve."""
    titles = _titles(group)
    for result in group:
        details = _distinguishing_details(result, titles)
        name = _with_details(titles[result], details)
        stated_keys = {override_key(word) for word in details}
        for point in (result, *result.smaller):
            point.name = name
            is_stated = point is result and "protocol.train_fraction" in stated_keys
            if point.train_fraction != 1 and not is_stated:
                point.name += f" train_fraction={point.train_fraction:g}"


def group_names(groups: Sequence[Sequence[RunsOfMethod]]) -> list[str]:
    """Return a name for each group.

    Cohorts of one description differ in a setting, their files, their labels or their targets.
    """
    descriptions = {results[0]: _describe_group(results) for results in groups}
    names = []
    for best, name in descriptions.items():
        lookalikes = []
        for other, description in descriptions.items():
            has_other_data = other.info.data_digest != best.info.data_digest
            if best.target:  # the digest leaves its values out
                has_other_data = other is not best
            if description == name and has_other_data:
                lookalikes.append(other)
        if lookalikes:
            name += f", the data of {best.runs[0].folder.name}"
        names.append(_with_details(name, _differing_settings(best, lookalikes, ("dataset.",))))
    return names


def differing_keys(results: Sequence[RunsOfMethod]) -> dict[RunsOfMethod, dict[str, Any]]:
    """Return each result's value of every key in which any two differ, without folders' paths."""
    shown: dict[RunsOfMethod, dict[str, Any]] = {result: {} for result in results}
    keys = dict.fromkeys(key for result in results for key in result.dotted_settings)
    for key in keys:
        values = [_without_folders(key, result.dotted_settings.get(key)) for result in results]
        if key.startswith(_NOT_COMPARED) or all(value == values[0] for value in values):
            continue
        for result, value in zip(results, values, strict=True):
            shown[result][key] = value
    return shown


def override_key(override: str) -> str:
    """Return the key of an override. Runs store them in Hydra's syntax, as `key=value`."""
    return override.partition("=")[0]


def _titles(group: Sequence[RunsOfMethod]) -> dict[RunsOfMethod, str]:
    """Return the user's name for each result, or else its method without what all of them share."""
    shared = _shared_overrides(group)
    methods = {}
    for result in group:
        head, words = Method.of(result.info.experiment, result.info.overrides, result.settings)
        methods[result] = Method(head, tuple(word for word in words if word not in shared))
    names = {result: _given_name(result) for result in group}

    titles = {}
    for result, name in names.items():
        if name:
            namesakes = [methods[other] for other in group if names[other] == name]
            titles[result] = named_title(name, methods[result], namesakes)
        else:
            titles[result] = short_title(methods[result], list(methods.values()))
        if result.info.reference_people:
            titles[result] += " with a reference"
    return titles


def _given_name(result: RunsOfMethod) -> str:
    """Return the name of the first of a result's seeds that has one, or ""."""
    return next((run.settings.name for run in result.runs if run.settings.name), "")


def _shared_overrides(group: Sequence[RunsOfMethod]) -> list[str]:
    """Return the overrides that tell no result from another. A lone method keeps its model."""
    first = group[0].info
    is_lone = len({(result.info.experiment, *result.info.overrides) for result in group}) == 1
    shared = []
    for override in first.overrides:
        if is_lone and override_key(override) in ("model", "representation"):
            continue
        if all(override in result.info.overrides for result in group):
            shared.append(without_folders(override))
    return shared


def _distinguishing_details(result: RunsOfMethod, titles: dict[RunsOfMethod, str]) -> list[str]:
    """Return what sets a result apart from the others that have `titles`, besides its own."""
    info = result.info
    group = [other for other in titles if other is not result]
    namesakes = [other for other in group if titles[other] == titles[result]]
    twins = []
    for other in namesakes:
        if other.info.budget == info.budget and other.info.protocol == info.protocol:
            twins.append(other)
    details = []
    if any(other.info.protocol != info.protocol for other in group):
        details.append(info.protocol)
    if any(other.info.budget != info.budget for other in namesakes):
        details.append(f"budget {info.budget}")
    if twins:
        details += _differing_settings(result, twins, ("dataset.", "protocol.")) or [info.key[:6]]
    if any(other.info.preparation.readers > info.preparation.readers for other in namesakes):
        details.append("earlier release")
    if len(result.runs) > 1:
        details.append(f"{len(result.runs)} seeds")
    return details


def _describe_group(results: Sequence[RunsOfMethod]) -> str:
    """Return the cohort, the protocols and the overrides that all of the results share."""
    best = results[0]
    recordings = best.runs[0].recordings
    people = recordings["subject"].nunique()
    cohort = f"{people} people, {len(recordings)} recordings"
    if best.info.classes != [ONE_CLASS]:
        cohort = f"{' / '.join(best.info.classes)}; {cohort}"
    protocols = " and ".join(sorted({result.info.protocol for result in results}))
    description = f"{best.info.dataset} ({cohort}), protocol {protocols}"
    if target := best.target:
        description = f"{target} in {description}"
    if shared := _shared_overrides(results):
        description += f", with {' '.join(shared)}"
    if name := best.settings.dataset.group:
        description += f", {best.predictions[GROUP].nunique()} groups by {name}"
    if best.is_hold_out:
        description += ", hold-out"
    tested = best.predictions["subject"].nunique()
    if tested < people:
        seeds = ", ".join(str(run.info.seed) for run in best.runs)
        description += f", {tested} people tested (seed {seeds})"
    return description


def _differing_settings(
    result: RunsOfMethod, others: Sequence[RunsOfMethod], prefixes: tuple[str, ...]
) -> list[str]:
    """Return `key=value` for each key with one of these prefixes that any of `others` differs in.

    A run's overrides leave out its dataset and its protocol.
    """
    differing = []
    for key, value in result.dotted_settings.items():
        is_shared = all(other.dotted_settings.get(key) == value for other in others)
        if is_shared or not key.startswith(prefixes):
            continue
        if key == "dataset.table":
            value = _without_folders(key, value)
        differing.append(f"{key}={value}")
    return differing


def _without_folders(key: str, value: Any) -> Any:
    """Return a setting with each path cut down to its file's name, as folders may name people."""
    if isinstance(value, list):
        return [_without_folders(key, item) for item in value]
    if isinstance(value, dict):
        return {name: _without_folders(key, item) for name, item in value.items()}
    # The cohort's other keys hold labels and channels, in which a slash is only a letter.
    may_be_path = key in _COHORTS_PATHS or not key.startswith(("dataset.", "signal."))
    if not may_be_path or not isinstance(value, str) or not set(value) & set("/\\"):
        return value
    path = PureWindowsPath(value)
    is_file = path.suffix and not Path(value).is_dir()
    return path.name if is_file or key in ("dataset.table", "training.init_from") else "(a path)"


def _with_details(name: str, details: Sequence[str]) -> str:
    return f"{name} ({', '.join(details)})" if details else name
