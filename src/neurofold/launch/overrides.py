"""The `key=value` words that ask for a sweep. Hydra is not imported here, so that --help stays quick."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurofold.errors import NeurofoldError

_PATH_KEYS = ("data_dir", "work_dir", "dataset.table", "dataset.title")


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


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def key_of(override: str) -> str:
    """`model.C` for `+model.C=1`."""
    return override.partition("=")[0].lstrip("+~")


def unquoted(value: str) -> str:
    """The value without the quotes around it."""
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def with_literal_path(override: str, multirun: bool) -> str:
    """Quote paths, in which Hydra's grammar would trip over spaces, brackets, accents and dollar signs."""
    key, _, value = override.partition("=")
    if key not in _PATH_KEYS or value == "null":
        return override
    if not value:
        raise NeurofoldError(f"{key}= is empty. Give a path, or leave the key out.")
    if re.search(r"\$\{(oc\.env|now|hydra):", value) and not Path(unquoted(value)).exists():
        raise NeurofoldError(
            f"{key} is taken as it is typed. Let the shell fill it in, as in {key}=$SCRATCH/als."
        )
    is_sweep = multirun and key != "work_dir" and not Path(unquoted(value)).exists()
    return f"{key}=" + ",".join(
        quoted(unquoted(path)) for path in (value.split(",") if is_sweep else [value])
    )


def quoted(text: str) -> str:
    """The text as a value that Hydra's grammar reads back unchanged."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), text)
    return f"'{text}'"
