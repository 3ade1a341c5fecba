"""How much memory this process may still take, and the refusal of work that needs more."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import psutil

from neurofold.errors import NeurofoldError

_THIS_PROCESS = Path("/proc/self")
_BYTES_A_RECORDING = 250_000_000  # to read and filter it a block at a time
_LIMIT_FILES = {
    "cgroup": "memory.limit_in_bytes",
    "cgroup2": "memory.max",
}  # by the type of the file system


@dataclass(frozen=True)
class MemoryLimit:
    """One ceiling, in bytes. What other programs hold is not counted, since they may end at any moment."""

    size: int
    used: int  # by this process
    source: str  # who sets it, as it is told to the user
    remedy: str  # how it is raised

    @property
    def free(self) -> int:
        return max(0, self.size - self.used)


def memory_limit() -> MemoryLimit:
    """The tightest of the machine's memory and the limits of a Slurm job, a container and `ulimit -v`."""
    process = psutil.Process()
    held = process.memory_info()
    machine = psutil.virtual_memory().total + _swap_bytes()
    limits = [MemoryLimit(machine, held.rss, "this machine has", "use a machine with more memory")]
    if size := _slurm_bytes():
        limits.append(
            MemoryLimit(size, held.rss, "the Slurm job may use", "ask Slurm for more memory")
        )
    for size in _cgroup_bytes():
        limits.append(
            MemoryLimit(size, held.rss, "its container or job may use", "raise that limit")
        )
    if (
        sys.platform == "linux"
        and (size := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY
    ):
        limits.append(MemoryLimit(size, held.vms, "`ulimit -v` allows", "raise that limit"))
    return min(limits, key=lambda limit: limit.free)


def require_memory(needed: int, work: str, remedy: str) -> None:
    """Refuse `work` if it needs more bytes than are left. `remedy` names the keys that make it smaller."""
    limit = memory_limit()
    if needed > limit.free:
        raise NeurofoldError(
            f"{work} needs about {_in_words(needed)} of memory, and {_in_words(limit.free)} is left of the "
            f"{_in_words(limit.size)} that {limit.source}. {remedy}, or {limit.remedy}."
        )


def recordings_at_once(bytes_each: int = 0) -> int:
    """How many recordings may be worked on side by side. Many cores must not exhaust a small limit on memory."""
    return max(1, memory_limit().free // max(bytes_each, _BYTES_A_RECORDING))


def _in_words(size: int) -> str:
    if size < 1e6:
        return f"{size / 1e3:.0f} kB"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _swap_bytes() -> int:
    """Read here, since psutil warns where a container hides /proc/vmstat."""
    if sys.platform != "linux":
        return psutil.swap_memory().total
    totals = [
        line.split()[1]
        for line in _lines_of(Path("/proc/meminfo"))
        if line.startswith("SwapTotal:")
    ]
    return 1024 * sum(map(int, totals))


def _slurm_bytes() -> int:
    """What the job was given on this node, which not every cluster enforces by a cgroup. 0 means no limit."""

    def number(name: str) -> int:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() else 0

    for_cpus = number("MEM_PER_CPU") * number("CPUS_ON_NODE")
    for_gpus = number("MEM_PER_GPU") * number("GPUS_ON_NODE")
    return (number("MEM_PER_NODE") or for_cpus or for_gpus) << 20


def _cgroup_bytes() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version of cgroups."""
    groups = {}
    for line in _lines_of(_THIS_PROCESS / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines_of(_THIS_PROCESS / "mountinfo"):
        mount, _, file_system = line.partition(" - ")
        root, mount_point = mount.split()[3:5]
        if (version := file_system.split()[0]) not in groups:
            continue
        # A container may have only its own group mounted, and still see the host's name for it.
        group = groups[version]
        below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for folder in (below, *below.parents):
            values = _lines_of(Path(mount_point, folder, _LIMIT_FILES[version]))
            yield from (int(value) for value in values if value.isdecimal())  # "max" is no limit


def _lines_of(path: Path) -> list[str]:
    """No lines for a file that this system lacks or hides."""
    try:
        return [
            line for line in path.read_text(encoding="utf-8", errors="replace").split("\n") if line
        ]
    except OSError:
        return []
