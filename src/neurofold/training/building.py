"""From a model's keys to an unfitted model: which examples it takes, and how it is built.

Torch is imported for networks only.
"""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from neurofold.components.importing import locate
from neurofold.components.instantiate import call_component, instantiate, parameters_of
from neurofold.components.introspection import is_model
from neurofold.config.components import (
    ANY_KIND,
    Choice,
    ModelComponent,
    RepresentationComponent,
    built_in,
    model_of,
    representation_of,
)
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError
from neurofold.prep.representations import check_representation

if TYPE_CHECKING:
    from neurofold.models.network import Network

_KIND_NAMES = {
    "series": "signals",
    "image": "images",
    "features": "feature vectors",
    None: "examples",
}


def example_kind(settings: Settings) -> str:
    """Return the kind of example to store for the model. Refuse a pairing that cannot work."""
    representation = representation_of(settings.representation)
    model = model_of(settings.model)
    check_representation(representation)
    if not _can_take(model, representation):
        models, representations = [], []
        for name, other in built_in("model").items():
            if _can_take(model_of(other), representation):
                models.append(name)
        for name, other in built_in("representation").items():
            if _can_take(model, representation_of(other)):
                representations.append(name)
        raise NeurofoldError(
            f"{model} cannot take the {_KIND_NAMES[representation.gives]} of {representation}. "
            f"With {representation}, these models work: {', '.join(models)}. "
            f"With {model}, these representations work: {', '.join(representations)}."
        )
    if settings.selection and model.name == "ensemble":
        raise NeurofoldError(
            "model=ensemble takes all IMFs. Add selection=null, or use model=random_forest."
        )
    if model.takes == "series" and settings.signal.epochs == "whole" and representation.is_built_in:
        raise NeurofoldError(f"{model} needs examples of one length. Use signal.epochs=windows.")
    return model.takes or ANY_KIND


def build_network(
    choice: Choice,
    shape: Sequence[int],
    classes: int,
    features: Sequence[str] = (),
    rate: float = 0.0,
) -> "Network":
    """Build a network for examples of this shape. A plain `nn.Module` is taken to give logits."""
    from neurofold.models.network import Inputs, Network, PlainModule

    model = model_of(choice)
    offered = _size_arguments(shape, classes, rate)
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
    """Build an estimator, behind the selector of IMFs if there is a `selection`."""
    from sklearn.pipeline import Pipeline

    from neurofold.models.imf_selection import ImfSelector

    selector = None
    if selection:
        selector = ImfSelector(list(features), selection, keep)
        shape, features = [selector.width], []
    offered = _size_arguments(shape, classes, rate)
    offered |= {"random_state": seed, "feature_names": list(features)}

    model = model_of(choice)
    if classes == 1 and model.is_built_in:
        model = _regression_form(model)
    for_constructor, for_set_params = _divide_options(model)
    estimator = call_component(dataclasses.replace(model, options=for_constructor), offered)
    if not model.is_built_in:
        parameters = dict.fromkeys(_unseeded_parameters(estimator), seed)
        parameters |= instantiate(for_set_params)
        if parameters:
            estimator.set_params(**parameters)
    return Pipeline([("select", selector), ("classify", estimator)]) if selector else estimator


def _regression_form(model: ModelComponent) -> ModelComponent:
    """Return the built-in estimator's counterpart that predicts a number."""
    from neurofold.models import regressors

    if model.name not in regressors.NAMES:
        raise NeurofoldError(
            f"{model} only tells classes apart, and cannot predict dataset.target. These models "
            f"can: {', '.join(regressors.NAMES)}, and the networks."
        )
    return dataclasses.replace(model, target=f"{regressors.__name__}.{model.name}")


def _can_take(model: ModelComponent, representation: RepresentationComponent) -> bool:
    if model.representations:
        return representation.name in model.representations
    if representation.gives is None:
        return True
    # Series and images are summarised into features for the classical models.
    return model.takes in ("features", ANY_KIND, representation.gives)


def _size_arguments(shape: Sequence[int], classes: int, rate: float) -> dict[str, Any]:
    """Return the sizes that a constructor is given if it names them, as Braindecode's do."""
    sizes = {"n_chans": shape[0], "n_times": shape[-1], "n_outputs": classes, "sfreq": rate}
    if len(shape) == 1:
        return sizes | {"n_features": shape[0], "n_times": 1}
    return sizes


def _divide_options(model: ModelComponent) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return an estimator's options for its constructor, and those for `set_params`.

    `step__option` reaches into a pipeline, as in scikit-learn's own searches. An estimator that
    was given as an object has no constructor left to call.
    """
    target = locate(model.target)
    is_object = is_model(target) and hasattr(target, "set_params")
    for_constructor, for_set_params = {}, {}
    for key, value in model.options.items():
        if is_object or ("__" in key and not model.is_built_in):
            for_set_params[key] = value
        else:
            for_constructor[key] = value
    return for_constructor, for_set_params


def _unseeded_parameters(estimator: Any) -> list[str]:
    """Return the key of each `random_state` in the estimator that is None."""
    parameters = estimator.get_params(deep=True) if hasattr(estimator, "get_params") else {}
    seeds = [key for key in parameters if key.rpartition("__")[2] == "random_state"]
    return [key for key in seeds if parameters[key] is None]
