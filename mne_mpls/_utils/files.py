"""Paths, and atomic writing: a file appears complete or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staging_folder(destination: Path) -> Iterator[Path]:
    """Yield a scratch folder whose entries move into ``destination`` if no error occurs."""
    destination.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=destination, prefix=".staging-") as scratch:
        yield Path(scratch)
        for entry in sorted(Path(scratch).iterdir()):
            target = destination / entry.name
            if not (entry.is_dir() and target.is_dir()):  # another process finished first
                os.replace(entry, target)


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    with staging_folder(path.parent) as scratch:
        (scratch / path.name).write_text(text, "utf-8")


def user_path(path: str | os.PathLike) -> Path:
    """Return a path with ``~`` expanded to the user's home folder."""
    return Path(os.path.expanduser(path))


def cache_folder() -> Path:
    """Return the folder that holds the template head."""
    if chosen := os.environ.get("MNE_MPLS_CACHE"):
        return user_path(chosen)
    return user_path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "mne-mpls"


def writable(path: str | Path, overwrite: bool) -> Path:
    """Refuse a path that exists, unless it is a file that may be replaced."""
    path = user_path(path)
    if path.is_dir() or (path.exists() and not overwrite):
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    return path
