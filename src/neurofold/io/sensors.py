"""The names that devices give to what is neither EEG nor EMG.

Names are matched by whole words, because muscles share letters with sensors: temporalis and temperature,
abductor and abdomen, digitorum and digital.
"""

import re
from collections.abc import Sequence

_TIME = (
    r"times?|timestamps?|stamps?|datetime|date|clock|zeit|uhrzeit|temps|tiempo|tempo|tijd|czas|время|时间|時間"
    r"|seconds|secs|ms|msec|millis|milliseconds|micros|elapsed|unix|utc"
)
_COUNTER = r"counter|cnt|seq|nseq|sequence|packets?|package|frames?|ticks?|idx|unnamed|epoch"
_MARKER = (
    r"trig|trg|triggers?|status|marks?|markers?|mkr?|events?|annot\w*|sti|stim|stimulus|sync|ttl|digital|din|photic"
    r"|keyboard|switch|footswitch"
)
_DEVICE = r"battery|batt|cq|eq|hsi|quality|impedances?|contact|interpolated|headband|poor|rssi|checksum|railed"
_MOTION = (
    r"acc|acc[xyz]|accel\w*|accl|gyr|gyr[xyz]|gyro\w*|mag|mag[xyz]|magneto\w*|imu|mot|motion|quat\w*|orientation"
    r"|roll|pitch|yaw|position|force|torque|angle|gonio\w*|velocity|dynamometer|moment|cop|loadcell"
)
_BODY = (
    r"\w*(ecg|ekg|eo+g|экг|эог)\w*|loc|roc|luc|rlc|heart|pulse\w*|pleth\w*|ppg|bvp|s[ap]o|osat|oxygen|ibi|gsr|eda|temperature"
    r"|resp|respir\w*|breath\w*|airflow|flow|nasal|cannula|therm\w*|snor\w*|effort|pressure|cpap|etco|ergo|optics"
    r"|volume"
)
_DERIVED = r"pow|delta|theta|alpha|beta|gamma|attention|meditation|mellow|concentration|blink|bursts|suppr|rms|envelope"
_SENSOR_WORD = re.compile("|".join([_TIME, _COUNTER, _MARKER, _DEVICE, _MOTION, _BODY, _DERIVED]))

# These say what a channel is only when they are its whole name.
_TIME_NAME = re.compile(r"t|ts|s|sec|second|min|minutes|us")
_SENSOR_NAME = re.compile(
    r"|n|no|nr|id|row|(sample|data)?(s|index|number|num|no|nr|id|count|point)|sample|count"
    r"|label|class|target|trial|subject|condition|session|run|elements|other|location|di|do|dc|digi?"
    r"|(thor|thorax|chest|abd|abdo|abdomen|abdominal)(res|belt)?|(new)?air|sum|temp|hr|pr|sat|pos|body|light|sound|mic"
    r"|co|oxstat|eye(l|r|left|right|up|down)?|(left|right)eye|[hv]eo[lru]?|analogchannel|empty|unused|notused|none|blank"
    r"|activity|grip|load"
)
_MUSCLE_WORD = re.compile(
    r"\w*(emg|эмг)\w*|chin|(sub)?mental(is)?|masseter|temporalis|leg|(bi|tri|quadri)ceps?|delt(oid)?|trap(ezius)?"
    r"|tib(ialis)?|gastroc\w*|soleus|vastus|rectus|(flex|extens|abduct|adduct)or|fdi|apb|adm|fcr|ecr|edc"
)
_SPARE_INPUT = re.compile(r"(POL |EXG ?\d|BIP ?\d|MISC)|.*(?<![A-Z])AUX(?![A-Z])")
_AXIS = re.compile(r"[AGM]?[ _.]?[XYZ]")


def words_of(name: str) -> list[str]:
    """`poorSignal_2` has the words poor and signal."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time(name: str) -> bool:
    """Whether the name is that of a clock."""
    words = words_of(name)
    return any(re.fullmatch(_TIME, word) for word in words) or bool(
        _TIME_NAME.fullmatch(name.casefold())
    )


def is_sensor(name: str) -> bool:
    """Whether the name is that of a clock, a counter, a marker, a spacer, or a sensor of something else."""
    words = words_of(name)
    if not words:
        return not any(map(str.isdigit, name))  # a channel may be called by its number alone
    if words[0] in ("pol", "eeg") and len(words) > 1:  # clinical systems put these before any label
        words = words[1:]
    whole = "".join(words)
    parts = {
        *words,
        *words_of(name.lower()),
        whole,
    }  # capitals split `SpO2` as they do `poorSignal`
    if "add" in parts:  # the adductor magnus, not a magnetometer
        parts.discard("mag")
    is_numbered_letter = len(whole) == 1 and any(
        map(str.isdigit, name)
    )  # `N1` is not the counter `n`
    return (
        is_time(name)
        or any(map(_SENSOR_WORD.fullmatch, parts))
        or bool(_SENSOR_NAME.fullmatch(whole) and not is_numbered_letter)
    )


def is_named_signal(name: str) -> bool:
    """Whether the name says EEG or EMG."""
    return bool({"eeg", "emg", "semg", "exg"} & set(words_of(name)))


def is_muscle(name: str) -> bool:
    """Whether the name says EMG, or is that of a muscle which is often recorded."""
    return any(map(_MUSCLE_WORD.fullmatch, [*words_of(name), *words_of(name.lower())]))


def is_spare_input(name: str) -> bool:
    """Whether the name is that of an amplifier's extra input, which may have held anything."""
    return bool(_SPARE_INPUT.match(name.upper()))


def triaxial(names: Sequence[str]) -> set[str]:
    """The names that come as x, y and z. Beside `Fx` and `Fy`, `Fz` is a force and no site on the scalp."""
    present = {name.upper() for name in names}
    vectors = set()
    for name in names:
        found = re.fullmatch(
            r"(.*)[XYZ]|(.+)[XYZ](\d+)", name.upper()
        )  # force plates are numbered: `Fx1`
        if found and all(
            f"{found[1] or found[2] or ''}{axis}{found[3] or ''}" in present for axis in "XYZ"
        ):
            vectors.add(name)
    return vectors


def is_axis(name: str) -> bool:
    """Whether the name is X, Y or Z, as of an accelerometer. A lone `x` may as well be the signal."""
    return bool(_AXIS.fullmatch(name.upper().strip()))
