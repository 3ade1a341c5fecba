"""Features and ranking scores of every IMF (Kotan et al.). The model picks IMFs in each fold."""

import numpy as np

from neurofold import dsp
from neurofold.dsp.batches import demean
from neurofold.dsp.complexity import higuchi, hurst, kurtosis
from neurofold.dsp.spectra import psd_divergence
from neurofold.prep.representations.series import numbered
from neurofold.prep.representations.summaries import feature_names
from neurofold.prep.types import RepresentationOutput, Stages, Windows
from neurofold.prep.windows import central_channels

_SECONDS_SHOWN = 8


def memd_features(
    windows: Windows, *, imfs: int, directions: int, channel: str | None, k_max: int
) -> RepresentationOutput:
    """Decompose all channels together, and measure each IMF of `channel` or the most central."""
    (pick,) = central_channels(windows.channels, 1, [channel] if channel else None)
    data = demean(windows.data)
    signal = data[:, pick]  # windows x samples
    # The multivariate EMD of a lone channel is its plain one.
    is_alone = len(windows.channels) == 1
    decomposed = dsp.emd(data, imfs) if is_alone else dsp.memd(data, imfs, directions=directions)
    modes = decomposed[:, pick, :imfs]  # windows x IMFs x samples

    centred = demean(modes)
    products = np.einsum("wkn,wn->wk", centred, signal)
    norms = np.linalg.norm(centred, axis=-1) * np.linalg.norm(signal, axis=-1, keepdims=True)
    measures = {
        "hurst": hurst(modes),
        "higuchi": higuchi(modes, k_max),
        "kurtosis": kurtosis(modes),
        "power": np.mean(modes**2, axis=-1),
        "correlation": products / np.where(norms > 0, norms, 1),  # Pearson's, with the signal
        "psd": psd_divergence(signal, modes, windows.rate),
    }
    values = np.stack(list(measures.values()), axis=-1).reshape(len(data), 1, -1)
    names = feature_names(numbered("imf", imfs), measures)

    n_shown = round(_SECONDS_SHOWN * windows.rate)
    shown = {"signal": signal[0, :n_shown].copy()}
    for number, mode in enumerate(modes[0], 1):
        shown[f"IMF {number}"] = mode[:n_shown].copy()
    stages = Stages(windows.channels[pick], windows.rate, shown)
    return RepresentationOutput(values, features=names, stages=stages)
