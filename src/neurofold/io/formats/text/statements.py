"""What the lines above the samples state: a rate, a unit, or something that bears on either and is not understood."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from neurofold.io.formats.exports.clocks import is_usual_rate, rate_of_interval
from neurofold.io.formats.exports.traces import Unknown
from neurofold.io.formats.text.rows import DATE
from neurofold.io.spreadsheets.text import plain_digits, to_number
from neurofold.io.units import microvolts_in, seconds_in

_NUMBER = r"(?P<number>\d{1,12}(?:[.,]\d{1,20}|[' ]\d{3}(?!\d)){0,3}(?:e[-+]?\d{1,3})?)"
_PER_SECOND = r"[km]?hz|k?sps|k?(?:s|sa|samples?) ?(?:/|per) ?s(?:ec(?:ond)?)?|k"
_TIME = r"(?:[muμ]|milli|micro)?s(?:ec(?:ond)?s?)?"
_VOLTS = r"(?:[muμn]|milli|micro|nano)?v(?:olts?)?"


def _statement(key: str, unit: str) -> re.Pattern[str]:
    """A key and a number, with the unit after either."""
    between = r"[\"\s:=,;|]{0,12}(?:(?:of|is|was|at) )?(?:eeg_)?"
    before, after = (
        rf"(?:[ _]?(?:in )?[(\[]?(?P<before>{unit})[)\]]?)?",
        rf"(?:[\"\s,;]{{0,3}}(?P<after>{unit})\b)?",
    )
    return re.compile(f"(?:{key}){before}{between}{_NUMBER}{after}")


_RATE = _statement(
    r"sampl(?:e|ing)[ _-]?(?:rate|freq[a-z]*)|(?<![a-z])(?:fs|srate|sfreq|sampled|(?:acquisition|data|export)[ _]?rate)"
    r"|abtast(?:rate|frequenz)|[ée]chantillonnage|muestreo|campionamento|amostragem",
    _PER_SECOND,
)
_INTERVAL = _statement(
    r"sampl(?:e|ing)[ _-]?(?:interval|period)|^\W{0,3}(?:interval|dt|delta[ _]?t|time ?step)", _TIME
)
_PER_SAMPLE = re.compile(rf"(?<![\d.,]){_NUMBER} ?(?P<after>{_TIME}) ?(?:/|per) ?sample\b")
_PERHAPS_A_RATE = (
    _statement(r"^\W{0,3}(?:frequency|frequenz|freq|rate)", _PER_SECOND),
    re.compile(rf"(?<![\d.,-]){_NUMBER}[\s,;]?(?P<after>k?hz|samples ?/ ?s(?:ec)?)\b"),
)
_OTHER_RATE = re.compile(r"(down|re|sub|up)-?sampl|decimat|original sampl")
_UNIT = re.compile(
    rf"(?:\b(?:units?|einheit|unit[ée]s?|unidad(?:es)?)[\"\s:=,;|(\[]{{1,12}}"
    r"|\b(?:values|data|amplitudes?|signals?) (?:are |is )?in )"
    rf"(?P<unit>(?:\d{{1,9}}(?:[.,]\d{{1,20}})? ?)?{_VOLTS})(?![\w/])"
)
_SCALE = re.compile(
    r"\bscal(e|ing)|multipl|factor|resolution|\blsb|(/|per )(bit|count|digit)|calibrat|conversion"
)
_GAIN = re.compile(r"\bgain|amplification|verstärkung")
_OTHER_SENSORS = re.compile(r"accel|gyro|\baux|\bforce\b|torque|gonio|\b(ecg|ekg|eog)\b")
_SAFE_TO_SHOW = re.compile(
    rf"(?:{_OTHER_RATE.pattern}|{_SCALE.pattern}|{_GAIN.pattern}|{_OTHER_SENSORS.pattern})(?:e|ed|ing|ion|ier|y)?"
    rf"|sampl(?:e|es|ed|ing)|rate|freq(?:uency)?|interval|range|units?|fs|by|in|to|per|bits?|counts?"
    rf"|{_PER_SECOND}|{_TIME}|{_VOLTS}"
)


@dataclass
class Statements:
    rates: set[float] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)  # each with its line, as it may be shown
    unclear_rates: list[Unknown] = field(default_factory=list)
    possible_rates: dict[float, str] = field(
        default_factory=dict
    )  # frequencies, which may be a filter's
    other_rates: list[str] = field(default_factory=list)  # lines that tell of resampling
    scales: list[str] = field(default_factory=list)  # lines that tell of a factor
    gains: list[str] = field(default_factory=list)
    other_sensors: list[str] = field(default_factory=list)


def read_statements(lines: Iterable[tuple[int, str]], mark: str) -> Statements:
    """Any other line is a remark, such as a name or a date. `mark` is the decimal mark of the samples."""
    found = Statements()
    for number, raw in lines:
        line = plain_digits(raw).casefold()
        where = f"line {number} ({shown(raw)})"
        rates = [_hertz(match, mark) for match in _RATE.finditer(line)]
        rates += [
            _hertz_of_interval(match)
            for pattern in (_INTERVAL, _PER_SAMPLE)
            for match in pattern.finditer(line)
        ]
        found.rates |= set(filter(None, rates))
        if None in rates:
            found.unclear_rates.append(
                Unknown(f"{where} may be read as more than one rate", "rate")
            )
        possible = [
            _hertz(match, mark) for pattern in _PERHAPS_A_RATE for match in pattern.finditer(line)
        ]
        found.possible_rates |= dict.fromkeys(filter(None, possible), where)
        found.units |= {match["unit"].replace("v", "V"): where for match in _UNIT.finditer(line)}
        numbers = {to_number(digits, mark) for digits in re.findall(r"\d[\d.,]{0,20}\d|\d", line)}
        for pattern, places in (
            (_OTHER_RATE, found.other_rates),
            (_SCALE, found.scales),
            (_GAIN, found.gains),
        ):
            if (
                pattern.search(line)
                and numbers - {0, 1}
                and not re.search(r"resolution\W+\d+\W?bit", line)
            ):
                places.append(where)
        if _OTHER_SENSORS.search(line):
            found.other_sensors.append(where)
    found.units = dict(
        {microvolts_in(unit): (unit, where) for unit, where in found.units.items()}.values()
    )
    return found


def states_rate_or_unit(text: str) -> bool:
    return any(pattern.search(text.casefold()) for pattern in (_RATE, _PER_SAMPLE, _UNIT))


def shown(line: str) -> str:
    """The line with only the words of rates, units and sensors, and their numbers: others may name a patient."""
    tokens = re.findall(r"[^\W\d_]+|\d+(?:[.,]\d+)*", re.sub(DATE, " x ", line[:300]))
    is_safe = [bool(_SAFE_TO_SHOW.fullmatch(token.casefold())) for token in tokens]
    words = []
    for at, token in enumerate(tokens):
        is_quantity = token[0].isdigit() and any(is_safe[max(at - 1, 0) : at + 2])
        words.append(token if is_safe[at] or is_quantity else "…")
    return '"' + re.sub(r"…( …)+", "…", " ".join(words[:16])) + '"'


def _hertz(match: re.Match[str], mark: str) -> float | None:
    """None if the number may be read in two ways, or is too low to be in hertz and does not say so."""
    digits, unit = match["number"], match["after"] or match.groupdict().get("before") or ""
    factor = {"k": 1e3, "m": 1e6}.get(unit[:1], 1.0)
    if mark == "." and not match["after"]:  # a comma may end the cell
        digits = re.split(r",(?!\d{3}(?!\d))", digits)[0]
    readings = {sign: number * factor for sign in ".," if (number := to_number(digits, sign))}
    if len(set(readings.values())) > 1:  # as in 20,000
        if is_usual_rate(readings[mark]):
            return readings[mark]
        # `20.000` above samples with decimal points may well mean 20, but nobody records at 256,000 Hz.
        return min(readings.values()) if is_usual_rate(min(readings.values())) else None
    rate = next(iter(readings.values()), None)
    return rate if rate and (unit or rate >= 20) else None


def _hertz_of_interval(match: re.Match[str]) -> float | None:
    """Zero if it is no time between samples, as that between stimuli is."""
    unit = match["after"] or match.groupdict().get("before") or ""
    seconds = (to_number(match["number"].replace(",", "."), ".") or 0.0) * (seconds_in(unit) or 0.0)
    return rate_of_interval(seconds) if 1e-6 < seconds <= 0.02 else 0.0
