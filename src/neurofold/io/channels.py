"""What a channel's name says: its site on the scalp, its reference, and one spelling for it."""

import functools
import re
from collections.abc import Sequence

from neurofold.io.sensors import is_muscle, is_sensor

_ROWS = "FP|AF|FC|FT|CP|TP|PO|[FCTP]"
_HALFWAY_ROWS = "AFP|AFF|FFC|FCC|CCP|CPP|PPO|POO|FFT|FTT|TTP|TPP|OI|NFP|FAF|CFC|PCP|OPO"
_SCALP = re.compile(
    rf"({_ROWS}|{_HALFWAY_ROWS})([1-9]|10|Z)[H']?|O([129Z]|10)H?|[IN][12Z]H?|CB[12]|(AF|FT|TP|PO)1[12]"
)
_EARS = re.compile(r"[AM][12]")
# Wider than the sites: the names of numbered caps, such as `EEG A16-REF`, are tidied too.
_SITE_LIKE = re.compile(rf"({_ROWS}|[OIAMN])(\d{{1,2}}|Z)")
_NEW_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_SIGNAL_PREFIX = re.compile(r"^(EEG[ _.:-]*|RAW[ _.])")
_PAIR = re.compile(r"(.+?) ?[-–:_/] ?(.+)")
_CLOSE_PAIR = re.compile(r"(\w+) (\w+)|(\w{2,}?)([AM][12])")  # `C3 A2` and `C3A2`
# What recorders write around a site: the input's number, the unit, or the word EEG.
_BEFORE_A_SITE = re.compile(r"^(POL |(EEG|CH|CHAN|CHANNEL)? ?\d+ ?[ :._] ?|\[\d+\] ?)")
_AFTER_A_SITE = re.compile(r"( ?[\[(](\d+|[UΜM]?V|EEG)[\])]|[ _]EEG| ?#\d+)+$")
_CYRILLIC_LOOKALIKES = str.maketrans("АСМОРТ", "ACMOPT")

COMMON, AVERAGE, LINKED_EARS = "common", "average", "linked ears"
_REFERENCES = {
    COMMON: r"REF\d?|RF|G2|CS2|COM|COMMON|ORG|GND",
    AVERAGE: r"AR|AV|AVG|AVE|AVR|CAR|AVEREF|(COMMON )?AVERAGED?( REF(ERENCE)?)?",
    LINKED_EARS: r"LE|CLE|LER|AA|A12|A1 ?[+,&]? ?A2|\(A1 ?\+ ?A2\)(/2)?|LINKED[ _-]EAR(LOBE)?S",
    "linked mastoids": r"LM|M12|M1 ?[+,&]? ?M2|LINKED[ _-]MASTOIDS",
}
_REFERENCE_SUFFIX = re.compile(rf"[ _:-]+({'|'.join(_REFERENCES.values())})$")


def plain_spelling(name: str) -> str:
    """In capitals, and without stray spaces."""
    return " ".join(name.upper().split())


def canonical_channel(name: str) -> str:
    """`EEG FP1-REF` and `FP1[1]` are `Fp1`, `T3` is `T7` and `T3-T5` is `T7-P7`. Other names are put in capitals."""
    return "-".join(_sites_in(name)) or plain_spelling(name)


@functools.lru_cache(maxsize=4096)
def _sites_in(name: str) -> tuple[str, ...]:
    """One site, the two of a bipolar pair, or none."""
    plain = plain_spelling(name).rstrip(".")
    sites = _split(_REFERENCE_SUFFIX.sub("", plain), _PAIR)
    if not all(_SCALP.fullmatch(site) or _SITE_LIKE.fullmatch(site) for site in sites):
        bare = _BEFORE_A_SITE.sub("", _AFTER_A_SITE.sub("", plain.translate(_CYRILLIC_LOOKALIKES)))
        bare = _REFERENCE_SUFFIX.sub("", bare)
        readings = [_split(bare, pair) for pair in (_PAIR, _CLOSE_PAIR)]
        sites = next((sites for sites in readings if all(map(_is_on_the_head, sites))), [])
    return tuple(
        _NEW_NAMES.get(site, site).replace("FP", "Fp").replace("Z", "z").replace("H", "h")
        for site in sites
    )


def _split(name: str, pair: re.Pattern[str]) -> list[str]:
    found = pair.fullmatch(_SIGNAL_PREFIX.sub("", name))
    return [
        _SIGNAL_PREFIX.sub("", site) for site in (filter(None, found.groups()) if found else [name])
    ]


def _is_on_the_head(site: str) -> bool:
    return bool(_SCALP.fullmatch(site) or _EARS.fullmatch(site))


def electrode_in(name: str) -> str:
    """The name without what a recorder puts around it: `EEG L5-REF` is `L5`."""
    bare = _REFERENCE_SUFFIX.sub("", _AFTER_A_SITE.sub("", plain_spelling(name)))
    return _SIGNAL_PREFIX.sub("", bare)


def is_scalp_site(name: str) -> bool:
    """Whether the name is a site of the 10-5 system, or a pair with one. The ears and mastoids are not."""
    return any(_SCALP.fullmatch(site.upper()) for site in _sites_in(name))


def is_ear_site(name: str) -> bool:
    """Whether the name is an ear lobe or a mastoid."""
    sites = _sites_in(name)
    return bool(sites) and all(map(_EARS.fullmatch, sites))


def is_ear_to_ear(name: str) -> bool:
    """Whether the name is that of one ear or mastoid against the other, which records no site on the scalp."""
    return is_ear_site(name) and len(_sites_in(name)) == 2


def reference_named(text: str) -> str:
    """One spelling for a reference that a file describes in words, such as `CAR` or `Cz`."""
    plain = plain_spelling(text)
    if plain in ("", "N/A", "NA", "NONE", "UNKNOWN"):
        return ""
    known = next(
        (name for name, pattern in _REFERENCES.items() if re.fullmatch(pattern, plain)), None
    )
    return known or "-".join(_sites_in(plain)) or plain.casefold()


def reference_in_labels(names: Sequence[str]) -> str:
    """The reference that labels such as `C3-LE` or `C3-M2` state, or nothing if they state none."""
    suffixes = [
        _REFERENCE_SUFFIX.search(_AFTER_A_SITE.sub("", plain_spelling(name))) for name in names
    ]
    stated = {reference_named(found[1]) for found in suffixes if found}
    second_sites = {sites[1] for sites in map(_sites_in, names) if len(sites) == 2}
    if len(second_sites) == 1 or all(map(_EARS.fullmatch, second_sites)):
        stated |= second_sites
    else:
        stated.add("bipolar")
    return " and ".join(sorted(stated))


def is_same_lone_channel(present: Sequence[str], wanted: Sequence[str]) -> bool:
    """A needle's one channel is called anything, so lone channels match unless their names rule it out."""
    names = [*present, *wanted]
    is_known = all(
        is_scalp_site(name) or is_ear_site(name) or is_sensor(name) or is_muscle(name)
        for name in names
    )
    return len(present) == len(wanted) == 1 and not (is_known and any(map(is_scalp_site, names)))


def describe_missing(missing: Sequence[str], present: Sequence[str]) -> str:
    """The message for a recording that lacks channels."""
    return (
        f"it lacks the channel {', '.join(missing)} (it has {', '.join(present)}). "
        "If that is one of these under another name, give both one name, as in 'dataset.channel_rename={OLD:NEW}'. "
        "Otherwise export it with that channel, or train on channels that all recordings have (dataset.channels)."
    )
