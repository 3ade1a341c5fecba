"""Were the classes recorded in the same way?

A disease changes the signal too, so three conditions stand between a difference and a warning.

1. It is significant over people, after Holm's correction over all the measures.
2. It is large: no smaller than a change of equipment or of protocol would make it.
3. For a power outside the physiological band, it shows both in absolute terms and against the nearest part of the
   band. A disease that changes the band moves only the ratio, and one that scales the whole signal only the level.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neurofold.datasets.acquisition import COLUMN_PREFIX, MODALITIES, bands_above
from neurofold.evaluation.confounds.finding import Configs, Confound, Remedy
from neurofold.evaluation.confounds.univariate import can_be_checked, p_value, univariate_score
from neurofold.evaluation.significance import ALPHA, holm

_CONFIRMING_SHARE = 0.5  # of the least gap, that its second view must show as well


def _decibels(value: float) -> str:
    return f"{value:+z.0f} dB"


def _percent(value: float) -> str:
    return f"{100 * value:.2g}%"


def _microvolts(logarithm: float) -> str:
    return f"{10**logarithm:.3g} µV"


@dataclass(frozen=True)
class Measure:
    name: str
    values: pd.Series  # one for each recording
    least_gap: float  # between two classes' medians
    show: Callable[[float], str]
    likely_cause: str
    remedy: Remedy | None = None
    second_view: pd.Series | None = None


def audit_acquisition(recordings: pd.DataFrame, classes: Sequence[str], configs: Configs) -> list[Confound]:
    """Every measure of the acquisition that varies in this cohort."""
    checked: list[tuple[Measure, pd.DataFrame]] = []
    for measure in [*_counted_measures(recordings), *_signal_measures(recordings, configs)]:
        second_view = measure.values if measure.second_view is None else measure.second_view
        table = recordings[["subject", "label"]].assign(value=measure.values, second_view=second_view).dropna()
        people = table.groupby(["subject", "label"], as_index=False).mean().round(6)
        if can_be_checked(people["value"], people["subject"], people["label"]):
            checked.append((measure, people))
    corrected = holm([p_value(people["value"], people["subject"], people["label"]) for _, people in checked])
    return [_finding(measure, people, p, classes) for (measure, people), p in zip(checked, corrected, strict=True)]


def _finding(measure: Measure, people: pd.DataFrame, p: float, classes: Sequence[str]) -> Confound:
    medians = people.groupby("label")[["value", "second_view"]].median()
    medians = medians.loc[[name for name in classes if name in medians.index]]
    gaps = (medians.loc[one] - medians.loc[other] for one, other in itertools.permutations(medians.index, 2))
    is_large = any(
        gap["value"] >= measure.least_gap and gap["second_view"] >= _CONFIRMING_SHARE * measure.least_gap
        for gap in gaps
    )
    alone = univariate_score(people["value"], people["subject"], people["label"], classes)
    return Confound(
        name=measure.name,
        score=alone.score,
        spread="medians: " + ", ".join(f"{name} {measure.show(value)}" for name, value in medians["value"].items()),
        is_tied=is_large and p < ALPHA,
        may_be_chance=alone.is_uneven and p >= ALPHA,
        is_uneven=alone.is_uneven,
        task=alone.task,
        likely_cause=measure.likely_cause,
        remedy=measure.remedy,
    )


def _counted_measures(recordings: pd.DataFrame) -> list[Measure]:
    """Those that a run of any format has."""
    counts = recordings.groupby(["subject", "label"])["label"].transform("size")
    protocol = "The classes seem to have been examined under different protocols. No setting corrects that."
    measures = [Measure("the number of recordings a person", np.log2(counts), 0.9, lambda v: f"{2**v:.2g}", protocol)]
    if "amplitude" in recordings:
        scale = "So wide a gap suggests a wrong unit or gain in one class. Check the units of its files."
        amplitudes = np.log10(recordings["amplitude"].where(recordings["amplitude"] > 0))
        measures.append(Measure("the signal's amplitude", amplitudes, math.log10(5), _microvolts, scale))
    return measures


def _signal_measures(recordings: pd.DataFrame, configs: Configs) -> list[Measure]:
    columns = recordings.filter(like=COLUMN_PREFIX).rename(columns=lambda name: name.removeprefix(COLUMN_PREFIX))
    if "modality" not in columns:  # a run of format 1
        return []
    columns = columns.reindex(columns=columns.columns.union(["rejected"]))
    modality, mains = MODALITIES[columns["modality"].iloc[0]], columns["mains"].iloc[0]
    above, _ = bands_above(modality, recordings["sampling_rate"].min())
    keys = f"signal.band=[{modality.band[0]:g},{min(modality.band[1], math.floor(0.86 * above[0])):g}]"
    high_pass = Remedy.among(configs, keys, lambda config: _analysed_band(config)[0] >= modality.band[0])
    low_pass = Remedy.among(configs, keys, lambda config: _analysed_band(config)[1] <= above[0])
    clipping = "An amplifier's range was too small in one class. Leave those recordings out with dataset.exclude."
    return [
        Measure(
            f"mains hum at {mains:g} Hz",
            columns["hum_relative"],
            3.0,
            _decibels,
            "The room, the electrodes or a notch filter probably differed between the classes.",
            Remedy.among(configs, f"signal.mains={mains:g}", lambda config: _removes_hum(config, mains)),
            second_view=columns["hum"],
        ),
        Measure(
            f"power below {modality.below[1]:g} Hz",
            columns["below_relative"],
            3.0,
            _decibels,
            "The amplifier's high-pass filter probably differed between the classes.",
            high_pass,
            second_view=columns["below"],
        ),
        Measure(
            f"power above {above[0]:.0f} Hz",
            columns["above_relative"],
            3.0,
            _decibels,
            "The amplifier's low-pass filter or its noise probably differed between the classes.",
            low_pass,
            second_view=columns["above"],
        ),
        Measure(
            "the noise floor",
            columns["noise_floor"],
            6.0,
            _decibels,
            "The amplifier or its settings probably differed between the classes.",
            low_pass,
            second_view=columns["noise_floor_relative"],
        ),
        Measure("clipping", columns["clipped"], 0.001, _percent, clipping),
        Measure(
            "the quantisation step",
            np.log10(columns["step"].astype(float)),
            math.log10(1.5),
            _microvolts,
            "The recorder's gain or the export probably differed between the classes. No setting corrects that.",
        ),
        Measure(
            "the share of rejected windows",
            columns["rejected"],
            0.05,
            _percent,
            "One class has more artefacts, and the windows that are left may hold more of them too.",
        ),
    ]


def _removes_hum(config: dict[str, Any], mains: float) -> bool:
    asked = config["signal"]["mains"]
    return asked == "auto" or float(asked or 0) == mains or _analysed_band(config)[1] < 0.8 * mains


def _analysed_band(config: dict[str, Any]) -> tuple[float, float]:
    """What is left after the filter and the representation's own band."""
    stated = [config.get(part, {}).get("band") for part in ("signal", "representation")]
    bands = [band for band in stated if isinstance(band, list) and len(band) == 2]
    return max((band[0] for band in bands), default=0), min((band[1] for band in bands), default=math.inf)
