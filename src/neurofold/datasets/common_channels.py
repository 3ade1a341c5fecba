"""The channels that a whole cohort is analysed on, and the references that its files state."""

from collections import Counter
from collections.abc import Mapping, Sequence

from neurofold.notes import Note

NOT_STATED = "not stated"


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
    channels = sorted(name for name, count in sound.items() if 2 * count > len(used)) or sorted(used[0])
    notes = []
    rare = sorted(name for name in sound if name not in channels and name not in flawed)
    if rare and max(map(len, used)) > 1:
        notes.append(Note(f"Channels that half the recordings or more lack are not used: {', '.join(rare)}."))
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


def describe_references(references: Sequence[str], labels: Sequence[str]) -> list[Note]:
    """A warning if the recordings state different references. `labels` are their classes."""
    if len(set(references) - {""}) < 2:
        return []
    parts = []
    for reference in sorted(set(references)):
        classes = Counter(label for label, stated in zip(labels, references, strict=True) if stated == reference)
        counts = ", ".join(f"{count} {label}" for label, count in sorted(classes.items()))
        parts.append(f"{reference or NOT_STATED} ({counts})")
    return [
        Note.warning(
            f"the recordings state different references: {'; '.join(parts)}. A model can learn the reference "
            "in place of the disease. signal.reference=average brings all to one."
        )
    ]
