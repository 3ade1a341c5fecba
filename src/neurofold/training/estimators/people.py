"""Tell an estimator whose each example is, wherever in it a group splitter or a step asks for that."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray

from neurofold.components.instantiate import parameters_of
from neurofold.components.introspection import is_model, objects_in
from neurofold.errors import NeurofoldError


def fit_with_people(
    estimator: Any, values: NDArray[Any], labels: NDArray[Any], people: NDArray[Any]
) -> None:
    """A step that sees all the examples is given its inner folds ready made, which every step accepts.
    Those further in, whose examples depend on an outer fold, are reached by scikit-learn's metadata routing."""
    import sklearn

    if not _is_scikit_learns(estimator) and (
        _takes_people(estimator) or _splits_by_person(estimator)
    ):
        estimator.fit(values, labels, groups=people)
        return
    with ExitStack() as restoring:
        for step in filter(_splits_by_person, _steps_that_see_all(estimator)):
            if not _takes_people(step):
                restoring.callback(setattr, step, "cv", step.cv)
                step.cv = _inner_folds(step, values, labels, people)
        asking = steps_that_take_people(estimator)
        splitting = [step for step in _steps_in(estimator) if _splits_by_person(step)]
        if not asking and not splitting:
            estimator.fit(values, labels)
            return
        restoring.enter_context(sklearn.config_context(enable_metadata_routing=True))
        restoring.callback(_forget_requests, estimator)
        for step in asking:
            step.set_fit_request(groups=True)
        if not (hasattr(estimator, "get_metadata_routing") and _all_are_routed(splitting)):
            raise NeurofoldError(
                f"scikit-learn cannot pass the people on to every group splitter in {type(estimator).__name__}. "
                "Make the step that has the splitter the model itself or a step of its Pipeline, and use `tune` "
                "in place of a search around it."
            )
        estimator.fit(values, labels, groups=people)


def steps_that_take_people(estimator: Any) -> list[Any]:
    """The inner steps of a scikit-learn estimator whose own `fit` has an argument `groups`."""
    steps = _steps_in(estimator) if _is_scikit_learns(estimator) else []
    return [step for step in steps if _takes_people(step) and hasattr(step, "set_fit_request")]


def _steps_in(estimator: Any) -> list[Any]:
    return [step for step in objects_in(estimator) if is_model(step) and hasattr(step, "fit")]


def _forget_requests(estimator: Any) -> None:
    """A request refers to its step, and skops cannot store such a circle."""
    for step in _steps_in(estimator):
        vars(step).pop("_metadata_request", None)


def _steps_that_see_all(estimator: Any) -> Iterator[Any]:
    from sklearn.pipeline import Pipeline

    if type(estimator) is Pipeline:  # a subclass may resample
        for _, step in estimator.steps:
            yield from _steps_that_see_all(step)
    else:
        yield estimator


def _inner_folds(
    step: Any, values: NDArray[Any], labels: NDArray[Any], people: NDArray[Any]
) -> list[Any]:
    try:
        return list(step.cv.split(values, labels, people))
    except ValueError as error:
        raise NeurofoldError(
            f"{type(step).__name__} cannot split a fold's {len(set(people))} training people with {step.cv} "
            f"({str(error).rstrip('.')}). Give it fewer inner folds."
        ) from error


def _all_are_routed(steps: list[Any]) -> bool:
    return all(
        _takes_people(step) or step.get_metadata_routing().consumes("fit", ["groups"])
        for step in steps
    )


def _is_scikit_learns(step: Any) -> bool:
    return (
        type(step).fit.__module__.startswith(("sklearn.", "imblearn."))
        if hasattr(type(step), "fit")
        else False
    )


def _takes_people(step: Any) -> bool:
    return not _is_scikit_learns(step) and "groups" in parameters_of(getattr(step, "fit", None))


def _splits_by_person(step: Any) -> bool:
    return any("Group" in kind.__name__ for kind in type(getattr(step, "cv", None)).__mro__)
