"""What kind of thing a Python object is, and what it is made of. Asking loads no library."""

import enum
import functools
import gc
import hashlib
import logging
import pathlib
import re
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

from neurofold.components.importing import is_users, package_of

SCALARS = (type(None), str, bytes, int, float, complex)
CONTAINERS = (list, tuple, set, frozenset)
CACHE: type = type(functools.cache(len))
_IMMUTABLE = (*SCALARS, enum.Enum, range, pathlib.PurePath, re.Pattern, logging.Logger)
_WRAPPED = ("__func__", "__wrapped__", "fget", "fset", "func", "py_func")  # the last is numba's


def is_model(value: Any) -> bool:
    """Return whether this is an estimator or a network itself, and not what makes one."""
    if isinstance(value, type):
        return False
    return hasattr(type(value), "fit") or hasattr(type(value), "state_dict")


def is_tensor(value: Any) -> bool:
    """Return whether this is a tensor of torch."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_array(value: Any) -> bool:
    """Return whether this is a tensor, or a NumPy array that holds no Python objects."""
    np = sys.modules.get("numpy")
    if np and isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    return is_tensor(value)


def is_skorch(value: Any) -> bool:
    """Return whether this is a skorch network, which pickles a part of itself when it is copied."""
    return "skorch" in sys.modules and isinstance(value, sys.modules["skorch"].NeuralNet)


def is_method(value: Any) -> bool:
    """Return whether this is bound to an object, as `random.random` and `results.append` are."""
    is_bound = isinstance(value, types.MethodType | types.BuiltinMethodType)
    return is_bound and not isinstance(value.__self__, types.ModuleType | types.NoneType)


def is_code(value: Any) -> bool:
    """Return whether this is a module, a class, a function, or a wrapper such as a property."""
    if isinstance(value, types.MethodType | functools.partial):  # these carry objects
        return False
    return isinstance(value, types.ModuleType | type) or hasattr(type(value), "__get__")


def is_constant(value: Any) -> bool:
    """Return whether no fit can leave anything in this object, apart from its code's variables."""
    if isinstance(value, tuple | frozenset):
        return all(is_constant(item) for item in value)
    if isinstance(value, _IMMUTABLE) or type(value) is object:
        return True
    if is_code(value):
        return not isinstance(value, CACHE)
    return library_name(value) is not None


def library_name(value: Any) -> str | None:
    """Return the name of an object that a library keeps for all, such as `scipy.stats.norm`."""
    if type(value) in (dict, *CONTAINERS):
        return None
    owner = value.__self__ if is_method(value) else value
    if not isinstance(owner, types.BuiltinFunctionType):
        owner = type(owner)
    defined_in = str(owner.__module__)
    for module in (defined_in, package_of(defined_in)):
        if sys.modules.get(module) and not is_users(module):
            for name, member in list(vars(sys.modules[module]).items()):
                if member is value and name != "_":  # a prompt's last result
                    return f"{module}.{name}"
    return None


def wrapped_code(wrapper: Any) -> list[Any]:
    """Return the functions inside a property, a static method, a cache or the like."""
    attributes = [getattr(wrapper, name, None) for name in _WRAPPED]
    return [inner for inner in attributes if isinstance(inner, types.FunctionType | CACHE)]


def cached_models(wrapper: Any) -> list[Any]:
    """Return the models among the results of a `functools.cache`. Other wrappers have none.

    A cache has no public way to list its results, so the garbage collector is asked for them.
    """
    if not isinstance(wrapper, CACHE):
        return []
    results: list[Any] = []
    for referent in gc.get_referents(wrapper):
        results += referent.values() if isinstance(referent, dict) else [referent]
    items: list[Any] = []
    for result in results:
        items += result if isinstance(result, tuple | list) else [result]
    return [item for item in items if is_model(item)]


def contents_of(value: Any) -> Iterable[Any]:
    """Return what an object that is not code is made of, as pickle would see it."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CONTAINERS):
        return value
    if is_tensor(value):
        if type(value).__name__.startswith("Uninitialized"):  # of a lazy layer
            return ()
        dense = value.detach().cpu().to_dense()
        value = dense.numpy() if dense.is_complex() else dense.double().numpy()
    if is_array(value):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if is_skorch(value):
        return type(value), vars(value)
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        # An open file or a lock has no state to speak of, but a network that refuses pickle has.
        return (type(value), vars(value)) if is_model(value) else (type(value).__name__,)
    if isinstance(reduced, str):
        return (reduced,)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]


def objects_in(root: Any) -> list[Any]:
    """Return `root` and every object inside it, apart from scalars. Code is listed, not entered."""
    objects = {}  # each is held, so that no id is used twice
    stack = [root]
    while stack:
        value = stack.pop()
        if isinstance(value, SCALARS) or id(value) in objects:
            continue
        objects[id(value)] = value
        if isinstance(value, types.MethodType):
            stack += [value.__func__, value.__self__]
        elif not is_code(value) and not is_array(value):
            stack += [type(value), *contents_of(value)]
            if isinstance(value, (dict, *CONTAINERS)):  # a subclass may have attributes too
                stack += getattr(value, "__dict__", {}).values()
    return list(objects.values())
