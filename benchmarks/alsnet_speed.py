"""Our ALSNet against the fastest way to run the stock layers on this machine.

Every side has a process of its own, with the setting of the allocator that our trainer makes.
"""

import contextlib
import importlib.util
import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from timing import SMALLEST, Row, agreement, best_time, in_new_process, print_table
from torch import nn

from neurofold.models.cpu_kernels.pooled_body import pooled_channels_last
from neurofold.system.global_state import keep_freed_memory
from neurofold.training.building import build_network
from neurofold.training.torch_internals import has_bfloat16_instructions

BATCH, SAMPLES = (4, 500) if SMALLEST else (16, 23_437)
TARGET = 1.5
OURS = "ours"
STOCK = "stock layers"
ONNX = "ONNX Runtime"
BFLOAT16 = "stock layers, channels last, bfloat16"
Forward = Callable[[torch.Tensor], torch.Tensor]


class Stock(nn.Module):
    def __init__(self, network: Any) -> None:
        super().__init__()
        self.body, self.head = network.body, network.head

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(self.body(x).max(dim=-1).values)


class ChannelsLast(Stock):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.head(pooled_channels_last(self.body, x))


LAYOUTS: dict[str, Callable[[Any], nn.Module]] = {
    OURS: lambda network: network,
    STOCK: Stock,
    "stock layers, channels last": ChannelsLast,
    BFLOAT16: ChannelsLast,
    ONNX: Stock,
}


def in_onnx_runtime(module: nn.Module, x: torch.Tensor) -> Forward:
    import onnxruntime

    exported = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        torch.onnx.export(module, (x,), exported, input_names=["x"], dynamo=False)
    session = onnxruntime.InferenceSession(exported.getvalue())
    return lambda batch: torch.from_numpy(session.run(None, {"x": batch.numpy()})[0])


def busy_cores(work: Callable[[], Any]) -> float:
    wall, used = time.perf_counter(), time.process_time()
    best_time(work)
    return (time.process_time() - used) / (time.perf_counter() - wall)


def measure(way: str) -> dict[str, tuple[float, np.ndarray]]:
    keep_freed_memory()
    torch.manual_seed(0)
    network: Any = build_network({"name": "alsnet"}, (1, SAMPLES), 2)
    module = LAYOUTS[way](network)
    x = 200 * torch.randn(BATCH, 1, SAMPLES) * torch.rand(BATCH, 1, 1)
    labels = torch.arange(BATCH) % 2
    # The weights stay the same at every step, so that the gradients can be compared.
    optimiser = torch.optim.Adam(network.parameters(), lr=0.0)

    def step() -> np.ndarray:
        optimiser.zero_grad()
        network.loss(module(x).float(), labels).backward()
        optimiser.step()
        return torch.cat([parameter.grad.ravel() for parameter in network.parameters()]).numpy()

    with torch.autocast("cpu") if way == BFLOAT16 else contextlib.nullcontext():
        module.eval()
        with torch.no_grad():
            forward = in_onnx_runtime(module, x) if way == ONNX else module
            timings = {"inference": best_time(lambda: forward(x).float().numpy(), 5)}
            timings["busy cores"] = busy_cores(lambda: forward(x)), np.empty(0)
        module.train()
        return timings if way == ONNX else timings | {"training step": best_time(step)}


def rivals() -> list[str]:
    is_offered = {
        BFLOAT16: has_bfloat16_instructions(),
        ONNX: not SMALLEST and all(map(importlib.util.find_spec, ("onnx", "onnxruntime"))),
    }
    for way, offered in is_offered.items():
        if not offered:
            print(f"Skipped: this machine does not offer {way}.", file=sys.stderr)
    return [way for way in LAYOUTS if way != OURS and is_offered.get(way, True)]


def rows() -> Iterator[Row]:
    timings = {}
    for way in (OURS, *rivals()):
        timings[way] = measure(way) if SMALLEST else in_new_process(measure, way)
    ours = timings.pop(OURS)
    for work in ("training step", "inference"):
        seconds = {way: timed[work][0] for way, timed in timings.items() if work in timed}
        in_bfloat16 = seconds.pop(BFLOAT16, None)
        fastest = min(seconds, key=seconds.__getitem__)
        name = f"ALSNet {work}, {BATCH} full windows"
        our_seconds, our_result = ours[work]
        # Not with the fastest: channels last sums less exactly in float32, and its gradients are
        # off by 2 % of peak.
        same = agreement(our_result, timings[STOCK][work][1], 2e-3)
        against = f"the fastest in float32: {fastest}"
        yield Row(name, against, seconds[fastest] / our_seconds, TARGET, same)
        if in_bfloat16:
            same = agreement(our_result, timings[BFLOAT16][work][1], 0.5)
            yield Row(name, BFLOAT16, in_bfloat16 / our_seconds, None, same)
    cores, _ = ours["busy cores"]
    yield Row("Cores that ALSNet's inference keeps busy", "one core", cores, None, "–")


if __name__ == "__main__":
    print_table(rows)
