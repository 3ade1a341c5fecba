"""A signal as CSV or text: which of its columns are signal, and at what rate and in what unit."""

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import is_scalp_site
from neurofold.io.contents import COUNTER, DIGITAL, kind_by_values, only_rises
from neurofold.io.formats import clocks
from neurofold.io.formats.arrays import NO_RATE, source_from_array, spread_of, unnamed_channels
from neurofold.io.formats.text_table import Column, TextTable, count_data_rows, parse_table
from neurofold.io.limits import MOST_EXPANDED_BYTES, read_expanded, require_bytes
from neurofold.io.sensors import is_named_signal, is_sensor, is_time, words_of
from neurofold.io.source import Channel, ChannelData, Source
from neurofold.io.spreadsheets.text import decode
from neurofold.io.types import Entry
from neurofold.io.units import is_other_unit, microvolts_in, stated_scale
from neurofold.notes import Note

_SIGNAL_WORD = re.compile(r"s?(eeg|emg|exg)\w*|ch|chn|chan|channel|kanal|canal|electrode|raw|signal")
_STATED_RATE = re.compile(
    r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)?\"?\s*[:=]\s*(?:eeg_)?(\d+(?:\.\d+)?(?:e\+?\d+)?)", re.I
)
_UNEQUAL, _UNEQUAL_IN_A_DUMP = 100.0, 10.0  # times another column's SD
_GLIMPSE_BYTES, _FEWEST_ROWS = 1 << 18, 8


def holds_a_signal(path: Path) -> bool:
    """Whether a text file has rows of numbers, as notes and lists do not. If it cannot be read, reading says why."""
    try:
        start = read_expanded(path, _GLIMPSE_BYTES)
    except (OSError, EOFError, NeurofoldError):
        return True
    text = start.replace(b"\0", b"").decode("latin-1").replace("\r", "\n")
    return count_data_rows(text) >= _FEWEST_ROWS or len(start) == _GLIMPSE_BYTES


def open_text(entry: Entry) -> Source:
    """A column for each channel, under an optional header and title, plain or compressed."""
    content = read_expanded(entry.path, MOST_EXPANDED_BYTES + 1)
    require_bytes(len(content))
    table = parse_table(decode(content, entry.options["encoding"])[0])
    columns = table.columns
    if not table.has_header and len(columns) > len(columns[0].values):  # a row for each channel
        if fault := next((column.fault for column in columns if column.fault), None):
            raise NeurofoldError(f"{fault} Correct it.")
        values = np.array([column.values for column in columns]).T
        values = values[1:] if len(values) > 1 and only_rises(values[0]) else values
        return source_from_array(lambda: values, entry)
    kinds = _kinds(table)
    channels = _named_channels(columns, kinds) if table.has_header else _numbered_channels(columns, kinds, entry)
    if "OpenSignals" in table.title and table.has_header:  # saved runs may know these columns by their numbers
        numbered = _numbered_channels(columns, kinds, entry)
        channels = tuple(dataclasses.replace(one, alias=by.name) for one, by in zip(channels, numbered, strict=True))
    is_named = table.has_header or bool(entry.options["channel_names"])
    return Source(
        channels,
        lambda rows: _load(table, channels, rows, entry),
        confirm=lambda rows: _require_no_doubt(table, channels, rows, is_named),
    )


def _kinds(table: TextTable) -> list[str]:
    """What each column's content and unit show it to be."""
    has_nseq = any(column.name.casefold() == "nseq" for column in table.columns)
    kinds = []
    for column in table.columns:
        kind = kind_by_values(column.values)
        if column.holds != "numbers":
            kind = COUNTER if column.holds == "times" else "text"
        elif has_nseq and column.name in ("I1", "I2", "I3", "I4", "O1", "O2"):  # BITalino's, not the scalp's
            kind = DIGITAL
        elif is_other_unit(column.unit):
            kind = f"in {column.unit}"
        elif is_scalp_site(column.name) or len(table.columns) == 1:
            kind = ""
        elif kind != COUNTER and is_named_signal(column.name):
            kind = ""  # a dead or saturated electrode has few values too
        kinds.append(kind)
    return kinds


def _named_channels(columns: list[Column], kinds: list[str]) -> tuple[Channel, ...]:
    names = [column.name for column in columns]
    varying = [at for at, column in enumerate(columns) if not kinds[at] and not is_sensor(column.name)]
    varying = [at for at in varying if spread_of(columns[at].values)]
    channels = []
    for at, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        # `EMG (left)` and `EMG (right)` differ only in their brackets.
        alias = f"{column.name} ({column.unit})" if column.unit and names.count(column.name) > 1 else ""
        is_spacer = not kind and varying and at not in varying and not _is_surely_signal(column)
        channels.append(Channel(column.name, kind, alias, "constant" if is_spacer else ""))
    return tuple(channels)


def _numbered_channels(columns: list[Column], kinds: list[str], entry: Entry) -> tuple[Channel, ...]:
    """Numbers start after a first column of time. In a device's dump, constant columns are unused inputs."""
    given = entry.options["channel_names"]
    is_time_first = len(columns) > 1 and (only_rises(columns[0].values) or columns[0].holds == "times")
    first = int(is_time_first and len(given or ()) != len(columns))
    channels = [*[Channel("time", COUNTER)][:first], *unnamed_channels(kinds[first:], given)]
    varying = [at for at, column in enumerate(columns) if not kinds[at] and spread_of(column.values)]
    if any(kinds[first:]) and varying and not given:
        for at in set(range(len(columns))) - set(varying):
            channels[at] = dataclasses.replace(channels[at], flaw="" if kinds[at] else "constant")
    return tuple(channels)


def _is_surely_signal(column: Column) -> bool:
    is_named_so = is_scalp_site(column.name) or any(map(_SIGNAL_WORD.fullmatch, words_of(column.name)))
    return is_named_so or bool(microvolts_in(column.unit))


def _require_no_doubt(table: TextTable, channels: tuple[Channel, ...], rows: list[int], is_named: bool) -> None:
    """Columns that nothing marks as signal are taken together only if they are alike."""
    columns = {channels[at].name: table.columns[at] for at in rows if not channels[at].flaw}
    spreads = {name: spread for name, column in columns.items() if (spread := spread_of(column.values))}
    if len(spreads) < 2 or (is_named and not table.has_header) or all(map(is_scalp_site, spreads)):
        return
    unknown = [name for name in spreads if not _is_surely_signal(columns[name])]
    is_dump = sum(bool(channel.kind) for channel in channels) > 1 or any(channel.flaw for channel in channels)
    limit = _UNEQUAL_IN_A_DUMP if is_dump and not is_named else _UNEQUAL
    if unknown and len(unknown) < len(spreads):
        doubt = f"{', '.join(unknown)} may or may not be EEG or EMG"
    elif unknown and max(spreads.values()) > limit * min(spreads.values()):
        doubt = "their sizes differ too much for one kind of signal"
    elif not is_named and re.search(r"accel|gyro|\baux", table.title, re.I):
        doubt = "its title tells of other sensors"
    elif twins := _same_in_two_units(columns):
        doubt = f"{twins} are one signal in two units"
    else:
        return
    listed = ", ".join(f"{name} (SD {spread:.3g})" for name, spread in spreads.items())
    raise NeurofoldError(f"which columns are the signal? It has {listed}, and {doubt}. List them in dataset.channels.")


def _same_in_two_units(columns: dict[str, Column]) -> str:
    """As NeuroSky's `eegRawValue` and `eegRawValueVolts`."""
    for one, other in itertools.permutations(columns, 2):
        if other.startswith(one) and not other[len(one)].isdigit():
            first, second = np.nan_to_num(columns[one].values), np.nan_to_num(columns[other].values)
            if (
                first.std()
                and second.std()
                and first.std() != second.std()
                and np.corrcoef(first, second)[0, 1] > 0.999
            ):
                return f"{one} and {other}"
    return ""


def _load(table: TextTable, channels: tuple[Channel, ...], rows: list[int], entry: Entry) -> ChannelData:
    columns = [table.columns[at] for at in rows]
    if fault := next((column.fault for column in columns if column.fault), None):
        raise NeurofoldError(f"{fault} Correct it, or leave the cell empty.")
    values = np.array([column.values for column in columns])
    is_sample = ~(np.isnan(values).all(axis=0) & table.has_text)  # other rows only hold an event's text
    values = values[:, is_sample]
    rate, notes = _rate(table.title, entry.options["rate"])
    times, jumps = [], set()
    for column, channel in zip(table.columns, channels, strict=True):
        is_clock = is_time(column.name) or column.holds == "times" or column.unit in ("s", "ms", "sec")
        if is_clock and channel.kind not in ("text", DIGITAL) and not any(column is one for one in columns):
            times.append((column.name or "time", column.values[is_sample]))
        elif channel.kind == COUNTER and not np.any(np.nan_to_num(column.values) % 1):
            jumps |= clocks.jumps_in_counter(column.values[is_sample])
    jumps |= clocks.jumps_in_clocks(times, rate)
    losses = table.losses
    if jumps:
        losses += (f"its clock or counter jumps {len(jumps)} time(s), where rows are lost; no window spans a jump.",)
    values *= np.array(_scales(columns, values, entry.options["unit"]))[:, None]
    return ChannelData(values, rate, breaks=tuple(sorted(jumps)), notes=notes, losses=losses)


def _rate(title: str, given: float | None) -> tuple[float, tuple[Note, ...]]:
    """A title's rate is often the device's nominal one, so the user's goes first."""
    stated = sorted({float(number) for number in _STATED_RATE.findall(title)})
    if not given and len(stated) == 1:
        return stated[0], ()
    if not given:
        several = (
            f"its title gives several rates ({', '.join(f'{rate:g}' for rate in stated)} Hz), so " if stated else ""
        )
        raise NeurofoldError(several + NO_RATE)
    if stated and not any(abs(rate / given - 1) < 0.005 for rate in stated):
        return float(given), (
            Note.warning(f"a file's title says {stated[-1]:g} Hz, and the given {given:g} Hz is used."),
        )
    return float(given), ()


def _scales(columns: list[Column], values: np.ndarray, given: str | None) -> list[float]:
    stated = [microvolts_in(column.unit) or 0.0 for column in columns]
    if all(stated):
        return stated
    if any(stated):
        raise NeurofoldError("its header gives a unit of voltage for only some channels. Give one for all or none.")
    return [stated_scale(given, spread_of(values - np.nan_to_num(values).mean(axis=1, keepdims=True)))] * len(columns)
