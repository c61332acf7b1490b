"""Telling from the names of a study's recordings which of them belong to one person."""

import re
from collections import Counter

from .._utils.messages import warn

_RUN = r"(?i:(?<![a-z])(run|block|ses|sess|session|visit|day|part)|(?<=\d)r)[-_ ]?\d+"


def subjects_of(names: list[str], pattern: str | None) -> list[str]:
    """Return each recording's subject. ``pattern`` finds it in the name, if it is given."""
    if pattern is not None:
        return [_match(pattern, name) for name in names]
    bids = [re.match(r"sub-[^_]+", name) for name in names]
    rests = [re.sub(rf"[-_ ]*{_RUN}", "", name).strip("-_ ") for name in names]
    counts = Counter(rest for rest, match in zip(rests, bids) if not match)
    if shared := [name for name, rest in zip(names, rests) if counts[rest] > 1 and rest != name]:
        warn(
            f"Names such as {shared[0]!r} suggest several runs of one subject, so those that "
            "differ only in that number count as one subject. To say otherwise, give "
            "--subject-pattern; '.*' makes each file a subject."
        )
    return [
        match[0] if match else (rest or "subject") if counts[rest] > 1 else name
        for name, rest, match in zip(names, rests, bids)
    ]


def _match(pattern: str, name: str) -> str:
    try:
        found = re.search(pattern, name)
    except re.error as error:
        raise ValueError(f"--subject-pattern is no regular expression: {error}.") from None
    if not found or not (subject := found[1 if found.re.groups else 0]):
        raise ValueError(f"--subject-pattern {pattern!r} matches no part of {name!r}. Widen it.")
    return subject
