"""Examples that are signals: the window itself, or its modes."""

import numpy as np
from numpy.typing import NDArray

from neurofold import dsp
from neurofold.prep.types import Represented, Windows


def raw(windows: Windows) -> Represented:
    return Represented(windows.data[:, None])


def vmd_modes(
    windows: Windows, *, modes: int, alpha: float, tau: float, with_signal: bool, backend: str
) -> Represented:
    return _as_parts(windows, dsp.vmd(windows.data, modes, alpha, tau=tau, backend=backend), "mode", with_signal)


def emd_modes(windows: Windows, *, imfs: int, with_signal: bool, backend: str) -> Represented:
    return _as_parts(windows, dsp.emd(windows.data, imfs, backend=backend)[..., :imfs, :], "imf", with_signal)


def _as_parts(windows: Windows, modes: NDArray[np.float64], prefix: str, with_signal: bool) -> Represented:
    values = modes.swapaxes(1, 2)
    parts = tuple(f"{prefix}{number}" for number in range(1, values.shape[1] + 1))
    if with_signal:
        return Represented(np.concatenate([values, windows.data[:, None]], axis=1), (*parts, "signal"))
    return Represented(values, parts)
