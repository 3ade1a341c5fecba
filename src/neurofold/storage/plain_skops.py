"""Read a skops file as numbers, arrays and containers, without skops or the classes that it names.

Importing skops loads all of scikit-learn, which takes a third of the time of one `predict`.
"""

import io
import json
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

Restore = Callable[[str, dict[str, Any]], Any]  # from a class's full name and an object's state


def read_plain(content: bytes, restore: Restore) -> Any:
    """Return what the file holds, with each object as `restore` makes it.

    Anything else, such as a function, is a TypeError, as it is in skops if it is not trusted.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def load(node: dict[str, Any]) -> Any:
            name = f"{node['__module__']}.{node['__class__']}"
            match node["__loader__"]:
                case "JsonNode":
                    return json.loads(node["content"])
                case "ListNode" | "TupleNode" | "SetNode":
                    return [load(item) for item in node["content"]]
                case "DictNode":
                    return {key: load(item) for key, item in node["content"].items()}
                case "NdArrayNode" if "file" in node:
                    array = np.load(io.BytesIO(archive.read(node["file"])), allow_pickle=False)
                    return array[()]
                case "ObjectNode" | "TreeNode":
                    return restore(name, load(node["content"]))
                case "RandomStateNode":  # only fitting needs it
                    return None
            raise TypeError(f"it holds a {name}")

        return load(json.loads(archive.read("schema.json")))
