"""Write cohorts of noise as EDF, and measure the memory and CPU time of a command."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil


@dataclass(frozen=True)
class Usage:
    megabytes: float  # the peak of resident memory, of the command and its helpers together
    cpu_seconds: float


def usage_of(*arguments: str, **options: Any) -> Usage:
    """Run `neurofold` with these arguments. `options` are those of `subprocess.Popen`."""
    command = [sys.executable, "-m", "neurofold", *arguments]
    process = subprocess.Popen(command, **{"stdout": subprocess.DEVNULL} | options)
    together = 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        together = max(together, resident_bytes(process.pid))
        time.sleep(0.2)
    _, status, usage = ended
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    unit = 1 if sys.platform == "darwin" else 1024
    largest = usage.ru_maxrss * unit  # exact, but of a single process
    return Usage(max(largest, together) / 1e6, usage.ru_utime + usage.ru_stime)


def resident_bytes(pid: int) -> int:
    """Of a process and its descendants. The libraries that they share count for each."""
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        processes = [parent, *parent.children(recursive=True)]
        return sum(process.memory_info().rss for process in processes)
    return 0


def write_edf(path: Path, sites: Sequence[str], rate: int, seconds: int, seed: int) -> None:
    """Write noise of 20 µV.

    It is written a minute at a time: a child process would count this one's memory as its own.
    """
    # The header's fields, each as its value and width.
    general = [
        ("0", 8),  # version
        ("X X X X", 80),  # patient
        ("Startdate X X X X", 80),  # recording
        ("01.01.00", 8),  # date
        ("00.00.00", 8),  # time
        (256 * (len(sites) + 1), 8),  # bytes of the header
        ("", 44),  # reserved
        (seconds, 8),  # records
        (1, 8),  # seconds of a record
        (len(sites), 4),  # signals
    ]
    of_each = [
        ("", 80),  # transducer
        ("uV", 8),  # unit
        (-3276.8, 8),  # physical minimum
        (3276.7, 8),  # physical maximum
        (-32768, 8),  # digital minimum
        (32767, 8),  # digital maximum
        ("", 80),  # filters
        (rate, 8),  # samples of a record
        ("", 32),  # reserved
    ]
    fields = general + [(site, 16) for site in sites]
    for field in of_each:
        fields += [field] * len(sites)
    random = np.random.default_rng(seed)
    with path.open("wb") as stream:
        stream.write("".join(str(value).ljust(width) for value, width in fields).encode("ascii"))
        for start in range(0, seconds, 60):
            values = min(60, seconds - start) * len(sites) * rate
            (200 * random.standard_normal(values, np.float32)).astype("<i2").tofile(stream)


def write_table(path: Path, files: list[str]) -> list[str]:
    """A person for each file. Returns the overrides that read it."""
    rows = [
        f"{file},person{number},{['control', 'patient'][number % 2]}"
        for number, file in enumerate(files)
    ]
    path.write_text("\n".join(["file,subject,label", *rows]), encoding="utf-8")
    return ["dataset=cohort", f"dataset.table={path}"]
