"""The usual measures of a window of surface EMG, in which single motor units cannot be told."""

import numpy as np

from neurofold.dsp.batches import Floats
from neurofold.dsp.spectra import periodogram


def surface_measures(x: Floats, sfreq: float) -> dict[str, Floats]:
    """Return the measures (...) of band-passed signals (..., n) in µV, by their names.

    rms                 the standard deviation, in µV
    mean_absolute       mean |x|, in µV
    waveform_length     Σ |x[t+1] - x[t]|, in µV per ms
    zero_crossings      the changes of the sign of x, per second
    slope_sign_changes  the changes of the sign of x[t+1] - x[t], per second
    median_frequency    the frequency that halves the power, in Hz
    mean_frequency      Σ f P(f) / Σ P(f), in Hz

    Source: Hudgins, Parker and Scott (1993), without their threshold, which depends on the gain.
    """
    seconds = x.shape[-1] / sfreq
    steps = np.diff(x)
    frequencies, density = periodogram(x, sfreq)
    power_below = np.cumsum(density, axis=-1)
    is_past_half = power_below >= power_below[..., -1:] / 2
    power = np.maximum(power_below[..., -1], np.finfo(float).tiny)
    return {
        "rms": x.std(axis=-1),
        "mean_absolute": np.abs(x).mean(axis=-1),
        "waveform_length": np.abs(steps).sum(axis=-1) / (1000 * seconds),
        "zero_crossings": _sign_changes(x) / seconds,
        "slope_sign_changes": _sign_changes(steps) / seconds,
        "median_frequency": frequencies[is_past_half.argmax(axis=-1)],
        "mean_frequency": density @ frequencies / power,
    }


def _sign_changes(x: Floats) -> Floats:
    return np.asarray(np.count_nonzero(np.diff(x > 0), axis=-1), float)
