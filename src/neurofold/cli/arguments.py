"""Sort a command line into flags, a command's keys, and Hydra overrides."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import CommandLine, did_you_mean, unquoted, with_literal_path

_YOUR_OWN_FILE = (
    "Save your settings as DIR/experiment/NAME.yaml, and add --config-dir DIR experiment=NAME."
)
_INSTEAD_OF_FLAG = {
    **dict.fromkeys(("-cn", "--config-name", "-cp", "--config-path"), _YOUR_OWN_FILE),
    **dict.fromkeys(
        ("-i", "--info", "--hydra-help"), "--cfg job shows the settings, and --help the choices."
    ),
    "--experimental-rerun": "Repeat the command, which resumes the run.",
}


def parse(arguments: Sequence[str]) -> CommandLine:
    """Hydra's flags and overrides. A flag that we do not honour is refused with what to use."""
    multirun = "-m" in arguments or "--multirun" in arguments
    overrides, show_config, config_dir, package = [], None, None, None
    remaining = iter(word for word in arguments if word not in ("-m", "--multirun"))
    for word in remaining:
        flag, _, attached = word.partition("=")
        if flag in ("-c", "--cfg"):
            show_config = attached or next(remaining, "")
            if show_config not in ("job", "hydra", "all"):
                raise NeurofoldError(
                    "To see the settings, write --cfg job. For the launcher's, write --cfg hydra."
                )
        elif flag in ("-p", "--package"):
            package = attached or next(remaining, "")
        elif flag in _INSTEAD_OF_FLAG:
            raise NeurofoldError(f"{flag} is not supported. {_INSTEAD_OF_FLAG[flag]}")
        elif flag in ("-cd", "--config-dir"):
            config_dir = attached or next(remaining, "")
            if not config_dir or not Path(config_dir).is_dir():
                raise NeurofoldError(
                    f"--config-dir {config_dir} is not a folder. Give the one that holds experiment/."
                )
        elif word == "--resolve":
            continue  # what is shown is always resolved
        elif word.startswith("-") or ("=" not in word and not word.startswith("~")):
            raise NeurofoldError(
                f"{word!r} is not understood: arguments look like key=value. See --help."
            )
        else:
            overrides.append(with_literal_path(word, multirun))
    if package is not None and not show_config:
        raise NeurofoldError("--package chooses what --cfg shows. Add --cfg job.")
    return CommandLine(tuple(overrides), multirun, show_config, config_dir, package=package)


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
            raise NeurofoldError(
                f"{word!r} is not understood.{did_you_mean(key, known)} Keys: {', '.join(known)}."
            )
    return taken, rest


def is_true(taken: dict[str, str], key: str) -> bool:
    """Whether a command's key that is off by default was switched on."""
    value = taken.get(key, "false").lower()
    if value not in ("true", "false"):
        raise NeurofoldError(f"{key}={taken[key]} is not allowed: it must be true or false.")
    return value == "true"
