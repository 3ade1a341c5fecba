"""How much memory this process may still take, and the refusal of work that needs more."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

from neurofold.errors import NeurofoldError

_THIS_PROCESS = Path("/proc/self")
_BYTES_PER_RECORDING = 250_000_000  # to read and filter it a block at a time
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}  # by file system


@dataclass(frozen=True)
class MemoryLimit:
    """One ceiling, in bytes. What other programs hold is not counted, since they may end."""

    size: int
    used: int  # by this process
    source: str  # who sets it, as it is told to the user
    remedy: str  # how it is raised

    @property
    def free(self) -> int:
        """The bytes that this process may still take."""
        return max(0, self.size - self.used)


def memory_limit() -> MemoryLimit:
    """Return the tightest limit: the machine's, a Slurm job's, a container's or `ulimit -v`."""
    process = psutil.Process()
    usage = process.memory_info()
    resident = usage.rss
    total = psutil.virtual_memory().total + _swap_bytes()
    limits = [MemoryLimit(total, resident, "this machine has", "use a machine with more memory")]
    if size := _slurm_bytes():
        remedy = "ask Slurm for more memory"
        limits.append(MemoryLimit(size, resident, "the Slurm job may use", remedy))
    remedy = "raise that limit"
    for size in _cgroup_bytes():
        limits.append(MemoryLimit(size, resident, "its container or job may use", remedy))
    if sys.platform == "linux":
        size, _ = process.rlimit(psutil.RLIMIT_AS)
        if size != psutil.RLIM_INFINITY:
            limits.append(MemoryLimit(size, usage.vms, "`ulimit -v` allows", remedy))
    return min(limits, key=lambda limit: limit.free)


def require_memory(needed: int, work: str, remedy: str) -> None:
    """Refuse `work` if it needs more bytes than are left. `remedy` names keys that make it less."""
    limit = memory_limit()
    if needed > limit.free:
        raise NeurofoldError(
            f"{work} needs about {_format_size(needed)} of memory, and {_format_size(limit.free)} "
            f"is left of the {_format_size(limit.size)} that {limit.source}. "
            f"{remedy}, or {limit.remedy}."
        )


def recordings_at_once(bytes_each: int = 0) -> int:
    """Return how many recordings fit in memory side by side, which may be fewer than the cores."""
    return max(1, memory_limit().free // max(bytes_each, _BYTES_PER_RECORDING))


def _format_size(size: int) -> str:
    if size < 1e6:
        return f"{size / 1e3:.0f} kB"
    if size < 1e9:
        return f"{size / 1e6:.0f} MB"
    return f"{size / 1e9:,.1f} GB"


def _swap_bytes() -> int:
    """Return the size of the swap space."""
    if sys.platform != "linux":
        with suppress(RuntimeError, OSError):  # on Windows, where performance counters are off
            return psutil.swap_memory().total
        return 0
    # psutil warns where a container hides /proc/vmstat.
    for line in _read_lines(Path("/proc/meminfo")):
        if line.startswith("SwapTotal:"):
            return 1024 * int(line.split()[1])
    return 0


def _slurm_bytes() -> int:
    """Return what the job was given on this node, or 0. Not every cluster has a cgroup for it."""

    def number(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    for_cpus = number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    for_gpus = number("MEM_PER_GPU") * number("GPUS_ON_NODE")
    mebibytes = number("MEM_PER_NODE") or for_cpus or for_gpus
    return mebibytes * 2**20


def _cgroup_bytes() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, in either version."""
    groups = {}
    for line in _read_lines(_THIS_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)

    for line in _read_lines(_THIS_PROCESS / "mountinfo"):
        mount, _, source = line.partition(" - ")
        root, mount_point = mount.split()[3:5]
        file_system = source.split()[0]
        group = groups.get(file_system)
        if group is None:
            continue
        # A container may have only its own group mounted, and still see the host's name for it.
        relative = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for folder in (relative, *relative.parents):
            for value in _read_lines(Path(mount_point, folder, _LIMIT_FILES[file_system])):
                if value.isdecimal():  # "max" is no limit
                    yield int(value)


def _read_lines(path: Path) -> list[str]:
    """Return the lines that are not empty: none for a file that this system lacks or hides."""
    try:
        text = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    return [line for line in text.split("\n") if line]
