"""A model or a representation as its keys describe it, without importing the code that they name.

The files in conf/model and conf/representation list the built-in components. A user's component has
the same keys.
"""

from collections.abc import Iterator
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
        """The dotted names of the code that building it would run, apart from a built-in target."""
        nested = targets_in(self.options)
        return nested if self.is_built_in else [self.target, *nested]

    def __str__(self) -> str:
        return f"{self.group}={self.label}"


@dataclass(frozen=True)
class ModelComponent(Component):
    """A model. `family` and `takes` are None until they have been found out from its code."""

    family: str | None = None  # one of FAMILIES
    takes: str | None = None  # one of KINDS, or ANY_KIND
    representations: tuple[str, ...] = ()  # if it reads features by name, those that have them

    @property
    def is_network(self) -> bool:
        """Whether it is a torch module, and not an estimator."""
        return self.family == "network"

    def ignores(self, key: str) -> bool:
        """Return whether a dotted key steers a training loop that this model does not have."""
        return key.startswith("training.") and not self.is_network


@dataclass(frozen=True)
class RepresentationComponent(Component):
    """A representation, which turns windows into examples."""

    gives: str | None = None  # one of KINDS; None: the shape of its result tells
    pools_windows: bool = False  # every window gets the whole recording's values


def model_of(choice: Choice) -> ModelComponent:
    """Return the model that settings, a run or a model card name."""
    return ModelComponent(**_component_fields("model", choice))


def representation_of(choice: Choice) -> RepresentationComponent:
    """Return the representation that settings or a run name."""
    return RepresentationComponent(**_component_fields("representation", choice))


@cache
def built_in(group: str) -> dict[str, Choice]:
    """Return the traits of each built-in component of the group, by name."""
    traits = {}
    for path in sorted((CONF / group).glob("*.yaml")):
        document = yaml.safe_load(path.read_text(encoding="utf-8"))
        choice = document.get(group, document)  # a file that sets other keys too nests its own
        if choice.get(TARGET):
            traits[choice["name"]] = {key: choice[key] for key in TRAITS[group] if key in choice}
    return traits


def traits_by_name(group: str, name: str) -> Choice:
    """Return the traits of the built-in component of that name, or list the names in an error."""
    if name == CUSTOM:
        example = "my_module.MyClass" if group == "model" else "my_module.my_function"
        raise NeurofoldError(
            f"{group}=custom needs to be told the code, as in {group}._target_={example}."
        )
    listed = built_in(group)
    if name not in listed:
        raise NeurofoldError(f"There is no {group} {name!r}. Choose from {', '.join(listed)}.")
    return listed[name]


def options_of(group: str, choice: Choice) -> dict[str, Any]:
    """Return the keys that are passed to the component."""
    return {key: value for key, value in choice.items() if key not in TRAITS[group]}


def nested_values(value: Any) -> Iterator[Any]:
    """Yield a value and all that its dicts, lists and tuples hold, the outer before the inner."""
    yield value
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for inner in value:
            yield from nested_values(inner)


def targets_in(value: Any) -> list[str]:
    """Return every `_target_` in nested settings, the outer before the inner."""
    targets = []
    for inner in nested_values(value):
        if isinstance(inner, dict) and inner.get(TARGET) is not None:
            targets.append(_as_text(inner[TARGET]))
    return targets


def short_name(target: str) -> str:
    """Return `Net` for `package.module.Net`, without any fingerprint after a `#`."""
    dotted_name = target.partition("#")[0]
    return dotted_name.rpartition(".")[2].strip("<>")


def _component_fields(group: str, choice: Choice) -> dict[str, Any]:
    """Return the fields of a component: its stated traits, over those that conf/ lists for it."""
    stated = {key: choice[key] for key in TRAITS[group] if choice.get(key) is not None}
    listed = _listed_traits(group, stated)
    # Only a stated version counts: what was stored without one was made by the first.
    traits = listed | {"name": CUSTOM, "version": 1} | stated
    if listed and not 1 <= traits["version"] <= listed.get("version", 1):
        raise NeurofoldError(
            f"This neurofold has no version {traits['version']} of {group}={traits['name']}. "
            "Upgrade neurofold."
        )
    target = traits.pop(TARGET)
    return traits | {
        "group": group,
        "target": _as_text(target),
        "options": options_of(group, choice),
        "is_built_in": bool(listed),
    }


def _listed_traits(group: str, stated: Choice) -> Choice:
    """Return the traits of the built-in component that is meant, or none for a user's."""
    if TARGET not in stated:  # as in format 1
        return traits_by_name(group, stated.get("name", CUSTOM))
    for traits in built_in(group).values():
        if traits[TARGET] == stated[TARGET]:
            return traits
    return {}


def _as_text(target: Any) -> str:
    """Return a target as text. A subclass of `str` stays as it is, since it may carry its code."""
    return target if isinstance(target, str) else repr(target)
