"""A digest of a user's code and of the state that it starts from, so that changing either starts a new run.

Importable code that has no state, and is what its files say, has a digest of those files. Release 0.1 gave that to
all code, so only such code finds the runs of that release.
"""

import inspect
import sys
import types
from collections.abc import Iterable
from typing import Any

from neurofold.components.as_written import outline_as_written
from neurofold.components.imports import LiveTarget, is_importable, locate, public_name
from neurofold.components.isolation import forget_cached_results
from neurofold.components.origins import (
    file_of,
    home_of,
    is_foundation,
    is_users,
    local_files,
    module_digest,
)
from neurofold.components.outline import outline
from neurofold.components.reach import Reach, mentions
from neurofold.components.values import (
    SCALARS,
    contents_of,
    is_constant,
    is_method,
    is_model,
    is_tensor,
    library_name,
)
from neurofold.storage.files import digest

_CLASS_BOOKKEEPING = {
    "__dict__",
    "__weakref__",
    "__slotnames__",
    "__annotations__",
    "__firstlineno__",
    "_abc_impl",
}
_MAY_ADD_ATTRIBUTES = {"hasattr", "getattr", "setattr", "globals", "vars", "__dict__"}


def source_digests(targets: Iterable[str]) -> dict[str, str]:
    """For each target, a digest of its files, and of all that it can reach in memory."""
    forget_cached_results()
    return {str(target): _source_digest(target) for target in targets}


def object_digest(value: Any) -> str:
    """A digest of an object with no file, such as a notebook's function, and of all that it can reach."""
    reach = Reach([value])
    if not reach.code and not reach.modules and not _may_hold_state(reach):  # such as a splitter
        return digest(_essence(value, ()))
    return digest([sorted(map(module_digest, reach.libraries)), _memory_digest(reach)])


def stateless_digest(target: str) -> str:
    """The digest that the target has if it holds no state and is what its files say."""
    found = locate(target)
    if not is_importable(target):
        return digest(_essence(found, ()))
    named_in, defined_in = _modules_of(target)
    members = vars(found).values() if isinstance(found, type) else [found]
    loaded = [_essence(member.__code__, ()) for member in members if inspect.isfunction(member)]
    return digest(
        [
            module_digest(named_in),
            module_digest(defined_in),
            [] if is_foundation(defined_in) else loaded,
        ]
    )


def changed_in_memory(reach: Reach) -> list[str]:
    """The functions and variables that are known to differ from their files."""
    if not _is_users_declaration(reach):
        return []
    in_files, in_memory = outline_as_written(reach), outline(reach)
    return sorted(
        {name for name, _ in in_memory - in_files if name}
        & {name for name, _ in in_files - in_memory}
    )


def _source_digest(target: str) -> str:
    if isinstance(target, LiveTarget):
        return target.source_digest
    if not is_importable(target):
        return object_digest(locate(target))
    reach = Reach.of([target])
    if reach.users_modules:
        covered = set().union(*map(local_files, _modules_of(target)))
        is_plain = _is_users_declaration(reach) and outline_as_written(reach) == outline(reach)
        is_plain = is_plain and set(map(file_of, _users_files(reach))) <= covered
    else:
        is_plain = not _may_hold_state(reach)
    return (
        stateless_digest(target)
        if is_plain
        else digest([stateless_digest(target), _memory_digest(reach)])
    )


def _modules_of(target: str) -> tuple[str, str]:
    """The module that the target is taken from, and the one that defines it."""
    module = target.rpartition(".")[0]
    while module and module not in sys.modules:
        module = module.rpartition(".")[0]
    return module, getattr(locate(target), "__module__", None) or module


def _users_files(reach: Reach) -> list[str]:
    """A script is left out, since most of it is not the model."""
    return [module for module in reach.users_modules if module != "__main__" and file_of(module)]


def _memory_digest(reach: Reach) -> str:
    return digest([sorted(map(module_digest, _users_files(reach))), sorted(outline(reach))])


def _is_users_declaration(reach: Reach) -> bool:
    (root,) = reach.roots
    return (
        isinstance(root, type | types.FunctionType)
        and is_users(home_of(root))
        and not _may_hold_state(reach)
    )


def _may_hold_state(reach: Reach) -> bool:
    """Whether one fit could leave something behind for the next, or files could not tell what the first starts from."""
    if any(is_model(value) or is_tensor(value) for value in reach.objects.values()):
        return True
    if not all(
        is_constant(_values_in(variable.name, variable.get())) for variable in reach.variables
    ):
        return True
    settable = {variable.name for variable in reach.variables if is_users(variable.module)}
    return bool(
        settable & reach.assigned or (reach.users_modules and reach.words & _MAY_ADD_ATTRIBUTES)
    )


def _values_in(name: str, value: Any) -> Any:
    return tuple(value.values()) if name == "__kwdefaults__" and value else value


def _essence(value: Any, inside: tuple[int, ...]) -> Any:
    """What decides how stateless code behaves, as JSON. Addresses, line numbers and the order of sets are left out."""
    if isinstance(value, SCALARS):
        return repr(value)
    if id(value) in inside:
        return "a cycle"
    if isinstance(value, types.ModuleType):
        return [value.__name__, module_digest(value.__name__)]
    if name := public_name(value):
        return [name, module_digest(value.__module__)]
    if is_method(value) and (name := library_name(value)):
        return name
    essences = [_essence(piece, (*inside, id(value))) for piece in _pieces(value)]
    return sorted(essences, key=repr) if isinstance(value, set | frozenset) else essences


def _pieces(value: Any) -> Iterable[Any]:
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.FunctionType):
        read = mentions(value.__code__).globals & value.__globals__.keys()
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in read}
        closure = [
            cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()
        ]
        return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used
    if isinstance(value, type):
        members = {
            name: member for name, member in vars(value).items() if name not in _CLASS_BOOKKEEPING
        }
        return value.__name__, value.__bases__, members
    for wrapped in ("__func__", "fget", "py_func"):  # methods, properties and numba's kernels
        if inspect.isfunction(function := getattr(value, wrapped, None)):
            return function, getattr(value, "__self__", None)
    return contents_of(value)


def _names(code: types.CodeType) -> list[str]:
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names(constant)
    return names
