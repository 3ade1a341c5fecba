"""Take a user's component out of this process: as keys for files, and pickled for other processes.

A Python object is written as the keys that would give it on the command line, so that both find the
same run. Sent to a launched job or a DDP rank, it starts there from the state that it has here.
"""

import functools
import importlib
import inspect
import math
import pickle
import pkgutil
import types
import uuid
from contextlib import suppress
from typing import Any, Self

import cloudpickle
import yaml

from neurofold.components.fingerprint import NamedDigests, code_digests, fingerprint
from neurofold.components.importing import (
    Target,
    current_folder_importable,
    is_foundation,
    is_users,
    is_users_file,
    module_of,
    public_name,
)
from neurofold.components.instantiate import ARGS, PARTIAL, parameters_of
from neurofold.components.introspection import is_code, is_constant, is_model, is_skorch
from neurofold.components.reach import ABSENT, Reach, Variable
from neurofold.components.release_0_1 import attach_under_old_name
from neurofold.config.components import TARGET, TRAITS, Choice
from neurofold.errors import NeurofoldError

_LARGEST_ARRAY_WRITTEN = 4096
_THIS_PROCESS = uuid.uuid4().hex


class SendableTarget(Target):
    """A target that takes the code's variables along when it is pickled. In files it is text."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """Send the variables and any attached object. A file's code is imported over there."""
        try:
            reach = Reach.of([self])
        except NeurofoldError:  # the job reports it, if it needs this target at all
            return str, (str(self),)
        variables = {}
        for variable in reach.variables:
            if _is_sent(variable):
                variables[variable.module, variable.owner, variable.name] = variable.get()
        state = cloudpickle.dumps((self.value, self.fingerprint, variables))
        return _receive, (str(self), state, _code_in_files(reach), _THIS_PROCESS)


yaml.SafeDumper.add_representer(
    SendableTarget, lambda dumper, target: dumper.represent_str(str(target))
)


def describe_component(group: str, value: Any) -> Choice:
    """Return the `_target_` and options of an estimator, a network, or what makes one."""
    keys = _constructor_keys(value)
    if keys is None or any(key in TRAITS[group] for key in keys if key != TARGET):
        return {TARGET: target_of(value)}
    return keys


def target_of(value: Any) -> str:
    """Return a name to import `value` by or, failing that, one that carries it."""
    if name := public_name(value):
        return name
    named = value if hasattr(value, "__qualname__") else type(value)
    name = f"{named.__module__}.{named.__qualname__}"
    reach = Reach([value])
    digest = fingerprint(reach)
    attach_under_old_name(name, reach)
    digest_in_0_2 = fingerprint(reach, names_compiled=False)
    Target(f"{name}#{digest_in_0_2[:10]}").attach(value, digest_in_0_2)
    # A notebook that is run again defines the same name again, and `predict` finds it there.
    is_in_main = named is value and named.__module__ == "__main__" and "<" not in name
    target = SendableTarget(name if is_in_main else f"{name}#{digest[:10]}")
    target.attach(value, digest)
    return target


def with_sendable_targets(keys: Any) -> Any:
    """Return `keys` with each `_target_` that may have variables as a `SendableTarget`."""
    if isinstance(keys, list):
        return [with_sendable_targets(item) for item in keys]
    if not isinstance(keys, dict):
        return keys
    marked = {key: with_sendable_targets(value) for key, value in keys.items()}
    target = keys.get(TARGET)
    if type(target) is str and not is_foundation(target):
        marked[TARGET] = SendableTarget(target)
    return marked


def _constructor_keys(value: Any) -> Choice | None:
    """Return the keys that make a partial or an estimator again, or None for other objects."""
    if isinstance(value, functools.partial) and not value.args:
        keys: Choice = {TARGET: target_of(value.func)}
        for name, option in value.keywords.items():
            # A function's argument stays fitted, whereas an estimator's parameters are cloned.
            keys[name] = _reference_to(option) if _is_fitted(option) else _as_yaml(option)
        return keys
    if not _is_cloned_from_parameters(value):
        return None
    keys = {TARGET: target_of(type(value))}
    parameters = parameters_of(type(value))
    for name, option in value.get_params(deep=False).items():
        default = parameters[name].default if name in parameters else inspect.Parameter.empty
        if repr(option) != repr(default):
            keys[name] = _as_yaml(option)
    return keys


def _is_fitted(value: Any) -> bool:
    return is_model(value) and any(name.endswith("_") for name in getattr(value, "__dict__", ()))


def _is_cloned_from_parameters(value: Any) -> bool:
    """Return whether its parameters are all there is to an estimator, as scikit-learn has it.

    A frozen estimator is an exception, and so are skorch's, which may hold given weights.
    """
    if isinstance(value, type) or not hasattr(value, "get_params") or is_skorch(value):
        return False
    clone = getattr(type(value), "__sklearn_clone__", None)
    return clone is None or clone.__qualname__.startswith("BaseEstimator.")


def _as_yaml(value: Any) -> Any:
    """Return `value` in the types that YAML and JSON give back unchanged, for `instantiate`."""
    import numpy as np  # late, so that a misspelt key is refused without it

    if isinstance(value, np.generic):
        value = value.item()
    kind = type(value)
    if kind is float and not math.isfinite(value):
        return _call_to("builtins.float", str(value))
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [_as_yaml(item) for item in value]
    if kind is tuple:
        return _call_to("builtins.tuple", list(value))
    if kind is dict:
        if all(type(key) is str for key in value):
            return {key: _as_yaml(item) for key, item in value.items()}
        return _call_to("builtins.dict", [list(pair) for pair in value.items()])
    if kind is np.ndarray and value.dtype.kind in "biuf" and value.size <= _LARGEST_ARRAY_WRITTEN:
        return _call_to("numpy.array", value.tolist()) | {"dtype": value.dtype.name}
    keys = _constructor_keys(value)
    if keys is None:
        return _reference_to(value)
    if isinstance(value, functools.partial):
        keys[PARTIAL] = True
    return keys


def _call_to(target: str, argument: Any) -> Choice:
    return {TARGET: target, ARGS: [_as_yaml(argument)]}


def _reference_to(value: Any) -> Choice:
    """Return the keys that stand for the object itself, which is not called."""
    return {TARGET: target_of(value), PARTIAL: True}


def _is_sent(variable: Variable) -> bool:
    """Return whether another process needs the variable's value, and can be given it."""
    value = variable.get()
    has_address = isinstance(variable.holder, dict) or public_name(variable.holder)
    if value is ABSENT or not has_address or not is_users_file(variable.module):
        return False
    if is_code(value):  # as after `cfg.ACTIVATION = nn.GELU`
        return isinstance(value, type | types.FunctionType) and module_of(value) != variable.module
    is_known_by_identity = type(value) is object or is_users(type(value).__module__)
    if is_known_by_identity and is_constant(value):
        return False
    try:
        cloudpickle.dumps(value)
    except Exception:  # such as an open file, which the other process opens for itself
        return False
    return True


def _receive(name: str, state: bytes, code: NamedDigests, sender: str) -> Target:
    """Unpickle a target: set the variables that came with it, and compare its code with ours."""
    with current_folder_importable():
        value, digest, variables = pickle.loads(state)  # from the process that started this one
        if sender != _THIS_PROCESS:
            for (module, owner, attribute), sent in variables.items():
                holder = vars(importlib.import_module(module))
                if owner:
                    holder = pkgutil.resolve_name(f"{module}:{owner}")
                Variable(holder, attribute, module).set(sent)
    target = SendableTarget(name)
    if digest:
        target.attach(value, digest)
    with suppress(NeurofoldError):
        target.is_outdated = _code_in_files(Reach.of([target])) != code
    return target


def _code_in_files(reach: Reach) -> NamedDigests:
    return code_digests(code for code in reach.code if is_users_file(module_of(code)))
