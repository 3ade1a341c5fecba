"""Each network's whole life on a device that raises where CUDA would.

test_simulated_gpu.py runs this file.
"""

from dataclasses import replace
from functools import partialmethod

import lightning_models as users
import numpy as np
import own_trainer
import pandas as pd
import pytest
import simulated_gpu
import torch
from simulated_gpu import OPERATIONS, SIM

import neurofold
from neurofold.config.components import built_in
from neurofold.config.settings import TrainerSettings
from neurofold.doctor import numerics
from neurofold.launch.doctor_job import built_in_networks
from neurofold.models import alsnet
from neurofold.training import classifiers
from neurofold.training.fold import FoldRunner
from neurofold.training.persistence import Fitted

COMMON = (
    "trainer=gpu trainer.checkpoint_seconds=0 budget=quick protocol.folds=1 "
    "protocol.val_fraction=0.3 "
    "signal.window_seconds=1 training.epochs=3 training.steps_per_epoch=1 "
    "training.batch_size=4 training.patience=3"
)
ON_THE_DEVICE = "representation.device=sim signal.max_channels=1"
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


@pytest.fixture(autouse=True)
def on_the_device(monkeypatch, without_mlflow):
    simulated_gpu.install(monkeypatch)
    monkeypatch.setattr(
        "neurofold.report.figures.scores.write_run_figures", lambda *_: None
    )  # they take longer than the training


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


def live_on_the_device(model, line, folder, precision="bf16-mixed"):
    """Train in mixed precision, resume, save, predict on both devices, and explain."""
    OPERATIONS.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FoldRunner, "run", run_with_an_interruption)
        result = trained(model, f"{line} trainer.precision={precision}", folder)
    assert OPERATIONS[
        {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16, "32": torch.float32}[precision]
    ]

    subject = result.predictions["subject"].iloc[0]
    recording, expected = (
        PEOPLE[int(subject[1:])],
        result.predictions.query("subject == @subject")["p_als"],
    )
    on_cpu = neurofold.predict(result, [recording], trust=True)
    np.testing.assert_allclose(on_cpu.windows["p_als"], expected, atol=1e-4)
    OPERATIONS.clear()
    with pytest.MonkeyPatch.context() as patch:  # `predict` itself keeps to the CPU
        patch.setattr(Fitted, "probabilities", partialmethod(Fitted.probabilities, device=SIM))
        on_device = neurofold.predict(result, [recording], trust=True, explain=folder / "figures")
    assert OPERATIONS
    np.testing.assert_allclose(on_device.windows["p_als"], expected, atol=1e-4)
    assert len(list(folder.glob("figures/*.png"))) == 1


def test_no_built_in_network_is_left_out():
    assert set(NETWORKS) == {
        name for name, traits in built_in("model").items() if traits["family"] == "network"
    }


@pytest.mark.parametrize("name", NETWORKS)
def test_a_built_in_network(name, tmp_path):
    live_on_the_device(name, NETWORKS[name], tmp_path)


@pytest.mark.filterwarnings(*own_trainer.LIGHTNINGS_ADVICE)
@pytest.mark.parametrize("name", own_trainer.MODULES)
def test_a_module_in_a_users_own_trainer(name, work):
    OPERATIONS.clear()
    keys = {"accelerator": "sim", "precision": "bf16-mixed", "plugins": [], "inference_mode": False}
    own_trainer.fit_and_test(name, PEOPLE, work, simulated_gpu.new_trainer, **keys)
    assert OPERATIONS[torch.bfloat16]


def test_in_float32_each_network_and_transform_gives_the_cpus_numbers():
    for model in built_in_networks():
        assert "within" in numerics.check_network_on(model, SIM, TrainerSettings(precision="32"))
    for name in numerics.TRANSFORMS:
        assert "within" in numerics.check_transform(name, SIM)


def test_float16_resumes_with_its_loss_scale(tmp_path):
    live_on_the_device(
        "erp_cnn", f"{NETWORKS['erp_cnn']} training.gradient_clip=1", tmp_path, "16-mixed"
    )


@pytest.mark.parametrize("module", [users.Complete, users.TwoOptimisers, users.Averaged])
def test_a_lightning_module(module, tmp_path):
    live_on_the_device(module, "training.norm_statistics=fresh", tmp_path)


def test_a_network_that_is_on_the_device_already(tmp_path):
    given = users.layers(2, 2).to(SIM)
    before = [weights.detach().cpu() for weights in given.parameters()]
    live_on_the_device(given, "", tmp_path)
    assert {weights.device for weights in given.parameters()} == {SIM}
    torch.testing.assert_close(
        [weights.detach().cpu() for weights in given.parameters()], before, rtol=0, atol=0
    )


def test_a_backbone_on_the_device_under_a_head_that_is_not(tmp_path):
    backbone = users.layers(2, 5).to(SIM)
    result = trained(
        lambda n_outputs: torch.nn.Sequential(backbone, torch.nn.Linear(5, n_outputs)), "", tmp_path
    )
    assert result.predictions["p_als"].nunique() > 1


def plant_in_a_network(patch):
    sound = alsnet.as_logits
    patch.setattr(alsnet, "as_logits", lambda outputs: sound(outputs) + torch.zeros(2))


def plant_in_validation(patch):
    sound = classifiers.score_outputs

    def scores(network, outputs, *others):
        return sound(network, outputs.cpu(), *others)

    patch.setattr(classifiers, "score_outputs", scores)


def plant_in_resuming(patch):
    sound = torch.optim.Adam.load_state_dict

    def load(optimiser, saved):
        sound(optimiser, saved)
        for state in optimiser.state.values():
            state["exp_avg"] = state["exp_avg"].cpu()

    patch.setattr(torch.optim.Adam, "load_state_dict", load)


def plant_in_scoring(patch):
    def probabilities(fitted, values, device="cpu"):
        return (
            fitted.model.to(device)
            .probabilities(torch.from_numpy(values).to(device))
            .detach()
            .numpy()
        )

    patch.setattr(Fitted, "probabilities", probabilities)


@pytest.mark.parametrize(
    "plant", [plant_in_a_network, plant_in_validation, plant_in_resuming, plant_in_scoring]
)
def test_a_tensor_on_the_wrong_device_fails_these_tests(plant, monkeypatch, tmp_path):
    plant(monkeypatch)
    with pytest.raises(neurofold.NeurofoldError, match=r"on the same device|can't convert sim:0"):
        live_on_the_device("alsnet", NETWORKS["alsnet"], tmp_path)
