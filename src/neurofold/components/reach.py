"""Find all the user's code that a component can run, and every variable that this code can use.

A run's fingerprint describes what is found here, and each fit gets its own copy of it.
"""

import dis
import functools
import sys
import types
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

from neurofold.components.importing import (
    current_folder_importable,
    is_foundation,
    is_users,
    locate,
    module_of,
    package_of,
)
from neurofold.components.introspection import (
    cached_models,
    is_code,
    is_model,
    objects_in,
    wrapped_code,
)

ABSENT = object()  # the value of a variable that does not exist yet
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_sklearn_auto_wrap_output_keys")
_DYNAMIC_LOOKUPS = {"getattr", "vars", "__dict__"}
_DEFAULTS = ("__defaults__", "__kwdefaults__")


@dataclass(frozen=True, eq=False)
class Variable:
    """A global, an attribute of a class or a function, a function's defaults, or a closure cell."""

    holder: Any  # a module's dictionary, a class, a function or a cell
    name: str
    module: str
    owner: str = ""  # the class or function, if it is no global

    def __str__(self) -> str:
        name = "" if self.name in _DEFAULTS else self.name
        return ".".join(word for word in (self.module, self.owner, name) if word)

    @property
    def location(self) -> tuple[int, str]:
        """What two `Variable`s have in common if they stand for the same one."""
        return id(self.holder), self.name

    def get(self) -> Any:
        """Return the value, or `ABSENT`."""
        if isinstance(self.holder, dict):
            return self.holder.get(self.name, ABSENT)
        if isinstance(self.holder, types.CellType):
            with suppress(ValueError):
                return self.holder.cell_contents
            return ABSENT
        if self.name in _DEFAULTS:
            return getattr(self.holder, self.name)
        return vars(self.holder).get(self.name, ABSENT)

    def set(self, value: Any) -> None:
        """Bind the variable to `value`. `ABSENT` deletes it."""
        if value is self.get():
            return
        name = "cell_contents" if isinstance(self.holder, types.CellType) else self.name
        if isinstance(self.holder, dict):
            if value is ABSENT:
                del self.holder[name]
            else:
                self.holder[name] = value
        elif value is ABSENT:
            delattr(self.holder, name)
        else:
            setattr(self.holder, name, value)


class Reach:
    """The code, variables and objects that are reachable from `roots`.

    Of the installed packages only those in `packages` are entered, and only their code and their
    models are followed. The order of the search enters the fingerprints that saved models hold.
    """

    def __init__(self, roots: Iterable[Any], packages: Iterable[str] = ()) -> None:
        self.roots = list(roots)
        self.code: list[Any] = []  # functions and classes
        self.modules: list[types.ModuleType] = []  # the user's, that code handles as objects
        self.libraries: set[str] = set()  # the installed packages in use, apart from foundations
        self.objects: dict[int, Any] = {}  # by id
        self._words: set[str] = set()
        self._packages = {package for package in packages if not is_foundation(package)}
        self._variables: dict[tuple[int, str], Variable] = {}
        self._stack = list(self.roots)
        while self._stack:
            self._visit(self._stack.pop())
            if not self._stack:
                self._add_module_attributes()

    @classmethod
    def of(cls, targets: Iterable[str]) -> Self:
        """Return what is reachable from the code that these `_target_`s name."""
        targets = list(targets)
        return cls(map(locate, targets), map(package_of, targets))

    @property
    def variables(self) -> list[Variable]:
        """The variables, in the order in which they were found."""
        return list(self._variables.values())

    @property
    def module_names(self) -> set[str]:
        """The names of the modules that have any of this code or these variables."""
        names = {module.__name__ for module in self.modules}
        return names | {module_of(code) for code in self.code}

    def _visit(self, root: Any) -> None:
        """Record an object and those inside it, and visit the code among them."""
        if id(root) in self.objects:
            return
        for value in objects_in(root):
            if id(value) not in self.objects:
                self.objects[id(value)] = value
                if is_code(value):
                    self._visit_code(value)

    def _visit_code(self, code: Any) -> None:
        """Enter the user's code. Of a library's, note the package and what it wraps."""
        if isinstance(code, types.ModuleType):
            if is_users(code.__name__):
                self.modules.append(code)
            else:
                self._add_library(code.__name__)
            return
        if not isinstance(code, type | types.FunctionType):
            self._stack += wrapped_code(code) + cached_models(code)
            return

        module = module_of(code)
        if is_users(module) or package_of(module) in self._packages:
            self.code.append(code)
            if isinstance(code, type):
                self._visit_class(code, module)
            else:
                self._visit_function(code, module)
            return

        self._add_library(module)
        if isinstance(code, types.FunctionType):
            # A library's decorator may enclose a function of the user's.
            for cell in code.__closure__ or ():
                enclosed = Variable(cell, "", module).get()
                if isinstance(enclosed, type | types.FunctionType):
                    self._stack.append(enclosed)

    def _visit_class(self, cls: type, module: str) -> None:
        self._stack += cls.__bases__
        for name, member in vars(cls).items():
            is_special = name.startswith("__") and not callable(member)
            if not is_special and name not in _BOOKKEEPING:
                self._add(Variable(cls, name, module, cls.__qualname__))

    def _visit_function(self, function: types.FunctionType, module: str) -> None:
        """Add a function's globals, closure, defaults and attributes, and what it imports."""
        owner = function.__qualname__
        names = names_in(function.__code__)
        self._words |= names.words
        for name in sorted(names.globals):
            can_exist = name in function.__globals__ or name in names.assigned
            if can_exist and not name.startswith("__"):
                self._add(Variable(function.__globals__, name, module))
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            self._add(Variable(cell, name, module, owner))
        defaults = [name for name in _DEFAULTS if getattr(function, name)]
        for name in [*defaults, *vars(function)]:
            self._add(Variable(function, name, module, owner))
        if not is_users(module):
            return
        for name, fromlist, level in names.imports:
            # What cannot be imported is in a branch that never runs, or fails in the user's sight.
            with suppress(Exception), current_folder_importable():
                self._stack.append(__import__(name, function.__globals__, None, fromlist, level))

    def _add_module_attributes(self) -> None:
        """Add `cfg.C` as a variable if any of the code has the word C, or may look up any name."""
        is_dynamic = self._words & _DYNAMIC_LOOKUPS
        for module in self.modules:
            adds_all = is_dynamic and module is not sys.modules.get("__main__")
            for name in sorted(vars(module)):
                if not name.startswith("__") and (adds_all or name in self._words):
                    self._add(Variable(vars(module), name, module.__name__))

    def _add_library(self, module: str) -> None:
        if not is_foundation(module):
            self.libraries.add(package_of(module))

    def _add(self, variable: Variable) -> None:
        """Record a variable and queue its value. Of an installed package, only code or a model."""
        if variable.location in self._variables:
            return
        value = variable.get()
        if is_users(variable.module) or is_code(value) or is_model(value):
            self._variables[variable.location] = variable
            self._stack.append(value)


@dataclass
class Names:
    """The names in a function's bytecode."""

    globals: set[str] = field(default_factory=set)
    words: set[str] = field(default_factory=set)  # all its names, and strings, which may be names
    assigned: set[str] = field(default_factory=set)  # the globals and attributes that it sets
    imports: list[tuple[Any, ...]] = field(default_factory=list)  # module, fromlist and level


@functools.lru_cache(maxsize=4096)
def names_in(function_code: types.CodeType) -> Names:
    """Return the names that a function uses, with those of the functions inside it."""
    names = Names()
    for code in nested_code(function_code):
        strings = [constant for constant in code.co_consts if isinstance(constant, str)]
        names.words.update(code.co_names, strings)
        if "globals" in code.co_names:
            names.globals.update(strings)
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for index, step in enumerate(steps):
            if step.opname.endswith("_GLOBAL") or step.opname == "LOAD_NAME":
                names.globals.add(step.argval)
            if step.opname in ("STORE_GLOBAL", "STORE_ATTR"):
                names.assigned.add(step.argval)
            if step.opname == "IMPORT_NAME":
                level, fromlist = steps[index - 2 : index]
                names.imports.append((step.argval, fromlist.argval, level.argval))
    return names


def nested_code(code: types.CodeType) -> list[types.CodeType]:
    """Return a code object and all those that are defined inside it, depth first."""
    nested = [code]
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            nested += nested_code(constant)
    return nested
