"""Units of voltage and of time, however they are spelt."""

import re

from neurofold.errors import NeurofoldError

_PREFIXES = {
    "": 1e6,
    "m": 1e3,
    "milli": 1e3,
    "u": 1.0,
    "μ": 1.0,
    "micro": 1.0,
    "n": 1e-3,
    "nano": 1e-3,
}
_UNIT = re.compile(r"(\d+(?:[.,]\d+)?(?:e-?\d+)?)?\s*(|m|milli|u|μ|micro|n|nano)\s*v(?:olts?)?")
_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milli ?sec(ond)?s?": 1e-3,
    r"[uμ]s|(u|μ|micro)sec(ond)?s?": 1e-6,
    r"mins?|minutes?": 60.0,
    r"hrs?|hours?": 3600.0,
}
_OTHER_UNIT = re.compile(
    r"m?g|n|kn|newtons?|n[.·* -]?mm?|kgf?|lb[sf]?|[mc]?m/s.*|(deg(rees?)?|°|rad)(/s.*)?"
    r"|dps|°?c|%( ?mvc)?|hz|bpm"
    r"|[ckm]?m|mmhg|cmh2o|k?pa|psi|m?l/(s|min).*|ml|k?(ohms?|ω)|[uμ][st]|db|ma"
    r"|[uμm]?v[-.·* ]s(ec)?|" + "|".join(_SECONDS)
)
_COUNT_UNIT = re.compile(r"(adc ?)?(counts?|units?)|adc|a\.?u\.?|bits?|lsb|raw|-|n/a|none")


def is_other_unit(text: str) -> bool:
    """Return whether the text is a common unit of something other than voltage, such as `deg/s`."""
    return bool(_OTHER_UNIT.fullmatch(text.casefold()))


def is_count_unit(text: str) -> bool:
    """Return whether the text stands for a unit, and says only that values are not calibrated."""
    return bool(_COUNT_UNIT.fullmatch(text.casefold()))


def is_unit(text: str) -> bool:
    """Return whether the text is a unit that is known, without a number."""
    is_voltage = bool(microvolts_in(text)) and not text[0].isdigit()
    return is_voltage or is_other_unit(text) or is_count_unit(text)


def seconds_in(unit: str) -> float | None:
    """Return how many seconds one `unit` is, such as `msec`, or None if it is not a time."""
    for spelling, seconds in _SECONDS.items():
        if re.fullmatch(spelling, unit.casefold()):
            return seconds
    return None


def microvolts_in(unit: str) -> float | None:
    """Return how many µV one `unit` is, such as `mv` or `0.25 uV`, or None if it is no voltage."""
    spelling = unit.strip().casefold().replace("âμ", "μ")  # UTF-8 that was once read as Latin-1
    match = _UNIT.fullmatch(spelling)
    if not match:
        return None
    multiple = float((match[1] or "1").replace(",", "."))
    return multiple * _PREFIXES[match[2]] or None


def scale_of_channel(stated: str, given: str | None, typical: float) -> float:
    """Return the µV in a channel's `stated` unit, or in the `given` one if that is no voltage."""
    if scale := microvolts_in(stated):
        return scale
    if stated and not given:
        raise NeurofoldError(
            f"a channel's unit is {stated!r}, which is no voltage. If it is EEG or EMG, "
            "give its true unit, as in dataset.unit=uV (for predict: unit=uV)."
        )
    return stated_scale(given, typical)


def stated_scale(unit: str | None, typical: float, *, are_counts: bool = False) -> float:
    """Return the µV in the unit given for a file that has none. `typical` is its signal's SD."""
    if not unit and are_counts:
        raise NeurofoldError(
            "it does not state its unit, and holds whole counts. Give the size of one count, "
            "from the recorder's manual, as in dataset.unit=0.25uV or a `unit` column "
            "(for predict: unit=0.25uV)."
        )
    if not unit:
        likely = "V"
        if typical >= 1:
            likely = "uV"
        elif typical >= 1e-3:
            likely = "mV"
        raise NeurofoldError(
            f"it does not state its unit. Its values vary by about {typical:.3g}, "
            f"which looks like {likely}. "
            f"Say so with dataset.unit={likely} or a `unit` column (for predict: unit={likely})."
        )
    scale = microvolts_in(unit)
    if scale is None:
        raise NeurofoldError(
            f"its unit is given as {unit!r}. Use V, mV, uV or nV, or a multiple such as '0.25 uV'."
        )
    return scale
