"""One spelling for each channel, and which channels are the signal."""

import re
from collections.abc import Sequence

from neurofold.errors import NeurofoldError

_SITE = re.compile(r"(FP|AF|FC|FT|CP|TP|PO|[FCTPOIAMN])(\d{1,2}|Z)")
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_AUXILIARY = re.compile(
    r"^(POL |DC\d|EXG\d|STI\b|TRIG|STATUS|MARKER|EVENT|ANNOT|PHOTIC|RESP|S[AP]O2|PULSE|GSR|TEMP|ERGO)|ECG|EKG|EOG"
)


def canonical_channel(name: str) -> str:
    """`EEG FP1-REF` is `Fp1` and `T3` is `T7`. Names that are not scalp sites are put in capitals."""
    plain = " ".join(name.upper().split())
    core = re.sub(r"^EEG[ _-]?|[ _-](REF|LE|AR|AVG?|CAR)$|\.+$", "", plain)
    if not _SITE.fullmatch(core):
        return plain
    return _RENAMED.get(core, core).replace("FP", "Fp").replace("Z", "z")


def is_scalp_site(name: str) -> bool:
    return bool(_SITE.fullmatch(canonical_channel(name).upper()))


def is_auxiliary(name: str) -> bool:
    return bool(_AUXILIARY.search(canonical_channel(name)))


def pick(present: Sequence[str], wanted: Sequence[str] | None) -> list[int]:
    """Positions of the `wanted` channels or, by default, of all that are not ECG, EOG, triggers and the like."""
    names = [canonical_channel(name) for name in present]
    if wanted is None:
        asked = [name for name in names if not is_auxiliary(name)] or names
    else:
        asked = [canonical_channel(name) for name in wanted]
        if is_same_lone_channel(names, asked):
            return [0]
    if missing := [name for name in asked if name not in names]:
        raise NeurofoldError(describe_missing(missing, names))
    if twice := [name for name in dict.fromkeys(asked) if names.count(name) > 1]:
        raise NeurofoldError(
            f"it has two channels that are both {', '.join(twice)}. Rename one, or leave it out of dataset.channels."
        )
    return [names.index(name) for name in asked]


def is_same_lone_channel(present: Sequence[str], wanted: Sequence[str]) -> bool:
    """A needle's one channel is called anything, so lone channels match unless their names rule it out."""
    names = [*present, *wanted]
    is_known = all(is_scalp_site(name) or is_auxiliary(name) or "EMG" in name.upper() for name in names)
    return len(present) == len(wanted) == 1 and not (is_known and any(map(is_scalp_site, names)))


def describe_missing(missing: Sequence[str], present: Sequence[str]) -> str:
    return (
        f"it lacks the channel {', '.join(missing)} (it has {', '.join(present)}). "
        "Export it with that channel, or train on channels that all recordings have (dataset.channels)."
    )
