"""What a run is called: its short default title, and the name and tags that a user gives it."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.errors import NeurofoldError

_LONGEST_TITLE = 60
_COMPONENTS = ("model=", "representation=")
_GROUP = re.compile(r"^(model|representation|signal|training)\.")
_PATH = re.compile(r"(~|\.\.?|[A-Za-z]:)?[/\\]")
_TAG_NAME = re.compile(r"\w[\w. -]*(/\w[\w. -]*)*")  # what MLflow takes on every system
_LONGEST_TAG_NAME = 250
_LONGEST_TAG_VALUE = 5000
_OUR_TAG_PREFIXES = ("mlflow.", "neurofold.")
_OUR_TAGS = (
    "conclusion",
    "data_digest",
    "device",
    "fold",
    "leaky",
    "pools_windows",
    "precision",
    "run_folder",
    "shared_subjects",
    "synthetic",
)
_HOW_TO_TAG = "Write 'tags=[pilot,emg]', or 'tags={site:leeds,round:2}'."


class Method(NamedTuple):
    """What a run does, in words: where it starts from, and each `key=value` that changes that."""

    head: str
    words: tuple[str, ...]

    @classmethod
    def of(cls, experiment: str, overrides: Sequence[str], settings: Settings) -> "Method":
        """Describe a run. Most experiments are named after their model, so a user's comes first."""
        words = [without_folders(override) for override in overrides]
        models = [word for word in words if word.startswith("model=")]
        if not models or experiment == "baseline" or model_of(settings.model).is_built_in:
            return cls(experiment, tuple(words))
        head = f"{models[-1].removeprefix('model=')} ({experiment} setting)"
        return cls(head, tuple(word for word in words if word not in models))


def short_title(method: Method, peers: Sequence[Method] = ()) -> str:
    """Return the method in about 60 characters at most, so that it differs from its `peers`.

    A long title first loses its keys' groups. If that is not enough, it keeps its model, its
    representation and the words that the fewest peers have, and ends in a digest of all its words.
    """
    head, words = method
    brief = {word: _GROUP.sub("", word) for word in words}
    for title in (" ".join([head, *words]), " ".join([head, *brief.values()])):
        if len(title) <= _LONGEST_TITLE or not words:
            return title

    methods = {method, *peers}
    uses = Counter(word for peer in methods for word in set(peer.words))
    mark = "#" + hashlib.sha256(ascii(sorted(words)).encode()).hexdigest()[:6]
    kept = [word for word in brief if word.startswith(_COMPONENTS)]
    # Of equally rare words the last comes first, since that is the one that people vary by hand.
    last_first = reversed(words)
    for word in sorted(last_first, key=uses.__getitem__):
        is_shared = 1 < len(methods) == uses[word]
        longer = " ".join([head, *map(brief.__getitem__, kept), brief[word], mark])
        if word not in kept and not is_shared and len(longer) <= _LONGEST_TITLE:
            kept.append(word)
    return " ".join([head, *(brief[word] for word in brief if word in kept), mark])


def named_title(name: str, method: Method, namesakes: Sequence[Method]) -> str:
    """Return a user's name, followed by what sets the method apart from others of that name."""
    words = []
    for word in method.words:
        if not all(word in other.words for other in namesakes):
            words.append(word)
    has_own_head = any(other.head != method.head for other in namesakes)
    difference = Method(method.head if has_own_head else "", tuple(words))
    return f"{name} {short_title(difference, namesakes).lstrip()}".rstrip()


def without_folders(override: str) -> str:
    """Return `key=value` with a path cut down to its last part, as folders may name people."""
    key, _, value = override.partition("=")
    path = value.strip("'\"")
    if key == "training.init_from" or _PATH.match(path):
        return f"{key}={PureWindowsPath(path).name or path}"
    return override


def checked_tags(tags: Any) -> dict[str, str]:
    """Return a name, a list of names or a mapping as MLflow's tags. A bare name gets `true`."""
    if not isinstance(tags, dict):
        names = tags if isinstance(tags, list) else [tags]
        tags = dict.fromkeys(map(str, names), "true")
    checked = {}
    for key, value in tags.items():
        name = str(key)
        if not _TAG_NAME.fullmatch(name) or len(name) > _LONGEST_TAG_NAME:
            raise NeurofoldError(
                f"tags cannot have the name {name!r}. MLflow takes up to {_LONGEST_TAG_NAME} "
                f"letters, digits, spaces and the signs _ - . / in a name. {_HOW_TO_TAG}"
            )
        if name in _OUR_TAGS or name.startswith(_OUR_TAG_PREFIXES):
            raise NeurofoldError(
                f"tags cannot have the name {name!r}, which neurofold or MLflow sets itself. "
                f"Choose another, such as 'my_{name}'."
            )
        if isinstance(value, dict | list) or len(str(value)) > _LONGEST_TAG_VALUE:
            raise NeurofoldError(
                f"tags.{name} must be one text, of up to {_LONGEST_TAG_VALUE} characters. "
                f"{_HOW_TO_TAG}"
            )
        is_bare = value is None or value is True
        checked[name] = "true" if is_bare else str(value)
    return checked
