"""All use of Hydra's and OmegaConf's private interfaces, which a new version of either may change.

`@hydra.main` owns the process and runs each job before it has checked the next, so we drive Hydra ourselves.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig
from omegaconf.basecontainer import BaseContainer

from neurofold.config.conf_folder import CONF
from neurofold.config.experiment import Settings
from neurofold.launch.overrides import CommandLine
from neurofold.launch.resolvers import register_resolvers

_STATE_OF_AN_APPLICATION = (GlobalHydra, HydraConfig, JobRuntime)


@contextmanager
def hydra_session(line: CommandLine) -> Iterator[Hydra]:
    """A Hydra that reads our conf/ folder, and before it the user's. The caller may be a Hydra application too."""
    search_path = create_config_search_path(str(CONF))
    if line.config_dir:
        search_path.prepend("user", f"file://{Path(line.config_dir).resolve()}")
    with _global_state_set_aside():
        ConfigStore.instance().store(name="schema", node=Settings)
        register_resolvers()
        yield Hydra.create_main_hydra2("neurofold", search_path)


def compose_config(hydra: Hydra, overrides: Sequence[str]) -> DictConfig:
    """A new config, which the caller may change."""
    return hydra.config_loader.load_configuration(
        "config", list(overrides), RunMode.RUN, from_shell=False
    )


def overrides_parser(hydra: Hydra) -> OverridesParser:
    """A parser that knows which files a glob matches."""
    return OverridesParser.create(config_loader=hydra.config_loader)


def launcher_plugin(
    hydra: Hydra, task: Callable[[DictConfig], None], config: DictConfig
) -> Launcher:
    """The launcher that `config` names, set to call `task` in each job."""
    context = HydraContext(config_loader=hydra.config_loader, callbacks=Callbacks(None))
    return Plugins.instance().instantiate_launcher(context, task, config)


@contextmanager
def _global_state_set_aside() -> Iterator[None]:
    # Hydra has no public way to nest applications.
    instances = {kind: Singleton._instances.pop(kind, None) for kind in _STATE_OF_AN_APPLICATION}
    resolvers = dict(BaseContainer._resolvers)
    schema = ConfigStore.instance().repo.get("schema.yaml")
    try:
        yield
    finally:
        BaseContainer._resolvers = resolvers
        _put_back(ConfigStore.instance().repo, "schema.yaml", schema)
        for kind, instance in instances.items():
            _put_back(Singleton._instances, kind, instance)


def _put_back(mapping: dict[Any, Any], key: Any, value: Any) -> None:
    if value is None:
        mapping.pop(key, None)
    else:
        mapping[key] = value
