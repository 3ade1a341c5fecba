"""usage: python -P c3d_process.py FILE.c3d OUT.npz

ezc3d crashes or never returns on some damaged files, so it runs in a process of its own.
"""

import contextlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

_LEAST_MEMORY = 4 << 30
_MEMORY_A_BYTE = 100


def write_analogs(source: Path, target: Path) -> None:
    """Save the analog channels and the events as plain arrays."""
    import ezc3d

    content = ezc3d.c3d(str(source))
    parameters = content["parameters"]
    header = content["header"]["analogs"]

    def values(group: str, key: str) -> list[Any]:
        """Return a parameter's list. One of over 255 goes on in KEY2 and KEY3."""
        items: list[Any] = []
        for name in (key, f"{key}2", f"{key}3"):
            if group in parameters and name in parameters[group]:
                items.extend(np.ravel(parameters[group][name]["value"]))
        return items

    samples = content["data"]["analogs"][0]
    if "".join(values("ANALOG", "FORMAT")).strip().upper() == "UNSIGNED":
        steps = np.array(values("ANALOG", "SCALE")) * values("ANALOG", "GEN_SCALE")[0]
        offsets = np.array(values("ANALOG", "OFFSET"))
        are_integers = values("POINT", "SCALE")[0] > 0
        samples = _as_unsigned(samples, steps, offsets, are_integers=are_integers)

    np.savez(
        target,
        samples=samples,
        rate=header["frame_rate"],
        first_sample=header["first_frame"],
        names=values("ANALOG", "LABELS"),
        units=values("ANALOG", "UNITS"),
        force_plates=values("FORCE_PLATFORM", "CHANNEL"),
        event_times=values("EVENT", "TIMES"),
        event_labels=values("EVENT", "LABELS"),
        event_contexts=values("EVENT", "CONTEXTS"),
    )


def _as_unsigned(
    samples: np.ndarray, steps: np.ndarray, offsets: np.ndarray, *, are_integers: bool
) -> np.ndarray:
    """Return the samples of a file of unsigned counts.

    ezc3d reads counts and offsets as signed, and then subtracts each offset's absolute value.
    """
    steps = steps[: len(samples), None]
    offsets = offsets[: len(samples), None]
    counts = samples / np.where(steps, steps, 1) + np.abs(offsets)
    if are_integers:
        counts = np.rint(counts) % 65536
    return (counts - offsets % 65536) * steps


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a dump would hold the patient's fields
        most = _LEAST_MEMORY + _MEMORY_A_BYTE * source.stat().st_size
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    write_analogs(source, target)
