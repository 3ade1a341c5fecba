"""A run's notes on the user's code: what is not watched, is shared, or differs from its file."""

import ast
import types
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from neurofold.components.fingerprint import code_digest
from neurofold.components.importing import file_of, is_importable, is_users_file, module_of
from neurofold.components.introspection import SCALARS
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach, nested_code
from neurofold.notes import Note


def code_notes(targets: list[str], rerun: int) -> list[Note]:
    """Return what a user must know about how their code is watched.

    There is no note if all the code is from our foundations. Raises if a model that the code refers
    to cannot be copied.
    """
    reach = Reach.of(targets)
    if not reach.code:
        return []
    notes = [
        Note(
            "Changing your code, or a variable that it uses, starts a new run. Files, downloads "
            "and environment variables that it reads are not watched: after changing one, add "
            f"rerun={rerun + 1}."
        )
    ]

    shared = ", ".join(str(variable) for variable in PrivateState(reach).shared)
    if shared:
        text = f"{shared} cannot be copied, so all folds share it. No model may learn from it."
        notes.append(Note.warning(text))

    importable = Reach.of(target for target in targets if is_importable(target))
    stale: set[str] = set()
    for module in importable.module_names:
        path = file_of(module)
        if path and is_users_file(module):
            with suppress(OSError, SyntaxError, ValueError):  # it is compiled, or being edited
                stale.update(_stale_names(importable, module, path))
    if stale:
        notes.append(
            Note(
                f"{', '.join(sorted(stale))} is not what its file says, and is used as it is in "
                "memory. After an edit, reload the module."
            )
        )
    return notes


def _stale_names(reach: Reach, module: str, path: Path) -> Iterator[str]:
    """Yield the module's functions and constants that differ from its file, which is not run.

    They do after an edit with no reload, or after `cfg.C = 10`.
    """
    tree = ast.parse(path.read_bytes())
    compiled = compile(tree, path, "exec", dont_inherit=True)
    in_file = {code_digest(code) for code in nested_code(compiled)}
    for function in reach.code:
        if isinstance(function, types.FunctionType) and module_of(function) == module:
            # A dataclass's methods, for example, are generated and in no file.
            is_from_file = Path(function.__code__.co_filename) == path
            if is_from_file and code_digest(function) not in in_file:
                yield f"{module}.{function.__qualname__}"

    expressions = dict(_assigned_expressions(tree.body))
    for variable in reach.variables:
        expression = expressions.get((variable.owner, variable.name))
        value = variable.get()
        is_plain = type(value) in (*SCALARS, bool, tuple)  # a list may grow as the file is run
        if expression and is_plain and variable.module == module:
            with suppress(ValueError, TypeError):  # only running it would tell its value
                if ast.literal_eval(expression) != value:
                    yield str(variable)


def _assigned_expressions(body: list[ast.stmt], owner: str = "") -> Iterator[tuple[Any, ast.expr]]:
    """Yield the owner and name of each global, class attribute and default, with its expression."""
    prefix = f"{owner}." if owner else ""
    for node in body:
        match node:
            case ast.ClassDef():
                yield from _assigned_expressions(node.body, prefix + node.name)
            case ast.FunctionDef():
                yield (prefix + node.name, "__defaults__"), ast.Tuple(node.args.defaults)
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), value=value):
                if value:
                    yield (owner, name), value
