"""A small network of our own, which learns frequency bands and judges how their power varies over a window."""

import math

import torch
from torch import nn

from neurofold.models.network import LONGER_WINDOWS, Inputs, Network, require_positive_options

_FEWEST_CYCLES = 1.5  # of the lowest band, within a filter
_HIGHEST_FREQUENCY = 0.35  # of the sampling rate
_FLOOR = 1e-6  # of the power of a scaled signal
_WIDTH, _DROPOUT = 32, 0.3


class EnvelopeNet(Network):
    """Channels are mixed into at most `sources`, and each source is split into `bands`. A band's power is taken every
    `stride` samples, over `filter_length` samples. It takes windows of any length."""

    def __init__(
        self,
        inputs: Inputs,
        *,
        bands: int = 12,
        sources: int = 8,
        filter_length: int = 128,
        stride: int = 12,
    ) -> None:
        super().__init__()
        require_positive_options(bands=bands, sources=sources, stride=stride)
        if filter_length < 8:
            raise ValueError(f"model.filter_length has {filter_length}, and must be at least 8.")
        inputs.require_at_least(filter_length, f"{LONGER_WINDOWS} Or lower model.filter_length.")
        channels = inputs.shape[0]
        sources = min(sources, channels)
        self.mix = nn.Conv1d(channels, sources, 1, bias=False) if channels > 1 else nn.Identity()
        self.filters = nn.Conv1d(1, 2 * bands, filter_length, stride, bias=False)
        self.filters.weight = nn.Parameter(_gabor_pairs(bands, filter_length))
        envelopes = sources * bands
        self.patterns = nn.Sequential(
            nn.BatchNorm1d(envelopes), *_halving(envelopes), *_halving(_WIDTH)
        )
        pooled = 2 * envelopes + 2 * _WIDTH
        self.head = nn.Sequential(
            nn.BatchNorm1d(pooled), nn.Dropout(_DROPOUT), nn.Linear(pooled, inputs.classes)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        cosines, sines = (
            self.filters(self.mix(x).flatten(0, 1)[:, None]).to(x.dtype).chunk(2, dim=1)
        )
        power = (cosines * cosines + sines * sines).reshape(len(x), -1, cosines.shape[-1]) + _FLOOR
        level = power.log()
        patterns = self.patterns(level)
        # The mean of the logarithm follows the background, and the logarithm of the mean follows the spikes.
        pooled = [
            level.mean(dim=2),
            power.mean(dim=2).log(),
            patterns.mean(dim=2),
            patterns.amax(dim=2),
        ]
        return self.head(torch.cat(pooled, dim=1))


def _halving(channels: int) -> list[nn.Module]:
    return [
        nn.Conv1d(channels, _WIDTH, 5, stride=2, padding=2, bias=False),
        nn.BatchNorm1d(_WIDTH),
        nn.ReLU(),
    ]


def _gabor_pairs(bands: int, length: int) -> torch.Tensor:
    """A cosine and a sine wavelet for each band. A few dozen people are too few to learn filters from noise."""
    frequencies = torch.logspace(
        math.log10(_FEWEST_CYCLES / length), math.log10(_HIGHEST_FREQUENCY), bands
    )[:, None]
    time = torch.arange(length) - (length - 1) / 2
    bell = torch.exp(-0.5 * (time / (0.6 / frequencies).clamp(max=length / 5)) ** 2)
    phases = 2 * math.pi * frequencies * time
    wavelets = torch.cat([bell * phases.cos(), bell * phases.sin()])
    return nn.functional.normalize(wavelets - wavelets.mean(dim=1, keepdim=True))[:, None]
