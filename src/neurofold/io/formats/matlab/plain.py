"""One array of samples, with whatever the variables beside it say of its rate, unit, names and times."""

import re
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, only_rises
from neurofold.io.channels import is_sensor, is_time, says_signal
from neurofold.io.formats.arrays import as_channels
from neurofold.io.formats.exports.clocks import implied_rate, is_usual_rate
from neurofold.io.formats.exports.traces import Block, Export, Trace, Unknown
from neurofold.io.formats.matlab.variables import (
    is_numeric,
    may_be_signal,
    numbers_of,
    size_of,
    texts_of,
)
from neurofold.io.units import is_unit, microvolts_in
from neurofold.notes import Finding, Severity

# Variables' names, in small letters and without underscores.
_RATE = re.compile(r"fs|srate|sfreq|rate|samplingrate")
_OTHER_RATE = re.compile(
    r"sampl(e|ing)?(rate|freq(uency)?)(hz)?|samp(rate|freq)|fsamp(le)?|fshz|sr"
)
_PERHAPS_A_RATE = re.compile(r"freq(uency)?|hz|dt|isi|ts|(sampl(e|ing))?(interval|period)")
_NAMES = re.compile(
    r"(ch|chan|channel|electrode|muscle|signal|col|column)?(s|names?|labels?|titles?)|clab"
)
_UNIT = re.compile(r"(data|signal|emg|eeg|ch|chan|channel)?units?")
_FACTOR = re.compile(r".*(gain|scale|scaling|factor|resolution|lsb).*")
_COUNT = re.compile(r"(n|nb|no|num|number)(of)?(ch|chans?|channels?)")
_STRINGS_ARE_NOT_READ = Finding(
    "matlab_strings",
    "a MATLAB file has names in a string array, which cannot be read, so its channels go by position. "
    "Save them with cellstr(names).",
    severity=Severity.WARNING,
)


def read_array(variables: dict[str, Any], asked: str | None) -> Export:
    """Other variables are remarks, such as an age or a date, unless they show that the array is not what it seems."""
    signal = _signal(variables, asked)
    values = as_channels(variables[signal])
    beside = _beside(signal, variables)

    def called(pattern: re.Pattern[str]) -> dict[str, Any]:
        return {
            name: value for name, value in beside.items() if pattern.fullmatch(_plain_name(name))
        }

    own_rates, rates = (_rates(called(pattern)) for pattern in (_RATE, _OTHER_RATE))
    names, units = _names(called(_NAMES), len(values)), _units(called(_UNIT), len(values))
    unknown = _signs_of_pieces(beside, called(_COUNT), signal, values)
    clocks = _clocks(beside, values)
    if not own_rates and not rates and not clocks:
        possible = [
            name for name, value in called(_PERHAPS_A_RATE).items() if len(numbers_of(value)) == 1
        ]
        unknown += [
            Unknown(f"its variable {name} may or may not give its sampling rate", "rate")
            for name in possible
        ]
    factors = [name for name, value in called(_FACTOR).items() if set(numbers_of(value)) - {1}]
    if units and factors:
        unknown.append(
            Unknown(
                f"its variable {factors[0]} may or may not have been applied to its values", "unit"
            )
        )
    is_uniform = len(set(units)) == 1 and bool(microvolts_in(units[0]))
    rate = own_rates[0] if len(own_rates) == 1 else None
    traces = []
    for at, row in enumerate(values):
        name, unit = names[at] if names else "", units[at] if units and not is_uniform else ""
        traces.append(Trace(at, name, row, unit, rate, alias=f"ch{at + 1}", variable=signal))
    unit = units[0] if is_uniform and not factors else ""
    has_unread_names = not names and any(value is None for value in called(_NAMES).values())
    notes = (_STRINGS_ARE_NOT_READ,) if has_unread_names else ()
    return Export(
        [Block(traces, clocks=clocks)],
        own_rates or rates,
        unit,
        unknown,
        is_array=True,
        notes=notes,
    )


def _plain_name(name: str) -> str:
    return name.rpartition(".")[2].casefold().replace("_", "")


def _signal(variables: dict[str, Any], asked: str | None) -> str:
    """The one long array that is not named as a time or a sensor, or the one that was asked for."""
    arrays = [
        name for name, value in variables.items() if may_be_signal(value) and is_numeric(value)
    ]
    signals = [name for name in arrays if not asked or f"{name}.".startswith(f"{asked}.")]
    signals = [
        name for name in signals if name == asked or _plain_name(name) not in ("t", "time", "times")
    ]
    if len(signals) > 1:
        signals = [name for name in signals if not is_sensor(name.rpartition(".")[2])]
    cells = [
        name for name, value in variables.items() if may_be_signal(value) and name not in arrays
    ]
    largest_cell = max((size_of(variables[name]) for name in cells), default=0)
    if len(signals) != 1 or (not asked and largest_cell > variables[signals[0]].size):
        unread = (
            f" Cell arrays and struct arrays, such as {cells[0]}, are not read." if cells else ""
        )
        raise NeurofoldError(
            f"which variable is the signal? Its arrays: {', '.join(arrays) or 'none'}.{unread} "
            "Name one in dataset.variable, or save the channels as one matrix, and not as a table or an object."
        )
    return signals[0]


def _beside(signal: str, variables: dict[str, Any]) -> dict[str, Any]:
    """The variables that may describe the signal: none from another array's struct, and its own struct's first."""
    home = signal.rpartition(".")[0]
    homes = {name.rpartition(".")[0] for name, value in variables.items() if may_be_signal(value)}
    foreign = tuple(
        f"{other}." for other in homes if other and not f"{home}.".startswith(f"{other}.")
    )
    nearest: dict[str, str] = {}
    for name in sorted(
        variables, key=lambda name: (name.rpartition(".")[0] != home, name.startswith(foreign))
    ):
        if name != signal and (not name.startswith(foreign) or _RATE.fullmatch(_plain_name(name))):
            nearest.setdefault(_plain_name(name), name)
    return {name: variables[name] for name in nearest.values()}


def _rates(variables: dict[str, Any]) -> list[float]:
    numbers = [
        number
        for value in variables.values()
        if not may_be_signal(value)
        for number in numbers_of(value)
    ]
    rates = sorted({float(number) for number in numbers if 0 < number < np.inf})
    return list(filter(is_usual_rate, rates)) or rates


def _names(variables: dict[str, Any], count: int) -> list[str]:
    """A list with a name for each channel. Unless it is called so or names a signal, it may be of classes or people."""
    for variable, value in variables.items():
        names = texts_of(value)
        is_of_channels = _plain_name(variable).startswith(("ch", "elec", "mus", "clab")) or any(
            map(says_signal, names)
        )
        if len(set(names)) == len(names) == count and all(names) and is_of_channels:
            return names
    return []


def _units(variables: dict[str, Any], count: int) -> list[str]:
    for units in map(texts_of, variables.values()):
        if len(units) in (1, count) and any(microvolts_in(unit) or is_unit(unit) for unit in units):
            return units * (count // len(units))
    return []


def _clocks(variables: dict[str, Any], values: np.ndarray) -> list[Trace]:
    clocks = []
    for name, value in variables.items():
        if (
            is_time(name.rpartition(".")[2])
            and is_numeric(value)
            and np.shape(value) == values.shape[1:]
        ):
            clocks.append(Trace(-1, name, numbers_of(value), kind=COUNTER, is_clock=True))
    return [clock for clock in clocks if only_rises(clock.values) and implied_rate(clock)]


def _signs_of_pieces(
    beside: dict[str, Any], counts: dict[str, Any], signal: str, values: np.ndarray
) -> list[Unknown]:
    """Variables which show that one long row may be several channels or trials, end to end."""
    if len(values) > 1:
        return []
    signs = [name for name, value in counts.items() if np.any(numbers_of(value) > 1)]
    for name, value in beside.items():
        numbers = numbers_of(value) if not may_be_signal(value) else np.empty(0)
        ends_with_it = len(numbers) > 1 and numbers.max() == values.size and numbers.min() > 1
        names = texts_of(value) if _NAMES.fullmatch(_plain_name(name)) else []
        if ends_with_it or (len(names) > 1 and all(map(says_signal, names))):
            signs.append(name)
    part = f"its variable {{}} suggests that {signal} holds several channels or trials end to end"
    return [Unknown(part.format(name), "variable") for name in signs]
