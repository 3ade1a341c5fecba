"""Examples that are signals: the window itself, or its modes."""

import numpy as np

from neurofold import dsp
from neurofold.dsp.batches import Floats
from neurofold.prep.types import RepresentationOutput, Windows


def raw(windows: Windows) -> RepresentationOutput:
    """Return each window as it is."""
    return RepresentationOutput(windows.data[:, None])


def vmd_modes(
    windows: Windows, *, modes: int, alpha: float, tau: float, with_signal: bool, backend: str
) -> RepresentationOutput:
    """Return each variational mode as an example, and with `with_signal` the window too."""
    decomposed = dsp.vmd(windows.data, modes, alpha, tau=tau, backend=backend)
    return _as_parts(windows, decomposed, "mode", with_signal)


def emd_modes(
    windows: Windows, *, imfs: int, with_signal: bool, backend: str, with_residue: bool = False
) -> RepresentationOutput:
    """Return each of `imfs` sub-bands as an example, and with `with_signal` the window too.

    With `with_residue` the last holds all that the others leave, so that they sum to the signal.
    """
    if with_residue:
        bands = _complete_sub_bands(windows.data, imfs, backend)
        return _as_parts(windows, bands, "band", with_signal)
    modes = dsp.emd(windows.data, imfs, backend=backend)[..., :imfs, :]
    return _as_parts(windows, modes, "imf", with_signal)


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Return the names `prefix1`, `prefix2` and so on."""
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


def _complete_sub_bands(signals: Floats, count: int, backend: str) -> Floats:
    """Return the leading IMFs and their residue.

    A signal that runs out of IMFs fills each empty band with what a polynomial, of one degree less
    each time, leaves of its residue.
    """
    if count == 1:
        return signals[..., None, :]
    all_bands = dsp.emd(signals, count - 1, backend=backend)
    times = np.linspace(-1, 1, signals.shape[-1])
    is_empty = ~all_bands[..., :-1, :].any(axis=-1)
    for window, channel, index in np.argwhere(is_empty):
        bands = all_bands[window, channel]
        trend = np.polynomial.Legendre.fit(times, bands[-1], deg=count - 1 - index)(times)
        bands[index] = bands[-1] - trend
        bands[-1] = trend
    return all_bands


def _as_parts(
    windows: Windows, modes: Floats, prefix: str, with_signal: bool
) -> RepresentationOutput:
    """Make a part of each mode, given windows x channels x modes x samples."""
    values = modes.swapaxes(1, 2)
    parts = numbered(prefix, values.shape[1])
    if with_signal:
        values = np.concatenate([values, windows.data[:, None]], axis=1)
        parts += ("signal",)
    return RepresentationOutput(values, parts)
