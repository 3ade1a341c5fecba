"""Every model by name. Builders are imported on use, so that a classical run never loads torch."""

import importlib
import inspect
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurofold.models.network import Network


@dataclass(frozen=True)
class ModelSpec:
    builder: str  # module:name, within this package
    takes: str  # "series", "image" or "features"
    is_network: bool
    takes_any_length: bool = False
    representations: tuple[str, ...] = ()  # for a model that reads features by name, those that have them


_CLASSICAL = ("logistic", "lda", "knn", "cart", "naive_bayes", "svm", "mlp", "random_forest", "extra_trees")

MODELS = {
    "alsnet": ModelSpec("alsnet:ALSNet", "series", is_network=True, takes_any_length=True),
    "erp_cnn": ModelSpec("erp_cnn:ErpCnn", "series", is_network=True),
    "alexnet": ModelSpec("image_cnns:AlexNet", "image", is_network=True),
    "lenet": ModelSpec("image_cnns:LeNet", "image", is_network=True),
    "band_ffnn": ModelSpec("band_ffnn:BandVote", "features", is_network=True, representations=("dtcwt", "dwt")),
    "ensemble": ModelSpec("ensemble:ensemble", "features", is_network=False),
    **{name: ModelSpec(f"estimators:{name}", "features", is_network=False) for name in _CLASSICAL},
}


def build_network(
    name: str, shape: tuple[int, ...], classes: int, options: dict[str, Any], features: Sequence[str] = ()
) -> "Network":
    from neurofold.models.network import Inputs

    return _builder(name, options)(Inputs(tuple(shape), classes, tuple(features)), **options)


def build_estimator(
    name: str,
    options: dict[str, Any],
    *,
    features: Sequence[str],
    classes: int,
    seed: int,
    selection: str | None = None,
    keep: int = 4,
) -> Any:
    from sklearn.pipeline import Pipeline

    from neurofold.models.estimators import Problem
    from neurofold.models.imf_selection import ImfSelector

    selector = ImfSelector(list(features), selection, keep) if selection else None
    problem = Problem(selector.width if selector else len(features), classes, seed)
    estimator = _builder(name, options)(problem, **options)
    return Pipeline([("select", selector), ("classify", estimator)]) if selector else estimator


def _builder(name: str, options: dict[str, Any]) -> Callable[..., Any]:
    """The model's class or function, once `options` are found to be its own, and positive numbers."""
    module, _, attribute = MODELS[name].builder.partition(":")
    builder = getattr(importlib.import_module(f"neurofold.models.{module}"), attribute)
    known = dict(list(inspect.signature(builder).parameters.items())[1:])
    for key, value in options.items():
        if key not in known:
            raise ValueError(f"it has no option {key}. Its options: {', '.join(known) or 'none'}.")
        kind = known[key].annotation
        is_list = typing.get_origin(kind) is list
        allowed = (int, float) if kind is float else (int,)
        values = value if isinstance(value, list) else [value]
        if isinstance(value, list) != is_list or not all(type(one) in allowed and one > 0 for one in values):
            wanted = "a list of whole numbers" if is_list else "a number" if kind is float else "a whole number"
            raise ValueError(f"model.{key} is {value!r}; it must be {wanted} above 0.")
    return builder
