"""From overrides with several values to the overrides of each job, as Hydra's basic sweeper does it."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from neurofold.errors import NeurofoldError
from neurofold.launch import hydra_keys
from neurofold.launch.configs import Configs
from neurofold.launch.hydra_internals import Hydra, overrides_parser
from neurofold.launch.overrides import CommandLine, key_of
from neurofold.notes import Note


@dataclass(frozen=True)
class Combination:
    """What gives one job of a sweep."""

    overrides: list[str]
    notes: tuple[Note, ...] = ()


def expand(configs: Configs, line: CommandLine) -> Iterator[Combination]:
    """Each job's overrides, with the launcher settled and Hydra's keys checked."""
    hydra_keys.check_typed_keys(line.overrides)
    typed = _Choices(configs.hydra, map(hydra_keys.as_meant, line.overrides))
    if typed.swept and not line.multirun and configs.of(typed.fixed).hydra.mode != RunMode.MULTIRUN:
        raise NeurofoldError(
            f"{typed.swept[0]} gives several values. Add -m to run each (in Python, give each call one value), "
            "or write a list as [a,b]."
        )
    for overrides in typed.combinations():
        for combination in _with_sweeper_params(configs, overrides, line.multirun):
            agreement = hydra_keys.launcher_agreement(
                configs.of(combination.overrides), combination.overrides
            )
            settled = [*combination.overrides, *agreement]
            configs.check_hydra_keys(settled)
            yield Combination(settled, combination.notes)


def _with_sweeper_params(
    configs: Configs, overrides: list[str], multirun: bool
) -> list[Combination]:
    config = configs.of(overrides)
    if multirun and config.hydra.mode == RunMode.RUN:
        raise NeurofoldError("-m and hydra.mode=RUN contradict each other. Leave one out.")
    with configs.explained(overrides):
        params = _sweeper_params(config, overrides)
    if not params or multirun or config.hydra.mode == RunMode.MULTIRUN:
        return [
            Combination([*swept, *overrides])
            for swept in _Choices(configs.hydra, params).combinations()
        ]
    if any(key_of(text).startswith("hydra.sweeper.params") for text in overrides):
        raise NeurofoldError("hydra.sweeper.params gives a sweep. Add -m to run it.")
    return [
        Combination(
            overrides,
            (Note.warning("hydra.sweeper.params does nothing in this run; it needs -m."),),
        )
    ]


class _Choices:
    """For each key of some overrides, one override for each of its values."""

    def __init__(self, hydra: Hydra, overrides: Iterable[str]) -> None:
        self.fixed: list[str] = []
        self.swept: list[str] = []
        self._by_key: dict[str, list[str]] = {}
        parser = overrides_parser(hydra)
        for text in overrides:
            self._add(parser, text)

    def combinations(self) -> list[list[str]]:
        """The overrides of each job. The last key changes fastest."""
        return [list(overrides) for overrides in itertools.product(*self._by_key.values())]

    def _add(self, parser: OverridesParser, text: str) -> None:
        try:
            (override,) = parser.parse_overrides([text])
        except HydraException as error:
            raise NeurofoldError(
                f"{text!r} cannot be read. Write lists as key=[a,b], and put text with spaces or "
                "special characters in quotes, as in \"key='two words'\"."
            ) from error
        key = override.get_key_element()
        if not override.is_sweep_override():
            self.fixed.append(text)
            self._by_key[key] = [text]
            return
        if key_of(text).startswith("hydra.sweeper.params."):
            raise NeurofoldError(f"Write {text} as -m {text.partition('.params.')[2]}.")
        if override.is_hydra_override():
            raise NeurofoldError(
                f"{text} cannot be swept: a sweep has one value for each of Hydra's keys."
            )
        if not override.is_discrete_sweep():
            raise NeurofoldError(f"{text} cannot be swept. List the values, as in {key}=1,2,3.")
        self.swept.append(text)
        self._by_key[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        if not self._by_key[key]:
            raise NeurofoldError(
                f"{text} gives no value, so nothing would run. --help lists each group's choices."
            )


def _sweeper_params(config: DictConfig, typed: Iterable[str]) -> list[str]:
    """The overrides under `hydra.sweeper.params`, but for the keys that were typed, which win."""
    params = config.hydra.sweeper.params
    values = OmegaConf.to_container(params, resolve=True) if params else {}
    assert isinstance(values, dict)
    typed_keys = set(map(key_of, typed))
    return [
        f"{key!s}={value}" for key, value in values.items() if key_of(str(key)) not in typed_keys
    ]
