import copy
import math

import pytest
import torch
from torch import nn

from neurofold.config.components import built_in
from neurofold.errors import NeurofoldError
from neurofold.models.cpu_kernels.pooled_body import maximum_over_time
from neurofold.models.image_cnns import ResponseNorm
from neurofold.training.building import build_network

NETWORKS = {
    name: traits for name, traits in built_in("model").items() if traits["family"] == "network"
}
BANDS = [f"{kind}_{band}" for kind in ("fft", "cross", "burg", "entropy") for band in "abcde"]
SHAPES = {"series": (2, 300), "image": (2, 70, 67), "features": (20,)}
OPTIONS = {"alexnet": {"width": 0.125}, "band_ffnn": {"hidden": [4, 4, 4]}}


def build(name, classes=2):
    torch.manual_seed(0)
    shape = SHAPES[NETWORKS[name]["takes"]]
    return build_network(
        {"name": name} | OPTIONS.get(name, {}), shape, classes, BANDS
    ), torch.randn(6, *shape)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", NETWORKS)
def test_the_contract_of_every_network(name, classes):
    network, x = build(name, classes)
    labels = torch.arange(6) % classes
    network.loss(network(x), labels).backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in network.parameters())
    with torch.no_grad():
        probabilities = network.probabilities(network.eval()(x))
        alone = network.probabilities(network(x[:1]))
    torch.testing.assert_close(probabilities.sum(dim=1), torch.ones(6))
    torch.testing.assert_close(alone, probabilities[:1])
    assert probabilities.shape == (6, classes)
    with torch.autocast("cpu", torch.bfloat16):
        assert network.loss(network.train()(x), labels).isfinite()
    outputs = network.to("meta")(x.to("meta"))
    network.loss(outputs, labels.to("meta")).backward()
    assert network.probabilities(outputs).is_meta


def test_the_papers_parameter_counts():
    def count(name, *sizes):
        with torch.device("meta"):
            return sum(
                parameter.numel()
                for parameter in build_network({"name": name}, *sizes).parameters()
            )

    assert count("alsnet", (1, 23437), 2) == 85_249
    assert count("alexnet", (3, 227, 227), 1000) == 62_378_344


def test_alsnets_output_is_a_sigmoid_with_binary_cross_entropy():
    network, _ = build("alsnet")
    outputs, labels = torch.randn(5, 1), torch.tensor([0, 1, 1, 0, 1])
    torch.testing.assert_close(network.probabilities(outputs)[:, 1:], outputs.sigmoid())
    torch.testing.assert_close(
        network.loss(outputs, labels), nn.BCEWithLogitsLoss()(outputs[:, 0], labels.float())
    )


@pytest.mark.parametrize(
    ("channels", "samples"), [(1, 46), (1, 122), (1, 700), (9, 333), (1, 13_001)]
)
def test_alsnets_fast_path_gives_the_layers_outputs_gradients_and_statistics(channels, samples):
    torch.manual_seed(samples)
    fast = build_network({"name": "alsnet"}, (channels, samples), 2)
    for norm in fast.body[2::3]:
        nn.init.normal_(norm.weight)  # negative scales too
        nn.init.normal_(norm.bias)
    fast.head = nn.Linear(128, 1)  # batch norm over three examples would only magnify rounding
    plain = copy.deepcopy(fast).double()  # takes the stock layers
    x = 200 * torch.randn(3, channels, samples) + 50
    ours, expected = fast(x), plain(x.double())
    ours.square().sum().backward()
    expected.square().sum().backward()
    torch.testing.assert_close(ours.double(), expected, atol=1e-3, rtol=1e-4)
    for own, other in zip(fast.parameters(), plain.parameters(), strict=True):
        assert (own.grad - other.grad).norm() <= 5e-3 * other.grad.norm()
    torch.testing.assert_close(
        fast.state_dict(), plain.state_dict(), check_dtype=False, atol=1e-4, rtol=1e-4
    )
    with torch.no_grad():
        torch.testing.assert_close(
            fast.eval()(x).double(), plain.eval()(x.double()), atol=1e-3, rtol=1e-4
        )


def test_alsnet_in_bfloat16_gives_the_layers_outputs_and_statistics():
    network, x = build("alsnet")
    plain = copy.deepcopy(network.body)
    with torch.autocast("cpu", torch.bfloat16):
        pooled = maximum_over_time(network.body, x)
    assert pooled.dtype == torch.bfloat16
    torch.testing.assert_close(pooled.float(), plain(x).max(dim=-1).values, atol=0.1, rtol=0.05)
    for own, other in zip(network.body[2::3], plain[2::3], strict=True):
        torch.testing.assert_close(own.running_var, other.running_var, atol=1e-2, rtol=1e-2)


@pytest.mark.parametrize("is_global", [False, True])
@pytest.mark.parametrize("kind", ["forward", "forward_pre", "full_backward", "full_backward_pre"])
def test_alsnets_fast_path_stands_aside_for_hooks(kind, is_global):
    network, x = build("alsnet")
    convolution, called = network.body[3], []
    if is_global:
        register = getattr(nn.modules.module, f"register_module_{kind}_hook")
    else:
        register = getattr(convolution, f"register_{kind}_hook")
    with pytest.MonkeyPatch.context() as patch:
        # Torch would remember for good which kind of backward hook was registered.
        patch.setattr(nn.modules.module, "_global_is_full_backward_hook", None)
        with register(lambda layer, *_: called.append(layer)):
            network(x.requires_grad_()).sum().backward()
    assert called.count(convolution) == 1


@pytest.mark.filterwarnings("ignore:.*torch.jit.trace", "ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize(
    "trace",
    [torch.jit.trace, lambda network, _: torch.fx.symbolic_trace(network)],
    ids=["jit", "fx"],
)
def test_a_trace_of_alsnet_takes_other_batches(trace):
    network, x = build("alsnet")
    with torch.no_grad():
        traced = trace(network.eval(), torch.randn_like(x[:2]))
        torch.testing.assert_close(traced(x), network(x), atol=1e-4, rtol=1e-4)


def test_envelope_net_starts_as_a_filter_bank_whose_power_ignores_the_phase():
    network, _ = build("envelope_net")
    centres = torch.logspace(math.log10(1.5 / 128), math.log10(0.35), 12)
    tones = torch.sin(2 * math.pi * centres[2:, None, None] * torch.arange(600))
    cosines, sines = network.filters(tones).detach().chunk(2, dim=1)
    power = cosines**2 + sines**2
    own_band = power[range(10), range(2, 12)]
    assert (own_band.std(dim=1) < 0.05 * own_band.mean(dim=1)).all()
    # The filters have equal energy, so a longer one answers a tone more strongly.
    answers = power.mean(dim=2)
    assert (answers / answers.max(dim=0).values)[:, 2:].argmax(dim=1).tolist() == list(range(10))


def test_alsnet_with_synchronised_batch_norm_takes_its_layers():
    network, x = build("alsnet")
    network = nn.SyncBatchNorm.convert_sync_batchnorm(network)
    calls = []
    network.body[2].register_forward_hook(lambda *_: calls.append(1))
    network(x)
    assert calls


def test_response_norm_is_torchs():
    x = 50 * torch.randn(2, 12, 5, 5)
    torch.testing.assert_close(ResponseNorm(12)(x), nn.LocalResponseNorm(5)(x))


def test_two_of_three_votes_decide_and_entropy_is_not_used():
    network, x = build("band_ffnn")
    votes = torch.tensor([[0.55, 0.55, -3.0], [0.45, 0.45, 5.0], [0.8, 0.8, 0.8]])[
        ..., None
    ].expand(3, 3, 2)
    assert network.probabilities(votes).argmax(dim=1).tolist() == [1, 0, 1]
    assert network.loss(votes[2:], torch.tensor([1])) == 0
    assert network.loss(votes[2:], torch.tensor([0])) == pytest.approx(0.36)
    torch.testing.assert_close(network(torch.cat([x[:, :15], 9 + x[:, 15:]], dim=1)), network(x))


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("alexnet", (1, 32, 32), {}, "representation.size"),
        ("alsnet", (1, 20), {}, "window_seconds"),
        ("erp_cnn", (1, 256), {"filters": "many"}, "whole number"),
        ("erp_cnn", (1, 256), {"filters": 0}, "above 0"),
        ("envelope_net", (1, 100), {}, "lower model.filter_length"),
        ("lenet", (1, 64, 64), {"depth": 3}, "no option depth"),
    ],
)
def test_what_cannot_be_built_says_why(name, shape, options, message):
    with pytest.raises((ValueError, NeurofoldError), match=message):
        build_network({"name": name} | options, shape, 2)
