"""What a representation takes and gives. Users' representations import these from here."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Windows:
    """Cleaned windows of one recording, as a representation is given them."""

    data: NDArray[np.float64]  # windows x channels x samples, in microvolts
    rate: float
    channels: tuple[str, ...]
    band: tuple[float, float] | None = None  # the pass band already applied


@dataclass(frozen=True)
class Stages:
    """The first seconds of one channel at each stage of a method. Only the report sees them."""

    channel: str
    rate: float
    signals: dict[str, NDArray[np.float64]]  # by name, and equally long


@dataclass(frozen=True)
class RepresentationOutput:
    """What a representation makes of `Windows`: one example for each window and part.

    An example is a series (channels x samples), an image (channels x height x width) or a vector
    of features.
    """

    values: NDArray[Any]  # windows x parts x the example's shape
    parts: tuple[str, ...] = ("",)
    features: tuple[str, ...] = ()
    frequencies: tuple[float, ...] = ()  # of an image's rows, in Hz
    stages: Stages | None = None
