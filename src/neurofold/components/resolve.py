"""Fill in what the keys of a model or a representation leave open, before any work starts."""

import sys
from typing import Any

from neurofold.components.failures import failures_of
from neurofold.components.imports import Target, locate, public_name
from neurofold.components.instantiate import call_component, parameters_of
from neurofold.components.origins import is_foundation
from neurofold.components.seeding import seeded
from neurofold.components.values import is_model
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

_ALLOWED = {"family": FAMILIES, "takes": (*KINDS, ANY_KIND), "gives": KINDS}
# To see what a function makes, it is called once with sizes that suit most networks.
_TRIAL_SIZES = {
    "n_chans": 8,
    "n_times": 1024,
    "n_outputs": 2,
    "n_features": 16,
    "sfreq": 256.0,
    "random_state": 0,
}


def resolve_choice(group: str, choice: Choice, *, target_was_typed: bool) -> Choice:
    """`choice` with its name and its `_target_` in agreement. A user's code is imported here."""
    return with_sendable_targets(_resolved(group, choice, target_was_typed))


def _resolved(group: str, choice: Choice, target_was_typed: bool) -> Choice:
    name, target = choice.setdefault("name", CUSTOM), choice.get(TARGET)
    listed = built_in(group)
    for key, allowed in _ALLOWED.items():
        if key not in options_of(group, choice) and choice.get(key) not in (None, *allowed):
            raise NeurofoldError(
                f"{group}.{key}={choice[key]} is not allowed: it must be one of {', '.join(allowed)}."
            )
    if type(choice.get("version", 1)) is not int:
        raise NeurofoldError(
            f"{group}.version={choice['version']} is not allowed: it must be a whole number."
        )
    if name in listed and target == listed[name][TARGET]:
        return choice
    is_of_another_built_in = not target_was_typed and any(
        target == traits[TARGET] for traits in listed.values()
    )
    if target is None or (
        name in listed and is_of_another_built_in
    ):  # named alone, or renamed by `model.name=svm`
        return traits_by_name(group, name) | options_of(group, choice)
    if name in listed:
        raise NeurofoldError(
            f"{group}={name} is built in, and has its code. Add {group}=custom to run {target}."
        )
    if not isinstance(target, str):
        raise NeurofoldError(
            f"{group}._target_={target} is not a name. Write it as my_module.MyClass."
        )
    return choice | {TARGET: public_name(locate(target)) or target}


def with_sendable_targets(keys: Any) -> Any:
    """`keys`, with each `_target_` that may have variables of its own as a `Target`."""
    if isinstance(keys, list):
        return [with_sendable_targets(inner) for inner in keys]
    if not isinstance(keys, dict):
        return keys
    marked = {key: with_sendable_targets(inner) for key, inner in keys.items()}
    if type(target := keys.get(TARGET)) is str and not is_foundation(target):
        marked[TARGET] = Target(target)
    return marked


def resolve_model(choice: Choice, representation: Choice) -> Choice:
    """`choice` with its family, and with the kind of example that it takes."""
    model = model_of(choice)
    family = model.family or _family(model)
    usual = (
        (representation_of(representation).gives or ANY_KIND) if family == "network" else "features"
    )
    return choice | {"family": family, "takes": model.takes or usual}


def wants_signals(choice: Choice) -> bool:
    """Whether a user's model is one for raw windows, so that the default features would not serve it."""
    model = model_of(choice)
    if model.is_built_in or model.takes:
        return not model.is_built_in and model.takes == "series"
    return (model.family or _family(model)) == "network" and "n_features" not in parameters_of(
        locate(model.target)
    )


def _family(model: ModelComponent) -> str:
    found: Any = locate(model.target)
    if not isinstance(found, type) and not is_model(found):
        remedy = "If it only works for your data's sizes, add model.family=network or model.family=estimator."
        with failures_of(model, "cannot be built", remedy), seeded(0):
            found = call_component(model, _TRIAL_SIZES)
    kind = found if isinstance(found, type) else type(found)
    if "torch" in sys.modules and issubclass(kind, sys.modules["torch"].nn.Module):
        return "network"
    if hasattr(kind, "fit"):
        return "estimator"
    raise NeurofoldError(
        f"{model} gives a {kind.__name__}, which is neither a torch.nn.Module nor an estimator with a `fit` method."
    )
