"""The interpolations of the files in conf/: `${budgeted:paper,cpu,quick}` and `${if_stated:keys,then,otherwise}`."""

from typing import Any

from omegaconf import DictConfig, OmegaConf

_BUDGETS = ("paper", "cpu", "quick")


def register_resolvers() -> None:
    OmegaConf.register_new_resolver("budgeted", _budgeted, replace=True)
    OmegaConf.register_new_resolver("if_stated", _if_stated, replace=True)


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
