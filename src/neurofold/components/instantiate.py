"""Call a component with its options. Built-in components and a user's come through here alike.

Options may nest further `_target_`s, with `_args_` and `_partial_` as in Hydra's `instantiate`.
"""

import functools
import inspect
import types
import typing
from collections.abc import Mapping
from typing import Any

from neurofold.components.imports import locate
from neurofold.components.isolation import isolating, private_copy
from neurofold.components.values import is_model
from neurofold.config.components import TARGET, Component, short_name
from neurofold.errors import NeurofoldError

ARGS = "_args_"
PARTIAL = "_partial_"
_HYDRAS_OTHER_KEYS = ("_convert_", "_recursive_")  # options always arrive as plain lists and dicts
_TYPE_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


def call_component(component: Component, offered: Mapping[str, Any], *leading: Any) -> Any:
    """Call the component with `leading`, its options, and those `offered` values that it has a parameter for.

    An object that is a model already is copied instead, so that no fold sees what another has learnt.
    """
    with isolating(component.foreign_code):
        return _call(component, offered, leading)


def _call(component: Component, offered: Mapping[str, Any], leading: tuple[Any, ...]) -> Any:
    found = private_copy(locate(component.target), str(component))
    if is_model(found) and not (leading and callable(found)):
        if component.options:
            raise NeurofoldError(
                f"{component} is an object, not a class, so it takes no option {next(iter(component.options))}."
            )
        return found
    check_options(component, len(leading))
    arguments, options = _instantiated(component.options)
    unbound = list(parameters_of(found))[len(leading) + len(arguments) :]
    filled = {
        name: value
        for name, value in ({"version": component.version} | dict(offered)).items()
        if name in unbound
    }
    return found(*leading, *arguments, **filled | options)


def instantiate(value: Any) -> Any:
    """`value` with every mapping that has a `_target_` replaced by the object that it describes."""
    if isinstance(value, list):
        return [instantiate(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    if TARGET not in value:
        return {key: instantiate(inner) for key, inner in value.items()}
    found = private_copy(locate(value[TARGET]), short_name(value[TARGET]))
    arguments, options = _instantiated(
        {key: inner for key, inner in value.items() if key not in (TARGET, PARTIAL)}
    )
    if not value.get(PARTIAL):
        return found(*arguments, **options)
    return functools.partial(found, *arguments, **options) if arguments or options else found


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """Empty for compiled code that does not say."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def check_options(component: Component, leading: int = 0) -> None:
    """Refuse an option that the component lacks. A built-in component's annotations are binding, too."""
    found = locate(component.target)
    if not callable(found):
        raise NeurofoldError(
            f"{component.group}._target_={component.target} is not a class or a function. Name one."
        )
    parameters = dict(list(parameters_of(found).items())[leading:])
    if not component.is_built_in and any(
        parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()
    ):
        return
    if component.is_built_in:  # what is filled in comes before the star
        parameters = {
            name: option
            for name, option in parameters.items()
            if option.kind is option.KEYWORD_ONLY
        }
    for key, value in component.options.items():
        if key in (ARGS, *_HYDRAS_OTHER_KEYS) and not component.is_built_in:
            continue
        if key not in parameters:
            raise NeurofoldError(
                f"{component} has no option {key}. Its options: {', '.join(parameters) or 'none'}."
            )
        annotation = parameters[key].annotation
        if component.is_built_in and not _is_of_type(value, annotation):
            raise NeurofoldError(
                f"{component.group}.{key} is {value!r}; it must be {_in_words(annotation)}."
            )


def _instantiated(options: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    keywords = {
        key: instantiate(value) for key, value in options.items() if key not in _HYDRAS_OTHER_KEYS
    }
    return keywords.pop(ARGS, []), keywords


def _is_of_type(value: Any, annotation: Any) -> bool:
    inner = typing.get_args(annotation)
    if isinstance(annotation, types.UnionType):
        return any(_is_of_type(value, alternative) for alternative in inner)
    if typing.get_origin(annotation) is list:
        return isinstance(value, list) and all(_is_of_type(item, inner[0]) for item in value)
    if annotation is bool:
        return value in (True, False)
    if annotation is float:
        return type(value) in (int, float)
    return annotation not in _TYPE_WORDS or type(value) is annotation


def _in_words(annotation: Any) -> str:
    inner = typing.get_args(annotation)
    if isinstance(annotation, types.UnionType):
        return " or ".join(map(_in_words, inner))
    return f"a list, with each item {_in_words(inner[0])}" if inner else _TYPE_WORDS[annotation]
