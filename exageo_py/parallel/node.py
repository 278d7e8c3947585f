"""What this node allows: its memory and its cores, under any cgroup or Slurm limits."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from exageo_py.errors import InputError

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# The limit, the use, and the part of the use that is only cached files; cgroup v2 and then v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


class Room(NamedTuple):
    bytes: float
    limit: str  # what sets it


def free_memory(ranks: int) -> Room:
    """What the `ranks` on this node may still take between them."""
    if given := os.environ.get("EXAGEO_MEMORY"):
        try:
            return Room(1e9 * float(given), "EXAGEO_MEMORY")
        except ValueError:
            raise InputError(f"EXAGEO_MEMORY must be a number of GB, not {given!r}") from None
    return min([Room(math.inf, ""), *_of_system(), *_of_cgroups(), *_of_slurm(ranks)])


def usable_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def core_quota() -> float:
    """A container may see every core, and yet be given the time of only a few."""
    quotas = [math.inf]
    for folder in _cgroups("cpu"):
        words = _read(folder / "cpu.max").split()
        words = words or [_read(folder / f"cpu.cfs_{each}_us") for each in ("quota", "period")]
        if all(word.isdecimal() for word in words):
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas)


def resident_memory() -> int:
    return 1024 * _numbers(_PROC / "self/status").get("VmRSS:", 0)


def _of_system() -> Iterator[Room]:
    if available := _numbers(_PROC / "meminfo").get("MemAvailable:"):
        yield Room(1024 * available, "the node's free memory")
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        yield Room(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "the node's memory")


def _of_cgroups() -> Iterator[Room]:
    for folder in _cgroups("memory"):
        for limit_file, use_file, cache_keys in _MEMORY_FILES:
            limit, use = _read(folder / limit_file), _read(folder / use_file)
            if limit.isdecimal() and use.isdecimal():
                statistics = _numbers(folder / "memory.stat")
                cached = sum(statistics.get(key, 0) for key in cache_keys)
                yield Room(int(limit) - int(use) + cached, "the cgroup's limit")


def _of_slurm(ranks: int) -> Iterator[Room]:
    def number(name: str) -> int:
        text = os.environ.get(f"SLURM_{name}", "")
        return int(text) if text.isdecimal() else 0

    cores = number("CPUS_ON_NODE") or ranks * (number("CPUS_PER_TASK") or 1)
    if megabytes := number("MEM_PER_NODE") or number("MEM_PER_CPU") * cores:
        yield Room(2**20 * megabytes - ranks * resident_memory(), "Slurm's --mem")


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's own, and those above it, whose limits hold too."""
    for line in _read(_PROC / "self/cgroup").splitlines():
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / names / each for each in (own, *own.parents))


def _numbers(path: Path) -> dict[str, int]:
    lines = (line.split() for line in _read(path).splitlines())
    return {words[0]: int(words[1]) for words in lines if words[1:] and words[1].isdecimal()}


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
