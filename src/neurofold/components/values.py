"""What kind of thing a Python object is, and what it is made of."""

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

from neurofold.components.origins import is_users, package_of

SCALARS = (type(None), str, bytes, int, float, complex)
CONTAINERS = (list, tuple, set, frozenset)
CACHE: type = type(functools.cache(len))
_UNCHANGING = (*SCALARS, enum.Enum, range, pathlib.PurePath, re.Pattern, logging.Logger)
_WRAPPED = ("__func__", "__wrapped__", "fget", "fset", "func", "py_func")  # the last is numba's


def is_model(value: Any) -> bool:
    """Whether this is an estimator or a network itself, and not something that makes one."""
    return not isinstance(value, type) and (
        hasattr(type(value), "fit") or hasattr(type(value), "state_dict")
    )


def is_tensor(value: Any) -> bool:
    """Asked without loading torch."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_array(value: Any) -> bool:
    """Whether this is a tensor, or a NumPy array that holds no Python objects."""
    np = sys.modules.get("numpy")
    is_numpys = np is not None and isinstance(value, np.ndarray | np.generic)
    return is_tensor(value) or (is_numpys and not value.dtype.hasobject)


def is_skorch(value: Any) -> bool:
    """Whether this is one of skorch's networks, which pickle a part of themselves whenever they are copied."""
    return "skorch" in sys.modules and isinstance(value, sys.modules["skorch"].NeuralNet)


def is_method(value: Any) -> bool:
    """Whether this is bound to an object, as `random.random` and `results.append` are."""
    is_bound = isinstance(value, types.MethodType | types.BuiltinMethodType)
    return is_bound and not isinstance(value.__self__, types.ModuleType | types.NoneType)


def is_code(value: Any) -> bool:
    """Whether this is a module, a class, a function, or a wrapper of one such as a property."""
    if isinstance(value, types.MethodType | functools.partial):  # these carry objects
        return False
    return isinstance(value, types.ModuleType | type) or hasattr(type(value), "__get__")


def is_constant(value: Any) -> bool:
    """Whether nothing that a fit learns can be kept in this object, leaving aside the variables of its code."""
    if isinstance(value, tuple | frozenset):
        return all(map(is_constant, value))
    if isinstance(value, _UNCHANGING) or type(value) is object:
        return True
    return not isinstance(value, CACHE) if is_code(value) else library_name(value) is not None


def library_name(value: Any) -> str | None:
    """The name of an object that a library keeps for everyone, such as `random.shuffle` or `scipy.stats.norm`."""
    if type(value) in (dict, *CONTAINERS):
        return None
    owner = value.__self__ if is_method(value) else value
    home = str((owner if isinstance(owner, types.BuiltinFunctionType) else type(owner)).__module__)
    for module in (home, package_of(home)):
        if sys.modules.get(module) and not is_users(module):
            for name, member in list(vars(sys.modules[module]).items()):
                if member is value and name != "_":  # a prompt's last result
                    return f"{module}.{name}"
    return None


def wrapped_code(wrapper: Any) -> list[Any]:
    """The functions inside a property, a static method, a cache or the like."""
    found = (getattr(wrapper, name, None) for name in _WRAPPED)
    return [inner for inner in found if isinstance(inner, types.FunctionType | CACHE)]


def cached_models(cache: Any) -> list[Any]:
    """The models among the results that a `functools.cache` holds."""
    held: list[Any] = []
    for referent in gc.get_referents(cache):
        held += referent.values() if isinstance(referent, dict) else [referent]
    unpacked = [
        inner
        for result in held
        for inner in (result if isinstance(result, tuple | list) else [result])
    ]
    return list(filter(is_model, unpacked))


def contents_of(value: Any) -> Iterable[Any]:
    """What an object that is not code is made of, as pickle would see it."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, CONTAINERS):
        return value
    if is_tensor(value):
        if type(value).__name__.startswith("Uninitialized"):  # of a lazy layer
            return ()
        dense = value.detach().cpu().to_dense()
        value = (dense if dense.is_complex() else dense.double()).numpy()
    if is_array(value):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if is_skorch(value):
        return type(value), vars(value)
    try:
        reduced = value.__reduce_ex__(4)
    except (
        Exception
    ):  # an open file or a lock has no state to speak of, but a network that refuses pickle has
        return (type(value), vars(value)) if is_model(value) else (type(value).__name__,)
    if isinstance(reduced, str):
        return (reduced,)
    return [list(piece) if isinstance(piece, Iterator) else piece for piece in reduced[1:]]


def objects_in(value: Any) -> list[Any]:
    """`value` and every object inside it. Code is listed, and not entered."""
    found, waiting = {}, [value]
    while waiting:
        inner = waiting.pop()
        if not isinstance(inner, SCALARS) and id(inner) not in found:
            found[id(inner)] = inner  # held, so that no id is used twice
            if isinstance(inner, types.MethodType):
                waiting += [inner.__func__, inner.__self__]
            elif not is_code(inner) and not is_array(inner):
                waiting += [type(inner), *contents_of(inner)]
                if isinstance(inner, (dict, *CONTAINERS)):  # a subclass may have attributes too
                    waiting += getattr(inner, "__dict__", {}).values()
    return list(found.values())
