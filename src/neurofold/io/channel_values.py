"""What a channel's values say: whether it is a counter, a clock or a digital line."""

import numpy as np

COUNTER = "a counter or a clock"
DIGITAL = "a digital line"
CODES = "a series of codes"

_FEWEST_VALUES = 17  # fewer can look like anything by chance
_MOST_CODES = 8
_GLIMPSE = 4096


def kind_by_values(column: np.ndarray) -> str:
    """Return COUNTER, DIGITAL or CODES, or nothing for what may be a signal, even a dead one."""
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
    """Return whether the values rise and never fall."""
    steps = np.diff(np.asarray(column, dtype=float))
    return len(steps) >= _FEWEST_VALUES and bool((steps >= 0).all() and steps.any())


def spread_of(values: np.ndarray) -> float:
    """Return the SD of the finite values."""
    finite = values[np.isfinite(values)]
    return float(finite.std()) if finite.size else 0.0


def many_people(column: str, count: int) -> str:
    """Return the message for a file that holds the samples of several people."""
    return (
        f"it holds the samples of {count} people, as its column {column} shows. "
        f"Split it into a file for each person, as with pandas' groupby({column!r}), "
        "and list the files in a table with the columns file, subject and label."
    )


def _counts_up(values: np.ndarray) -> bool:
    """Return whether the values never fall, except to start again near their lowest."""
    steps = np.diff(values)
    falls = steps < 0
    rises = steps[steps > 0]
    if falls.mean() > 0.3 or len(rises) <= 2 * falls.sum():
        return False
    lands_low = values[1:][falls] - values.min() < 0.25 * np.ptp(values)
    is_far = -steps[falls] > 2 * np.median(rises)
    return bool(np.all(lands_low & is_far))


def _is_a_straight_line(values: np.ndarray) -> bool:
    """Return whether the values drift evenly, as a wireless receiver's jittery times do."""
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).mean() < 0.002 * abs(values[-1] - values[0]))
