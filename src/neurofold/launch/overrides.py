"""A command line, and the text of its `key=value` overrides.

Hydra is not imported here, so that `--help` stays quick.
"""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError

_PATH_KEYS = ("data_dir", "work_dir", "dataset.table", "dataset.title")
# An item of a list or a mapping. It ends at the next comma that is not in quotes.
_QUOTED = r"""\s*(?:'[^']*'|"[^"]*")\s*"""
_ITEM = re.compile(
    rf"(?P<name>{_QUOTED}(?=[:,]|$)|(?:\\.|[^,:])*)(?::(?P<value>{_QUOTED}(?=,|$)|(?:\\.|[^,])*))?"
)


@dataclass(frozen=True)
class CommandLine:
    """What a command or a call of `cross_validate` asks for."""

    overrides: tuple[str, ...]
    multirun: bool = False
    show_config: str | None = None  # the value of --cfg: "job", "hydra" or "all"
    config_dir: str | None = None
    # The keys of a model or a representation that was given as a Python object, by group.
    objects: dict[str, dict[str, Any]] = field(default_factory=dict)
    package: str | None = None  # the only part of the config to show


def key_of(override: str) -> str:
    """Return `model.C` for `+model.C=1`."""
    return override.partition("=")[0].lstrip("+~")


def value_of(override: str) -> str:
    """Return `1` for `+model.C=1`."""
    return override.partition("=")[2]


def keys_of(overrides: Iterable[str]) -> set[str]:
    """Return the keys that these overrides set."""
    return {key_of(override) for override in overrides}


def is_below(key: str, *parents: str) -> bool:
    """Return whether a dotted key is one of `parents`, or lies inside one."""
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)


def quoted(text: str) -> str:
    """Return the text as a value that Hydra's grammar reads back unchanged."""
    # Backslashes escape only before an interpolation or a quote, so only there are they doubled.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r"(\\*)'", r"\1\1\\'", text)
    text = re.sub(r"(\\+)$", r"\1\1", text)
    return f"'{text}'"


def unquoted(value: str) -> str:
    """Return the value without the quotes around it."""
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def brackets_of(text: str) -> str:
    """Return the first and the last character, which are `[]` for a list and `{}` for a mapping."""
    return text[:1] + text[-1:]


def parse_items(text: str) -> list[str] | dict[str, str]:
    """Read `a`, `a,b`, `[a,b]` or `{a:1,b:2}`, with every name and value as text."""
    brackets = brackets_of(text)
    inner = text[1:-1] if brackets in ("[]", "{}") else text
    items = [match for match in _ITEM.finditer(inner) if match[0].strip()]
    if brackets != "{}":
        return [_plain(item[0]) for item in items]
    return {_plain(item["name"]): _plain(item["value"] or "true") for item in items}


def _plain(text: str) -> str:
    """Return a name or a value without its quotes, or else without Hydra's escapes."""
    text = text.strip()
    return unquoted(text) if unquoted(text) != text else re.sub(r"\\([()\[\]{}:=, ])", r"\1", text)


def with_literal_path(override: str, multirun: bool) -> str:
    """Return the override with its value in quotes, if that is a path.

    Hydra's grammar would trip over spaces, brackets, accents and dollar signs. In a sweep, commas
    still divide several paths, unless there is a file of that whole name.
    """
    key, _, value = override.partition("=")
    if key not in _PATH_KEYS or value == "null":
        return override
    if not value:
        raise NeurofoldError(f"{key}= is empty. Give a path, or leave the key out.")
    whole = Path(unquoted(value))
    if re.search(r"\$\{(oc\.env|now|hydra):", value) and not whole.exists():
        raise NeurofoldError(
            f"{key} is taken as it is typed. Let the shell fill it in, as in {key}=$SCRATCH/als."
        )
    is_sweep = multirun and key != "work_dir" and not whole.exists()
    paths = value.split(",") if is_sweep else [value]
    return f"{key}=" + ",".join(quoted(unquoted(path)) for path in paths)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence, with a space before it, that names the nearest known word, or ""."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""
