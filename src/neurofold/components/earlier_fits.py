"""Find the models in a user's code that bring along what they learnt before the run.

Such a model may have learnt it from the people who are tested. An estimator that was fitted
earlier is harmless if it is fitted anew before it is used, which only running the code can show.
"""

import sys
import types
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from neurofold.components.introspection import is_model, is_skorch, objects_in
from neurofold.components.reach import Reach, names_in

_USES = ("predict", "transform", "inverse_transform", "decision_function", "score", "get_support")
_LOADS_WEIGHTS = {"load_state_dict", "load_from_checkpoint", "from_pretrained"}


def fitted_estimators(objects: Iterable[Any]) -> list[Any]:
    """Return the fitted estimators among these objects, without those inside another of them."""
    fitted = [value for value in objects if _learnt_by(value)]
    inner = {id(part) for value in fitted for part in objects_in(_learnt_by(value))}
    return [value for value in fitted if id(value) not in inner]


def not_fitted_anew(given: list[Any], trial: Callable[[], object]) -> set[str]:
    """Run `trial`, and return the classes of the estimators whose earlier fit it may rest on.

    Those are used before they are fitted, or go on from their earlier fit. Of the `given` ones,
    they are also those whose class is never fitted, since code may read their attributes.
    """
    from joblib import parallel_config

    fresh: dict[int, Any] = {}  # each is held, so that no id is used twice
    refitted: set[type] = set()
    used: set[type] = set()

    def watch(frame: types.FrameType, event: str, _: object) -> None:
        method = frame.f_code.co_name
        is_fit = method.startswith(("fit", "_fit"))
        is_watched = is_fit or method.startswith(("__init__", "partial_fit", *_USES))
        if event != "call" or not is_watched:
            return
        model = frame.f_locals.get("self")
        if not is_model(model):
            return
        starts_anew = is_fit and not getattr(model, "warm_start", False)
        if starts_anew or method == "__init__" or not _learnt_by(model):
            fresh[id(model)] = model
        if id(model) not in fresh:
            used.add(type(model))
        elif is_fit:
            refitted.add(type(model))

    profiler = sys.getprofile()
    # A failure is reported by the real work. Here it leaves the given estimators under suspicion.
    with suppress(Exception), parallel_config(backend="sequential"):
        sys.setprofile(watch)
        try:
            trial()
        finally:
            sys.setprofile(profiler)
    unused = {type(model) for model in given} - refitted
    return {cls.__name__ for cls in used | unused}


def has_given_weights(reach: Reach, *, is_trained_here: bool) -> bool:
    """Return whether the code loads a network's weights, or refers to a network that has some.

    A network that `is_trained_here` may be newly made, so it counts only with a trace of earlier
    use: gradients, frozen weights, the statistics of a batch norm, or evaluation mode.
    """
    if _words_in(reach) & _LOADS_WEIGHTS:
        return True
    torch = sys.modules.get("torch")
    for value in reach.objects.values():
        if not torch or not isinstance(value, torch.nn.Module):
            continue
        weights = list(value.parameters(recurse=False))
        has_trace = any(weight.grad is not None or not weight.requires_grad for weight in weights)
        if weights and (has_trace or not value.training or not is_trained_here):
            return True
        if getattr(value, "num_batches_tracked", None):
            return True
    return False


def may_load_a_model(reach: Reach) -> bool:
    """Return whether the user's functions use a name such as `load` or `loads`."""
    return any(word.startswith("load") for word in _words_in(reach))


def _words_in(reach: Reach) -> set[str]:
    """Return the names that the user's functions use."""
    functions = [code for code in reach.code if isinstance(code, types.FunctionType)]
    return {word for function in functions for word in names_in(function.__code__).words}


def _learnt_by(value: Any) -> list[Any]:
    """Return what an estimator has learnt: its attributes that end in "_", as in scikit-learn."""
    is_estimator = is_model(value) and hasattr(type(value), "fit")
    if not is_estimator or (is_skorch(value) and not value.initialized_):
        return []
    learnt = []
    for name, attribute in getattr(value, "__dict__", {}).items():
        if name.endswith("_") and not name.startswith("_") and attribute is not None:
            learnt.append(attribute)
    return learnt
