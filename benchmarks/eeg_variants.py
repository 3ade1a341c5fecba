"""The variants of `recommended_eeg` that benchmarks/eeg_recipe.py scores, each with its reason.

The list and the rule were fixed before any variant was scored. No setting is tuned, and none are
combined afterwards.

The rule: a variant replaces the recipe only if its mean over the four cohorts rises, and no cohort
loses more than 3 points. The rise must be at least 1 point, about half a person in each cohort,
since a new version makes every user train again. Of several such variants, the one with the highest
mean is taken. Scores between clinics choose nothing.

The mean with `envelope_net` is not among them. That network needs every window in the store, which
the recipe's limit on memory rules out, and it cannot use reference controls. A small network on the
pooled powers stands in for it.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.signal import get_window
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from neurofold.dsp.covariance import tangent_vectors
from neurofold.dsp.features import FLOOR
from neurofold.dsp.spectra import periodogram
from neurofold.models.ensemble import ensemble
from neurofold.models.estimators import FixedLengthMLP
from neurofold.prep.representations.pooled import covariance_summary
from neurofold.prep.types import Windows

MOST_LOSS, LEAST_RISE = 0.03, 0.01
RHYTHMS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 35)}
FITTED_BAND, PEAK_BAND, USUAL_PEAK = (1, 35), (7, 13), 10.0  # Hz


def recipe_features(windows: Windows) -> pd.Series:
    output = covariance_summary(windows, 3, band=[1.0, 35.0])
    return pd.Series(output.values[0, 0], output.features)


def against_average(windows: Windows) -> np.ndarray:
    return windows.data - windows.data.mean(axis=1, keepdims=True)


def split_spectrum(windows: Windows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies, each channel's slope on log-log axes, and its log spectrum above that line.

    The line is fitted twice, the second time without the peaks, which are what lies above the
    first.
    """
    frequencies, densities = periodogram(against_average(windows), windows.rate)
    is_fitted = (frequencies >= FITTED_BAND[0]) & (frequencies < FITTED_BAND[1])
    frequencies = frequencies[is_fitted]
    levels = np.log(np.median(densities, axis=0)[:, is_fitted] + FLOOR)
    log_hertz, slopes, excess = np.log(frequencies), [], []
    for level in levels:
        is_background = level <= np.polyval(np.polyfit(log_hertz, level, 1), log_hertz)
        line = np.polyfit(log_hertz[is_background], level[is_background], 1)
        slopes.append(line[0])
        excess.append(level - np.polyval(line, log_hertz))
    return frequencies, np.array(slopes), np.array(excess)


def alpha_peak(frequencies: np.ndarray, excess: np.ndarray) -> float:
    """Return the centre of gravity of what stands above the line.

    It is defined even where there is no clear peak.
    """
    is_near = (frequencies >= PEAK_BAND[0]) & (frequencies <= PEAK_BAND[1])
    height = np.maximum(np.expm1(excess[:, is_near]), 0).mean(axis=0) + FLOOR
    return float(np.average(frequencies[is_near], weights=height))


def aperiodic_features(windows: Windows) -> pd.Series:
    frequencies, slopes, excess = split_spectrum(windows)
    by_channel = {"slope": slopes}
    for rhythm, (low, high) in RHYTHMS.items():
        is_in_band = (frequencies >= low) & (frequencies < high)
        by_channel[f"{rhythm}_peak"] = excess[:, is_in_band].mean(axis=1)
    parts = [
        pd.Series(values, windows.channels).add_prefix(f"{name}_")
        for name, values in by_channel.items()
    ]
    return pd.concat([*parts, pd.Series({"peak_frequency": alpha_peak(frequencies, excess)})])


def recipe_and_aperiodic_features(windows: Windows) -> pd.Series:
    return pd.concat([recipe_features(windows), aperiodic_features(windows)])


def own_band_features(windows: Windows) -> pd.Series:
    """Stating another rate moves the peak to 10 Hz, and so every band's edges in proportion."""
    frequencies, _, excess = split_spectrum(windows)
    peak = alpha_peak(frequencies, excess)
    moved = dataclasses.replace(windows, rate=windows.rate * USUAL_PEAK / peak)
    return pd.concat([recipe_features(moved), pd.Series({"peak_frequency": peak})])


def lagged_features(windows: Windows) -> pd.Series:
    """The size of the imaginary part of coherency, in the place of each correlation."""
    features, signals = recipe_features(windows), against_average(windows)
    samples = signals.shape[-1]
    centred = signals - signals.mean(axis=-1, keepdims=True)
    spectra = np.fft.rfft(centred * get_window("hann", samples))
    frequencies = np.fft.rfftfreq(samples, 1 / windows.rate)
    rows, columns = np.triu_indices(len(windows.channels), 1)
    for rhythm, (low, high) in RHYTHMS.items():
        in_band = spectra[..., (frequencies >= low) & (frequencies < high)]
        norms = np.linalg.norm(in_band, axis=(1, 2), keepdims=True)
        in_band = in_band / (norms + FLOOR)  # windows count equally
        joined = np.hstack(list(in_band))
        cross = joined @ joined.conj().T
        spreads = np.sqrt(cross.diagonal().real + FLOOR)
        lagged = np.abs(cross.imag[rows, columns]) / (spreads[rows] * spreads[columns])
        features[features.index.str.startswith(f"{rhythm}_correlation_")] = lagged
    return features


def exponentials(triangles: np.ndarray) -> np.ndarray:
    """The matrix exponentials of symmetric matrices, which are given by their upper triangles."""
    size = int(np.sqrt(2 * triangles.shape[-1]))
    matrices = np.zeros((*triangles.shape[:-1], size, size))
    matrices[..., *np.triu_indices(size)] = triangles
    values, vectors = np.linalg.eigh(matrices, UPLO="U")
    return (vectors * np.exp(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def uncentred(features: pd.DataFrame, controls: pd.DataFrame) -> pd.DataFrame:
    return features


def centred_on(features: pd.DataFrame, controls: pd.DataFrame) -> pd.DataFrame:
    """Whiten each covariance by the controls' log-Euclidean mean, into the tangent space there."""
    values = features.to_numpy(copy=True)
    for rhythm in RHYTHMS:
        is_covariance = features.columns.str.startswith(f"{rhythm}_covariance_")
        whitener = exponentials(-controls.to_numpy()[:, is_covariance].mean(axis=0) / 2)
        whitened = whitener @ exponentials(values[:, is_covariance]) @ whitener
        values[:, is_covariance] = tangent_vectors(whitened)
    return pd.DataFrame(values, features.index, features.columns)


def recipe_model(seed: int, names: list[str], people: int, trees: int) -> Any:
    return ensemble(seed, names, trees=trees)


def shrunk_model(seed: int, names: list[str], people: int, trees: int) -> Any:
    return ensemble(seed, names, trees=trees, C=0.1 * min(1, people / len(names)))


class WithNetwork:
    """The mean of the recipe and a network of one hidden layer.

    The network sees the powers as the forest does.
    """

    def __init__(self, seed: int, names: list[str], people: int, trees: int) -> None:
        self.recipe = recipe_model(seed, names, people, trees)
        self.network = make_pipeline(
            StandardScaler(), FixedLengthMLP((32,), alpha=1.0, random_state=seed)
        )

    def fit(self, X: np.ndarray, y: np.ndarray, groups: np.ndarray) -> Self:
        self.recipe.fit(X, y, groups)
        self.network.fit(X[:, self.recipe.forest_columns], y)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        of_network = self.network.predict_proba(X[:, self.recipe.forest_columns])
        return (self.recipe.predict_proba(X) + of_network) / 2


@dataclass(frozen=True)
class Variant:
    name: str
    reason: str
    features: Callable[[Windows], pd.Series] = recipe_features
    model: Callable[[int, list[str], int, int], Any] = recipe_model
    # Of a clinic's features, given those of its controls who are not scored.
    centring: Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame] = uncentred


RECIPE = Variant("The recipe", "It is what the others must beat.")
VARIANTS = [
    Variant(
        "With slope and peaks",
        "Band powers mix the aperiodic background with the rhythms above it, "
        "and disease may move either alone.",
        recipe_and_aperiodic_features,
    ),
    Variant(
        "Slope and peaks alone",
        "Gain moves neither, "
        "and a hundred features should suit sixty people better than a thousand.",
        aperiodic_features,
    ),
    Variant(
        "Bands from the alpha peak",
        "The peak moves with age, "
        "so fixed bands cut an adolescent's and an adult's rhythms in different places.",
        own_band_features,
    ),
    Variant(
        "Lagged connectivity",
        "Correlation is mostly volume conduction, which follows the head and the cap. "
        "That has no lag.",
        lagged_features,
    ),
    Variant(
        "Covariances centred on controls",
        "A clinic's gains and electrode places mix the channels, "
        "and whitening by its own controls undoes that.",
        centring=centred_on,
    ),
    Variant(
        "Stronger shrinkage",
        "With far more features than people, the regression fits everyone. "
        "Its C falls with people over features.",
        model=shrunk_model,
    ),
    Variant(
        "Mean with a small network",
        "A third kind of model may err on other people.",
        model=WithNetwork,
    ),
]
