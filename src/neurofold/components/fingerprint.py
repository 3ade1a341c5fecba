"""The fingerprint of a user's code and of the state that it starts from.

It is made of a digest for each function, class and variable that a component can reach, as they
are in memory. Taking it calls none of that code. It has two uses:

- A run's key has the whole of it, with the files and packages that the code comes from, so that
  any change starts a new run (`source_digests`).
- A saved model records the part that it scores with, so that it never predicts with other code
  (`record_of`). Saved models hold these digests, so the way they are computed must not change.
"""

import ast
import functools
import os
import random
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neurofold.components.importing import (
    Target,
    file_of,
    is_foundation,
    is_importable,
    is_users,
    is_users_file,
    locate,
    module_of,
    package_of,
    public_name,
)
from neurofold.components.introspection import (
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
from neurofold.components.isolation import forget_cached_results
from neurofold.components.reach import ABSENT, Reach
from neurofold.errors import NeurofoldError
from neurofold.storage.files import digest, file_digest

NamedDigests = set[tuple[str, str]]  # not a dictionary, since two lambdas have one name

# Under "python" its version, under "files" a digest of the code's files, and one for each function
# and variable of the user's, or for an installed package.
CodeRecord = dict[str, str]

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

# Of a target such as `torch.optim.SGD`, whose name says all. The keys of stored runs hold it.
_FOUNDATION_FINGERPRINT = digest(["", "", []])
_NAMES_SHOWN = 3


def source_digests(targets: Iterable[str]) -> dict[str, str]:
    """Return the fingerprint of each `_target_`, for the key of a store or a run."""
    forget_cached_results()
    return {str(target): _target_fingerprint(target) for target in targets}


def fingerprint(reach: Reach, *, names_compiled: bool = True) -> str:
    """Return one digest of all that is reachable, and of the files and packages that it is from.

    Without `names_compiled`, it does not tell one compiled callable, such as `Tensor.relu`, from
    another. Models of release 0.2 name their code by that digest.
    """
    libraries = sorted(module_digest(library) for library in reach.libraries)
    # A script's file is left out, since most of it is not the model.
    files = sorted(module_digest(name) for name in reach.module_names if is_users_file(name))
    in_memory = _named_digests(reach, for_scoring=False, names_compiled=names_compiled)
    return digest([libraries, digest([files, in_memory])])


def record_of(reach: Reach) -> CodeRecord:
    """Return what a saved model keeps of the fingerprint, by name.

    Comments, and whatever else the files hold, may change without changing it.
    """
    file_digests = []
    for module in reach.module_names - {"__main__"}:
        path = file_of(module)
        if path and path.is_file():
            file_digests.append(file_digest(path))

    groups: dict[str, list[str]] = {}
    for name, part in _named_digests(reach, for_scoring=True, names_compiled=False):
        if name:
            package = package_of(name)
            groups.setdefault(name if is_users(package) else package, []).append(part)
    by_name = {name: digest(parts)[:12] for name, parts in groups.items()}
    return {"python": PYTHON, "files": digest(sorted(file_digests))} | by_name


def changes_since(record: CodeRecord, reach: Reach) -> list[str]:
    """Return the names of what is no longer as recorded."""
    current = record_of(reach)
    if record["python"] != PYTHON:  # it compiles other bytecode, so the files must be equal
        return [] if current["files"] == record["files"] else ["a file"]
    changed = [name for name in record | current if record.get(name) != current.get(name)]
    return [name for name in changed if name != "files"]


def require_unchanged(changes: list[str], consequence: str) -> None:
    """Refuse, with the names of what has changed."""
    if changes:
        names = ", ".join(changes[:_NAMES_SHOWN])
        raise NeurofoldError(
            f"{consequence}: {names} has changed since training. Go back to the code that it was "
            "trained with, or train again."
        )


def code_digests(definitions: Iterable[Any]) -> NamedDigests:
    """Return the name and a digest of each function and class, without its variables."""
    return {(f"{module_of(code)}.{code.__qualname__}", code_digest(code)) for code in definitions}


def code_digest(code: Any) -> str:
    """Return a digest of a class's bases, or of the bytecode of a function or a code object."""
    if not isinstance(code, type):
        return digest(_bytecode(getattr(code, "__code__", code)))
    bases = []
    for base in code.__bases__:
        bases.append(base.__qualname__ if is_users(module_of(base)) else public_name(base))
    return digest(bases)


def modules_of(target: str) -> tuple[str, str]:
    """Return the module that an importable target is taken from, and the one that defines it."""
    value = locate(target)
    named_in = target.rpartition(".")[0]
    while named_in and named_in not in sys.modules:
        named_in = named_in.rpartition(".")[0]
    return named_in, getattr(value, "__module__", None) or named_in


def module_digest(module: str) -> str:
    """Return a digest of an installed package, or of a user's file and the files that it imports.

    It is empty for our foundations, and for a notebook.
    """
    path = file_of(module)
    if not path or is_foundation(module):
        return ""
    depth = module.count(".") + (path.stem == "__init__")
    root = path.parents[min(depth, len(path.parents) - 1)]  # the folder that it is imported from
    if not is_users(module) and any(root.glob("*.dist-info")):
        package = root / package_of(module)
        return _package_digest(package) if package.is_dir() else file_digest(path)

    digests = {}
    stack = [path]
    while stack:
        file = stack.pop()
        if file not in digests and file.is_file():
            digests[file] = file_digest(file)
            for stem in _imported_by(file, root):
                stack += [stem.with_suffix(".py"), stem / "__init__.py"]
    return digest(sorted(digests.values()))


def _target_fingerprint(target: str) -> str:
    """Return the fingerprint of what a target names. That of a file's code includes the file."""
    if isinstance(target, Target) and target.fingerprint:
        return target.fingerprint
    if not is_importable(target):
        return fingerprint(Reach([locate(target)]))
    reach = Reach.of([target])
    if is_foundation(target) and not reach.code:
        return _FOUNDATION_FINGERPRINT
    modules = [module_digest(module) for module in modules_of(target)]
    return digest([modules, fingerprint(reach)])


def _named_digests(
    reach: Reach, *, for_scoring: bool, names_compiled: bool
) -> list[tuple[str, str]]:
    """Return the name and a digest of each function, class and variable, sorted. Roots have none.

    With `for_scoring`, only the values count that a saved model needs to be as they were.
    """
    digests: dict[int, str] = {}
    held = []  # so that no id is used twice

    def value_digest(value: Any) -> str:
        if for_scoring and not _counts_for_scoring(value):
            return ""
        if isinstance(value, SCALARS):
            return repr(value)
        if id(value) not in digests:
            held.append(value)
            digests[id(value)] = "a cycle"
            parts = [value_digest(part) for part in _parts_of(value, names_compiled)]
            if isinstance(value, set | frozenset):
                parts.sort()
            digests[id(value)] = digest(parts)
        return digests[id(value)]

    named = code_digests(reach.code)
    for root in reach.roots:
        named.add(("", value_digest(root)))
    for variable in reach.variables:
        if variable.get() is not ABSENT:
            named.add((str(variable), value_digest(variable.get())))
    return sorted(named)


def _parts_of(value: Any, names_compiled: bool) -> list[Any]:
    """Return what tells this object from others, without its address."""
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, type | types.FunctionType):
        module = module_of(value)
        if is_users(module):
            return [module, value.__qualname__, code_digest(value)]
        return [public_name(value) or value.__qualname__]
    if is_code(value):
        inner = wrapped_code(value) + cached_models(value)
        if names_compiled and callable(value) and not inner:
            inner = [getattr(value, "__qualname__", None)]
        return [type(value).__name__, *inner]
    if is_tensor(value):
        return [str(value.dtype), value.requires_grad, *contents_of(value)]
    # The environment differs from process to process, and is not watched.
    if callable(value) or value is os.environ:
        name = library_name(value)
        if name:
            return [name]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    return [type(value), *contents_of(value)]


def _counts_for_scoring(value: Any) -> bool:
    """Return whether a saved model needs this value to be as it was.

    Models do not count, since the saved weights replace theirs. Nor does what differs between two
    machines, such as an absolute path, a random generator or an open file.
    """
    import numpy as np  # late, so that a misspelt key is refused without it

    if isinstance(value, str):
        return not os.path.isabs(value)  # noqa: PTH117
    is_generator = isinstance(value, random.Random | np.random.Generator | np.random.RandomState)
    if is_generator or is_model(value):
        return False
    if isinstance(value, (*SCALARS, *CONTAINERS, dict, types.SimpleNamespace)):
        return True
    return is_array(value) or is_code(value) or callable(value) or is_users(type(value).__module__)


def _bytecode(code: Any) -> Any:
    """Return a code object or one of its constants as JSON, without the line numbers."""
    if isinstance(code, frozenset):
        return sorted(repr(item) for item in code)
    if not isinstance(code, types.CodeType):
        return repr(code)
    constants = [_bytecode(constant) for constant in code.co_consts]
    instructions = code.co_code.hex()
    return [instructions, code.co_exceptiontable.hex(), code.co_names, code.co_varnames, constants]


@functools.cache
def _package_digest(package: Path) -> str:
    return digest(sorted(file_digest(path) for path in package.rglob("*.py")))


def _imported_by(path: Path, root: Path) -> Iterator[Path]:
    """Yield where each module that the file imports would be, if it lay below `root`."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # a compiled module, or one that is being edited
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if not is_foundation(alias.name):
                    yield root.joinpath(*alias.name.split("."))
        elif isinstance(node, ast.ImportFrom):
            module = node.module or ""
            if node.level or not is_foundation(module):
                base = path.parents[node.level - 1] if node.level else root
                stem = base.joinpath(*module.split("."))
                yield stem
                for alias in node.names:
                    yield stem / alias.name
