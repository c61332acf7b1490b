"""Every name, parameter, attribute and flag in ``released_names.txt`` must still exist."""

import ast
import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import mne_mpls
import mne_mpls.datasets
import mne_mpls.simulation
from mne_mpls.cli import _parser, main
from mne_mpls.cli.abbreviations import written_out

LINES = Path(__file__).with_name("released_names.txt").read_text("utf-8").splitlines()
FLAGS = [line for line in LINES if line.startswith("mne-mpls ")]
NAMES = [line for line in LINES if line and not line.startswith(("#", "mne-mpls "))]


def instance_attributes(cls):
    """Find the fields and the assignments to ``self`` of a class, so that no fit has to run."""
    found = set()
    for base in cls.__mro__:
        if base.__module__.startswith("mne_mpls"):
            found |= set(inspect.get_annotations(base))
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    found |= {node.attr} if ast.unparse(node.value) == "self" else set()
    return found


def exists(name):
    *path, last = name.split(".")
    owner = attrgetter(".".join(path))(mne_mpls) if path else mne_mpls
    return hasattr(owner, last) or (inspect.isclass(owner) and last in instance_attributes(owner))


def accepts(function, released):
    """Tell whether every call that fitted the released parameters still fits the function."""
    current = inspect.signature(function)
    current = current.replace(
        parameters=[p for p in current.parameters.values() if p.name != "self"]
    )
    names = [name for name in released.split(", ") if name]
    positional = [name.rstrip("=") for name in names[: (names + ["*"]).index("*")]]
    named = [name for name in names if not name.startswith("*")]
    try:
        current.bind(**{name.rstrip("="): None for name in named})
        current.bind(**{name: None for name in named if not name.endswith("=")})
        by_position = current.bind(*positional).arguments
    except TypeError:
        return False
    takes_options = any(p.kind == p.VAR_KEYWORD for p in current.parameters.values())
    in_order = all(name == value for name, value in by_position.items())
    return in_order and (takes_options or "**" not in released)


def test_released_names_and_attributes_exist():
    assert [line for line in NAMES if not exists(line.partition("(")[0])] == []


def test_released_calls_are_accepted():
    calls = [line.removesuffix(")").split("(") for line in NAMES if "(" in line]
    assert [call for call in calls if not accepts(attrgetter(call[0])(mne_mpls), call[1])] == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=0, new=0, *, newer=0, c=0: None, True),
        (lambda a, new=0, b=0, *, c=0: None, False),
        (lambda a, *, b=0, c=0: None, False),
        (lambda a, b, *, c=0: None, False),
        (lambda a, b=0, *, renamed=0: None, False),
        (lambda a, b=0, *, c=0, required: None, False),
    ],
)
def test_the_check_tells_an_extension_from_a_break(function, compatible):
    assert accepts(function, "a, b=, *, c=") == compatible


@pytest.mark.parametrize("command", sorted({line.rpartition(" ")[0] for line in FLAGS}))
def test_released_flags_exist(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split()[1:], "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    offered = {f"{command} {flag}" for flag in re.findall(r"--[\w-]+", usage)}
    assert {line for line in FLAGS if line.rpartition(" ")[0] == command} <= offered


def released_abbreviations(command):
    """Yield each start of a flag that was unique in some release, with that flag."""
    flags = ["--help"]
    for section in "\n".join(LINES).split("# Release"):
        flags += re.findall(rf"^mne-mpls {command} (.+)", section, re.MULTILINE)
        for flag in flags[1:]:
            starts = (flag[:length] for length in range(3, len(flag)))
            yield from ((s, flag) for s in starts if sum(f.startswith(s) for f in flags) == 1)


@pytest.mark.parametrize("command", ["demo", "fit", "study"])
def test_released_abbreviations_keep_their_meaning(command, capsys):
    def parsed(*words):
        given = [command, *["x.fif"] * (command != "demo"), "--out", "o", *words]
        try:
            return _parser().parse_args(written_out(given))
        except SystemExit:
            return None

    pairs = set(released_abbreviations(command))
    assert ("--q", "--quiet") in pairs
    for start, flag in pairs:
        options = [[], ["1"], ["1", "2"], ["pdf"], ["nifti"]]
        values = next(values for values in options if parsed(flag, *values))
        assert parsed(start, *values) == parsed(flag, *values), start
        assert len(values) != 1 or parsed(f"{start}={values[0]}") == parsed(flag, *values)


def test_a_file_may_be_named_like_an_abbreviation():
    words = ["fit", "--o", "x", "--f", "a", "--", "--f"]
    assert written_out(words) == ["fit", "--o", "x", "--fwd", "a", "--", "--f"]
