"""The candidates of `tune`."""

import dataclasses
import itertools
import json
from typing import Any

from neurofold.config.components import TRAITS, model_of
from neurofold.config.experiment import Settings
from neurofold.config.limits import check_limits
from neurofold.errors import NeurofoldError

_TRAINING_KEYS = (
    *("epochs", "batch_size", "learning_rate", "weight_decay", "gradient_clip"),
    *("steps_per_epoch", "crop", "balance", "scaling"),
)
_SELECTION_KEYS = ("selection", "imfs_kept")


def with_choice(settings: Settings, choice: dict[str, Any]) -> Settings:
    """`settings` with one candidate's values in place."""
    model = model_of(settings.model)
    options, training, selection = {}, {}, {}
    for key, value in choice.items():
        listed = _as_listed(settings, key, value)
        if key in _SELECTION_KEYS:
            selection[key] = listed
        elif key in _TRAINING_KEYS and model.is_network and key not in model.options:
            training[key] = listed
        else:
            options[key] = listed
    return dataclasses.replace(
        settings,
        model=settings.model | options,
        training=dataclasses.replace(settings.training, **training),
        **selection,
    )


def candidates(settings: Settings) -> list[dict[str, Any]]:
    """Every combination of the values under `tune`; none when nothing is tuned."""
    model = model_of(settings.model)
    tunable = [
        *model.options,
        *(_TRAINING_KEYS if model.is_network else ()),
        *(_SELECTION_KEYS if settings.selection else ()),
    ]
    for key, values in settings.tune.items():
        # A user's model has options that its keys do not list. Building it tells whether this is one.
        may_be_an_option = not model.is_built_in and key not in (*TRAITS["model"], *_SELECTION_KEYS)
        if key not in tunable and not may_be_an_option:
            raise NeurofoldError(
                f"tune.{key} is not an option of {model}. What can be tuned: {', '.join(tunable) or 'nothing'}."
            )
        if not isinstance(values, list) or not values:
            raise NeurofoldError(
                f"tune.{key} must be a list of values, such as '+tune.{key}=[1,2]'."
            )
    if not settings.tune:
        return []
    grid = [
        dict(zip(settings.tune, row, strict=True))
        for row in itertools.product(*settings.tune.values())
    ]
    for choice in grid:
        try:
            check_limits(with_choice(settings, choice))
        except TypeError as error:
            raise NeurofoldError(f"tune has a value of the wrong type in {choice}.") from error
    return grid


def _as_listed(settings: Settings, key: str, value: Any) -> Any:
    """A choice may have been read from a run folder, which must not bring in values, or code, of its own."""
    for listed in settings.tune.get(key, ()):
        if json.dumps(listed) == json.dumps(value):
            return listed
    raise NeurofoldError(
        f"This run's tuning.json chose a {key} that tune does not list. Delete the run folder."
    )
