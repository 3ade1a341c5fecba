"""The `dataset` keys. docs/data.md explains them."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neurofold.system.streams import printable

_NAMELESS_TABLES = ("cohort", "table", "data", "participants", "metadata", "index")


@dataclass
class DatasetSettings:
    name: str = ""
    title: str | None = None
    classes: list[str] | None = None
    rename: Any = (
        None  # old label to new; OmegaConf cannot fill an optional dict from the command line
    )
    channels: list[str] | None = None
    channel_rename: Any = None  # a channel's name in the files, to the name that it is used under
    resample: float | None = None
    event: str | None = None
    exclude: list[str] = field(default_factory=list)
    on_fault: str = "stop"

    table: str | None = None
    file_column: str = "file"
    subject_column: str = "subject"
    label_column: str = "label"
    control: str | None = None
    encoding: str | None = None
    rate: float | None = None
    unit: str | None = None
    channel_names: list[str] | None = None
    variable: str | None = None

    task: str | None = None
    session: Any = None  # a name, or a list of them
    recording: Any = None  # a label, which the command line may take for a number
    muscle: str | None = None
    level: str | None = None
    labelling: str = "diagnosis"
    control_scale: float = 1.0
    adjust_for: list[str] = field(default_factory=list)
    severity: str | None = None


# These change what is said of a run's predictions, and so start no new run.
ONLY_FOR_REPORTS = ("adjust_for", "severity")


# The data sets that a key applies to, for keys that do not apply to all.
ONLY_FOR = {
    **dict.fromkeys(
        ("table", "file_column", "subject_column", "rate", "channel_names", "variable"), ("cohort",)
    ),
    **dict.fromkeys(("label_column", "control", "encoding", "unit"), ("cohort", "bids")),
    "task": ("bids",),
    "session": ("bids",),
    "recording": ("bids",),
    "muscle": ("emglab",),
    "level": ("emglab",),
    "labelling": ("bnci_p300",),
    "control_scale": ("bnci_p300",),
}


def cohort_title(dataset: DatasetSettings, data_dir: str | None) -> str:
    """What folders, reports and MLflow call the cohort. The user's is named after its table or its folder."""
    return printable(_title(dataset, data_dir), sys.getfilesystemencoding())


def _title(dataset: DatasetSettings, data_dir: str | None) -> str:
    if dataset.title:
        return dataset.title
    if dataset.name == "cohort" and dataset.table:
        table = Path(dataset.table).expanduser()
        if table.stem.casefold() not in _NAMELESS_TABLES:
            return table.stem
        found = Path(data_dir).expanduser() / table if data_dir and not table.exists() else table
        return _folder_title(found.parent) or table.stem
    if dataset.name == "bids" and data_dir:
        return _folder_title(Path(data_dir).expanduser()) or dataset.name
    return dataset.name


def _folder_title(folder: Path) -> str:
    """A home folder is named after a person."""
    return "" if folder.resolve() == Path("~").expanduser().resolve() else folder.resolve().name
