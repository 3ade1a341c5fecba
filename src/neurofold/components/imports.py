"""From a dotted name to the class or function, and back."""

import importlib
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Self

import yaml

from neurofold.components.failures import describe_error
from neurofold.config.components import short_name
from neurofold.errors import NeurofoldError

# Lets `predict` find, in the same session, what has no name to be imported by.
_SEEN_IN_THIS_PROCESS: dict[str, Any] = {}


class Target(str):
    """The name of a user's code. In files it is plain text. Sent to a DDP rank or a launched job, it takes the
    code's variables along."""

    is_outdated = False  # the process that sent it has other code under this name

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        from neurofold.components.sending import packed

        return packed(self)


class LiveTarget(Target):
    """The name of an object that no other process could import, such as a class in a notebook or a lambda.
    It takes the object itself along."""

    value: Any
    source_digest: str

    def __new__(cls, name: str, value: Any, source_digest: str) -> Self:
        target = super().__new__(cls, name)
        target.value, target.source_digest = value, source_digest
        _SEEN_IN_THIS_PROCESS[name] = value
        return target


yaml.SafeDumper.add_multi_representer(
    Target, lambda dumper, target: dumper.represent_str(str(target))
)


def is_importable(target: str) -> bool:
    """Whether a new process could find it."""
    return "#" not in target and not target.startswith("__main__.")


def locate(target: str) -> Any:
    """Import what `target` names, from an installed package or a file in the current folder."""
    if isinstance(target, Target) and target.is_outdated:
        raise NeurofoldError(
            f"{target} is not the same code in this job as in the process that started it: a file was edited in "
            "between. Repeat the command, or restart the Python session."
        )
    if isinstance(target, LiveTarget):
        return target.value
    try:
        if (found := _already_imported(target)) is not None:
            return found
        if target in _SEEN_IN_THIS_PROCESS:
            return _SEEN_IN_THIS_PROCESS[target]
        with nullcontext() if target.startswith("neurofold.") else current_folder_importable():
            return _import(target)
    except Exception as error:  # importing runs the user's module, which may raise anything
        raise NeurofoldError(_why_not_found(target, error)) from error


def public_name(value: Any) -> str | None:
    """The shortest name that any process can import `value` by, if it has one."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if (
        not module
        or not name
        or not getattr(sys.modules.get(module), "__spec__", None)
        or module == "__main__"
    ):
        return None
    packages = module.split(".")
    candidates = (".".join([*packages[:depth], name]) for depth in range(1, len(packages) + 1))
    with warnings.catch_warnings(action="ignore"):  # a shorter name may be a deprecated one
        return next(
            (candidate for candidate in candidates if _already_imported(candidate) is value), None
        )


@contextmanager
def current_folder_importable() -> Iterator[None]:
    """Python looks in the current folder for a notebook, and not for an installed command."""
    folder = str(Path.cwd())
    sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]


def _already_imported(target: str) -> Any:
    words = target.split(".")
    for depth in range(len(words) - 1, 0, -1):
        if found := sys.modules.get(".".join(words[:depth])):
            for word in words[depth:]:
                found = getattr(found, word, None)
            return found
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
            f"{short_name(target)} was defined in a notebook or a script, or has no name, so it cannot be imported "
            "here. Predict in the session that defines it, or move it into a .py file and train again."
        )
    if isinstance(error, ModuleNotFoundError) and f"{target}.".startswith(f"{error.name}."):
        return (
            f"_target_={target} cannot be imported: there is no module {error.name}. "
            "Install its package, or run from the folder that holds its .py file."
        )
    if isinstance(error, ModuleNotFoundError):
        remedy = "Install the package that it needs."
    else:
        remedy = (
            "It must name a class or a function, as in my_module.MyClass, in a module that loads."
        )
    return f"_target_={target} cannot be imported ({describe_error(error)}). {remedy}"
