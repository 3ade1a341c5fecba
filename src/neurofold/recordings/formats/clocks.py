"""A column of times or counts is never signal, but it shows a wrong rate, a pause and lost rows."""

from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError

_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9, 1 / 60)
_STEADY_ERROR, _BURSTY_ERROR = 0.005, 0.02  # a receiver's clock is not the amplifier's
_DAY = 86_400.0


def jumps_in_clocks(clocks: Sequence[tuple[str, np.ndarray]], rate: float) -> set[int]:
    """The rows after which time jumps. Raises unless a clock fits the rate: each sensor may have its own."""
    usable = [(name, _steps(values)) for name, values in clocks if np.isfinite(values).sum() > 2]
    usable = [(name, steps) for name, steps in usable if np.nanmax(steps, initial=0) > 0]
    for _, steps in usable:
        if (jumps := _jumps_if_it_fits(steps, rate)) is not None:
            return jumps
    if usable:
        name, steps = usable[0]
        raise NeurofoldError(
            f"its column {name!r} advances by {np.nanmean(steps[steps >= 0]):.4g} a row, which does not fit "
            f"{rate:g} Hz. Check the rate, and that the file has a row for every sample."
        )
    return set()


def jumps_in_counter(values: np.ndarray) -> set[int]:
    """The rows at which a counter skips, because packets were lost. Starting again from its lowest is no skip."""
    steps = np.diff(values)
    usual = np.nanmedian(steps)
    is_usual = np.abs(steps - usual) < 0.5 * abs(usual)
    wraps = (values[:-1] == np.nanmax(values)) & (values[1:] == np.nanmin(values))
    if (is_usual | wraps).mean() < 0.9:  # too unsteady to tell
        return set()
    return set((np.flatnonzero(~(is_usual | wraps) & np.isfinite(steps)) + 1).tolist())


def _steps(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values)
    return np.where(np.abs(steps + _DAY) < 2, steps + _DAY, steps)  # a time of day passes midnight


def _jumps_if_it_fits(steps: np.ndarray, rate: float) -> set[int] | None:
    known = np.isfinite(steps)
    usual = np.median(steps[known])
    is_steady = np.mean(np.abs(steps[known] - usual) < 0.4 * usual) > 0.9
    if is_steady and usual == 1 and np.mean(steps[known] == 1) > 0.9:  # it counts samples
        return set((np.flatnonzero(known & (steps != 1)) + 1).tolist())
    if is_steady:
        candidates, error = [np.abs(steps - usual) > 0.75 * usual, np.zeros(len(steps), bool)], _STEADY_ERROR
    else:
        # Samples that arrive in bursts have lost nothing if their times fit on the whole.
        is_pause = np.abs(steps) > 10 * np.quantile(steps[steps > 0], 0.9)
        candidates, error = [np.zeros(len(steps), bool), is_pause], _BURSTY_ERROR
    if is_steady and np.any(steps[known] <= 0.25 * usual) and not np.any(steps[known] < -2 * usual):
        candidates.reverse()  # late stamps that catch up again
    for is_jump in candidates:
        plain = steps[known & ~is_jump]
        rounding = plain.max() / plain.sum() if plain.sum() > 0 else 0.0
        if any(abs(plain.mean() * rate / ticks - 1) < error + min(rounding, 0.25) for ticks in _TICKS_A_SECOND):
            return set((np.flatnonzero(is_jump) + 1).tolist())
    return None
