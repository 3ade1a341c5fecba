"""Windows in, examples out. A representation is one function here and one file in conf/representation."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.prep.representations import band_powers, images, imf_features, pooled, series, summaries
from neurofold.prep.types import Represented


@dataclass(frozen=True)
class Representation:
    compute: Callable[..., Represented]
    gives: str  # "series", "image" or "features"
    pools_windows: bool = False  # every window gets the whole recording's values


REPRESENTATIONS = {
    "raw": Representation(series.raw, "series"),
    "vmd": Representation(series.vmd_modes, "series"),
    "emd": Representation(series.emd_modes, "series"),
    "scalogram": Representation(images.scalogram_images, "image"),
    "spectrogram": Representation(images.spectrogram_images, "image"),
    "spectral": Representation(summaries.spectral, "features"),
    "dtcwt": Representation(band_powers.denoised_band_powers, "features"),
    "dwt": Representation(band_powers.denoised_band_powers, "features"),
    "motor_units": Representation(pooled.motor_unit_summary, "features", pools_windows=True),
    "covariance": Representation(pooled.covariance_summary, "features", pools_windows=True),
    "memd": Representation(imf_features.memd_features, "features"),
}


def find_representation(name: str, options: dict[str, Any]) -> Representation:
    if name not in REPRESENTATIONS:
        raise NeurofoldError(f"There is no representation {name!r}. Choose from {', '.join(REPRESENTATIONS)}.")
    known = list(inspect.signature(REPRESENTATIONS[name].compute).parameters)[1:]
    if unknown := [key for key in options if key not in known]:
        raise NeurofoldError(
            f"representation={name} has no option {', '.join(unknown)}. Its options: {', '.join(known) or 'none'}."
        )
    return REPRESENTATIONS[name]
