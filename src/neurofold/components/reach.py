"""All the user's code that a component can run, and every variable that this code can read or write.

Keys describe what is found here, and each fit gets its own copy of it.
"""

import dis
import functools
import sys
import types
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from neurofold.components.imports import current_folder_importable, locate
from neurofold.components.origins import home_of, is_foundation, is_users, package_of
from neurofold.components.values import (
    CACHE,
    cached_models,
    is_code,
    is_model,
    objects_in,
    wrapped_code,
)

ABSENT = object()  # the value of a variable that does not exist yet
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_sklearn_auto_wrap_output_keys")
_LOOKS_UP_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__"}
_DEFAULTS = ("__defaults__", "__kwdefaults__")


@dataclass(frozen=True, eq=False)
class Variable:
    """A global, an attribute of a class or a function, a function's defaults, or a cell of a closure."""

    holder: Any  # a module's dictionary, a class, a function or a cell
    name: str
    module: str
    owner: str = ""  # the class or function, if it is no global

    def __str__(self) -> str:
        return ".".join(
            filter(None, [self.module, self.owner, "" if self.name in _DEFAULTS else self.name])
        )

    def get(self) -> Any:
        if isinstance(self.holder, types.CellType):
            with suppress(ValueError):
                return self.holder.cell_contents
            return ABSENT
        if self.name in _DEFAULTS:
            return getattr(self.holder, self.name)
        return (self.holder if isinstance(self.holder, dict) else vars(self.holder)).get(
            self.name, ABSENT
        )

    def set(self, value: Any) -> None:
        name = "cell_contents" if isinstance(self.holder, types.CellType) else self.name
        if value is self.get():
            return
        if isinstance(self.holder, dict):
            self.holder.pop(name) if value is ABSENT else self.holder.update({name: value})
        else:
            delattr(self.holder, name) if value is ABSENT else setattr(self.holder, name, value)


@dataclass
class Mentions:
    """The names in a function's instructions."""

    globals: set[str] = field(default_factory=set)
    words: set[str] = field(
        default_factory=set
    )  # all its names, and its strings, which may be names too
    assigned: set[str] = field(
        default_factory=set
    )  # the globals, enclosed variables and attributes that it sets
    imports: list[tuple[str, tuple[str, ...], int]] = field(
        default_factory=list
    )  # module, names and level


@functools.lru_cache(maxsize=4096)
def mentions(code: types.CodeType) -> Mentions:
    """Those of the functions inside it count too."""
    strings = {constant for constant in code.co_consts if isinstance(constant, str)}
    found = Mentions(
        strings.copy() if "globals" in code.co_names else set(), {*code.co_names, *strings}
    )
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname.endswith("_GLOBAL") or step.opname == "LOAD_NAME":
            found.globals.add(step.argval)
        is_nonlocal = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        if is_nonlocal or step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
            found.assigned.add(step.argval)
        if step.opname == "IMPORT_NAME":
            found.imports.append((step.argval, steps[at - 1].argval or (), steps[at - 2].argval))
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner = mentions(constant)
            found.globals |= inner.globals
            found.words |= inner.words
            found.assigned |= inner.assigned
            found.imports += inner.imports
    return found


class Reach:
    """What can be got at from `roots`. Of an installed package only those in `packages` are entered, and only
    their code and their models are followed."""

    def __init__(self, roots: Iterable[Any], packages: Iterable[str] = ()) -> None:
        self.roots = list(roots)
        self.code: list[Any] = []  # functions and classes
        self.modules: list[
            types.ModuleType
        ] = []  # those of the user's that code handles as objects
        self.libraries: set[str] = (
            set()
        )  # the installed packages that code uses, apart from our foundations
        self.objects: dict[int, Any] = {}
        self.words: set[str] = set()
        self.assigned: set[str] = set()
        self._packages = {package for package in packages if not is_foundation(package)}
        self._variables: dict[tuple[int, str], Variable] = {}
        self._waiting = list(self.roots)
        while self._waiting:
            self._follow(self._waiting.pop())
            if not self._waiting:
                self._add_attributes_of_modules()

    @classmethod
    def of(cls, targets: Iterable[str]) -> "Reach":
        """From what these `_target_`s name."""
        named = list(targets)
        return cls(map(locate, named), map(package_of, named))

    @property
    def variables(self) -> list[Variable]:
        return list(self._variables.values())

    @property
    def users_modules(self) -> set[str]:
        """The names of the user's modules that have any of this code or these variables."""
        homes = {*map(home_of, self.code), *(module.__name__ for module in self.modules)}
        return set(filter(is_users, homes))

    def _follow(self, value: Any) -> None:
        if id(value) in self.objects:
            return
        for inner in objects_in(value):
            if id(inner) not in self.objects:
                self.objects[id(inner)] = inner
                if is_code(inner):
                    self._enter(inner)

    def _enter(self, code: Any) -> None:
        if isinstance(code, types.ModuleType):
            if is_users(code.__name__):
                self.modules.append(code)
            elif not is_foundation(code.__name__):
                self.libraries.add(package_of(code.__name__))
        elif not isinstance(code, type | types.FunctionType):
            self._waiting += [
                *wrapped_code(code),
                *(cached_models(code) if isinstance(code, CACHE) else []),
            ]
        elif is_users(home := home_of(code)) or package_of(home) in self._packages:
            self.code.append(code)
            self._enter_class(code) if isinstance(code, type) else self._enter_function(code)
        else:
            if not is_foundation(home):
                self.libraries.add(package_of(home))
            if isinstance(
                code, types.FunctionType
            ):  # a library's decorator, around a function of the user's
                enclosed = (Variable(cell, "", home).get() for cell in code.__closure__ or ())
                self._waiting += [
                    inner for inner in enclosed if isinstance(inner, types.FunctionType | type)
                ]

    def _enter_class(self, kind: type) -> None:
        self._waiting += kind.__bases__
        for name, member in vars(kind).items():
            is_pythons = name in _BOOKKEEPING or (name.startswith("__") and not callable(member))
            if not is_pythons:
                self._add(Variable(kind, name, home_of(kind), kind.__qualname__))

    def _enter_function(self, function: types.FunctionType) -> None:
        home, owner, mentioned = (
            home_of(function),
            function.__qualname__,
            mentions(function.__code__),
        )
        self.words |= mentioned.words
        self.assigned |= mentioned.assigned
        for name in sorted(mentioned.globals):
            if not name.startswith("__") and (
                name in function.__globals__ or name in mentioned.assigned
            ):
                self._add(Variable(function.__globals__, name, home))
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            self._add(Variable(cell, name, home, owner))
        for name in (*(name for name in _DEFAULTS if getattr(function, name)), *vars(function)):
            self._add(Variable(function, name, home, owner))
        for module, names, level in mentioned.imports if is_users(home) else ():
            # What cannot be imported is in a branch that never runs, or fails where the user can see why.
            with suppress(Exception), current_folder_importable():
                load = function.__builtins__["__import__"]
                self._waiting.append(load(module, function.__globals__, None, names, level))

    def _add_attributes_of_modules(self) -> None:
        """`cfg.C` is a variable if any of the code has the word C."""
        for module in self.modules:
            takes_all = self.words & _LOOKS_UP_ANY_ATTRIBUTE and module is not sys.modules.get(
                "__main__"
            )
            for name in sorted(vars(module)):
                if not name.startswith("__") and (takes_all or name in self.words):
                    self._add(Variable(vars(module), name, module.__name__))

    def _add(self, variable: Variable) -> None:
        place, value = (id(variable.holder), variable.name), variable.get()
        if place not in self._variables and (
            is_users(variable.module) or is_code(value) or is_model(value)
        ):
            self._variables[place] = variable
            self._waiting.append(value)
