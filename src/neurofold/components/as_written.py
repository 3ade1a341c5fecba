"""Whether the code in memory is what its files say. It is not after an edit with no reload, or `cfg.C = 10`."""

import ast
import builtins
import sys
import types
from pathlib import Path
from typing import Any

from neurofold.components.origins import home_of, is_users
from neurofold.components.outline import Outline, outline
from neurofold.components.reach import Reach

_PLAIN_DECORATORS = ("staticmethod", "classmethod", "property")


def outline_as_written(reach: Reach) -> Outline:
    """The outline that the files give for the same class or function. It lacks whatever they compute."""
    (root,) = reach.roots
    names = reach.words | {code.__qualname__.partition(".")[0] for code in reach.code}
    try:
        found: Any = _Declarations(names).of(sys.modules[home_of(root)])
        for name in root.__qualname__.split("."):
            found = getattr(found, name)
        return outline(Reach([found]))
    except Exception:  # a declaration needs something that is computed, or a file is being edited
        return set()


class _Declarations:
    """Modules made afresh from those imports, definitions and constants of their files that bind `names`.

    No statement with a call is run, so nothing is loaded, printed or trained.
    """

    def __init__(self, names: set[str]) -> None:
        self._names = set(names)
        self._made: dict[str, types.ModuleType] = {}

    def of(self, loaded: types.ModuleType) -> types.ModuleType:
        name = loaded.__name__
        if not is_users(name):
            return loaded
        if name not in self._made:
            self._made[name] = fresh = types.ModuleType(name)
            vars(fresh).update(
                __package__=loaded.__package__,
                __builtins__=vars(builtins) | {"__import__": self._load},
            )
            if file := getattr(loaded, "__file__", None):
                kept = self._needed(ast.parse(Path(file).read_bytes()).body)
                exec(compile(ast.Module(kept, []), file, "exec", dont_inherit=True), vars(fresh))
        for word in self._names.copy():
            if submodule := sys.modules.get(f"{name}.{word}"):
                vars(self._made[name]).setdefault(
                    word, self._made.get(submodule.__name__) or self.of(submodule)
                )
        return self._made[name]

    def _load(self, *arguments: Any) -> types.ModuleType:
        name, level = arguments[0], arguments[4]
        return self.of(
            __import__(*arguments) if level or name in sys.modules else _not_loaded(name)
        )

    def _needed(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        kept: list[ast.stmt] = []
        for statement in reversed(
            statements
        ):  # so that what a statement needs is known before that is met
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self._names |= {
                    alias.name for alias in statement.names if alias.asname in self._names
                }
                kept.append(statement)
            elif _bound_by(statement) & self._names and _only_declares(statement):
                nodes = list(ast.walk(statement))
                self._names |= {node.id for node in nodes if isinstance(node, ast.Name)}
                self._names |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
                kept.append(statement)
        return kept[::-1]


def _not_loaded(name: str) -> types.ModuleType:
    raise ImportError(f"{name} is imported by the file, and not by the code in memory")


def _bound_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    return {
        node.id
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def _only_declares(node: ast.AST) -> bool:
    if isinstance(node, ast.ClassDef):
        return not node.decorator_list and all(
            map(_only_declares, [*node.bases, *node.keywords, *node.body])
        )
    if isinstance(node, ast.FunctionDef):
        is_plain = all(
            ast.unparse(decorator) in _PLAIN_DECORATORS for decorator in node.decorator_list
        )
        return is_plain and _only_declares(node.args)
    if isinstance(node, ast.stmt) and not isinstance(
        node, ast.Assign | ast.AnnAssign | ast.Expr | ast.Pass
    ):
        return False
    return not any(
        isinstance(inner, ast.Call) or _changes_an_object(inner) for inner in ast.walk(node)
    )


def _changes_an_object(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
