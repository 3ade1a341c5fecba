"""Check the code of a model that release 0.1 saved.

Its card has no record of the code. Its run has a digest of each `_target_`, which is computed here
as that release computed it. No new run holds this digest, and it must not change.
"""

import inspect
import types
from collections.abc import Iterable
from typing import Any

from neurofold.components.fingerprint import module_digest, modules_of
from neurofold.components.importing import Target, is_foundation, is_importable, locate, public_name
from neurofold.components.introspection import (
    SCALARS,
    contents_of,
    is_method,
    is_model,
    is_tensor,
    library_name,
)
from neurofold.components.reach import Reach, names_in, nested_code
from neurofold.errors import NeurofoldError
from neurofold.storage.files import digest

_CLASS_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__slotnames__",
    "__annotations__",
    "__firstlineno__",
    "_abc_impl",
}


def changed_sources(sources: dict[str, str]) -> list[str]:
    """Return the targets among a run's `sources` whose code has changed since training."""
    changed = []
    for target, recorded in sources.items():
        try:
            value = locate(target)
        except NeurofoldError:
            if is_importable(target):
                raise
            continue  # such as a splitter, which a saved estimator holds itself
        # A name with a digest in it is that very object.
        if "#" not in target and _source_digest(target, value) != recorded:
            changed.append(target)
    return changed


def attach_under_old_name(name: str, reach: Reach) -> None:
    """Let earlier runs find an option that has no code and no weights, such as a `torch.device`.

    They name it by this digest.
    """
    has_weights = any(is_model(value) or is_tensor(value) for value in reach.objects.values())
    if not reach.module_names and not has_weights:
        (value,) = reach.roots
        old_digest = digest(_as_json(value))
        Target(f"{name}#{old_digest[:10]}").attach(value, old_digest)


def _source_digest(target: str, value: Any) -> str:
    if not is_importable(target):
        return digest(_as_json(value))
    named_in, defined_in = modules_of(target)
    bytecode = []
    if not is_foundation(defined_in):
        members = vars(value).values() if isinstance(value, type) else [value]
        bytecode = [_as_json(member.__code__) for member in members if inspect.isfunction(member)]
    return digest([module_digest(named_in), module_digest(defined_in), bytecode])


def _as_json(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """Return an object as nested lists, without addresses, line numbers or the order of sets."""
    if isinstance(value, SCALARS):
        return repr(value)
    if id(value) in parents:
        return "a cycle"
    if isinstance(value, types.ModuleType):
        return [value.__name__, module_digest(value.__name__)]
    if name := public_name(value):
        return [name, module_digest(value.__module__)]
    if is_method(value) and library_name(value):
        return library_name(value)
    parts = [_as_json(part, (*parents, id(value))) for part in _parts_of(value)]
    return sorted(parts, key=repr) if isinstance(value, set | frozenset) else parts


def _parts_of(value: Any) -> Iterable[Any]:
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.FunctionType):
        global_names = names_in(value.__code__).globals & value.__globals__.keys()
        used = {}
        for code in nested_code(value.__code__):
            for name in code.co_names:
                if name in global_names:
                    used[name] = value.__globals__[name]
        cells = value.__closure__ or ()
        closure = [cell.cell_contents for cell in cells if cell != types.CellType()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used
    if isinstance(value, type):
        members = [item for item in vars(value).items() if item[0] not in _CLASS_BOOKKEEPING]
        return value.__name__, value.__bases__, members
    for attribute in ("__func__", "fget", "py_func"):  # methods, properties and numba's kernels
        function = getattr(value, attribute, None)
        if inspect.isfunction(function):
            return function, getattr(value, "__self__", None)
    return contents_of(value)
