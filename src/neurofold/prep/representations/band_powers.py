"""Band powers of two central channels after wavelet denoising (Tejaswini et al.)."""

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp import spectra
from neurofold.dsp.filters import lagrange_upsample, moving_average
from neurofold.dsp.wavelets import drop_subbands_above
from neurofold.prep.representations.central import central_channels
from neurofold.prep.types import RepresentationOutput, Stages, Windows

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
) -> RepresentationOutput:
    """With a `wavelet` the DWT denoises, and without one the DTCWT."""
    positions = central_channels(windows.channels, 2, channels)
    pair = windows.data[:, positions]
    rate = windows.rate * upsampling
    pair = lagrange_upsample(moving_average(pair, smoothing), upsampling)
    pair = drop_subbands_above(pair, rate, cutoff, levels=levels, wavelet=wavelet)
    bands = list(spectra.EEG_BANDS.values())
    estimates = {
        "fft": spectra.fft_band_powers(pair, rate, bands).mean(axis=1),
        "cross": spectra.cross_band_powers(pair[:, 0], pair[:, -1], rate, bands),
        "burg": spectra.burg_band_powers(pair, rate, bands, burg_order).mean(axis=1),
        "entropy": spectra.band_entropies(pair, rate, bands).mean(axis=1),
    }
    names = tuple(f"{estimate}_{band}" for estimate in estimates for band in spectra.EEG_BANDS)
    recorded = lagrange_upsample(
        windows.data[0, positions[0], : round(2 * _SECONDS_SHOWN * windows.rate)], upsampling
    )
    stages = Stages(
        windows.channels[positions[0]], rate, _denoising_stages(recorded, pair[0, 0], rate)
    )
    return RepresentationOutput(
        np.concatenate(list(estimates.values()), axis=1)[:, None], features=names, stages=stages
    )


def _denoising_stages(
    recorded: NDArray[np.float64], denoised: NDArray[np.float64], rate: float
) -> dict[str, NDArray[np.float64]]:
    """The start of the signal before and after denoising, and each band of the result."""
    denoised = denoised[: len(recorded)]
    mirrored = np.concatenate([denoised, denoised[::-1]])  # so that the FFT meets no jump
    spectrum, frequencies = np.fft.rfft(mirrored), np.fft.rfftfreq(len(mirrored), 1 / rate)
    signals = {"recorded": recorded, "denoised": denoised}
    for name, (low, high) in spectra.EEG_BANDS.items():
        signals[name] = np.fft.irfft(spectrum * ((frequencies >= low) & (frequencies < high)))
    shown = min(len(recorded), round(_SECONDS_SHOWN * rate))
    return {name: signal[:shown] for name, signal in signals.items()}
