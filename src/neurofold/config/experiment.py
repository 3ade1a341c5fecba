"""Every key of an experiment, with its type and default. docs/configuration.md explains them."""

from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any, TypeVar, cast, get_origin

from neurofold.config.dataset import DatasetSettings

_Typed = TypeVar("_Typed")


@dataclass
class SignalSettings:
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


@dataclass
class AugmentSettings:
    gain: float = 1.0
    polarity: bool = False
    noise: float = 0.0
    shift: float = 0.0
    channel_dropout: float = 0.0


@dataclass
class TrainingSettings:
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


@dataclass
class ProtocolSettings:
    name: str = "subject"
    unit: str = "subject"
    folds: int | None = 5
    test_fraction: float = 0.2
    val_fraction: float = 0.2
    repeats: int = 1
    undersample: bool = False
    inner_folds: int = 3
    train_fraction: float = 1.0


@dataclass
class PaperSettings:
    """The method's source: what `protocol=paper` runs, and what the report prints beside our result."""

    citation: str = ""
    dataset: str | None = None
    level: str = "window"
    reported: dict[str, float] = field(default_factory=dict)
    unit: str = "window"
    folds: int = 5
    repeats: int = 1
    undersample: bool = False


@dataclass
class BudgetSettings:
    name: str = "auto"


@dataclass
class TrainerSettings:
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
    name: str = "local"
    jobs: int | None = None
    per_fold: bool = True


@dataclass
class MlflowSettings:
    experiment: str | None = None


@dataclass
class Settings:
    experiment: str = ""
    description: str = ""
    data_dir: str | None = None
    work_dir: str = "."
    seed: int = 0
    rerun: int = 0
    backend: str = "numba"
    selection: str | None = None
    imfs_kept: int = 4
    aggregation: str = "mean"
    permutations: int = 0
    tune: dict[str, Any] = field(default_factory=dict)
    dataset: DatasetSettings = field(default_factory=DatasetSettings)
    signal: SignalSettings = field(default_factory=SignalSettings)
    representation: dict[str, Any] = field(
        default_factory=dict
    )  # config/components.py reads these two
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


def aggregation_rule(settings: Settings) -> str:
    """How examples become one decision. Channels can vote only if each is an example of its own."""
    return settings.aggregation if settings.signal.split_channels else "mean"


def deciding_keys(settings: Settings) -> dict[str, Any]:
    """The settings that differ from their defaults, so that a release with a new key finds the same runs."""
    return _without_defaults(asdict(settings), asdict(Settings()))


def _without_defaults(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _without_defaults(value, defaults[key])
        if isinstance(defaults.get(key), dict)
        else value
        for key, value in values.items()
        if key not in defaults or value != defaults[key]
    }


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under the dotted keys that the command line uses."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= (
            flatten(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else {f"{prefix}{key}": value}
        )
    return flat
