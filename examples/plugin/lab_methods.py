"""A feature function and a network that know nothing of neurofold."""

import numpy as np
from torch import Tensor, nn


def hjorth(windows: np.ndarray, rate: float, with_activity: bool = True) -> np.ndarray:
    """Return Hjorth's parameters of each channel.

    `windows` is windows x channels x samples, in microvolts.
    """
    slope = np.diff(windows) * rate
    curvature = np.diff(slope) * rate
    activity = windows.var(axis=-1)
    mobility = np.sqrt(slope.var(axis=-1) / activity)
    complexity = np.sqrt(curvature.var(axis=-1) / slope.var(axis=-1)) / mobility
    parameters = [activity, mobility, complexity] if with_activity else [mobility, complexity]
    return np.log(np.hstack(parameters))


class TinyNet(nn.Module):
    """A bank of filters, their log power, and a linear layer.

    neurofold fills in the first three arguments.
    """

    def __init__(
        self, n_chans: int, n_outputs: int, sfreq: float, filters: int = 8, seconds: float = 0.25
    ) -> None:
        super().__init__()
        self.filters = nn.Conv1d(n_chans, filters, kernel_size=round(seconds * sfreq), bias=False)
        self.classify = nn.Linear(filters, n_outputs)

    def forward(self, windows: Tensor) -> Tensor:
        power = self.filters(windows).square().mean(dim=-1)
        return self.classify(power.log1p())
