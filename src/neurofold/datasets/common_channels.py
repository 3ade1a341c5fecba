"""The channels that a cohort is analysed on, and the channels and references that its files state.

What differs between the files becomes a note, or a column for the confound audit.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from statistics import median
from typing import TYPE_CHECKING, Any

from neurofold.config.preparation import Modality
from neurofold.datasets.findings import some_of
from neurofold.io.channels import canonical_channel
from neurofold.notes import Note

if TYPE_CHECKING:  # the audit needs the names below, and none of the readers
    from neurofold.config.settings import DatasetSettings
    from neurofold.datasets.recording_check import CheckedRecording

NOT_STATED = "not stated"
CHANNEL_NAME = "channel_name"  # a column of the recordings table
BAD_CHANNELS = "bad_channels:count"  # another
HAS_CHANNEL = "has_channel:"  # and prefixes of some
REPAIRED = "repaired:"
_MOST_CHANNEL_COLUMNS = 12


def common_channels(
    recordings: list[CheckedRecording], modality: Modality
) -> tuple[tuple[str, ...], list[Note]]:
    """Return the channels that most recordings have, and notes on the rest.

    Sites are sorted, so that no file's order matters. A muscle has many names, so those of surface
    EMG keep their usual order in the files, and renaming one changes nothing. A channel that any
    recording set aside, such as a bad one, is left out for all, unless that would cost more than
    half of the channels. It is then repaired in that recording.
    """
    if not recordings:
        return (), []
    counts: Counter[str] = Counter()
    flawed: set[str] = set()
    for checked in recordings:
        counts.update(checked.channels)
        flawed.update(checked.set_aside)
    channels = {name for name in counts if 2 * counts[name] > len(recordings)}
    channels = channels or set(recordings[0].channels)

    notes = []
    rare = ", ".join(sorted(counts.keys() - channels - flawed))
    if rare and any(len(checked.channels) > 1 for checked in recordings):
        notes.append(Note(f"Channels that half the recordings or more lack are not used: {rare}."))
    if 2 * len(channels - flawed) >= len(channels):
        channels -= flawed
    if dropped := ", ".join(sorted(flawed.intersection(counts) - channels)):
        message = (
            f"Channels that some recordings leave out are used in none: {dropped}. "
            "To use them, with the bad ones repaired, list all channels in dataset.channels."
        )
        notes.append(Note(message))
    ordered = sorted(channels)
    if modality is Modality.SURFACE_EMG:
        ordered.sort(key=lambda name: _usual_position(name, recordings))
    return tuple(ordered), notes


def _usual_position(channel: str, recordings: list[CheckedRecording]) -> float:
    """Return the channel's median position in the recordings that have it."""
    return median(each.channels.index(channel) for each in recordings if channel in each.channels)


def channel_columns(recordings: list[CheckedRecording]) -> dict[str, list[Any]]:
    """Return columns of each file's channels: present, bad and repaired, and a lone one's name."""
    columns: dict[str, list[Any]] = {}
    if lone_names := _differing_lone_names(recordings):
        columns[CHANNEL_NAME] = lone_names
    if any(checked.bad_channels for checked in recordings):
        columns[BAD_CHANNELS] = [len(checked.bad_channels) for checked in recordings]
    unlisted = _canonical(lone_names) | {""}
    in_files = [_canonical(checked.file_channels) - unlisted for checked in recordings]
    repaired = []
    for checked, present in zip(recordings, in_files, strict=True):
        repaired.append(present.intersection(checked.repairs))  # the absent have their columns
    return columns | _yes_no_columns(HAS_CHANNEL, in_files) | _yes_no_columns(REPAIRED, repaired)


def _yes_no_columns(prefix: str, names_of_files: list[set[str]]) -> dict[str, list[str]]:
    """Return whether each file has each name.

    Names that the same files have share a column. What is alike in all files has none.
    """
    names_by_pattern = defaultdict(list)
    for name in sorted(set().union(*names_of_files)):
        pattern = tuple(name in names for names in names_of_files)
        if not all(pattern):
            names_by_pattern[pattern].append(name)
    # The most balanced come first, since a rare channel cannot part the classes.
    patterns = sorted(names_by_pattern, key=lambda pattern: abs(2 * sum(pattern) - len(pattern)))
    columns = {}
    for pattern in patterns[:_MOST_CHANNEL_COLUMNS]:
        column = prefix + some_of(names_by_pattern[pattern], 4)
        columns[column] = ["yes" if has_them else "no" for has_them in pattern]
    return columns


def describe_channel_names(
    recordings: list[CheckedRecording], settings: DatasetSettings
) -> Iterator[Note]:
    """Yield notes on renamings that apply to nothing, and on lone channels of different names.

    The former are no fault, since the run may meet those names when it predicts.
    """
    unused = [str(name) for name in settings.channel_rename or ()]
    for checked in recordings:
        present = _canonical(checked.file_channels)
        unused = [name for name in unused if canonical_channel(name) not in present]
    if recordings and unused:
        yield Note.warning(
            f"dataset.channel_rename has {some_of(unused)}, which no recording in use has."
        )
    if lone_names := _differing_lone_names(recordings):
        counts = _count_by_class(lone_names, recordings)
        yield Note(f"The files' lone channels are used as one, whatever their names: {counts}.")


def describe_references(recordings: list[CheckedRecording]) -> Iterator[Note]:
    """Yield a warning if the recordings state different references."""
    references = [checked.reference for checked in recordings]
    if len(set(references) - {""}) > 1:
        counts = _count_by_class(references, recordings)
        yield Note.warning(
            f"the recordings state different references: {counts}. A model can learn the "
            "reference in place of the disease. signal.reference=average brings all to one."
        )


def _canonical(names: Iterable[str]) -> set[str]:
    return {canonical_channel(name) for name in names}


def _differing_lone_names(recordings: list[CheckedRecording]) -> list[str]:
    """Return what each file calls its lone channel, if all have one and the names differ.

    Each name is given in the first of its spellings.
    """
    spellings: dict[str, str] = {}
    names = []
    for checked in recordings:
        name = checked.lone_name
        names.append(spellings.setdefault(canonical_channel(name), name))
    return names if len(spellings) > 1 and all(names) else []


def _count_by_class(values: list[str], recordings: list[CheckedRecording]) -> str:
    """Return each value with its recordings by class, as in `Cz (3 als, 1 control); ...`."""
    labels = [checked.entry.label for checked in recordings]
    counts = defaultdict(list)
    for (value, label), count in sorted(Counter(zip(values, labels, strict=True)).items()):
        counts[value].append(f"{count} {label}")
    described = [f"{value or NOT_STATED} ({', '.join(counts[value])})" for value in counts]
    return some_of(described, separator="; ")
