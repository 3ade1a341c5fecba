"""From a command line to typed jobs, through Hydra. Every job of a sweep is checked before any runs."""

import dataclasses
import itertools
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.components.resolve import (
    resolve_choice,
    resolve_model,
    wants_signals,
    with_sendable_targets,
)
from neurofold.config.components import (
    CUSTOM,
    TARGET,
    TRAITS,
    Choice,
    model_of,
    options_of,
    representation_of,
)
from neurofold.config.experiment import Settings, flatten
from neurofold.config.job import Job, Sweep
from neurofold.config.limits import check_limits, idle_keys
from neurofold.errors import NeurofoldError
from neurofold.launch.configs import Configs
from neurofold.launch.expansion import expand
from neurofold.launch.hydra_internals import compose_config, hydra_session
from neurofold.launch.overrides import CommandLine, key_of
from neurofold.launch.resolvers import budget_name
from neurofold.notes import Note

# Keys that a run's title leaves out, because they stand beside it or do not change the method.
_NOT_IN_TITLE = {
    *("experiment", "dataset", "protocol", "budget", "seed", "data_dir", "work_dir"),
    *("trainer", "launcher", "hydra", "mlflow", "permutations", "description", "paper"),
}
_SAID_BY_THE_NAME = (
    "model._target_",
    "model.family",
    "model.takes",
    "representation._target_",
    "representation.gives",
)


def compose_jobs(line: CommandLine) -> Sweep:
    """Each job of the sweep, with the overrides that give it."""
    with hydra_session(line) as hydra:
        configs = Configs(hydra, has_users_files=bool(line.config_dir))
        jobs = []
        for combination in expand(configs, line):
            job = _job(configs, combination.overrides, line.objects, combination.notes)
            jobs.append((job, combination.overrides))
        return jobs


def compose_settings(line: CommandLine) -> Settings:
    """The settings of a command that takes no sweep."""
    jobs = compose_jobs(line)
    if len(jobs) > 1:
        raise NeurofoldError("This command takes one value for each key. Run it once for each.")
    return jobs[0][0].settings


def hydra_keys_of(line: CommandLine, overrides: list[str]) -> dict[str, Any]:
    """The keys under `hydra` that have an effect on a job, with their values."""
    with hydra_session(line) as hydra:
        node: Any = OmegaConf.to_container(compose_config(hydra, overrides).hydra)
    shown = {key: node[key] for key in ("launcher", "searchpath")}
    return shown | {
        "sweeper": {"params": node["sweeper"]["params"]},
        "job": {"name": node["job"]["name"]},
    }


def _job(
    configs: Configs, overrides: list[str], objects: dict[str, Choice], notes: tuple[Note, ...]
) -> Job:
    typed = set(map(key_of, overrides))
    settings, at_full_size = _composed(configs, overrides, objects)
    is_default = "representation" not in typed and settings.representation["name"] == "spectral"
    if is_default and wants_signals(settings.model):
        settings, at_full_size = _composed(configs, [*overrides, "representation=raw"], objects)
    takes_was_stated = settings.model.get("takes") is not None
    settings.model = resolve_model(settings.model, settings.representation)
    at_full_size.model = settings.model | {
        key: value for key, value in at_full_size.model.items() if value is not None
    }
    notes += (*_budget_notes(settings, at_full_size), *idle_keys(settings, typed))
    if not takes_was_stated:
        notes += _input_notes(settings, is_default)
    settings.training.callbacks = with_sendable_targets(settings.training.callbacks)
    settings.training.optimiser = with_sendable_targets(settings.training.optimiser)
    settings.tune = with_sendable_targets(settings.tune)
    check_limits(settings)
    return Job(settings, _changes(settings, overrides, objects), notes)


def _composed(
    configs: Configs, overrides: list[str], objects: dict[str, Choice]
) -> tuple[Settings, Settings]:
    """The settings, and what they would be under `budget=paper`."""
    config = configs.of(overrides)
    with configs.explained(overrides):
        both = _typed(config, budget_name(config)), _typed(config, "paper")
    for settings in both:
        settings.experiment = settings.experiment or str(config.hydra.runtime.choices.experiment)
    for settings, group in itertools.product(both, TRAITS):
        choice = getattr(settings, group)
        if group in objects:
            choice = objects[group] | choice | {TARGET: objects[group][TARGET]}
        was_typed = f"{group}.{TARGET}" in map(key_of, overrides)
        setattr(settings, group, resolve_choice(group, choice, target_was_typed=was_typed))
    return both


def _changes(
    settings: Settings, overrides: list[str], objects: dict[str, Choice]
) -> tuple[str, ...]:
    """What was changed in the experiment, with a user's component under its short name."""
    words = []
    components = {
        "model": model_of(settings.model),
        "representation": representation_of(settings.representation),
    }
    for text in overrides:
        key, value = key_of(text), text.partition("=")[2]
        if key in components and value == CUSTOM:
            words.append(str(components[key]))
            for name, option in options_of(key, objects.get(key, {})).items():
                if not isinstance(option, dict | list):
                    words.append(f"{key}.{name}={option}")
        elif key.partition(".")[0] not in _NOT_IN_TITLE and key not in _SAID_BY_THE_NAME:
            words.append(text.lstrip("+"))
    return tuple(words)


def _input_notes(settings: Settings, is_default_representation: bool) -> tuple[Note, ...]:
    """Many estimators for time series would take feature vectors for signals, and say nothing."""
    model, representation = model_of(settings.model), representation_of(settings.representation)
    kind = "series" if is_default_representation else representation.gives
    if model.is_built_in or model.is_network or kind not in ("series", "image"):
        return ()
    return (
        Note(
            f"{model} gets a feature vector for each window. With model.takes={kind} it would get the whole {kind}."
        ),
    )


def _typed(config: DictConfig, budget: str) -> Settings:
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    ours.budget.name = budget
    settings = OmegaConf.to_object(
        OmegaConf.merge(Settings, OmegaConf.to_container(ours, resolve=False))
    )
    assert isinstance(settings, Settings)
    return settings


def _budget_notes(settings: Settings, at_full_size: Settings) -> tuple[Note, ...]:
    used, full = flatten(dataclasses.asdict(settings)), flatten(dataclasses.asdict(at_full_size))
    idle = (
        ("budget.", "paper.")
        if model_of(settings.model).is_network
        else ("budget.", "paper.", "training.")
    )
    changes = [
        f"{key}={value} (not {full[key]})".replace("None", "null")
        for key, value in used.items()
        if value != full[key] and not key.startswith(idle)
    ]
    return (
        (Note(f"budget={settings.budget.name} departs from budget=paper: {', '.join(changes)}."),)
        if changes
        else ()
    )
