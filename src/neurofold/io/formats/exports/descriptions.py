"""The one rule for a file's own description of its columns, wherever that stands.

    Channel 3: 'Knee', 10000 values, engineering units: deg     a line for each column
    Units: mV, mV, deg                                          a list in one line
    R TA (10001),,,,R SOL (10002)                               a row above the header
    {'RF [mV]', 'BF [mV]', 'Knee [deg]'}                        a cell array, or a sidecar's list

Each of these is a `Listing`, with an entry for each column. `with_listings` obeys the entries'
names, units and rates, and asks where it cannot tell what an entry says or whose it is.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neurofold.io.channel_values import DIGITAL, kind_by_values, only_rises, spread_of
from neurofold.io.channels import (
    canonical_channel,
    is_named_signal,
    is_sensor,
    is_time,
    names_another_sensor,
    says_signal,
    words_of,
)
from neurofold.io.formats.exports.traces import Export, Trace, Unknown
from neurofold.io.spreadsheets.text_and_numbers import to_number
from neurofold.io.units import is_count_unit, is_unit, microvolts_in, seconds_in

NAME, TYPE, UNIT, RATE = "name", "type", "unit", "rate"

# Keys, in small letters and without separators.
_OF_COLUMNS = r"(ch|chs|chan|channel|col|column|kan[aä]le?|canal|canaux|input|muscle|clab)s?"
_ROLES = {
    UNIT: r".*(units?|einheit(en)?|unit[ée]s?|unidad(es)?|dimensions?)",
    RATE: rf"({_OF_COLUMNS})?(sampl(e|ing)?(rate|freq[a-z]*)|rate|fs|srate|sfreq|abtastrate)s?"
    r"(in)?(k?hz)?",
    TYPE: rf"({_OF_COLUMNS}|signal|sensor)?(type|kind|modality|transducer|sensor)s?",
    NAME: rf"({_OF_COLUMNS}|electrodes?|signals?|sensor)?"
    r"((name|label|title|order|desc|description|header|site)s?)?",
}
_NOT_A_DESCRIPTION = re.compile(r"ref|ground|gnd|bad|exclu|reject|filt|pass|notch|cut|event|class")

_FIELD_END = re.compile(r"[;|\t]|,(?!\d)|(?<!\d),")
_KEY_AND_VALUE = re.compile(r"([^:=]+)[:=](.*)")
_NUMBER = r"\d[\d.,]*(?:e[-+]?\d+)?"
_STATED_UNIT = re.compile(
    r"(?:engineering |physical )?\b(?:units?|einheit)\"? ?[:=] ?"
    r"([^,;|\t]*?)(?= \w+ ?\w*:|$|[,;|\t])",
    re.I,
)
_STATED_RATE = re.compile(
    rf"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|sampled at|rate|fs)[ :=]+({_NUMBER} ?(?:k?hz)?)",
    re.I,
)
_HERTZ = re.compile(rf"(?:^|(?<=[ (@]))({_NUMBER} ?k?hz)\)?$", re.I)  # `1000 Hz`, at the end
_BRACKETED = re.compile(r" ?[(\[]([^()\[\]]*)[)\]]")  # ` (mV)`
_LAST_WORD = re.compile(r"(?: in)?[ _/]([^ _]{2,}|[VNg°%])$")  # ` in deg`, `_mV`
_SERIAL_NUMBER = re.compile(r" ?\(\d+\)$")  # ` (10001)`
_QUOTES = " \"'"
_ANOTHER_SENSOR = "described as another sensor"
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Listing:
    """Texts that may describe the columns, one each."""

    key: str  # what the file calls them, such as `Units`, if anything
    entries: Sequence[str]
    place: str  # where they stand and what they say, without anything that may name a person
    keeps_numbers: bool = True  # whether a column that it names still answers to `CH1`


@dataclass(frozen=True)
class _Description:
    """What one entry says."""

    name: str = ""
    unit: str = ""
    rate: float | None = None
    types: tuple[str, ...] = ()  # its other words

    @property
    def is_signal(self) -> bool:
        return not self.is_other and any(map(says_signal, (self.name, *self.types)))

    @property
    def is_other(self) -> bool:
        has_other_unit = self.unit and not (microvolts_in(self.unit) or is_count_unit(self.unit))
        return bool(has_other_unit) or any(map(names_another_sensor, (self.name, *self.types)))

    @property
    def is_known(self) -> bool:
        return self.is_signal or self.is_other or bool(microvolts_in(self.unit))


def role_of(key: str) -> str:
    """Return NAME, TYPE, UNIT or RATE for a key such as `Channel labels`, or else nothing."""
    if not key or any(map(str.isdigit, key)):
        return ""
    plain = "".join(words_of(key))
    return next((role for role, keys in _ROLES.items() if plain and re.fullmatch(keys, plain)), "")


def listings_in(value: Any, key: str, place: str) -> Iterator[Listing]:
    """Yield the listings in a value of JSON or of MATLAB: lists, tables and nested records."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) and role_of(key):
        value = _FIELD_END.split(value)
    if isinstance(value, dict):
        by_name = []
        for name, inner in value.items():
            yield from listings_in(inner, name if role_of(name) else f"{key} {name}", place)
            if isinstance(inner, dict):
                by_name.append(f"name={name}; {_as_text(inner)}")
            elif role_of(key) and not role_of(name):
                by_name.append(f"name={name}; {key}={_as_text(inner)}")
        yield Listing("", by_name, place)
    elif isinstance(value, list) and len(value) > 1:
        yield Listing(key, [_as_text(item) for item in value], place)
        for row in value:
            if isinstance(row, list | np.ndarray):  # a table may have a column for each channel
                yield from listings_in(row, "", place)


def with_listings(export: Export, listings: Iterable[Listing]) -> Export:
    """Return the export as its listings describe it, with a doubt for each that is unclear."""
    traces = list(export.blocks[0].traces)
    unclear = []  # each a place, and the columns that it leaves open
    rates: dict[int, float] = {}
    voltages: dict[int, str] = {}
    for listing in listings:
        if _NOT_A_DESCRIPTION.search(listing.key.casefold()):
            continue
        descriptions = _read_listing(listing)
        by_column = _align(descriptions, traces)
        has_other = any(each.is_other for each in descriptions)
        is_of_signals = any(each.is_known and not each.is_other for each in descriptions)
        is_of_rates = sum(bool(each.rate) for each in descriptions) > 1
        is_description = role_of(listing.key) or is_of_signals or is_of_rates
        if not (by_column and is_description):
            units = {microvolts_in(each.unit) for each in descriptions} - {None}
            listed = [each.name for each in descriptions]
            has_sensor = any(names_another_sensor(name) and not is_time(name) for name in listed)
            if len(units) > 1 or (has_other and is_description) or (has_sensor and by_column):
                unnamed = _without_signal_names(traces)
                unclear.append((f"{listing.place} describes columns that cannot be told", unnamed))
            continue
        open_columns = _apply_listing(listing, by_column, traces)
        unclear.append((f"{listing.place} describes a column that may not be signal", open_columns))
        for column, description in by_column.items():
            if description.rate:
                rates[column] = description.rate
            if microvolts_in(description.unit) and not traces[column].unit:
                voltages[column] = description.unit

    # One unit for all is the file's, which the user's may overrule.
    unit = export.unit
    if len(set(map(microvolts_in, voltages.values()))) == 1:
        unit = voltages.popitem()[1]
    else:
        for column, voltage in voltages.items():
            traces[column] = replace(traces[column], unit=voltage)

    unknown = list(export.unknown)
    for part, columns in unclear:
        if any(_may_be_signal(traces[column]) for column in columns):
            unknown.append(Unknown(part, "channels"))
    names = [trace.name for trace in traces if _may_be_signal(trace)]
    is_of_one_kind = all(map(says_signal, names)) or not any(map(says_signal, names))
    described = replace(
        _with_traces(export, traces),
        unit=unit,
        unknown=list(dict.fromkeys(unknown)),
        is_array=export.is_array and is_of_one_kind,
    )
    return _with_rates(described, rates) if rates else described


# What an entry says


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}={_as_text(inner)}" for key, inner in value.items())
    if isinstance(value, list | np.ndarray) and np.ndim(value := np.array(value, object)):
        return "; ".join(map(_as_text, value))
    return "" if value is None else str(value).strip(" \0")


def _read_listing(listing: Listing) -> list[_Description]:
    """Return what each entry says. Among voltages, `N` and `deg` are units and not names."""
    entries = [entry.strip(_QUOTES) for entry in listing.entries]
    bare = [entry.strip("()[]") for entry in entries]
    role = role_of(listing.key)
    has_voltage = any(microvolts_in(entry) and is_unit(entry) for entry in bare)
    is_a_phrase = any(entry[:1].isdigit() or says_signal(entry) for entry in bare)  # `EMG, mV`
    if role == UNIT or (has_voltage and not is_a_phrase):
        return [_Description(unit=entry.strip("*")) for entry in bare]
    if role == RATE:
        unit = "kHz" if "khz" in listing.key.casefold() else ""
        rates = [_hertz(entry, unit) for entry in entries]
        are_rates = all(rate for rate, entry in zip(rates, entries, strict=True) if entry)
        return [_Description(rate=rate if are_rates else None) for rate in rates]
    descriptions = [_read_entry(entry) for entry in entries]
    # The hertz in `Bandwidth: 500 Hz, 500 Hz` and in `Mains,50 Hz` are no rates.
    are_rates = all(each.rate or not each.name for each in descriptions)
    if are_rates and (role or not listing.key):
        return descriptions
    return [each if each.name else replace(each, rate=None) for each in descriptions]


def _read_entry(text: str) -> _Description:
    """Read an entry such as `'Knee', 10000 values, units: deg`, `Knee (deg)` or `type=ECG`."""
    text = text[:1000]
    name = unit = ""
    rate = None
    types = []
    if match := _STATED_UNIT.search(text):
        unit = match[1].strip(_QUOTES + ".[]")
        text = text.replace(match[0], ";")
    if match := _STATED_RATE.search(text):
        rate = _hertz(match[1].rstrip(",. "))
        text = text.replace(match[0], ";")

    for field in _FIELD_END.split(text):
        field = field.strip(_QUOTES)
        role = ""
        match = _KEY_AND_VALUE.fullmatch(field)
        if match and not says_signal(match[1]):
            role, field = role_of(match[1]), match[2].strip(_QUOTES)
            if not role:
                continue
        if role == RATE:
            rate = _hertz(field)
            continue
        if (match := _HERTZ.search(field)) and not _NOT_A_DESCRIPTION.search(field.casefold()):
            rate = rate or _hertz(match[1])
            field = field[: match.start()].rstrip(" (@").removesuffix(" at")
        if role == UNIT or (name and not role and _is_surely_a_unit(field)):
            unit = unit or field
            continue
        if re.match(r"[-+±]?[\d.,]+( |$)", field):  # a range or a count
            continue
        field, own_unit = _without_unit(field)
        unit = unit or own_unit
        is_name = bool(words_of(field))
        if is_name and role != TYPE and not name and len(field) <= _LONGEST_NAME:
            name = field
        elif is_name and (role or len(words_of(field)) <= 2):
            types.append(field)
    if not name and types:
        name = types.pop(0)
    return _Description(name, unit, rate, tuple(types))


def _without_unit(field: str) -> tuple[str, str]:
    """Split `Knee (deg)`, `Knee in deg` or `Knee_deg` into a name and a unit."""
    for match in (*_BRACKETED.finditer(field), *_LAST_WORD.finditer(field)):
        are_counts = match.re is _BRACKETED and is_count_unit(match[1])
        if _is_surely_a_unit(match[1].strip()) or are_counts:
            return field.replace(match[0], "").strip(_QUOTES), match[1].strip()
    return field, ""


def _is_surely_a_unit(text: str) -> bool:
    """`MG` is the medial gastrocnemius, and `raw` may be part of a name."""
    return is_unit(text) and not says_signal(text) and not is_count_unit(text)


def _hertz(text: str, unit: str = "") -> float | None:
    """Return a rate in hertz, unless it may be read in two ways, as `2,000` may."""
    digits = text.casefold().removesuffix("hz").removesuffix("k").strip()
    readings = {to_number(digits, mark) for mark in ".,"} - {None}
    factor = 1e3 if unit or text.casefold().endswith("khz") else 1.0
    rate = factor * (readings.pop() or 0.0) if len(readings) == 1 else 0.0
    return rate if rate > 0 else None


# Whose entry it is


def _align(descriptions: list[_Description], traces: list[Trace]) -> dict[int, _Description]:
    """Return each column's description: by its name, or else by its place if the numbers agree.

    A listing may pass over clocks and counters, and then over digital lines and unused inputs.
    """
    own = [canonical_channel(trace.name) for trace in traces]
    listed = [canonical_channel(description.name) for description in descriptions]
    if all(name and own.count(name) == listed.count(name) == 1 for name in listed):
        return dict(zip(map(own.index, listed), descriptions, strict=True))

    every = list(range(len(traces)))
    untimed = [column for column in every if not _is_clock(traces[column])]
    varying = []
    for column in untimed:
        values = traces[column].values
        if spread_of(values) and not kind_by_values(values) and not traces[column].kind:
            varying.append(column)
    for columns in (every, untimed, varying):
        if len(columns) != len(descriptions):
            continue
        for column, name in zip(columns, listed, strict=True):
            if name and name != own[column] and own.count(name) == 1:
                return {}  # the listing is in another order
        return dict(zip(columns, descriptions, strict=True))
    return {}


def _without_signal_names(traces: list[Trace]) -> list[int]:
    """Return the columns whose names do not say that they are signal."""
    return [column for column, trace in enumerate(traces) if not says_signal(trace.name)]


def _is_clock(trace: Trace) -> bool:
    is_numbering = trace.number == 0 and only_rises(trace.values)
    return trace.is_clock or is_numbering


def _may_be_signal(trace: Trace) -> bool:
    is_other = _Description(unit=trace.unit).is_other or (trace.name and is_sensor(trace.name))
    return not (trace.kind or is_other or _is_clock(trace))


# Applying it


def _apply_listing(
    listing: Listing, by_column: dict[int, _Description], traces: list[Trace]
) -> list[int]:
    """Give the traces their names and kinds, and return the columns whose entry is not understood.

    An unknown word in an unknown place may be a patient's name, so it names no column.
    """
    described = {column: each for column, each in by_column.items() if not traces[column].is_clock}
    has_known = any(each.is_known for each in described.values())
    has_voltage = any(microvolts_in(each.unit) for each in described.values())
    names = [each.name for each in described.values()]
    are_types = len(set(names)) < len(names) and any(map(_is_modality, names))
    is_of_columns = re.match(_OF_COLUMNS, listing.key.casefold()) and len(set(names)) == len(names)
    may_name = bool(role_of(listing.key)) and (has_known or bool(is_of_columns))

    own = [trace.name for trace in traces if _may_be_signal(trace)]
    has_repeats = len(set(own)) < len(own)
    new_names = {}
    open_columns = []
    for column, description in described.items():
        trace = traces[column]
        has_namesake = own.count(trace.name) > 1 or (has_repeats and _is_modality(trace.name))
        is_repeated = bool(trace.name) and has_namesake and _may_be_signal(trace)
        is_named = trace.name and (says_signal(trace.name) or is_sensor(trace.name))
        is_trusted = may_name or description.is_known or (is_repeated and _is_sparse(names, own))
        if description.name and is_trusted and (is_repeated or not is_named):
            new_names[column] = description.name

        is_of_another_type = are_types and description.name and not description.is_signal
        is_unclear = has_voltage or (description.name and not is_trusted)
        if description.unit and not microvolts_in(description.unit):
            traces[column] = replace(trace, unit=description.unit)
        elif (description.is_other or is_of_another_type) and not trace.kind:
            traces[column] = replace(trace, kind=_ANOTHER_SENSOR)
        elif is_unclear and has_known and not description.is_known and not is_named:
            open_columns.append(column)

    if len(set(new_names.values())) > 1 or len(new_names) == 1:
        _rename(traces, new_names, keeps_numbers=listing.keeps_numbers)
    return open_columns


def _is_modality(name: str) -> bool:
    return len(words_of(name)) == 1 and is_named_signal(name)


def _is_sparse(names: list[str], own: list[str]) -> bool:
    """Return whether the names tell the columns apart, as sensors' names above `EMG 1` do."""
    return len(set(names)) >= max(map(own.count, own))


def _rename(traces: list[Trace], names: dict[int, str], *, keeps_numbers: bool) -> None:
    """Give columns these names. Each still answers to the name or the number that it had."""
    short = {column: _SERIAL_NUMBER.sub("", name) for column, name in names.items()}
    if len(set(short.values())) == len(set(names.values())):
        names = short
    first = int(len(traces) > 1 and _is_clock(traces[0]))  # numbers start after the time
    before = [trace.name for trace in traces]
    for column, trace in enumerate(traces):
        number = f"ch{column + 1 - first}"
        name = names.get(column) or trace.name or (number if column >= first else "time")
        if name == trace.name:
            continue
        loses_modality = is_named_signal(trace.name) and not says_signal(name)
        if list(names.values()).count(name) > 1 or loses_modality:
            name = f"{name} {trace.name or number}"
        # In small letters, a number counts only for the models of release 0.1.
        alias = (trace.name or number).upper() if trace.name or keeps_numbers else number
        if column < first or (trace.name and before.count(trace.name) > 1):
            alias = ""
        is_timed = is_time(name) or seconds_in(trace.unit)
        is_clock = trace.is_clock or bool(is_timed and kind_by_values(trace.values) != DIGITAL)
        traces[column] = replace(trace, name=name, alias=alias, is_clock=is_clock)


def _with_traces(export: Export, described: list[Trace]) -> Export:
    """Return the export with each block's traces called as those of the first now are."""
    blocks = []
    for block in export.blocks:
        traces = [
            replace(like, values=trace.values, fault=trace.fault)
            for like, trace in zip(described, block.traces, strict=True)
        ]
        blocks.append(replace(block, traces=traces))
    return replace(export, blocks=blocks)


def _with_rates(export: Export, rates: dict[int, float]) -> Export:
    """Give slower columns their own rates if they have as few samples as those imply.

    Otherwise every row is a sample of each column, and the rate is that of the whole file.
    """
    fastest = max(rates.values())
    blocks = []
    has_slower = False
    for block in export.blocks:
        traces = list(block.traces)
        for column, rate in rates.items():
            values = traces[column].values
            present = np.flatnonzero(np.isfinite(values))
            expected = len(values) * rate / fastest
            own_rate = fastest
            if rate < fastest and len(values) > len(present) and _is_about(len(present), expected):
                ends_early = _is_about(present[-1], expected)
                values = values[: present[-1] + 1] if ends_early else values[present]
                own_rate = rate
                has_slower = True
            traces[column] = replace(traces[column], values=values, rate=own_rate)
        blocks.append(replace(block, traces=traces))
    if has_slower:
        return replace(export, blocks=blocks, rates=[fastest])
    traces = list(export.blocks[0].traces)
    signals = {rate for column, rate in rates.items() if _may_be_signal(traces[column])}
    return replace(export, rates=sorted({*export.rates, *signals, fastest}))


def _is_about(count: int, expected: float) -> bool:
    return count > 0 and abs(count - expected) <= 2 + 0.02 * expected
