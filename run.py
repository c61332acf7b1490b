"""Set up ``.venv`` beside this file if need be, then run the demo or the tests in it.

python run.py demo [options of mne-mpls demo]
python run.py test [options of pytest]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
COMMANDS = {
    "demo": ["mne_mpls", "demo", "--out", str(ROOT / "demo"), "--overwrite"],
    "test": ["pytest", "--numprocesses=2", "--dist=loadfile"],
}
NEWEST_PYTHON = 3, 13
_INSTALLED = "import mne_mpls, mne"


def succeeds(python: Path, code: str) -> bool:
    """Tell whether an interpreter runs some code, with nothing from the current folder."""
    try:
        return subprocess.run([python, "-I", "-c", code], capture_output=True).returncode == 0
    except OSError:
        return False


def environment(extra: str) -> Path:
    """Return the environment's interpreter, with the package and an extra installed."""
    folder = Path(os.environ.get("MNE_MPLS_VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:16]
    stamp = folder / f"installed-{extra}-{wanted}"
    # Without pip, the environment was never finished, or its interpreter has gone.
    if not succeeds(python, "import pip"):
        if (folder / "pyvenv.cfg").exists():
            for entry in python.parent.glob("python*"):
                entry.unlink()
        # A copy of uv's Python cannot find its library on macOS. Links need rights on Windows.
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        if not succeeds(python, "import pip"):
            sys.exit(f"The environment in {folder} is broken. Delete that folder, and run again.")
    if not stamp.exists() or not succeeds(python, _INSTALLED):
        if sys.version_info[:2] > NEWEST_PYTHON:
            print(
                "mne-mpls is tested with Python 3.11 to {}.{}. ".format(*NEWEST_PYTHON)
                + "With this newer one, pip may try to build some dependencies, and fail.",
                flush=True,
            )
        print(f"Installing mne-mpls[{extra}] into {folder} (once)", flush=True)
        install = [str(python), "-m", "pip", "install", "--quiet", "--no-compile"]
        subprocess.run([*install, "--editable", f"{ROOT}[{extra}]"], check=True)
        stamp.touch()
    return python


def main() -> int:
    """Run the command that the first argument names."""
    name, *options = sys.argv[1:] or [""]
    if name not in COMMANDS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("mne-mpls needs Python 3.11 or later.")
    try:
        command = [str(environment(name)), "-m", *COMMANDS[name], *options]
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; see the messages above.")
    return subprocess.call(command, cwd=ROOT if name == "test" else None)


if __name__ == "__main__":
    sys.exit(main())
