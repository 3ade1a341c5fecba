"""Simulated signals. A person's `severity` is drawn around their class's mean, so classes overlap, and each
person has traits of their own, so that a leaky split can recognise them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal import fftconvolve, lfilter

from neurofold.dsp.batches import Floats


@dataclass(frozen=True)
class Person:
    random: Generator
    severity: float
    gain: float
    trait: float
    age: int


def draw_person(seed: int, group: int, number: int, mean_severity: float) -> Person:
    random = np.random.default_rng([seed, group, number])
    return Person(
        random,
        random.normal(mean_severity, 0.38),
        random.lognormal(0, 0.15),
        random.normal(),
        int(random.integers(30, 75)),
    )


def needle_emg(person: Person, samples: int, rate: float) -> Floats:
    """Motor-unit trains in µV. Positive severity (ALS) makes units larger, longer and fewer; negative
    (myopathy) smaller, shorter and more."""
    random = person.random
    signal = lfilter([1], [1, -0.8], random.normal(0, 5 * np.exp(0.3 * person.trait), samples))
    time = np.arange(-0.015, 0.015, 1 / rate)
    for _ in range(max(1, round(6 * 2**-person.severity))):
        phase = time / (0.0009 * 1.5**person.severity * random.lognormal(0, 0.2))
        shape = (random.normal(0, 0.5) * (1 - phase**2) - phase) * np.exp(-(phase**2) / 2)
        intervals = (
            random.normal(1, 0.12, int(20 * samples / rate) + 2) * rate / random.uniform(8, 14)
        )
        firings = (np.cumsum(intervals) - random.random() * intervals[0]).astype(int)
        train = np.bincount(firings[firings < samples], minlength=samples)
        signal += (
            250
            * 2.5**person.severity
            * random.lognormal(0, 0.35)
            * fftconvolve(train, shape, "same")
        )
    return person.gain * signal


def resting_eeg(
    person: Person, channels: int, samples: int, rate: float, *, delta: float = 0.0
) -> Floats:
    """Red noise with alpha and theta rhythms, in µV. Severity trades alpha for theta, and `delta` µV add slow waves."""
    random = person.random

    def rhythm(frequency: float, width: float) -> Floats:
        radius = np.exp(-np.pi * width / rate)
        poles = [1, -2 * radius * np.cos(2 * np.pi * frequency / rate), radius**2]
        values = lfilter(
            [1], poles, random.normal(size=(channels, samples)) + random.normal(size=samples)
        )
        return values / values.std() * random.lognormal(0, 0.15, (channels, 1))

    alpha = 9 * 0.6**person.severity * rhythm(10 + 0.7 * person.trait, 1.5)
    theta = 4 * 2.0**person.severity * rhythm(5.5, 2)
    signal = alpha + theta + 7 * rhythm(0.5, 6) + random.normal(0, 2, (channels, samples))
    if delta:
        signal += delta * rhythm(2, 1)
    return person.gain * signal


def evoked_response(person: Person, channels: int, rate: float) -> Floats:
    """One second with a P300, in µV. Severity makes it later and smaller."""
    time = np.arange(int(rate)) / rate
    early = -5 * np.exp(-(((time - 0.17 - 0.01 * person.trait) / 0.03) ** 2))
    late = (
        14 * 0.6**person.severity * np.exp(-(((time - 0.33 - 0.08 * person.severity) / 0.07) ** 2))
    )
    return person.gain * person.random.uniform(0.7, 1.2, (channels, 1)) * (early + late)
