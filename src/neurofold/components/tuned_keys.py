"""Check the keys under `tune` against the model's code, and settle which take whole numbers."""

import inspect
import math
import typing
from dataclasses import replace
from typing import Any

from neurofold.components.importing import locate
from neurofold.components.instantiate import (
    call_component,
    check_options,
    check_type,
    instantiate,
    parameters_of,
)
from neurofold.components.introspection import is_model
from neurofold.components.resolve import TRIAL_SIZES
from neurofold.components.serialising import with_sendable_targets
from neurofold.config.allowed_values import check_limits
from neurofold.config.components import TRAITS, ModelComponent, model_of
from neurofold.config.search_space import (
    SELECTION_KEYS,
    Interval,
    is_model_option,
    search_space,
    setting_type,
    training_keys,
    with_choice,
)
from neurofold.config.settings import Settings, flatten
from neurofold.errors import NeurofoldError
from neurofold.system.global_state import seeded

_NUMBER_TYPES = {"int": int, "float": float}  # for annotations that are kept as text


def resolve_tune(settings: Settings) -> dict[str, Any]:
    """Return `tune` by dotted key, with each range in one spelling. Refuse what cannot be tried."""
    if not settings.tune:
        return {}
    model = model_of(settings.model)
    tune = with_sendable_targets(flatten(settings.tune))
    for key in tune:
        _check_key(settings, model, key)
    parameters = _estimator_parameters(model, list(tune))
    for key, values in tune.items():
        if not isinstance(values, list) or not values:
            tune[key] = str(_interval(key, values, _types_of(model, key, parameters)))
    _check_values(replace(settings, tune=tune))
    return tune


def _check_key(settings: Settings, model: ModelComponent, key: str) -> None:
    """Refuse a key that is no option of the model, and no setting that can be tuned for it."""
    tunable = [*model.options, *training_keys(model)]
    if settings.selection:
        tunable += SELECTION_KEYS
    # A user's model has options that its keys do not list.
    has_open_options = not model.is_built_in

    def is_tunable(name: str) -> bool:
        is_reserved = "." in name or name in TRAITS["model"] + SELECTION_KEYS
        return name in tunable or (has_open_options and not is_reserved)

    if is_tunable(key):
        return
    short_key = key.removeprefix("model.") if key.startswith("model.") else None
    for name in tunable:
        if key in (f"training.{name}", name.removeprefix("augment.")):
            short_key = name
    if short_key and is_tunable(short_key):
        raise NeurofoldError(f"Write +tune.{short_key} in place of +tune.{key}.")
    if has_open_options:
        tunable.append("the arguments of its code")
    raise NeurofoldError(
        f"tune.{key} is not an option of {model}. "
        f"What can be tuned: {', '.join(tunable) or 'nothing'}."
    )


def _estimator_parameters(model: ModelComponent, keys: list[str]) -> dict[str, Any]:
    """Return the `get_params` of a user's estimator if keys go to `set_params`, and check those."""
    is_object = is_model(locate(model.target))
    nested = [key for key in keys if is_object or "__" in key]
    if model.is_built_in or model.is_network or not nested:
        return {}
    arguments = {} if is_object else _constructor_options(model)
    others = {key: value for key, value in model.options.items() if key not in arguments}
    try:
        with seeded(0):
            estimator = call_component(replace(model, options=arguments), TRIAL_SIZES)
            estimator.set_params(**instantiate(others))
            parameters = dict(estimator.get_params(deep=True))
    except Exception:  # it may need the data's own sizes, and is checked again with those
        return {}

    # A tuned argument or step may bring parameters that this estimator lacks.
    steps = tuple(f"{key}__" for key in nested)
    for key in nested:
        is_known = key in parameters or key in SELECTION_KEYS or key.startswith(steps)
        if not is_known and nested == keys:
            raise NeurofoldError(
                f"tune.{key} is not an option of {model}. "
                f"What can be tuned: {', '.join(parameters)}."
            )
    return parameters


def _constructor_options(model: ModelComponent) -> dict[str, Any]:
    """Return the options that do not reach into a step, as `step__option` does."""
    return {key: value for key, value in model.options.items() if "__" not in key}


def _types_of(model: ModelComponent, key: str, parameters: dict[str, Any]) -> set[Any]:
    """Return the types that a key is known to take, from its annotation or a default float."""
    default = parameters.get(key)
    annotation = None
    if not is_model_option(model, key):
        annotation = setting_type(key)
    elif parameter := parameters_of(locate(model.target)).get(key):
        default = parameter.default
        annotation = parameter.annotation
    if isinstance(annotation, str):
        annotation = _NUMBER_TYPES.get(annotation.removesuffix(" | None"))
    if annotation in (None, inspect.Parameter.empty):
        return {float} if isinstance(default, float) else set()
    return {kind for kind in typing.get_args(annotation) or [annotation] if isinstance(kind, type)}


def _interval(key: str, text: Any, types: set[Any]) -> Interval:
    """Return a key's range. Where its type is unknown, ends without a point mean whole numbers."""
    interval = Interval.parse(text)
    if interval is None:
        raise NeurofoldError(
            f"tune.{key} must be a list of values or a range, and is {text}. Write "
            f"'+tune.{key}=[a,b,c]', '+tune.{key}=interval(a,b)' or "
            f"'+tune.{key}=tag(log,interval(a,b))', with your values for the letters."
        )
    stated = f"tune.{key}={text} is not allowed"
    if types and types <= {str, bool, type(None)}:
        raise NeurofoldError(f"{stated}: {key} is not a number. List its values in brackets.")
    if not 0 < interval.high - interval.low < math.inf:
        raise NeurofoldError(f"{stated}: a range needs two finite ends, with the lower one first.")
    if interval.is_log and interval.low <= 0:
        raise NeurofoldError(f"{stated}: a log scale has no 0. Start the range above 0.")

    has_whole_ends = interval.low.is_integer() and interval.high.is_integer()
    is_integer = interval.is_integer
    if float not in types:
        is_integer |= int in types or (has_whole_ends and "." not in text)
    if is_integer and not has_whole_ends:
        raise NeurofoldError(f"{stated}: it is a range of whole numbers, so give it whole ends.")
    return replace(interval, is_integer=is_integer)


def _check_values(settings: Settings) -> None:
    """Refuse a listed value, or an end of a range, that its key does not allow."""
    model = model_of(settings.model)
    for key, values in search_space(settings).items():
        for value in values.ends if isinstance(values, Interval) else values:
            candidate = with_choice(settings, {key: value})
            try:
                if not is_model_option(model, key):
                    check_type(key, value, setting_type(key))
                    check_limits(candidate)
                elif not is_model(locate(model.target)):
                    tuned = model_of(candidate.model)
                    options = tuned.options if model.is_built_in else _constructor_options(tuned)
                    check_options(replace(tuned, options=options))
            except NeurofoldError as error:
                raise NeurofoldError(f"tune.{key} cannot be tried at {value}: {error}") from error
