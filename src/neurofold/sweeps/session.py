"""A Hydra of our own for the length of a block. The caller may be a Hydra application too."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer

from neurofold.settings.conf_folder import CONF
from neurofold.settings.experiment import Settings
from neurofold.sweeps.overrides import CommandLine

_BUDGETS = ("paper", "cpu", "quick")
_STATE_OF_AN_APPLICATION = (GlobalHydra, HydraConfig, JobRuntime)


@contextmanager
def hydra_session(line: CommandLine) -> Iterator[Hydra]:
    """A Hydra that reads our conf/ folder, and before it the user's."""
    search_path = create_config_search_path(str(CONF))
    if line.config_dir:
        search_path.prepend("user", f"file://{Path(line.config_dir).resolve()}")
    with _global_state_set_aside():
        ConfigStore.instance().store(name="schema", node=Settings)
        OmegaConf.register_new_resolver("budgeted", _budgeted, replace=True)
        OmegaConf.register_new_resolver("if_stated", _if_stated, replace=True)
        yield Hydra.create_main_hydra2("neurofold", search_path)


def budget_name(config: DictConfig) -> str:
    """The budget that applies, with `auto` decided."""
    if config.budget.name != "auto":
        return str(config.budget.name)
    return "quick" if config.data_dir is None and config.dataset.table is None else "paper"


def _budgeted(paper: Any, cpu: Any, quick: Any, *, _root_: DictConfig) -> Any:
    return (paper, cpu, quick)[_BUDGETS.index(budget_name(_root_))]


def _if_stated(keys: list[str], then: Any, otherwise: Any, *, _root_: DictConfig) -> Any:
    """`then` if any of the keys has been given a plain value in place of its interpolation."""
    for key in keys:
        group, _, name = key.rpartition(".")
        if not OmegaConf.is_interpolation(OmegaConf.select(_root_, group), name):
            return then
    return otherwise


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
