"""From a command line to typed jobs, through Hydra. Every job of a sweep is checked before any runs."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from neurofold.errors import NeurofoldError
from neurofold.parts.settling import settled_choice, settled_model, wants_signals
from neurofold.settings.conf_folder import GROUPS, choices
from neurofold.settings.experiment import Settings, flatten
from neurofold.settings.job import Job
from neurofold.settings.limits import check_limits, idle_keys
from neurofold.settings.parts import CUSTOM, TARGET, TRAITS, Choice, model_of, options_of, representation_of
from neurofold.sweeps.overrides import CommandLine, did_you_mean, key_of
from neurofold.sweeps.session import budget_name, hydra_session

# Keys that a run's title leaves out, because they stand beside it or do not change the method.
_NOT_IN_TITLE = {
    *("experiment", "dataset", "protocol", "budget", "seed", "data_dir", "work_dir"),
    *("trainer", "launcher", "hydra", "mlflow", "permutations", "description", "paper"),
}
_SAID_BY_THE_NAME = ("model._target_", "model.family", "model.takes", "representation._target_", "representation.gives")


def compose_jobs(line: CommandLine) -> list[tuple[Job, list[str]]]:
    """Each job of the sweep, with the overrides that give it."""
    with hydra_session(line) as hydra:
        return [(_job(hydra, overrides, line.objects), overrides) for overrides in _expand(line)]


def compose_settings(line: CommandLine) -> Settings:
    jobs = compose_jobs(line)
    if len(jobs) > 1:
        raise NeurofoldError("This command takes one value for each key. Run it once for each.")
    return jobs[0][0].settings


def compose_config(hydra: Hydra, overrides: Sequence[str]) -> DictConfig:
    return hydra.config_loader.load_configuration("config", list(overrides), RunMode.RUN, from_shell=False)


def _expand(line: CommandLine) -> list[list[str]]:
    options: dict[str, list[str]] = {}
    for text in line.overrides:
        try:
            (override,) = OverridesParser.create().parse_overrides([text])
        except HydraException as error:
            raise NeurofoldError(
                f"{text!r} cannot be read. Write lists as key=[a,b], and put text with spaces or "
                "special characters in quotes, as in \"key='two words'\"."
            ) from error
        key = override.get_key_element()
        if not override.is_sweep_override():
            options[key] = [text]
        elif not line.multirun:
            raise NeurofoldError(f"{text} gives several values. Add -m to run each, or write a list as [a,b].")
        elif override.is_discrete_sweep():
            options[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            raise NeurofoldError(f"{text} cannot be swept. List the values, as in {key}=1,2,3.")
    return [list(overrides) for overrides in itertools.product(*options.values())]


def _job(hydra: Hydra, overrides: list[str], objects: dict[str, Choice]) -> Job:
    typed = set(map(key_of, overrides))
    settings, at_full_size = _composed(hydra, overrides, objects)
    is_default = "representation" not in typed and settings.representation["name"] == "spectral"
    if is_default and wants_signals(settings.model):
        settings, at_full_size = _composed(hydra, [*overrides, "representation=raw"], objects)
    notes = (*_budget_notes(settings, at_full_size), *idle_keys(settings, typed), *_input_notes(settings))
    settings.model = settled_model(settings.model, settings.representation)
    check_limits(settings)
    return Job(settings, _title(settings, overrides, objects), notes)


def _composed(hydra: Hydra, overrides: list[str], objects: dict[str, Choice]) -> tuple[Settings, Settings]:
    """The settings, and what they would be under `budget=paper`."""
    try:
        config = compose_config(hydra, overrides)
        both = _typed(config, budget_name(config)), _typed(config, "paper")
    except (HydraException, OmegaConfBaseException) as error:
        raise NeurofoldError(_explain(hydra, overrides, error)) from error
    for settings, group in itertools.product(both, TRAITS):
        choice = getattr(settings, group)
        if group in objects:
            choice = objects[group] | choice | {TARGET: objects[group][TARGET]}
        was_typed = f"{group}.{TARGET}" in map(key_of, overrides)
        setattr(settings, group, settled_choice(group, choice, target_was_typed=was_typed))
    return both


def _title(settings: Settings, overrides: list[str], objects: dict[str, Choice]) -> str:
    """The experiment and what was changed in it, with a user's part under its short name."""
    words = [settings.experiment]
    parts = {"model": model_of(settings.model), "representation": representation_of(settings.representation)}
    for text in overrides:
        key, value = key_of(text), text.partition("=")[2]
        if key in parts and value == CUSTOM:
            options = options_of(key, objects.get(key, {})).items()
            words += [
                str(parts[key]),
                *(f"{key}.{name}={one}" for name, one in options if not isinstance(one, dict | list)),
            ]
        elif key.partition(".")[0] not in _NOT_IN_TITLE and key not in _SAID_BY_THE_NAME:
            words.append(text.lstrip("+"))
    return " ".join(words)


def _input_notes(settings: Settings) -> list[str]:
    """Many estimators for time series would take feature vectors for signals, and say nothing."""
    model, representation = model_of(settings.model), representation_of(settings.representation)
    if model.is_built_in or model.takes or representation.gives not in ("series", "image"):
        return []
    if settled_model(settings.model, settings.representation)["family"] == "network":
        return []
    return [f"{model} gets features of {representation}. model.takes={representation.gives} gives it those whole."]


def _typed(config: DictConfig, budget: str) -> Settings:
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    ours.budget.name = budget
    settings = OmegaConf.to_object(OmegaConf.merge(Settings, OmegaConf.to_container(ours, resolve=False)))
    assert isinstance(settings, Settings)
    return settings


def _budget_notes(settings: Settings, at_full_size: Settings) -> tuple[str, ...]:
    used, full = (flatten(dataclasses.asdict(one)) for one in (settings, at_full_size))
    changes = [
        f"{key}={value} (not {full[key]})".replace("None", "null")
        for key, value in used.items()
        if value != full[key] and not key.startswith(("budget.", "paper."))
    ]
    return (f"budget={settings.budget.name} departs from budget=paper: {', '.join(changes)}.",) if changes else ()


def _explain(hydra: Hydra, overrides: list[str], error: Exception) -> str:
    message = str(error)
    if isinstance(error, MissingConfigException):
        if plugin := re.search(r"hydra/launcher/(joblib|submitit)", message):
            return f"This launcher needs a plugin: pip install hydra-{plugin[1]}-launcher"
        for text in overrides:
            group, value = key_of(text), text.partition("=")[2]
            if group in GROUPS and f"'{group}/{value}'" in message:
                known = choices(group)
                return f"There is no {group} {value!r}.{did_you_mean(value, known)} Choose from {', '.join(known)}."
    if unknown := re.search(r"Could not override '([^']+)'", message):
        key = unknown[1]
        if key.startswith("tune."):
            return f"To tune an option, put a plus before it: '+{key}=[1,2]'."
        known = [*GROUPS, *flatten(dataclasses.asdict(Settings()))]
        group = key.partition(".")[0]
        if group in ("model", "representation"):
            chosen = compose_config(hydra, [text for text in overrides if key_of(text) in GROUPS])[group]
            if chosen.name == CUSTOM:
                return f"To give an option to code of your own, put a plus before it: +{key}=VALUE."
            options = ", ".join(name for name in chosen if name not in TRAITS[group]) or "none"
            return f"There is no key {key}. The options of {group}={chosen.name}: {options}."
        return f"There is no key {key}.{did_you_mean(key, known)} --cfg job lists all keys."
    cause = str(error.__cause__ or "").partition("\n")[0]
    where = getattr(error, "full_key", None)
    return " ".join(filter(None, [f"{where}:" if where else "", message.partition("\n")[0], cause and f"({cause})"]))
