"""Describe the code and the variables that are in memory, whatever their files say."""

import os
import random
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from neurofold.components.imports import public_name
from neurofold.components.origins import home_of, is_users
from neurofold.components.reach import ABSENT, Reach
from neurofold.components.values import (
    CACHE,
    CONTAINERS,
    SCALARS,
    cached_models,
    contents_of,
    is_array,
    is_code,
    is_model,
    is_tensor,
    library_name,
    wrapped_code,
)
from neurofold.storage.files import digest

Outline = set[tuple[str, str]]  # the name and a digest of each function, class and variable
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


def outline(reach: Reach) -> Outline:
    """All that decides what training gives."""
    return _outline(reach, lambda _: True)


def outline_for_scoring(reach: Reach) -> Outline:
    """All that a saved model needs to be as it was. Models that code refers to are left out, since the saved
    weights replace theirs, and so is what differs between two machines, such as a path or an open file."""
    return _outline(reach, _is_setting)


def outline_of_code(reach: Reach) -> Outline:
    """The functions and classes alone."""
    return {(f"{home_of(code)}.{code.__qualname__}", digest(_code(code))) for code in reach.code}


def _outline(reach: Reach, counts: Callable[[Any], bool]) -> Outline:
    known: dict[int, tuple[Any, str]] = {}

    def of(value: Any) -> str:
        if not counts(value):
            return ""
        if isinstance(value, SCALARS):
            return repr(value)
        if id(value) not in known:
            known[id(value)] = (
                value,
                "a cycle",
            )  # the object is held, so that its id is not used again
            pieces = [of(piece) for piece in _pieces(value)]
            known[id(value)] = (
                value,
                digest(sorted(pieces) if isinstance(value, set | frozenset) else pieces),
            )
        return known[id(value)][1]

    given = {("", of(root)) for root in reach.roots}
    present = [variable for variable in reach.variables if variable.get() is not ABSENT]
    return (
        given
        | outline_of_code(reach)
        | {(str(variable), of(variable.get())) for variable in present}
    )


def _pieces(value: Any) -> list[Any]:
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, type | types.FunctionType):
        if not is_users(home_of(value)):
            return [public_name(value) or value.__qualname__]
        return [
            home_of(value),
            value.__qualname__,
            digest(_code(value)),
        ]  # two lambdas have one name
    if is_code(value):
        return [
            type(value).__name__,
            *wrapped_code(value),
            *(cached_models(value) if isinstance(value, CACHE) else []),
        ]
    if is_tensor(value):
        return [str(value.dtype), value.requires_grad, *contents_of(value)]
    if callable(value) and (name := library_name(value)):
        return [name]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    return [type(value), *contents_of(value)]


def _code(code: Any) -> Any:
    """Line numbers are left out, so that code may move within its file."""
    if isinstance(code, type):
        return [
            public_name(base) if not is_users(home_of(base)) else base.__qualname__
            for base in code.__bases__
        ]
    if isinstance(code, types.FunctionType):
        return _code(code.__code__)
    if isinstance(code, types.CodeType):
        constants = [_code(constant) for constant in code.co_consts]
        return [
            code.co_code.hex(),
            code.co_exceptiontable.hex(),
            code.co_names,
            code.co_varnames,
            constants,
        ]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else repr(code)


def _is_setting(value: Any) -> bool:
    if isinstance(value, str):
        return not os.path.isabs(value)  # noqa: PTH117
    if is_model(value) or isinstance(value, _GENERATORS):
        return False
    is_plain = isinstance(value, (*SCALARS, *CONTAINERS, dict, types.SimpleNamespace))
    return (
        is_plain
        or is_array(value)
        or is_code(value)
        or callable(value)
        or is_users(type(value).__module__)
    )
