"""What a channel's name says: its site, its reference, its sensor, and one spelling for it.

Sensors are matched by whole words, because muscles share letters with them: temporalis and
temperature, abductor and abdomen, digitorum and digital.
"""

import functools
import re
from collections.abc import Sequence

_ROWS = "FP|AF|FC|FT|CP|TP|PO|[FCTP]"
_HALFWAY_ROWS = "AFP|AFF|FFC|FCC|CCP|CPP|PPO|POO|FFT|FTT|TTP|TPP|OI|NFP|FAF|CFC|PCP|OPO"
_SCALP = re.compile(
    rf"({_ROWS}|{_HALFWAY_ROWS})([1-9]|10|Z)[H']?"
    r"|O([129Z]|10)H?|[IN][12Z]H?|CB[12]|(AF|FT|TP|PO)1[12]"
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

COMMON = "common"
AVERAGE = "average"
LINKED_EARS = "linked ears"
_REFERENCES = {
    COMMON: r"REF\d?|RF|G2|CS2|COM|COMMON|ORG|GND",
    AVERAGE: r"AR|AV|AVG|AVE|AVR|CAR|AVEREF|(COMMON )?AVERAGED?( REF(ERENCE)?)?",
    LINKED_EARS: r"LE|CLE|LER|AA|A12|A1 ?[+,&]? ?A2|\(A1 ?\+ ?A2\)(/2)?|LINKED[ _-]EAR(LOBE)?S",
    "linked mastoids": r"LM|M12|M1 ?[+,&]? ?M2|LINKED[ _-]MASTOIDS",
}
_REFERENCE_SUFFIX = re.compile(rf"[ _:-]+({'|'.join(_REFERENCES.values())})$")

_TIME = (
    r"times?|timestamps?|stamps?|datetime|date|clock|zeit|uhrzeit|temps|tiempo|tempo|tijd|czas"
    r"|время|时间|時間"
    r"|seconds|secs|ms|msec|millis|milliseconds|micros|elapsed|unix|utc"
)
_COUNTER = r"counter|cnt|seq|nseq|sequence|packets?|package|frames?|ticks?|idx|unnamed|epoch"
_MARKER = (
    r"trig|trg|triggers?|status|marks?|markers?|mkr?|events?|annot\w*|sti|stim|stimulus|sync|ttl"
    r"|digital|din|photic"
    r"|keyboard|switch|footswitch"
)
_DEVICE = (
    r"battery|batt|cq|eq|hsi|quality|impedances?|contact|interpolated|headband|poor|rssi|checksum"
    r"|railed"
)
_MOTION = (
    r"acc|acc[xyz]|accel\w*|accl|gyr|gyr[xyz]|gyro\w*|mag|mag[xyz]|magneto\w*|imu|mot|motion"
    r"|quat(ernion)?s?[wxyz]?|orientation"
    r"|roll|pitch|yaw|position|force|torque|angle|gonio\w*|velocity|dynamometer|moment|cop|loadcell"
)
_BODY = (
    r"\w*(ecg|ekg|eo+g|экг|эог)\w*|loc|roc|luc|rlc|heart|pulse\w*|pleth\w*|ppg|bvp|s[ap]o|osat"
    r"|oxygen|ibi|gsr|eda|temperature"
    r"|resp|respir\w*|breath\w*|airflow|flow|nasal|cannula|therm\w*|snor\w*|effort|pressure|cpap"
    r"|etco|ergo|optics"
    r"|volume"
)
_DERIVED = (
    r"pow|delta|theta|alpha|beta|gamma|attention|meditation|mellow|concentration|blink"
    r"|bursts|suppr|rms|envelope"
)
_SENSOR_WORD = re.compile("|".join([_TIME, _COUNTER, _MARKER, _DEVICE, _MOTION, _BODY, _DERIVED]))

# These say what a channel is only when they are its whole name.
_TIME_NAME = re.compile(r"t|ts|s|sec|second|min|minutes|us")
_SENSOR_NAME = re.compile(
    r"|n|no|nr|id|row|(sample|data)?(s|index|number|num|no|nr|id|count|point)|sample|count"
    r"|label|class|target|trial|subject|condition|session|run|elements|other|location|di|do|dc"
    r"|digi?"
    r"|(thor|thorax|chest|abd|abdo|abdomen|abdominal)(res|belt)?|(new)?air|sum|temp|hr|pr|sat|pos"
    r"|body|light|sound|mic"
    r"|co|oxstat|eye(l|r|left|right|up|down)?|(left|right)eye|[hv]eo[lru]?|analogchannel|empty"
    r"|unused|notused|none|blank"
    r"|activity|grip|load"
)
_MUSCLE_WORD = re.compile(
    r"\w*(emg|эмг)\w*|chin|(sub)?mental(is)?|masseter|temporalis|leg|(bi|tri|quadri)ceps?"
    r"|delt(oid)?|trap(ezius)?"
    r"|tib(ialis)?|gastroc\w*|soleus|vastus|rectus|(flex|extens|abduct|adduct)or|fdi|apb|adm|fcr"
    r"|ecr|edc"
)
_SPARE_INPUT = re.compile(r"(POL |EXG ?\d|BIP ?\d|MISC)|.*(?<![A-Z])AUX(?![A-Z])")
_AXIS = re.compile(r"[AGM]?[ _.]?[XYZ]")
_SIGNAL_WORD = re.compile(r"s?(eeg|emg|exg)\w*")
_INPUT_WORD = re.compile(r"ch|chn|chan|channel|kanal|canal|electrode|raw|signal")
_DEFAULT_NAME_WORD = re.compile(r"ch|chan|channel|input|analog|analogue|voltage|untitled|adc|ai|a")
# Beyond the muscles that are known everywhere. In an export, no scalp site is mistaken for these.
_COLUMN_MUSCLE_WORD = re.compile(
    r"(bize|trize|pect|brachi|inteross|thenar|hypothenar|gastro|glut|peron|fibul|semi[tm]|hamstr"
    r"|frontalis|orbic|genio|tongue|sterno|scalen|diaphr|paraspin|erector|latiss|obliq|zygom"
    r"|corrug|muscle|needle)\w*"
    r"|ta|sol|mg|lg|gm|gl|vl|vlo|vm|vmo|rf|bf|bb|tb|fcu|ecu|fds|edb|scm"
)
# These tell only what a signal is. They do not decide which of a file's channels are read.
_FURTHER_MUSCLE_WORD = re.compile(
    r"(muscul|muskel|músc|gemel|gémel|jumeau|quadr|tibial|fémor|femor|trape|delto|supinat|pronat"
    r"|oppon|lumbric|digit[io]|pollic|halluc|indicis|carpi|palmar|ancone|coraco|infraspin|supraspin"
    r"|subscap|teres|rhomboid|serrat|levator|intercost|abdomin|multifid|longissim|iliocost|splen"
    r"|psoas|iliac|sartor|gracil|tensor|poplit|plantar|digastr|mylohy|suprahy|infrahy|thyroar|cricoth"
    r"|pteryg|buccin|platysm|nasalis|sphinct|forearm|thigh|calf)\w*"
    r"|ed|ehl|ah|ahb|eip|fpl|fpb|fdp|ecrb|ecrl|br|pl|pt|st|sm|es|gmax|gmed|gas|tfl|ut"
)
POSITION = re.compile(r"ch\d+")  # the name of a channel that has only its number


# Spelling


def plain_spelling(name: str) -> str:
    """Return the name in capitals, and without stray spaces."""
    return " ".join(name.upper().split())


def canonical_channel(name: str) -> str:
    """Return the usual spelling of a site or a pair, and any other name in capitals.

    `EEG FP1-REF` and `FP1[1]` are `Fp1`, `T3` is `T7`, and `T3-T5` is `T7-P7`.
    """
    return "-".join(_sites_in(name)) or plain_spelling(name)


def electrode_in(name: str) -> str:
    """Return the name without what a recorder puts around it: `EEG L5-REF` is `L5`."""
    bare = _REFERENCE_SUFFIX.sub("", _AFTER_A_SITE.sub("", plain_spelling(name)))
    return _SIGNAL_PREFIX.sub("", bare)


def words_of(name: str) -> list[str]:
    """Return the words of a name: `poorSignal_2` has poor and signal."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


# Sites and references


def is_scalp_site(name: str) -> bool:
    """Return whether the name is a site of the 10-5 system, or a pair with one. Ears are not."""
    return any(_SCALP.fullmatch(site.upper()) for site in _sites_in(name))


def is_ear_site(name: str) -> bool:
    """Return whether the name is an ear lobe or a mastoid."""
    sites = _sites_in(name)
    return bool(sites) and all(map(_EARS.fullmatch, sites))


def is_head_site(name: str) -> bool:
    """Return whether the name is a site on the scalp, an ear lobe or a mastoid."""
    return is_scalp_site(name) or is_ear_site(name)


def is_ear_to_ear(name: str) -> bool:
    """Return whether the name is one ear or mastoid against the other, which records no site."""
    return is_ear_site(name) and len(_sites_in(name)) == 2


def reference_named(text: str) -> str:
    """Return one spelling for a reference that a file describes in words, such as `CAR` or `Cz`."""
    plain = plain_spelling(text)
    if plain in ("", "N/A", "NA", "NONE", "UNKNOWN"):
        return ""
    for reference, pattern in _REFERENCES.items():
        if re.fullmatch(pattern, plain):
            return reference
    return "-".join(_sites_in(plain)) or plain.casefold()


def reference_in_labels(names: Sequence[str]) -> str:
    """Return the reference that labels such as `C3-LE` or `C3-M2` state, if they state one."""
    stated = set()
    second_sites: set[str] = set()
    for name in names:
        if suffix := _REFERENCE_SUFFIX.search(_AFTER_A_SITE.sub("", plain_spelling(name))):
            stated.add(reference_named(suffix[1]))
        second_sites.update(_sites_in(name)[1:])
    if len(second_sites) == 1 or all(map(_EARS.fullmatch, second_sites)):
        stated |= second_sites
    else:
        stated.add("bipolar")
    return " and ".join(sorted(stated))


# Names of signals


def is_named_signal(name: str) -> bool:
    """Return whether one of the name's words is EEG or EMG."""
    return bool({"eeg", "emg", "semg", "exg"} & set(words_of(name)))


def is_muscle(name: str) -> bool:
    """Return whether the name says EMG, or is that of a muscle which is often recorded."""
    return _has_word(name, _MUSCLE_WORD) or _has_word(name.lower(), _MUSCLE_WORD)


def names_a_muscle(name: str) -> bool:
    """Return whether the name says EMG, or is that of any muscle that we know."""
    patterns = (_COLUMN_MUSCLE_WORD, _FURTHER_MUSCLE_WORD)
    return is_muscle(name) or any(_has_word(name.lower(), pattern) for pattern in patterns)


def says_modality(name: str) -> bool:
    """Return whether one of the name's words starts with EEG or EMG."""
    return _has_word(name, _SIGNAL_WORD)


def says_signal(name: str) -> bool:
    """Return whether a column's name is that of an electrode or a muscle, or says EEG or EMG."""
    is_of_a_muscle = is_muscle(name) or _has_word(name, _COLUMN_MUSCLE_WORD)
    return is_of_a_muscle or says_modality(name) or is_head_site(name)


def says_input(name: str) -> bool:
    """Return whether the name is that of an amplifier's input, such as `Channel 2`."""
    return _has_word(name, _INPUT_WORD)


def is_default_name(name: str) -> bool:
    """Return whether it is a name that a recorder gives its inputs. `A1` and `A2` may be ears."""
    return name not in ("A1", "A2") and all(map(_DEFAULT_NAME_WORD.fullmatch, words_of(name)))


# Names of other things


def is_time(name: str) -> bool:
    """Return whether the name is that of a clock."""
    return _has_word(name, _TIME) or bool(_TIME_NAME.fullmatch(name.casefold()))


def is_sensor(name: str) -> bool:
    """Return whether the name is that of a clock, counter, marker, spacer or another sensor."""
    words = words_of(name)
    has_number = any(map(str.isdigit, name))
    if not words:
        return not has_number  # a channel may be called by its number alone
    if words[0] in ("pol", "eeg") and len(words) > 1:  # clinical systems put these before any label
        words = words[1:]
    whole = "".join(words)
    # Capitals split `SpO2` as they do `poorSignal`.
    parts = {*words, *words_of(name.lower()), whole}
    if "add" in parts:  # the adductor magnus, not a magnetometer
        parts.discard("mag")
    if is_time(name) or any(map(_SENSOR_WORD.fullmatch, parts)):
        return True
    is_numbered_letter = len(whole) == 1 and has_number  # `N1` is not the counter `n`
    return bool(_SENSOR_NAME.fullmatch(whole)) and not is_numbered_letter


def names_another_sensor(name: str) -> bool:
    """Return whether the name is that of a clock or a sensor, and says nothing of EEG or EMG."""
    return _has_word(name, _SENSOR_WORD) and not says_signal(name)


def is_spare_input(name: str) -> bool:
    """Return whether the name is that of an amplifier's extra input, which may hold anything."""
    return bool(_SPARE_INPUT.match(name.upper()))


def is_axis(name: str) -> bool:
    """Return whether the name is X, Y or Z, as of an accelerometer."""
    return bool(_AXIS.fullmatch(name.upper().strip()))


def triaxial(names: Sequence[str]) -> set[str]:
    """Return the names that come as x, y and z. Beside `Fx` and `Fy`, `Fz` is a force."""
    present = {name.upper() for name in names}
    vectors = set()
    for name in names:
        # Force plates are numbered: `Fx1`.
        if match := re.fullmatch(r"(.*)[XYZ]|(.+)[XYZ](\d+)", name.upper()):
            stem, numbered_stem, number = match.groups("")
            if all(stem + numbered_stem + axis + number in present for axis in "XYZ"):
                vectors.add(name)
    return vectors


# Names that were asked for


def is_same_lone_channel(present: Sequence[str], wanted: Sequence[str]) -> bool:
    """Return whether both are one channel, and their names do not rule out that it is the same.

    A needle's one channel is called anything.
    """
    names = [*present, *wanted]
    are_known = all(is_head_site(name) or is_sensor(name) or is_muscle(name) for name in names)
    must_differ = are_known and any(map(is_scalp_site, names))
    return len(present) == len(wanted) == 1 and not must_differ


def describe_missing(missing: Sequence[str], present: Sequence[str]) -> str:
    """Return the message for a recording that lacks channels."""
    return (
        f"it lacks the channel {', '.join(missing)} (it has {', '.join(present)}). "
        "If that is one of these under another name, give both one name, "
        "as in 'dataset.channel_rename={OLD:NEW}'. Otherwise export it with that channel, "
        "or train on channels that all recordings have (dataset.channels)."
    )


def _has_word(name: str, pattern: str | re.Pattern[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(name))


@functools.lru_cache(maxsize=4096)
def _sites_in(name: str) -> tuple[str, ...]:
    """Return one site, the two of a bipolar pair, or none."""
    plain = plain_spelling(name).rstrip(".")
    sites = _split(_REFERENCE_SUFFIX.sub("", plain), _PAIR)
    if not all(_SCALP.fullmatch(site) or _SITE_LIKE.fullmatch(site) for site in sites):
        sites = _decorated_sites(plain)
    modern = [_NEW_NAMES.get(site, site) for site in sites]
    return tuple(site.replace("FP", "Fp").replace("Z", "z").replace("H", "h") for site in modern)


def _decorated_sites(name: str) -> list[str]:
    """Return the sites that are left without what a recorder wrote around them, if any are."""
    bare = name.translate(_CYRILLIC_LOOKALIKES)
    for decoration in (_AFTER_A_SITE, _BEFORE_A_SITE, _REFERENCE_SUFFIX):
        bare = decoration.sub("", bare)
    for pair in (_PAIR, _CLOSE_PAIR):
        sites = _split(bare, pair)
        if all(_SCALP.fullmatch(site) or _EARS.fullmatch(site) for site in sites):
            return sites
    return []


def _split(name: str, pair: re.Pattern[str]) -> list[str]:
    """Return the two halves of a pair, or else the one name, without the prefix EEG."""
    bare = _SIGNAL_PREFIX.sub("", name)
    match = pair.fullmatch(bare)
    if not match:
        return [bare]
    return [_SIGNAL_PREFIX.sub("", half) for half in match.groups() if half]
