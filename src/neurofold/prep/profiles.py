"""A few numbers for each training recording, by which a run can later tell how unlike them a new one is."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurofold.dsp.batches import Floats
from neurofold.dsp.features import spectral_amplitude_features
from neurofold.prep.representations import kind_of
from neurofold.prep.window_stack import Stack, as_array, spread_over, windows_numbered
from neurofold.storage.arrays import read_arrays, write_arrays

_MOST_WINDOWS = 8


@dataclass(frozen=True)
class Profiles:
    """A row a recording, in the order of the run's table of recordings."""

    vectors: Floats  # of `profile`
    spectra: Floats  # as recorded, in dB at `frequencies`
    frequencies: Floats

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """None for a run of format 1, which has no such file."""
        if not path.exists():
            return None
        return read_arrays(
            path, lambda **arrays: cls(**{name: arrays[name].astype(float) for name in arrays})
        )

    def write(self, path: Path) -> None:
        write_arrays(path, self.arrays())

    def arrays(self) -> dict[str, Any]:
        return {
            field.name: np.asarray(getattr(self, field.name), np.float32)
            for field in dataclasses.fields(self)
        }


def profile(
    windows: Stack, examples: NDArray[Any], rate: float, band: list[float] | None
) -> Floats:
    """What a model sees of one recording, as a vector: the median over windows of its features, or, where the
    examples are signals or images, of the baseline's features of the cleaned windows."""
    if kind_of(examples.shape[1:]) == "features":
        by_window = examples.reshape(len(windows), -1)
        is_pooled = not by_window.strides[
            0
        ]  # a view of one row, which the median would copy for each window
        return np.median(by_window[:1] if is_pooled else by_window, axis=0).astype(np.float64)
    chosen = as_array(windows_numbered(windows, spread_over(len(windows), _MOST_WINDOWS)))
    features, _ = spectral_amplitude_features(chosen, rate, (band[0], band[1]) if band else None)
    return np.median(features, axis=0).ravel()
