"""Telling from the names of a study's recordings which of them belong to one person."""

import re
from collections import Counter

from .._utils.messages import warn

_RUN = r"(?i:(?<![a-z])(run|block|ses|sess|session|visit|day)|(?<=\d)r)[-_ ]?\d+"


def subjects_of(names: list[str], paths: list[str], pattern: str | None) -> list[str]:
    """Return each recording's subject. ``paths`` are the names with the folders that differ.

    ``pattern`` finds the subject in the path, if it is given.
    """
    if pattern is not None:
        return [_match(pattern, path) for path in paths]
    bids = [re.match(r"sub-[^_]+", name) for name in names]
    rests = [re.sub(rf"[-_ ]*{_RUN}", "", m[0] if m else path) for m, path in zip(bids, paths)]
    rests = ["_".join(filter(None, rest.split("/"))).strip("-_ ") or "subject" for rest in rests]
    counts, stated = Counter(rests), [m[0] if m else name for m, name in zip(bids, names)]
    subjects = [rest if counts[rest] > 1 else own for rest, own in zip(rests, stated)]
    if guessed := [path for path, new, own in zip(paths, subjects, stated) if new != own]:
        warn(
            f"Names such as {guessed[0]!r} suggest several runs of one subject, so those that "
            "differ only in that number count as one subject. To say otherwise, give "
            "--subject-pattern; '.*' makes each file a subject."
        )
    return subjects


def _match(pattern: str, name: str) -> str:
    try:
        found = re.search(pattern, name)
    except re.error as error:
        raise ValueError(f"--subject-pattern is no regular expression: {error}.") from None
    if not found or not (subject := found[1 if found.re.groups else 0]):
        raise ValueError(f"--subject-pattern {pattern!r} matches no part of {name!r}. Widen it.")
    return subject
