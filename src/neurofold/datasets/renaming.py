"""`dataset.rename` and `dataset.channel_rename`: give labels or channels other names, or several the same one."""

import dataclasses
from collections.abc import Iterable

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.labels import is_control_name
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Cohort, Entry
from neurofold.io.spreadsheets.sheet import class_name
from neurofold.notes import Note


def new_names(settings: DatasetSettings) -> dict[str, str]:
    if settings.rename and not isinstance(settings.rename, dict):
        raise NeurofoldError(
            f"dataset.rename={settings.rename} is not understood. Write 'dataset.rename={{old:new}}'."
        )
    names = {}
    for old, new in (settings.rename or {}).items():
        if type(new) not in (str, int, float) or not class_name(str(new)):
            raise NeurofoldError(
                f"dataset.rename gives {old} no name. Write it as 'dataset.rename={{{old}:NAME}}'."
            )
        names[class_name(str(old))] = class_name(str(new))
    return names


def channel_options(settings: DatasetSettings) -> dict[str, dict[str, str]]:
    """What `dataset.channel_rename` adds to an entry's options: nothing unless it is set, so that digests stay."""
    names = settings.channel_rename
    if not names:
        return {}
    if not isinstance(names, dict) or not all(
        type(new) in (str, int) and str(new).strip() for new in names.values()
    ):
        raise NeurofoldError(
            f"dataset.channel_rename={names} is not understood. Write 'dataset.channel_rename={{L TA:TA,R TA:TA}}'."
        )
    return {"channel_rename": {str(old): str(new) for old, new in names.items()}}


def with_renamed_channels(entries: Iterable[Entry], settings: DatasetSettings) -> list[Entry]:
    """For the entries of a public set, which its own module makes."""
    return [
        dataclasses.replace(entry, options=entry.options | channel_options(settings))
        for entry in entries
    ]


def renamed(cohort: Cohort, settings: DatasetSettings) -> Cohort:
    """The control class stays first, whichever of its two names says that it is the control."""
    names = new_names(settings)
    if not names:
        return cohort
    if unknown := [name for name in names if name not in cohort.classes]:
        raise NeurofoldError(
            f"dataset.rename has {', '.join(unknown)}, and the cohort's labels are {', '.join(cohort.classes)}. "
            "Write each pair as old:new."
        )
    classes = list(dict.fromkeys(names.get(name, name) for name in cohort.classes))
    if cohort.has_control:
        controls = classes[:1]
    elif settings.control:
        controls = [name for name in classes if name == class_name(settings.control)]
    else:
        controls = list(filter(is_control_name, classes))
    pairs = ", ".join(f"{old} as {new}" for old, new in names.items())
    return dataclasses.replace(
        cohort,
        classes=tuple(sorted(classes, key=lambda name: name not in controls)),
        entries=tuple(
            dataclasses.replace(entry, label=names.get(entry.label, entry.label))
            for entry in cohort.entries
        ),
        has_control=len(controls) == 1,
        notes=(*cohort.notes, Note(f"Labels were renamed: {pairs}.")),
    )
