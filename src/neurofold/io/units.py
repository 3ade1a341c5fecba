"""Units of voltage, however they are spelt."""

import re

from neurofold.errors import NeurofoldError

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_UNIT = re.compile(r"(\d+(?:[.,]\d+)?(?:e-?\d+)?)?\s*(|m|milli|u|μ|micro|n|nano)\s*v(?:olts?)?")
_OTHER_UNIT = re.compile(
    r"m?s|sec|min|m?g|n|nm|kg|m/s.*|(deg|°|rad)(/s(ec)?)?|dps|°?c|%|hz|bpm|mmhg|[ck]?m|mm|k?(ohms?|ω)|[uμ][st]|db", re.I
)


def is_other_unit(text: str) -> bool:
    """Whether the text is a common unit of something other than voltage, such as `g` or `deg/s`."""
    return bool(_OTHER_UNIT.fullmatch(text.casefold()))


def microvolts_in(unit: str) -> float | None:
    """How many µV one `unit` is, such as `mv` or `0.25 uV`; None if it is not a voltage."""
    found = _UNIT.fullmatch(unit.strip().casefold())
    return float((found[1] or "1").replace(",", ".")) * _PREFIXES[found[2]] or None if found else None


def scale_of_channel(stated: str, given: str | None, typical: float) -> float:
    """The scale for a channel whose file says `stated`. The `given` unit serves where that is no voltage."""
    if stated and not given and not microvolts_in(stated):
        raise NeurofoldError(
            f"a channel's unit is {stated!r}, which is no voltage. If it is EEG or EMG, give its true unit, "
            "as in dataset.unit=uV (for predict: unit=uV)."
        )
    return microvolts_in(stated) or stated_scale(given, typical)


def stated_scale(unit: str | None, typical: float, *, are_counts: bool = False) -> float:
    """The scale for a file that has no unit of its own, in which the signal's SD is `typical`."""
    if not unit and are_counts:
        raise NeurofoldError(
            "it does not state its unit, and holds whole counts. Give the size of one count, from the recorder's "
            "manual, as in dataset.unit=0.25uV or a `unit` column (for predict: unit=0.25uV)."
        )
    if not unit:
        likely = "uV" if typical >= 1 else "mV" if typical >= 1e-3 else "V"
        raise NeurofoldError(
            f"it does not state its unit. Its values vary by about {typical:.3g}, which looks like {likely}. "
            f"Say so with dataset.unit={likely} or a `unit` column (for predict: unit={likely})."
        )
    scale = microvolts_in(unit)
    if scale is None:
        raise NeurofoldError(f"its unit is given as {unit!r}. Use V, mV, uV or nV, or a multiple such as '0.25 uV'.")
    return scale
