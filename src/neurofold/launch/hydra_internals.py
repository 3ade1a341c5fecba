"""A session of Hydra that reads conf/, with the schema and the resolvers that its files need.

`@hydra.main` owns the process and runs each job before it has checked the next, so we drive Hydra
ourselves. All use of Hydra's and OmegaConf's private interfaces is here, since a new version of
either may change them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

from neurofold.config.conf_folder import CONF
from neurofold.config.preparation import Modality, SignalKind
from neurofold.config.settings import Settings
from neurofold.launch.overrides import CommandLine

_BUDGETS = ("paper", "cpu", "quick")
_APPLICATION_STATE = (GlobalHydra, HydraConfig, JobRuntime)


class HydraSession:
    """What Hydra does for us. It works only inside the block of `hydra_session`."""

    def __init__(self, loader: ConfigLoader) -> None:
        self._loader = loader
        self._configs: dict[tuple[str, ...], DictConfig] = {}

    def parse(self, override: str) -> Override:
        """Parse an override, whose globs then know the files that they match."""
        return OverridesParser.create(self._loader).parse_overrides([override])[0]

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        """Return the config that these overrides give.

        Composing takes a good part of a second, so the same overrides get the same object again.
        """
        key = tuple(overrides)
        if key not in self._configs:
            self._configs[key] = self._loader.load_configuration(
                "config", list(overrides), RunMode.RUN, from_shell=False
            )
        return self._configs[key]

    def launcher(self, task: Callable[[DictConfig], None], config: DictConfig) -> Launcher:
        """Return the launcher plugin that `config` names, set to call `task` in each job."""
        context = HydraContext(config_loader=self._loader, callbacks=Callbacks(None))
        return Plugins.instance().instantiate_launcher(context, task, config)


@contextmanager
def hydra_session(line: CommandLine) -> Iterator[HydraSession]:
    """Yield a session that reads the user's config folder first, and then conf/."""
    search_path = create_config_search_path(str(CONF))
    if line.config_dir:
        search_path.prepend("user", f"file://{Path(line.config_dir).resolve()}")
    with _global_state_set_aside():
        ConfigStore.instance().store(name="schema", node=schema())
        OmegaConf.register_new_resolver("budgeted", _budgeted, replace=True)
        OmegaConf.register_new_resolver("if_stated", _if_stated, replace=True)
        resolve_for(SignalKind(Modality.EEG))
        hydra = Hydra.create_main_hydra2("neurofold", search_path)
        yield HydraSession(hydra.config_loader)


@cache
def schema() -> DictConfig:
    """Return the keys with their types and defaults. OmegaConf copies it before each use."""
    return OmegaConf.structured(Settings)


def resolve_for(kind: SignalKind) -> None:
    """Have the configs that are resolved from now on follow this kind of signal.

    That is done by `${by_modality:eeg,surface_emg,needle_emg}` and `${if_events:then,otherwise}`.
    """
    position = list(Modality).index(kind.modality)
    resolvers: dict[str, Callable[..., Any]] = {
        "by_modality": lambda eeg, surface, needle: (eeg, surface, needle)[position],
        "if_events": lambda then, otherwise: then if kind.has_events else otherwise,
    }
    for name, resolver in resolvers.items():
        OmegaConf.register_new_resolver(name, resolver, replace=True)


def budget_name(config: DictConfig) -> str:
    """Return the budget that applies, with `auto` decided."""
    if config.budget.name != "auto":
        return config.budget.name
    is_demo = config.data_dir is None and config.dataset.table is None
    return "quick" if is_demo else "paper"


def _budgeted(paper: Any, cpu: Any, quick: Any, *, _root_: DictConfig) -> Any:
    """Resolve `${budgeted:paper,cpu,quick}` to the value of the budget that applies."""
    position = _BUDGETS.index(budget_name(_root_))
    return (paper, cpu, quick)[position]


def _if_stated(keys: list[str], then: Any, otherwise: Any, *, _root_: DictConfig) -> Any:
    """Resolve `${if_stated:keys,then,otherwise}`.

    A key is stated if it has been given a plain value in place of its interpolation.
    """
    for key in keys:
        group, _, name = key.rpartition(".")
        if not OmegaConf.is_interpolation(OmegaConf.select(_root_, group), name):
            return then
    return otherwise


@contextmanager
def _global_state_set_aside() -> Iterator[None]:
    """Hide Hydra's global state during the block, and restore it afterwards.

    The caller may be a Hydra application too, and Hydra has no public way to nest them.
    """
    instances = {kind: Singleton._instances.pop(kind, None) for kind in _APPLICATION_STATE}
    resolvers = dict(BaseContainer._resolvers)
    schema = ConfigStore.instance().repo.get("schema.yaml")
    try:
        yield
    finally:
        BaseContainer._resolvers = resolvers
        _restore(ConfigStore.instance().repo, "schema.yaml", schema)
        for kind, instance in instances.items():
            _restore(Singleton._instances, kind, instance)


def _restore(mapping: dict[Any, Any], key: Any, value: Any) -> None:
    """Put a value back under its key. None means that the key was absent."""
    if value is None:
        mapping.pop(key, None)
    else:
        mapping[key] = value
