"""The CPUs and memory that this process may really use."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def _numbers(path: Path) -> list[float]:
    """The numbers in a cgroup file; none if it is absent or says that there is no limit."""
    try:
        numbers = [float(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _cgroups(controller: str) -> Iterator[Path]:
    """Our cgroup and its ancestors, in version 1 and 2: Slurm limits the job, not its step."""
    try:
        lines = OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            relative = Path(name.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / part for part in (relative, *relative.parents))


def available_cpus() -> int:
    """The least of CPU affinity, cgroup quotas and Slurm's allocation."""
    limits = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    for folder in _cgroups("cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        limits += [
            math.ceil(q[0] / q[1]) for q in (_numbers(folder / "cpu.max"), version_1) if len(q) == 2
        ]
    if (slurm := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        limits.append(int(slurm))
    return max(1, min(limits))


def address_space_limit() -> int | None:
    """Bytes, as ``ulimit -v`` and some schedulers set them. Mapped files count against it."""
    cap = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if sys.platform == "linux" else 0
    return int(cap) if cap > 0 else None


def available_memory() -> int:
    """Bytes: the least of the machine's memory, cgroup limits and the address-space limit."""
    limits = [float(psutil.virtual_memory().total)]
    for folder in _cgroups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    if cap := address_space_limit():
        limits.append(cap)
    return int(min(limits))
