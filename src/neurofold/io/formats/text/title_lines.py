"""What the lines above a table state of its rate and its unit.

    Jane Doe, 01.02.1961        a remark, which is passed over and never shown
    Sampling rate: 2 kHz        a rate
    Low-pass 500 Hz             a frequency, which may or may not be the rate
    Units: mV                   a unit
    Gain 1000                   a factor, which may or may not have been applied

`read_statements` collects them. `with_stated_rate` and `with_stated_unit` put what is certain into
the export, and leave the rest as questions for the user. Lines are matched in small letters.
"""

import itertools
import re
from dataclasses import dataclass, field, replace

from neurofold.io.formats.exports.clocks import implied_rate, is_usual_rate, rate_of_interval
from neurofold.io.formats.exports.traces import Export, Unknown, clocks_of
from neurofold.io.formats.text.sample_rows import DATE, Row, number_in
from neurofold.io.spreadsheets.text_and_numbers import plain_digits, to_number
from neurofold.io.units import microvolts_in, seconds_in

# `256`, `2 000`, `2,000.5`, `2e3`
_NUMBER = r"(?P<number>\d{1,12}(?:[.,]\d{1,20}|[' ]\d{3}(?!\d)){0,3}(?:e[-+]?\d{1,3})?)"
# `khz`, `sps`, `samples per second`
_PER_SECOND = r"[km]?hz|k?sps|k?(?:s|sa|samples?) ?(?:/|per) ?s(?:ec(?:ond)?)?|k"
_TIME = r"(?:[muμ]|milli|micro)?s(?:ec(?:ond)?s?)?"  # `ms`, `microseconds`
_VOLTS = r"(?:[muμn]|milli|micro|nano)?v(?:olts?)?"  # `uv`, `millivolts`


def _statement(key: str, unit: str) -> re.Pattern[str]:
    """Return the pattern of a key and a number, with the unit after either."""
    unit_before = rf"(?:[ _]?(?:in )?[(\[]?(?P<before>{unit})[)\]]?)?"  # ` (khz)`, ` in hz`
    between = r"[\"\s:=,;|]{0,12}(?:(?:of|is|was|at) )?(?:eeg_)?"  # ` = `, ` is `, `:eeg_`
    unit_after = rf"(?:[\"\s,;]{{0,3}}(?P<after>{unit})\b)?"  # ` hz`
    return re.compile(f"(?:{key}){unit_before}{between}{_NUMBER}{unit_after}")


# `sampling rate: 2 khz`, `fs=256`, `abtastrate (hz);2000`
_RATE = _statement(
    r"sampl(?:e|ing)[ _-]?(?:rate|freq[a-z]*)"
    r"|(?<![a-z])(?:fs|srate|sfreq|sampled|sampling(?= ?[:=])|(?:acquisition|data|export)[ _]?rate)"
    r"|abtast(?:rate|frequenz)|[ée]chantillonnage|muestreo|campionamento|amostragem",
    _PER_SECOND,
)
# `sampling interval: 0.5 ms`, `dt = 0.001 s`
_INTERVAL = _statement(
    r"sampl(?:e|ing)[ _-]?(?:interval|period)|^\W{0,3}(?:interval|dt|delta[ _]?t|time ?step)", _TIME
)
# `500 us/sample`
_PER_SAMPLE = re.compile(rf"(?<![\d.,]){_NUMBER} ?(?P<after>{_TIME}) ?(?:/|per) ?sample\b")
# `frequency: 2000`
_FREQUENCY = _statement(r"^\W{0,3}(?:frequency|frequenz|freq|rate)", _PER_SECOND)
# `notch 50 hz`, but not the band `20-450 hz`
_IN_HERTZ = re.compile(rf"(?<![\d.,-]){_NUMBER}[\s,;]?(?P<after>k?hz|samples ?/ ?s(?:ec)?)\b")
# `units: mv`, `values are in 0.25 uv`
_UNIT = re.compile(
    r"(?:\b(?:units?|einheit|unit[ée]s?|unidad(?:es)?)[\"\s:=,;|(\[]{1,12}"
    r"|\b(?:values|data|amplitudes?|signals?) (?:are |is )?in )"
    rf"(?P<unit>(?:\d{{1,9}}(?:[.,]\d{{1,20}})? ?)?{_VOLTS})(?![\w/])"
)
_RESAMPLING = re.compile(r"(down|re|sub|up)-?sampl|decimat|original sampl")  # `downsampled by 4`
# `scale factor 0.5`, `0.02 uv/bit`
_SCALE = re.compile(
    r"\bscal(e|ing)|multipl|factor|resolution|\blsb|(/|per )(bit|count|digit)|calibrat|conversion"
)
_BIT_DEPTH = re.compile(r"resolution\W+\d+\W?bit")  # `resolution: 16 bit`, which is no factor
_GAIN = re.compile(r"\bgain|amplification|verstärkung")  # `gain 1000`
# `eeg followed by accel data`
_OTHER_SENSORS = re.compile(
    r"accel|gyro|\baux|\bforce\b|torque|gonio|\b(ecg|ekg|eog|angle|deg|degrees|newtons?)\b"
)
_DIGITS = re.compile(r"\d[\d.,]{0,20}\d|\d")  # the `1,000` of `gain 1,000.`
_CELL_END = re.compile(r",(?!\d{3}(?!\d))")  # the comma in `256,1`, but not that in `2,000`
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+(?:[.,]\d+)*")  # `fs` and `2.5` in `fs=2.5`
_ELLIPSES = re.compile(r"…( …)+")  # `… … …`
# `downsampled`, `by`, `khz`: words that cannot name a person
_SAFE_TO_SHOW = re.compile(
    rf"(?:{_RESAMPLING.pattern}|{_SCALE.pattern}|{_GAIN.pattern}|{_OTHER_SENSORS.pattern})"
    r"(?:e|ed|ing|ion|ier|y)?"
    r"|sampl(?:e|es|ed|ing)|rate|freq(?:uency)?|interval|range|units?|fs|by|in|to|per|bits?|counts?"
    r"|ch|channels?|columns?|labels?|types?|sensors?|eeg|emg"
    rf"|{_PER_SECOND}|{_TIME}|{_VOLTS}"
)


@dataclass
class Statements:
    """What a title says. A place names a line and shows its harmless words."""

    rates: set[float] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)  # each with its place
    frequencies: dict[float, str] = field(default_factory=dict)  # each with its place
    unclear_rates: list[Unknown] = field(default_factory=list)
    resamplings: list[Unknown] = field(default_factory=list)
    scales: list[Unknown] = field(default_factory=list)
    gains: list[Unknown] = field(default_factory=list)
    other_sensors: list[Unknown] = field(default_factory=list)


def read_statements(rows: list[Row], lines: list[str], mark: str) -> Statements:
    """Return what the `rows` state, as they stand among the file's `lines`.

    `mark` is the decimal mark of the samples.
    """
    statements = Statements()
    for row in rows:
        text = lines[row.line - 1]
        place = f"line {row.line} ({redacted(text)})"
        text = plain_digits(text).casefold()
        _add_rates(statements, text, place, mark)
        _add_doubts(statements, text, place, mark)
        for match in _UNIT.finditer(text):
            statements.units[match["unit"].replace("v", "V")] = place
    # `uV` and `microvolts` are one unit.
    by_size = {microvolts_in(unit): (unit, place) for unit, place in statements.units.items()}
    statements.units = dict(by_size.values())
    return statements


def with_stated_rate(export: Export, statements: Statements) -> Export:
    """Return the export with the title's rates, and with the doubts that no clock settles.

    A frequency that is not called the sampling rate may be a filter's, so it counts only if a clock
    agrees with it.
    """
    rates = sorted({*export.rates, *statements.rates})
    clock_rates = []
    for clock in clocks_of(export.blocks[0]):
        if implied := implied_rate(clock):
            clock_rates.append(implied[0])
    if any(trace.rate for trace in export.blocks[0].traces):  # each column has its own
        return export
    if clock_rates:
        for frequency, clock_rate in itertools.product(statements.frequencies, clock_rates):
            if not rates and abs(frequency / clock_rate - 1) < 1e-3:
                rates = [frequency]
        return replace(export, rates=rates)

    unknown = [*export.unknown, *statements.unclear_rates]
    if rates:
        unknown += statements.resamplings
    else:
        for place in dict.fromkeys(statements.frequencies.values()):
            unknown.append(Unknown(f"{place} may or may not be its sampling rate", "rate"))
    return replace(export, rates=rates, unknown=unknown)


def with_stated_unit(export: Export, statements: Statements) -> Export:
    """Return the export with the title's unit, or with the doubts about it.

    A unit in a column's header is that of its values. One in the title may be the unit before a
    factor or a gain.
    """
    units = {export.unit: ""} if export.unit else statements.units
    doubts = []
    if units and not any(microvolts_in(trace.unit) for trace in export.blocks[0].traces):
        if len(units) == 1:
            doubts = list(dict.fromkeys(statements.scales + statements.gains))
        else:
            for place in units.values():
                doubts.append(Unknown(f"{place} gives one of several units", "unit"))
    unit = next(iter(units)) if len(units) == 1 and not doubts else ""
    return replace(export, unit=unit, unknown=[*export.unknown, *doubts])


def states_rate_or_unit(text: str) -> bool:
    """Return whether the text states a sampling rate or a unit of voltage."""
    return any(pattern.search(text.casefold()) for pattern in (_RATE, _PER_SAMPLE, _UNIT))


def redacted(line: str) -> str:
    """Quote a line with only the words of rates, units and sensors, and the numbers beside them.

    Any other word may name a patient: `Jane Doe gain 1000` is shown as `"… gain 1000"`.
    """
    tokens = _WORD_OR_NUMBER.findall(re.sub(DATE, " x ", line[:300]))
    is_safe = [_SAFE_TO_SHOW.fullmatch(token.casefold()) for token in tokens]
    words = []
    for index, token in enumerate(tokens[:16]):
        is_quantity = token[0].isdigit() and any(is_safe[max(index - 1, 0) : index + 2])
        words.append(token if is_safe[index] or is_quantity else "…")
    return '"' + _ELLIPSES.sub("…", " ".join(words)) + '"'


def _add_rates(statements: Statements, text: str, place: str, mark: str) -> None:
    """Add the rates that a line states, directly or as an interval, and its other frequencies."""
    rates = [_hertz(match, mark) for match in _RATE.finditer(text)]
    statements.rates.update(rate for rate in rates if rate)
    if None in rates:
        doubt = Unknown(f"{place} may be read as more than one rate", "rate")
        statements.unclear_rates.append(doubt)
    for match in (*_INTERVAL.finditer(text), *_PER_SAMPLE.finditer(text)):
        seconds = number_in(match["number"]) * (seconds_in(_unit_in(match)) or 0.0)
        if 1e-6 < seconds <= 0.02:  # a longer interval may be that between stimuli
            statements.rates.add(rate_of_interval(seconds))
    for match in (*_FREQUENCY.finditer(text), *_IN_HERTZ.finditer(text)):
        if frequency := _hertz(match, mark):
            statements.frequencies[frequency] = place


def _add_doubts(statements: Statements, text: str, place: str, mark: str) -> None:
    """Add what a line tells of other sensors, and of resampling or scaling by a factor."""
    if _OTHER_SENSORS.search(text):
        statements.other_sensors.append(Unknown(f"{place} tells of other sensors", "channels"))
    factors = {to_number(digits, mark) for digits in _DIGITS.findall(text)} - {0, 1}
    if not factors or _BIT_DEPTH.search(text):
        return
    if _RESAMPLING.search(text):
        statements.resamplings.append(Unknown(f"{place} tells of a change of rate", "rate"))
    doubt = Unknown(f"{place} may or may not have been applied to its values", "unit")
    if _SCALE.search(text):
        statements.scales.append(doubt)
    if _GAIN.search(text):
        statements.gains.append(doubt)


def _unit_in(match: re.Match[str]) -> str:
    return match["after"] or match.groupdict().get("before") or ""


def _hertz(match: re.Match[str], mark: str) -> float | None:
    """Return a matched frequency in hertz.

    It is None if the number may be read in two ways, or has no unit and is too low to be in hertz.
    """
    digits = match["number"]
    if mark == "." and not match["after"]:
        digits = _CELL_END.split(digits)[0]
    unit = _unit_in(match)
    factor = {"k": 1e3, "m": 1e6}.get(unit[:1], 1.0)
    readings = {}  # by the decimal mark that is assumed
    for assumed in ".,":
        if number := to_number(digits, assumed):
            readings[assumed] = number * factor
    if not readings:
        return None
    lowest = min(readings.values())
    if lowest == max(readings.values()):
        return lowest if unit or lowest >= 20 else None
    # As in `20,000`. Above samples with decimal points, `20.000` may well mean 20, but nobody
    # records at 256,000 Hz.
    if is_usual_rate(readings[mark]):
        return readings[mark]
    return lowest if is_usual_rate(lowest) else None
