"""The values that each key allows, beyond its type."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from neurofold.config.dataset import ONLY_FOR, DatasetSettings
from neurofold.config.experiment import Settings, flatten
from neurofold.errors import NeurofoldError
from neurofold.notes import Note

Rule = tuple[Callable[[Any], bool], str]


def _one_of(*choices: str) -> Rule:
    return choices.__contains__, "one of " + ", ".join(choices)


def _at_least(lowest: int) -> Rule:
    return (lambda value: value >= lowest), f"at least {lowest}"


def _is_span(span: list[float | None]) -> bool:
    return len(span) == 2 and 0 <= (span[0] or 0) < (math.inf if span[1] is None else span[1])


def _is_reference(value: Any) -> bool:
    names = value if isinstance(value, list) else [value]
    return bool(names) and all(type(name) in (str, int) and name != "" for name in names)


def _is_rejection_rule(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, int | float) and 1 < value < math.inf)


_POSITIVE: Rule = (lambda value: 0 < value < math.inf), "above 0"
_FRACTION: Rule = (lambda value: 0 <= value < 1), "a fraction, from 0 to below 1"
_ONLY_FOR_NETWORKS = tuple(
    f"training.{key}"
    for key in ("optimiser", "weight_decay", "gradient_clip", "callbacks", "augment")
)

_RULES: dict[str, Rule] = {
    "seed": ((lambda value: 0 <= value < 2**32), "from 0 to 4294967295"),
    "backend": _one_of("numba", "reference"),
    "selection": _one_of("power", "correlation", "psd"),
    "imfs_kept": _at_least(1),
    "aggregation": _one_of("mean", "channel_vote"),
    "permutations": _at_least(0),
    "dataset.on_fault": _one_of("stop", "exclude"),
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
    "trainer.accelerator": _one_of("auto", "cpu", "gpu"),
    "trainer.devices": _at_least(1),
    "trainer.nodes": _at_least(1),
    "trainer.precision": _one_of("auto", "32", "bf16-mixed", "16-mixed"),
    "trainer.threads": _at_least(1),
    "trainer.workers": _at_least(0),
    "launcher.jobs": _at_least(1),
}


def check_limits(settings: Settings) -> None:
    """Raise one error that lists every value which is not allowed."""
    values = flatten(dataclasses.asdict(settings))
    faults = [
        f"{key}={values[key]} is not allowed: it must be {wanted}."
        for key, (allows, wanted) in _RULES.items()
        if values.get(key) is not None and not allows(values[key])
    ]
    faults += [
        f"dataset.{key} is for dataset={' or '.join(names)}, and this is dataset={settings.dataset.name}."
        for key, names in ONLY_FOR.items()
        if settings.dataset.name not in names
        and getattr(settings.dataset, key) != getattr(DatasetSettings(), key)
    ]
    protocol, training = settings.protocol, settings.training
    if protocol.name in ("subject", "loso", "site") and protocol.unit != "subject":
        faults.append(
            f"protocol={protocol.name} keeps people apart; use protocol={protocol.unit} instead."
        )
    if protocol.name == "site" and (protocol.folds is not None or protocol.undersample):
        faults.append(
            "protocol=site has one fold for each site. Leave protocol.folds and protocol.undersample out."
        )
    faults += [
        f"{key} is not allowed: it must be a name, a number or a list."
        for key in ("signal.reference", "signal.mains", "signal.reject")
        if key not in values
    ]
    if training.per_channel and not settings.signal.split_channels:
        faults.append("training.per_channel=true needs signal.split_channels=true.")
    if protocol.val_fraction == 0 and (training.patience or training.schedule == "plateau"):
        faults.append(
            "protocol.val_fraction=0 leaves nothing to stop early on; "
            "raise it to 0.2, or add training.patience=null training.schedule=cosine."
        )
    if not isinstance(training.optimiser.get("_target_"), str):
        faults.append(
            "training.optimiser._target_ must name an optimiser, such as torch.optim.AdamW."
        )
    for option, key in (("lr", "learning_rate"), ("weight_decay", "weight_decay")):
        if option in training.optimiser:
            faults.append(f"Write training.{key} in place of training.optimiser.{option}.")
    if settings.selection and settings.representation["name"] != "memd":
        faults.append("selection= ranks the IMFs of representation=memd; here, set selection=null.")
    if faults:
        raise NeurofoldError("\n".join(faults))


def idle_keys(settings: Settings, typed: set[str]) -> list[Note]:
    """Warnings for keys that were typed and do nothing in this job. In a sweep, they may serve another."""
    needs = {
        "dataset.event": (settings.signal.epochs == "erp", "signal.epochs=erp"),
        "launcher.jobs": (settings.launcher.name != "local", "launcher=parallel or launcher=slurm"),
        "protocol.test_fraction": (settings.protocol.folds == 1, "protocol.folds=1"),
        "aggregation": (
            settings.signal.split_channels or settings.aggregation == "mean",
            "signal.split_channels=true",
        ),
    }
    for key in sorted(typed):
        if key.startswith(_ONLY_FOR_NETWORKS):
            needs[key] = (settings.model.get("family") != "estimator", "a model that is a network")
    return [
        Note.warning(f"{key} does nothing in {settings.experiment}; it needs {remedy}.")
        for key, (is_used, remedy) in needs.items()
        if key in typed and not is_used
    ]
