"""Whose a module is: one of our foundations, another installed package, or the user's own."""

import ast
import functools
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from neurofold.storage.files import digest, file_digest

# Like our built-in components, these are recorded by their version, and upgrading them retrains nothing.
_OUR_FOUNDATIONS = {
    "neurofold",
    "numpy",
    "scipy",
    "pandas",
    "sklearn",
    "torch",
    "pytorch_lightning",
}


def package_of(name: str) -> str:
    """The first word of a dotted name."""
    return name.partition(".")[0]


def is_foundation(module: str) -> bool:
    """Whether the module is Python's, ours, or of a library that we are built on."""
    return package_of(module) in _OUR_FOUNDATIONS or package_of(module) in sys.stdlib_module_names


def is_users(module: str) -> bool:
    """Whether the module is a notebook, a script or a file that is not installed, and so may be edited at any time."""
    if is_foundation(module):
        return False
    loaded = vars(sys.modules[module]) if sys.modules.get(module) else {}
    location = loaded.get("__file__") or next(iter(loaded.get("__path__", ())), None)
    return (
        module == "__main__" or not location or not _is_installed(str(location), package_of(module))
    )


def home_of(code: Any) -> str:
    """The module that defines a function or a class. A decorator's `__module__` names that of what it wraps."""
    if isinstance(code, types.FunctionType):
        return str(code.__globals__.get("__name__"))
    if code.__module__ in (
        "builtins",
        "abc",
        "types",
    ):  # as a class says that `exec` or `type` has made
        methods = (
            member for member in vars(code).values() if isinstance(member, types.FunctionType)
        )
        return next(map(home_of, methods), code.__module__)
    return str(code.__module__)


def file_of(module: str) -> Path | None:
    """None for a notebook, and for a module that is not loaded."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file else None


def module_digest(module: str) -> str:
    """A digest of an installed package, or of a user's file and the files of its folder tree that it imports."""
    path = file_of(module)
    if not path or is_foundation(module):
        return ""
    root = _root(module, path)
    if not is_users(module) and any(root.glob("*.dist-info")):
        package = root / package_of(module)
        return _package_digest(package) if package.is_dir() else file_digest(path)
    return digest(sorted(map(file_digest, local_files(module))))


def local_files(module: str) -> set[Path]:
    """The module's file, and the files of its folder tree that it imports, directly or not."""
    start = file_of(module)
    files, waiting = set(), [start] if start else []
    while start and waiting:
        path = waiting.pop()
        if path not in files and path.is_file():
            files.add(path)
            for stem in _imported_by(path, _root(module, start)):
                waiting += [stem.with_suffix(".py"), stem / "__init__.py"]
    return files


def _root(module: str, path: Path) -> Path:
    return path.parents[min(module.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]


@functools.cache
def _is_installed(location: str, package: str) -> bool:
    path = Path(location)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    # As by `pip install --target`, into a folder that may hold the user's files too.
    top = next(
        (place for place in (path, *path.parents) if place.name in (package, f"{package}.py")), path
    )
    records = (
        record.read_text(encoding="utf-8") for record in top.parent.glob("*.dist-info/RECORD")
    )
    return any(
        line.startswith((f"{top.name}/", f"{top.name},"))
        for text in records
        for line in text.splitlines()
    )


@functools.cache
def _package_digest(package: Path) -> str:
    return digest(sorted(map(file_digest, package.rglob("*.py"))))


def _imported_by(path: Path, root: Path) -> Iterator[Path]:
    """Where each module that the file imports would be, if it lay in the same folder tree."""
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # a compiled module, or one that is being edited
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (
                root.joinpath(*alias.name.split("."))
                for alias in node.names
                if not is_foundation(alias.name)
            )
        elif isinstance(node, ast.ImportFrom) and (
            node.level or not is_foundation(node.module or "")
        ):
            base = path.parents[node.level - 1] if node.level else root
            module = base.joinpath(*(node.module or "").split("."))
            yield module
            yield from (module / alias.name for alias in node.names)
