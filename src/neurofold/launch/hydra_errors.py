"""Hydra's and OmegaConf's errors, put into words that say what to type.

An error is recognised by its type and its attributes. Its own text is only ever quoted.
"""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import ConfigCompositionException, HydraException, MissingConfigException
from omegaconf import DictConfig, ListConfig
from omegaconf.errors import (
    ConfigAttributeError,
    ConfigKeyError,
    OmegaConfBaseException,
    ValidationError,
)

from neurofold.config.components import CUSTOM, TRAITS
from neurofold.config.conf_folder import GROUPS, choices
from neurofold.config.settings import Settings, TrainerSettings, TrainingSettings, dotted_values
from neurofold.errors import NeurofoldError, first_line
from neurofold.launch.hydra_internals import HydraSession
from neurofold.launch.hydra_keys import LAUNCHER_GROUP, USE_A_LAUNCHER, is_hydra_key, refusal
from neurofold.launch.overrides import did_you_mean, is_below, key_of, unquoted, value_of

# What does the work of an argument of Lightning's Trainer here
_TRAINER_ARGUMENTS = {
    ("fast_dev_run",): "To try one batch, use debug=fast.",
    ("overfit_batches",): "To learn one batch by heart, use debug=overfit.",
    ("profiler",): "To see where the time goes, use debug=profile.",
    ("max_epochs", "min_epochs"): "Use training.epochs=N.",
    ("max_steps", "min_steps"): "Use training.epochs=N training.steps_per_epoch=N.",
    ("limit_train_batches",): "Use training.steps_per_epoch=N.",
    ("limit_val_batches",): "protocol.val_fraction sets how many people validate.",
    ("limit_test_batches", "limit_predict_batches"): "To test fewer people, use protocol.folds=1.",
    ("gradient_clip_val", "gradient_clip_algorithm"): "Use training.gradient_clip=N.",
    ("accumulate_grad_batches",): "For larger batches, use training.batch_size=N.",
    ("callbacks",): "Name each one, as in +training.callbacks.NAME._target_=CLASS.",
    ("strategy",): "For several devices, use trainer=ddp trainer.devices=N.",
    ("num_nodes",): "Use trainer.nodes=N.",
    ("default_root_dir",): "Use work_dir=DIR.",
    ("logger", "log_every_n_steps"): "Leave it out: each epoch is logged to MLflow.",
    ("enable_checkpointing", "max_time"): "Leave it out: repeating a stopped command resumes it.",
}


def compose_or_explain(session: HydraSession, overrides: list[str]) -> DictConfig:
    """Return the config of these overrides, which must not be changed, or say what to type."""
    try:
        with explained(session, overrides):
            return session.compose(overrides)
    except KeyError as error:  # how Hydra says that a variable to copy is not set
        raise NeurofoldError(refusal("hydra.job.env_copy")) from error


@contextmanager
def explained(session: HydraSession, overrides: list[str]) -> Iterator[None]:
    """Turn an error of Hydra's or OmegaConf's inside the block into a NeurofoldError."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise NeurofoldError(_explain(session, overrides, error) or _quote(error)) from error


def refuse_debug(settings: Settings, caller: str) -> None:
    """Refuse `debug` for a command or a function that would do its whole work in spite of it."""
    if settings.debug:
        raise NeurofoldError(
            f"debug={settings.debug} has no meaning for {caller}. Leave it out, or give it to the "
            "command `neurofold train`."
        )


def _explain(session: HydraSession, overrides: list[str], error: Exception) -> str | None:
    """Return what to type instead, if the error is of a kind that we know."""
    if isinstance(error, MissingConfigException):
        return _explain_missing_file(overrides, error.missing_cfg_file or "")
    for unknown in (error, error.__cause__):  # whether typed, added with a plus, or from a file
        is_unknown_key = isinstance(unknown, ConfigAttributeError | ConfigKeyError)
        key = str(getattr(unknown, "full_key", ""))
        if is_unknown_key and key.startswith("trainer."):
            return _explain_trainer_key(key)
    if not isinstance(error, ConfigCompositionException):
        return None

    # Every group has a default, so Hydra cannot append a choice to it.
    for override in _group_choices(overrides):
        if override.startswith("+"):
            return f"Write {override.lstrip('+')}, without the plus."

    cause = error.__cause__
    if isinstance(cause, ConfigAttributeError | ConfigKeyError):
        key = _key_as_typed(overrides, str(cause.full_key))
        return _explain_unknown_key(session, overrides, key)
    if isinstance(cause, ValidationError):
        is_scalar = isinstance(cause.value, str | int | float)
        if is_scalar and isinstance(cause.child_node, ListConfig):
            return (
                f"{cause.full_key} takes a list. "
                f"Write it in brackets and quotes, as in '{cause.full_key}=[a,b]'."
            )
    return None


def _explain_missing_file(overrides: list[str], path: str) -> str | None:
    """Explain that there is no config file at a path such as `model/svn`."""
    if path.startswith("hydra/sweeper/"):
        return refusal("hydra/sweeper")
    for plugin in ("joblib", "submitit"):
        if path.startswith(f"hydra/launcher/{plugin}"):
            return f"This launcher needs a plugin: pip install hydra-{plugin}-launcher"
    for override in overrides:
        group = key_of(override)
        name = value_of(override)
        if group == LAUNCHER_GROUP and path.startswith(group):
            return f"{override} is not supported. {USE_A_LAUNCHER}"
        if group in GROUPS and path == f"{group}/{name}":
            known = choices(group)
            return (
                f"There is no {group} {name!r}.{did_you_mean(name, known)} "
                f"Choose from {', '.join(known)}."
            )
    return None


def _explain_unknown_key(session: HydraSession, overrides: list[str], key: str) -> str:
    """Explain that the config has no such key, and name the keys that may have been meant."""
    if key.startswith("tune."):
        typed = {key_of(override): unquoted(value_of(override)) for override in overrides}
        return f"To tune an option, put a plus before it: '+{key}={typed.get(key) or '[a,b]'}'."

    if key.startswith("hydra.launcher."):
        plugin = session.compose(_group_choices(overrides)).hydra.launcher
        if len(plugin) == 1:  # it has only a `_target_`
            return (
                f"{key} needs a launcher that has this key. "
                "Add launcher=slurm or launcher=parallel."
            )
        hint = did_you_mean(key, [f"hydra.launcher.{name}" for name in plugin])
        return f"This launcher has no key {key}.{hint} --cfg hydra lists its keys."
    if is_hydra_key(key):
        return refusal(key)

    group = key.partition(".")[0]
    if group in TRAITS:
        component = session.compose(_group_choices(overrides))[group]
        if component.name == CUSTOM:
            return f"To give an option to code of your own, put a plus before it: +{key}=VALUE."
        options = ", ".join(name for name in component if name not in TRAITS[group]) or "none"
        return f"There is no key {key}. The options of {group}={component.name}: {options}."

    hint = did_you_mean(key, [*GROUPS, *dotted_values(Settings())])
    return f"There is no key {key}.{hint} --cfg job lists all keys."


def _explain_trainer_key(key: str) -> str:
    """Explain that `trainer` lacks a key, which is often an argument of Lightning's Trainer."""
    name = key.removeprefix("trainer.")
    refused = f"There is no key {key}."
    not_passed_on = "neurofold sets the arguments of Lightning's Trainer itself."
    for arguments, remedy in _TRAINER_ARGUMENTS.items():
        if name in arguments:
            return f"{refused} {not_passed_on} {remedy}"
    if name in vars(TrainingSettings()):
        return f"{refused} Did you mean training.{name}?"
    known = list(vars(TrainerSettings()))
    if close := difflib.get_close_matches(name, known, n=1, cutoff=0.75):
        return f"{refused} Did you mean trainer.{close[0]}?"
    return f"{refused} {not_passed_on} Leave it out. The keys of trainer: {', '.join(known)}."


def _key_as_typed(overrides: list[str], unknown_key: str) -> str:
    """Return the whole key that was typed. OmegaConf names it only up to its first unknown part."""
    for override in overrides:
        key = override.partition("=")[0]  # with any plus, since adding a key is no mistake
        if is_below(key, unknown_key):
            return key
    return unknown_key


def _group_choices(overrides: list[str]) -> list[str]:
    """Return the overrides that choose a group's file. One with a dict sets keys instead."""
    groups = (*GROUPS, LAUNCHER_GROUP)
    return [text for text in overrides if key_of(text) in groups and "={" not in text]


def _quote(error: Exception) -> str:
    """Return the library's own words, with the key and the cause if it gives them."""
    message = first_line(error)
    if isinstance(error, OmegaConfBaseException) and error.full_key:
        message = f"{error.full_key}: {message}"
    if error.__cause__:
        message += f" ({first_line(error.__cause__)})"
    return message.strip()
