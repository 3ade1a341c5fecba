import numpy as np
from torch import nn


def log_variance(windows, rate):
    return np.log(windows.var(axis=-1))


class Tiny(nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.filters = nn.Conv1d(n_chans, 2, 9)
        self.classify = nn.Linear(2, n_outputs)

    def forward(self, windows):
        return self.classify(self.filters(windows).square().mean(dim=-1).log1p())
