"""The `dataset` keys. docs/data.md explains them."""

from dataclasses import dataclass, field


@dataclass
class DatasetSettings:
    name: str = ""
    classes: list[str] | None = None
    channels: list[str] | None = None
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
    muscle: str | None = None
    level: str | None = None
    labelling: str = "diagnosis"


# The data sets that a key applies to, for keys that do not apply to all.
ONLY_FOR = {
    **dict.fromkeys(("table", "file_column", "subject_column", "rate", "channel_names", "variable"), ("cohort",)),
    **dict.fromkeys(("label_column", "control", "encoding", "unit"), ("cohort", "bids")),
    "task": ("bids",),
    "muscle": ("emglab",),
    "level": ("emglab",),
    "labelling": ("bnci_p300",),
}
