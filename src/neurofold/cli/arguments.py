"""Sort a command line into flags, a command's own keys, and Hydra overrides."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from neurofold.errors import NeurofoldError

_PATH_KEYS = ("data_dir", "work_dir", "dataset.table")


@dataclass(frozen=True)
class CommandLine:
    overrides: tuple[str, ...]
    multirun: bool = False
    show_config: bool = False
    config_dir: str | None = None


def parse(arguments: Sequence[str]) -> CommandLine:
    multirun = "-m" in arguments or "--multirun" in arguments
    overrides, show_config, config_dir = [], False, None
    remaining = iter(word for word in arguments if word not in ("-m", "--multirun"))
    for word in remaining:
        flag, _, attached = word.partition("=")
        if flag in ("-c", "--cfg"):
            show_config = (attached or next(remaining, "")) == "job"
            if not show_config:
                raise NeurofoldError("To see the settings, write --cfg job.")
        elif flag in ("-cd", "--config-dir"):
            config_dir = attached or next(remaining, "")
            if not config_dir or not Path(config_dir).is_dir():
                raise NeurofoldError(f"--config-dir {config_dir} is not a folder. Give the one that holds experiment/.")
        elif word == "--resolve":
            continue  # what is shown is always resolved
        elif word.startswith("-") or ("=" not in word and not word.startswith("~")):
            raise NeurofoldError(f"{word!r} is not understood: arguments look like key=value. See --help.")
        else:
            overrides.append(_with_literal_path(word, multirun))
    return CommandLine(tuple(overrides), multirun, show_config, config_dir)


def take_keys(
    arguments: Sequence[str], keys: Iterable[str], *, others: bool = False
) -> tuple[dict[str, str], list[str]]:
    """The values of a command's own `keys`, as typed, and the other arguments if it allows any."""
    known, taken, rest = list(keys), {}, []
    for word in arguments:
        key, equals, value = word.partition("=")
        if equals and key in known:
            taken[key] = _unquoted(value)
        elif others:
            rest.append(word)
        else:
            raise NeurofoldError(f"{word!r} is not understood.{did_you_mean(key, known)} Keys: {', '.join(known)}.")
    return taken, rest


def did_you_mean(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"" else value


def _with_literal_path(override: str, multirun: bool) -> str:
    """Quote paths, in which Hydra's grammar would trip over spaces, brackets, accents and dollar signs."""
    key, _, value = override.partition("=")
    if key not in _PATH_KEYS or value == "null":
        return override
    if not value:
        raise NeurofoldError(f"{key}= is empty. Give a path, or leave the key out.")
    is_sweep = multirun and key != "work_dir" and not Path(_unquoted(value)).exists()
    return f"{key}=" + ",".join(_quoted(_unquoted(path)) for path in (value.split(",") if is_sweep else [value]))


def _quoted(text: str) -> str:
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    text = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + ("\\'" if found[2] else ""), text)
    return f"'{text}'"
