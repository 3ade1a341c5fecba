"""Send a component to a launched job or a DDP rank, so that it starts there from the state that it has here."""

import importlib
import pickle
import pkgutil
import types
import uuid
from contextlib import suppress
from typing import Any

import cloudpickle

from neurofold.components.imports import LiveTarget, Target, current_folder_importable, public_name
from neurofold.components.origins import file_of, home_of, is_users
from neurofold.components.outline import Outline, outline_of_code
from neurofold.components.reach import ABSENT, Reach, Variable
from neurofold.components.values import is_code, is_constant
from neurofold.errors import NeurofoldError

_THIS_PROCESS = uuid.uuid4().hex


def packed(target: Target) -> tuple[Any, ...]:
    """What pickle is to send. A file's code is imported over there, and its variables are sent."""
    try:
        reach = Reach.of([target])
    except NeurofoldError:  # the job reports it, if it needs this target at all
        return str, (str(target),)
    variables = [
        (_address(variable), variable.get()) for variable in reach.variables if _is_sent(variable)
    ]
    live = (target.value, target.source_digest) if isinstance(target, LiveTarget) else None
    return _unpacked, (
        str(target),
        cloudpickle.dumps((live, variables)),
        _code_in_files(reach),
        _THIS_PROCESS,
    )


def _unpacked(name: str, pickled: bytes, code: Outline, sender: str) -> Target:
    with current_folder_importable():
        live, variables = pickle.loads(pickled)  # sent by the process that started this one
        for (module, owner, attribute), value in variables if sender != _THIS_PROCESS else ():
            holder = (
                pkgutil.resolve_name(f"{module}:{owner}")
                if owner
                else vars(importlib.import_module(module))
            )
            Variable(holder, attribute, module).set(value)
    target = LiveTarget(name, *live) if live else Target(name)
    with suppress(NeurofoldError):
        target.is_outdated = _code_in_files(Reach.of([target])) != code
    return target


def _address(variable: Variable) -> tuple[str, str, str]:
    return variable.module, variable.owner, variable.name


def _is_in_a_file(module: str) -> bool:
    return module != "__main__" and is_users(module) and file_of(module) is not None


def _code_in_files(reach: Reach) -> Outline:
    modules = tuple(f"{home}." for home in map(home_of, reach.code) if _is_in_a_file(home))
    return {(name, digest) for name, digest in outline_of_code(reach) if name.startswith(modules)}


def _is_sent(variable: Variable) -> bool:
    value, is_global = variable.get(), isinstance(variable.holder, dict)
    if (
        value is ABSENT
        or not _is_in_a_file(variable.module)
        or not (is_global or public_name(variable.holder))
    ):
        return False
    if is_code(value):  # as after `cfg.ACTIVATION = nn.GELU`
        return isinstance(value, type | types.FunctionType) and home_of(value) != variable.module
    if is_constant(value) and (
        type(value) is object or is_users(type(value).__module__)
    ):  # known by its identity
        return False
    try:
        cloudpickle.dumps(value)
    except Exception:  # such as an open file, which the other process opens for itself
        return False
    return True
