"""What decides a run's result, as digests. Anything else may change without training again."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurofold.components.fingerprint import source_digests
from neurofold.config.components import model_of, targets_in
from neurofold.config.search_space import candidates, with_choice
from neurofold.config.settings import Settings, deciding_keys
from neurofold.config.stages import versions_of
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.storage.files import digest
from neurofold.training import estimators
from neurofold.training.task import code_to_fit, isolated

_LEAVE_RESULTS_ALONE = (
    *(
        "data_dir",
        "work_dir",
        "description",
        "permutations",
        "paper",
        "launcher",
        "trainer",
        "mlflow",
    ),
    *(
        "dataset",
        "signal",
        "representation",
        "backend",
    ),  # the store's key has what matters of these
)
_ARITHMETIC = ("accelerator", "devices", "nodes", "precision", "deterministic")


@dataclass(frozen=True)
class RunKey:
    key: str  # equal for runs that give the same predictions
    recipe: str  # equal for runs that differ only in protocol, seed or hardware
    stages: dict[str, int]
    sources: dict[str, str]  # a digest of the source of each `_target_` that is not built in

    def successor(self) -> "RunKey":
        """The key to use if the features have changed and no version says so."""
        return dataclasses.replace(self, key=digest(self.key), recipe=digest(self.recipe))


def run_key(settings: Settings, store: Store, folds: list[Fold]) -> RunKey:
    keys = deciding_keys(settings)
    method = {name: value for name, value in keys.items() if name not in _LEAVE_RESULTS_ALONE}
    arithmetic: dict[str, Any] = {}
    if model_of(settings.model).is_network:
        arithmetic = {
            name: value for name, value in keys.get("trainer", {}).items() if name in _ARITHMETIC
        }
        if settings.trainer.accelerator == "auto" and _finds_gpu(settings):
            arithmetic["accelerator"] = "gpu"
    else:
        method["training"] = settings.training.per_channel
    if corrections := _corrections(store, settings):
        method["corrections"] = corrections
    stages = versions_of(
        "reading", "preparation", "splits", "training", *(["tuning"] if settings.tune else [])
    )
    named = targets_in([method, settings.representation])
    sources = source_digests(target for target in named if not target.startswith("neurofold."))
    recipe = digest([method | {"protocol": None, "seed": None}, store.info.key, stages, sources])
    # The folds count too, since a column such as `site` can decide them.
    key = digest([recipe, keys.get("protocol"), settings.seed, arithmetic, _folds_digest(folds)])
    return RunKey(key, recipe, stages, sources)


def _finds_gpu(settings: Settings) -> bool:
    from neurofold.training.devices import uses_gpu

    return uses_gpu(settings.trainer)


def _corrections(store: Store, settings: Settings) -> list[str]:
    """What release 0.1 did wrongly with a user's model, in any candidate of `tune`."""
    found: set[str] = set()
    for candidate in [with_choice(settings, choice) for choice in candidates(settings)] or [
        settings
    ]:
        if code_to_fit(candidate):
            with isolated(candidate):
                found.update(_corrections_of_one(store, candidate))
    return sorted(found)


def _corrections_of_one(store: Store, settings: Settings) -> list[str]:
    if not model_of(settings.model).is_network:
        return estimators.corrections(store, settings)
    from neurofold.training.trainer import training_corrections

    return training_corrections(store, settings)


def _folds_digest(folds: list[Fold]) -> str:
    rows = hashlib.sha256()
    for fold in folds:
        for role in (fold.train, fold.val, fold.test):
            rows.update(np.append(role, -1).astype("<i8").tobytes())
    return rows.hexdigest()
