"""Where the YAML files are, and the choices that they offer. `--help` needs no more than this."""

from pathlib import Path

GROUPS = (
    "experiment",
    "dataset",
    "representation",
    "model",
    "protocol",
    "budget",
    "trainer",
    "launcher",
)

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel holds conf/ inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def choices(group: str) -> list[str]:
    """Return the names of a group's YAML files."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def describe_choices() -> str:
    """Return a line for each group with its choices, for `--help`."""
    return "\n".join(f"{group}={'|'.join(choices(group))}" for group in GROUPS)
