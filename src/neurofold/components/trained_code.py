"""A record of the code that a model was trained with, so that it never predicts with any other."""

import sys

from neurofold.components.hashing import stateless_digest
from neurofold.components.imports import is_importable, locate
from neurofold.components.origins import file_of, home_of, is_users, package_of
from neurofold.components.outline import outline_for_scoring
from neurofold.components.reach import Reach
from neurofold.errors import NeurofoldError
from neurofold.storage.files import digest, file_digest

# Under "python" its version, under "files" a digest of the code's files, and one for each function and
# variable of the user's, or for an installed package.
CodeRecord = dict[str, str]
PYTHON = "{}.{}".format(*sys.version_info)
_NAMES_SHOWN = 3


def record_of(reach: Reach) -> CodeRecord:
    """Comments, and whatever else the files hold, may change without changing it."""
    digests: dict[str, list[str]] = {}
    for name, described in sorted(outline_for_scoring(reach)):
        package = package_of(name)
        digests.setdefault(name if is_users(package) else package, []).append(described)
    homes = {*map(home_of, reach.code), *reach.users_modules} - {"__main__"}
    files = sorted(file_digest(path) for path in map(file_of, homes) if path and path.is_file())
    named = {name: digest(described)[:12] for name, described in digests.items() if name}
    return {"python": PYTHON, "files": digest(files)} | named


def changes_since(record: CodeRecord, reach: Reach) -> list[str]:
    """What is no longer as recorded. Another Python compiles other instructions, so there the files must be equal."""
    now = record_of(reach)
    if record["python"] != PYTHON:
        return [] if now["files"] == record["files"] else ["a file"]
    return [name for name in record | now if name != "files" and record.get(name) != now.get(name)]


def changed_sources(sources: dict[str, str]) -> list[str]:
    """Of the `sources` of a run that has no records, those that differ now."""
    changed = []
    for target, then in sources.items():
        try:
            locate(target)
        except NeurofoldError:
            if is_importable(target):
                raise
            continue  # such as a splitter, which a saved estimator holds itself
        if (
            "#" not in target and stateless_digest(target) != then
        ):  # a name with a digest in it is that very object
            changed.append(target)
    return changed


def require_unchanged(changes: list[str], consequence: str) -> None:
    """Refuse, with the names of what has changed."""
    if changes:
        names = ", ".join(changes[:_NAMES_SHOWN])
        raise NeurofoldError(
            f"{consequence}: {names} has changed since training. Go back to the code that it was trained with, "
            "or train again."
        )
