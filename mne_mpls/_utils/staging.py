"""Writing several files so that all of them appear complete, or none changes.

They are written to a hidden *staging folder* beside their places, and moved when all are done.
Its writer holds a lock, which the system releases if the writer is killed.
"""

import os
import shutil
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PREFIX = ".staging-"


@contextmanager
def staging_folder(destination: Path, claimed: Collection[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``destination`` if no error occurs.

    It is an error if another running writer has ``claimed`` one of the same names.
    """
    destination.mkdir(parents=True, exist_ok=True)
    # Not tempfile's folder: on Windows, files that leave that stay readable by their owner alone.
    work = destination / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
    lock = _lock_of(work)
    with suppress(NotImplementedError):  # some cluster file systems have no locks
        lock.acquire()
    try:
        (work / "new").mkdir(parents=True)
        (work / "claimed").write_text("\n".join(claimed).casefold(), "utf-8")
        for other in set(destination.glob(f"{_PREFIX}*/")) - {work}:
            if other.is_dir() and not _clear_if_abandoned(other):
                _refuse_shared_claims(other, claimed)
        yield work / "new"
        _commit(work)
    finally:
        _remove(work, lock)


def _lock_of(work: Path) -> FileLock:
    return FileLock(work.with_name(f"{work.name}.lock"), timeout=0)


def _remove(work: Path, lock: FileLock) -> None:
    shutil.rmtree(work, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        os.unlink(lock.lock_file)


def _clear_if_abandoned(work: Path) -> bool:
    """Remove a killed writer's folder. If it had begun to move its files, move the rest."""
    lock = _lock_of(work)
    try:
        lock.acquire()
    except (OSError, NotImplementedError):
        return False
    with suppress(OSError):
        for name in _staged(work) if (work / "moving").exists() else ():
            os.replace(work / "new" / name, work.parent / name)
    _remove(work, lock)
    return True


def _refuse_shared_claims(other: Path, claimed: Collection[str]) -> None:
    theirs = []
    with suppress(OSError):
        theirs = (other / "claimed").read_text("utf-8").splitlines()
    if shared := [name for name in claimed if name.casefold() in theirs]:
        path = other.parent / shared[0]
        raise FileExistsError(f"Another run is writing {path}. Wait, or choose another --out.")


def _staged(work: Path) -> list[Path]:
    new = work / "new"
    return sorted(path.relative_to(new) for path in new.rglob("*") if path.is_file())


def _commit(work: Path) -> None:
    """Move the files into place. If one cannot be replaced, restore those that were."""
    names, destination = _staged(work), work.parent
    backups = {name: work / f"old-{k}" for k, name in enumerate(names)}
    for name, backup in backups.items():
        (destination / name).parent.mkdir(parents=True, exist_ok=True)
        if len(names) > 1 and (destination / name).is_file():
            try:
                os.link(destination / name, backup)
            except OSError:
                shutil.copy2(destination / name, backup)
    (work / "moving").touch()
    for done, name in enumerate(names):
        try:
            os.replace(work / "new" / name, destination / name)
        except BaseException as error:
            for moved in names[:done]:
                if backups[moved].exists():
                    os.replace(backups[moved], destination / moved)
                else:
                    (destination / moved).unlink()
            if not isinstance(error, OSError):
                raise
            raise OSError(
                f"Cannot replace {destination / name} ({error.strerror or error}), so no file was "
                "changed. If it is open in another program, close it and try again."
            ) from error
