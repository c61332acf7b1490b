"""Abbreviations of flags, which keep the meaning that they had in the release that first knew them.

argparse accepts any unique start of a flag, so a new flag would make some of those ambiguous.
"""

from collections.abc import Sequence

_FIRST = "help out overwrite quiet"
# The flags that each release added to a command, oldest first.
_RELEASED = {
    "demo": [f"{_FIRST} simulated"],
    "fit": [
        f"{_FIRST} fwd cov method condition",
        "control band window filter montage subjects-dir figure no-outside",
        "select parc export task baseline bads trigger-mask",
    ],
    "study": [
        f"{_FIRST} fwd cov method condition contrast jobs dask",
        "separate no-outside",
        "subject-pattern task window baseline filter montage bads trigger-mask",
    ],
}


def written_out(words: Sequence[str]) -> list[str]:
    """Return a command line with every abbreviation that a release accepted written in full."""
    command = next((word for word in words if not word.startswith("-")), "")
    start = words.index(command) if command else len(words)
    stop = words.index("--", start) if "--" in words[start:] else len(words)
    flags = [_in_full(word, _RELEASED.get(command, [])) for word in words[start:stop]]
    return [*words[:start], *flags, *words[stop:]]


def _in_full(word: str, releases: list[str]) -> str:
    flag, equals, value = word.partition("=")
    for added in releases:
        if found := [name for name in added.split() if f"--{name}".startswith(flag)]:
            return f"--{found[0]}{equals}{value}" if len(found) == 1 and flag[2:] else word
    return word
