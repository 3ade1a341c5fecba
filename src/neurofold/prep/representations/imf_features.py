"""Features and ranking scores of every IMF (Kotan et al.). The model picks the IMFs, inside each fold."""

import numpy as np

from neurofold import dsp
from neurofold.dsp.complexity import higuchi, hurst, kurtosis
from neurofold.dsp.spectra import psd_divergence
from neurofold.prep.representations.central import central_channels
from neurofold.prep.types import RepresentationOutput, Stages, Windows

_SECONDS_SHOWN = 8


def memd_features(
    windows: Windows, *, imfs: int, directions: int, channel: str | None, k_max: int
) -> RepresentationOutput:
    """Decompose all channels together, and measure each IMF of `channel` (default: the most central)."""
    (analysed,) = central_channels(windows.channels, 1, [channel] if channel else None)
    data = windows.data - windows.data.mean(axis=-1, keepdims=True)
    signal = data[:, analysed]
    modes = dsp.memd(data, imfs, directions=directions)[:, analysed, :imfs]
    centred = modes - modes.mean(axis=-1, keepdims=True)
    spread = np.linalg.norm(centred, axis=-1) * np.linalg.norm(signal, axis=-1, keepdims=True)
    measures = {
        "hurst": hurst(modes),
        "higuchi": higuchi(modes, k_max),
        "kurtosis": kurtosis(modes),
        "power": np.mean(modes**2, axis=-1),
        "correlation": np.einsum("wkn,wn->wk", centred, signal) / np.where(spread > 0, spread, 1),
        "psd": psd_divergence(signal, modes, windows.rate),
    }
    names = tuple(f"imf{number}_{measure}" for number in range(1, imfs + 1) for measure in measures)
    values = np.stack(list(measures.values()), axis=-1).reshape(len(data), 1, -1)
    signals = {"signal": signal[0]} | {
        f"IMF {number}": mode for number, mode in enumerate(modes[0], 1)
    }
    starts = {
        name: whole[: round(_SECONDS_SHOWN * windows.rate)].copy()
        for name, whole in signals.items()
    }
    return RepresentationOutput(
        values, features=names, stages=Stages(windows.channels[analysed], windows.rate, starts)
    )
