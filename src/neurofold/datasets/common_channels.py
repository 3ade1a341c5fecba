"""The channels that a whole cohort is analysed on, and the channels and references that its files state."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from neurofold.datasets.findings import some_of
from neurofold.io.channels import canonical_channel
from neurofold.notes import Note

NOT_STATED = "not stated"
CHANNEL_NAME, HAS_CHANNEL = (
    "channel_name",
    "has_channel:",
)  # a column of the recordings table, and a prefix of some
_MOST_CHANNEL_COLUMNS = 12


def common_channels(
    used: Sequence[Sequence[str]], set_aside: Sequence[Mapping[str, str]]
) -> tuple[tuple[str, ...], list[Note]]:
    """Those that most recordings have, sorted so that no file's order matters, and notes on the rest.

    Each recording gives the channels that it `used` and those that it `set_aside`, such as bad ones. A channel
    that any recording set aside is left out for all, unless that would cost more than half of the channels.
    """
    if not used:
        return (), []
    sound = Counter(name for names in used for name in names)
    flawed = Counter(name for names in set_aside for name in names)
    channels = sorted(name for name, count in sound.items() if 2 * count > len(used)) or sorted(
        used[0]
    )
    notes = []
    rare = sorted(name for name in sound if name not in channels and name not in flawed)
    if rare and max(map(len, used)) > 1:
        notes.append(
            Note(f"Channels that half the recordings or more lack are not used: {', '.join(rare)}.")
        )
    spotless = [name for name in channels if name not in flawed]
    if 2 * len(spotless) >= len(channels):
        channels = spotless
    if dropped := sorted(name for name in flawed if name in sound and name not in channels):
        notes.append(
            Note(
                f"Channels that some recordings leave out are used in none: {', '.join(dropped)}. "
                "To use them, list all channels in dataset.channels."
            )
        )
    return tuple(channels), notes


def channel_columns(
    file_channels: Sequence[Sequence[str]], lone_names: Sequence[str]
) -> dict[str, list[str]]:
    """Columns for the confound audit: which channels each file has, and what it calls the one that is used alone.

    Channels that the same files have share a column. What is alike in all files has none.
    """
    lone = in_one_spelling(lone_names)
    columns = {CHANNEL_NAME: lone} if len(set(lone)) > 1 and all(lone) else {}
    present = [set(map(canonical_channel, names)) for names in file_channels]
    spoken_for = {"", *map(canonical_channel, columns.get(CHANNEL_NAME, ()))}
    together = defaultdict(list)
    for name in sorted(set().union(*present) - spoken_for):
        together[tuple(name in names for names in present)].append(name)
    varying = [pattern for pattern in together if not all(pattern)]
    varying.sort(
        key=lambda pattern: abs(2 * sum(pattern) - len(pattern))
    )  # a rare channel cannot part the classes
    for pattern in varying[:_MOST_CHANNEL_COLUMNS]:
        columns[HAS_CHANNEL + some_of(together[pattern], 4)] = [
            "yes" if has else "no" for has in pattern
        ]
    return columns


def in_one_spelling(names: Sequence[str]) -> list[str]:
    """Each name as the first of its spellings."""
    first: dict[str, str] = {}
    return [first.setdefault(canonical_channel(name), name) for name in names]


def describe_lone_names(lone_names: Sequence[str], labels: Sequence[str]) -> list[Note]:
    """A note if channels of different names are used as one. `labels` are the recordings' classes."""
    names = in_one_spelling(lone_names)
    if len(set(names)) < 2 or not all(names):
        return []
    return [
        Note(
            f"The files' lone channels are used as one, whatever their names: {_by_class(names, labels)}."
        )
    ]


def describe_references(references: Sequence[str], labels: Sequence[str]) -> list[Note]:
    """A warning if the recordings state different references. `labels` are their classes."""
    if len(set(references) - {""}) < 2:
        return []
    return [
        Note.warning(
            f"the recordings state different references: {_by_class(references, labels)}. A model can learn the "
            "reference in place of the disease. signal.reference=average brings all to one."
        )
    ]


def _by_class(values: Sequence[str], labels: Sequence[str]) -> str:
    described = []
    for value in sorted(set(values)):
        classes = Counter(
            label for label, stated in zip(labels, values, strict=True) if stated == value
        )
        counts = ", ".join(f"{count} {label}" for label, count in sorted(classes.items()))
        described.append(f"{value or NOT_STATED} ({counts})")
    return some_of(described, separator="; ")
