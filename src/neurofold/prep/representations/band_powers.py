"""Band powers of two central channels after wavelet denoising (Tejaswini et al.)."""

import numpy as np

from neurofold.dsp import spectra
from neurofold.dsp.denoise import drop_subbands_above
from neurofold.dsp.filters import lagrange_upsample, moving_average
from neurofold.prep.representations.central import central_channels
from neurofold.prep.types import Represented, Windows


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
) -> Represented:
    """With a `wavelet` the DWT denoises, and without one the DTCWT."""
    pair = windows.data[:, central_channels(windows.channels, 2, channels)]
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
    return Represented(np.concatenate(list(estimates.values()), axis=1)[:, None], features=names)
