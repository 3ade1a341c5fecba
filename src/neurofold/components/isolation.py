"""Give each fit its own copy of all that a user's code can reach, so that no fit sees another's.

While the code runs, its variables are bound to the copies. The user's objects are never touched.
A round trip through cloudpickle would not do: it refers to importable code by name, so the copy
would share that code's globals and class attributes.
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
from neurofold.components.introspection import (
    CACHE,
    cached_models,
    is_constant,
    is_model,
    is_tensor,
    objects_in,
    wrapped_code,
)
from neurofold.components.reach import ABSENT, Reach, Variable
from neurofold.errors import NeurofoldError
from neurofold.system.global_state import seeded

_ACTIVE_STATE: ContextVar["PrivateState | None"] = ContextVar("private_state", default=None)
_BINDING_LOCK = threading.RLock()  # variables are bound for all threads
_SUBSTITUTE_CACHES: dict[Any, Callable[..., Any]] = {}  # one for each cache of the user's


class PrivateState:
    """The copies of one model, or of one call of a representation.

    `shared` lists the variables that could not be copied.
    """

    def __init__(self, reach: Reach) -> None:
        self.shared: list[Variable] = []
        self._reach = reach
        self._memo: dict[int, Any] = {}  # deepcopy's: what was one object stays one object
        for key, value in reach.objects.items():
            if isinstance(value, CACHE):
                if any(function in reach.code for function in wrapped_code(value)):
                    self._memo[key] = _private_cache(value)
            elif is_tensor(value) and not value.is_leaf:
                # torch refuses to copy such a tensor, as the weight of `weight_norm` is.
                self._memo[key] = value.detach().clone()
            elif isinstance(value, types.ModuleType) or type(value) is object:
                self._memo[key] = value
        self._values = {variable: self._copy_variable(variable) for variable in reach.variables}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Bind the variables to the copies.

        What the code changes inside the block is there again in the next block, and nowhere else.
        """
        with _BINDING_LOCK if self._reach.code else nullcontext():
            originals = {variable: variable.get() for variable in self._values}
            known = {variable.location for variable in [*originals, *self._attributes()]}
            token = _ACTIVE_STATE.set(self)
            try:
                _bind(self._values)
                yield
            finally:
                _ACTIVE_STATE.reset(token)
                for variable in self._attributes():
                    is_new = variable.location not in known
                    if is_new and not isinstance(variable.get(), types.ModuleType):
                        originals[variable] = ABSENT
                self._values = {variable: variable.get() for variable in originals}
                _bind(originals)

    def copy_of(self, value: Any) -> Any:
        """Return a deep copy, and the same one each time."""
        n_before = len(self._memo)
        try:
            return copy.deepcopy(value, self._memo)
        except Exception:
            while len(self._memo) > n_before:  # these are half made
                self._memo.popitem()
            raise

    def _copy_variable(self, variable: Variable) -> Any:
        """Return a copy of its value. One that has no copy is shared, unless it can learn."""
        value = variable.get()
        if is_constant(value):
            return value
        try:
            if isinstance(value, types.BuiltinMethodType):
                # deepcopy would leave it bound to the user's object.
                return getattr(self.copy_of(value.__self__), value.__name__)
            return self.copy_of(value)
        except Exception as error:
            can_learn = any(is_model(inner) or is_tensor(inner) for inner in objects_in(value))
            if can_learn or isinstance(value, types.GeneratorType):
                raise _cannot_be_copied(str(variable), error) from error
            self.shared.append(variable)  # such as an open log file
            return value

    def _attributes(self) -> Iterator[Variable]:
        """Yield the present attributes of the functions, classes and modules. Code may add some."""
        for owner in self._reach.code + self._reach.modules:
            holder = vars(owner) if isinstance(owner, types.ModuleType) else owner
            for name in list(vars(owner)):
                if not name.startswith("__"):
                    yield Variable(holder, name, owner.__name__)


@contextmanager
def private_state_of(targets: list[str]) -> Iterator[None]:
    """Run the block on a private state of these targets, unless it is inside one already."""
    if _ACTIVE_STATE.get() or not targets:
        yield
    else:
        with _BINDING_LOCK, PrivateState(Reach.of(targets)).in_use():
            yield


def private_copy(value: Any, name: str) -> Any:
    """Return a copy of an object that the user gave. Functions and classes are their own copies."""
    state = _ACTIVE_STATE.get()
    try:
        return state.copy_of(value) if state else copy.deepcopy(value)
    except Exception as error:
        raise _cannot_be_copied(name, error) from error


def forget_cached_results() -> None:
    """Make the user's cached functions run again.

    Between two calls of this, each runs once, however many recordings it serves.
    """
    _SUBSTITUTE_CACHES.clear()


def _bind(values: dict[Variable, Any]) -> None:
    for variable, value in values.items():
        variable.set(value)


def _private_cache(cache: Any) -> Any:
    """Return a cache to stand in for the user's, which hands out copies of the results."""
    function = cache.__wrapped__
    with_cache = functools.lru_cache(**cache.cache_parameters())

    def seeded_result(*args: Any, **kwargs: Any) -> Any:
        with seeded(0):  # it stands for one result, which all folds start from
            return function(*args, **kwargs)

    # The user's cache may hold results of code that has changed since. If it holds a model, though,
    # that is the one that the user has looked at, and perhaps frozen.
    shared_cache = cache
    if not cached_models(cache):
        shared_cache = _SUBSTITUTE_CACHES.setdefault(cache, with_cache(seeded_result))

    @functools.wraps(function)
    def copied_result(*args: Any, **kwargs: Any) -> Any:
        result = shared_cache(*args, **kwargs)
        try:
            return copy.deepcopy(result)
        except Exception:  # such as an open file; a result that is computed again needs no copy
            return function(*args, **kwargs)

    return with_cache(copied_result)


def _cannot_be_copied(name: str, error: Exception) -> NeurofoldError:
    return NeurofoldError(
        f"{name} cannot be copied ({describe_error(error)}), so one fold would pass on to the next "
        "what it has learnt. Create it inside the function or the class that makes your model."
    )
