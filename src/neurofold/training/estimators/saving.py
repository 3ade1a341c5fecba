"""A scikit-learn estimator as bytes that hold no pickle, through skops."""

import pkgutil
import sys
import zipfile
from functools import cache
from types import ModuleType
from typing import Any

from neurofold.components.importing import current_folder_importable
from neurofold.models.learnt import STAND_INS
from neurofold.storage.plain_skops import read_plain
from neurofold.training.estimators.with_torch import with_torch, without_torch

_OUR_CLASSES = (
    "neurofold.models.ensemble.PersonBalancedEnsemble",
    "neurofold.models.imf_selection.ImfSelector",
    "neurofold.models.packed_forest.PackedForest",
    "neurofold.models.regressors.PersonBalancedRegressor",
)
_TORCH_ADAPTER = "sklearn.externals.array_api_compat.torch"


def estimator_bytes(estimator: Any) -> bytes:
    """Return the content of the estimator's file."""
    return _import_skops().dumps(without_torch(estimator), compression=zipfile.ZIP_DEFLATED)


def built_in_estimator_from(content: bytes) -> Any:
    """Load a built-in model as its arrays, whichever version of scikit-learn fitted it."""
    return read_plain(content, _restore)


def estimator_from(content: bytes, *, trust: bool) -> Any:
    """Load an estimator. Without `trust`, a foreign type is a TypeError, and nothing is built."""
    from neurofold.models.estimators import TRUSTED_TYPES

    skops = _import_skops()
    if not trust:
        return skops.loads(content, trusted=list(TRUSTED_TYPES))
    with current_folder_importable():
        return with_torch(skops.loads(content, trusted=skops.get_untrusted_types(data=content)))


def foreign_types_in(content: bytes) -> list[str]:
    """Return the types in a file that no built-in model has. Finding them imports none."""
    from neurofold.models.estimators import TRUSTED_TYPES

    names = _import_skops().get_untrusted_types(data=content)
    return [name for name in names if name not in TRUSTED_TYPES]


def _restore(name: str, state: dict[str, Any]) -> Any:
    """Return an object of ours with this state, or the stand-in for one of scikit-learn's."""
    module, _, class_name = name.rpartition(".")
    if class_name in STAND_INS and module.startswith(("sklearn.", "neurofold.models.")):
        return STAND_INS[class_name](state)
    if name not in _OUR_CLASSES:
        raise TypeError(f"it holds a {name}")
    ours = object.__new__(pkgutil.resolve_name(f"{module}:{class_name}"))
    vars(ours).update(state)
    return ours


@cache
def _import_skops() -> ModuleType:
    """Import skops without torch, which takes longer to load than most estimators take to fit.

    As it loads, skops walks through all of scikit-learn's packages, and one of them loads torch.
    The walk passes over a package that is None in `sys.modules`.
    """
    modules: dict[str, Any] = sys.modules
    modules.setdefault(_TORCH_ADAPTER, None)
    try:
        import skops.io
    finally:
        if modules.get(_TORCH_ADAPTER) is None:
            modules.pop(_TORCH_ADAPTER, None)
    return skops.io
