"""Scalograms and spectrograms in torch, computed only at the rows and columns asked for."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.fft import next_fast_len
from torch import Tensor

from neurofold.dsp.batches import Floats, Indices, as_signals, require_count, require_positive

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

    The row of frequency f is the magnitude of the signal after a filter that passes positive
    frequencies v alone, with the gain ``2 exp(-(cycles (v / f - 1))² / 2)``.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    rate : float
        The sampling rate in Hz.
    frequencies : array_like of one axis, optional
        Each row's frequency in Hz, above 0 and up to ``rate / 2``. By default there are 64, evenly
        spaced in octaves from two cycles a signal (or ``0.1 * rate``, if that is lower) to
        ``0.4 * rate``.
    width : int, optional
        The number of columns, evenly spaced from the first sample to the last. By default, each
        sample has one.
    cycles : float
        A wavelet's length: the SD of its envelope is ``cycles / (2 * pi * frequency)`` seconds.
        More cycles resolve frequency better and time worse.
    device : str
        The torch device that computes it, such as ``"cpu"`` or ``"cuda"``.

    Returns
    -------
    numpy.ndarray of float32, shape (..., len(frequencies), width)
        Amplitudes in the unit of ``x``, so that a sine shows its own. The signal is taken as zero
        beyond its ends.
    """
    signals = as_signals(x)
    require_positive("rate", rate)
    require_positive("cycles", cycles)
    n_times = signals.shape[-1]
    if frequencies is None:
        frequencies = np.geomspace(min(2 / n_times, 0.1), 0.4, 64) * rate
    rows = _cycles_per_sample(frequencies, rate, lowest=1e-3 / n_times)
    transform = partial(morlet_magnitudes, frequencies=rows, width=width, cycles=cycles)
    shape = (len(rows), n_times if width is None else width)
    return _transform_in_chunks(transform, signals, shape, len(rows) * n_times // 4, device)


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

    With w the Hann window centred on time t, the value at frequency f is
    ``2 |Σ w[k] x[t + k] exp(-2πi f k / rate)| / Σ w[k]``.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Real, finite signals in any unit. Time is the last axis, and any axes before it are a batch.
    rate : float
        The sampling rate in Hz.
    frequencies : array_like of one axis, optional
        Each row's frequency in Hz, from 0 to ``rate / 2``. By default they are the
        ``segment // 2 + 1`` Fourier frequencies of a segment.
    width : int, optional
        The number of columns, whose centres are evenly spaced from the first sample to the last.
        By default, there is one every quarter of a segment.
    segment : int
        The length of the Hann window in samples, 4 or more.
    device : str
        The torch device that computes it, such as ``"cpu"`` or ``"cuda"``.

    Returns
    -------
    numpy.ndarray of float32, shape (..., len(frequencies), width)
        Amplitudes in the unit of ``x``, so that a sine shows its own. The signal is taken as zero
        beyond its ends.
    """
    signals = as_signals(x)
    require_positive("rate", rate)
    require_count("segment", segment, 4)
    if frequencies is None:
        rows = np.fft.rfftfreq(segment)
    else:
        rows = _cycles_per_sample(frequencies, rate, lowest=0)
    n_times = signals.shape[-1]
    if width is None:
        centres = np.arange(0, n_times, segment // 4)
    else:
        centres = np.rint(np.linspace(0, n_times - 1, width)).astype(int)
    transform = partial(fourier_magnitudes, frequencies=rows, centres=centres, segment=segment)
    shape = (len(rows), len(centres))
    return _transform_in_chunks(transform, signals, shape, len(centres) * segment, device)


def morlet_magnitudes(
    signals: Tensor, frequencies: Floats, width: int | None, cycles: float
) -> Tensor:
    """Return the scalograms (batch, frequencies, width) of signals (batch, n), on their device.

    `frequencies` are in cycles a sample. Each octave has its own padding and few Fourier bins, so
    the inverse transform at `width` points is one small matrix product.
    """
    n_signals, n_times = signals.shape
    device = signals.device
    images = signals.new_empty(n_signals, len(frequencies), width or n_times)
    octaves = np.floor(np.log2(frequencies))
    for octave in np.unique(octaves):
        rows = np.flatnonzero(octaves == octave)
        centres = frequencies[rows, None]
        padding = math.ceil(_SIGMAS * cycles / (2 * math.pi * centres.min()))
        n_fft = next_fast_len(n_times + padding, real=True)
        first = max(0, math.floor(centres.min() * (1 - _SIGMAS / cycles) * n_fft))
        end = min(n_fft // 2, math.ceil(centres.max() * (1 + _SIGMAS / cycles) * n_fft)) + 1
        bins = np.arange(first, end) / n_fft
        gains = 2 / n_fft * np.exp(-0.5 * (cycles * (bins / centres - 1)) ** 2)
        filtered = torch.fft.rfft(signals, n_fft)[:, None, first:end] * _to_tensor(gains, device)
        if width is None:
            analytic = torch.fft.ifft(filtered, n_fft, norm="forward")[..., :n_times]
        else:
            phases = _phases(bins, np.linspace(0, n_times - 1, width), device)
            analytic = filtered @ torch.complex(phases.cos(), phases.sin())
        power = analytic.real.square() + analytic.imag.square()
        images[:, torch.from_numpy(rows).to(device)] = power.sqrt()
    return images


def fourier_magnitudes(
    signals: Tensor, frequencies: np.ndarray, centres: Indices, segment: int
) -> Tensor:
    """Return the spectrograms (batch, frequencies, centres) of signals (batch, n), on their device.

    `frequencies` are in cycles a sample, and `centres` in samples. A matrix product takes the place
    of `torch.stft`, whose rows could only be the Fourier frequencies.
    """
    device = signals.device
    padded = torch.nn.functional.pad(signals, (segment // 2, segment - segment // 2))
    frames = padded.unfold(-1, segment, 1)[:, torch.from_numpy(centres).to(device)].mT
    window = torch.hann_window(segment, device=device) * (4 / segment)
    phases = _phases(frequencies, np.arange(segment), device)
    return torch.hypot((phases.cos() * window) @ frames, (phases.sin() * window) @ frames)


def _cycles_per_sample(frequencies: ArrayLike, sfreq: float, lowest: float) -> Floats:
    """Convert `frequencies` from Hz, and refuse any outside `lowest` to 0.5 cycles a sample."""
    rows = np.asarray(frequencies, dtype=np.float64) / sfreq
    if rows.ndim != 1 or not rows.size or not ((rows >= lowest) & (rows <= 0.5)).all():
        raise ValueError(
            f"frequencies must be a list of values from {lowest * sfreq:.3g} to {sfreq / 2:g} Hz"
        )
    return rows


def _transform_in_chunks(
    transform: Callable[[Tensor], Tensor],
    signals: Floats,
    shape: tuple[int, int],
    values_per_signal: int,
    device: str,
) -> NDArray[np.float32]:
    """Return an image of `shape` for each signal, made on `device` a few at a time.

    `values_per_signal` is how many values the transform holds for one signal at once.
    """
    require_count("width", shape[1])
    try:
        target = torch.empty(0, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise ValueError(f"the device {device!r} is not available here; use 'cpu'") from error
    rows = signals.reshape(-1, signals.shape[-1])
    size = max(1, _VALUES_AT_ONCE // max(values_per_signal, 1))
    images = np.empty((len(rows), *shape), np.float32)
    for start in range(0, len(rows), size):
        chunk = slice(start, start + size)
        images[chunk] = transform(_to_tensor(rows[chunk], target)).cpu().numpy()
    return images.reshape(*signals.shape[:-1], *shape)


def _phases(frequencies: np.ndarray, times: np.ndarray, device: torch.device) -> Tensor:
    """Return 2π f t as (frequencies, times). Whole cycles go first, as float32 has few digits."""
    return _to_tensor(2 * math.pi * (np.outer(frequencies, times) % 1), device)


def _to_tensor(values: Floats, device: torch.device) -> Tensor:
    return torch.from_numpy(values.astype(np.float32)).to(device)
