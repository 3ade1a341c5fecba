"""Time-frequency images, one byte a pixel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold import dsp
from neurofold.prep.types import RepresentationOutput, Windows

# A fixed scale keeps amplitudes comparable between people with nothing fitted: 0.01 µV to 24 mV.
FLOOR_DB = -40.0
STEP_DB = 0.5
_PIXELS_AT_ONCE = 1 << 22


def scalogram_images(
    windows: Windows, *, size: int, low: float | None, high: float | None, device: str
) -> RepresentationOutput:
    """Morlet magnitudes, with rows evenly spaced in octaves from `low` to `high` Hz (default: the pass band)."""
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
    """Short-time Fourier magnitudes, with a Hann window of `segment_fraction` of the window's length."""
    frequencies = np.linspace(*_frequency_range(windows, low, high), size)
    segment = round(windows.data.shape[-1] * segment_fraction)
    transform = partial(dsp.spectrogram, segment=segment, device=device)
    return _images(windows, transform, frequencies)


def _frequency_range(
    windows: Windows, low: float | None, high: float | None
) -> tuple[float, float]:
    two_cycles = 2 * windows.rate / windows.data.shape[-1]
    band = windows.band or (two_cycles, 0.4 * windows.rate)
    low, high = low or band[0] or two_cycles, high or band[1]
    if not 0 < low < high:
        raise ValueError(
            f"representation.low ({low:g} Hz) must lie between 0 and high ({high:g} Hz)"
        )
    return low, high


def _images(
    windows: Windows, transform: Callable[..., NDArray[Any]], frequencies: NDArray[Any]
) -> RepresentationOutput:
    (count, channels, _), size = windows.data.shape, len(frequencies)
    images = np.empty((count, 1, channels, size, size), np.uint8)
    step = max(1, _PIXELS_AT_ONCE // (channels * size * size))
    for start in range(0, count, step):
        chunk = windows.data[start : start + step]
        magnitude = transform(
            chunk - chunk.mean(axis=-1, keepdims=True), windows.rate, frequencies, width=size
        )
        decibels = 20 * np.log10(np.maximum(magnitude, 1e-12))
        images[start : start + step, 0] = np.clip(np.rint((decibels - FLOOR_DB) / STEP_DB), 0, 255)
    return RepresentationOutput(images, frequencies=tuple(frequencies))
