"""A small network of our own, which learns frequency bands and how their power varies over time."""

import math

import torch
from torch import Tensor, nn

from neurofold.models.network import LONGER_WINDOWS, Inputs, Network, require_positive_options

_MIN_CYCLES = 1.5  # of the lowest band, within a filter
_MAX_FREQUENCY = 0.35  # of the sampling rate
_FLOOR = 1e-6  # of the power of a scaled signal
_WIDTH = 32


class EnvelopeNet(Network):
    """A learnt filter bank and two convolutions over its log power, for windows of any length.

    Channels are mixed into at most `sources`, and each source is split into `bands`. A band's power
    is (x * cosine)² + (x * sine)² for a pair of filters of `filter_length` samples, and is taken
    every `stride` samples.
    """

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
        n_envelopes = sources * bands
        self.patterns = nn.Sequential(
            nn.BatchNorm1d(n_envelopes), *_strided_block(n_envelopes), *_strided_block(_WIDTH)
        )
        n_pooled = 2 * (n_envelopes + _WIDTH)
        self.head = nn.Sequential(
            nn.BatchNorm1d(n_pooled), nn.Dropout(0.3), nn.Linear(n_pooled, inputs.classes)
        )

    def forward(self, x: Tensor) -> Tensor:
        """Return the logits (batch, classes) of windows (batch, channels, samples)."""
        sources = self.mix(x).flatten(0, 1)[:, None]
        cosines, sines = self.filters(sources).to(x.dtype).chunk(2, dim=1)
        power = (cosines * cosines + sines * sines).reshape(len(x), -1, cosines.shape[-1]) + _FLOOR
        log_power = power.log()
        patterns = self.patterns(log_power)
        pooled = [
            log_power.mean(dim=2),  # follows the background
            power.mean(dim=2).log(),  # follows the spikes
            patterns.mean(dim=2),
            patterns.amax(dim=2),
        ]
        return self.head(torch.cat(pooled, dim=1))


def _strided_block(channels: int) -> list[nn.Module]:
    """Return a convolution that halves the length, with its batch norm and ReLU."""
    return [
        nn.Conv1d(channels, _WIDTH, 5, stride=2, padding=2, bias=False),
        nn.BatchNorm1d(_WIDTH),
        nn.ReLU(),
    ]


def _gabor_pairs(bands: int, length: int) -> Tensor:
    """Return each band's cosine wavelet and then each band's sine, as (2 bands, 1, length).

    The filters start so, because a few dozen people are too few to learn them from noise.
    """
    lowest = math.log10(_MIN_CYCLES / length)
    frequencies = torch.logspace(lowest, math.log10(_MAX_FREQUENCY), bands)[:, None]
    time = torch.arange(length) - (length - 1) / 2
    window = torch.exp(-0.5 * (time / (0.6 / frequencies).clamp(max=length / 5)) ** 2)
    phases = 2 * math.pi * frequencies * time
    wavelets = torch.cat([window * phases.cos(), window * phases.sin()])
    return nn.functional.normalize(wavelets - wavelets.mean(dim=1, keepdim=True))[:, None]
