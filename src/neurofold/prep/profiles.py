"""A few numbers for each cleaned recording, by which recordings are compared with each other.

A profile tells a run how unlike its training recordings a new one is. The cleaned measures are the
traces of equipment, measured again so that "removed" is a finding and no assumption.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.config.components import representation_of
from neurofold.datasets import acquisition
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.dsp.batches import Floats
from neurofold.dsp.features import spectral_amplitude_features
from neurofold.dsp.filters import bandpass
from neurofold.dsp.spectra import segments_of
from neurofold.prep.pipeline import Pipeline, as_band
from neurofold.prep.representations import kind_of
from neurofold.prep.windows import WindowsLike, as_array, evenly_spaced, select_windows
from neurofold.storage.tables import read_arrays, write_arrays

CLEANED_PREFIX = f"{acquisition.COLUMN_PREFIX}cleaned_"
_MOST_WINDOWS = 8
_MOST_SEGMENTS = 16
_NEGLIGIBLE = 1e-3  # of the band's usual density: hum that a filter leaves below it is gone


@dataclass(frozen=True)
class Profiles:
    """A row for each recording, in the order of the run's table of recordings."""

    vectors: Floats  # of `profile`
    spectra: Floats  # as recorded, in dB at `frequencies`
    frequencies: Floats

    @classmethod
    def read(cls, path: Path) -> "Profiles | None":
        """Read a run's profiles. A run of format 1 has none."""

        def as_float64(**arrays: NDArray[Any]) -> Profiles:
            return cls(**{name: array.astype(float) for name, array in arrays.items()})

        return read_arrays(path, as_float64) if path.exists() else None

    def write(self, path: Path) -> None:
        """Write the profiles as an .npz file."""
        write_arrays(path, self.arrays())

    def arrays(self) -> dict[str, Any]:
        """Return the arrays as they are stored."""
        return {name: np.asarray(array, np.float32) for name, array in vars(self).items()}


def profile(
    windows: WindowsLike, examples: NDArray[Any], rate: float, band: list[float] | None
) -> Floats:
    """Return what a model sees of one recording, as the median of its features over windows.

    Where the examples are series or images, the baseline's features of a few windows stand in.
    """
    if kind_of(examples.shape[1:]) == "features":
        by_window = examples.reshape(len(windows), -1)
        if not by_window.strides[0]:  # one pooled row, which the median would copy for each window
            by_window = by_window[:1]
        return np.median(by_window, axis=0).astype(np.float64)
    sample = select_windows(windows, evenly_spaced(len(windows), _MOST_WINDOWS))
    features, _ = spectral_amplitude_features(as_array(sample), rate, as_band(band))
    return np.median(features, axis=0).ravel()


def analysed_band(
    signal_band: Sequence[float] | None, representation: Mapping[str, Any] | None
) -> tuple[float, float]:
    """Return what is left after the filter and the representation's own band, in Hz."""
    low, high = signal_band or (0, math.inf)
    own_band = _own_band(representation) if representation else None
    if own_band:
        return max(low, own_band[0]), min(high, own_band[1])
    return low, high


def measure_cleaned(windows: WindowsLike, pipeline: Pipeline) -> dict[str, float]:
    """Return the traces of equipment that are left in the analysed band.

    They are the dB at each edge of the band, the dB of the worst channel's hum, and the mean
    correlation of the channels.
    """
    sfreq = pipeline.rate
    bands = MODALITY_BANDS[pipeline.modality]
    highest = acquisition.USABLE * sfreq
    low, high = analysed_band(pipeline.signal.band, pipeline.representation)
    band = (low or bands.body[0], min(high, highest))

    segments = _segments_for_spectrum(windows, round(bands.segment_seconds * sfreq))
    own_band = _own_band(pipeline.representation)
    if own_band and own_band[0] < min(own_band[1], highest):
        segments = bandpass(segments, sfreq, own_band[0], min(own_band[1], highest))
    frequencies, densities = acquisition.mean_spectra(segments, sfreq)
    spectrum = acquisition.on_grid(frequencies, np.median(densities, axis=0))

    measures = {
        "lower_edge": float(acquisition.edge_level(spectrum, band[0], band)),
        "upper_edge": float(acquisition.edge_level(spectrum, band[1], band)),
    }
    decibels = np.nan_to_num(acquisition.band_level(spectrum, band))
    floor = _NEGLIGIBLE * 10 ** (decibels / 10)
    hum = acquisition.hum_prominence(frequencies, densities + floor, sfreq)
    for mains, by_channel in hum.items():
        measures[f"hum_{mains:g}"] = float(by_channel.max())
    if len(densities) > 1:
        measures["correlation"] = float(acquisition.mean_correlations(segments, sfreq, band).mean())
    return measures


def with_cleaned_measures(
    recordings: pd.DataFrame, measures: Sequence[dict[str, float]]
) -> pd.DataFrame:
    """Return the table with the values of `measure_cleaned`, which are in its order."""
    columns = pd.DataFrame(list(measures), recordings.index)
    return recordings.join(columns.add_prefix(CLEANED_PREFIX))


def _own_band(representation: Mapping[str, Any]) -> Sequence[float] | None:
    """Return a built-in representation's `band`. What that key does in a user's is not known."""
    component = representation_of(dict(representation))
    return component.options.get("band") if component.is_built_in else None


def _segments_for_spectrum(windows: WindowsLike, longest: int) -> Floats:
    """Return segments x channels x samples, spread over the windows and within each long one."""
    indices = evenly_spaced(len(windows), _MOST_SEGMENTS)
    sample = []
    for index in indices:
        window = windows[index]
        length = min(longest, window.shape[-1])
        segments = segments_of(window, length, length)
        for position in evenly_spaced(segments.shape[1], _MOST_SEGMENTS // len(indices)):
            sample.append(segments[:, position])
    return np.stack(sample)
