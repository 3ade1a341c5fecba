"""The values that each key allows beyond its type, and the keys that need or exclude another."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from neurofold.config.components import TARGET, model_of, representation_of
from neurofold.config.preparation import HIGHEST_RATE, Modality
from neurofold.config.search_space import is_random_search
from neurofold.config.settings import (
    DatasetSettings,
    ProtocolSettings,
    Settings,
    aggregation_rule,
    dotted_values,
)
from neurofold.errors import NeurofoldError
from neurofold.notes import Note

# A test of a value, and the words that end "it must be ..."
Rule = tuple[Callable[[Any], bool], str]

# The `dataset` keys that apply only to some data sets, by those data sets
_KEYS_OF_DATASETS = {
    ("cohort",): ("table", "file_column", "subject_column", "rate", "channel_names", "variable"),
    ("cohort", "bids"): ("label_column", "control", "encoding", "unit"),
    ("bids",): ("task", "session", "recording"),
    ("emglab",): ("muscle", "level"),
    ("bnci_p300",): ("labelling", "control_scale"),
}
_KEYS_THAT_NEED_A_NETWORK = (
    "training.optimiser",
    "training.weight_decay",
    "training.gradient_clip",
    "training.callbacks",
    "training.augment",
)


def check_limits(settings: Settings) -> None:
    """Raise one error that lists every value which is not allowed."""
    values = dotted_values(settings)
    faults = []
    for key, (allows, wanted) in _RULES.items():
        value = values.get(key)
        if value is not None and not allows(value):
            faults.append(f"{key}={value} is not allowed: it must be {wanted}.")
    faults += _faults_of_size(settings, values)
    faults += _dataset_faults(settings.dataset)
    faults += _protocol_faults(settings.protocol)
    faults += _target_faults(settings)
    # These take any type. A dict is flattened into other keys, and so escapes the rules.
    for key in ("signal.reference", "signal.mains", "signal.reject"):
        if key not in values:
            faults.append(f"{key} is not allowed: it must be a name, a number or a list.")
    faults += _training_faults(settings)
    if settings.selection and settings.representation["name"] != "memd":
        faults.append("selection= ranks the IMFs of representation=memd; here, set selection=null.")
    if faults:
        raise NeurofoldError("\n".join(faults))


def idle_key_warnings(settings: Settings, typed_keys: set[str]) -> list[Note]:
    """Return a warning for each typed key that does nothing in this job.

    They are not errors, since such a key may serve another job of the sweep.
    """
    needs = {}
    if settings.signal.epochs != "erp":
        needs["dataset.event"] = "signal.epochs=erp"
    if settings.launcher.name == "local":
        needs["launcher.jobs"] = "launcher=parallel or launcher=slurm"
    if settings.protocol.folds != 1:
        needs["protocol.test_fraction"] = "protocol.folds=1"
    if not is_random_search(settings):
        needs["protocol.trials"] = "a range under tune, as in '+tune.KEY=interval(a,b)'"
    if settings.aggregation != aggregation_rule(settings):
        needs["aggregation"] = "signal.split_channels=true"
    for key in sorted(typed_keys):
        if key.startswith(_KEYS_THAT_NEED_A_NETWORK) and model_of(settings.model).ignores(key):
            needs[key] = "a model that is a network"
    return [
        Note.warning(f"{key} does nothing in {settings.experiment}; it needs {remedy}.")
        for key, remedy in needs.items()
        if key in typed_keys
    ]


def _faults_of_size(settings: Settings, values: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence for each size, count or rate that is past its limit."""
    limits = dict(_HIGHEST)
    for component in (model_of(settings.model), representation_of(settings.representation)):
        for name in component.options if component.is_built_in else ():
            limits[f"{component.group}.{name}"] = _HIGHEST_OPTIONS.get(name, math.inf)
    for key, highest in limits.items():
        value = values.get(key)
        numbers = value if isinstance(value, list) else [value]
        if any(isinstance(number, int | float) and number > highest for number in numbers):
            yield f"{key}={value} is not allowed: its limit is {highest:,}."


def _dataset_faults(dataset: DatasetSettings) -> Iterator[str]:
    """Yield a sentence for each key that was set and belongs to another data set."""
    defaults = DatasetSettings()
    for names, keys in _KEYS_OF_DATASETS.items():
        for key in keys:
            if dataset.name not in names and getattr(dataset, key) != getattr(defaults, key):
                yield (
                    f"dataset.{key} is for dataset={' or '.join(names)}, "
                    f"and this is dataset={dataset.name}."
                )


def _protocol_faults(protocol: ProtocolSettings) -> Iterator[str]:
    """Yield a sentence for each key that contradicts the protocol's name."""
    if protocol.name in ("subject", "loso", "site") and protocol.unit != "subject":
        yield f"protocol={protocol.name} keeps people apart; use protocol={protocol.unit} instead."
    if protocol.name == "site" and (protocol.folds is not None or protocol.undersample):
        yield (
            "protocol=site has one fold for each site. "
            "Leave protocol.folds and protocol.undersample out."
        )


def _target_faults(settings: Settings) -> Iterator[str]:
    """Yield a sentence for each key that needs `dataset.target`, or means nothing beside it."""
    dataset = settings.dataset
    if dataset.visit and not dataset.target:
        yield "dataset.visit is the time of a number to predict. Name that in dataset.target."
    if dataset.target and settings.permutations:
        yield "permutations shuffles classes, and dataset.target has a number. Leave it out."


def _training_faults(settings: Settings) -> Iterator[str]:
    """Yield a sentence for each `training` key that lacks what it needs, or is misplaced."""
    training = settings.training
    if training.per_channel and not settings.signal.split_channels:
        yield "training.per_channel=true needs signal.split_channels=true."
    needs_validation = training.patience or training.schedule == "plateau"
    if needs_validation and settings.protocol.val_fraction == 0:
        yield (
            "protocol.val_fraction=0 leaves nothing to stop early on; "
            "raise it to 0.2, or add training.patience=null training.schedule=cosine."
        )
    if not isinstance(training.optimiser.get(TARGET), str):
        yield "training.optimiser._target_ must name an optimiser, such as torch.optim.AdamW."
    for option, key in (("lr", "learning_rate"), ("weight_decay", "weight_decay")):
        if option in training.optimiser:
            yield f"Write training.{key} in place of training.optimiser.{option}."


def _one_of(*choices: str) -> Rule:
    return (lambda value: value in choices), "one of " + ", ".join(choices)


def _at_least(lowest: int) -> Rule:
    return (lambda value: value >= lowest), f"at least {lowest}"


def _is_span(span: list[float | None]) -> bool:
    if len(span) != 2:
        return False
    start = span[0] or 0
    end = math.inf if span[1] is None else span[1]
    return 0 <= start < end


def _is_reference(value: Any) -> bool:
    names = value if isinstance(value, list) else [value]
    return bool(names) and all(type(name) in (str, int) and name != "" for name in names)


def _is_rejection_rule(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, int | float) and 1 < value < math.inf)


_POSITIVE: Rule = (lambda value: 0 < value < math.inf), "above 0"
_FRACTION: Rule = (lambda value: 0 <= value < 1), "a fraction, from 0 to below 1"

# Far above any study, and low enough to catch a slip before it fills the memory.
_HIGHEST: dict[str, float] = {
    **dict.fromkeys(("dataset.rate", "dataset.resample", "signal.max_rate"), HIGHEST_RATE),
    **dict.fromkeys(("permutations", "protocol.folds", "launcher.jobs"), 100_000),
    **dict.fromkeys(("protocol.repeats", "protocol.inner_folds", "imfs_kept"), 1000),
    **dict.fromkeys(("trainer.devices", "trainer.nodes", "trainer.threads"), 1024),
    **dict.fromkeys(("training.epochs", "training.batch_size"), 1_000_000),
    **dict.fromkeys(("training.steps_per_epoch", "signal.window_seconds"), 1_000_000),
    "protocol.trials": 10_000,
    "trainer.workers": 1024,
    "signal.overlap": 0.999,
}
_HIGHEST_OPTIONS: dict[str, float] = {
    **dict.fromkeys(("trees", "neighbors", "hidden", "filter_length", "smoothing"), 100_000),
    **dict.fromkeys(("size", "filters", "directions", "sources", "bands", "burg_order"), 4096),
    **dict.fromkeys(("modes", "imfs", "levels", "upsampling", "width"), 100),
    "k_max": 10_000,
}

# None passes every rule.
_RULES: dict[str, Rule] = {
    "seed": ((lambda value: 0 <= value < 2**32), "from 0 to 4294967295"),
    "backend": _one_of("numba", "reference"),
    "selection": _one_of("power", "correlation", "psd"),
    "imfs_kept": _at_least(1),
    "aggregation": _one_of("mean", "channel_vote"),
    "permutations": _at_least(0),
    "debug": _one_of("fast", "overfit", "profile"),
    "dataset.on_fault": _one_of("stop", "exclude"),
    "dataset.modality": _one_of(*Modality),
    "paper.modality": _one_of(*Modality),
    "dataset.labelling": _one_of("diagnosis", "rest_task"),
    "dataset.control_scale": _POSITIVE,
    "dataset.rate": _POSITIVE,
    "dataset.resample": _POSITIVE,
    "dataset.channels": (bool, "null or a list of channels"),
    "signal.band": ((lambda band: len(band) == 2 and 0 <= band[0] < band[1]), "[low,high] in Hz"),
    "signal.span": (_is_span, "[start,end] in seconds, where the end may be null"),
    "signal.reference": (_is_reference, "average, a channel such as Cz, or a list such as [A1,A2]"),
    "signal.mains": ((lambda value: value in (50, 60, "50", "60", "auto")), "50, 60 or auto"),
    "signal.reject": (_is_rejection_rule, "true, false, or a number above 1"),
    "signal.max_rate": _POSITIVE,
    "signal.notch": _POSITIVE,
    "signal.epochs": _one_of("windows", "erp", "whole"),
    "signal.window_seconds": _POSITIVE,
    "signal.overlap": _FRACTION,
    "signal.max_events": _at_least(1),
    "signal.max_channels": _at_least(1),
    "training.epochs": _at_least(1),
    "training.batch_size": _at_least(1),
    "training.learning_rate": _POSITIVE,
    "training.schedule": _one_of("constant", "plateau", "cosine"),
    "training.plateau_patience": _at_least(1),
    "training.plateau_min_delta": _at_least(0),
    "training.min_learning_rate": _POSITIVE,
    "training.norm_statistics": _one_of("running", "fresh"),
    "training.patience": _at_least(1),
    "training.steps_per_epoch": _at_least(1),
    "training.crop": _at_least(1),
    "training.balance": _one_of("none", "class", "person"),
    "training.scaling": _one_of("none", "standard", "minmax", "asinh"),
    "training.weight_decay": _at_least(0),
    "training.gradient_clip": _POSITIVE,
    "training.augment.gain": ((lambda value: 1 <= value < math.inf), "a factor of at least 1"),
    "training.augment.noise": _at_least(0),
    "training.augment.shift": _at_least(0),
    "training.augment.channel_dropout": _FRACTION,
    "protocol.unit": _one_of("subject", "recording", "window"),
    "protocol.folds": _at_least(1),
    "protocol.test_fraction": ((lambda value: 0 < value < 1), "between 0 and 1"),
    "protocol.val_fraction": _FRACTION,
    "protocol.train_fraction": ((lambda value: 0 < value <= 1), "above 0, and at most 1"),
    "protocol.repeats": _at_least(1),
    "protocol.inner_folds": _at_least(2),
    "protocol.trials": _at_least(1),
    "trainer.accelerator": _one_of("auto", "cpu", "gpu"),
    "trainer.devices": _at_least(1),
    "trainer.nodes": _at_least(1),
    "trainer.precision": _one_of("auto", "32", "bf16-mixed", "16-mixed"),
    "trainer.threads": _at_least(1),
    "trainer.workers": _at_least(0),
    "launcher.jobs": _at_least(1),
}
