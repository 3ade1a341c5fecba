"""The traces of equipment and protocol that the audit compares between the classes."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pandas as pd

from neurofold.config.preparation import Modality
from neurofold.datasets.acquisition import (
    CHANNEL_PREFIX,
    COLUMN_PREFIX,
    bands_above,
    modality_in,
)
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.evaluation.confounds.univariate import centres
from neurofold.evaluation.metrics import Floats

_COARSE_STEP = 0.1  # of the signal's SD


class Cure(Enum):
    """The kind of setting that can remove a trace."""

    MAINS = auto()
    HIGH_PASS = auto()
    LOW_PASS = auto()
    REFERENCE = auto()


def _decibels(value: float) -> str:
    return f"{value:+z.0f} dB"


def _percent(value: float) -> str:
    return f"{100 * value:.2g}%"


def _microvolts(logarithm: float) -> str:
    return f"{10**logarithm:.3g} µV"


def _plain(value: float) -> str:
    return f"{value:z.2f}"


@dataclass(frozen=True)
class Measure:
    """Each series has a value a recording."""

    name: str
    values: pd.Series | Floats
    least_gap: float  # between two classes
    show: Callable[[float], str]
    likely_cause: str
    cure: Cure | None = None
    confirming: Sequence[
        pd.Series | Floats
    ] = ()  # equipment moves these too, where a disease would not
    is_named_only: bool = (
        False  # less than the least gap is what a disease makes, and is never adjusted for
    )
    channel: str = ""


def cohort_measures(recordings: pd.DataFrame, *, keeps_offset: bool) -> list[Measure]:
    """Those of each person's protocol, and of each recording's median channel."""
    counts = recordings.groupby(["subject", "label"])["label"].transform("size")
    protocol = "The classes seem to have been examined under different protocols. No setting corrects that."
    measures = [
        Measure(
            "the number of recordings a person",
            np.log2(counts),
            0.9,
            lambda v: f"{2**v:.2g}",
            protocol,
        )
    ]
    if "amplitude" in recordings:
        scale = "So wide a gap suggests a wrong unit or gain in one class. Check the units of its files."
        amplitudes = np.log10(recordings["amplitude"].where(recordings["amplitude"] > 0))
        measures.append(
            Measure(
                "the signal's amplitude",
                amplitudes,
                math.log10(5),
                _microvolts,
                scale,
                is_named_only=True,
            )
        )
    if f"{COLUMN_PREFIX}modality" not in recordings:  # a run of format 1
        return measures
    columns = recordings.filter(like=COLUMN_PREFIX).rename(
        columns=lambda name: name.removeprefix(COLUMN_PREFIX)
    )
    measures += _spectral_measures(
        columns, modality_in(recordings), recordings["sampling_rate"].min()
    )
    measures += _recorder_measures(
        columns, recordings.get("amplitude", pd.Series([math.nan])).median()
    )
    if keeps_offset and "offset" in columns:
        coupling = (
            "The amplifiers probably differed. A signal.band with a lower edge takes an offset out."
        )
        measures.append(
            Measure(
                "the offset from zero", columns["offset"], 1.0, lambda v: f"{v:.2g} SD", coupling
            )
        )
    if not (correlations := _by_channel(recordings, "correlation")).empty:
        name, cause = (
            "the correlation between channels",
            "The reference probably differed between the classes.",
        )
        measures.append(
            Measure(name, correlations.mean(axis=1), 0.2, _plain, cause, Cure.REFERENCE)
        )
    return measures


def _spectral_measures(columns: pd.DataFrame, modality: Modality, rate: float) -> list[Measure]:
    mains = columns["mains"].dropna().iloc[0]
    above, _ = bands_above(modality, rate)
    lower, upper = (
        columns["below"] - columns["below_relative"],
        columns["above"] - columns["above_relative"],
    )
    floor = columns["noise_floor"]
    gain = _gain(
        "the gain", [lower, upper, floor], "The whole spectrum is shifted, down to the noise floor."
    )
    if modality is Modality.EMG:  # a disease of the muscle moves all of the body's band
        gain = replace(gain, values=floor - floor.median())
    return [
        gain,
        Measure(
            f"mains hum at {mains:g} Hz",
            columns["hum_relative"],
            3.0,
            _decibels,
            "The room, the electrodes or a notch filter probably differed between the classes.",
            Cure.MAINS,
            confirming=[columns["hum"]],
        ),
        Measure(
            f"power below {MODALITY_BANDS[modality].below[1]:g} Hz",
            columns["below_relative"],
            3.0,
            _decibels,
            "The amplifier's high-pass filter probably differed between the classes.",
            Cure.HIGH_PASS,
            confirming=[columns["below"]],
        ),
        Measure(
            f"power above {above[0]:.0f} Hz",
            columns["above_relative"],
            3.0,
            _decibels,
            "The amplifier's low-pass filter or its noise probably differed between the classes.",
            Cure.LOW_PASS,
            confirming=[columns["above"]],
        ),
        Measure(
            "the noise floor",
            floor,
            6.0,
            _decibels,
            "The amplifier or its settings probably differed between the classes.",
            Cure.LOW_PASS,
            confirming=[columns["noise_floor_relative"]],
        ),
    ]


def _gain(
    name: str, levels: Sequence[pd.Series | Floats], cause: str, channel: str = ""
) -> Measure:
    """A disease changes some bands, and a gain all of them. The median band is the one least moved by a disease."""
    table = np.array(levels, float)
    is_measured = np.isfinite(table).any(axis=1)
    shifts = (table - centres(table.T)[0][:, None])[
        is_measured if is_measured.any() else slice(None)
    ]
    advice = f"{cause} Check the amplifier's gain and the units of the files."
    return Measure(
        name, centres(shifts)[0], 3.0, _decibels, advice, None, list(shifts), channel=channel
    )


def _recorder_measures(columns: pd.DataFrame, amplitude: float) -> list[Measure]:
    steps = columns["step"].astype(float)
    if (
        steps.median() > _COARSE_STEP * amplitude
    ):  # so coarse a grid would have been found in the others too
        steps = steps.where(steps.notna() | columns["clipped"].isna(), steps.min() / 10)
    clipping = "An amplifier's range was too small in one class. Leave those recordings out with dataset.exclude."
    export = "The recorder's gain or the export probably differed between the classes. No setting corrects that."
    measures = [
        Measure("clipping", columns["clipped"], 0.001, _percent, clipping),
        Measure("the quantisation step", np.log10(steps), math.log10(1.5), _microvolts, export),
    ]
    if "rejected" in columns:
        artefacts = (
            "One class has more artefacts, and the windows that are left may hold more of them too."
        )
        measures.append(
            Measure("the share of rejected windows", columns["rejected"], 0.05, _percent, artefacts)
        )
    return measures


def channel_measures(recordings: pd.DataFrame) -> list[list[Measure]]:
    """For each kind of trace, a measure a channel: how that channel differs from the others of its recording."""
    names = ("below", "lower_edge", "upper_edge", "above", "hum", "correlation")
    channels = _by_channel(recordings, "hum").columns
    if channels.empty:
        return []
    below, lower, upper, above, hum, correlation = (
        _by_channel(recordings, name).to_numpy().T for name in names
    )
    hum, correlation = (table - centres(table)[0] for table in (hum, correlation))
    cause = (
        "An electrode or its amplifier probably differed between the classes. See dataset.channels."
    )
    wiring = "A channel may be bridged, inverted or misplaced in one class. See dataset.channels."

    def of(row: int, name: str) -> list[Measure]:
        low, high = below[row] - lower[row], above[row] - upper[row]
        return [
            _gain(
                "the gain",
                [lower[row], upper[row], above[row]],
                "It differs from the other channels'.",
                name,
            ),
            Measure("mains hum", hum[row], 4.0, _decibels, cause, Cure.MAINS, channel=name),
            Measure(
                "the slowest power",
                low,
                4.0,
                _decibels,
                cause,
                confirming=[below[row]],
                channel=name,
            ),
            Measure(
                "the fastest power",
                high,
                4.0,
                _decibels,
                cause,
                confirming=[above[row]],
                channel=name,
            ),
            Measure(
                "the correlation with the rest",
                correlation[row],
                0.25,
                _plain,
                wiring,
                channel=name,
            ),
        ]

    return [list(kind) for kind in zip(*itertools.starmap(of, enumerate(channels)), strict=True)]


def _by_channel(recordings: pd.DataFrame, measure: str) -> pd.DataFrame:
    prefix = f"{CHANNEL_PREFIX}{measure}:"
    columns = [name for name in recordings if name.startswith(prefix)]
    return recordings[columns].astype(float).rename(columns=lambda name: name.removeprefix(prefix))
