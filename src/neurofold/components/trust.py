"""A run folder may come from anyone, and importing the code that it names runs that code."""

from collections.abc import Iterable
from pathlib import Path

from neurofold.errors import NeurofoldError


def require_trust(source: Path, foreign_code: Iterable[str], trust: bool) -> None:
    """Refuse, with a list of the code, unless there is none or the user allows it."""
    names = list(dict.fromkeys(foreign_code))
    if names and trust is not True:
        listing = "".join(f"\n  {name if name.isprintable() else repr(name)}" for name in names)
        raise NeurofoldError(
            f"{source} names code that is not one of neurofold's built-in components:{listing}\n"
            "Loading the run would import and run it. If you know who made the run, add trust=true "
            "(in Python: trust=True)."
        )
