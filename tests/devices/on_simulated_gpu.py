"""Each network's whole life on a device that raises where CUDA would.

test_simulated_gpu.py runs this file.
"""

import lightning_models as users
import own_trainer
import pytest
import simulated_gpu
import torch
from life_on_a_gpu import NETWORKS, PEOPLE, live_on, outputs_on, trained
from simulated_gpu import SIM

import neurofold
from neurofold.config.components import built_in
from neurofold.config.settings import TrainerSettings
from neurofold.doctor import numerics
from neurofold.launch.doctor_job import built_in_networks
from neurofold.models import alsnet
from neurofold.training import classifiers
from neurofold.training.persistence import Fitted


@pytest.fixture(autouse=True)
def on_the_device(monkeypatch, without_mlflow):
    simulated_gpu.install(monkeypatch)
    monkeypatch.setattr(
        "neurofold.report.figures.scores.write_run_figures", lambda *_: None
    )  # they take longer than the training


def test_no_built_in_network_is_left_out():
    assert set(NETWORKS) == {
        name for name, traits in built_in("model").items() if traits["family"] == "network"
    }


@pytest.mark.parametrize("name", NETWORKS)
def test_a_built_in_network(name, tmp_path):
    live_on(SIM, name, NETWORKS[name], tmp_path)


@pytest.mark.filterwarnings(*own_trainer.LIGHTNINGS_ADVICE)
@pytest.mark.parametrize("name", own_trainer.MODULES)
def test_a_module_in_a_users_own_trainer(name, work):
    keys = {"accelerator": "sim", "precision": "bf16-mixed", "plugins": [], "inference_mode": False}
    with outputs_on(SIM) as types:
        own_trainer.fit_and_test(name, PEOPLE, work, simulated_gpu.new_trainer, **keys)
    assert torch.bfloat16 in types


def test_in_float32_each_network_and_transform_gives_the_cpus_numbers():
    for model in built_in_networks():
        assert "within" in numerics.check_network_on(model, SIM, TrainerSettings(precision="32"))
    for name in numerics.TRANSFORMS:
        assert "within" in numerics.check_transform(name, SIM)


def test_float16_resumes_with_its_loss_scale(tmp_path):
    live_on(SIM, "erp_cnn", f"{NETWORKS['erp_cnn']} training.gradient_clip=1", tmp_path, "16-mixed")


@pytest.mark.parametrize("module", [users.Complete, users.TwoOptimisers, users.Averaged])
def test_a_lightning_module(module, tmp_path):
    live_on(SIM, module, "training.norm_statistics=fresh", tmp_path)


def test_a_network_that_is_on_the_device_already(tmp_path):
    given = users.layers(2, 2).to(SIM)
    before = [weights.detach().cpu() for weights in given.parameters()]
    live_on(SIM, given, "", tmp_path)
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
        live_on(SIM, "alsnet", NETWORKS["alsnet"], tmp_path)
