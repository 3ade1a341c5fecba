"""EMGLAB N2001: needle EMG in WFDB format."""

import contextlib
import re
from pathlib import Path

from neurofold.io.formats import physionet
from neurofold.io.recordings import Entry

CLASSES = ("control", "als", "myopathy")
LAYOUT = "N2001A01BB01.hea with its .bin"
SOURCE = "emglab.net, under Signals, Clinical, N2001 (M. Nikolic, University of Copenhagen, 2001)"

# The class is taken from the name, because the header's diagnosis is free text.
_NAME = re.compile(r"N2001(([CAM])\d\d)([A-Z]{2})\d+\.hea")


def find(files: list[Path]) -> list[Entry]:
    return [_entry(path, found) for path in files if (found := _NAME.fullmatch(path.name))]


def _entry(path: Path, name: re.Match[str]) -> Entry:
    comments: dict[str, str] = {}
    with contextlib.suppress(OSError):  # reading it says why
        pairs = (
            line[1:].partition(":") for line in physionet.header_lines(path) if line.startswith("#")
        )
        comments = {key.strip(): value.strip() for key, _, value in pairs}
    covariates: dict[str, str | float] = {"muscle": name[3]}
    if comments.get("age", "").isdecimal():
        covariates["age"] = float(comments["age"])
    covariates |= {
        ours: comments[key]
        for key, ours in (("gender", "sex"), ("level", "level"))
        if comments.get(key)
    }
    files = (path, path.with_suffix(".bin"))
    return Entry(
        path.stem,
        name[1],
        CLASSES["CAM".index(name[2])],
        path,
        files,
        "emglab",
        covariates=covariates,
    )
