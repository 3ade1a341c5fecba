"""Write a Python object as the keys that would give it on the command line, so that both find the same run."""

import functools
import inspect
import math
from typing import Any

import numpy as np

from neurofold.components.hashing import object_digest
from neurofold.components.imports import LiveTarget, public_name
from neurofold.components.instantiate import ARGS, PARTIAL, parameters_of
from neurofold.components.values import is_model, is_skorch
from neurofold.config.components import TARGET, TRAITS, Choice

_LARGEST_ARRAY_WRITTEN = 4096


def describe_component(group: str, value: Any) -> Choice:
    """The `_target_` and options of an estimator, a network, or a class or function that makes one."""
    keys = _taken_apart(value)
    if keys is None or any(key in TRAITS[group] for key in keys if key != TARGET):
        return {TARGET: target_of(value)}
    return keys


def target_of(value: Any) -> str:
    """A name to import `value` by or, failing that, one that carries it."""
    if name := public_name(value):
        return name
    named = value if hasattr(value, "__qualname__") else type(value)
    name, source = f"{named.__module__}.{named.__qualname__}", object_digest(value)
    # A notebook that is run again defines the same name again, and `predict` finds it there.
    is_in_main = named is value and named.__module__ == "__main__" and "<" not in name
    return LiveTarget(name if is_in_main else f"{name}#{source[:10]}", value, source)


def _taken_apart(value: Any) -> Choice | None:
    if isinstance(value, functools.partial) and not value.args:
        options = {name: _given(option) for name, option in value.keywords.items()}
        return {TARGET: target_of(value.func)} | options
    if not _is_rebuilt_from_parameters(value):
        return None
    defaults = {name: parameter.default for name, parameter in parameters_of(type(value)).items()}
    changed = {
        name: option
        for name, option in value.get_params(deep=False).items()
        if repr(option) != repr(defaults.get(name, inspect.Parameter.empty))
    }
    return {TARGET: target_of(type(value))} | _described(changed)


def _given(option: Any) -> Any:
    """An argument of a function stays fitted, whereas an estimator's own parameters are cloned."""
    is_fitted = is_model(option) and any(
        name.endswith("_") for name in getattr(option, "__dict__", ())
    )
    return {TARGET: target_of(option), PARTIAL: True} if is_fitted else _described(option)


def _is_rebuilt_from_parameters(value: Any) -> bool:
    """scikit-learn's rule. A frozen estimator is an exception, and so are skorch's, which may hold given weights."""
    if isinstance(value, type) or not hasattr(value, "get_params") or is_skorch(value):
        return False
    cloning = getattr(type(value), "__sklearn_clone__", None)
    return cloning is None or cloning.__qualname__.startswith("BaseEstimator.")


def _described(value: Any) -> Any:
    """`value` in the types that JSON and YAML give back unchanged."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {TARGET: "builtins.float", ARGS: [str(value)]}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_described(item) for item in value]
    if type(value) is tuple:
        return {TARGET: "builtins.tuple", ARGS: [_described(list(value))]}
    if type(value) is dict:
        if all(type(key) is str for key in value):
            return {key: _described(item) for key, item in value.items()}
        return {TARGET: "builtins.dict", ARGS: [[_described(list(pair)) for pair in value.items()]]}
    if (
        type(value) is np.ndarray
        and value.dtype.kind in "biuf"
        and value.size <= _LARGEST_ARRAY_WRITTEN
    ):
        return {
            TARGET: "numpy.array",
            ARGS: [_described(value.tolist())],
            "dtype": value.dtype.name,
        }
    if keys := _taken_apart(value):
        return keys | {PARTIAL: True} if isinstance(value, functools.partial) else keys
    return {TARGET: target_of(value), PARTIAL: True}
