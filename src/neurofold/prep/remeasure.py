"""Measure the traces of equipment again on the cleaned windows, so that "removed" is a finding and no assumption."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.components import representation_of
from neurofold.datasets import acquisition
from neurofold.datasets.modality import prepared_bands
from neurofold.dsp.batches import Floats
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import segments_of
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.window_stack import Stack, spread_over

CLEANED_PREFIX = f"{acquisition.COLUMN_PREFIX}cleaned_"
_MOST_SEGMENTS = 16
_NEGLIGIBLE = 1e-3  # of the band's usual density: hum that a filter leaves below it is gone


def analysed_band(
    signal_band: Sequence[float] | None, representation: Mapping[str, Any] | None
) -> tuple[float, float]:
    """What is left after the filter and the representation's own band, in Hz."""
    bands = [
        band
        for band in (signal_band, _own_band(representation) if representation else None)
        if band
    ]
    return max((band[0] for band in bands), default=0), min(
        (band[1] for band in bands), default=math.inf
    )


def measure_cleaned(windows: Stack, pipeline: Pipeline) -> dict[str, float]:
    """The dB at each edge of the analysed band, the dB of the worst channel's hum, and the channels' correlation."""
    rate = pipeline.rate
    bands = prepared_bands(pipeline)
    highest = acquisition.USABLE * rate
    low, high = analysed_band(pipeline.signal.band, pipeline.representation)
    band = (low or bands.body[0], min(high, highest))
    segments = _some_segments(windows, round(bands.segment_seconds * rate))
    if (own := _own_band(pipeline.representation)) and own[0] < min(own[1], highest):
        segments = bandpass(segments, rate, own[0], min(own[1], highest))
    frequencies, densities = acquisition.mean_spectra(segments, rate)
    spectrum = acquisition.on_grid(frequencies, np.median(densities, axis=0))
    measures = {
        "lower_edge": float(acquisition.edge_level(spectrum, band[0], band)),
        "upper_edge": float(acquisition.edge_level(spectrum, band[1], band)),
    }
    floor = _NEGLIGIBLE * 10 ** (np.nan_to_num(acquisition.band_level(spectrum, band)) / 10)
    hum = acquisition.hum_prominence(frequencies, densities + floor, rate)
    for mains, by_channel in hum.items():
        measures[f"hum_{mains:g}"] = float(by_channel.max())
    if len(densities) > 1:
        measures["correlation"] = float(acquisition.mean_correlations(segments, rate, band).mean())
    return measures


def with_cleaned_measures(
    recordings: pd.DataFrame, measures: Sequence[dict[str, float]]
) -> pd.DataFrame:
    """`measures` has those of `measure_cleaned` for each recording, in order."""
    return recordings.join(
        pd.DataFrame(list(measures), recordings.index).add_prefix(CLEANED_PREFIX)
    )


def _own_band(representation: Mapping[str, Any]) -> Sequence[float] | None:
    """What a key of that name does in a user's representation is not known."""
    component = representation_of(dict(representation))
    return component.options.get("band") if component.is_built_in else None


def _some_segments(windows: Stack, longest: int) -> Floats:
    """Segments x channels x samples. A whole recording is one long window, which is cut up here."""
    chosen = [windows[number] for number in spread_over(len(windows), _MOST_SEGMENTS)]
    length = min(longest, chosen[0].shape[-1])
    segments = []
    for window in chosen:
        pieces = segments_of(window, length, length)
        segments += [
            pieces[:, number]
            for number in spread_over(pieces.shape[1], _MOST_SEGMENTS // len(chosen))
        ]
    return np.stack(segments)
