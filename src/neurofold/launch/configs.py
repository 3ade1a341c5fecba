"""Hydra's config for a list of overrides, with its errors put in words that say what to type."""

import dataclasses
import re
from collections.abc import Iterator
from contextlib import contextmanager

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from neurofold.config.components import CUSTOM, TRAITS
from neurofold.config.conf_folder import GROUPS, choices
from neurofold.config.experiment import Settings, flatten
from neurofold.errors import NeurofoldError
from neurofold.launch import hydra_keys
from neurofold.launch.hydra_internals import Hydra, compose_config
from neurofold.launch.overrides import did_you_mean, key_of


class Configs:
    """Composes each list of overrides once, since that takes a good part of a second."""

    def __init__(self, hydra: Hydra, *, has_users_files: bool) -> None:
        self.hydra = hydra
        self._has_users_files = has_users_files
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def of(self, overrides: list[str]) -> DictConfig:
        """The config, which must not be changed."""
        if tuple(overrides) not in self._composed:
            with self.explained(overrides):
                try:
                    self._composed[tuple(overrides)] = compose_config(self.hydra, overrides)
                except KeyError as error:  # how Hydra says that a variable to copy is not set
                    raise NeurofoldError(hydra_keys.refusal("hydra.job.env_copy")) from error
        return self._composed[tuple(overrides)]

    def check_hydra_keys(self, overrides: list[str]) -> None:
        """Refuse any key of Hydra's that would be ignored."""
        if self._has_users_files or any(key_of(text).startswith("hydra") for text in overrides):
            hydra_keys.check_composed_keys(self.of(overrides), self.of([]))

    @contextmanager
    def explained(self, overrides: list[str]) -> Iterator[None]:
        """Turns an error of Hydra's or OmegaConf's inside the block into one of ours."""
        try:
            yield
        except (HydraException, OmegaConfBaseException) as error:
            raise NeurofoldError(_explain(self.hydra, overrides, error)) from error


def _explain(hydra: Hydra, overrides: list[str], error: Exception) -> str:
    message = str(error)
    if isinstance(error, MissingConfigException):
        if about_plugin := hydra_keys.explain_missing_plugin(overrides, message):
            return about_plugin
        for text in overrides:
            group, value = key_of(text), text.partition("=")[2]
            if group in GROUPS and f"'{group}/{value}'" in message:
                known = choices(group)
                return f"There is no {group} {value!r}.{did_you_mean(value, known)} Choose from {', '.join(known)}."
    for text in overrides:
        if (
            text.startswith("+")
            and key_of(text) in GROUPS
            and f"Multiple values for {key_of(text)}" in message
        ):
            return f"Write {text.lstrip('+')}, without the plus."
    if unknown := re.search(r"Could not override '([^']+)'", message):
        key = unknown[1]
        if key.startswith("tune."):
            return f"To tune an option, put a plus before it: '+{key}=[1,2]'."
        if key.startswith(("hydra.", "hydra/")):
            return _explain_hydra_key(hydra, overrides, key)
        known = [*GROUPS, *flatten(dataclasses.asdict(Settings()))]
        group = key.partition(".")[0]
        if group in ("model", "representation"):
            chosen = compose_config(hydra, [text for text in overrides if key_of(text) in GROUPS])[
                group
            ]
            if chosen.name == CUSTOM:
                return f"To give an option to code of your own, put a plus before it: +{key}=VALUE."
            options = ", ".join(name for name in chosen if name not in TRAITS[group]) or "none"
            return f"There is no key {key}. The options of {group}={chosen.name}: {options}."
        return f"There is no key {key}.{did_you_mean(key, known)} --cfg job lists all keys."
    cause = str(error.__cause__ or "").partition("\n")[0]
    if "is not a ListConfig" in cause and (override := re.search(r"override ([\w.]+)=", message)):
        return f"{override[1]} takes a list. Write it in brackets and quotes, as in '{override[1]}=[a,b]'."
    where = getattr(error, "full_key", None)
    return " ".join(
        filter(
            None, [f"{where}:" if where else "", message.partition("\n")[0], cause and f"({cause})"]
        )
    )


def _explain_hydra_key(hydra: Hydra, overrides: list[str], key: str) -> str:
    if not key.startswith("hydra.launcher."):
        return hydra_keys.refusal(key)
    groups = [text for text in overrides if key_of(text) in (*GROUPS, "hydra/launcher")]
    known = [f"hydra.launcher.{name}" for name in compose_config(hydra, groups).hydra.launcher]
    if len(known) == 1:
        return f"{key} needs a launcher that has this key. Add launcher=slurm or launcher=parallel."
    return f"This launcher has no key {key}.{did_you_mean(key, known)} --cfg hydra lists its keys."
