"""Runs of format 1 stored no probe, so the package holds probes of every representation of that time.

The release that wrote format 1 computed format1_probes.npz. It must never be computed again.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.prep.pipeline import Pipeline
from neurofold.prep.probe import Probe
from neurofold.storage.upgrades import read_preparation


def format1_probes(representation: str, kind: str) -> list[tuple[Pipeline, Probe]]:
    """Small pipelines with this representation and kind of example, each with what it gave in format 1."""
    found = []
    with np.load(Path(__file__).with_suffix(".npz"), allow_pickle=False) as arrays:
        cases: list[dict[str, Any]] = json.loads(arrays["cases"].tobytes())
        for number, case in enumerate(cases):
            pipeline = Pipeline.stored_as(read_preparation(case["preparation"]))
            if (pipeline.representation["name"], pipeline.kind) == (representation, kind):
                probe = Probe(
                    arrays[case["signal"]], np.array(case["shape"]), arrays[f"values{number}"]
                )
                found.append((pipeline, probe))
    return found
