"""Sort a command line into flags, a command's keys, and Hydra overrides."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.sweeps.overrides import CommandLine, did_you_mean, unquoted, with_literal_path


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
            overrides.append(with_literal_path(word, multirun))
    return CommandLine(tuple(overrides), multirun, show_config, config_dir)


def take_keys(
    arguments: Sequence[str], keys: Iterable[str], *, others: bool = False
) -> tuple[dict[str, str], list[str]]:
    """The values of a command's own `keys`, as typed, and the other arguments if it allows any."""
    known, taken, rest = list(keys), {}, []
    for word in arguments:
        key, equals, value = word.partition("=")
        if equals and key in known:
            taken[key] = unquoted(value)
        elif others:
            rest.append(word)
        else:
            raise NeurofoldError(f"{word!r} is not understood.{did_you_mean(key, known)} Keys: {', '.join(known)}.")
    return taken, rest


def is_true(taken: dict[str, str], key: str) -> bool:
    """Whether a command's key that is off by default was switched on."""
    value = taken.get(key, "false").lower()
    if value not in ("true", "false"):
        raise NeurofoldError(f"{key}={taken[key]} is not allowed: it must be true or false.")
    return value == "true"
