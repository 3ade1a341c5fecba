"""What each column or channel of an export is, and whether the choice among them would be a guess."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel, is_ear_site, is_scalp_site
from neurofold.io.contents import COUNTER, DIGITAL, kind_by_values, only_rises
from neurofold.io.formats.arrays import spread_of, unnamed_channels
from neurofold.io.formats.exports.types import Export, Trace
from neurofold.io.sensors import is_muscle, is_named_signal, is_sensor, words_of
from neurofold.io.source import Channel
from neurofold.io.units import is_count_unit, microvolts_in

_SIGNAL_WORD = re.compile(r"s?(eeg|emg|exg)\w*")
_INPUT_WORD = re.compile(r"ch|chn|chan|channel|kanal|canal|electrode|raw|signal")
# Beyond the muscles that are known everywhere: in an export, there is no scalp site that these could be mistaken for.
_MUSCLE_WORD = re.compile(
    r"(bize|trize|pect|brachi|inteross|thenar|hypothenar|gastro|glut|peron|fibul|semi[tm]|hamstr|frontalis|orbic|genio"
    r"|tongue|sterno|scalen|diaphr|paraspin|erector|latiss|obliq|zygom|corrug|muscle|needle)\w*"
    r"|ta|sol|mg|lg|gm|gl|vl|vlo|vm|vmo|rf|bf|bb|tb|fcu|ecu|fds|edb|scm"
)
_POSITION = re.compile(r"ch\d+", re.I)
_UNEQUAL, _UNEQUAL_IN_A_DUMP = 100.0, 10.0  # times another column's size
_LARGER, _MOST_MICROVOLTS = 30.0, 10_000.0  # no muscle gives such a root mean square
_SMOOTHER = (
    10.0  # times: a force or an angle changes far less from sample to sample than EEG or EMG
)


def says_signal(name: str) -> bool:
    """Whether the name is that of an electrode or a muscle, or says EEG or EMG."""
    is_named_so = any(
        _SIGNAL_WORD.fullmatch(word) or _MUSCLE_WORD.fullmatch(word) for word in words_of(name)
    )
    return is_named_so or is_muscle(name) or is_scalp_site(name) or is_ear_site(name)


def says_input(name: str) -> bool:
    """Whether the name is that of an amplifier's input, such as `Channel 2`."""
    return any(map(_INPUT_WORD.fullmatch, words_of(name)))


def channels_of(
    traces: Sequence[Trace], export: Export, given: Sequence[str] | None
) -> tuple[Channel, ...]:
    """The `given` names serve where the file has none. In a MATLAB file, they replace those that name no site."""
    kinds = [_kind(trace, len(traces) == 1, export.is_array) for trace in traces]
    if not any(trace.name for trace in traces):
        return (
            unnamed_channels(kinds, given)
            if export.is_array
            else _numbered_channels(traces, kinds, given)
        )
    channels = _named_channels(traces, kinds, export)
    if export.has_any_input:
        channels = _without_other_sensors(traces, channels)
    return (
        _with_given_names(channels, given, may_replace=bool(traces[0].variable))
        if given
        else channels
    )


def _kind(trace: Trace, is_alone: bool, is_array: bool) -> str:
    if trace.kind:
        return trace.kind
    if trace.unit and not microvolts_in(trace.unit) and not is_count_unit(trace.unit):
        return f"in {trace.unit}"
    if is_alone or is_scalp_site(trace.name):
        return ""
    kind = kind_by_values(trace.values)
    if is_array and kind not in (COUNTER, DIGITAL):
        return ""
    return (
        "" if kind != COUNTER and is_named_signal(trace.name) else kind
    )  # a dead electrode has few values too


def _named_channels(
    traces: Sequence[Trace], kinds: list[str], export: Export
) -> tuple[Channel, ...]:
    possible = [
        at for at, trace in enumerate(traces) if not kinds[at] and not is_sensor(trace.name)
    ]
    varying = [at for at in possible if spread_of(traces[at].values)]
    channels, uses = [], Counter(trace.name for trace in traces)
    for at, (trace, kind) in enumerate(zip(traces, kinds, strict=True)):
        is_unused = not _is_surely_signal(trace, export) or (
            export.has_any_input and not np.any(np.nan_to_num(trace.values))
        )
        is_spacer = not kind and varying and at not in varying and is_unused
        # Amplifiers of one model have one name, and differ only in their inputs.
        is_repeated = _POSITION.fullmatch(trace.alias) and uses[trace.name] > 1
        name = f"{trace.name} {trace.alias}" if is_repeated else trace.name
        channels.append(Channel(name, kind, trace.alias, "constant" if is_spacer else ""))
    return tuple(channels)


def _numbered_channels(
    traces: Sequence[Trace], kinds: list[str], given: Sequence[str] | None
) -> tuple[Channel, ...]:
    """Numbers start after a first column of time. In a device's dump, constant columns are unused inputs."""
    is_time_first = len(traces) > 1 and (only_rises(traces[0].values) or traces[0].is_clock)
    first = int(is_time_first and len(given or ()) != len(traces))
    channels = [*[Channel("time", COUNTER)][:first], *unnamed_channels(kinds[first:], given)]
    varying = [at for at, trace in enumerate(traces) if not kinds[at] and spread_of(trace.values)]
    if any(kinds[first:]) and varying and not given:
        for at in set(range(len(traces))) - set(varying):
            channels[at] = dataclasses.replace(channels[at], flaw="" if kinds[at] else "constant")
    return tuple(channels)


def _with_given_names(
    channels: tuple[Channel, ...], given: Sequence[str], *, may_replace: bool
) -> tuple[Channel, ...]:
    """Names that are given go by position, so they never replace a site, or a name that is among them."""
    own = {canonical_channel(channel.name) for channel in channels}
    signals = [
        at for at, channel in enumerate(channels) if not channel.kind or len(given) == len(channels)
    ]
    if len(given) != len(signals) or own & set(map(canonical_channel, given)):
        return channels
    named = list(channels)
    for at, name in zip(signals, given, strict=True):
        if may_replace and not any(map(is_scalp_site, own)):
            named[at] = dataclasses.replace(named[at], name=name, alias=named[at].name)
        elif _POSITION.fullmatch(named[at].alias):
            named[at] = dataclasses.replace(named[at], alias=name)
    return tuple(named)


def _is_surely_signal(trace: Trace, export: Export) -> bool:
    if export.is_array or says_signal(trace.name):
        return True
    return not export.has_any_input and (says_input(trace.name) or bool(microvolts_in(trace.unit)))


def _size(trace: Trace) -> float:
    """The root mean square with any offset, in microvolts if the unit is known."""
    finite = trace.values[np.isfinite(trace.values)].astype(float)
    return (
        float(np.sqrt(np.mean(finite**2))) * (microvolts_in(trace.unit) or 1.0)
        if finite.size
        else 0.0
    )


def _roughness(trace: Trace) -> float:
    return spread_of(np.diff(trace.values.astype(float))) / (spread_of(trace.values) or np.inf)


def _without_other_sensors(
    traces: Sequence[Trace], channels: tuple[Channel, ...]
) -> tuple[Channel, ...]:
    """An input whose name says nothing is no electrode if it is far larger than any that is one, or can be."""
    possible = [
        at
        for at, channel in enumerate(channels)
        if not channel.kind and not is_sensor(channel.name)
    ]
    known = [at for at in possible if says_signal(channels[at].name)]
    largest = max((_size(traces[at]) for at in known), default=0.0)
    limit = max(_LARGER * largest, _MOST_MICROVOLTS)
    large = [at for at in possible if largest and _size(traces[at]) > limit]
    kind = "far larger than the channels that are named as EEG or EMG"
    return tuple(
        dataclasses.replace(channel, kind=kind) if at in large else channel
        for at, channel in enumerate(channels)
    )


def require_no_doubt(
    traces: Sequence[Trace],
    channels: Sequence[Channel],
    rows: list[int],
    export: Export,
    *,
    has_given_names: bool,
) -> None:
    """Columns that nothing marks as signal are taken together with others only if they are alike."""
    has_names = any(trace.name for trace in traces)
    if export.is_array or (
        has_given_names and (not has_names or any(trace.variable for trace in traces))
    ):
        return
    chosen = {channels[at].name: traces[at] for at in rows if not channels[at].flaw}
    spreads = {
        name: spread for name, trace in chosen.items() if (spread := spread_of(trace.values))
    }
    if len(spreads) < 2 or all(is_scalp_site(name) or is_ear_site(name) for name in spreads):
        return
    is_dump = sum(bool(channel.kind) for channel in channels) > 1 or any(
        channel.flaw for channel in channels
    )
    limit = _UNEQUAL_IN_A_DUMP if is_dump and not has_names else _UNEQUAL
    if doubt := _doubt({name: chosen[name] for name in spreads}, export, limit):
        listed = ", ".join(f"{name} (SD {spread:.3g})" for name, spread in spreads.items())
        raise NeurofoldError(
            f"which columns are the signal? It has {listed}, and {doubt}. List them in dataset.channels."
        )


def _doubt(chosen: dict[str, Trace], export: Export, limit: float) -> str:
    unknown = [name for name, trace in chosen.items() if not _is_surely_signal(trace, export)]
    # A muscle's name alone does not cast doubt on its neighbour, which is mostly a muscle that we do not know.
    is_marked = any(_is_marked(trace) for name, trace in chosen.items() if name not in unknown)
    in_volts = all(microvolts_in(trace.unit) for trace in chosen.values())
    if unknown and is_marked and not in_volts:
        return f"{', '.join(unknown)} may or may not be EEG or EMG"
    spreads = [
        spread_of(trace.values) * (microvolts_in(trace.unit) or 1.0) for trace in chosen.values()
    ]
    if unknown and max(spreads) > limit * min(spreads):
        return "their sizes differ too much for one kind of signal"
    if smooth := _far_smoother(chosen, export):
        return f"{', '.join(smooth)} changes far more slowly than the others, as a force or an angle does"
    if twins := _same_in_two_units(chosen):
        return f"{twins} are one signal in two units"
    return ""


def _is_marked(trace: Trace) -> bool:
    is_named_so = any(map(_SIGNAL_WORD.fullmatch, words_of(trace.name))) or says_input(trace.name)
    return is_named_so or is_scalp_site(trace.name) or bool(microvolts_in(trace.unit))


def _far_smoother(chosen: dict[str, Trace], export: Export) -> list[str]:
    """Among the channels whose names do not say what they are."""
    known = [_roughness(trace) for trace in chosen.values() if says_signal(trace.name)]
    if not known and not export.has_any_input:
        return []
    others = {
        name: _roughness(trace) for name, trace in chosen.items() if not says_signal(trace.name)
    }
    usual = min(known) if known else max(others.values())
    return [name for name, roughness in others.items() if _SMOOTHER * roughness < usual]


def _same_in_two_units(chosen: dict[str, Trace]) -> str:
    """As NeuroSky's `eegRawValue` and `eegRawValueVolts`."""
    for short, long in itertools.permutations(chosen, 2):
        if long.startswith(short) and not long[len(short)].isdigit():
            first, second = np.nan_to_num(chosen[short].values), np.nan_to_num(chosen[long].values)
            is_comparable = len(first) == len(second) and first.std() != second.std()
            if is_comparable and np.corrcoef(first, second)[0, 1] > 0.999:
                return f"{short} and {long}"
    return ""
