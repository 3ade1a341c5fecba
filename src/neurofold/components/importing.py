"""From a dotted name to the code and back, whether it may be imported, and whose a module is.

A module is one of our *foundations* (Python, neurofold and the libraries that it is built on),
part of another installed package, or the user's own.
"""

import functools
import importlib
import pkgutil
import sys
import types
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from neurofold.components.failures import describe_error
from neurofold.config.components import short_name
from neurofold.errors import NeurofoldError

# Like our built-in components, these are recorded by version, and upgrading them retrains nothing.
_FOUNDATIONS = {"neurofold", "numpy", "scipy", "pandas", "sklearn", "torch", "pytorch_lightning"}

# Lets `predict` find, in the same session, what has no name to be imported by.
_ATTACHED_OBJECTS: dict[str, Any] = {}


class Target(str):
    """The name of a user's code, with what plain text cannot say about it."""

    is_outdated = False  # the process that sent it has other code under this name
    value: Any = None  # the object itself, if no other process could import it
    fingerprint = ""  # of `value`, when it was attached

    def attach(self, value: Any, fingerprint: str) -> None:
        """Make this the name of an object such as a lambda, or a class in a notebook."""
        self.value = value
        self.fingerprint = fingerprint
        _ATTACHED_OBJECTS[str(self)] = value


def require_trust(source: Path, foreign_code: Iterable[str], trust: bool) -> None:
    """Refuse, with a list of the code, unless there is none or the user allows it.

    A run folder may come from anyone, and importing the code that it names runs that code.
    """
    names = dict.fromkeys(foreign_code)
    if names and trust is not True:
        listing = "".join(f"\n  {name if name.isprintable() else repr(name)}" for name in names)
        raise NeurofoldError(
            f"{source} names code that is not one of neurofold's built-in components:{listing}\n"
            "Loading the run would import and run it. If you know who made the run, add trust=true "
            "(in Python: trust=True)."
        )


def locate(target: str) -> Any:
    """Import what `target` names, from an installed package or a file in the current folder."""
    if isinstance(target, Target):
        if target.is_outdated:
            raise NeurofoldError(
                f"{target} is not the same code in this job as in the process that started it: a "
                "file was edited in between. Repeat the command, or restart the Python session."
            )
        if target.fingerprint:
            return target.value
    try:
        loaded = _already_imported(target)
        if loaded is not None:
            return loaded
        if target in _ATTACHED_OBJECTS:
            return _ATTACHED_OBJECTS[target]
        with nullcontext() if target.startswith("neurofold.") else current_folder_importable():
            return _import(target)
    except Exception as error:  # importing runs the user's module, which may raise anything
        raise NeurofoldError(_why_not_found(target, error)) from error


def public_name(value: Any) -> str | None:
    """Return the shortest name that any process can import `value` by, if it has one."""
    module = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None)
    if not module or not name or module == "__main__":
        return None
    if not getattr(sys.modules.get(module), "__spec__", None):
        return None
    prefix = ""
    with warnings.catch_warnings(action="ignore"):  # a shorter name may be a deprecated one
        for package in module.split("."):
            prefix += f"{package}."
            if _already_imported(prefix + name) is value:
                return prefix + name
    return None


def is_importable(target: str) -> bool:
    """Return whether a new process could find the target."""
    return "#" not in target and not target.startswith("__main__.")


@contextmanager
def current_folder_importable() -> Iterator[None]:
    """Look for modules in the current folder too, as Python does for a notebook but no command."""
    folder = str(Path.cwd())
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        from_end = sys.path[::-1].index(folder)
        del sys.path[-1 - from_end]


def package_of(name: str) -> str:
    """Return the first word of a dotted name."""
    return name.partition(".")[0]


def is_foundation(module: str) -> bool:
    """Return whether the module is Python's, ours, or of a library that we are built on."""
    package = package_of(module)
    return package in _FOUNDATIONS or package in sys.stdlib_module_names


def is_users(module: str) -> bool:
    """Return whether the module is a notebook, a script or a file that is not installed.

    Such a module may be edited at any time.
    """
    if is_foundation(module):
        return False
    namespace = getattr(sys.modules.get(module), "__dict__", {})
    location = namespace.get("__file__") or next(iter(namespace.get("__path__", ())), None)
    if module == "__main__" or not location:
        return True
    return not _is_installed(str(location), package_of(module))


def module_of(code: Any) -> str:
    """Return the name of the module that defines a function or a class."""
    if isinstance(code, types.FunctionType):
        # A decorator's `__module__` is that of the function that it wraps.
        return str(code.__globals__.get("__name__"))
    if code.__module__ in ("builtins", "abc", "types"):  # `exec` or `type` has made the class
        for member in vars(code).values():
            if isinstance(member, types.FunctionType):
                return module_of(member)
    return str(code.__module__)


def file_of(module: str) -> Path | None:
    """Return the module's file: None for a notebook, and for a module that is not loaded."""
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file) if file else None


def is_users_file(module: str) -> bool:
    """Return whether the module is a file of the user's, other than the running script."""
    return module != "__main__" and is_users(module) and file_of(module) is not None


def _already_imported(target: str) -> Any:
    """Return what the target names among the loaded modules, or None."""
    words = target.split(".")
    for depth in range(len(words) - 1, 0, -1):
        value = sys.modules.get(".".join(words[:depth]))
        if value:
            for word in words[depth:]:
                value = getattr(value, word, None)
            return value
    return None


def _import(target: str) -> Any:
    try:
        return pkgutil.resolve_name(target)
    except AttributeError:
        # resolve_name hides why a submodule failed to import.
        module, _, name = target.rpartition(".")
        return getattr(importlib.import_module(module), name)


def _why_not_found(target: str, error: Exception) -> str:
    if not is_importable(target):
        return (
            f"{short_name(target)} was defined in a notebook or a script, or has no name, so it "
            "cannot be imported here. Predict in the session that defines it, or move it into a "
            ".py file and train again."
        )
    remedy = "It must name a class or a function, as in my_module.MyClass, in a module that loads."
    if isinstance(error, ModuleNotFoundError):
        if f"{target}.".startswith(f"{error.name}."):
            return (
                f"_target_={target} cannot be imported: there is no module {error.name}. "
                "Install its package, or run from the folder that holds its .py file."
            )
        remedy = "Install the package that it needs."
    return f"_target_={target} cannot be imported ({describe_error(error)}). {remedy}"


@functools.cache
def _is_installed(location: str, package: str) -> bool:
    """Return whether an installer has put this file or folder of the package where it is."""
    path = Path(location)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    # `pip install --target` fills a folder that may hold the user's files too.
    top_names = (package, f"{package}.py")
    top = next((place for place in (path, *path.parents) if place.name in top_names), path)
    for record in top.parent.glob("*.dist-info/RECORD"):
        for line in record.read_text(encoding="utf-8").splitlines():
            if line.startswith((f"{top.name}/", f"{top.name},")):
                return True
    return False
