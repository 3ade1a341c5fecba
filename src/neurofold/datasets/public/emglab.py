"""EMGLAB N2001: needle EMG in WFDB format."""

import contextlib
import re
from pathlib import Path

from neurofold.io.formats import physionet
from neurofold.io.recordings import Entry

CLASSES = ("control", "als", "myopathy")
LAYOUT = "N2001A01BB01.hea with its .bin"
SOURCE = "emglab.net, under Signals, Clinical, N2001 (M. Nikolic, University of Copenhagen, 2001)"

_NAME = re.compile(r"N2001(([CAM])\d\d)([A-Z]{2})\d+\.hea")


def find(files: list[Path]) -> list[Entry]:
    """Return an entry for each header. The class is in its name; its own diagnosis is free text."""
    entries = []
    for path in files:
        if match := _NAME.fullmatch(path.name):
            subject, letter, muscle = match.groups()
            label = CLASSES["CAM".index(letter)]
            parts = (path, path.with_suffix(".bin"))
            facts = _covariates(path, muscle)
            entries.append(
                Entry(path.stem, subject, label, path, parts, "emglab", covariates=facts)
            )
    return entries


def _covariates(header: Path, muscle: str) -> dict[str, str | float]:
    """Return the muscle, and the age, sex and contraction level that the header's comments give."""
    comments = {}
    with contextlib.suppress(OSError):  # reading it says why
        for line in physionet.header_lines(header):
            if line.startswith("#"):
                key, _, value = line[1:].partition(":")
                comments[key.strip()] = value.strip()
    covariates: dict[str, str | float] = {"muscle": muscle}
    if comments.get("age", "").isdecimal():
        covariates["age"] = float(comments["age"])
    if sex := comments.get("gender"):
        covariates["sex"] = sex
    if level := comments.get("level"):
        covariates["level"] = level
    return covariates
