"""Our ALSNet against stock layers in a bare loop. Each side has a process of its own, because the setting
of the allocator that our trainer makes holds for a whole process."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from timing import Row, agreement, best_time, in_new_process, print_rows

from neurofold.system.allocator import keep_freed_memory
from neurofold.training.building import build_network

BATCH, SAMPLES = 16, 23_437


def measure(is_ours: bool) -> dict[str, Any]:
    if is_ours:
        keep_freed_memory()
    torch.manual_seed(0)
    network: Any = build_network({"name": "alsnet"}, (1, SAMPLES), 2)
    forward = network if is_ours else lambda x: network.head(network.body(x).max(dim=-1).values)
    x, labels = 200 * torch.randn(BATCH, 1, SAMPLES) * torch.rand(BATCH, 1, 1), torch.arange(BATCH) % 2
    optimiser = torch.optim.Adam(network.parameters(), lr=0.0)  # the same weights at every step, to compare

    def step() -> np.ndarray:
        optimiser.zero_grad()
        network.loss(forward(x), labels).backward()
        optimiser.step()
        return torch.cat([parameter.grad.ravel() for parameter in network.parameters()]).numpy()

    training = best_time(step)
    network.eval()
    with torch.no_grad():
        return {"training step": training, "inference": best_time(lambda: forward(x).numpy(), 7)}


def rows() -> Iterator[Row]:
    stock, ours = in_new_process(measure, False), in_new_process(measure, True)
    for work, target in (("training step", 1.8), ("inference", 2.5)):
        name = f"ALSNet {work}, {BATCH} full windows ({BATCH / ours[work][0]:.1f} a second)"
        same = agreement(ours[work][1], stock[work][1], 2e-3)
        yield Row(name, "stock `nn.Conv1d`", stock[work][0] / ours[work][0], target, same)


if __name__ == "__main__":
    print_rows(rows())
