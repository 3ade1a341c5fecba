"""Sort a command line into flags, a command's keys, and Hydra overrides."""

import os
import re
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import (
    CommandLine,
    brackets_of,
    did_you_mean,
    unquoted,
    with_literal_path,
)

_LIST_ITEM = re.compile(r"""\s*('[^']*'|"[^"]*"|[^,]+)""")
_MULTIRUN_FLAGS = ("-m", "--multirun")
# Hydra's flags that we do not honour, and what to do instead.
_UNSUPPORTED_FLAGS = {
    ("-cn", "--config-name", "-cp", "--config-path"): (
        "Save your settings as DIR/experiment/NAME.yaml, and add --config-dir DIR experiment=NAME."
    ),
    ("-i", "--info", "--hydra-help"): "--cfg job shows the settings, and --help the choices.",
    ("--experimental-rerun",): "Repeat the command, which resumes the run.",
}


def parse(arguments: Sequence[str]) -> CommandLine:
    """Return Hydra's flags and overrides. A flag's value may follow `=` or be the next word."""
    multirun = any(flag in arguments for flag in _MULTIRUN_FLAGS)
    overrides = []
    show_config = config_dir = package = None
    words = (word for word in arguments if word not in _MULTIRUN_FLAGS)
    for word in words:
        flag, equals, value = word.partition("=")
        for flags, advice in _UNSUPPORTED_FLAGS.items():
            if flag in flags:
                raise NeurofoldError(f"{flag} is not supported. {advice}")
        if flag in ("-c", "--cfg"):
            show_config = value or next(words, "")
            if show_config not in ("job", "hydra", "all"):
                raise NeurofoldError(
                    "To see the settings, write --cfg job. For the launcher's, write --cfg hydra."
                )
        elif flag in ("-p", "--package"):
            package = value or next(words, "")
        elif flag in ("-cd", "--config-dir"):
            config_dir = value or next(words, "")
            if not config_dir or not Path(config_dir).is_dir():
                raise NeurofoldError(
                    f"--config-dir {config_dir} is not a folder. "
                    "Give the one that holds experiment/."
                )
        elif word == "--resolve":
            continue  # what is shown is always resolved
        elif word.startswith("-") or not (equals or word.startswith("~")):
            raise NeurofoldError(
                f"{word!r} is not understood: arguments look like key=value. See --help."
            )
        else:
            overrides.append(with_literal_path(word, multirun))
    if package is not None and not show_config:
        raise NeurofoldError("--package chooses what --cfg shows. Add --cfg job.")
    return CommandLine(tuple(overrides), multirun, show_config, config_dir, package=package)


def take_keys(
    arguments: Sequence[str], keys: Sequence[str], *, others: bool = False
) -> tuple[dict[str, str], list[str]]:
    """Return the values of a command's own `keys`, as typed, and the remaining arguments.

    Any other argument is refused, unless the command allows `others`.
    """
    values = {}
    remaining = []
    for word in arguments:
        key, equals, value = word.partition("=")
        if equals and key in keys:
            values[key] = unquoted(value)
        elif others:
            remaining.append(word)
        else:
            raise NeurofoldError(
                f"{word!r} is not understood.{did_you_mean(key, keys)} Keys: {', '.join(keys)}."
            )
    return values, remaining


def is_true(values: dict[str, str], key: str) -> bool:
    """Return whether a command's key that is off by default was switched on."""
    value = values.get(key, "false").lower()
    if value not in ("true", "false"):
        raise NeurofoldError(f"{key}={values[key]} is not allowed: it must be true or false.")
    return value == "true"


def path_below_work_dir(values: dict[str, str], key: str, default: str) -> Path:
    """Return the path that `key` gives, or else the one named `default` below `work_dir`."""
    work_dir = Path(values.get("work_dir", "."))
    return Path(values.get(key) or work_dir / default).expanduser()


def run_folders(values: dict[str, str]) -> list[Path]:
    """Return the folders that `runs` names: one, a list, or those with runs that match a pattern.

    A name that exists is taken as it is, whatever brackets or commas it has.
    """
    whole = path_below_work_dir(values, "runs", "runs")
    text = values.get("runs")
    if not text or os.path.lexists(whole):
        return [whole]
    if brackets_of(text) == "[]":
        text = text[1:-1]
    elif matches := _matching_folders(whole):
        return matches

    folders = []
    for item in _LIST_ITEM.findall(text):
        name = unquoted(item.strip())
        if not name:
            continue
        path = Path(name).expanduser()
        is_pattern = set(name) & set("*?[") and not os.path.lexists(path)
        if not is_pattern:
            folders.append(path)
        elif matches := _matching_folders(path):
            folders += matches
        else:
            raise NeurofoldError(f"runs={name} matches no run. `neurofold runs` lists them.")
    if not folders:
        raise NeurofoldError(f"runs={values['runs']} is empty. Name a folder, or leave it out.")
    return folders


def _matching_folders(pattern: Path) -> list[Path]:
    """Return the folders with runs that match. A part of the pattern that exists is literal."""
    from neurofold.storage.runs import find_runs

    paths = [Path()]
    for part in pattern.parts:
        parents, paths = paths, []
        for parent in parents:
            if os.path.lexists(parent / part):
                paths.append(parent / part)
            elif part == "**":
                paths += sorted(parent.glob(part))
            elif parent.is_dir():
                paths += [path for path in sorted(parent.iterdir()) if fnmatch(path.name, part)]
    return [path for path in paths if path.is_dir() and find_runs(path)]
