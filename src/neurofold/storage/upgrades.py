"""Bring what earlier releases stored to today's form, in memory. The files stay as they are."""

import re
from typing import Any

from neurofold.config.experiment import from_stored
from neurofold.config.preparation import Preparation

_POOLED_IN_FORMAT_1 = ("motor_units", "covariance")


def read_preparation(stored: dict[str, Any]) -> Preparation:
    """Type the `preparation` of a store or a run of any format."""
    is_pooled = stored["representation"]["name"] in _POOLED_IN_FORMAT_1
    return from_stored(Preparation, {"pools_windows": is_pooled} | stored)


def upgrade_run_info(stored: dict[str, Any]) -> dict[str, Any]:
    """Give the `run.json` of an earlier format the keys of today's.

    Format 1 keeps its number, since its labels were shuffled and its runs keyed in another way.
    """
    if stored["format_version"] >= 3:
        return stored
    upgraded = stored | {"overrides": _overrides_in(stored["title"])}
    if stored["format_version"] == 2:
        upgraded["format_version"] = 3
    return upgraded


def _overrides_in(title: str) -> list[str]:
    """Formats 1 and 2 kept a run's overrides only in its title, after the experiment's name."""
    title = title.removesuffix(" with a reference")
    return re.split(r" (?=~?[\w.]+=)", title)[1:]
