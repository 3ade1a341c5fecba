"""Feature vectors from series and images, which is how a classical model takes either."""

import itertools

import numpy as np

from neurofold.dsp.features import spectral_amplitude_features
from neurofold.prep.representations.series import raw
from neurofold.prep.types import RepresentationOutput, Windows

_GRID = 8


def spectral(windows: Windows) -> RepresentationOutput:
    """The baseline's features of each channel."""
    return summarise_series(raw(windows), windows)


def summarise_series(series: RepresentationOutput, windows: Windows) -> RepresentationOutput:
    """One vector a window, holding the baseline's features of each part and channel."""
    values, names = spectral_amplitude_features(series.values, windows.rate, windows.band)
    return _joined(values, series.parts, windows.channels, names)


def summarise_images(images: RepresentationOutput, windows: Windows) -> RepresentationOutput:
    """One vector a window, holding each image's means over a coarse grid."""
    values = images.values
    for axis in (-2, -1):
        blocks = np.array_split(values, min(_GRID, values.shape[axis]), axis=axis)
        values = np.stack([block.mean(axis=axis) for block in blocks], axis=axis)
    cells = tuple(f"f{row}_t{column}" for row, column in np.ndindex(*values.shape[-2:]))
    return _joined(values, images.parts, windows.channels, cells)


def _joined(values: np.ndarray, *axes: tuple[str, ...]) -> RepresentationOutput:
    names = itertools.product(*(axis for axis in axes if len(axis) > 1))
    return RepresentationOutput(
        values.reshape(len(values), 1, -1), features=tuple(map("_".join, names))
    )
