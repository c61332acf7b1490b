"""The cache of template heads and forward models. All of it can be built again."""

import json
import os
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path

from filelock import FileLock

from .files import user_path, write_text

MOST_BYTES = 10**9  # of forward models; the template head itself takes about 20 MB


def cache_folder() -> Path:
    """Return the folder of the cache."""
    if chosen := os.environ.get("MNE_MPLS_CACHE"):
        return user_path(chosen)
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "mne-mpls"


def ensure_cached(path: Path, write: Callable[[], list[Path] | None]) -> None:
    """Call ``write`` unless a file, or every file of a folder, is as it was written.

    For a folder, ``write`` returns its files, as users may add others.
    """
    if _is_whole(path):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        with suppress(NotImplementedError):  # without locks, two processes may both write
            stack.enter_context(FileLock(_beside(path, "lock")))
        if _is_whole(path):
            return
        if path.is_file():
            path.unlink()
        files = write() or [path]
        sums = {file.relative_to(path.parent).as_posix(): _checksum(file) for file in files}
        write_text(_beside(path, "sums"), json.dumps(sums))


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{ending}")


def _checksum(path: Path) -> int:
    status = path.stat()
    return _crc(path, status.st_size, status.st_ctime_ns, status.st_mtime_ns)


@lru_cache(256)
def _crc(path: Path, *_unchanged: int) -> int:
    return zlib.crc32(path.read_bytes())


def _is_whole(path: Path) -> bool:
    try:
        sums = json.loads(_beside(path, "sums").read_bytes())
        return all(_checksum(path.parent / name) == value for name, value in sums.items())
    except (OSError, ValueError, AttributeError):
        return False


def keep_recent_forwards(used: Path) -> None:
    """Mark a forward model as used, and delete the longest unused ones beyond the cache's bound."""
    with suppress(OSError):  # the cache may be read-only, or another process may be trimming it
        os.utime(used)
        total, others = (
            used.stat().st_size,
            set(cache_folder().glob("forwards*/*-fwd.fif")) - {used},
        )
        for path in sorted(others, key=os.path.getmtime, reverse=True):
            if (total := total + path.stat().st_size) > MOST_BYTES:
                for file in path, _beside(path, "sums"), _beside(path, "lock"):
                    file.unlink(missing_ok=True)
