"""Paths that users give, and writing a text file whole or not at all."""

import glob
import os
from pathlib import Path

from .staging import staging_folder


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically."""
    with staging_folder(path.parent) as scratch:
        (scratch / path.name).write_text(text, "utf-8")


def user_path(path: str | os.PathLike) -> Path:
    """Return a path with ``~`` expanded to the user's home folder."""
    return Path(os.path.expanduser(path))


def expand_wildcards(path: Path) -> list[Path]:
    """Return what a pattern matches, as Windows' shells do not, or else the path itself."""
    matches = [] if path.exists() else sorted(glob.glob(str(path), recursive=True))
    return list(map(Path, matches)) or [path]


def writable(path: str | Path, overwrite: bool) -> Path:
    """Refuse a path that exists, unless it is a file that may be replaced."""
    path = user_path(path)
    if path.is_dir() or (path.exists() and not overwrite):
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    return path
