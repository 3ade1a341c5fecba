"""Every key of an experiment with its type and default, and what follows from the keys alone.

docs/reference/keys.md explains the keys. The order of the fields and their defaults
go into config.yaml and into the keys of stores and runs, so neither may change.
"""

import sys
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, cast, get_origin

from neurofold.system.streams import printable

_Typed = TypeVar("_Typed")

# These `dataset` keys change what is said of a run's predictions, and so start no new run.
ONLY_FOR_REPORTS = ("adjust_for", "severity")

_GENERIC_TABLE_NAMES = ("cohort", "table", "data", "participants", "metadata", "index")
MAPPINGS = ("dataset.rename", "dataset.channel_rename")  # their keys are the user's own text


@dataclass
class DatasetSettings:
    """Which recordings make up the cohort, and how they are read and labelled."""

    name: str = ""
    title: str | None = None
    classes: list[str] | None = None
    # The two renamings are `Any`, since OmegaConf cannot fill an optional dict from a command line.
    rename: Any = None  # old label to new
    channels: list[str] | None = None
    channel_rename: Any = None  # a channel's name in the files, to the name that it is used under
    resample: float | None = None
    event: str | None = None
    exclude: list[str] = field(default_factory=list)
    on_fault: str = "stop"
    modality: str | None = None
    group: str | None = None
    target: str | None = None
    visit: str | None = None

    # How to read the user's table and files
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

    # Which parts of a BIDS folder or a public data set to use, and how
    task: str | None = None
    session: Any = None  # a name, or a list of them
    recording: Any = None  # a label, which the command line may take for a number
    muscle: str | None = None
    level: str | None = None
    labelling: str = "diagnosis"
    control_scale: float = 1.0

    # The covariates of the report
    adjust_for: list[str] = field(default_factory=list)
    severity: Any = None  # a column, or a list of them


@dataclass
class SignalSettings:
    """How a recording is cleaned, and cut into windows or averaged over its events."""

    span: list[float | None] | None = None
    reference: Any = None  # "average", a channel or a list of them
    mains: Any = None  # 50, 60 or "auto"
    reject: Any = False  # true, or how many times its usual range a channel may swing
    max_rate: float | None = None
    band: list[float] | None = None
    notch: float | None = None
    epochs: str = "windows"
    window_seconds: float | None = None
    overlap: float = 0.0
    split_channels: bool = False
    max_channels: int | None = None
    max_events: int | None = None
    annotation: str | None = None


@dataclass
class AugmentSettings:
    """Random changes to a network's training signals. The defaults change nothing."""

    gain: float = 1.0
    polarity: bool = False
    noise: float = 0.0
    shift: float = 0.0
    channel_dropout: float = 0.0


@dataclass
class TrainingSettings:
    """How a network is fitted: its batches, optimiser, schedule and early stopping.

    Only `per_channel`, which gives each channel a model of its own, applies to estimators too.
    """

    epochs: int = 50
    batch_size: int = 32
    learning_rate: float = 1e-3
    schedule: str = "constant"
    plateau_patience: int = 5
    plateau_min_delta: float = 0.0
    min_learning_rate: float | None = None
    patience: int | None = None
    target_loss: float | None = None
    steps_per_epoch: int | None = None
    crop: int | None = None
    balance: str = "class"
    scaling: str = "standard"
    norm_statistics: str = "running"
    per_channel: bool = False
    optimiser: dict[str, Any] = field(default_factory=lambda: {"_target_": "torch.optim.Adam"})
    weight_decay: float | None = None
    gradient_clip: float | None = None
    callbacks: dict[str, Any] = field(default_factory=dict)
    augment: AugmentSettings = field(default_factory=AugmentSettings)
    init_from: str | None = None


@dataclass
class ProtocolSettings:
    """How people, recordings or windows are dealt into folds.

    With `folds=None` each unit is a fold. With `folds=1`, `test_fraction` of them is held out.
    `inner_folds` divide a fold's training part again, for `tune`, which draws `trials` candidates
    if it has a range.
    """

    name: str = "subject"
    unit: str = "subject"
    folds: int | None = 5
    test_fraction: float = 0.2
    val_fraction: float = 0.2
    repeats: int = 1
    undersample: bool = False
    inner_folds: int = 3
    train_fraction: float = 1.0
    trials: int = 20


@dataclass
class PaperSettings:
    """The method's source: the split of `protocol=paper`, and the scores that it published."""

    citation: str = ""
    dataset: str | None = None
    modality: str = "eeg"  # on any other, the run says how it departs
    level: str = "window"
    reported: dict[str, float] = field(default_factory=dict)
    unit: str = "window"
    folds: int = 5
    repeats: int = 1
    undersample: bool = False


@dataclass
class BudgetSettings:
    """How much to train: `paper`, `cpu` or `quick`. `auto` is `quick` only on the demo cohort."""

    name: str = "auto"


@dataclass
class TrainerSettings:
    """The devices, threads and memory with which one job trains."""

    accelerator: str = "auto"
    devices: int = 1
    nodes: int = 1
    precision: str = "auto"
    threads: int | None = None
    workers: int = 0
    in_memory_mb: int = 1000
    checkpoint_seconds: float = 10.0
    deterministic: bool = False


@dataclass
class LauncherSettings:
    """Where the jobs of a sweep run: in this process, in parallel processes, or under Slurm.

    `jobs` limits how many run at once. With `per_fold`, each fold is launched by itself.
    """

    name: str = "local"
    jobs: int | None = None
    per_fold: bool = True


@dataclass
class MlflowSettings:
    """The MLflow experiment under which runs are logged."""

    experiment: str | None = None


@dataclass
class Settings:
    """Everything that describes one experiment. It is also Hydra's schema.

    `model` and `representation` are plain dicts, since each choice has its own options.
    `model_of` and `representation_of` read them.
    """

    experiment: str = ""
    description: str = ""
    name: str | None = None
    tags: Any = None  # names, or names with values
    data_dir: str | None = None
    work_dir: str = "."
    seed: int = 0
    rerun: int = 0
    backend: str = "numba"
    selection: str | None = None
    imfs_kept: int = 4
    aggregation: str = "mean"
    permutations: int = 0
    refit: bool = False
    debug: str | None = None
    tune: dict[str, Any] = field(default_factory=dict)
    dataset: DatasetSettings = field(default_factory=DatasetSettings)
    signal: SignalSettings = field(default_factory=SignalSettings)
    representation: dict[str, Any] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    training: TrainingSettings = field(default_factory=TrainingSettings)
    protocol: ProtocolSettings = field(default_factory=ProtocolSettings)
    paper: PaperSettings = field(default_factory=PaperSettings)
    budget: BudgetSettings = field(default_factory=BudgetSettings)
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    launcher: LauncherSettings = field(default_factory=LauncherSettings)
    mlflow: MlflowSettings = field(default_factory=MlflowSettings)


def from_stored(kind: type[_Typed], stored: dict[str, Any]) -> _Typed:
    """Build a dataclass of settings from the plain values that were stored for it.

    A key that is newer than the file gets its default, which is how that release behaved.
    """
    values = {}
    for setting in fields(cast(Any, kind)):
        if setting.name not in stored:
            continue
        value = stored[setting.name]
        if is_dataclass(setting.type):
            value = from_stored(cast(type, setting.type), value)
        elif get_origin(setting.type) is tuple:
            value = tuple(value)
        values[setting.name] = value
    return kind(**values)


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested values under the dotted keys that the command line uses."""
    flat = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def dotted_values(settings: Settings) -> dict[str, Any]:
    """Return the value of every setting, by its dotted key."""
    return flatten(asdict(settings))


def deciding_keys(settings: Settings) -> dict[str, Any]:
    """Return the settings that differ from their defaults, as nested dicts.

    Digests are made of these, so that a release with a new key finds the same runs.
    """
    return _without_defaults(asdict(settings), asdict(Settings()))


def aggregation_rule(settings: Settings) -> str:
    """Return the rule by which a person's examples become one decision.

    Channels can vote only if each is an example of its own.
    """
    return settings.aggregation if settings.signal.split_channels else "mean"


def cohort_title(dataset: DatasetSettings, data_dir: str | None) -> str:
    """Return what folders, reports and MLflow call the cohort."""
    title = dataset.title or _title_from_files(dataset, data_dir) or dataset.name
    return printable(title, sys.getfilesystemencoding())


def _without_defaults(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Return `values` without the entries, at any depth, that `defaults` has too."""
    changed = {}
    for key, value in values.items():
        if key in defaults and value == defaults[key]:
            continue
        if isinstance(defaults.get(key), dict):
            value = _without_defaults(value, defaults[key])
        changed[key] = value
    return changed


def _title_from_files(dataset: DatasetSettings, data_dir: str | None) -> str:
    """Return the name of the user's table or folder, or "" for a public data set."""
    if dataset.name == "bids" and data_dir:
        return _folder_title(Path(data_dir).expanduser())
    if dataset.name != "cohort" or not dataset.table:
        return ""
    table = Path(dataset.table).expanduser()
    if table.stem.casefold() not in _GENERIC_TABLE_NAMES:
        return table.stem
    if data_dir and not table.exists():
        table = Path(data_dir).expanduser() / table
    return _folder_title(table.parent) or table.stem


def _folder_title(folder: Path) -> str:
    """Return the folder's name, or "" for the home folder, which is named after a person."""
    folder = folder.resolve()
    return "" if folder == Path.home().resolve() else folder.name
