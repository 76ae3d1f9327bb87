"""What is refused as too large, and how much memory there is."""

import functools
import os
import pathlib

from tusq_ftqc import _core
from tusq_ftqc._support import system

MAX_FILE_BYTES = 1 << 30
MAX_NESTING = 100
MAX_CONDITION_NESTING = 40
# Of a SELECT block, and if it states no limit.
MAX_TRIES, DEFAULT_TRIES = (1 << 32) - 1, 1000
# Targets of all instructions, with REPEAT blocks unrolled.
MAX_TARGETS = 50_000_000
# For qubits, observables and sweep bits.
MAX_INDEX = (1 << 20) - 1
# Qubits that some instruction touches: the tableau grows as their square.
MAX_USED_QUBITS = 1 << 15
# Rotations and measurements that need amplitudes, in one segment: scheduling them grows as their square.
MAX_PAULI_OPS = 100_000
MAX_THREADS = _core.MAX_THREADS


def available_cores() -> int:
    return min(MAX_THREADS, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@functools.cache
def memory_bytes() -> int:
    """The memory that this process may count on: the machine's, or its container's, its job's or its own cap."""
    sizes = system.memory_limits()
    for path in _cgroup_limit_files():
        try:
            sizes.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(sizes)


def _cgroup_limit_files() -> list[pathlib.Path]:
    root = pathlib.Path("/sys/fs/cgroup")
    try:
        memberships = pathlib.Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files: list[pathlib.Path] = []
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            relative = pathlib.Path(group.lstrip("/"))
            files += [root / controllers / folder / name for folder in (relative, *relative.parents)]
    return files


def format_bytes(size: int) -> str:
    """Such as '16 KiB'."""
    for power, unit in enumerate(["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"]):
        if size < 1024 ** (power + 1):
            return f"{size / 1024**power:.4g} {unit}"
    return f"2^{size.bit_length() - 1} bytes"
