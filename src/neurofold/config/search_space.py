"""The search space of `tune`: its lists and ranges, its candidates, and the settings of each."""

import dataclasses
import itertools
import json
import math
import re
from dataclasses import dataclass, fields
from typing import Any

from neurofold.config.components import ModelComponent, model_of
from neurofold.config.settings import AugmentSettings, Settings, TrainingSettings
from neurofold.errors import NeurofoldError

_AUGMENT = "augment."
_TYPES = {key.name: key.type for key in (*fields(Settings), *fields(TrainingSettings))}
_AUGMENT_TYPES = {_AUGMENT + key.name: key.type for key in fields(AugmentSettings)}
TRAINING_KEYS = (
    "epochs",
    "batch_size",
    "learning_rate",
    "weight_decay",
    "gradient_clip",
    "steps_per_epoch",
    "crop",
    "balance",
    "scaling",
    *_AUGMENT_TYPES,
)
SELECTION_KEYS = ("selection", "imfs_kept")

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_INTERVAL = re.compile(rf"((?:tag\(log,|int\()*)interval\(({_NUMBER}),({_NUMBER})\)(\)*)")
_SIGNIFICANT_DIGITS = 4
_DRAWS_A_TRIAL = 20  # a range of whole numbers may have fewer values than there are trials


@dataclass(frozen=True)
class Interval:
    """A range to draw values from. Settings hold it as text, in Hydra's syntax."""

    low: float
    high: float
    is_log: bool = False
    is_integer: bool = False

    @classmethod
    def parse(cls, text: Any) -> "Interval | None":
        """Read `interval(a,b)`, inside any `tag(log,...)` or `int(...)`. Else return None."""
        match = _INTERVAL.fullmatch(text.replace(" ", "")) if isinstance(text, str) else None
        if not match or match[1].count("(") != len(match[4]):
            return None
        return cls(float(match[2]), float(match[3]), "tag(" in match[1], "int(" in match[1])

    @property
    def ends(self) -> list[float]:
        """The lowest and the highest value, both of which may be drawn."""
        return [int(end) if self.is_integer else end for end in (self.low, self.high)]

    def rvs(self, random_state: Any) -> float:
        """Draw a value, as `ParameterSampler` asks of a distribution.

        It is rounded, so that it can be typed again, and is the same on every machine.
        """
        from scipy import stats

        high = self.high + 1 if self.is_integer else self.high
        width = high - self.low
        if self.is_log:
            value = float(stats.loguniform.rvs(self.low, high, random_state=random_state))
        else:
            value = float(stats.uniform.rvs(self.low, width, random_state=random_state))
        if self.is_integer:
            value = math.floor(value)
        else:
            magnitude = math.floor(math.log10(min(abs(value) or width, width)))
            value = round(value, _SIGNIFICANT_DIGITS - 1 - magnitude)
        lowest, highest = self.ends
        return min(max(value, lowest), highest)

    def __contains__(self, value: Any) -> bool:
        is_number = type(value) is (int if self.is_integer else float)
        return is_number and self.low <= value <= self.high

    def __str__(self) -> str:
        low, high = self.ends
        text = f"interval({low},{high})"
        if self.is_integer:
            text = f"int({text})"
        return f"tag(log,{text})" if self.is_log else text


def search_space(settings: Settings) -> dict[str, Any]:
    """Return the list or the `Interval` of each key under `tune`."""
    return {key: Interval.parse(values) or values for key, values in settings.tune.items()}


def is_random_search(settings: Settings) -> bool:
    """Return whether `tune` has a range, so that its candidates are drawn and not listed."""
    return any(isinstance(values, Interval) for values in search_space(settings).values())


def candidates(settings: Settings) -> list[dict[str, Any]]:
    """Return the candidates that each fold compares; none if nothing is tuned.

    Lists alone give every combination. With a range, up to `protocol.trials` distinct candidates
    are drawn (Bergstra and Bengio's random search). They depend on the seed, and on no data.
    """
    space = search_space(settings)
    if not space:
        return []
    if not is_random_search(settings):
        combinations = itertools.product(*space.values())
        return [dict(zip(space, values, strict=True)) for values in combinations]

    from sklearn.model_selection import ParameterSampler

    trials = settings.protocol.trials
    distinct = {}
    for draw in ParameterSampler(space, _DRAWS_A_TRIAL * trials, random_state=settings.seed):
        candidate = {key: draw[key] for key in space}
        distinct[json.dumps(candidate)] = candidate
        if len(distinct) == trials:
            break
    return list(distinct.values())


def with_choice(settings: Settings, choice: dict[str, Any]) -> Settings:
    """Return a copy of `settings` with one candidate's values in place."""
    model = model_of(settings.model)
    space = search_space(settings)
    options, training, augment, selection = {}, {}, {}, {}
    for key, chosen in choice.items():
        value = _offered_value(space.get(key, []), key, chosen)
        if is_model_option(model, key):
            options[key] = value
        elif key in SELECTION_KEYS:
            selection[key] = value
        elif key in _AUGMENT_TYPES:
            augment[key.removeprefix(_AUGMENT)] = value
        else:
            training[key] = value
    training["augment"] = dataclasses.replace(settings.training.augment, **augment)
    return dataclasses.replace(
        settings,
        model=settings.model | options,
        training=dataclasses.replace(settings.training, **training),
        **selection,
    )


def is_model_option(model: ModelComponent, key: str) -> bool:
    """Return whether a tuned key goes to the model. Its options come before the training keys."""
    if key in SELECTION_KEYS:
        return False
    return key in model.options or key not in training_keys(model)


def training_keys(model: ModelComponent) -> list[str]:
    """Return the keys below `training` that can be tuned for this model."""
    return [key for key in TRAINING_KEYS if not model.ignores(f"training.{key}")]


def setting_type(key: str) -> Any:
    """Return the annotation of a tuned key that is not an option of the model."""
    return (_TYPES | _AUGMENT_TYPES)[key]


def _offered_value(offered: list[Any] | Interval, key: str, value: Any) -> Any:
    """Return the value of a key's list or range that equals `value`.

    A choice may have been read from a run folder, which must bring in no values or code of its own.
    """
    if isinstance(offered, Interval):
        offered = [value] if value in offered else []
    for listed in offered:
        if json.dumps(listed) == json.dumps(value):
            return listed
    raise NeurofoldError(
        f"This run's tuning.json chose a {key} that tune does not list. Delete the run folder."
    )
