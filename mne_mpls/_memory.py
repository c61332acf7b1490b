"""Refuse work that cannot fit in memory."""

from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """Return the free memory, or a container's limit where that is less."""
    from psutil import virtual_memory

    limits = [virtual_memory().available]
    for path in map(Path, _CGROUP_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):  # no such file, or no limit
            continue
    return min(limits)


def require_memory(n_values: float, what: str, advice: str) -> None:
    """Raise unless there is room for a number of doubles."""
    if (needed := 8 * n_values) > (free := available_bytes()):
        raise MemoryError(
            f"{what} needs {needed / 1e9:.1f} GB, but {free / 1e9:.1f} GB is free. {advice}"
        )
