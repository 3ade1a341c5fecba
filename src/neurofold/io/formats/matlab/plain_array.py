"""Read a MATLAB file that holds one array of samples, in no vendor's layout.

    x           2 x 40000 double        the signal: the one long array
    fs          2000                    its rate
    chan_names  {'TA', 'SOL'}           its names
    unit        'mV'                    its unit
    time        1 x 40000 double        its clock
    age         61                      a remark, which is passed over

Only the signal is needed. The other variables are known by their names, and raise a question for
the user where they show that the array may not be what it seems.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, only_rises
from neurofold.io.channels import is_sensor, is_time, says_signal
from neurofold.io.formats.arrays import as_channels
from neurofold.io.formats.exports.clocks import implied_rate, is_usual_rate
from neurofold.io.formats.exports.descriptions import (
    RATE,
    Listing,
    listings_in,
    role_of,
    with_listings,
)
from neurofold.io.formats.exports.traces import Block, Export, Trace, Unknown
from neurofold.io.formats.matlab.variables import (
    Struct,
    field_name,
    is_numeric,
    lies_in,
    may_be_signal,
    numbers_of,
    size_of,
    text_of,
    texts_of,
    traces_of_rows,
)
from neurofold.io.units import microvolts_in
from neurofold.notes import Finding, Severity

# Variables' names, in small letters and without underscores.
_RATE = re.compile(r"fs|srate|sfreq|rate|samplingrate")  # `Fs`; it goes before the user's rate
# `SampleRate`, `fsample`; it goes after the user's rate
_OTHER_RATE = re.compile(
    r"sampl(e|ing)?(rate|freq(uency)?)(hz)?|samp(rate|freq)|fsamp(le)?|fshz|sr"
)
_PERHAPS_A_RATE = re.compile(r"freq(uency)?|hz|dt|isi|ts|(sampl(e|ing))?(interval|period)")  # `dt`
# `chan_names`, `labels`
_NAMES = re.compile(
    r"(ch|chan|channel|electrode|muscle|signal|col|column)?(s|names?|labels?|titles?)|clab"
)
_UNIT = re.compile(r"(data|signal|emg|eeg|ch|chan|channel)?units?")  # `emg_unit`
_FACTOR = re.compile(r".*(gain|scale|scaling|factor|resolution|lsb).*")  # `amp_gain`
_CHANNEL_COUNT = re.compile(r"(n|nb|no|num|number)(of)?(ch|chans?|channels?)")  # `nChans`

_STRINGS_ARE_NOT_READ = Finding(
    "matlab_strings",
    "a MATLAB file has names in a string array, which cannot be read, so its channels go by "
    "position. Save them with cellstr(names).",
    severity=Severity.WARNING,
)


def read_plain_array(variables: Struct, asked: str | None) -> Export:
    """Read the one array of samples among the variables, or the one that was `asked` for."""
    signal = _find_signal(variables, asked)
    values = as_channels(variables[signal])
    beside = _variables_beside(signal, variables)
    unknown = _signs_of_concatenation(beside, signal, values)

    own_rates = _rates_in(_named(beside, _RATE))
    rates = own_rates or _rates_in(_named(beside, _OTHER_RATE))
    clocks = _clocks_in(beside, values)
    if not rates and not clocks:
        for name, value in _named(beside, _PERHAPS_A_RATE).items():
            if len(numbers_of(value)) == 1:
                part = f"its variable {name} may or may not give its sampling rate"
                unknown.append(Unknown(part, "rate"))

    rate = own_rates[0] if len(own_rates) == 1 else None
    block = Block(traces_of_rows(signal, values, [""] * len(values), (), rate), clocks=clocks)
    export = Export([block], rates, _common_unit(beside), unknown, is_array=True)
    export = with_listings(export, _listings_of(beside))

    traces = export.blocks[0].traces
    factors = [name for name in _named(beside, _FACTOR) if np.any(numbers_of(beside[name]) != 1)]
    if factors and (export.unit or any(trace.unit for trace in traces)):
        part = f"its variable {factors[0]} may or may not have been applied to its values"
        export = replace(export, unit="", unknown=[*export.unknown, Unknown(part, "unit")])
    has_strings = any(value is None for value in _named(beside, _NAMES).values())
    if has_strings and not any(trace.name for trace in traces):
        return replace(export, notes=(_STRINGS_ARE_NOT_READ,))
    return export


def _find_signal(variables: Struct, asked: str | None) -> str:
    """Return the name of the one long array that is not named as a time or as a sensor."""
    arrays, cell_arrays, signals = [], [], []
    for name, value in variables.items():
        if not may_be_signal(value):
            continue
        if not is_numeric(value):
            cell_arrays.append(name)
            continue
        arrays.append(name)
        is_wanted = not asked or lies_in(name, asked)
        if name == asked or (is_wanted and _plain_name(name) not in ("t", "time", "times")):
            signals.append(name)
    if len(signals) > 1:
        signals = [name for name in signals if not is_sensor(field_name(name))]

    largest_cell_array = max((size_of(variables[name]) for name in cell_arrays), default=0)
    if len(signals) == 1 and (asked or largest_cell_array <= variables[signals[0]].size):
        return signals[0]
    unread = ""
    if cell_arrays:
        unread = f" Cell arrays and struct arrays, such as {cell_arrays[0]}, are not read."
    raise NeurofoldError(
        f"which variable is the signal? Its arrays: {', '.join(arrays) or 'none'}.{unread} "
        "Name one in dataset.variable, or save the channels as one matrix, "
        "and not as a table or an object."
    )


def _variables_beside(signal: str, variables: Struct) -> Struct:
    """Return the variables that may describe the signal, and of those with one name the nearest.

    For `emg.x`, `emg.fs` goes before `fs`. From the struct of another array, as `acc.fs` is beside
    `acc.x`, only a rate is taken, and only as the last resort.
    """
    home = _struct_name(signal)
    with_arrays = {_struct_name(name) for name in variables if may_be_signal(variables[name])}
    foreign = tuple(f"{other}." for other in with_arrays if other and not lies_in(home, other))

    def distance(name: str) -> tuple[bool, bool]:
        return _struct_name(name) != home, name.startswith(foreign)

    nearest: dict[str, str] = {}
    for name in sorted(variables, key=distance):
        if name != signal and (not name.startswith(foreign) or _RATE.fullmatch(_plain_name(name))):
            nearest.setdefault(_plain_name(name), name)
    return {name: variables[name] for name in nearest.values()}


def _struct_name(name: str) -> str:
    return name.rpartition(".")[0]


def _plain_name(name: str) -> str:
    return field_name(name).casefold().replace("_", "")


def _named(variables: Struct, pattern: re.Pattern[str]) -> Struct:
    """Return the variables whose names match the pattern."""
    return {name: variables[name] for name in variables if pattern.fullmatch(_plain_name(name))}


def _rates_in(variables: Struct) -> list[float]:
    """Return the positive numbers in the variables, and only the usual rates if there are any."""
    numbers = set()
    for value in variables.values():
        if not may_be_signal(value):
            numbers.update(numbers_of(value).tolist())
    rates = sorted(number for number in numbers if 0 < number < np.inf)
    return [rate for rate in rates if is_usual_rate(rate)] or rates


def _listings_of(variables: Struct) -> Iterator[Listing]:
    """Yield each list of texts among the variables, and each list of rates."""
    for name, value in variables.items():
        key = field_name(name)
        place = f"its variable {name}"
        is_called_names = bool(_NAMES.fullmatch(_plain_name(name)))
        if isinstance(value, str) and is_called_names and "," not in value:
            listings = [Listing(key, texts_of(value), place)]
        elif not may_be_signal(value) and (not is_numeric(value) or role_of(key) == RATE):
            listings = list(listings_in(value, key, place))
        else:
            continue
        for listing in listings:
            are_plain_names = is_called_names and any(map(says_signal, listing.entries))
            yield replace(listing, keeps_numbers=not are_plain_names)


def _common_unit(variables: Struct) -> str:
    """Return the unit of all channels, if a variable has one. It goes after the user's."""
    for value in _named(variables, _UNIT).values():
        if isinstance(value, str) and microvolts_in(value):
            return text_of(value)
    return ""


def _clocks_in(variables: Struct, values: np.ndarray) -> list[Trace]:
    """Return the variables that hold a rising time for each sample."""
    clocks = []
    for name, value in variables.items():
        if is_time(field_name(name)) and is_numeric(value) and np.shape(value) == values.shape[1:]:
            clock = Trace(-1, name, numbers_of(value), kind=COUNTER, is_clock=True)
            if only_rises(clock.values) and implied_rate(clock):
                clocks.append(clock)
    return clocks


def _signs_of_concatenation(variables: Struct, signal: str, values: np.ndarray) -> list[Unknown]:
    """Return a doubt for each variable which shows that a lone row may be several, end to end.

    That is a count of channels, a list of their names, or a list of indices that ends with the row.
    """
    if len(values) > 1:
        return []
    counts = _named(variables, _CHANNEL_COUNT)
    signs = [name for name in counts if np.any(numbers_of(counts[name]) > 1)]
    for name, value in variables.items():
        ends = np.empty(0) if may_be_signal(value) else numbers_of(value)
        are_ends = len(ends) > 1 and ends.max() == values.size and ends.min() > 1
        names = texts_of(value) if _NAMES.fullmatch(_plain_name(name)) else []
        if are_ends or (len(names) > 1 and all(map(says_signal, names))):
            signs.append(name)
    doubt = f"suggests that {signal} holds several channels or trials end to end"
    return [Unknown(f"its variable {name} {doubt}", "variable") for name in signs]
