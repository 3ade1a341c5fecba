"""Make a new, unfitted model from its keys. Torch is imported for networks only."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from neurofold.components.importing import locate
from neurofold.components.instantiate import call_component, instantiate, parameters_of
from neurofold.components.introspection import is_model
from neurofold.config.components import Choice, model_of

if TYPE_CHECKING:
    from neurofold.models.network import Network


def build_network(
    choice: Choice,
    shape: Sequence[int],
    classes: int,
    features: Sequence[str] = (),
    rate: float = 0.0,
) -> "Network":
    """A network for examples of this `shape`. A plain `nn.Module` is taken to give logits."""
    from neurofold.models.network import Inputs, Network, PlainModule

    model, offered = model_of(choice), _sizes(shape, classes, rate)
    parameter = parameters_of(locate(model.target)).get("inputs")
    if parameter and parameter.annotation is Inputs:
        offered["inputs"] = Inputs(tuple(shape), classes, tuple(features))
    network = call_component(model, offered)
    return network if isinstance(network, Network) else PlainModule(network, tuple(shape), classes)


def build_estimator(
    choice: Choice,
    shape: Sequence[int],
    classes: int,
    features: Sequence[str] = (),
    rate: float = 0.0,
    *,
    seed: int,
    selection: str | None = None,
    keep: int = 4,
) -> Any:
    """An estimator, behind the selector of IMFs if there is a `selection`."""
    from sklearn.pipeline import Pipeline

    from neurofold.models.imf_selection import ImfSelector

    selector = ImfSelector(list(features), selection, keep) if selection else None
    model = model_of(choice)
    # `step__option` reaches into a pipeline, as in scikit-learn's own searches. So does any option of an object.
    is_object = is_model(found := locate(model.target)) and hasattr(found, "set_params")
    nested = {
        key: value
        for key, value in model.options.items()
        if is_object or ("__" in key and not model.is_built_in)
    }
    model = dataclasses.replace(
        model, options={key: model.options[key] for key in model.options if key not in nested}
    )
    offered = _sizes([selector.width] if selector else shape, classes, rate) | {
        "random_state": seed
    }
    offered["feature_names"] = [] if selector else list(features)
    estimator = call_component(model, offered)
    if not model.is_built_in and (
        options := dict.fromkeys(_unseeded(estimator), seed) | instantiate(nested)
    ):
        estimator.set_params(**options)
    return Pipeline([("select", selector), ("classify", estimator)]) if selector else estimator


def _sizes(shape: Sequence[int], classes: int, rate: float) -> dict[str, Any]:
    """What is filled in where a constructor has a parameter of the name. The names are Braindecode's."""
    if len(shape) == 1:
        return {
            "n_features": shape[0],
            "n_chans": shape[0],
            "n_times": 1,
            "n_outputs": classes,
            "sfreq": rate,
        }
    return {"n_chans": shape[0], "n_times": shape[-1], "n_outputs": classes, "sfreq": rate}


def _unseeded(estimator: Any) -> list[str]:
    parameters = estimator.get_params(deep=True) if hasattr(estimator, "get_params") else {}
    return [
        key
        for key, value in parameters.items()
        if key.rpartition("__")[2] == "random_state" and value is None
    ]
