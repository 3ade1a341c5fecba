"""A column of times or counts is never signal, but it shows the rate, a pause and lost rows."""

from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.traces import Trace
from neurofold.io.units import seconds_in

NO_RATE = (
    "it does not state its sampling rate. "
    "Give dataset.rate=HZ or a `rate` column (for predict: rate=HZ)."
)
_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9, 1 / 60, 1 / 3600)
_STEADY_ERROR = 0.005
_BURSTY_ERROR = 0.02  # a receiver's clock is not the amplifier's
_DAY = 86_400.0
_LOWEST_RATE = 50.0
_HIGHEST_RATE = 100_000.0


def is_usual_rate(rate: float) -> bool:
    """Return whether EEG or EMG is ever recorded at so many hertz."""
    return _LOWEST_RATE <= rate < _HIGHEST_RATE


def rate_of_interval(seconds: float) -> float:
    """Return 1 / seconds, or the whole rate from which such as 0.488281 ms was rounded."""
    if not 1e-9 < seconds < np.inf:
        raise NeurofoldError(
            f"its time between samples is given as {seconds:g} s. Export it again."
        )
    whole = round(1 / seconds)
    return float(whole) if abs(whole * seconds - 1) < 1e-5 else 1 / seconds


def implied_rate(clock: Trace) -> tuple[float, bool] | None:
    """Return the usual rate that a column of times implies, and whether that is beyond doubt."""
    steps = _steps(clock.values.astype(float))
    steps = steps[np.isfinite(steps)]
    if len(steps) < 2 or not _mostly_rises(steps):
        return None
    is_plain = _is_near(steps, np.median(steps))
    if is_plain.mean() < 0.99:  # coarsely rounded, or stamped in bursts
        is_plain = np.abs(steps) < 2.5 * _long_step(steps)
    plain = steps[is_plain]
    if plain.sum() <= 0:
        return None
    # Each unbroken run of plain steps is timed to within the clock's rounding, which shows as the
    # range of those steps. The sum of these errors, over the time covered, bounds the rate's.
    runs = 1 + (~is_plain).sum()
    relative_error = max(np.ptp(plain) * runs / plain.sum(), 1e-6)
    stated = seconds_in(clock.unit)
    units = [stated] if stated else [1.0, 1e-3, 1e-6]
    for seconds in units:
        sfreq = 1 / (plain.mean() * seconds)
        if is_usual_rate(sfreq * (1 + 1e-6)):
            is_on_a_grid = len(np.unique(np.round(plain / plain.max(), 2))) <= 3
            is_certain = bool(stated and is_on_a_grid and relative_error < 1e-3)
            return _roundest(sfreq, relative_error), is_certain
    return None


def rate_from_clocks(clocks: Sequence[Trace]) -> float:
    """Return the rate that the columns of times state. Raise to offer one that they imply."""
    implied = []
    for clock in clocks:
        if result := implied_rate(clock):
            implied.append((clock.name or "the first column", *result))
    if not implied:
        raise NeurofoldError(NO_RATE)
    name, sfreq, is_certain = max(implied, key=lambda item: item[2])
    if is_certain and all(abs(other / sfreq - 1) < _BURSTY_ERROR for _, other, _ in implied):
        return sfreq
    raise NeurofoldError(
        f"it does not state its sampling rate. Its times, in {name}, suggest {sfreq:g} Hz. "
        f"If that is right, give dataset.rate={sfreq:g} or a `rate` column "
        f"(for predict: rate={sfreq:g})."
    )


def jumps_in_clocks(clocks: Sequence[tuple[str, np.ndarray]], sfreq: float) -> set[int]:
    """Return the rows at which time jumps.

    Each sensor may have a clock of its own, so this raises only if none fits the rate.
    """
    misfits = []
    for name, values in clocks:
        steps = _steps(values)
        if np.isfinite(values).sum() <= 2 or not _mostly_rises(steps):
            continue  # such as a reaction time
        is_jump = _jumps_if_it_fits(steps, sfreq)
        if is_jump is not None:
            return _rows_after(is_jump)
        misfits.append((name, steps))
    if not misfits:
        return set()
    name, steps = misfits[0]
    raise NeurofoldError(
        f"its column {name!r} advances by {np.nanmean(steps[steps >= 0]):.4g} a row, which does "
        f"not fit {sfreq:g} Hz. Check the rate, and that the file has a row for every sample."
    )


def jumps_in_counter(values: np.ndarray) -> set[int]:
    """Return the rows at which a counter skips lost packets. Wrapping round is no skip."""
    steps = np.diff(values)
    if not np.isfinite(steps).any():
        return set()
    usual = np.nanmedian(steps)
    wraps = (values[:-1] == np.nanmax(values)) & (values[1:] == np.nanmin(values))
    is_expected = wraps | (np.abs(steps - usual) < 0.5 * abs(usual))
    if is_expected.mean() < 0.9:  # too unsteady to tell
        return set()
    return _rows_after(~is_expected & np.isfinite(steps) & (steps != 0))


def _steps(values: np.ndarray) -> np.ndarray:
    """Return the steps between times, of which those of a day may pass midnight."""
    steps = np.diff(values)
    return np.where(np.abs(steps + _DAY) < 2, steps + _DAY, steps)


def _mostly_rises(steps: np.ndarray) -> bool:
    return (steps > 0).sum() > 2 * (steps < 0).sum()


def _is_near(steps: np.ndarray, usual: float) -> np.ndarray:
    return np.abs(steps - usual) < 0.4 * usual


def _long_step(steps: np.ndarray) -> float:
    return np.quantile(steps[steps > 0], 0.9)


def _roundest(sfreq: float, relative_error: float) -> float:
    """Return the rate with as few decimals as the error allows."""
    candidates = [round(sfreq, digits) for digits in range(7)]
    return float(next(near for near in candidates if abs(near / sfreq - 1) <= relative_error))


def _rows_after(is_jump: np.ndarray) -> set[int]:
    return set((np.flatnonzero(is_jump) + 1).tolist())


def _jumps_if_it_fits(steps: np.ndarray, sfreq: float) -> np.ndarray | None:
    """Return which steps must be jumps for the others to fit the rate, or None if none do.

    A bursty clock, on which a tenth or more of the steps are unusual, jumps only at long pauses. A
    steady one jumps where it falls back or skips a row. Its unit may be any of `_TICKS_A_SECOND`.
    """
    known = np.isfinite(steps)
    nowhere = np.zeros_like(known)
    usual = np.median(steps[known])

    def misfit(is_jump: np.ndarray) -> float:
        """Return by what share the other steps are off the rate, beyond the times' rounding."""
        plain = steps[known & ~is_jump]
        rounding = min(plain.max() / plain.sum(), 0.25) if plain.sum() > 0 else 0.0
        ticks_a_second = plain.mean() * sfreq
        return min(abs(ticks_a_second / ticks - 1) for ticks in _TICKS_A_SECOND) - rounding

    if _is_near(steps[known], usual).mean() <= 0.9:
        # Samples that arrive in bursts have lost nothing if their times fit on the whole.
        pauses = np.abs(steps) > 10 * _long_step(steps)
        for jumps in (nowhere, pauses):
            if misfit(jumps) < _BURSTY_ERROR:
                return jumps
        return None

    # A double step is a lost row, unless the clock is rounded so coarsely that the rate needs it.
    falls = steps < -2 * usual
    skips = falls | (steps > 1.75 * usual)  # with the double steps
    leaps = falls | (steps > 2.5 * usual)  # without them
    likeliest = min(skips, leaps, key=misfit)
    # Very short steps are late stamps that catch up again, so the long ones may have lost nothing.
    catches_up = np.any(np.abs(steps) < 0.25 * usual) and not falls.any()
    choices = (nowhere, likeliest) if catches_up else (likeliest, nowhere)
    for jumps in choices:
        if misfit(jumps) < _STEADY_ERROR:
            return jumps
    # A column that counts the samples fits no rate, but still shows which rows are lost.
    counts_samples = usual == 1 and np.mean(steps[known] == 1) > 0.9
    return skips if counts_samples else None
