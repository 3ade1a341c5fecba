"""The search space of `tune`: which keys it may hold, its candidates, and the settings of each."""

import dataclasses
import itertools
import json
from typing import Any

from neurofold.config.allowed_values import check_limits
from neurofold.config.components import TRAITS, ModelComponent, model_of
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError

_TRAINING_KEYS = (
    "epochs",
    "batch_size",
    "learning_rate",
    "weight_decay",
    "gradient_clip",
    "steps_per_epoch",
    "crop",
    "balance",
    "scaling",
)
_SELECTION_KEYS = ("selection", "imfs_kept")


def candidates(settings: Settings) -> list[dict[str, Any]]:
    """Return every combination of the values under `tune`, checked; none if nothing is tuned."""
    if not settings.tune:
        return []
    _check_search_space(settings)
    grid = []
    for values in itertools.product(*settings.tune.values()):
        candidate = dict(zip(settings.tune, values, strict=True))
        try:
            check_limits(with_choice(settings, candidate))
        except TypeError as error:
            raise NeurofoldError(f"tune has a value of the wrong type in {candidate}.") from error
        grid.append(candidate)
    return grid


def with_choice(settings: Settings, choice: dict[str, Any]) -> Settings:
    """Return a copy of `settings` with one candidate's values in place.

    A key that is both an option of the model and a training key goes to the model.
    """
    model = model_of(settings.model)
    options, training, selection = {}, {}, {}
    for key, value in choice.items():
        listed = _listed_value(settings, key, value)
        if key in _SELECTION_KEYS:
            selection[key] = listed
        elif key in _training_keys(model) and key not in model.options:
            training[key] = listed
        else:
            options[key] = listed
    return dataclasses.replace(
        settings,
        model=settings.model | options,
        training=dataclasses.replace(settings.training, **training),
        **selection,
    )


def _check_search_space(settings: Settings) -> None:
    """Refuse a key under `tune` that cannot be tuned, or that has no list of values."""
    model = model_of(settings.model)
    tunable = [*model.options, *_training_keys(model)]
    if settings.selection:
        tunable += _SELECTION_KEYS
    for key, values in settings.tune.items():
        # A user's model has options that its keys do not list. Only building it tells which.
        may_be_an_option = not model.is_built_in and key not in TRAITS["model"] + _SELECTION_KEYS
        if key not in tunable and not may_be_an_option:
            raise NeurofoldError(
                f"tune.{key} is not an option of {model}. "
                f"What can be tuned: {', '.join(tunable) or 'nothing'}."
            )
        if not isinstance(values, list) or not values:
            raise NeurofoldError(
                f"tune.{key} must be a list of values, such as '+tune.{key}=[1,2]'."
            )


def _training_keys(model: ModelComponent) -> list[str]:
    """Return the keys of `training` that can be tuned for this model."""
    return [key for key in _TRAINING_KEYS if not model.ignores(f"training.{key}")]


def _listed_value(settings: Settings, key: str, value: Any) -> Any:
    """Return the value under `tune` that equals `value`.

    A choice may have been read from a run folder, which must bring in no values or code of its own.
    """
    for listed in settings.tune.get(key, ()):
        if json.dumps(listed) == json.dumps(value):
            return listed
    raise NeurofoldError(
        f"This run's tuning.json chose a {key} that tune does not list. Delete the run folder."
    )
