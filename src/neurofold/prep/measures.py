"""The measures by which a clinician describes a recording, whatever the representation.

No model sees them. They are taken from a sample of the cleaned windows, so a day's recording costs
no more than a few minutes'.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from neurofold.config.preparation import Modality
from neurofold.datasets.acquisition import USABLE
from neurofold.datasets.modality import MODALITY_BANDS, shows_motor_units
from neurofold.dsp.batches import Floats
from neurofold.dsp.emg_features import extract_potentials, turn_swings
from neurofold.dsp.features import FLOOR
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import CLINICAL_EEG_BANDS, Band, integrate, welch_density
from neurofold.dsp.surface_emg import surface_measures
from neurofold.errors import NeurofoldError
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.representations.pooled import EMG_BAND, FEWEST_FOR_AVERAGE
from neurofold.prep.windows import WindowsLike, evenly_spaced
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table, write_table

CHANNEL_SEPARATOR = "@"  # as in `theta_share@Cz`, one channel's value


@dataclass(frozen=True)
class ClinicalMeasure:
    """How a report names a measure."""

    title: str
    unit: str
    decimals: int | None = None  # None: as many as the size of the values calls for


MEASURES = {
    f"{name}_share": ClinicalMeasure(f"Relative {name} power ({low}–{high} Hz)", "%", decimals=1)
    for name, (low, high) in CLINICAL_EEG_BANDS.items()
}
MEASURES |= {
    f"{name}_power": ClinicalMeasure(f"Absolute {name} power", "dB re 1 µV²", decimals=1)
    for name in CLINICAL_EEG_BANDS
}
MEASURES |= {
    "peak_frequency": ClinicalMeasure("Peak frequency", "Hz"),
    "late_amplitude": ClinicalMeasure("Late positive peak, amplitude", "µV"),
    "late_latency": ClinicalMeasure("Late positive peak, latency", "ms"),
    "unit_amplitude": ClinicalMeasure("Motor-unit amplitude", "µV"),
    "unit_duration": ClinicalMeasure("Motor-unit duration (main phase)", "ms"),
    "unit_phase_area": ClinicalMeasure("Motor-unit area (main phase)", "µV·ms"),
    # Only the runs of earlier releases have this one.
    "unit_area": ClinicalMeasure("Area of 16 ms around a potential, with its neighbours", "µV·ms"),
    "turns": ClinicalMeasure("Turns", "per s"),
    "turn_amplitude": ClinicalMeasure("Amplitude per turn", "µV"),
    "rms": ClinicalMeasure("RMS amplitude", "µV"),
    "median_frequency": ClinicalMeasure("Median frequency", "Hz"),
    "zero_crossings": ClinicalMeasure("Zero crossings", "per s"),
    "waveform_length": ClinicalMeasure("Waveform length", "µV per ms"),
}
_OF_ANY_EMG = ("rms", "median_frequency")
_OF_SURFACE_EMG = (*_OF_ANY_EMG, "zero_crossings", "waveform_length")

_FILE = "measures.csv"
_EEG_SECONDS = 4.0
_EEG_SEGMENTS = 30
_EMG_SECONDS = 1.0
_EMG_SEGMENTS = 4
_MOST_VALUES = 1 << 20
_PEAK_BAND = (5.0, 14.0)  # reaches into theta, where a slowed rhythm lies
_LATE_SECONDS = (0.25, 0.6)
_BASELINE_SECONDS = 0.05


def measure(windows: WindowsLike, pipeline: Pipeline) -> dict[str, float]:
    """Return one recording's values by their names in `MEASURES`.

    What its rate, band or length hides is left out.
    """
    sfreq = pipeline.rate
    if pipeline.modality.is_emg:
        segments = _sample_segments(windows, round(_EMG_SECONDS * sfreq), _EMG_SEGMENTS)
        return _measure_emg(segments, sfreq, pipeline.modality)
    if pipeline.signal.epochs == "erp":
        return _measure_erp(windows[0], pipeline)
    segments = _sample_segments(windows, round(_EEG_SECONDS * sfreq), _EEG_SEGMENTS)
    return _measure_eeg(segments, pipeline)


def write_measures(run: Run, measures: pd.DataFrame | None) -> None:
    """Write a store's table of measures, if it has one and the run has none."""
    path = run.folder / _FILE
    if measures is not None and not path.exists():
        write_table(path, measures)


def read_measures(run: Run) -> pd.DataFrame | None:
    """Return what `write_measures` wrote, indexed by recording."""
    path = run.folder / _FILE
    if not path.exists():
        return None
    try:
        return read_table(path).set_index("recording").astype(float)
    except (OSError, ValueError, KeyError) as error:
        message = f"{path} is damaged. Delete it, and repeat the command that made the run."
        raise NeurofoldError(message) from error


def _sample_segments(windows: WindowsLike, longest: int, limit: int) -> Floats:
    """Return segments x channels x samples, spread evenly over the recording."""
    n_channels, n_times = windows[0].shape
    length = min(longest, n_times)
    count = max(1, min(limit, _MOST_VALUES // (n_channels * length)))
    per_window = n_times // length
    segments = []
    for index in evenly_spaced(len(windows) * per_window, count):
        window = windows[index // per_window]
        start = index % per_window * length
        segments.append(window[:, start : start + length].copy())  # a view would hold the window
    return np.stack(segments)


def _measure_eeg(segments: Floats, pipeline: Pipeline) -> dict[str, float]:
    """Return each band's absolute and relative power, from Welch's spectra, and the peak."""
    sfreq = pipeline.rate
    channels = pipeline.channels
    n_times = segments.shape[-1]
    bottom, top = pipeline.signal.band or (0, np.inf)
    bottom = max(bottom or 0, sfreq / n_times)
    top = min(top, USABLE * sfreq)
    bands = {}
    for name, (low, high) in CLINICAL_EEG_BANDS.items():
        start, stop = max(low, bottom), min(high, top)
        if stop - start >= 2 / 3 * (high - low):  # less of it would not deserve the name
            bands[name] = (start, stop)
    if not bands:
        return {}

    is_bipolar = any("-" in name for name in channels)
    if len(channels) >= FEWEST_FOR_AVERAGE and not pipeline.reference and not is_bipolar:
        # A reference electrode adds its signal to every channel, which would flatten the scalp map.
        segments = segments - segments.mean(axis=1, keepdims=True)
    frequencies, densities = welch_density(segments, sfreq)
    # Segments x channels x bands. Medians over the segments keep an artefact from deciding.
    powers = integrate(frequencies, densities, list(bands.values())) + FLOOR
    decibels = np.median(10 * np.log10(powers), axis=0)
    shares = 100 * np.median(powers / powers.sum(axis=-1, keepdims=True), axis=0)

    values = {}
    for column, name in enumerate(bands):
        values[f"{name}_power"] = float(decibels[:, column].mean())
        if len(bands) > 1:
            values |= _mean_and_channels(f"{name}_share", shares[:, column], channels)
    if "theta" in bands and "alpha" in bands:
        is_posterior = [name.startswith(("O", "P")) for name in channels]
        if any(is_posterior):
            densities = densities[:, is_posterior]
        spectrum = np.median(densities.mean(axis=1), axis=0)
        is_fitted = _within(frequencies, (max(bottom, 2), min(top, 30)))
        values["peak_frequency"] = _peak_frequency(frequencies[is_fitted], spectrum[is_fitted])
    return values


def _peak_frequency(frequencies: Floats, spectrum: Floats) -> float:
    """Return where the spectrum stands highest above its own power law, or NaN without a peak.

    The law is a line through log power against log frequency. With the excess y of the highest bin
    and of its neighbours, the top of their parabola lies (y₋ - y₊) / 2(y₋ - 2y + y₊) bins further.
    """
    level = np.log(spectrum + FLOOR**2)
    log_frequencies = np.log(frequencies)
    power_law = np.polyfit(log_frequencies, level, 1)
    excess = level - np.polyval(power_law, log_frequencies)
    peaks, _ = find_peaks(excess)
    peaks = peaks[_within(frequencies[peaks], _PEAK_BAND)]
    if not len(peaks):
        return np.nan
    highest = peaks[excess[peaks].argmax()]
    before, top, after = excess[highest - 1 : highest + 2]
    curvature = before - 2 * top + after
    offset = (before - after) / (2 * curvature) if curvature else 0.0
    return float(frequencies[highest] + offset * (frequencies[1] - frequencies[0]))


def _within(frequencies: Floats, band: Band) -> np.ndarray:
    return (frequencies >= band[0]) & (frequencies <= band[1])


def _measure_erp(erp: Floats, pipeline: Pipeline) -> dict[str, float]:
    """Return the highest point where the P300 lies, against the response's first moments."""
    sfreq = pipeline.rate
    start = round(_LATE_SECONDS[0] * sfreq)
    stop = round(_LATE_SECONDS[1] * sfreq)
    if erp.shape[-1] < stop:
        return {}
    n_baseline = max(1, round(_BASELINE_SECONDS * sfreq))
    late = erp[:, start:stop] - erp[:, :n_baseline].mean(axis=1, keepdims=True)
    values = _mean_and_channels("late_amplitude", late.max(axis=1), pipeline.channels)
    peak = start + late[pipeline.central_channel].argmax()
    values["late_latency"] = float(1000 * peak / sfreq)
    return values


def _measure_emg(segments: Floats, sfreq: float, modality: Modality) -> dict[str, float]:
    """Return each measure's median over the segments, averaged over the channels."""
    is_surface = modality is Modality.SURFACE_EMG
    low, high = MODALITY_BANDS[modality].body if is_surface else EMG_BAND
    high = min(high, USABLE * sfreq)
    if high < 3 * low or segments.shape[-1] < 2 * sfreq / low:
        return {}
    filtered = bandpass(segments, sfreq, low, high)
    of_any = surface_measures(filtered, sfreq)
    by_segment = {name: of_any[name] for name in (_OF_SURFACE_EMG if is_surface else _OF_ANY_EMG)}
    if not is_surface:
        turns = np.apply_along_axis(_measure_turns, -1, filtered, sfreq)
        by_segment |= {"turns": turns[..., 0], "turn_amplitude": turns[..., 1]}
    if shows_motor_units(modality, sfreq):
        units = np.apply_along_axis(_measure_potentials, -1, filtered, sfreq)
        names = ("unit_amplitude", "unit_duration", "unit_phase_area")
        by_segment |= dict(zip(names, np.moveaxis(units, -1, 0), strict=True))
    # Unlike NumPy, pandas passes over what is undefined without a warning.
    return {name: pd.DataFrame(values).median().mean() for name, values in by_segment.items()}


def _measure_turns(signal: Floats, sfreq: float) -> tuple[float, float]:
    """Return the turns per second, and the mean swing between them, which takes two turns."""
    n_turns, swings = turn_swings(signal)
    return n_turns * sfreq / len(signal), swings.mean() if len(swings) else np.nan


def _measure_potentials(signal: Floats, sfreq: float) -> tuple[float, float, float]:
    """Return the potentials' median amplitude, and the duration and area of their main phase.

    The main phase lies between the baseline crossings on each side of a potential's peak. The slow
    start and end, which a reader of single potentials includes, are lost among its neighbours.
    Duration and area are means over the potentials, weighted by their height.
    """
    potentials = extract_potentials(signal, sfreq)
    amplitude = np.median(np.ptp(potentials, axis=1))
    peak = potentials.shape[1] // 2
    is_own_peak = np.abs(potentials).argmax(axis=1) == peak  # and not the tail of a larger one
    if is_own_peak.any():
        potentials = potentials[is_own_peak]
    heights = potentials[:, peak]
    has_crossed = potentials * heights[:, None] <= 0
    has_crossed[:, [0, -1]] = True
    n_after = has_crossed[:, peak:].argmax(axis=1)
    n_before = has_crossed[:, peak::-1].argmax(axis=1)
    offsets = np.arange(potentials.shape[1]) - peak
    is_in_phase = (-n_before[:, None] < offsets) & (offsets < n_after[:, None])

    weights = np.abs(heights) + FLOOR
    length = np.average(is_in_phase.sum(axis=1), weights=weights)
    area = np.average(np.abs(potentials * is_in_phase).sum(axis=1), weights=weights)
    return amplitude, 1000 * length / sfreq, 1000 * area / sfreq


def _mean_and_channels(name: str, values: Floats, channels: tuple[str, ...]) -> dict[str, float]:
    """Return the mean over the channels, and each one's value if there are several."""
    measures = {name: float(values.mean())}
    if len(channels) > 1:
        for channel, value in zip(channels, values, strict=True):
            measures[f"{name}{CHANNEL_SEPARATOR}{channel}"] = float(value)
    return measures
