"""A column of times or counts is never signal, but it shows the rate, a pause and lost rows."""

from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.arrays import NO_RATE
from neurofold.io.formats.exports.types import Trace
from neurofold.io.units import seconds_in

_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9, 1 / 60, 1 / 3600)
_STEADY_ERROR, _BURSTY_ERROR = 0.005, 0.02  # a receiver's clock is not the amplifier's
_DAY = 86_400.0
_LOWEST_RATE, _HIGHEST_RATE = 50.0, 100_000.0


def is_usual_rate(rate: float) -> bool:
    """Whether EEG or EMG is ever recorded at so many hertz."""
    return _LOWEST_RATE <= rate < _HIGHEST_RATE


def rate_of_interval(seconds: float) -> float:
    """A whole number of hertz, if that is what an interval such as 0.488281 ms was rounded from."""
    if not 1e-9 < seconds < np.inf:
        raise NeurofoldError(
            f"its time between samples is given as {seconds:g} s. Export it again."
        )
    return (
        float(round(1 / seconds)) if abs(round(1 / seconds) * seconds - 1) < 1e-5 else 1 / seconds
    )


def implied_rate(clock: Trace) -> tuple[float, bool] | None:
    """The usual rate that a column of times implies, and whether it states that rate beyond doubt."""
    steps = _steps(clock.values.astype(float))
    steps = steps[np.isfinite(steps)]
    if len(steps) < 2 or (steps > 0).sum() <= 2 * (steps < 0).sum():
        return None
    usual = np.median(steps)
    is_plain = np.abs(steps - usual) < 0.4 * usual
    if is_plain.mean() < 0.99:  # coarsely rounded, or stamped in bursts
        is_plain = np.abs(steps) < 2.5 * np.quantile(steps[steps > 0], 0.9)
    plain = steps[is_plain]
    if plain.sum() <= 0:
        return None
    error = max(
        np.ptp(plain) * (1 + (~is_plain).sum()) / plain.sum(), 1e-6
    )  # as a share of the rate
    stated = seconds_in(clock.unit)
    for seconds in [stated] if stated else [1.0, 1e-3, 1e-6]:
        rate = 1 / (plain.mean() * seconds)
        if is_usual_rate(rate * (1 + 1e-6)):
            rounded = next(
                near
                for digits in range(7)
                if abs((near := round(rate, digits)) / rate - 1) <= error
            )
            is_on_a_grid = len(np.unique(np.round(plain / plain.max(), 2))) <= 3
            return float(rounded), bool(stated and is_on_a_grid and error < 1e-3)
    return None


def rate_from_clocks(clocks: Sequence[Trace]) -> float:
    """The rate that the columns of times state. Where they only imply one, it is offered."""
    implied = [(clock, *found) for clock in clocks if (found := implied_rate(clock))]
    if not implied:
        raise NeurofoldError(NO_RATE)
    clock, rate, is_stated = max(implied, key=lambda item: item[2])
    if is_stated and all(abs(other / rate - 1) < _BURSTY_ERROR for _, other, _ in implied):
        return rate
    raise NeurofoldError(
        f"it does not state its sampling rate. Its times, in {clock.name or 'the first column'}, suggest {rate:g} Hz. "
        f"If that is right, give dataset.rate={rate:g} or a `rate` column (for predict: rate={rate:g})."
    )


def jumps_in_clocks(clocks: Sequence[tuple[str, np.ndarray]], rate: float) -> set[int]:
    """The rows after which time jumps. Raises unless a clock fits the rate: each sensor may have its own."""
    usable = [(name, _steps(values)) for name, values in clocks if np.isfinite(values).sum() > 2]
    usable = [
        (name, steps) for name, steps in usable if (steps > 0).sum() > 2 * (steps < 0).sum()
    ]  # no reaction time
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
    if not np.isfinite(steps).any():
        return set()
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
        return next(
            (_rows_after(jumps) for jumps in (nowhere, pauses) if misfit(jumps) < _BURSTY_ERROR),
            None,
        )
    # A double step is a lost row, unless the clock is rounded so coarsely that the rate needs it.
    skips, leaps = ((steps > factor * usual) | (steps < -2 * usual) for factor in (1.75, 2.5))
    choices = [min(skips, leaps, key=misfit), nowhere]
    if np.any(np.abs(steps) < 0.25 * usual) and not np.any(steps < -2 * usual):
        choices.reverse()  # late stamps that catch up again
    counts_samples = _rows_after(skips) if usual == 1 and np.mean(steps[known] == 1) > 0.9 else None
    return next(
        (_rows_after(jumps) for jumps in choices if misfit(jumps) < _STEADY_ERROR), counts_samples
    )
