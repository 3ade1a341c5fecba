"""Give each fit its own copy of all that a user's code can reach, so that no fit sees what another has learnt.

While the code runs, its variables are bound to the copies. The user's objects are never touched.
"""

import copy
import functools
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from neurofold.components.failures import describe_error
from neurofold.components.reach import ABSENT, Reach, Variable
from neurofold.components.seeding import seeded
from neurofold.components.values import (
    CACHE,
    cached_models,
    is_constant,
    is_model,
    is_tensor,
    objects_in,
    wrapped_code,
)
from neurofold.errors import NeurofoldError

_IN_USE: ContextVar["PrivateState | None"] = ContextVar("private_state", default=None)
_ONE_AT_A_TIME = threading.RLock()  # variables are bound for all threads
_OUR_CACHES: dict[Any, Callable[..., Any]] = {}  # what stands in for each cache of the user's


class PrivateState:
    """The copies of one model, or of one call of a representation. `shared` has the variables that have none."""

    def __init__(self, reach: Reach) -> None:
        self.shared: list[Variable] = []
        self._reach = reach
        self._copies: dict[int, Any] = {}  # deepcopy's memo: what was one object stays one object
        for value in reach.objects.values():
            if isinstance(value, CACHE) and any(
                function in reach.code for function in wrapped_code(value)
            ):
                self._copies[id(value)] = self._private_cache(value)
            elif (
                is_tensor(value) and not value.is_leaf
            ):  # such as the weight of `weight_norm`, which torch won't copy
                self._copies[id(value)] = value.detach().clone()
            elif isinstance(value, types.ModuleType) or type(value) is object:
                self._copies[id(value)] = value
        self._values = {variable: self._copy_of_variable(variable) for variable in reach.variables}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """What the code changes inside the block is there again in the next block, and nowhere else."""
        with _ONE_AT_A_TIME if self._reach.code else nullcontext(), self._bound():
            yield

    @contextmanager
    def _bound(self) -> Iterator[None]:
        users = {variable: variable.get() for variable in self._values}
        namespaces = [
            (holder, set(vars(holder))) for holder in (*self._reach.code, *self._reach.modules)
        ]
        token = _IN_USE.set(self)
        try:
            for variable, value in self._values.items():
                variable.set(value)
            yield
        finally:
            _IN_USE.reset(token)
            known = {(id(variable.holder), variable.name) for variable in users}
            for holder, names in namespaces:
                added = _variables_added(holder, names)
                users |= {new: ABSENT for new in added if (id(new.holder), new.name) not in known}
            self._values = {variable: variable.get() for variable in users}
            for variable, value in users.items():
                variable.set(value)

    def copy_of(self, value: Any) -> Any:
        """The same copy each time."""
        made_before = len(self._copies)
        try:
            return copy.deepcopy(value, self._copies)
        except Exception:
            while len(self._copies) > made_before:  # these are half made
                self._copies.popitem()
            raise

    def _copy_of_variable(self, variable: Variable) -> Any:
        value = variable.get()
        if is_constant(value):
            return value
        try:
            if isinstance(
                value, types.BuiltinMethodType
            ):  # deepcopy would leave it bound to the user's object
                return getattr(self.copy_of(value.__self__), value.__name__)
            return self.copy_of(value)
        except Exception as error:
            if isinstance(value, types.GeneratorType) or any(map(_can_learn, objects_in(value))):
                raise _cannot_be_copied(str(variable), error) from error
            self.shared.append(variable)  # such as an open log file
            return value

    def _private_cache(self, cache: Any) -> Any:
        """A cache may hold results of code that has changed since. If it holds a model, though, that is the one
        that the user has looked at, and perhaps frozen."""
        results = (
            cache if cached_models(cache) else _OUR_CACHES.setdefault(cache, _new_cache(cache))
        )

        @functools.wraps(cache.__wrapped__)
        def copied_result(*arguments: Any, **options: Any) -> Any:
            result = results(*arguments, **options)
            try:
                return copy.deepcopy(result)
            except Exception:  # such as an open file; a result that is computed again needs no copy
                return cache.__wrapped__(*arguments, **options)

        return functools.lru_cache(**cache.cache_parameters())(copied_result)


def private_copy(value: Any, name: str) -> Any:
    """A copy of an object that the user gave. Functions and classes are their own copies."""
    state = _IN_USE.get()
    try:
        return state.copy_of(value) if state else copy.deepcopy(value)
    except Exception as error:
        raise _cannot_be_copied(name, error) from error


@contextmanager
def isolating(targets: list[str]) -> Iterator[None]:
    """Run the block on a private state of these targets, unless it is inside one already."""
    if _IN_USE.get() or not targets:
        yield
    else:
        with _ONE_AT_A_TIME, PrivateState(Reach.of(targets)).in_use():
            yield


def forget_cached_results() -> None:
    """Between two calls of this, a user's cached function runs once, however many recordings it serves."""
    _OUR_CACHES.clear()


def _new_cache(cache: Any) -> Callable[..., Any]:
    def result(*arguments: Any, **options: Any) -> Any:
        with seeded(0):  # it stands for one result, which all folds start from
            return cache.__wrapped__(*arguments, **options)

    return functools.lru_cache(**cache.cache_parameters())(result)


def _variables_added(holder: Any, names_before: set[str]) -> list[Variable]:
    place = vars(holder) if isinstance(holder, types.ModuleType) else holder
    added = {name: value for name, value in vars(holder).items() if name not in names_before}
    return [
        Variable(place, name, holder.__name__)
        for name, value in added.items()
        if not name.startswith("__") and not isinstance(value, types.ModuleType)
    ]


def _can_learn(value: Any) -> bool:
    return is_model(value) or is_tensor(value)


def _cannot_be_copied(name: str, error: Exception) -> NeurofoldError:
    return NeurofoldError(
        f"{name} cannot be copied ({describe_error(error)}), so one fold would pass on to the next what it has "
        "learnt. Create it inside the function or the class that makes your model."
    )
