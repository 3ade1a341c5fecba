"""Scalograms and spectrograms in torch, computed at just the rows and columns that are asked for."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.fft import next_fast_len

from neurofold.dsp.batches import Floats, as_signals, require_count, require_positive

_SIGMAS = 4.5  # beyond this a Gaussian is under 1e-4
_VALUES_AT_ONCE = 1 << 22


def scalogram(
    x: ArrayLike,
    rate: float,
    frequencies: ArrayLike | None = None,
    *,
    width: int | None = None,
    cycles: float = 6.0,
    device: str = "cpu",
) -> NDArray[np.float32]:
    """Measure amplitude over time and frequency with complex Morlet wavelets.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    rate : float
        The sampling rate in Hz.
    frequencies : array_like of one axis, optional
        Each row's frequency in Hz, above 0 and up to ``rate / 2``. By default there are 64, evenly spaced in
        octaves from two cycles a signal (or ``0.1 * rate``, if that is lower) to ``0.4 * rate``.
    width : int, optional
        The number of columns, evenly spaced from the first sample to the last. By default, each sample has one.
    cycles : float
        A wavelet's length: the SD of its envelope is ``cycles / (2 * pi * frequency)`` seconds. More cycles
        resolve frequency better and time worse.
    device : str
        The torch device that computes it, such as ``"cpu"``. ``"cuda"`` has never been run.

    Returns
    -------
    numpy.ndarray of float32, shape (..., len(frequencies), width)
        Amplitudes in the unit of ``x``, so that a sine shows its own. The signal is taken as zero beyond its ends.
    """
    signals = as_signals(x)
    require_positive("rate", rate)
    require_positive("cycles", cycles)
    if frequencies is None:
        frequencies = np.geomspace(min(2 / signals.shape[-1], 0.1), 0.4, 64) * rate
    rows = _normalised(frequencies, rate, lowest=1e-3 / signals.shape[-1])
    transform = partial(morlet_magnitudes, frequencies=rows, width=width, cycles=cycles)
    shape = (len(rows), signals.shape[-1] if width is None else width)
    return _in_chunks(transform, signals, shape, len(rows) * signals.shape[-1] // 4, device)


def spectrogram(
    x: ArrayLike,
    rate: float,
    frequencies: ArrayLike | None = None,
    *,
    width: int | None = None,
    segment: int = 256,
    device: str = "cpu",
) -> NDArray[np.float32]:
    """Measure amplitude over time and frequency with a short-time Fourier transform.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    rate : float
        The sampling rate in Hz.
    frequencies : array_like of one axis, optional
        Each row's frequency in Hz, from 0 to ``rate / 2``. By default they are the ``segment // 2 + 1``
        Fourier frequencies of a segment.
    width : int, optional
        The number of columns, whose centres are evenly spaced from the first sample to the last. By default,
        there is one every quarter of a segment.
    segment : int
        The length of the Hann window in samples, 4 or more.
    device : str
        The torch device that computes it, such as ``"cpu"``. ``"cuda"`` has never been run.

    Returns
    -------
    numpy.ndarray of float32, shape (..., len(frequencies), width)
        Amplitudes in the unit of ``x``, so that a sine shows its own. The signal is taken as zero beyond its ends.
    """
    signals = as_signals(x)
    require_positive("rate", rate)
    require_count("segment", segment, 4)
    rows = (
        np.fft.rfftfreq(segment)
        if frequencies is None
        else _normalised(frequencies, rate, lowest=0)
    )
    n = signals.shape[-1]
    centres = (
        np.arange(0, n, segment // 4)
        if width is None
        else np.rint(np.linspace(0, n - 1, width)).astype(int)
    )
    transform = partial(fourier_magnitudes, frequencies=rows, centres=centres, segment=segment)
    return _in_chunks(transform, signals, (len(rows), len(centres)), len(centres) * segment, device)


def morlet_magnitudes(
    signals: torch.Tensor, frequencies: Floats, width: int | None, cycles: float
) -> torch.Tensor:
    """`frequencies` are in cycles a sample. Each octave has its own padding and few Fourier bins, so the
    inverse transform at `width` points is one small matrix product."""
    n, device = signals.shape[-1], signals.device
    result = signals.new_empty(len(signals), len(frequencies), width or n)
    octaves = np.floor(np.log2(frequencies))
    for octave in np.unique(octaves):
        rows = np.flatnonzero(octaves == octave)
        octave_frequencies = frequencies[rows]
        length = next_fast_len(
            n + math.ceil(_SIGMAS * cycles / (2 * math.pi * octave_frequencies.min())), real=True
        )
        first = max(0, math.floor(octave_frequencies.min() * (1 - _SIGMAS / cycles) * length))
        end = (
            min(length // 2, math.ceil(octave_frequencies.max() * (1 + _SIGMAS / cycles) * length))
            + 1
        )
        bins = np.arange(first, end) / length
        gains = 2 / length * np.exp(-0.5 * (cycles * (bins / octave_frequencies[:, None] - 1)) ** 2)
        filtered = torch.fft.rfft(signals, length)[:, None, first:end] * _tensor(gains, device)
        if width is None:
            values = torch.fft.ifft(filtered, length, norm="forward")[..., :n]
        else:
            phases = _tensor(
                2 * math.pi * (np.outer(bins, np.linspace(0, n - 1, width)) % 1), device
            )
            values = filtered @ torch.complex(phases.cos(), phases.sin())
        result[:, torch.from_numpy(rows).to(device)] = (
            values.real.square() + values.imag.square()
        ).sqrt()
    return result


def fourier_magnitudes(
    signals: torch.Tensor, frequencies: np.ndarray, centres: NDArray[np.int64], segment: int
) -> torch.Tensor:
    """A matrix product in place of `torch.stft`, whose rows could only be the Fourier frequencies."""
    device = signals.device
    padded = torch.nn.functional.pad(signals, (segment // 2, segment - segment // 2))
    frames = padded.unfold(-1, segment, 1)[:, torch.from_numpy(centres).to(device)].mT
    window = torch.hann_window(segment, device=device) * (4 / segment)
    phases = _tensor(2 * math.pi * (np.outer(frequencies, np.arange(segment)) % 1), device)
    return torch.hypot((phases.cos() * window) @ frames, (phases.sin() * window) @ frames)


def _tensor(values: Floats, device: torch.device) -> torch.Tensor:
    return torch.from_numpy(values.astype(np.float32)).to(device)


def _normalised(frequencies: ArrayLike, rate: float, lowest: float) -> Floats:
    rows = np.asarray(frequencies, dtype=np.float64) / rate
    if rows.ndim != 1 or not rows.size or not ((rows >= lowest) & (rows <= 0.5)).all():
        raise ValueError(
            f"frequencies must be a list of values from {lowest * rate:.3g} to {rate / 2:g} Hz"
        )
    return rows


def _in_chunks(
    transform: Callable[[torch.Tensor], torch.Tensor],
    signals: Floats,
    shape: tuple[int, int],
    cost: int,
    device: str,
) -> NDArray[np.float32]:
    """`shape` is one image's, and `cost` how many values the transform holds for it at once."""
    require_count("width", shape[1])
    try:
        target = torch.empty(0, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"the device {device!r} is not available here; use 'cpu'") from error
    rows = signals.reshape(-1, signals.shape[-1])
    step = max(1, _VALUES_AT_ONCE // max(cost, 1))
    result = np.empty((len(rows), *shape), np.float32)
    for start in range(0, len(rows), step):
        result[start : start + step] = (
            transform(_tensor(rows[start : start + step], target)).cpu().numpy()
        )
    return result.reshape(*signals.shape[:-1], *shape)
