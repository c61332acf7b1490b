"""Results are replaced all together or not at all, and caches mend themselves."""

import os
import subprocess
import sys

import numpy as np
import pytest

from mne_mpls import make_template_forward
from mne_mpls._utils import cache
from mne_mpls._utils.staging import staging_folder


def texts(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder, text, names="abc", **options):
    with staging_folder(folder, **options) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def test_a_file_that_is_open_elsewhere_leaves_all_as_they_were(tmp_path, monkeypatch):
    write(tmp_path, "old", "ac")
    real = os.replace

    def as_on_windows(source, target):
        if os.path.basename(target) == "c":
            raise PermissionError(13, "The file is in use")
        real(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(OSError, match="no file was changed.*close it"):
        write(tmp_path, "new")
    assert texts(tmp_path) == {"a": "old", "c": "old"}


def test_two_writers_may_share_a_folder_but_no_file(tmp_path):
    with staging_folder(tmp_path, claimed=["a", "b"]) as scratch:
        (scratch / "a").write_text("first")
        with pytest.raises(FileExistsError, match="Another run is writing"):
            write(tmp_path, "second", "B", claimed=["B"])
        write(tmp_path, "third", "c", claimed=["c"])
    assert texts(tmp_path) == {"a": "first", "c": "third"}


@pytest.mark.parametrize("moving, expected", [(False, "old"), (True, "new")])
def test_what_a_killed_writer_left_is_cleared(moving, expected, tmp_path):
    write(tmp_path, "old")
    code = f"""
import os, pathlib
from mne_mpls._utils.staging import staging_folder
real = os.replace
os.replace = lambda source, target: os._exit(9) if target.name == "b" else real(source, target)
with staging_folder(pathlib.Path({str(tmp_path)!r})) as scratch:
    [(scratch / name).write_text("new") for name in "abc"]
    {moving} or os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    write(tmp_path, expected, "d")
    assert texts(tmp_path) == dict.fromkeys("abcd", expected)


def test_the_staging_folder_has_ordinary_permissions(tmp_path):
    (tmp_path / "plain").mkdir()
    with staging_folder(tmp_path) as scratch:
        modes = {folder.stat().st_mode for folder in (scratch, scratch.parent, tmp_path / "plain")}
    assert len(modes) == 1


def test_a_damaged_cache_is_built_again(info, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_MPLS_CACHE", str(tmp_path))
    expected = make_template_forward(info, spacing="ico2")["sol"]["data"]
    (own := tmp_path / "head-3/fsaverage/label/lh.mine.annot").write_text("the user's")
    for pattern, share in ("*-fwd.fif", 0.9), ("*.npy", 0), ("outer_skin.surf", 0.5):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    found = make_template_forward(info, spacing="ico2")["sol"]["data"]
    np.testing.assert_array_equal(found, expected)
    assert own.read_text() == "the user's"


def test_the_longest_unused_forwards_are_deleted(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_MPLS_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 25)
    (folder := tmp_path / "forwards-4").mkdir()
    for age, name in enumerate("abcd"):
        (folder / f"{name}-fwd.fif").write_bytes(10 * b"x")
        os.utime(folder / f"{name}-fwd.fif", (100 - age, 100 - age))
    cache.keep_recent_forwards(folder / "d-fwd.fif")
    assert sorted(path.name[0] for path in folder.iterdir()) == ["a", "d"]
