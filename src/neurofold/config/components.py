"""A model or a representation as its keys describe it. Nothing here imports the code that they name.

The files in conf/model and conf/representation list the built-in components. A user's has the same keys.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import yaml

from neurofold.config.conf_folder import CONF
from neurofold.errors import NeurofoldError

TARGET = "_target_"
CUSTOM = "custom"
KINDS = ("features", "series", "image")  # an example of each has one, two and three axes
ANY_KIND = "any"  # for a network that takes whatever its representation gives
FAMILIES = ("network", "estimator")

# The keys that describe a component. All others are options, which are passed to it.
TRAITS = {
    "model": ("name", TARGET, "version", "family", "takes", "representations"),
    "representation": ("name", TARGET, "version", "gives", "pools_windows"),
}

Choice = dict[str, Any]  # the value of `model` or `representation` in the settings


@dataclass(frozen=True)
class Component:
    """The code to call, and the options to call it with."""

    group: str  # "model" or "representation"
    name: str
    target: str  # the dotted name of its class or function
    options: dict[str, Any]
    version: int  # raised whenever the same options come to give another result
    is_built_in: bool

    @property
    def label(self) -> str:
        """What tables and messages call it."""
        return short_name(self.target) if self.name == CUSTOM else self.name

    @property
    def foreign_code(self) -> list[str]:
        """The code that building it would run, apart from a built-in component."""
        nested = targets_in(self.options)
        return nested if self.is_built_in else [self.target, *nested]

    def __str__(self) -> str:
        return f"{self.group}={self.label}"


@dataclass(frozen=True)
class ModelComponent(Component):
    """A model. `family` and `takes` are None until they have been found out from its code."""

    family: str | None = None
    takes: str | None = None
    representations: tuple[
        str, ...
    ] = ()  # for a model that reads features by name, those that have them

    @property
    def is_network(self) -> bool:
        return self.family == "network"


@dataclass(frozen=True)
class RepresentationComponent(Component):
    """A representation."""

    gives: str | None = None  # None: the shape of its result tells
    pools_windows: bool = False  # every window gets the whole recording's values


def model_of(choice: Choice) -> ModelComponent:
    """The model that settings, a run's config or a model card name."""
    return ModelComponent(**_fields("model", choice))


def representation_of(choice: Choice) -> RepresentationComponent:
    """The representation that settings or a run name."""
    return RepresentationComponent(**_fields("representation", choice))


@cache
def built_in(group: str) -> dict[str, Choice]:
    """The traits of each built-in component of the group, by name."""
    found = {}
    for path in sorted((CONF / group).glob("*.yaml")):
        document = yaml.safe_load(path.read_text(encoding="utf-8"))
        choice = document.get(group, document)
        if choice.get(TARGET):
            found[choice["name"]] = {key: choice[key] for key in TRAITS[group] if key in choice}
    return found


def options_of(group: str, choice: Choice) -> dict[str, Any]:
    """The keys that are passed to the component."""
    return {key: value for key, value in choice.items() if key not in TRAITS[group]}


def targets_in(value: Any) -> list[str]:
    """Every `_target_` in nested settings."""
    found = []
    if isinstance(value, dict):
        if value.get(TARGET) is not None:
            found.append(value[TARGET] if isinstance(value[TARGET], str) else repr(value[TARGET]))
        value = list(value.values())
    if isinstance(value, list | tuple):
        for inner in value:
            found += targets_in(inner)
    return found


def short_name(target: str) -> str:
    """`Net` for `package.module.Net`."""
    return target.partition("#")[0].rpartition(".")[2].strip("<>")


def traits_by_name(group: str, name: str) -> Choice:
    """The traits of the built-in component of that name, or an error that lists the names."""
    if name == CUSTOM:
        example = "my_module.MyClass" if group == "model" else "my_module.my_function"
        raise NeurofoldError(
            f"{group}=custom needs to be told the code, as in {group}._target_={example}."
        )
    if name not in built_in(group):
        raise NeurofoldError(
            f"There is no {group} {name!r}. Choose from {', '.join(built_in(group))}."
        )
    return built_in(group)[name]


def _fields(group: str, choice: Choice) -> dict[str, Any]:
    stated = {key: choice[key] for key in TRAITS[group] if choice.get(key) is not None}
    listed: Choice | None
    if TARGET in stated:
        listed = next(
            (traits for traits in built_in(group).values() if traits[TARGET] == stated[TARGET]),
            None,
        )
    else:  # as in format 1
        listed = traits_by_name(group, stated.get("name", CUSTOM))
    # Only a stated version counts: what was stored without one was made by the first.
    fields = (listed or {}) | {"name": CUSTOM, "version": 1} | stated
    if listed and not 1 <= fields["version"] <= listed.get("version", 1):
        raise NeurofoldError(
            f"This neurofold has no version {fields['version']} of {group}={fields['name']}. Upgrade neurofold."
        )
    target = fields.pop(TARGET)
    return fields | {
        "group": group,
        "target": target if isinstance(target, str) else repr(target),
        "options": options_of(group, choice),
        "is_built_in": listed is not None,
    }
