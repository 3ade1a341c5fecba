"""The measures by which a clinician describes a recording, whatever the representation. No model sees them.

They are taken from a sample of the cleaned windows, so a day's recording costs no more than a few minutes'.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import find_peaks, welch

from neurofold.config.preparation import Modality
from neurofold.datasets.modality import shows_motor_units
from neurofold.dsp import emg_features
from neurofold.dsp.batches import Floats
from neurofold.dsp.features import FLOOR
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import integrate, periodogram
from neurofold.errors import NeurofoldError
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.representations.pooled import FEWEST_FOR_AVERAGE
from neurofold.prep.window_stack import Stack, spread_over
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table, write_table

AT = "@"  # as in `theta_share@Cz`, one channel's value


@dataclass(frozen=True)
class ClinicalMeasure:
    title: str
    unit: str


BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
MEASURES = {
    **{
        f"{name}_share": ClinicalMeasure(f"Relative {name} power ({low}–{high} Hz)", "%")
        for name, (low, high) in BANDS.items()
    },
    **{f"{name}_power": ClinicalMeasure(f"Absolute {name} power", "dB re 1 µV²") for name in BANDS},
    "peak_frequency": ClinicalMeasure("Peak frequency", "Hz"),
    "late_amplitude": ClinicalMeasure("Late positive peak, amplitude", "µV"),
    "late_latency": ClinicalMeasure("Late positive peak, latency", "ms"),
    "unit_amplitude": ClinicalMeasure("Motor-unit amplitude", "µV"),
    "unit_duration": ClinicalMeasure("Motor-unit duration (main phase)", "ms"),
    "unit_area": ClinicalMeasure("Motor-unit area", "µV·ms"),
    "turns": ClinicalMeasure("Turns", "per s"),
    "turn_amplitude": ClinicalMeasure("Amplitude per turn", "µV"),
    "rms": ClinicalMeasure("RMS amplitude", "µV"),
    "median_frequency": ClinicalMeasure("Median frequency", "Hz"),
}
_FROM_MOTOR_UNITS = {"unit_amplitude": "amplitude50", "unit_area": "area50"}
_FROM_TURNS = {"turns": "turns100", "turn_amplitude": "turn_amplitude100"}

_FILE = "measures.csv"
_EEG_SECONDS, _EEG_PIECES, _WELCH_SECONDS = 4.0, 30, 2.0
_EMG_SECONDS, _EMG_PIECES = 1.0, 4
_MOST_VALUES = 1 << 20
_EMG_BAND = (20.0, 8000.0)
_PEAK_BAND = (5.0, 14.0)  # reaches into theta, where a slowed rhythm lies
_LATE_SECONDS, _BASELINE_SECONDS = (0.25, 0.6), 0.05
_USABLE = 0.45  # of the sampling rate


def measure(windows: Stack, pipeline: Pipeline, recorded_rate: float) -> dict[str, float]:
    """One recording's values by their names in `MEASURES`. What its rate, band or length hides is left out.

    `recorded_rate` is the rate before `signal.max_rate`, which tells a needle from the surface.
    """
    if pipeline.modality is Modality.EMG:
        pieces = _pieces(windows, round(_EMG_SECONDS * pipeline.rate), _EMG_PIECES)
        return _emg(pieces, pipeline.rate, shows_motor_units(pipeline, recorded_rate))
    if pipeline.signal.epochs == "erp":
        return _erp(windows[0], pipeline)
    return _eeg(_pieces(windows, round(_EEG_SECONDS * pipeline.rate), _EEG_PIECES), pipeline)


def write_measures(run: Run, measures: pd.DataFrame | None) -> None:
    """`measures` has `recording`, then a column for each measure. Stores of earlier releases have none."""
    if measures is not None and not (run.folder / _FILE).exists():
        write_table(run.folder / _FILE, measures)


def read_measures(run: Run) -> pd.DataFrame | None:
    """What `write_measures` wrote, indexed by recording."""
    path = run.folder / _FILE
    if not path.exists():
        return None
    try:
        return read_table(path).set_index("recording").astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise NeurofoldError(
            f"{path} is damaged. Delete it, and repeat the command that made the run."
        ) from error


def _pieces(windows: Stack, samples: int, most: int) -> Floats:
    """Pieces x channels x at most `samples`, spread evenly over the recording."""
    channels, length = windows[0].shape
    samples = min(samples, length)
    count = max(1, min(most, _MOST_VALUES // (channels * samples)))
    pieces_a_window = length // samples
    chosen = spread_over(len(windows) * pieces_a_window, count)
    numbers, places = np.divmod(chosen, pieces_a_window)
    starts = places * samples
    return np.stack(
        [
            windows[at][:, start : start + samples].copy()
            for at, start in zip(numbers, starts, strict=True)
        ]
    )


def _passband(pipeline: Pipeline) -> tuple[float, float]:
    low, high = pipeline.signal.band or (0, np.inf)
    return low or 0, min(high, _USABLE * pipeline.rate)


def _eeg(pieces: Floats, pipeline: Pipeline) -> dict[str, float]:
    rate, (bottom, top) = pipeline.rate, _passband(pipeline)
    bottom = max(bottom, rate / pieces.shape[-1])
    bands = {}
    for name, (low, high) in BANDS.items():
        if min(high, top) - max(low, bottom) >= 2 / 3 * (
            high - low
        ):  # less of it would not deserve the name
            bands[name] = (max(low, bottom), min(high, top))
    if not bands:
        return {}
    is_bipolar = any("-" in name for name in pipeline.channels)
    if len(pipeline.channels) >= FEWEST_FOR_AVERAGE and not pipeline.reference and not is_bipolar:
        # A reference electrode adds its own signal to every channel, which would flatten the scalp map.
        pieces = pieces - pieces.mean(axis=1, keepdims=True)
    frequencies, densities = welch(
        pieces, rate, nperseg=min(pieces.shape[-1], round(_WELCH_SECONDS * rate))
    )
    powers = (
        integrate(frequencies, densities, list(bands.values())) + FLOOR
    )  # pieces x channels x bands
    decibels = np.median(10 * np.log10(powers), axis=0)  # medians keep an artefact from deciding
    shares = 100 * np.median(powers / powers.sum(axis=-1, keepdims=True), axis=0)

    values = {}
    for column, name in enumerate(bands):
        values[f"{name}_power"] = float(decibels[:, column].mean())
        if len(bands) > 1:
            values |= _with_channels(f"{name}_share", shares[:, column], pipeline.channels)
    if {"theta", "alpha"} <= set(bands):
        is_posterior = np.array([name.startswith(("O", "P")) for name in pipeline.channels])
        chosen = densities[:, is_posterior] if is_posterior.any() else densities
        spectrum = np.median(chosen.mean(axis=1), axis=0)
        values["peak_frequency"] = _peak_frequency(
            frequencies, spectrum, (max(bottom, 2), min(top, 30))
        )
    return values


def _peak_frequency(
    frequencies: Floats, spectrum: Floats, fitted_band: tuple[float, float]
) -> float:
    """Where the spectrum stands highest above its own power law. NaN if it has no peak in the band."""
    is_fitted = (frequencies >= fitted_band[0]) & (frequencies <= fitted_band[1])
    hertz, level = frequencies[is_fitted], np.log(spectrum[is_fitted] + FLOOR**2)
    excess = level - np.polyval(np.polyfit(np.log(hertz), level, 1), np.log(hertz))
    peaks = find_peaks(excess)[0]
    peaks = peaks[(hertz[peaks] >= _PEAK_BAND[0]) & (hertz[peaks] <= _PEAK_BAND[1])]
    if not len(peaks):
        return np.nan
    highest = peaks[excess[peaks].argmax()]
    before, at, after = excess[highest - 1 : highest + 2]
    curvature = before - 2 * at + after
    between_bins = (before - after) / (2 * curvature) if curvature else 0.0  # the top of a parabola
    return float(hertz[highest] + between_bins * (hertz[1] - hertz[0]))


def _erp(erp: Floats, pipeline: Pipeline) -> dict[str, float]:
    """The highest point of the averaged response where the P300 lies, against the response's first moments."""
    start, stop = (round(seconds * pipeline.rate) for seconds in _LATE_SECONDS)
    if erp.shape[-1] < stop:
        return {}
    baseline = erp[:, : max(1, round(_BASELINE_SECONDS * pipeline.rate))].mean(
        axis=1, keepdims=True
    )
    late = (erp - baseline)[:, start:stop]
    latency = 1000 * (start + late[pipeline.central_channel].argmax()) / pipeline.rate
    return _with_channels("late_amplitude", late.max(axis=1), pipeline.channels) | {
        "late_latency": float(latency)
    }


def _emg(pieces: Floats, rate: float, shows_units: bool) -> dict[str, float]:
    low, high = _EMG_BAND[0], min(_EMG_BAND[1], _USABLE * rate)
    if high < 5 * low or pieces.shape[-1] < 2 * rate / low:
        return {}
    filtered = bandpass(pieces, rate, low, high)
    frequencies, density = periodogram(filtered, rate)
    power_below = np.cumsum(density, axis=-1)
    by_piece = {
        "rms": filtered.std(axis=-1),
        "median_frequency": frequencies[(power_below >= power_below[..., -1:] / 2).argmax(axis=-1)],
    }
    features = np.exp(np.apply_along_axis(emg_features.motor_unit_features, -1, filtered, rate))
    sources = _FROM_TURNS | (_FROM_MOTOR_UNITS if shows_units else {})
    by_piece |= {
        name: features[..., emg_features.MOTOR_UNIT_NAMES.index(source)]
        for name, source in sources.items()
    }
    if shows_units:
        by_piece["unit_duration"] = np.apply_along_axis(
            _main_phase_milliseconds, -1, filtered, rate
        )
    return {name: float(np.median(values, axis=0).mean()) for name, values in by_piece.items()}


def _main_phase_milliseconds(signal: Floats, rate: float) -> float:
    """The time between the baseline crossings on each side of a potential's peak, as a mean weighted by height.

    The slow start and end of a potential, which a reader of single potentials includes, are lost among its neighbours.
    """
    shapes = emg_features.extract_potentials(signal, rate)
    peak = shapes.shape[1] // 2
    is_own_peak = np.abs(shapes).argmax(axis=1) == peak  # and not the tail of a larger potential
    shapes = shapes[is_own_peak] if is_own_peak.any() else shapes
    has_crossed = shapes * shapes[:, [peak]] <= 0
    has_crossed[:, [0, -1]] = True
    samples = has_crossed[:, peak:].argmax(axis=1) + has_crossed[:, peak::-1].argmax(axis=1) - 1
    return float(
        1000 * np.average(np.maximum(samples, 0), weights=np.abs(shapes[:, peak]) + FLOOR) / rate
    )


def _with_channels(name: str, by_channel: Floats, channels: tuple[str, ...]) -> dict[str, float]:
    """The mean over the channels, and each one's value if there are several."""
    values = {name: float(by_channel.mean())}
    if len(channels) > 1:
        values |= {
            f"{name}{AT}{channel}": float(value)
            for channel, value in zip(channels, by_channel, strict=True)
        }
    return values
