"""Read the skops files of the usual built-in models without skops.

Importing skops loads all of scikit-learn, which takes a third of the time of one `predict`. These
models are only numbers, arrays and containers within a few known classes. A file that holds
anything else is left to skops.
"""

import io
import json
import pkgutil
import zipfile
from typing import Any

import numpy as np

_PROTOCOL = 2
_CLASSES = (
    "neurofold.models.ensemble.PersonBalancedEnsemble",
    "neurofold.models.estimators.EvenLDA",
    "neurofold.models.estimators.EvenNaiveBayes",
    "neurofold.models.estimators.MarginSVC",
    "neurofold.models.packed_forest.PackedForest",
    "sklearn.linear_model._logistic.LogisticRegression",
    "sklearn.linear_model._ridge.Ridge",
    "sklearn.pipeline.Pipeline",
    "sklearn.preprocessing._data.StandardScaler",
)
_NUMPY_TYPES = ("numpy.ndarray", "numpy.float32", "numpy.float64", "numpy.int64")


class _NotPlainError(Exception):
    """The file holds something that only skops can read."""


def plain_estimator_from(content: bytes) -> Any | None:
    """Return what `skops.io.loads` would, or None if the file needs skops."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        schema = json.loads(archive.read("schema.json"))
        try:
            return _load_node(schema, archive) if schema["protocol"] == _PROTOCOL else None
        except _NotPlainError:
            return None


def _load_node(node: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    """Return the value that a node of skops' schema describes."""
    name = f"{node['__module__']}.{node['__class__']}"
    match node["__loader__"], name:
        case "JsonNode", _:
            return json.loads(node["content"])
        case "TypeNode", "builtins.str":
            return str
        case "ListNode", "builtins.list":
            return [_load_node(item, archive) for item in node["content"]]
        case "TupleNode", "builtins.tuple":
            return tuple(_load_node(item, archive) for item in node["content"])
        case "DictNode", "builtins.dict":
            key_types = _load_node(node["key_types"], archive)
            if all(key_type is str for key_type in key_types):
                return {key: _load_node(item, archive) for key, item in node["content"].items()}
        case "NdArrayNode", _ if name in _NUMPY_TYPES and "file" in node:
            array = np.load(io.BytesIO(archive.read(node["file"])), allow_pickle=False)
            return array if name == "numpy.ndarray" else array[()]
        case "ObjectNode", _ if name in _CLASSES:
            cls = pkgutil.resolve_name(f"{node['__module__']}:{node['__class__']}")
            return _restore(cls, _load_node(node["content"], archive))
    raise _NotPlainError


def _restore(cls: Any, state: dict[str, Any]) -> Any:
    """Make an instance with this state, without calling its constructor."""
    instance = cls.__new__(cls)
    if hasattr(instance, "__setstate__"):
        instance.__setstate__(state)
    else:
        vars(instance).update(state)
    return instance
