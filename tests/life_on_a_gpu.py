"""A network's whole life on a GPU, real or simulated."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partialmethod

import numpy as np
import pandas as pd
import pytest
import torch

import neurofold
from neurofold.training.fold import FoldRunner
from neurofold.training.persistence import Fitted

COMMON = (
    "trainer=gpu trainer.checkpoint_seconds=0 budget=quick protocol.folds=1 "
    "protocol.val_fraction=0.3 "
    "signal.window_seconds=1 training.epochs=3 training.steps_per_epoch=1 "
    "training.batch_size=4 training.patience=3"
)
ON_THE_DEVICE = "representation.device={device} signal.max_channels=1"
NETWORKS = {
    "alsnet": "representation=raw training.crop=100",
    "envelope_net": "representation=raw signal.window_seconds=2",
    "erp_cnn": "representation=raw model.filters=2",
    "band_ffnn": "representation=dwt signal.window_seconds=4",
    "lenet": f"representation=scalogram representation.size=16 {ON_THE_DEVICE}",
    "alexnet": (
        f"representation=spectrogram representation.size=67 model.width=0.02 {ON_THE_DEVICE}"
    ),
}
NOISE = np.random.default_rng(0).normal(0, 10, (12, 2, 512))
PEOPLE = [
    neurofold.Recording(
        signal * (1 + number % 2),
        subject=f"s{number}",
        label=("control", "als")[number % 2],
        rate=128,
        unit="uV",
    )
    for number, signal in enumerate(NOISE)
]
TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16, "32": torch.float32}


@contextmanager
def outputs_on(device):
    """Collects the types of what layers give on the device."""
    types = set()

    def note(_, __, output):
        if torch.is_tensor(output) and output.device == device:
            types.add(output.dtype)

    with torch.nn.modules.module.register_module_forward_hook(note):
        yield types


def trained(model, line, folder):
    keys = dict(word.split("=") for word in f"{COMMON} {line}".split())
    overrides = [f"{key}={value}" for key, value in keys.items()]
    return neurofold.cross_validate(PEOPLE, model=model, overrides=overrides, work_dir=folder)


def run_with_an_interruption(runner, settings, table, fold, folder, run=FoldRunner.run):
    """Stands in for a fold's run, which must resume to the scores of an unbroken one."""

    def interrupt(_, history, is_saved):
        if len(history) == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        run(replace(runner, listener=interrupt), settings, table, fold, folder)
    assert list(folder.glob("*.ckpt"))
    predictions, models = run(runner, settings, table, fold, folder)
    pd.testing.assert_frame_equal(
        predictions,
        run(FoldRunner(runner.store, runner.ranks), settings, table, fold)[0],
        check_exact=True,
    )
    return predictions, models


def live_on(device, model, line, folder, precision="bf16-mixed"):
    """Train in mixed precision, resume, save, predict on both devices, and explain."""
    line = line.replace("{device}", device.type)
    with pytest.MonkeyPatch.context() as patch, outputs_on(device) as types:
        patch.setattr(FoldRunner, "run", run_with_an_interruption)
        result = trained(model, f"{line} trainer.precision={precision}", folder)
    assert TYPES[precision] in types

    subject = result.predictions["subject"].iloc[0]
    recording = PEOPLE[int(subject[1:])]
    expected = result.predictions.query("subject == @subject")["p_als"]
    on_cpu = neurofold.predict(result, [recording], trust=True)
    np.testing.assert_allclose(on_cpu.windows["p_als"], expected, atol=1e-4)
    # `predict` itself keeps to the CPU.
    with pytest.MonkeyPatch.context() as patch, outputs_on(device) as types:
        patch.setattr(Fitted, "probabilities", partialmethod(Fitted.probabilities, device=device))
        on_device = neurofold.predict(result, [recording], trust=True, explain=folder / "figures")
    assert types
    np.testing.assert_allclose(on_device.windows["p_als"], expected, atol=1e-4)
    assert len(list(folder.glob("figures/*.png"))) == 1
