"""Traces of how a recording was made: its spectrum, hum, clipping and quantisation step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import prev_fast_len, rfft, rfftfreq

from neurofold.config.preparation import Modality
from neurofold.datasets.modality import MODALITY_BANDS, recorded_bands
from neurofold.dsp.batches import Floats
from neurofold.dsp.mains import MAINS, find_lines, recorded_at
from neurofold.dsp.spectra import periodogram
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Signal, block_spans

FREQUENCIES = 2.0 ** np.arange(-2, 15, 1 / 12)  # Hz; every spectrum is kept at these
COLUMN_PREFIX = "acquisition_"
CHANNEL_PREFIX = f"{COLUMN_PREFIX}channel_"  # followed by a measure, a colon and the channel's name
_MOST_SEGMENTS = 40  # so that a day's recording costs no more than a few minutes'
_MOST_VALUES = 1 << 23
_COARSEST_FOR_HUM = 2.5  # Hz a bin
_HUM_DRIFT, _BESIDE_HUM = 0.1, 8.0  # Hz
USABLE = 0.45  # of the sampling rate
_CLEAR_LINE = 13.0  # dB above its neighbours, at which a line is hum and no rhythm
_LINE_WIDTH = 1.5  # Hz on each side
_DRIFT = 0.5  # Hz; slower changes do not count towards a signal's power
_SKIRT, _BESIDE_EDGE = 2 ** (1 / 3), 3.0  # ratios of frequencies
_SILENCE = 1e-12  # µV² a hertz


@dataclass(frozen=True)
class ChannelTraces:
    """What sets one channel apart from the others of its recording."""

    spectrum: Floats  # dB at FREQUENCIES, less that of the median channel
    hum: float  # dB by which the line stands out, or sinks, at either mains frequency
    correlation: float  # the mean of those with the other channels


@dataclass(frozen=True)
class Acquisition:
    """What cannot be measured in a recording is NaN."""

    spectrum: Floats  # dB re 1 µV² a hertz at FREQUENCIES, for the median channel
    hum: dict[
        float, tuple[float, float]
    ]  # for each mains frequency: dB at the line, and dB beside it
    clipped: float  # the share of samples that stay at the highest or lowest value
    step: float  # µV between neighbouring values, if they lie on a grid
    offset: float  # the median channel's distance from zero, in SDs
    channels: dict[str, ChannelTraces]  # empty for a lone channel
    hum_shares: dict[float, float]  # of the power, for each mains frequency with a clear line
    # The rest is of every sample and not of some segments, so that a brief flaw is seen.
    flat_shares: Floats  # for each channel, the share of samples that equal the one before
    clipped_shares: Floats  # and of those that do so at its highest or lowest value


def measure_acquisition(recording: RecordingData) -> Acquisition:
    """Measure what the equipment has left in one recording."""
    sfreq = recording.rate
    bands = recorded_bands(sfreq, recording.channels)
    segments = _segments(recording, bands.segment_seconds)
    frequencies, densities = mean_spectra(segments, sfreq)
    density = np.median(densities, axis=0)
    spectrum = on_grid(frequencies, density)
    signals = segments.swapaxes(0, 1).reshape(segments.shape[1], -1)
    channels = {}
    if len(signals) > 1:
        correlations = mean_correlations(segments, sfreq, bands.body)
        lines = hum_prominence(frequencies, densities, sfreq)
        for row, name in enumerate(recording.channels):
            hum = max((float(line[row]) for line in lines.values()), key=abs, default=math.nan)
            own_spectrum = on_grid(frequencies, densities[row]) - spectrum
            channels[name] = ChannelTraces(own_spectrum, hum, correlations[row])
    _, clipped_in_segments = _count_repeats(signals)
    flat, clipped = _count_repeats(recording.data)
    steps = recording.data.shape[1] - 1
    return Acquisition(
        spectrum=spectrum,
        hum=_hum_levels(frequencies, density, sfreq),
        clipped=float(clipped_in_segments.sum() / signals[:, 1:].size),
        step=_quantisation_step(signals),
        offset=float(np.median(np.abs(signals.mean(axis=1)) / (signals.std(axis=1) + _SILENCE))),
        channels=channels,
        hum_shares=_hum_shares(frequencies, densities.sum(axis=0), sfreq),
        flat_shares=flat / steps,
        clipped_shares=clipped / steps,
    )


def acquisition_table(
    measured: Sequence[Acquisition], modality: Modality, rate: float, channels: Sequence[str]
) -> pd.DataFrame:
    """A row a recording. Powers are in dB, and `rate` is the lowest of the cohort, so that all have the same bands."""
    spectra = np.array([traces.spectrum for traces in measured])
    above, upper_edge = bands_above(modality, rate)
    bands = {
        "below": MODALITY_BANDS[modality].below,
        "lower_edge": MODALITY_BANDS[modality].lower_edge,
        "upper_edge": upper_edge,
        "above": above,
    }
    levels = {name: band_level(spectra, band) for name, band in bands.items()}

    def total_hum(mains: float) -> float:
        return sum(np.subtract(*traces.hum.get(mains, (0, 0))) ** 2 for traces in measured)

    mains = max(MAINS, key=total_hum)
    line, beside = np.reshape(
        [traces.hum.get(mains, (math.nan, math.nan)) for traces in measured], (-1, 2)
    ).T
    noise_floor = band_level(spectra, (0.8 * USABLE * rate, USABLE * rate))
    columns = {
        "modality": modality.value,
        "mains": mains,
        "hum": line,
        "hum_relative": line - beside,
        "below": levels["below"],
        "below_relative": levels["below"] - levels["lower_edge"],
        "above": levels["above"],
        "above_relative": levels["above"] - levels["upper_edge"],
        "noise_floor": noise_floor,
        "noise_floor_relative": noise_floor - levels["upper_edge"],
        "clipped": [traces.clipped for traces in measured],
        "step": [traces.step for traces in measured],
        "offset": [traces.offset for traces in measured],
    }
    table = pd.DataFrame(columns).add_prefix(COLUMN_PREFIX)
    return table.join(_channel_table(measured, channels, bands)) if len(channels) > 1 else table


def _channel_table(
    measured: Sequence[Acquisition],
    channels: Sequence[str],
    bands: Mapping[str, tuple[float, float]],
) -> pd.DataFrame:
    unknown = ChannelTraces(np.full(len(FREQUENCIES), math.nan), math.nan, math.nan)
    columns: dict[str, Floats] = {}
    for channel in channels:
        each = [traces.channels.get(channel, unknown) for traces in measured]
        spectra = np.array([traces.spectrum for traces in each])
        measures = {name: band_level(spectra, band) for name, band in bands.items()}
        measures["hum"] = np.array([traces.hum for traces in each])
        measures["correlation"] = np.array([traces.correlation for traces in each])
        columns |= {
            f"{CHANNEL_PREFIX}{name}:{channel}": values.round(2)
            for name, values in measures.items()
        }
    return pd.DataFrame(columns)


def band_level(spectra: Floats, band: tuple[float, float]) -> Floats:
    """The mean dB of each row of `spectra`, which is at FREQUENCIES. NaN where none of the band was measured."""
    inside = spectra[..., (band[0] <= FREQUENCIES) & (band[1] >= FREQUENCIES)]
    count = np.isfinite(inside).sum(axis=-1)
    return np.nansum(inside, axis=-1) / np.where(count, count, np.nan)


def edge_level(spectra: Floats, edge: float, band: tuple[float, float]) -> Floats:
    """The dB at one edge of a band, against the frequencies next to it: the slope that a filter leaves there.

    It reaches a little beyond the edge, as a filter's skirt does.
    """
    nearest, furthest = (
        edge * step if edge == band[0] else edge / step for step in (_SKIRT, _BESIDE_EDGE)
    )
    low, high = np.sort([nearest, furthest]).clip(*band)
    beside = pd.DataFrame(np.atleast_2d(spectra)[:, (low <= FREQUENCIES) & (high >= FREQUENCIES)])
    usual = (
        beside.median(axis=1).to_numpy(float).reshape(spectra.shape[:-1])
    )  # a rhythm's peak does not move it
    return band_level(spectra, (edge / _SKIRT, edge * _SKIRT)) - usual


def hum_prominence(frequencies: Floats, densities: Floats, sfreq: float) -> dict[float, Floats]:
    """Return the dB by which each mains frequency stands out in each row of `densities`.

    That is the highest density at the line over the median density within 8 Hz of it.
    """
    step = frequencies[1]
    prominences = {}
    for mains, frequency in _visible_mains(frequencies, sfreq).items():
        distance = np.abs(frequencies - frequency)
        is_line = distance <= 0.75 * step + _HUM_DRIFT
        is_beside = (distance > 2 * step) & (distance <= _BESIDE_HUM)
        peak = densities[:, is_line].max(axis=1)
        background = np.median(densities[:, is_beside], axis=1)
        prominences[mains] = _decibels(peak) - _decibels(background)
    return prominences


def _hum_shares(frequencies: Floats, density: Floats, sfreq: float) -> dict[float, float]:
    """Return the share of a spectrum's power in each mains line that clearly stands out."""
    power = density[frequencies >= _DRIFT].sum()
    shares = {}
    for mains, (prominence,) in hum_prominence(frequencies, density[None], sfreq).items():
        if prominence > _CLEAR_LINE:
            is_line = np.abs(frequencies - mains) < _LINE_WIDTH
            shares[mains] = float(density[is_line].sum() / power)
    return shares


def _hum_levels(
    frequencies: Floats, density: Floats, sfreq: float
) -> dict[float, tuple[float, float]]:
    """Return the dB at each mains line and beside it, as `signal.mains` finds them to remove it."""
    levels = {}
    for mains, frequency in _visible_mains(frequencies, sfreq).items():
        line = find_lines(frequencies, density, np.array([frequency]))
        levels[mains] = (_decibels(line.density).item(), _decibels(line.background).item())
    return levels


def _visible_mains(frequencies: Floats, sfreq: float) -> dict[float, float]:
    """Return each mains frequency that a spectrum can show, and where its line lies."""
    if frequencies[1] > _COARSEST_FOR_HUM:
        return {}
    lines = {mains: recorded_at(mains, sfreq) for mains in MAINS}
    return {mains: frequency for mains, frequency in lines.items() if frequency}


def modality_in(recordings: pd.DataFrame) -> Modality:
    """Return the modality in whose bands a table of recordings was measured."""
    return Modality(recordings[f"{COLUMN_PREFIX}modality"].dropna().iloc[0])


def with_rejected_shares(recordings: pd.DataFrame, shares: Sequence[float]) -> pd.DataFrame:
    return recordings.assign(**{f"{COLUMN_PREFIX}rejected": shares})


def bands_above(modality: Modality, rate: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The modality's `above` and `upper_edge`, moved down together if the sampling rate ends sooner."""
    bands = MODALITY_BANDS[modality]
    top = USABLE * rate
    shrink = min(1.0, top / (1.2 * bands.above[0]))
    above = (shrink * bands.above[0], min(bands.above[1], top))
    return above, (shrink * bands.upper_edge[0], shrink * bands.upper_edge[1])


def _segments(recording: RecordingData, seconds: float) -> Floats:
    """Segments x channels x samples, spread evenly over the recording's continuous stretches."""
    stretches, channels = recording.stretches(), len(recording.channels)
    wanted = round(seconds * recording.rate)
    samples = prev_fast_len(
        max(2, min(wanted, max(end - start for start, end in stretches))), real=True
    )
    step = max(1, samples // 2)
    starts = np.concatenate([np.arange(start, end - samples + 1, step) for start, end in stretches])
    count = min(len(starts), _MOST_SEGMENTS, max(4, _MOST_VALUES // (channels * samples)))
    chosen = starts[np.linspace(0, len(starts) - 1, count).round().astype(int)]
    return np.stack([recording.data[:, start : start + samples] for start in chosen])


def mean_spectra(segments: Floats, rate: float) -> tuple[Floats, Floats]:
    """The frequencies, and Welch's estimate for each channel, from segments x channels x samples."""
    frequencies, densities = periodogram(segments, rate)
    return frequencies, densities.mean(axis=0)


def mean_correlations(segments: Floats, rate: float, band: tuple[float, float]) -> Floats:
    """For each channel, the mean of its correlations with the others.

    Every frequency of the band counts equally. A reference moves them all, and a strong rhythm or hum only a few.
    """
    samples = segments.shape[-1]
    frequencies = rfftfreq(samples, 1 / rate)
    tapered = (segments - segments.mean(axis=-1, keepdims=True)) * np.hanning(samples)
    waves = rfft(tapered)[..., (band[0] <= frequencies) & (frequencies <= band[1])]
    waves /= np.sqrt(np.square(np.abs(waves)).sum(axis=0)) + _SILENCE
    others = waves.sum(axis=1, keepdims=True) - waves
    return (
        (waves * others.conj()).real.sum(axis=(0, 2))
        / max(1, waves.shape[2])
        / (waves.shape[1] - 1)
    )


def on_grid(frequencies: Floats, density: Floats) -> Floats:
    """Mean decibels around each of FREQUENCIES. The lowest bins hold the removed mean, and are not used."""
    step, half_width = frequencies[1], np.sqrt(FREQUENCIES[1] / FREQUENCIES[0])
    edges, area = frequencies + step / 2, np.cumsum(_decibels(density)) * step
    low, high = FREQUENCIES / half_width, FREQUENCIES * half_width
    mean = (np.interp(high, edges, area) - np.interp(low, edges, area)) / (high - low)
    return np.where((low > 1.5 * step) & (high < frequencies[-1]), mean, np.nan)


def _decibels(density: Floats) -> Floats:
    return 10 * np.log10(density + _SILENCE)


def _count_repeats(signal: Signal) -> tuple[Floats, Floats]:
    """Count each channel's samples that equal the one before: all, and those that are clipped.

    A clipped sample lies at the channel's highest or lowest value. A constant channel has none.
    The signal is read a block at a time.
    """
    n_channels = signal.shape[0]
    repeats = np.zeros(n_channels)
    rails = np.full((2, n_channels), -np.inf)  # the highest values of the signal and its negative
    at_rails = np.zeros((2, n_channels))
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
    """Of the channel with the median spread. Filtered or simulated values lie on no grid, and have no step."""
    typical = signals[np.argsort(signals.std(axis=1))[len(signals) // 2], : 1 << 16]
    gaps = np.diff(np.unique(typical))
    if len(gaps) < 2:
        return math.nan
    step = float(np.quantile(gaps, 0.1))
    multiples = gaps / step
    is_on_grid = np.mean((np.abs(multiples - multiples.round()) < 0.05) & (multiples > 0.5)) > 0.9
    return step if is_on_grid and np.median(multiples) < 10 else math.nan
