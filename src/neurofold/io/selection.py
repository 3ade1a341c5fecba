"""Which of a file's channels are the signal. Readers describe, and only this module decides.

1. `identify_channels` gives each channel a kind, from its stated type, its unit and its values.
2. `default_rows` takes those that are most surely EEG or EMG, and asks where that would be a guess.
   `rows_called` finds those that the user named instead.
3. `counters_and_switches` and `exact_copies` look again at the samples that were loaded.

Where files differ in what their names and units prove, the `Source` says so: `has_columns`,
`is_array`, `has_any_input` and `has_variables`.
"""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import COUNTER, DIGITAL, kind_by_values, only_rises, spread_of
from neurofold.io.channels import (
    POSITION,
    canonical_channel,
    describe_missing,
    electrode_in,
    is_axis,
    is_default_name,
    is_ear_to_ear,
    is_head_site,
    is_muscle,
    is_named_signal,
    is_same_lone_channel,
    is_scalp_site,
    is_sensor,
    is_spare_input,
    plain_spelling,
    says_input,
    says_modality,
    says_signal,
    triaxial,
    words_of,
)
from neurofold.io.recordings import NO_UNIT, SIGNAL_KINDS, Channel, Entry, Source
from neurofold.io.samples import Signal, blocks, first_block
from neurofold.io.units import is_count_unit, microvolts_in

_LETTERED = re.compile(r"[A-I]\d+|EEG ?\d+")  # BioSemi's A1 to H32, and EGI's E1 to E256
# Such as `L5`, `3RB` or `27`, but no spare input or chest lead.
_NUMBERED = re.compile(r"(?!X\d|V[1-6]$|PG\d)[A-Z]{0,2} ?(\d{1,3})[A-Z]{0,2}")
_FEWEST_IN_A_CAP = 8
_FEWEST_IN_A_NET = 32
_UNEQUAL = 100.0  # times another column's SD
_UNEQUAL_IN_A_DUMP = 10.0
_FAR_LARGER = "far larger than the channels that are named as EEG or EMG"
_LARGER = 30.0  # times the largest electrode
_MOST_MICROVOLTS = 10_000.0  # no muscle gives such a root mean square
_SMOOTHER = 10.0  # times: a force or an angle changes far less between samples than EEG or EMG

_Names = dict[int, str]  # of some channels, by their position in the file


def identify_channels(described: Source, entry: Entry) -> Source:
    """Return the source with each channel's kind and name settled, and its `confirm` set."""
    given = entry.options.get("channel_names") or ()
    renamed = {name.casefold() for name in entry.options.get("channel_rename", ())}
    channels = [replace(channel, kind=_kind(channel, described)) for channel in described.channels]
    if described.has_columns and _has_names(described):
        channels = _named_columns(channels, described, given)
    elif described.has_columns:
        channels = _unnamed_columns(channels, described, given)
    elif described.has_any_input:
        channels = _without_default_inputs(channels)
        channels = _without_far_larger(_with_values(channels, described))
        described = replace(described, channels=channels)

    @np.errstate(all="ignore")
    def confirm(rows: list[int]) -> None:
        """Raise if taking these channels unasked would be a guess."""
        if described.question:
            raise NeurofoldError(described.question)
        used = [row for row in rows if not channels[row].flaw]
        # By renaming a channel, the user has said what it is.
        open_rows = [row for row in used if channels[row].name.casefold() not in renamed]
        if described.has_columns:
            are_named_by_user = given and (described.has_variables or not _has_names(described))
            if not described.is_array and not are_named_by_user:
                _require_alike_columns(described, channels, open_rows)
        elif described.has_any_input and len(used) > 1:
            _require_known_inputs([channels[row] for row in open_rows])
            _require_alike_columns(described, channels, open_rows)

    return replace(described, channels=channels, confirm=confirm)


def possible_signals(source: Source) -> _Names:
    """Return the channels that neither their name nor their kind shows to be something else."""
    vectors = triaxial([channel.name for channel in source.channels])
    possible = {}
    for row, channel in enumerate(source.channels):
        is_other = channel.name in vectors or channel.kind not in SIGNAL_KINDS
        if not is_other and (is_scalp_site(channel.name) or not is_sensor(channel.name)):
            possible[row] = channel.name
    # Along a depth electrode, A1-A2 is no pair of ears.
    is_depth = any(canonical_channel(name) in ("A2-A3", "M2-M3") for name in possible.values())
    if len(possible) == 1 or is_depth:
        return possible
    return {row: name for row, name in possible.items() if not is_ear_to_ear(name)}


def default_rows(source: Source) -> list[int]:
    """Return the scalp's electrodes if there are any, and otherwise all that may be EEG or EMG."""
    possible = possible_signals(source)
    kinds = [channel.kind for channel in source.channels]
    rows = _on_the_scalp(possible, kinds) or _likeliest(possible, kinds)
    if not rows:
        listed = []
        for channel in source.channels:
            listed.append(f"{channel.name} ({channel.kind})" if channel.kind else channel.name)
        raise NeurofoldError(
            f"none of its channels is known to be EEG or EMG: {', '.join(listed)}. "
            "If one is, name it in dataset.channels."
        )
    source.confirm(rows)
    return rows


def rows_called(source: Source, wanted: Sequence[str]) -> list[list[int]]:
    """Return for each wanted name the channels that answer to it, be they signal or not."""
    channels = source.channels
    groups = [answering_to(channels, name) for name in wanted]
    if len(wanted) == 1 and not any(channels[row].kind in SIGNAL_KINDS for row in groups[0]):
        with contextlib.suppress(NeurofoldError):
            rows = default_rows(source)
            is_lone = is_same_lone_channel([channels[row].name for row in rows], wanted)
            # `ch1` is only a position, which in this file may hold a counter.
            if is_lone and (not groups[0] or plain_spelling(wanted[0]) == "CH1"):
                return [rows]
    missing = []
    for name, group in zip(wanted, groups, strict=True):
        if not group:
            missing.append(canonical_channel(name))
    if missing:
        named = [channel.name for channel in channels if channel.name]
        present = [canonical_channel(name) for name in named]
        raise NeurofoldError(describe_missing(missing, present))
    return groups


def counters_and_switches(signal: Signal, names: Sequence[str]) -> dict[int, str]:
    """Return the kinds of the channels whose values show what their names do not, unless all do.

    A loose or saturated electrode has few values too, so those of a cap are never judged by them.
    """
    numbers = _electrode_numbers(dict(enumerate(names)))
    cap = [row for row in numbers if not electrode_in(names[row]).startswith("CH")]
    if len(cap) < 2 * _FEWEST_IN_A_CAP:
        cap = []
    unknown = []
    for row, name in enumerate(names):
        if not (row in cap or is_scalp_site(name) or is_named_signal(name)):
            unknown.append(row)
    if not unknown or len(names) < 2:
        return {}
    start = first_block(signal)
    kinds = {}
    for row in unknown:
        kind = kind_by_values(start[row])
        if kind in (COUNTER, DIGITAL):
            kinds[row] = kind
    return kinds if len(kinds) < len(names) else {}


def exact_copies(signal: Signal) -> dict[int, int]:
    """Return for each channel that repeats an earlier one the first of those. Flat ones do not."""
    if len(signal) < 2:
        return {}
    start = np.nan_to_num(first_block(signal))
    glimpses = [values[:: max(1, len(values) // 64)].tobytes() for values in start]
    pairs: list[tuple[int, int]] = []
    for row, glimpse in enumerate(glimpses):
        for earlier in range(row):
            if glimpses[earlier] == glimpse:
                pairs.append((row, earlier))
    if not pairs:
        return {}
    varying: set[int] = set()
    for block in blocks(signal):
        pairs = [(a, b) for a, b in pairs if np.array_equal(block[a], block[b], equal_nan=True)]
        if not pairs:
            break
        varying.update(row for row, _ in pairs if np.ptp(np.nan_to_num(block[row])) > 0)
    return {row: earlier for row, earlier in reversed(pairs) if row in varying}


# What each channel is


def _kind(channel: Channel, source: Source) -> str:
    """Return a channel's kind by its stated type, then by its unit, then by its values."""
    # A stream gives its type to all its channels, so there a unit says more than EEG or EMG does.
    if channel.kind not in SIGNAL_KINDS or (channel.kind and source.has_columns):
        return channel.kind
    holds_counts = source.has_columns and is_count_unit(channel.unit)
    if channel.unit and not microvolts_in(channel.unit) and not holds_counts:
        return f"in {channel.unit}"
    if not source.has_columns:
        return channel.kind if channel.kind or channel.unit else NO_UNIT
    if len(source.channels) == 1 or is_scalp_site(channel.name):
        return ""
    kind = kind_by_values(channel.values)
    if source.is_array and kind not in (COUNTER, DIGITAL):
        return ""
    if kind != COUNTER and is_named_signal(channel.name):
        return ""  # a dead electrode has few values too
    return kind


def _has_names(source: Source) -> bool:
    return any(channel.name for channel in source.channels)


def _unnamed_columns(columns: list[Channel], source: Source, given: Sequence[str]) -> list[Channel]:
    """Number the columns, after a first one of time, or give them the names of `given`.

    Those are the names of all columns, or of those that may be signal.
    """
    leading = []
    may_have_time = not source.is_array and len(columns) not in (1, len(given))
    if may_have_time and (columns[0].is_time or only_rises(columns[0].values)):
        leading = [Channel("time", COUNTER)]
    numbered = columns[len(leading) :]
    names = {row: f"ch{row + 1}" for row in range(len(numbered))}
    if given:
        rows = _rows_to_name(numbered, given)
        if len(rows) != len(given):
            raise NeurofoldError(
                f"it has {len(rows)} channels, and dataset.channel_names has {len(given)}. "
                "Correct it."
            )
        names.update(zip(rows, given, strict=True))
    channels = leading + [Channel(name, numbered[row].kind) for row, name in names.items()]
    if not source.is_array and not given and any(column.kind for column in numbered):
        # In a device's dump, constant columns are unused inputs.
        for row in _idle_columns(columns, by_name=False):
            channels[row] = replace(channels[row], flaw="constant")
    return channels


def _named_columns(columns: list[Channel], source: Source, given: Sequence[str]) -> list[Channel]:
    """Mark unused inputs and other sensors, and tell columns of one name apart."""
    idle = _idle_columns(columns, by_name=True)
    names = [column.name for column in columns]
    channels = []
    for row, column in enumerate(columns):
        if row in idle and _may_be_unused(column, source):
            column = replace(column, flaw="constant")
        # Amplifiers of one model have one name, and differ only in their inputs.
        if POSITION.fullmatch(column.alias.lower()) and names.count(column.name) > 1:
            column = replace(column, name=f"{column.name} {column.alias}")
        channels.append(column)
    if source.has_any_input:
        channels = _without_far_larger(channels)
    return _with_given_names(channels, given, may_replace=source.has_variables)


def _with_given_names(
    channels: list[Channel], given: Sequence[str], *, may_replace: bool
) -> list[Channel]:
    """Apply `dataset.channel_names` to columns that have names.

    They go by position, so they never replace a site, or a name that is among them.
    """
    own = {canonical_channel(channel.name) for channel in channels}
    rows = _rows_to_name(channels, given)
    if len(given) != len(rows) or own.intersection(map(canonical_channel, given)):
        return channels
    for row, name in zip(rows, given, strict=True):
        channel = channels[row]
        if may_replace and not any(map(is_scalp_site, own)):
            channels[row] = replace(channel, name=name, alias=channel.name)
        elif POSITION.fullmatch(channel.alias.lower()):
            channels[row] = replace(channel, alias=name)
    return channels


def _rows_to_name(columns: list[Channel], given: Sequence[str]) -> list[int]:
    """Return all rows if each is given a name, and otherwise those that may be signal."""
    if len(given) == len(columns):
        return list(range(len(columns)))
    return [row for row, column in enumerate(columns) if not column.kind]


def _idle_columns(columns: list[Channel], *, by_name: bool) -> list[int]:
    """Return the columns of no kind that carry no signal, provided that some column does.

    They are constant or, if judged `by_name`, named as another sensor.
    """
    idle = []
    has_signal = False
    for row, column in enumerate(columns):
        if column.kind:
            continue
        if (by_name and is_sensor(column.name)) or not spread_of(column.values):
            idle.append(row)
        else:
            has_signal = True
    return idle if has_signal else []


def _may_be_unused(column: Channel, source: Source) -> bool:
    """Return whether a constant column is an unused input, and not a dead electrode."""
    if not _is_surely_signal(column, source):
        return True
    return source.has_any_input and not np.any(np.nan_to_num(column.values))


def _is_surely_signal(column: Channel, source: Source) -> bool:
    """Return whether a column's name or unit shows it to be EEG or EMG."""
    if source.is_array or says_signal(column.name):
        return True
    return not source.has_any_input and bool(says_input(column.name) or microvolts_in(column.unit))


def _with_values(inputs: list[Channel], source: Source) -> list[Channel]:
    """Give a native file's inputs their first samples, if a name leaves open what one is."""
    names = possible_signals(replace(source, channels=inputs))
    unknown = [row for row in names if not (inputs[row].kind or says_signal(names[row]))]
    if len(names) < 2 or not unknown or any(map(is_scalp_site, names.values())):
        return inputs
    for row in names:
        with contextlib.suppress(NeurofoldError):  # that is said if the input comes to be used
            microvolts = first_block(source.load([row]).data)[0]
            inputs[row] = replace(inputs[row], values=microvolts, unit="uV")
    return inputs


def _without_far_larger(columns: list[Channel]) -> list[Channel]:
    """Mark the inputs that are far larger than any that is named as an electrode, or can be."""
    sizes = {}
    known = []
    for row, column in enumerate(columns):
        if column.kind or is_sensor(column.name):
            continue
        sizes[row] = _root_mean_square(column)
        if says_signal(column.name):
            known.append(sizes[row])
    limit = max(_LARGER * max(known), _MOST_MICROVOLTS) if any(known) else np.inf
    for row, size in sizes.items():
        if size > limit:
            columns[row] = replace(columns[row], kind=_FAR_LARGER)
    return columns


def _root_mean_square(column: Channel) -> float:
    """Return the RMS with any offset, in microvolts if the unit is known."""
    finite = column.values[np.isfinite(column.values)].astype(float)
    if not finite.size:
        return 0.0
    return float(np.sqrt(np.mean(finite**2))) * (microvolts_in(column.unit) or 1.0)


def _without_default_inputs(channels: list[Channel]) -> list[Channel]:
    """Mark inputs that are only called `CH4 Input`, if others are called EMG or EEG."""
    if any(_is_known_input(channel) and not channel.flaw for channel in channels):
        for row, channel in enumerate(channels):
            is_unknown = channel.kind in SIGNAL_KINDS and not _is_known_input(channel)
            if is_unknown and is_default_name(channel.name):
                channels[row] = replace(channel, kind="an input that is not called EEG or EMG")
    return channels


def _is_known_input(channel: Channel) -> bool:
    """Return whether an input's type or name shows it to be EEG or EMG."""
    if channel.kind not in SIGNAL_KINDS:
        return False
    if channel.kind in ("eeg", "emg") or is_scalp_site(channel.name):
        return True
    return (is_named_signal(channel.name) or is_muscle(channel.name)) and not is_sensor(
        channel.name
    )


# Which channels are taken


def _on_the_scalp(possible: _Names, kinds: list[str]) -> list[int]:
    """Return the electrodes of a cap with the ears, or nothing if no name is a scalp site."""
    head = {}
    others = {}
    for row, name in possible.items():
        if kinds[row] not in ("", "eeg", NO_UNIT):
            continue
        if is_head_site(name):
            head[row] = name
        else:
            others[row] = name
    sites = [name for name in head.values() if is_scalp_site(name)]
    if not sites:
        return []
    return sorted({*head, *_rest_of_the_cap(others, sites)})


def _rest_of_the_cap(others: _Names, sites: list[str]) -> list[int]:
    """Return those of `others` that are a cap's electrodes, and not an amplifier's spare inputs."""
    lettered = [row for row, name in others.items() if _is_lettered(name)]
    numbers = _electrode_numbers(others)
    # Spare inputs are few, or are numbered on from the sites.
    are_many = len(numbers) >= max(_FEWEST_IN_A_CAP, 2 * len(sites))
    if are_many and min(numbers.values()) <= max(2, len(sites) // 2):
        return [*numbers, *lettered]
    # In a lettered cap, such names as C3 and F4 are sites by chance.
    true_sites = sum(not _is_lettered(name) for name in sites)
    is_net = all(electrode_in(others[row]).startswith("E") for row in lettered)
    if len(lettered) >= _FEWEST_IN_A_CAP and (true_sites < 4 or is_net):
        return lettered
    beyond_10_10 = ("F11", "F12", "P11", "P12")
    return [row for row, name in others.items() if electrode_in(name) in beyond_10_10]


def _is_lettered(name: str) -> bool:
    return bool(_LETTERED.fullmatch(canonical_channel(name)))


def _electrode_numbers(names: _Names) -> dict[int, int]:
    """Return the number in each name that is a numbered electrode's."""
    numbers = {}
    for row, name in names.items():
        if match := _NUMBERED.fullmatch(electrode_in(name)):
            numbers[row] = int(match[1])
    return numbers


def _likeliest(possible: _Names, kinds: list[str]) -> list[int]:
    """Return the narrowest of these groups that is not empty: EEG, in volts, plain, any."""
    no_axes = [row for row, name in possible.items() if not is_axis(name)]
    if not no_axes:
        return list(possible) if len(possible) == 1 else []  # a lone `x` may be the signal
    plain = [row for row in no_axes if not is_spare_input(possible[row])]
    in_volts = [row for row in plain if kinds[row] != NO_UNIT]
    # Only names show that muscles lie beside EEG: many formats give every channel the type EEG.
    no_muscles = [row for row in in_volts if not is_muscle(possible[row])]
    called_eeg = {row for row in in_volts if "eeg" in words_of(possible[row])}
    is_net = sum(_is_lettered(possible[row]) for row in no_muscles) >= _FEWEST_IN_A_NET
    if is_net or called_eeg.intersection(no_muscles):
        in_volts = no_muscles
    eeg = [row for row in in_volts if kinds[row] == "eeg" or row in called_eeg]
    return eeg or in_volts or plain or no_axes


def answering_to(channels: Sequence[Channel], wanted: str) -> list[int]:
    """Return the channels of that name or alias.

    The very name goes first, so that a run finds its channels under any spelling that it stored.
    """
    rows = []
    for spelling in (plain_spelling, canonical_channel):
        for row, channel in enumerate(channels):
            if spelling(wanted) in (spelling(channel.name), spelling(channel.alias)):
                rows.append(row)
        if rows:
            break
    return rows


# When the user is asked


def _require_known_inputs(channels: list[Channel]) -> None:
    """Raise unless each input is named as a signal, or all have names of the user's own."""
    names = [channel.name for channel in channels]
    doubtful = [channel.name for channel in channels if not _is_known_input(channel)]
    if not any(map(is_named_signal, names)):
        doubtful = [name for name in doubtful if is_default_name(name)]
    if doubtful and not any(map(is_scalp_site, names)):
        raise NeurofoldError(
            f"which channels are the signal? It has {', '.join(names)}, and "
            f"{', '.join(doubtful)} may or may not be EEG or EMG. "
            "List those to use in dataset.channels."
        )


def _require_alike_columns(described: Source, channels: list[Channel], rows: list[int]) -> None:
    """Raise if columns that nothing marks as signal are unlike the others at `rows`."""
    chosen = {channels[row].name: described.channels[row] for row in rows}
    spreads = {name: spread_of(column.values) for name, column in chosen.items()}
    varying = {name: column for name, column in chosen.items() if spreads[name]}
    if len(varying) < 2 or all(map(is_head_site, varying)):
        return
    has_unused = any(channel.flaw for channel in channels)
    is_dump = has_unused or sum(bool(channel.kind) for channel in channels) > 1
    limit = _UNEQUAL_IN_A_DUMP if is_dump and not _has_names(described) else _UNEQUAL
    if doubt := _doubt(varying, described, limit):
        listed = ", ".join(f"{name} (SD {spreads[name]:.3g})" for name in varying)
        raise NeurofoldError(
            f"which columns are the signal? It has {listed}, and {doubt}. "
            "List them in dataset.channels."
        )


def _doubt(columns: dict[str, Channel], source: Source, limit: float) -> str:
    """Return why the columns may not be one kind of signal, or nothing if they seem to be."""
    unknown = []
    has_marked = False
    for name, column in columns.items():
        if _is_surely_signal(column, source):
            has_marked |= _is_marked(column)
        else:
            unknown.append(name)
    in_volts = all(microvolts_in(column.unit) for column in columns.values())
    if unknown and has_marked and not in_volts:
        return f"{', '.join(unknown)} may or may not be EEG or EMG"
    spreads = []
    for column in columns.values():
        microvolts = microvolts_in(column.unit) or 1.0
        spreads.append(spread_of(column.values) * microvolts)
    are_too_large = source.has_any_input and min(spreads) < _MOST_MICROVOLTS < max(spreads)
    if unknown and max(spreads) > (_LARGER if are_too_large else limit) * min(spreads):
        return "their sizes differ too much for one kind of signal"
    if smooth := ", ".join(_far_smoother(columns, source)):
        return f"{smooth} changes far more slowly than the others, as a force or an angle does"
    return _same_in_two_units(columns)


def _is_marked(column: Channel) -> bool:
    """Return whether a column is so clearly signal that it casts doubt on those that are not.

    A muscle's name alone is not: its neighbour is mostly a muscle that we do not know.
    """
    is_named_so = says_modality(column.name) or says_input(column.name)
    return is_named_so or is_scalp_site(column.name) or bool(microvolts_in(column.unit))


def _far_smoother(columns: dict[str, Channel], source: Source) -> list[str]:
    """Return the columns of unknown names that are far smoother than the signal."""
    known = []
    others = {}
    for name, column in columns.items():
        if says_signal(column.name):
            known.append(_roughness(column))
        else:
            others[name] = _roughness(column)
    if not known and not source.has_any_input:
        return []
    usual = min(known) if known else max(others.values())
    return [name for name, roughness in others.items() if _SMOOTHER * roughness < usual]


def _roughness(column: Channel) -> float:
    """Return the SD of the steps between samples, over the SD of the samples."""
    return spread_of(np.diff(column.values.astype(float))) / (spread_of(column.values) or np.inf)


def _same_in_two_units(columns: dict[str, Channel]) -> str:
    """Describe a pair such as NeuroSky's `eegRawValue` and `eegRawValueVolts`, if there is one."""
    for short, long in itertools.permutations(columns, 2):
        if not long.startswith(short) or long[len(short)].isdigit():
            continue
        first = np.nan_to_num(columns[short].values)
        second = np.nan_to_num(columns[long].values)
        is_comparable = len(first) == len(second) and first.std() != second.std()
        if is_comparable and np.corrcoef(first, second)[0, 1] > 0.999:
            return f"{short} and {long} are one signal in two units"
    return ""
