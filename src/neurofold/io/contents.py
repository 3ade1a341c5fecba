"""Tell counters, clocks and digital lines by their values, in files that do not say what a column holds."""

import numpy as np

COUNTER, DIGITAL, CODES = "a counter or a clock", "a digital line", "a series of codes"
_FEWEST_VALUES = 17  # fewer can look like anything by chance
_MOST_CODES = 8
_GLIMPSE = 4096


def kind_by_values(column: np.ndarray) -> str:
    """COUNTER, DIGITAL or CODES, or nothing for what may be a signal. A constant column may be a dead one."""
    start = np.asarray(column[:_GLIMPSE], dtype=float)
    if len(column) > _GLIMPSE and np.ptp(np.nan_to_num(start)) and not kind_by_values(start):
        return ""  # a signal shows itself at once
    values = np.asarray(column, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_VALUES or not np.ptp(values):
        return ""
    if not np.any((values != values.min()) & (values != values.max())):
        return DIGITAL
    if _counts_up(values) or _counts_up(-values) or _is_a_straight_line(values):
        return COUNTER
    changes = np.flatnonzero(np.diff(values))
    if len(changes) < 0.1 * len(values) and len(np.unique(values[changes])) <= _MOST_CODES:
        return CODES  # contact quality, or the number of a trial
    return ""


def only_rises(column: np.ndarray) -> bool:
    """Whether the values rise and never fall."""
    steps = np.diff(np.asarray(column, dtype=float))
    return len(steps) >= _FEWEST_VALUES and bool((steps >= 0).all() and steps.any())


def _counts_up(values: np.ndarray) -> bool:
    """It never falls, except to start again near its lowest value."""
    steps = np.diff(values)
    falls = steps < 0
    lands_low = values[1:][falls] - values.min() < 0.25 * np.ptp(values)
    is_far = -steps[falls] > 2 * np.median(steps[steps > 0]) if steps.max() > 0 else False
    return bool(
        falls.mean() <= 0.3 and np.all(lands_low & is_far) and (steps > 0).sum() > 2 * falls.sum()
    )


def _is_a_straight_line(values: np.ndarray) -> bool:
    """The times at which a wireless receiver got its samples rise on the whole, with steps back."""
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).mean() < 0.002 * abs(values[-1] - values[0]))


def many_people(column: str, count: int) -> str:
    """The message for a file that holds the samples of several people."""
    return (
        f"it holds the samples of {count} people, as its column {column} shows. Split it into a file for each person, "
        f"as with pandas' groupby({column!r}), and list the files in a table with the columns file, subject and label."
    )
