"""Fill in what the keys of a model or a representation leave open, before any work starts."""

import sys

from neurofold.components.failures import failures_of
from neurofold.components.importing import locate, public_name
from neurofold.components.instantiate import call_component, parameters_of
from neurofold.components.introspection import is_model
from neurofold.components.serialising import with_sendable_targets
from neurofold.config.components import (
    ANY_KIND,
    CUSTOM,
    FAMILIES,
    KINDS,
    TARGET,
    Choice,
    ModelComponent,
    built_in,
    model_of,
    options_of,
    representation_of,
    traits_by_name,
)
from neurofold.errors import NeurofoldError
from neurofold.system.global_state import seeded

_ALLOWED = {"family": FAMILIES, "takes": (*KINDS, ANY_KIND), "gives": KINDS}

# To see what a function makes, it is called once with sizes that suit most networks.
TRIAL_SIZES = {
    "n_chans": 8,
    "n_times": 1024,
    "n_outputs": 2,
    "n_features": 16,
    "sfreq": 256.0,
    "random_state": 0,
}


def resolve_choice(group: str, choice: Choice, *, target_was_typed: bool) -> Choice:
    """Return `choice` with its name and `_target_` in agreement. This imports a user's code."""
    name = choice.setdefault("name", CUSTOM)
    target = choice.get(TARGET)
    _check_traits(group, choice)

    built_in_targets = {key: traits[TARGET] for key, traits in built_in(group).items()}
    if name in built_in_targets and target == built_in_targets[name]:
        return with_sendable_targets(choice)
    # `model.name=svm` leaves the `_target_` of the model that was chosen before.
    has_leftover_target = not target_was_typed and target in built_in_targets.values()
    if target is None or (name in built_in_targets and has_leftover_target):
        return with_sendable_targets(traits_by_name(group, name) | options_of(group, choice))
    if name in built_in_targets:
        raise NeurofoldError(
            f"{group}={name} is built in, and has its code. Add {group}=custom to run {target}."
        )
    if not isinstance(target, str):
        raise NeurofoldError(
            f"{group}._target_={target} is not a name. Write it as my_module.MyClass."
        )
    return with_sendable_targets(choice | {TARGET: public_name(locate(target)) or target})


def resolve_model(choice: Choice, representation: Choice) -> Choice:
    """Return `choice` with its family, and with the kind of example that it takes."""
    model = model_of(choice)
    family = _family_of(model)
    usual_kind = "features"
    if family == "network":
        usual_kind = representation_of(representation).gives or ANY_KIND
    return choice | {"family": family, "takes": model.takes or usual_kind}


def wants_signals(choice: Choice) -> bool:
    """Return whether this is a user's model for raw windows, which features would not serve."""
    model = model_of(choice)
    if model.is_built_in:
        return False
    if model.takes:
        return model.takes == "series"
    is_network = _family_of(model) == "network"
    return is_network and "n_features" not in parameters_of(locate(model.target))


def _check_traits(group: str, choice: Choice) -> None:
    for key, allowed in _ALLOWED.items():
        if key not in options_of(group, choice) and choice.get(key) not in (None, *allowed):
            raise NeurofoldError(
                f"{group}.{key}={choice[key]} is not allowed: it must be one of "
                f"{', '.join(allowed)}."
            )
    if type(choice.get("version", 1)) is not int:
        raise NeurofoldError(
            f"{group}.version={choice['version']} is not allowed: it must be a whole number."
        )


def _family_of(model: ModelComponent) -> str:
    """Return "network" or "estimator": as the keys state it, or else as the code shows it."""
    if model.family:
        return model.family
    value = locate(model.target)
    if not isinstance(value, type) and not is_model(value):
        remedy = (
            "If it only works for your data's sizes, add model.family=network or "
            "model.family=estimator."
        )
        with failures_of(model, "cannot be built", remedy), seeded(0):
            value = call_component(model, TRIAL_SIZES)
    cls = value if isinstance(value, type) else type(value)
    if "torch" in sys.modules and issubclass(cls, sys.modules["torch"].nn.Module):
        return "network"
    if hasattr(cls, "fit"):
        return "estimator"
    raise NeurofoldError(
        f"{model} gives a {cls.__name__}, which is neither a torch.nn.Module nor an estimator with "
        "a `fit` method."
    )
