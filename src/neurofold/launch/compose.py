"""From a command line to typed jobs: the sweep is expanded, and each job composed and checked.

Every job of a sweep is checked before any of them runs.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neurofold.components.resolve import resolve_choice, resolve_model, wants_signals
from neurofold.components.serialising import with_sendable_targets
from neurofold.components.tuned_keys import resolve_tune
from neurofold.config.allowed_values import check_limits, idle_key_warnings
from neurofold.config.components import (
    CUSTOM,
    TARGET,
    TRAITS,
    Choice,
    model_of,
    options_of,
    representation_of,
)
from neurofold.config.job import Job, Sweep
from neurofold.config.preparation import Modality, SignalKind
from neurofold.config.search_space import TRAINING_KEYS
from neurofold.config.settings import MAPPINGS, Settings, dotted_values, flatten
from neurofold.config.titles import checked_tags, without_folders
from neurofold.errors import NeurofoldError
from neurofold.launch.hydra_errors import compose_or_explain, explained, refuse_debug
from neurofold.launch.hydra_internals import HydraSession, hydra_session
from neurofold.launch.hydra_keys import adapt_override, check_hydra_keys, reconcile_launchers
from neurofold.launch.overrides import (
    CommandLine,
    brackets_of,
    is_below,
    key_of,
    keys_of,
    parse_items,
    quoted,
    unquoted,
    value_of,
)
from neurofold.launch.resolving import (
    SignalKinds,
    departure_notes,
    describe_departure,
    resolve_settings,
)
from neurofold.notes import Note
from neurofold.system.streams import readable

# Keys that a run's title leaves out, because they stand beside it or do not change the method
_NOT_IN_TITLE = (
    "experiment",
    "dataset",
    "protocol",
    "budget",
    "seed",
    "data_dir",
    "work_dir",
    "trainer",
    "launcher",
    "hydra",
    "mlflow",
    "permutations",
    "refit",
    "debug",
    "description",
    "name",
    "tags",
    "paper",
)
# Keys that it leaves out because the component's name says as much
_IMPLIED_BY_NAME = (
    "model._target_",
    "model.family",
    "model.takes",
    "representation._target_",
    "representation.gives",
)
_FOR_SURFACE_EMG = {"spectral": "surface_emg", "motor_units": "surface_emg_pooled"}
_MOST_JOBS = 10_000


def compose_jobs(line: CommandLine) -> Sweep:
    """Return each job that the command line asks for, with the overrides that give it."""
    labels = [text for text in line.overrides if _is_label(text)]
    line = replace(line, overrides=tuple(text for text in line.overrides if text not in labels))
    sweep = []
    kinds = SignalKinds()
    with hydra_session(line) as session:
        for overrides, notes in _expand_sweep(session, line):
            overrides += reconcile_launchers(compose_or_explain(session, overrides), overrides)
            # The check composes the defaults too, so it is spared where it could find nothing.
            if line.config_dir or any(key.startswith("hydra") for key in keys_of(overrides)):
                config = compose_or_explain(session, overrides)
                check_hydra_keys(config, defaults=compose_or_explain(session, []))
            job = _compose_job(session, overrides, line.objects, kinds, notes)
            _set_labels(job.settings, labels)
            sweep.append((job, overrides))
    peers = tuple(dict.fromkeys(job.method for job, _ in sweep))
    sweep = [(replace(job, peers=peers), overrides) for job, overrides in sweep]
    return _with_hint_to_compare(sweep)


def compose_settings(line: CommandLine) -> Settings:
    """Return the settings of a command that takes no sweep."""
    (job, _), *others = compose_jobs(line)
    if others:
        raise NeurofoldError("This command takes one value for each key. Run it once for each.")
    refuse_debug(job.settings, "this command")
    return job.settings


def hydra_keys_of(line: CommandLine, overrides: list[str]) -> dict[str, Any]:
    """Return the keys under `hydra` that have an effect on a job, with their values."""
    with hydra_session(line) as session:
        values: Any = OmegaConf.to_container(session.compose(overrides).hydra)
    return {
        "launcher": values["launcher"],
        "searchpath": values["searchpath"],
        "sweeper": {"params": values["sweeper"]["params"]},
        "job": {"name": values["job"]["name"]},
    }


def _with_hint_to_compare(sweep: Sweep) -> Sweep:
    """Tell the first job if the sweep's experiments each go to a data set of their own."""
    (first, overrides), *others = sweep
    names = {job.settings.dataset.name for job, _ in sweep}
    if len(names) == 1 or keys_of(overrides) & {"dataset", "dataset.name"}:
        return sweep
    hint = Note(
        "Each experiment runs on its own paper's data set. To compare them, name one for all, as "
        f"in dataset={first.settings.dataset.name}."
    )
    return [(replace(first, notes=(*first.notes, hint)), overrides), *others]


# One job


def _compose_job(
    session: HydraSession,
    overrides: list[str],
    objects: dict[str, Choice],
    kinds: SignalKinds,
    notes: list[Note],
) -> Job:
    """Return the job that these overrides give, with `notes` and its own notes."""
    typed_keys = keys_of(overrides)

    # Compose the settings, with the representation that the model or the signal calls for.
    config = compose_or_explain(session, overrides)
    with explained(session, overrides):
        kind = kinds.of(config)
    settings = _resolve(session, overrides, objects, kind)
    has_default_features = (
        "representation" not in typed_keys and settings.representation["name"] == "spectral"
    )
    composed = overrides
    if has_default_features and wants_signals(settings.model):
        composed = [*overrides, "representation=raw"]
    elif for_surface := _representation_for_surface(settings, kind, typed_keys):
        composed = [*overrides, f"representation={for_surface}"]
    if composed != overrides:
        settings = _resolve(session, composed, objects, kind)

    # Fill in what only the model's code can tell, and let other processes find the user's code.
    input_was_stated = settings.model.get("takes") is not None
    settings.model = resolve_model(settings.model, settings.representation)
    settings.training.callbacks = with_sendable_targets(settings.training.callbacks)
    settings.training.optimiser = with_sendable_targets(settings.training.optimiser)

    # Refuse what cannot work, and tell the user what may surprise them.
    check_limits(settings)
    settings.tune = resolve_tune(settings)
    notes = [*notes, *departure_notes(session.compose(composed), kind, settings)]
    if typed_keys & {"model", "model.name", "representation", "representation.name"}:
        notes += _training_notes(session, overrides, settings)
        if "description" not in typed_keys:
            settings.description = _describe_parts(settings)
    notes += idle_key_warnings(settings, typed_keys)
    if not input_was_stated:
        notes += _input_notes(settings, has_default_features)

    return Job(settings, _title_words(settings, overrides, objects), tuple(notes))


def _resolve(
    session: HydraSession, overrides: list[str], objects: dict[str, Choice], kind: SignalKind
) -> Settings:
    """Return the settings for this kind of signal, with the user's objects in their places."""
    config = compose_or_explain(session, overrides)
    with explained(session, overrides):
        settings = resolve_settings(config, kind)
    for group in TRAITS:
        choice = getattr(settings, group)
        if group in objects:  # the overrides may change an object's options, but not its code
            choice = objects[group] | choice | {TARGET: objects[group][TARGET]}
        was_typed = f"{group}.{TARGET}" in keys_of(overrides)
        setattr(settings, group, resolve_choice(group, choice, target_was_typed=was_typed))
    return settings


def _representation_for_surface(
    settings: Settings, kind: SignalKind, typed_keys: set[str]
) -> str | None:
    """Return what replaces the experiment's own representation, if this is surface EMG."""
    is_typed = any(is_below(key, "representation") for key in typed_keys - {"representation.band"})
    if is_typed or kind.modality is not Modality.SURFACE_EMG:
        return None
    return _FOR_SURFACE_EMG.get(settings.representation["name"])


def _describe_parts(settings: Settings) -> str:
    """Describe a job whose model or representation may not be the experiment's own."""
    model = model_of(settings.model)
    representation = representation_of(settings.representation)
    return f"{model} on {representation}, in the setting of experiment={settings.experiment}"


def _training_notes(session: HydraSession, overrides: list[str], settings: Settings) -> list[Note]:
    """Return a note of the `training` keys that changed when the experiment got another network.

    A model's file sets those keys, and so they leave with the model.
    """
    model = model_of(settings.model)
    if not model.is_network or "model" not in keys_of(overrides):
        return []
    with_own_model = [text for text in overrides if not is_below(key_of(text), "model")]
    config = compose_or_explain(session, with_own_model)
    if config.model.get("family") == "estimator":
        return []
    with explained(session, with_own_model):
        training = OmegaConf.to_container(config.training, resolve=True)
    values = dotted_values(settings)
    changes = []
    for key, usual in flatten({"training": training}).items():
        if values.get(key) != usual:
            changes.append(describe_departure(key, values.get(key), usual))
    if not changes:
        return []
    text = (
        f"{model} is not trained as the network of experiment={settings.experiment} is: "
        f"{', '.join(changes)}. To train it alike, give these keys the values in brackets."
    )
    return [Note(text)]


def _input_notes(settings: Settings, has_default_features: bool) -> list[Note]:
    """Return a note if a user's estimator gets features where it could get signals or images.

    Many estimators for time series would take feature vectors for signals, and say nothing.
    """
    model = model_of(settings.model)
    kind = "series" if has_default_features else representation_of(settings.representation).gives
    if model.is_built_in or model.is_network or kind not in ("series", "image"):
        return []
    text = (
        f"{model} gets a feature vector for each window. "
        f"With model.takes={kind} it would get the whole {kind}."
    )
    return [Note(text)]


def _title_words(
    settings: Settings, overrides: list[str], objects: dict[str, Choice]
) -> tuple[str, ...]:
    """Return the overrides that changed the method, with a user's code under its short name."""
    components = {
        "model": model_of(settings.model),
        "representation": representation_of(settings.representation),
    }
    words = []
    for override in overrides:
        key = key_of(override)
        if key in components and value_of(override) == CUSTOM:
            words.append(str(components[key]))
            for name, option in options_of(key, objects.get(key, {})).items():
                if not isinstance(option, dict | list):
                    words.append(f"{key}.{name}={option}")
        elif key.startswith("tune.") and value_of(override):
            words.append(f"{key}={unquoted(value_of(override))}")
        elif not is_below(key.replace("/", "."), *_NOT_IN_TITLE) and key not in _IMPLIED_BY_NAME:
            words.append(override.lstrip("+"))
    return tuple(map(without_folders, words))


# A run's name and tags. They bypass Hydra, which would read 007 as 7 and refuse most punctuation.


def _is_label(override: str) -> bool:
    """Return whether an override gives a run its name or tags."""
    key = key_of(override)
    return (key == "name" or is_below(key, "tags")) and not override.startswith("~")


def _set_labels(settings: Settings, labels: list[str]) -> None:
    """Give the settings the name and the tags that were typed, and check those of a file too."""
    for override in labels:
        key = key_of(override)
        text = readable(value_of(override)).strip()
        if key == "name":
            settings.name = None if text == "null" else unquoted(text)
        elif key == "tags":
            settings.tags = None if text == "null" else parse_items(unquoted(text))
        else:
            tag = {key.removeprefix("tags."): unquoted(text)}
            settings.tags = checked_tags(settings.tags or {}) | tag
    if settings.name:
        settings.name = " ".join(settings.name.split())  # a title is one line
    if settings.tags is not None:
        settings.tags = checked_tags(settings.tags)


# A sweep, as Hydra's basic sweeper expands it


def _expand_sweep(
    session: HydraSession, line: CommandLine
) -> Iterator[tuple[list[str], list[Note]]]:
    """Yield the overrides of each job, with any warning about the sweep.

    The typed values are combined first. Each combination may then choose a file that sweeps further
    keys, under `hydra.sweeper.params`.
    """
    typed = [_readable_by_hydra(session, adapt_override(text)) for text in line.overrides]
    combinations = _combinations(session, typed)
    swept = [text for text in typed if session.parse(text).is_sweep_override()]
    fixed = [text for text in typed if text not in swept]
    if swept and not _is_multirun(line, session, fixed):
        raise NeurofoldError(
            f"{swept[0]} gives several values. Add -m to run each "
            "(in Python, give each call one value), or write a list as 'key=[a,b]'."
        )

    for overrides in combinations:
        config = compose_or_explain(session, overrides)
        if line.multirun and config.hydra.mode == RunMode.RUN:
            raise NeurofoldError("-m and hydra.mode=RUN contradict each other. Leave one out.")
        with explained(session, overrides):
            params = _sweeper_params(config, keys_of(overrides))

        if not params or _is_multirun(line, session, overrides):
            for from_params in _combinations(session, params):
                yield from_params + overrides, []
        elif any(is_below(key, "hydra.sweeper.params") for key in keys_of(overrides)):
            raise NeurofoldError("hydra.sweeper.params gives a sweep. Add -m to run it.")
        else:
            warning = Note.warning("hydra.sweeper.params does nothing in this run; it needs -m.")
            yield overrides, [warning]


def _readable_by_hydra(session: HydraSession, override: str) -> str:
    """Return the override with the user's own labels in quotes, where Hydra cannot read them.

    Its grammar has no accents, and no quotes for the keys of a mapping, which is passed on as text.
    """
    key = key_of(override)
    if not is_below(key, "dataset", "signal.annotation", "signal.reference"):
        return override
    with suppress(HydraException):
        session.parse(override)
        return override
    start, _, value = override.partition("=")
    if key in MAPPINGS and brackets_of(value) == "{}":
        return f"{start}={quoted(value)}"
    if brackets_of(value) == "[]":
        return f"{start}=[{','.join(map(quoted, parse_items(value)))}]"
    if value[:1] in "[{'\"":
        return override
    return f"{start}={','.join(map(quoted, parse_items(value)))}"


def _combinations(session: HydraSession, overrides: list[str]) -> list[list[str]]:
    """Return every way to give each key one of its values. The last key changes fastest."""
    axes = {}  # by key, an override for each value; a later one replaces an earlier
    for text in overrides:
        try:
            override = session.parse(text)
        except HydraException as error:
            raise NeurofoldError(
                f"{text!r} cannot be read. Write lists as 'key=[a,b]', and put text with spaces or "
                "special characters in quotes, as in \"key='two words'\"."
            ) from error
        key = override.get_key_element()
        if not override.is_sweep_override():
            axes[key] = [text]
            continue

        if key_of(text).startswith("hydra.sweeper.params."):
            raise NeurofoldError(f"Write {text} as -m {text.partition('.params.')[2]}.")
        if override.is_hydra_override():
            raise NeurofoldError(
                f"{text} cannot be swept: a sweep has one value for each of Hydra's keys."
            )
        if not override.is_discrete_sweep():
            raise NeurofoldError(f"{text} cannot be swept. {_range_remedy(text)}")
        values = list(itertools.islice(override.sweep_string_iterator(), _MOST_JOBS + 1))
        if key_of(text).startswith("tune.") and not all(value[0] in "['\"" for value in values):
            as_list = f"+{key_of(text)}=[{','.join(values)}]"
            raise NeurofoldError(f"tune takes its candidates as one list. Write '{as_list}'.")
        axes[key] = [f"{key}={value}" for value in values]
        if not axes[key]:
            raise NeurofoldError(
                f"{text} gives no value, so nothing would run. --help lists each group's choices."
            )
    if math.prod(map(len, axes.values())) > _MOST_JOBS:
        swept = ", ".join(key for key, values in axes.items() if len(values) > 1)
        raise NeurofoldError(
            f"The sweep over {swept} has more than the limit of {_MOST_JOBS:,} jobs. "
            "Give fewer values."
        )
    return [list(combination) for combination in itertools.product(*axes.values())]


def _range_remedy(override: str) -> str:
    """Say what to type in place of a sweep over a range."""
    group, _, name = key_of(override).partition(".")
    if group in ("model", "tune") or (group == "training" and name in TRAINING_KEYS):
        return f"To search the range inside each fold, write '+tune.{name}={value_of(override)}'."
    return f"List the values with commas, as in -m {override.partition('=')[0]}=a,b,c."


def _is_multirun(line: CommandLine, session: HydraSession, overrides: list[str]) -> bool:
    """Return whether a sweep was asked for, with -m or with `hydra.mode`."""
    return line.multirun or compose_or_explain(session, overrides).hydra.mode == RunMode.MULTIRUN


def _sweeper_params(config: DictConfig, typed_keys: set[str]) -> list[str]:
    """Return the overrides under `hydra.sweeper.params`, but for the typed keys, which win."""
    params = config.hydra.sweeper.params
    values: Any = OmegaConf.to_container(params, resolve=True) if params else {}
    return [f"{key}={value}" for key, value in values.items() if key_of(key) not in typed_keys]
