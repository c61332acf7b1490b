"""Imports run downward only."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mne_mpls

PACKAGE = Path(mne_mpls.__file__).parent
ARRAYS = {"optimize", "imaging", "methods"}
HELPERS = {"_files", "_memory", "_messages"}
MAY_IMPORT = {
    "optimize": set(),
    "imaging": {"optimize"},
    "methods": {"optimize", "imaging"},
    "adapters": {"optimize", "imaging", "head", "mne", *HELPERS},
    "head": {"imaging", "optimize", "mne", *HELPERS},
    "datasets": {"head", "mne"},
    "simulation": {"optimize", "imaging", "adapters", "mne"},
    "viz": {"optimize", "imaging", "adapters", "head", "simulation", "mne", *HELPERS},
    "inverse": {*ARRAYS, "__version__", "adapters", "head", "viz", "mne", *HELPERS},
}


def imported(path):
    """Yield the full name of everything that a file imports."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_downward(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    names = [name.split(".") for path in files for name in imported(path)]
    used = {name[1] if name[0] == "mne_mpls" else name[0] for name in names if "mne" in name[0]}
    assert files and used - {layer} <= MAY_IMPORT[layer]


def test_no_private_name_of_mne():
    names = [name for path in PACKAGE.rglob("*.py") for name in imported(path)]
    assert not [name for name in names if name.startswith("mne.") and "._" in name]
