"""Several DDP ranks must learn what one rank learns from the same batches."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from neurofold.config.components import traits_by_name
from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, SignalSettings, TrainerSettings, TrainingSettings
from neurofold.doctor.numerics import FEATURES, require_close
from neurofold.prep.store import Store, StoreInfo, write_store
from neurofold.training.ddp import Ranks
from neurofold.training.devices import accelerator, claim_share
from neurofold.training.task import Task
from neurofold.training.trainer import fit_network

_EXAMPLES_A_RANK = 16
_TOLERANCE = 1e-3


def check_ranks(trainer: TrainerSettings, cache: Path) -> str:
    """Train on the trainer's ranks or, if it has only one, on two. Those take GPUs if there are two."""
    if trainer.devices * trainer.nodes == 1:
        has_two_gpus = trainer.accelerator != "cpu" and torch.cuda.device_count() > 1
        trainer = replace(trainer, accelerator="gpu" if has_two_gpus else "cpu", devices=2)
    trainer = replace(trainer, precision="32")
    size = trainer.devices * trainer.nodes
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix="doctor-", dir=cache, ignore_cleanup_errors=True
    ) as folder:
        with Ranks(trainer, cache) as ranks:
            claim_share(trainer)
            task = _small_task(Path(folder) / "noise.h5", trainer)
            ranks.enlist(task, None)
            together = _learnt_weights(task)
        one_cpu = replace(task.settings, trainer=TrainerSettings("cpu"))
        alone = _learnt_weights(replace(task, settings=one_cpu))
    difference = require_close(f"The weights that {size} ranks learnt", together, alone, _TOLERANCE)
    where = f"on {accelerator(trainer)}, on {trainer.nodes} node(s)"
    return f"{size} ranks {where}, learnt weights within {difference:.0e} of one CPU's"


def _small_task(path: Path, trainer: TrainerSettings) -> Task:
    """The band-power network has no dropout or batch norm, so only rounding may depend on the ranks."""
    count, classes = _EXAMPLES_A_RANK * trainer.devices * trainer.nodes, ["a", "b"]
    names = [f"noise{number}" for number in range(count)]
    table = pd.DataFrame({"subject": names, "recording": names, "label": classes * (count // 2)})
    values = np.random.default_rng(0).normal(size=(count, len(FEATURES))).astype(np.float32)
    preparation = Preparation(
        1.0,
        (),
        None,
        None,
        "features",
        SignalSettings(),
        {"name": "custom"},
        features=tuple(FEATURES),
    )
    info = StoreInfo(
        "", True, classes, preparation, recordings=[], excluded={}, findings=[], notes=[]
    )
    with write_store(path) as writer:
        writer.append(values, table.assign(window=0, channel="", part=""))
        writer.finish(info, previews={})
    store = Store(path)
    settings = Settings(
        model=traits_by_name("model", "band_ffnn") | {"hidden": [8]},
        representation=traits_by_name("representation", "dwt"),
        training=TrainingSettings(epochs=3, batch_size=count // 2, learning_rate=1e-2),
        trainer=trainer,
    )
    return Task(store, store.table, store.table.iloc[:0], settings, seed=0)


def _learnt_weights(task: Task) -> torch.Tensor:
    network, _ = fit_network(task)
    return torch.cat([weights.detach().flatten() for weights in network.parameters()])
