"""Band powers of two central channels after wavelet denoising (Tejaswini et al.)."""

import itertools

import numpy as np

from neurofold.dsp import spectra
from neurofold.dsp.batches import Floats
from neurofold.dsp.filters import lagrange_upsample, moving_average
from neurofold.dsp.spectra import EEG_BANDS, Band
from neurofold.dsp.wavelets import drop_subbands_above
from neurofold.prep.representations.summaries import feature_names
from neurofold.prep.types import RepresentationOutput, Stages, Windows
from neurofold.prep.windows import central_channels

_SECONDS_SHOWN = 2


def denoised_band_powers(
    windows: Windows,
    *,
    smoothing: int,
    upsampling: int,
    levels: int,
    cutoff: float,
    burg_order: int,
    channels: list[str] | None,
    wavelet: str | None = None,
    edges: list[float] | None = None,
) -> RepresentationOutput:
    """Return four estimates in each band, from a pair of smoothed and denoised channels.

    With a `wavelet` the DWT denoises, and without one the DTCWT. The bands are the EEG's, unless
    their `edges` are given in Hz.
    """
    picks = central_channels(windows.channels, 2, channels)
    sfreq = windows.rate * upsampling
    pair = moving_average(windows.data[:, picks], smoothing)
    pair = lagrange_upsample(pair, upsampling)
    pair = drop_subbands_above(pair, sfreq, cutoff, levels=levels, wavelet=wavelet)

    named = _bands_between(edges, windows.rate) if edges else EEG_BANDS
    bands = list(named.values())
    estimates = {
        "fft": spectra.fft_band_powers(pair, sfreq, bands).mean(axis=1),
        "cross": spectra.cross_band_powers(pair[:, 0], pair[:, -1], sfreq, bands),
        "burg": spectra.burg_band_powers(pair, sfreq, bands, burg_order).mean(axis=1),
        "entropy": spectra.band_entropies(pair, sfreq, bands).mean(axis=1),
    }
    values = np.hstack(list(estimates.values()))[:, None]

    beginning = windows.data[0, picks[0], : round(2 * _SECONDS_SHOWN * windows.rate)]
    signals = _denoising_stages(lagrange_upsample(beginning, upsampling), pair[0, 0], sfreq, named)
    stages = Stages(windows.channels[picks[0]], sfreq, signals)
    return RepresentationOutput(values, features=feature_names(estimates, named), stages=stages)


def _bands_between(edges: list[float], sfreq: float) -> dict[str, Band]:
    """Return the bands that the rate can hold, at least in part, named by their edges."""
    if len(edges) < 2 or sorted(set(edges)) != list(edges) or edges[0] >= sfreq / 2:
        raise ValueError(f"representation.edges={edges} must rise, from below {sfreq / 2:g} Hz")
    bands = {}
    for low, high in itertools.pairwise(edges):
        if low < sfreq / 2:
            top = min(high, sfreq / 2)
            bands[f"{low:g}to{top:.0f}Hz"] = (low, top)
    return bands


def _denoising_stages(
    recorded: Floats, denoised: Floats, sfreq: float, bands: dict[str, Band]
) -> dict[str, Floats]:
    """Return the start of the signal before and after denoising, and each band of the result."""
    denoised = denoised[: len(recorded)]
    mirrored = np.concatenate([denoised, denoised[::-1]])  # so that the FFT meets no jump
    spectrum = np.fft.rfft(mirrored)
    frequencies = np.fft.rfftfreq(len(mirrored), 1 / sfreq)
    signals = {"recorded": recorded, "denoised": denoised}
    for name, (low, high) in bands.items():
        in_band = (frequencies >= low) & (frequencies < high)
        signals[name] = np.fft.irfft(spectrum * in_band)
    n_shown = min(len(recorded), round(_SECONDS_SHOWN * sfreq))
    return {name: signal[:n_shown] for name, signal in signals.items()}
