"""Traces of how a recording was made: its spectrum, hum, clipping and quantisation step.

`measure_acquisition` measures one recording, and `acquisition_table` turns a cohort's measures into
the columns that the confound audit reads. The measures of a spectrum, which follow these two, also
serve for the signal after cleaning.

P(f) is a power spectral density in µV²/Hz. Its level is L(f) = 10 log10(P(f) + 1e-12), in dB re
1 µV²/Hz. What cannot be measured in a recording is NaN.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.fft import prev_fast_len, rfft, rfftfreq

from neurofold.config.preparation import Modality
from neurofold.datasets.modality import MODALITY_BANDS, Band, modality_of
from neurofold.dsp.batches import Floats
from neurofold.dsp.mains import MAINS, find_lines, recorded_at
from neurofold.dsp.spectra import periodogram
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Signal, block_spans

FREQUENCIES = 2.0 ** np.arange(-2, 15, 1 / 12)  # Hz; every spectrum is kept at these
USABLE = 0.45  # of the sampling rate
COLUMN_PREFIX = "acquisition_"
CHANNEL_PREFIX = f"{COLUMN_PREFIX}channel_"  # followed by a measure, a colon and the channel's name

_MOST_SEGMENTS = 40  # so that a day's recording costs no more than a few minutes'
_MOST_VALUES = 1 << 23
_COARSEST_FOR_HUM = 2.5  # Hz a bin
_HUM_DRIFT = 0.1  # Hz
_BESIDE_HUM = 8.0  # Hz on each side
_CLEAR_LINE = 13.0  # dB above its neighbours, at which a line is hum and no rhythm
_LINE_WIDTH = 1.5  # Hz on each side
_DRIFT = 0.5  # Hz; slower changes do not count towards a signal's power
_SKIRT = 2 ** (1 / 3)  # a ratio of frequencies: a third of an octave
_BESIDE_EDGE = 3.0  # likewise a ratio
_SILENCE = 1e-12  # µV²/Hz


@dataclass(frozen=True)
class ChannelTraces:
    """What sets one channel apart from the others of its recording."""

    spectrum: Floats  # dB at FREQUENCIES, less that of the median channel
    hum: float  # dB; of the two mains frequencies, the `hum_prominence` furthest from 0
    correlation: float  # see `mean_correlations`


@dataclass(frozen=True)
class Acquisition:
    """What the equipment has left in one recording."""

    spectrum: Floats  # dB at FREQUENCIES, of the median of P(f) over the channels
    hum: dict[float, tuple[float, float]]  # for each mains frequency: dB at the line, and beside it
    clipped: float  # the share of samples that stay at their channel's highest or lowest value
    step: float  # µV between neighbouring values, if they lie on a grid
    offset: float  # the median of |mean| / SD over the channels
    channels: dict[str, ChannelTraces]  # empty for a lone channel
    hum_shares: dict[float, float]  # of the power, for each mains frequency with a clear line
    # The rest is of every sample and not of some segments, so that a brief flaw is seen.
    flat_shares: Floats  # for each channel, the share of samples that equal the one before
    clipped_shares: Floats  # and of those that do so at its highest or lowest value


def measure_acquisition(recording: RecordingData, modality: str | None = None) -> Acquisition:
    """Measure what the equipment has left in one recording, of the given or its own modality."""
    sfreq = recording.rate
    bands = MODALITY_BANDS[modality_of([recording], modality).modality]
    segments = _sample_segments(recording, bands.segment_seconds)
    signals = segments.swapaxes(0, 1).reshape(segments.shape[1], -1)  # end to end
    frequencies, densities = mean_spectra(segments, sfreq)
    median_density = np.median(densities, axis=0)
    spectrum = on_grid(frequencies, median_density)

    channels = {}
    if len(signals) > 1:
        correlations = mean_correlations(segments, sfreq, bands.body)
        prominences = hum_prominence(frequencies, densities, sfreq).values()
        for row, name in enumerate(recording.channels):
            hum = max((float(line[row]) for line in prominences), key=abs, default=np.nan)
            own_spectrum = on_grid(frequencies, densities[row]) - spectrum
            channels[name] = ChannelTraces(own_spectrum, hum, correlations[row])

    offsets = np.abs(signals.mean(axis=1)) / (signals.std(axis=1) + _SILENCE)
    _, clipped_in_segments = _count_repeats(signals)
    n_flat, n_clipped = _count_repeats(recording.data)
    n_steps = recording.data.shape[1] - 1
    return Acquisition(
        spectrum=spectrum,
        hum=_hum_levels(frequencies, median_density, sfreq),
        clipped=clipped_in_segments.sum() / signals[:, 1:].size,
        step=_quantisation_step(signals),
        offset=float(np.median(offsets)),
        channels=channels,
        hum_shares=_hum_shares(frequencies, densities.sum(axis=0), sfreq),
        flat_shares=n_flat / n_steps,
        clipped_shares=n_clipped / n_steps,
    )


def acquisition_table(
    measured: Sequence[Acquisition], modality: Modality, rate: float, channels: Sequence[str]
) -> pd.DataFrame:
    """Return a row of measures for each recording.

    `rate` is the lowest of the cohort, so that all recordings are measured in the same bands.

    - `hum` is the level at the cohort's `mains` line, and `hum_relative` that less the level
      beside it.
    - `below` and `above` are the `band_level` where the body has no signal, and `noise_floor` that
      from 0.36 to 0.45 times the rate. Their `_relative` forms have the level of the nearest edge
      of the body's band taken off, so a gain does not change them. All of these are in dB.
    - `clipped`, `step` and `offset` are those of `Acquisition`.
    """
    spectra = np.array([traces.spectrum for traces in measured])
    above, upper_edge = bands_above(modality, rate)
    bands = {
        "below": MODALITY_BANDS[modality].below,
        "lower_edge": MODALITY_BANDS[modality].lower_edge,
        "upper_edge": upper_edge,
        "above": above,
    }
    levels = _band_levels(spectra, bands)
    levels["noise_floor"] = band_level(spectra, (0.8 * USABLE * rate, USABLE * rate))
    mains, line, beside = _cohort_hum(measured)

    columns: dict[str, object] = {
        "modality": modality.value,
        "mains": mains,
        "hum": line,
        "hum_relative": line - beside,
    }
    edges = {"below": "lower_edge", "above": "upper_edge", "noise_floor": "upper_edge"}
    for name, edge in edges.items():
        columns[name] = levels[name]
        columns[f"{name}_relative"] = levels[name] - levels[edge]
    for name in ("clipped", "step", "offset"):
        columns[name] = [getattr(traces, name) for traces in measured]
    table = pd.DataFrame(columns).add_prefix(COLUMN_PREFIX)
    if len(channels) < 2:
        return table
    return table.join(_channel_table(measured, channels, bands))


def modality_in(recordings: pd.DataFrame) -> Modality:
    """Return the modality in whose bands a table of recordings was measured."""
    stored = recordings[f"{COLUMN_PREFIX}modality"].dropna().iloc[0]
    # Releases that knew one kind of EMG measured it in a needle's bands.
    return Modality.NEEDLE_EMG if stored == "emg" else Modality(stored)


def with_rejected_shares(recordings: pd.DataFrame, shares: Sequence[float]) -> pd.DataFrame:
    """Return the table with the share of each recording that was dropped as artefacts."""
    return recordings.assign(**{f"{COLUMN_PREFIX}rejected": shares})


def bands_above(modality: Modality, rate: float) -> tuple[Band, Band]:
    """Return the modality's `above` and `upper_edge`, moved down together if the rate is low."""
    above_low, above_high = MODALITY_BANDS[modality].above
    edge_low, edge_high = MODALITY_BANDS[modality].upper_edge
    top = USABLE * rate
    shrink = min(1.0, top / (1.2 * above_low))
    return (shrink * above_low, min(above_high, top)), (shrink * edge_low, shrink * edge_high)


def mean_spectra(segments: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return the frequencies and Welch's estimate of P(f), as (channels, frequencies).

    That is the mean periodogram of `segments` (segments, channels, samples).
    """
    frequencies, densities = periodogram(segments, rate)
    return frequencies, densities.mean(axis=0)


def on_grid(frequencies: Floats, density: Floats) -> Floats:
    """Return the mean of L(f), in dB, over the twelfth of an octave around each of FREQUENCIES.

    The lowest bins hold the removed mean, and are not used.
    """
    resolution = frequencies[1]
    half_width = np.sqrt(FREQUENCIES[1] / FREQUENCIES[0])
    low = FREQUENCIES / half_width
    high = FREQUENCIES * half_width
    bin_ends = frequencies + resolution / 2
    integral = np.cumsum(_decibels(density)) * resolution
    area = np.interp(high, bin_ends, integral) - np.interp(low, bin_ends, integral)
    is_measured = (low > 1.5 * resolution) & (high < frequencies[-1])
    return np.where(is_measured, area / (high - low), np.nan)


def band_level(spectra: Floats, band: Band) -> Floats:
    """Return the mean dB within a band, of `spectra` (..., FREQUENCIES).

    It is NaN where none of the band was measured.
    """
    inside = spectra[..., _is_within(FREQUENCIES, band)]
    count = np.isfinite(inside).sum(axis=-1)
    return np.nansum(inside, axis=-1) / np.where(count, count, np.nan)


def edge_level(spectra: Floats, edge: float, band: Band) -> Floats:
    """Return the slope that a filter leaves at one edge of a band, in dB.

    That is the mean level within a third of an octave of the edge, on both sides as a filter's
    skirt is, less the median level from there to a factor of 3 into the band.
    """
    if edge == band[0]:
        inward = (edge * _SKIRT, edge * _BESIDE_EDGE)
    else:
        inward = (edge / _BESIDE_EDGE, edge / _SKIRT)
    low, high = np.clip(inward, *band)
    beside = np.atleast_2d(spectra)[:, _is_within(FREQUENCIES, (low, high))]
    # A rhythm's peak does not move the median.
    background = pd.DataFrame(beside).median(axis=1).to_numpy(float)
    at_edge = band_level(spectra, (edge / _SKIRT, edge * _SKIRT))
    return at_edge - background.reshape(spectra.shape[:-1])


def hum_prominence(frequencies: Floats, densities: Floats, sfreq: float) -> dict[float, Floats]:
    """Return the dB by which each mains frequency stands out in each row of `densities`.

    With bins of Δf, that is the highest L(f) within 0.75 Δf + 0.1 Hz of the line, less the level
    of the median P(f) from 2 Δf to 8 Hz away from it. It is negative where a notch left a hole.

    `dsp.mains.find_lines` has another background: it follows the peak that is to be removed, and
    reaches 8 Hz beyond that peak's lobe. This one stays at the nominal frequency, so that all rows
    are measured in the same bins, whether they have a peak or a hole. Runs store both measures,
    so neither can stand in for the other.
    """
    resolution = frequencies[1]
    prominences = {}
    for mains, frequency in _visible_mains(frequencies, sfreq).items():
        distance = np.abs(frequencies - frequency)
        is_line = distance <= 0.75 * resolution + _HUM_DRIFT
        is_beside = (distance > 2 * resolution) & (distance <= _BESIDE_HUM)
        peak = densities[:, is_line].max(axis=1)
        background = np.median(densities[:, is_beside], axis=1)
        prominences[mains] = _decibels(peak) - _decibels(background)
    return prominences


def mean_correlations(segments: Floats, rate: float, band: Band) -> Floats:
    """Return the mean correlation of each channel with the others, from -1 to 1.

    With X(s, c, f) the Fourier transform of `segments` (segments, channels, samples) under a Hann
    taper, that is the mean, over the other channels d and the band's frequencies f, of

        Re Σ_s X(s, c, f) X*(s, d, f) / √(Σ_s |X(s, c, f)|² Σ_s |X(s, d, f)|²).

    So every frequency counts equally. A reference moves them all, and a rhythm or hum only a few.
    """
    _, n_channels, n_times = segments.shape
    centred = segments - segments.mean(axis=-1, keepdims=True)
    in_band = _is_within(rfftfreq(n_times, 1 / rate), band)
    waves = rfft(centred * np.hanning(n_times))[..., in_band]
    waves /= np.sqrt(np.square(np.abs(waves)).sum(axis=0)) + _SILENCE
    others = waves.sum(axis=1, keepdims=True) - waves
    totals = (waves * others.conj()).real.sum(axis=(0, 2))
    return totals / max(1, waves.shape[2]) / (n_channels - 1)


def _sample_segments(recording: RecordingData, seconds: float) -> Floats:
    """Return (segments, channels, samples), spread evenly over the recording's continuous parts."""
    spans = recording.segments()
    longest = max(end - start for start, end in spans)
    wanted = round(seconds * recording.rate)
    n_times = prev_fast_len(max(2, min(wanted, longest)), real=True)
    starts = np.concatenate(
        [np.arange(start, end - n_times + 1, n_times // 2) for start, end in spans]
    )
    affordable = max(4, _MOST_VALUES // (len(recording.channels) * n_times))
    n_segments = min(len(starts), _MOST_SEGMENTS, affordable)
    chosen = np.linspace(0, len(starts) - 1, n_segments).round().astype(int)
    return np.stack([recording.data[:, start : start + n_times] for start in starts[chosen]])


def _visible_mains(frequencies: Floats, sfreq: float) -> dict[float, float]:
    """Return each mains frequency that a spectrum can show, and where its line lies."""
    lines = {}
    for mains in MAINS:
        frequency = recorded_at(mains, sfreq)
        if frequency and frequencies[1] <= _COARSEST_FOR_HUM:
            lines[mains] = frequency
    return lines


def _hum_levels(
    frequencies: Floats, density: Floats, sfreq: float
) -> dict[float, tuple[float, float]]:
    """Return the dB at each mains line and beside it, as `signal.mains` finds them to remove it."""
    levels = {}
    for mains, frequency in _visible_mains(frequencies, sfreq).items():
        line = find_lines(frequencies, density, np.array([frequency]))
        levels[mains] = (_decibels(line.density).item(), _decibels(line.background).item())
    return levels


def _hum_shares(frequencies: Floats, density: Floats, sfreq: float) -> dict[float, float]:
    """Return the share of the power in each mains line that clearly stands out.

    That is Σ P(f) within 1.5 Hz of the line, over Σ P(f) from 0.5 Hz up.
    """
    power = density[frequencies >= _DRIFT].sum()
    shares = {}
    for mains, (prominence,) in hum_prominence(frequencies, density[None], sfreq).items():
        if prominence > _CLEAR_LINE:
            is_line = np.abs(frequencies - mains) < _LINE_WIDTH
            shares[mains] = density[is_line].sum() / power
    return shares


def _count_repeats(signal: Signal) -> tuple[Floats, Floats]:
    """Count each channel's samples that equal the one before: all, and those that are clipped.

    A clipped sample lies at the channel's highest or lowest value. A constant channel has none.
    The signal is read a block at a time.
    """
    n_channels = signal.shape[0]
    repeats = np.zeros(n_channels)
    rails = np.full((2, n_channels), -np.inf)  # the highest values of the signal and its negative
    at_rails = np.zeros_like(rails)
    for start, stop in block_spans(signal):
        block = signal[:, max(start - 1, 0) : stop]
        is_repeat = block[:, 1:] == block[:, :-1]
        repeats += is_repeat.sum(axis=1)
        for side, values in enumerate((block, -block)):
            rail = np.maximum(rails[side], values.max(axis=1))
            at_rails[side, rail > rails[side]] = 0  # the rail of the earlier blocks was none
            at_rails[side] += (is_repeat & (values[:, 1:] == rail[:, None])).sum(axis=1)
            rails[side] = rail
    is_constant = rails[0] == -rails[1]
    return repeats, np.where(is_constant, 0, at_rails.sum(axis=0))


def _quantisation_step(signals: Floats) -> float:
    """Return the µV between neighbouring values, in the channel with the median SD.

    That is the first decile of the gaps between its distinct values, if nine gaps in ten are
    whole multiples of it. Filtered or simulated values lie on no grid, and have no step.
    """
    median_channel = np.argsort(signals.std(axis=1))[len(signals) // 2]
    gaps = np.diff(np.unique(signals[median_channel, : 1 << 16]))
    if len(gaps) < 2:
        return np.nan
    step = float(np.quantile(gaps, 0.1))
    multiples = gaps / step
    is_whole = (np.abs(multiples - multiples.round()) < 0.05) & (multiples > 0.5)
    is_on_grid = is_whole.mean() > 0.9 and np.median(multiples) < 10
    return step if is_on_grid else np.nan


def _cohort_hum(measured: Sequence[Acquisition]) -> tuple[float, Floats, Floats]:
    """Return the cohort's mains frequency, and each recording's dB at that line and beside it.

    It is the frequency with the greater Σ (line - beside)², so that a notch's hole counts too.
    """
    levels = []
    for mains in MAINS:
        levels.append([traces.hum.get(mains, (np.nan, np.nan)) for traces in measured])
    line, beside = np.moveaxis(np.array(levels), -1, 0)  # each (mains, recordings)
    strongest = np.nansum((line - beside) ** 2, axis=1).argmax()
    return MAINS[strongest], line[strongest], beside[strongest]


def _channel_table(
    measured: Sequence[Acquisition], channels: Sequence[str], bands: Mapping[str, Band]
) -> pd.DataFrame:
    """Return a column for each channel's level in each band, its hum and its correlation."""
    unknown = ChannelTraces(np.full_like(FREQUENCIES, np.nan), np.nan, np.nan)
    columns = {}
    for channel in channels:
        by_recording = [traces.channels.get(channel, unknown) for traces in measured]
        measures = _band_levels(np.array([traces.spectrum for traces in by_recording]), bands)
        measures["hum"] = np.array([traces.hum for traces in by_recording])
        measures["correlation"] = np.array([traces.correlation for traces in by_recording])
        for name, values in measures.items():
            columns[f"{CHANNEL_PREFIX}{name}:{channel}"] = values.round(2)
    return pd.DataFrame(columns)


def _band_levels(spectra: Floats, bands: Mapping[str, Band]) -> dict[str, Floats]:
    return {name: band_level(spectra, band) for name, band in bands.items()}


def _is_within(frequencies: Floats, band: Band) -> NDArray[np.bool_]:
    return (band[0] <= frequencies) & (frequencies <= band[1])


def _decibels(density: Floats) -> Floats:
    return 10 * np.log10(density + _SILENCE)
