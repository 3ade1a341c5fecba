"""Check a component's options, and call it with them. Built-in ones and a user's are treated alike.

Options may nest further `_target_`s, with `_args_` and `_partial_` as in Hydra's `instantiate`.
"""

import functools
import inspect
import types
import typing
from collections.abc import Mapping
from typing import Any

from neurofold.components.importing import locate
from neurofold.components.introspection import is_model
from neurofold.components.isolation import private_copy, private_state_of
from neurofold.config.components import TARGET, Component, short_name
from neurofold.errors import NeurofoldError

ARGS = "_args_"
PARTIAL = "_partial_"
_IGNORED_KEYS = ("_convert_", "_recursive_")  # Hydra's; options arrive as plain lists and dicts
_TYPE_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    type(None): "null",
}


def check_options(component: Component, leading: int = 0) -> None:
    """Refuse an option that the component lacks, or that a built-in one's annotation forbids.

    `leading` is the number of positional arguments that the caller passes first.
    """
    function = locate(component.target)
    if not callable(function):
        raise NeurofoldError(
            f"{component.group}._target_={component.target} is not a class or a function. Name one."
        )
    parameters = list(parameters_of(function).values())[leading:]
    options = dict(component.options)
    if component.is_built_in:  # what is filled in comes before the star
        parameters = [option for option in parameters if option.kind is option.KEYWORD_ONLY]
    elif any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    else:
        for key in (ARGS, *_IGNORED_KEYS):
            options.pop(key, None)

    annotations = {parameter.name: parameter.annotation for parameter in parameters}
    for key, value in options.items():
        if key not in annotations:
            known = ", ".join(annotations) or "none"
            raise NeurofoldError(f"{component} has no option {key}. Its options: {known}.")
        if component.is_built_in:
            check_type(f"{component.group}.{key}", value, annotations[key])


def check_type(key: str, value: Any, annotation: Any) -> None:
    """Refuse a value from YAML that does not suit its key's annotation."""
    if not _is_of_type(value, annotation):
        raise NeurofoldError(f"{key} is {value!r}; it must be {_type_in_words(annotation)}.")


def call_component(component: Component, offered: Mapping[str, Any], *leading: Any) -> Any:
    """Call the component with `leading`, its options, and the `offered` values that it asks for.

    An object that is a model already is copied instead, so that no fold sees what another learnt.
    """
    with private_state_of(component.foreign_code):
        value = private_copy(locate(component.target), str(component))
        if is_model(value) and not (leading and callable(value)):
            if component.options:
                option = next(iter(component.options))
                raise NeurofoldError(
                    f"{component} is an object, not a class, so it takes no option {option}."
                )
            return value

        check_options(component, len(leading))
        args, kwargs = _arguments_from(component.options)
        args = [*leading, *args]
        unbound = list(parameters_of(value))[len(args) :]
        available = {"version": component.version, **offered}
        filled = {name: available[name] for name in available if name in unbound}
        return value(*args, **filled | kwargs)


def instantiate(value: Any) -> Any:
    """Return `value` with each mapping that has a `_target_` replaced by what it describes."""
    if isinstance(value, list):
        return [instantiate(item) for item in value]
    if not isinstance(value, dict):
        return value
    if TARGET not in value:
        return {key: instantiate(item) for key, item in value.items()}

    options = dict(value)
    target = options.pop(TARGET)
    is_partial = options.pop(PARTIAL, False)
    function = private_copy(locate(target), short_name(target))
    args, kwargs = _arguments_from(options)
    if not is_partial:
        return function(*args, **kwargs)
    return functools.partial(function, *args, **kwargs) if args or kwargs else function


def parameters_of(function: Any) -> dict[str, inspect.Parameter]:
    """Return a callable's parameters by name: none for compiled code that does not say."""
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return {}


def _arguments_from(options: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """Instantiate the options, and return them as positional and keyword arguments."""
    kwargs = {key: instantiate(options[key]) for key in options if key not in _IGNORED_KEYS}
    return kwargs.pop(ARGS, []), kwargs


def _is_of_type(value: Any, annotation: Any) -> bool:
    """Return whether a value from YAML suits an annotation. An unknown annotation allows all."""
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


def _type_in_words(annotation: Any) -> str:
    inner = typing.get_args(annotation)
    if isinstance(annotation, types.UnionType):
        return " or ".join(_type_in_words(alternative) for alternative in inner)
    if inner:
        return f"a list, with each item {_type_in_words(inner[0])}"
    return _TYPE_WORDS[annotation]
