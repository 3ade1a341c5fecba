"""Which precision trains ALSNet faster on this CPU. That differs between CPUs, so it is timed."""

import time
from dataclasses import replace

import torch

from neurofold.config.settings import TrainerSettings
from neurofold.models.network import Network
from neurofold.training.building import build_network
from neurofold.training.devices import claim_share, has_bfloat16_instructions

_BATCH = (2, 1, 23_437)  # windows of the paper's length, whose layers do not fit in the cache
_SAMPLES_IF_EMULATED = 2048
_TURNS = 4  # the first also loads each route's kernels
_NOISE = 1.1  # a smaller ratio does not hold from one run to the next
_FLOAT32, _BFLOAT16 = "32", "bf16-mixed"


def compare_precisions(trainer: TrainerSettings) -> str:
    """Times a training step in float32 and in bfloat16, by turns, with the threads that training would use."""
    claim_share(replace(trainer, accelerator="cpu"))
    torch.manual_seed(0)
    network, values = build_network({"name": "alsnet"}, _BATCH[1:], 2), torch.randn(_BATCH)
    turns = _TURNS
    if not has_bfloat16_instructions():  # the user would wait long for a foregone answer
        values, turns = values[..., :_SAMPLES_IF_EMULATED], 2
    timings: dict[str, list[float]] = {_FLOAT32: [], _BFLOAT16: []}
    for _ in range(turns):
        for precision, seconds in timings.items():
            seconds.append(_step_seconds(network, values, precision))
    return _advice({precision: min(seconds) for precision, seconds in timings.items()})


def _advice(seconds: dict[str, float]) -> str:
    """In words, from the time of a step in each precision."""
    faster, slower = sorted(seconds, key=seconds.__getitem__)
    times = f"a training step on long windows takes {1000 * seconds[_FLOAT32]:.0f} ms in float32"
    times += f" and {1000 * seconds[_BFLOAT16]:.0f} ms in bfloat16"
    if (ratio := seconds[slower] / seconds[faster]) < _NOISE:
        return f"{times}. Neither is clearly faster, so keep trainer.precision={_FLOAT32}, the default on a CPU."
    remark = (
        "It is the default on a CPU"
        if faster == _FLOAT32
        else "It rounds more, and starts a new run"
    )
    return f"{times}, so trainer.precision={faster} is {ratio:.1f} times as fast. {remark}."


def _step_seconds(network: Network, values: torch.Tensor, precision: str) -> float:
    started = time.perf_counter()
    with torch.autocast("cpu", torch.bfloat16, enabled=precision == _BFLOAT16):
        loss = network.loss(network(values), torch.arange(len(values)) % 2)
    loss.backward()
    return time.perf_counter() - started
