"""Examples that are signals: the window itself, or its modes."""

import numpy as np
from numpy.typing import NDArray

from neurofold import dsp
from neurofold.prep.types import RepresentationOutput, Windows


def raw(windows: Windows) -> RepresentationOutput:
    """The window as it is."""
    return RepresentationOutput(windows.data[:, None])


def vmd_modes(
    windows: Windows, *, modes: int, alpha: float, tau: float, with_signal: bool, backend: str
) -> RepresentationOutput:
    """Each variational mode as an example, and with `with_signal` the window too."""
    return _as_parts(
        windows, dsp.vmd(windows.data, modes, alpha, tau=tau, backend=backend), "mode", with_signal
    )


def emd_modes(
    windows: Windows, *, imfs: int, with_signal: bool, backend: str, with_residue: bool = False
) -> RepresentationOutput:
    """`imfs` sub-bands. With `with_residue` the last holds all that the others leave, so they sum to the signal."""
    if with_residue:
        return _as_parts(
            windows, _complete_sub_bands(windows.data, imfs, backend), "band", with_signal
        )
    return _as_parts(
        windows, dsp.emd(windows.data, imfs, backend=backend)[..., :imfs, :], "imf", with_signal
    )


def _complete_sub_bands(
    signals: NDArray[np.float64], count: int, backend: str
) -> NDArray[np.float64]:
    """The leading IMFs and their residue. A signal that runs out of IMFs fills each empty band with what
    a polynomial, of one degree less each time, leaves of its residue."""
    if count == 1:
        return signals[..., None, :]
    bands = dsp.emd(signals, count - 1, backend=backend)
    time = np.linspace(-1, 1, signals.shape[-1])
    for *signal, number in np.argwhere(~bands[..., :-1, :].any(axis=-1)):
        of_signal = bands[tuple(signal)]
        trend = np.polynomial.Legendre.fit(time, of_signal[-1], deg=count - 1 - number)(time)
        of_signal[number], of_signal[-1] = of_signal[-1] - trend, trend
    return bands


def _as_parts(
    windows: Windows, modes: NDArray[np.float64], prefix: str, with_signal: bool
) -> RepresentationOutput:
    values = modes.swapaxes(1, 2)
    parts = tuple(f"{prefix}{number}" for number in range(1, values.shape[1] + 1))
    if with_signal:
        return RepresentationOutput(
            np.concatenate([values, windows.data[:, None]], axis=1), (*parts, "signal")
        )
    return RepresentationOutput(values, parts)
