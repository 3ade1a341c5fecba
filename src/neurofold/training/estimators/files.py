"""A scikit-learn estimator as bytes that hold no pickle, through skops."""

import sys
import zipfile
from functools import cache
from types import ModuleType
from typing import Any

from neurofold.components.importing import current_folder_importable
from neurofold.storage.plain_skops import plain_estimator_from
from neurofold.training.estimators.with_torch import with_torch, without_torch

_TORCH_ADAPTER = "sklearn.externals.array_api_compat.torch"


def estimator_bytes(estimator: Any) -> bytes:
    return _skops().dumps(without_torch(estimator), compression=zipfile.ZIP_DEFLATED)


def foreign_types_in(content: bytes) -> list[str]:
    """The types that no built-in model has. Finding them imports none."""
    from neurofold.models.estimators import TRUSTED_TYPES

    return [
        name for name in _skops().get_untrusted_types(data=content) if name not in TRUSTED_TYPES
    ]


def estimator_from(content: bytes, *, trust: bool) -> Any:
    """Without `trust`, a foreign type is refused with a TypeError, before anything is built."""
    if (estimator := plain_estimator_from(content)) is not None:
        return estimator
    from neurofold.models.estimators import TRUSTED_TYPES

    if not trust:
        return _skops().loads(content, trusted=list(TRUSTED_TYPES))
    with current_folder_importable():
        return with_torch(
            _skops().loads(content, trusted=_skops().get_untrusted_types(data=content))
        )


@cache
def _skops() -> ModuleType:
    """As it loads, skops walks through all of scikit-learn's packages. One of them would load torch, which takes
    longer than fitting most estimators. The walk passes over a package that is None in `sys.modules`."""
    modules: dict[str, Any] = sys.modules
    modules.setdefault(_TORCH_ADAPTER, None)
    try:
        import skops.io
    finally:
        if modules.get(_TORCH_ADAPTER) is None:
            modules.pop(_TORCH_ADAPTER, None)
    return skops.io
