"""The traces of equipment and protocol that the audit compares between the classes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from neurofold.config.preparation import Modality
from neurofold.datasets.acquisition import CHANNEL_PREFIX, COLUMN_PREFIX, bands_above, modality_in
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.evaluation.confounds.confound import Study
from neurofold.evaluation.confounds.univariate import PERSON, medians
from neurofold.evaluation.metrics import Floats

_BEYOND_MUSCLE = 8000.0  # Hz; from this rate on, the highest band lies above the muscle's
_FOLLOWS_MUSCLE = 0.5  # Pearson's r
_COARSE_STEP = 0.1  # of the signal's SD
_ByRecording: TypeAlias = pd.Series | Floats
_decibels = "{:+z.0f} dB".format
_two_decimals = "{:z.2f}".format


class RemedyKind(Enum):
    """The kind of setting that can remove a trace."""

    MAINS = auto()
    HIGH_PASS = auto()
    LOW_PASS = auto()
    REFERENCE = auto()


@dataclass(frozen=True)
class Trace:
    """Something in the recordings that equipment or protocol would change."""

    name: str
    values: _ByRecording
    least_gap: float  # between two classes, that such a change would make, in the values' unit
    likely_cause: str
    show: Callable[[float], str] = _decibels
    remedy_kind: RemedyKind | None = None
    confirming: Sequence[_ByRecording] = ()  # equipment moves these too, where a disease would not
    # A gap below `least_gap` then counts as none, and is never adjusted for: a disease makes such.
    needs_whole_gap: bool = False
    is_ambiguous: bool = False  # equipment and disease would leave the very same trace


def cohort_traces(study: Study) -> list[Trace]:
    """Return the traces of each person's protocol, and of each recording's median channel."""
    recordings = study.recordings
    counts = np.log2(recordings.groupby(PERSON)["label"].transform("size"))
    cause = (
        "The classes seem to have been examined under different protocols. No setting corrects "
        "that."
    )
    number = Trace(
        "the number of recordings a person",
        counts,
        least_gap=0.9,  # log2: nearly twice as many
        likely_cause=cause,
        show=_power_of_two,
    )
    traces = [number]
    amplitudes = recordings.get("amplitude")
    if amplitudes is not None:
        amplitude = Trace(
            "the signal's amplitude",
            np.log10(amplitudes.where(amplitudes > 0)),
            least_gap=math.log10(5),  # five times as large
            likely_cause="So wide a gap suggests a wrong unit or gain in one class. "
            "Check the units of its files.",
            show=_microvolts,
            needs_whole_gap=True,
        )
        traces.append(amplitude)
    columns = _columns_with_prefix(recordings, COLUMN_PREFIX)
    if "modality" not in columns:  # a run of format 1
        return traces
    traces.append(_cohort_gain(recordings, columns))
    traces += _spectral_traces(columns, modality_in(recordings), recordings["sampling_rate"].min())
    traces += _recorder_traces(columns, math.nan if amplitudes is None else amplitudes.median())
    lower_edge, _ = study.band
    if not lower_edge and "offset" in columns:
        cause = (
            "The amplifiers probably differed. A signal.band with a lower edge takes an offset out."
        )
        offset = Trace(
            "the offset from zero",
            columns["offset"],
            least_gap=1.0,  # of the signal's SD
            likely_cause=cause,
            show="{:.2g} SD".format,
        )
        traces.append(offset)
    correlations = _by_channel(recordings, "correlation")
    if not correlations.empty:
        correlation = Trace(
            "the correlation between channels",
            correlations.mean(axis=1),
            least_gap=0.2,  # of Pearson's r
            likely_cause="The reference probably differed between the classes.",
            show=_two_decimals,
            remedy_kind=RemedyKind.REFERENCE,
        )
        traces.append(correlation)
    return traces


def channel_traces(recordings: pd.DataFrame) -> list[dict[str, Trace]]:
    """Return, for each kind of trace, how each channel differs from the others of its recording."""
    channels = _by_channel(recordings, "hum").columns
    if channels.empty:
        return []
    below, lower_edge, upper_edge, above, hum, correlation = (
        _by_channel(recordings, name).to_numpy().T  # channels x recordings
        for name in ("below", "lower_edge", "upper_edge", "above", "hum", "correlation")
    )
    hum = hum - medians(hum)
    correlation = correlation - medians(correlation)
    slowest = below - lower_edge
    fastest = above - upper_edge
    electrode_trace = partial(
        Trace,
        least_gap=4.0,  # dB
        likely_cause="An electrode or its amplifier probably differed between the classes. "
        "See dataset.channels.",
    )
    wiring_trace = partial(
        Trace,
        least_gap=0.25,  # of Pearson's r
        likely_cause="A channel may be bridged, inverted or misplaced in one class. "
        "See dataset.channels.",
        show=_two_decimals,
    )
    gain_trace = (
        _amplitude
        if _floor_is_muscle(recordings)
        else partial(_gain, cause="It differs from the other channels'.")
    )
    by_channel = []
    for row in range(len(channels)):
        traces = [
            gain_trace([lower_edge[row], upper_edge[row], above[row]]),
            electrode_trace("mains hum", hum[row], remedy_kind=RemedyKind.MAINS),
            electrode_trace("the slowest power", slowest[row], confirming=[below[row]]),
            electrode_trace("the fastest power", fastest[row], confirming=[above[row]]),
            wiring_trace("the correlation with the rest", correlation[row]),
        ]
        by_channel.append(traces)
    by_kind = zip(*by_channel, strict=True)
    return [dict(zip(channels, kind, strict=True)) for kind in by_kind]


def _cohort_gain(recordings: pd.DataFrame, columns: pd.DataFrame) -> Trace:
    """Return the trace of the gain or, where it cannot be told from a disease, of the amplitude."""
    floor = columns["noise_floor"]
    lower_edge = columns["below"] - columns["below_relative"]
    upper_edge = columns["above"] - columns["above_relative"]
    levels = [lower_edge, upper_edge, floor]
    if _floor_is_muscle(recordings):
        return _amplitude(levels)
    gain = _gain(levels, "The whole spectrum is shifted, down to the noise floor.")
    if modality_in(recordings).is_emg:  # a disease of the muscle moves all of the body's band
        return replace(gain, values=floor - floor.median())
    return gain


def _floor_is_muscle(recordings: pd.DataFrame) -> bool:
    """Return whether EMG was sampled too slowly to have a band with only the amplifier's noise.

    It has none if, within the classes, the highest band rises and falls with the muscle's own.
    """
    if not modality_in(recordings).is_emg or recordings["sampling_rate"].min() >= _BEYOND_MUSCLE:
        return False
    floor = recordings[f"{COLUMN_PREFIX}noise_floor"]
    muscle = floor - recordings[f"{COLUMN_PREFIX}noise_floor_relative"]
    levels = pd.DataFrame({"floor": floor, "muscle": muscle}, dtype=float)
    within_classes = levels - levels.groupby(recordings["label"]).transform("mean")
    return not within_classes.corr().iloc[0, 1] < _FOLLOWS_MUSCLE


def _amplitude(levels: Sequence[_ByRecording]) -> Trace:
    """Return the trace of a gain in EMG of which every band holds muscle."""
    return replace(_gain(levels, ""), name="amplitude", likely_cause="", is_ambiguous=True)


def _spectral_traces(columns: pd.DataFrame, modality: Modality, sfreq: float) -> list[Trace]:
    """Return the traces of the hum, the filters and the noise, all in dB."""
    mains = columns["mains"].dropna().iloc[0]
    (above_from, _), _ = bands_above(modality, sfreq)
    return [
        Trace(
            f"mains hum at {mains:g} Hz",
            columns["hum_relative"],
            3.0,
            "The room, the electrodes or a notch filter probably differed between the classes.",
            remedy_kind=RemedyKind.MAINS,
            confirming=[columns["hum"]],
        ),
        Trace(
            f"power below {MODALITY_BANDS[modality].below[1]:g} Hz",
            columns["below_relative"],
            3.0,
            "The amplifier's high-pass filter probably differed between the classes.",
            remedy_kind=RemedyKind.HIGH_PASS,
            confirming=[columns["below"]],
        ),
        Trace(
            f"power above {above_from:.0f} Hz",
            columns["above_relative"],
            3.0,
            "The amplifier's low-pass filter or its noise probably differed between the classes.",
            remedy_kind=RemedyKind.LOW_PASS,
            confirming=[columns["above"]],
        ),
        Trace(
            "the noise floor",
            columns["noise_floor"],
            6.0,
            "The amplifier or its settings probably differed between the classes.",
            remedy_kind=RemedyKind.LOW_PASS,
            confirming=[columns["noise_floor_relative"]],
        ),
    ]


def _gain(levels: Sequence[_ByRecording], cause: str) -> Trace:
    """Return the median, over bands, of each band's level less that band's median in the cohort.

    A disease changes some bands, and a gain all of them. The median band is the one least moved by
    a disease, and every band must confirm it.
    """
    bands = np.array(levels, float)  # bands x recordings, in dB
    is_measured = np.isfinite(bands).any(axis=1)
    if is_measured.any():
        bands = bands[is_measured]
    shifts = bands - medians(bands.T)[:, None]
    cause += " Check the amplifier's gain and the units of the files."
    return Trace("the gain", medians(shifts), 3.0, cause, confirming=list(shifts))


def _recorder_traces(columns: pd.DataFrame, amplitude: float) -> list[Trace]:
    """Return the traces of the recorder's range and resolution, and of artefacts."""
    steps = columns["step"].astype(float)
    if steps.median() > _COARSE_STEP * amplitude:
        # So coarse a grid would have been found in the other recordings too, so theirs is finer.
        # Left unknown, they could not be compared, so a tenth of the finest step is imputed.
        is_finer = steps.isna() & columns["clipped"].notna()  # measured, but without a grid
        steps = steps.mask(is_finer, steps.min() / 10)
    clipping = (
        "An amplifier's range was too small in one class. Leave those recordings out with "
        "dataset.exclude."
    )
    export = (
        "The recorder's gain or the export probably differed between the classes. No setting "
        "corrects that."
    )
    traces = [
        Trace("clipping", columns["clipped"], 0.001, clipping, _percent),
        Trace("the quantisation step", np.log10(steps), math.log10(1.5), export, _microvolts),
    ]
    if "rejected" in columns:
        name = "the share of rejected windows"
        cause = (
            "One class has more artefacts, and the windows that are left may hold more of them too."
        )
        traces.append(Trace(name, columns["rejected"], 0.05, cause, _percent))
    return traces


def _by_channel(recordings: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return recordings x channels of one measure."""
    return _columns_with_prefix(recordings, f"{CHANNEL_PREFIX}{measure}:").astype(float)


def _columns_with_prefix(recordings: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """Return the columns that begin with `prefix`, named without it."""
    names = [name for name in recordings if name.startswith(prefix)]
    return recordings[names].rename(columns=lambda name: name.removeprefix(prefix))


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%"


def _microvolts(logarithm: float) -> str:
    return f"{10**logarithm:.3g} µV"


def _power_of_two(exponent: float) -> str:
    return f"{2**exponent:.2g}"
