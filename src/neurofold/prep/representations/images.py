"""Time-frequency images, one byte a pixel."""

from collections.abc import Callable
from functools import partial

import numpy as np

from neurofold import dsp
from neurofold.dsp.batches import Floats, demean
from neurofold.dsp.spectra import Band
from neurofold.prep.types import RepresentationOutput, Windows

# A fixed scale keeps amplitudes comparable between people with nothing fitted: 0.01 µV to 24 mV.
FLOOR_DB = -40.0
STEP_DB = 0.5
_PIXELS_AT_ONCE = 1 << 22


def scalogram_images(
    windows: Windows, *, size: int, low: float | None, high: float | None, device: str
) -> RepresentationOutput:
    """Return Morlet magnitudes, with rows evenly spaced in octaves from `low` to `high` Hz."""
    frequencies = np.geomspace(*_frequency_range(windows, low, high), size)
    return _images(windows, partial(dsp.scalogram, device=device), frequencies)


def spectrogram_images(
    windows: Windows,
    *,
    size: int,
    low: float | None,
    high: float | None,
    device: str,
    segment_fraction: float,
) -> RepresentationOutput:
    """Return short-time Fourier magnitudes, with a Hann taper of `segment_fraction` of a window."""
    frequencies = np.linspace(*_frequency_range(windows, low, high), size)
    segment = round(windows.data.shape[-1] * segment_fraction)
    transform = partial(dsp.spectrogram, segment=segment, device=device)
    return _images(windows, transform, frequencies)


def _frequency_range(windows: Windows, low: float | None, high: float | None) -> Band:
    """Fill in an edge that is not given from the pass band, or else from the window and rate."""
    two_cycles = 2 * windows.rate / windows.data.shape[-1]
    band = windows.band or (two_cycles, 0.4 * windows.rate)
    low = low or band[0] or two_cycles
    high = high or band[1]
    if not 0 < low < high:
        raise ValueError(
            f"representation.low ({low:g} Hz) must lie between 0 and high ({high:g} Hz)"
        )
    return low, high


def _images(
    windows: Windows, transform: Callable[..., np.ndarray], frequencies: Floats
) -> RepresentationOutput:
    """Return square images of a transform's magnitudes m: (20 log₁₀ m - FLOOR_DB) / STEP_DB."""
    n_windows, n_channels, _ = windows.data.shape
    size = len(frequencies)
    images = np.empty((n_windows, 1, n_channels, size, size), np.uint8)
    step = max(1, _PIXELS_AT_ONCE // (n_channels * size * size))
    for start in range(0, n_windows, step):
        batch = slice(start, start + step)
        magnitudes = transform(demean(windows.data[batch]), windows.rate, frequencies, width=size)
        decibels = 20 * np.log10(np.maximum(magnitudes, 1e-12))
        images[batch, 0] = np.clip(np.rint((decibels - FLOOR_DB) / STEP_DB), 0, 255)
    return RepresentationOutput(images, frequencies=tuple(frequencies))
