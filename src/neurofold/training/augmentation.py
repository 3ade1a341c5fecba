"""Random changes to training signals that should not change their class. Validation and test never get them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from neurofold.config.settings import AugmentSettings
from neurofold.errors import NeurofoldError

Signals = NDArray[np.float32]  # examples x channels x samples


def augmented(
    signals: Signals, settings: AugmentSettings, rate: float, random: np.random.Generator
) -> Signals:
    """A changed copy of `signals`. Each example gets its own random numbers."""
    for_each_example = (len(signals), 1, 1)
    changed: NDArray[Any] = signals
    if settings.shift:
        changed = _shifted(changed, round(settings.shift * rate), random)
    if settings.gain != 1:
        changed = changed * settings.gain ** random.uniform(-1, 1, for_each_example)
    if settings.polarity:
        changed = changed * random.choice([-1, 1], for_each_example)
    if settings.noise:
        spread = changed.std(axis=-1, keepdims=True)
        changed = changed + settings.noise * spread * random.standard_normal(
            changed.shape, np.float32
        )
    if settings.channel_dropout:
        changed = _with_flat_channels(changed, settings.channel_dropout, random)
    return changed.astype(np.float32)


def check_augmentation(settings: AugmentSettings, shape: tuple[int, ...], rate: float) -> None:
    """Refuse what would mean nothing for examples of this shape."""
    if len(shape) != 2:
        raise NeurofoldError(
            "training.augment changes signals, and this representation gives none. Leave it out."
        )
    channels, samples = shape
    if settings.channel_dropout and channels == 1:
        raise NeurofoldError(
            "training.augment.channel_dropout needs examples of several channels. Leave it out."
        )
    if settings.shift * rate >= samples:
        raise NeurofoldError(
            f"training.augment.shift is in seconds, and must be below a window's {samples / rate:g}."
        )


def _shifted(signals: Signals, most: int, random: np.random.Generator) -> Signals:
    """The gap is filled with the signal's mirror image, since zeros or a wrap would add a step."""
    samples = signals.shape[-1]
    padded = np.pad(signals, ((0, 0), (0, 0), (most, most)), mode="reflect")
    starts = random.integers(0, 2 * most + 1, len(signals))
    return np.stack(
        [example[:, start : start + samples] for example, start in zip(padded, starts, strict=True)]
    )


def _with_flat_channels(
    signals: Signals, probability: float, random: np.random.Generator
) -> Signals:
    """A dropped channel is replaced by its mean. One channel of each example is always kept."""
    draws = random.random((*signals.shape[:2], 1))
    is_dropped = (draws < probability) & (draws < draws.max(axis=1, keepdims=True))
    return np.where(is_dropped, signals.mean(axis=-1, keepdims=True), signals)
