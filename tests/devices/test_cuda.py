"""Each network's whole life on a real NVIDIA GPU. `pytest -m gpu` runs these."""

import lightning_models as users
import own_trainer
import pytest
import torch
from life_on_a_gpu import NETWORKS, PEOPLE, live_on, outputs_on

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(not torch.cuda.device_count(), reason="needs a GPU and `pytest -m gpu`"),
    pytest.mark.usefixtures("without_mlflow"),
]
CUDA = torch.device("cuda", 0)
EXACTLY = "trainer.deterministic=true"  # so that a resumed fit can equal an unbroken one


@pytest.mark.parametrize("precision", ["bf16-mixed", "16-mixed", "32"])
@pytest.mark.parametrize("name", NETWORKS)
def test_a_built_in_network(name, precision, tmp_path):
    live_on(CUDA, name, f"{NETWORKS[name]} {EXACTLY}", tmp_path, precision)


@pytest.mark.parametrize("module", [users.Complete, users.TwoOptimisers, users.Averaged])
def test_a_lightning_module(module, tmp_path):
    live_on(CUDA, module, f"training.norm_statistics=fresh {EXACTLY}", tmp_path)


def test_a_network_that_is_on_the_gpu_already(tmp_path):
    live_on(CUDA, users.layers(2, 2).to(CUDA), EXACTLY, tmp_path)


@pytest.mark.filterwarnings(*own_trainer.LIGHTNINGS_ADVICE)
@pytest.mark.parametrize("name", own_trainer.MODULES)
def test_a_module_in_a_users_own_trainer(name, work):
    keys = {"accelerator": "cuda", "devices": 1, "precision": "bf16-mixed"}
    with outputs_on(CUDA) as types:
        own_trainer.fit_and_test(name, PEOPLE, work, **keys)
    assert torch.bfloat16 in types
