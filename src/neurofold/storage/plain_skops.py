"""Read the skops files of the usual built-in models without skops.

Importing skops loads all of scikit-learn, which takes a third of the time of one `predict`. These models are only
numbers, arrays and containers within a few known classes. A file that holds anything else is left to skops.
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
    "sklearn.pipeline.Pipeline",
    "sklearn.preprocessing._data.StandardScaler",
)


class _NotPlainError(Exception):
    pass


def plain_estimator_from(content: bytes) -> Any | None:
    """What `skops.io.loads` would give, or None if the file needs skops."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        schema = json.loads(archive.read("schema.json"))
        try:
            return _built(schema, archive) if schema["protocol"] == _PROTOCOL else None
        except _NotPlainError:
            return None


def _built(node: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    name = f"{node['__module__']}.{node['__class__']}"
    match node["__loader__"], name:
        case "JsonNode", _:
            return json.loads(node["content"])
        case "TypeNode", "builtins.str":
            return str
        case "ListNode", "builtins.list":
            return [_built(item, archive) for item in node["content"]]
        case "TupleNode", "builtins.tuple":
            return tuple(_built(item, archive) for item in node["content"])
        case "DictNode", "builtins.dict" if all(
            kind is str for kind in _built(node["key_types"], archive)
        ):
            return {key: _built(value, archive) for key, value in node["content"].items()}
        case "NdArrayNode", "numpy.ndarray" | "numpy.float32" | "numpy.float64" | "numpy.int64" if (
            "file" in node
        ):
            array = np.load(io.BytesIO(archive.read(node["file"])), allow_pickle=False)
            return array if name == "numpy.ndarray" else array[()]
        case "ObjectNode", _ if name in _CLASSES:
            return _instance(
                pkgutil.resolve_name(f"{node['__module__']}:{node['__class__']}"),
                _built(node["content"], archive),
            )
    raise _NotPlainError


def _instance(cls: Any, state: dict[str, Any]) -> Any:
    instance = cls.__new__(cls)
    if hasattr(instance, "__setstate__"):
        instance.__setstate__(state)
    else:
        vars(instance).update(state)
    return instance
