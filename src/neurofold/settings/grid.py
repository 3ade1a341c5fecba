"""The candidates of `tune`."""

import dataclasses
import itertools
from typing import Any

from neurofold.errors import NeurofoldError
from neurofold.settings.experiment import Settings, options_of
from neurofold.settings.limits import check_limits

_TRAINING_KEYS = ("epochs", "batch_size", "learning_rate", "steps_per_epoch", "crop", "balance", "scaling")
_SELECTION_KEYS = ("selection", "imfs_kept")


def with_choice(settings: Settings, choice: dict[str, Any]) -> Settings:
    def among(keys: Any) -> dict[str, Any]:
        return {key: value for key, value in choice.items() if key in keys}

    return dataclasses.replace(
        settings,
        model=settings.model | among(settings.model),
        training=dataclasses.replace(settings.training, **among(_TRAINING_KEYS)),
        **among(_SELECTION_KEYS),
    )


def candidates(settings: Settings, *, is_network: bool) -> list[dict[str, Any]]:
    """Every combination of the values under `tune`; none when nothing is tuned."""
    tunable = [
        *options_of(settings.model),
        *(_TRAINING_KEYS if is_network else ()),
        *(_SELECTION_KEYS if settings.selection else ()),
    ]
    for key, values in settings.tune.items():
        if key not in tunable:
            raise NeurofoldError(
                f"tune.{key} is not an option of model={settings.model['name']}. "
                f"What can be tuned: {', '.join(tunable) or 'nothing'}."
            )
        if not isinstance(values, list) or not values:
            raise NeurofoldError(f"tune.{key} must be a list of values, such as '+tune.{key}=[1,2]'.")
    if not settings.tune:
        return []
    grid = [dict(zip(settings.tune, row, strict=True)) for row in itertools.product(*settings.tune.values())]
    for choice in grid:
        try:
            check_limits(with_choice(settings, choice))
        except TypeError as error:
            raise NeurofoldError(f"tune has a value of the wrong type in {choice}.") from error
    return grid
