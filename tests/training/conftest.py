import dataclasses

import pytest
from support import settings_of, write_npy_cohort

from neurofold.components.serialising import target_of
from neurofold.prep.build import prepare
from neurofold.training.task import Task


@pytest.fixture(scope="session")
def task_for(tmp_path_factory):
    """Makes the task of a user's network: 16 windows to train on, and 16 to validate on."""
    folder = tmp_path_factory.mktemp("tasks")
    cohort = write_npy_cohort(folder / "data", seconds=4)
    common = (
        f"work_dir={folder} signal.window_seconds=1 trainer.checkpoint_seconds=0 "
        "training.balance=none"
    )
    plain = settings_of(f"representation=raw {common}", *cohort)
    store = prepare(plain, "series")

    def make(network, line="", **training):
        settings = settings_of(f"representation=raw {common} {line}", *cohort) if line else plain
        model = {
            "name": "custom",
            "family": "network",
            "takes": "series",
            "_target_": target_of(network),
        }
        settings = dataclasses.replace(
            settings, model=model, training=dataclasses.replace(settings.training, **training)
        )
        return Task(store, store.table.iloc[:16], store.table.iloc[16:], settings, seed=1)

    return make
