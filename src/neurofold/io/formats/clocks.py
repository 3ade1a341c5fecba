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
    usable = [(name, steps) for name, steps in usable if (steps > 0).sum() > 2 * (steps < 0).sum()]  # no reaction time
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
    return _rows_after(~(is_usual | wraps) & np.isfinite(steps) & (steps != 0))


def _steps(values: np.ndarray) -> np.ndarray:
    steps = np.diff(values)
    return np.where(np.abs(steps + _DAY) < 2, steps + _DAY, steps)  # a time of day passes midnight


def _rows_after(is_jump: np.ndarray) -> set[int]:
    return set((np.flatnonzero(is_jump) + 1).tolist())


def _jumps_if_it_fits(steps: np.ndarray, rate: float) -> set[int] | None:
    known, nowhere = np.isfinite(steps), np.zeros(len(steps), bool)
    usual = np.median(steps[known])

    def misfit(is_jump: np.ndarray) -> float:
        """By what share the other steps are off the rate, beyond what rounding the times explains."""
        plain = steps[known & ~is_jump]
        rounding = min(plain.max() / plain.sum(), 0.25) if plain.sum() > 0 else 0.0
        return min(abs(plain.mean() * rate / ticks - 1) for ticks in _TICKS_A_SECOND) - rounding

    if np.mean(np.abs(steps[known] - usual) < 0.4 * usual) <= 0.9:
        # Samples that arrive in bursts have lost nothing if their times fit on the whole.
        pauses = np.abs(steps) > 10 * np.quantile(steps[steps > 0], 0.9)
        return next((_rows_after(jumps) for jumps in (nowhere, pauses) if misfit(jumps) < _BURSTY_ERROR), None)
    # A double step is a lost row, unless the clock is rounded so coarsely that the rate needs it.
    skips, leaps = ((steps > factor * usual) | (steps < -2 * usual) for factor in (1.75, 2.5))
    choices = [min(skips, leaps, key=misfit), nowhere]
    if np.any(np.abs(steps) < 0.25 * usual) and not np.any(steps < -2 * usual):
        choices.reverse()  # late stamps that catch up again
    counts_samples = _rows_after(skips) if usual == 1 and np.mean(steps[known] == 1) > 0.9 else None
    return next((_rows_after(jumps) for jumps in choices if misfit(jumps) < _STEADY_ERROR), counts_samples)
