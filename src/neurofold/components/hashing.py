"""A digest of a user's code, so that editing it starts a new run."""

import ast
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neurofold.components.imports import LiveTarget, locate, public_name
from neurofold.storage.files import digest, file_digest

# Like our built-in components, these are recorded by their version, and upgrading them retrains nothing.
_OUR_FOUNDATIONS = {"neurofold", "numpy", "scipy", "pandas", "sklearn", "torch", "pytorch_lightning"}
_CLASS_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__annotations__", "__firstlineno__", "_abc_impl"}


def source_digests(targets: Iterable[str]) -> dict[str, str]:
    """For each target, a digest of its module and of the modules beside it that this imports."""
    return {str(target): _source_digest(target) for target in targets}


def object_digest(value: Any) -> str:
    """A digest of an object with no file, such as a notebook's function, and of all that it refers to."""
    return digest(_essence(value, ()))


def _source_digest(target: str) -> str:
    if isinstance(target, LiveTarget):
        return target.source_digest
    found = locate(target)
    if "#" in target or target.startswith("__main__."):
        return object_digest(found)
    module = target.rpartition(".")[0]
    while module and module not in sys.modules:
        module = module.rpartition(".")[0]
    defined_in = getattr(found, "__module__", None) or module
    return digest([_module_digest(module), _module_digest(defined_in), _loaded_code(found, defined_in)])


def _loaded_code(found: Any, module: str) -> list[Any]:
    """A notebook may still hold the code of before an edit, which must not be filed under the new source."""
    if _is_stable(module):
        return []
    members = vars(found).values() if isinstance(found, type) else [found]
    return [_essence(member.__code__, ()) for member in members if inspect.isfunction(member)]


def _is_stable(module: str) -> bool:
    package = module.partition(".")[0]
    return package in _OUR_FOUNDATIONS or package in sys.stdlib_module_names


def _module_digest(name: str) -> str:
    file = getattr(sys.modules.get(name), "__file__", None)
    if not file or _is_stable(name):
        return ""
    path = Path(file)
    root = path.parents[min(name.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
    if any(root.glob("*.dist-info")):
        package = root / name.partition(".")[0]
        return _installed_digest(package) if package.is_dir() else file_digest(path)
    return digest(sorted(map(file_digest, _with_local_imports(path, root))))


@functools.cache
def _installed_digest(package: Path) -> str:
    return digest(sorted(map(file_digest, package.rglob("*.py"))))


def _with_local_imports(start: Path, root: Path) -> set[Path]:
    files, waiting = set(), [start]
    while waiting:
        path = waiting.pop()
        if path not in files and path.is_file():
            files.add(path)
            for stem in _imported_by(path, root):
                waiting += [stem.with_suffix(".py"), stem / "__init__.py"]
    return files


def _imported_by(path: Path, root: Path) -> Iterator[Path]:
    """Where each module that the file imports would be, if it lay in the same folder tree."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # a compiled module, or one that is being edited
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (root.joinpath(*alias.name.split(".")) for alias in node.names if not _is_stable(alias.name))
        elif isinstance(node, ast.ImportFrom) and (node.level or not _is_stable(node.module or "")):
            base = path.parents[node.level - 1] if node.level else root
            module = base.joinpath(*(node.module or "").split("."))
            yield module
            yield from (module / alias.name for alias in node.names)


def _essence(value: Any, inside: tuple[int, ...]) -> Any:
    """What decides how `value` behaves, as JSON. Addresses, line numbers and the order of sets are left out."""
    if value is None or isinstance(value, str | bytes | int | float | complex):
        return repr(value)
    if id(value) in inside:
        return "a cycle"
    if isinstance(value, types.ModuleType):
        return [value.__name__, _module_digest(value.__name__)]
    if name := public_name(value):
        return [name, _module_digest(value.__module__)]
    essences = [_essence(piece, (*inside, id(value))) for piece in _pieces(value)]
    return sorted(essences, key=repr) if isinstance(value, set | frozenset) else essences


def _pieces(value: Any) -> Iterable[Any]:
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, list | tuple | set | frozenset):
        return value
    if isinstance(value, types.CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, types.FunctionType):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if name not in _CLASS_BOOKKEEPING}
        return value.__name__, value.__bases__, members
    for wrapped in ("__func__", "fget", "py_func"):  # methods, properties and numba's kernels
        if inspect.isfunction(function := getattr(value, wrapped, None)):
            return function, getattr(value, "__self__", None)
    return _state(value)


def _state(value: Any) -> Iterable[Any]:
    if hasattr(value, "detach") and hasattr(value, "numpy"):
        if type(value).__name__.startswith("Uninitialized"):  # of a lazy layer
            return ()
        value = value.detach().cpu().double().numpy()
    if hasattr(value, "tobytes") and hasattr(value, "dtype") and not value.dtype.hasobject:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # such as an open file or a lock, which has no state to speak of
        return (type(value).__name__,)
    if isinstance(reduced, str):
        return (reduced,)
    return [list(piece) if isinstance(piece, Iterator) else piece for piece in reduced[1:]]


def _names(code: types.CodeType) -> list[str]:
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names(constant)
    return names
