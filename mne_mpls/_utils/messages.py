"""Warnings and progress bars that follow MNE's log level."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

from mne.utils import logger, use_log_level

Verbose: TypeAlias = bool | str | int | None
_Item = TypeVar("_Item")
# A warning skips the stack frames of these packages, so that it points at the user's code.
_INTERNAL_PACKAGES = ("mne_mpls.", "contextlib.", "joblib.", "tqdm.")
_IN_COMMAND = ContextVar("in_command", default=False)
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)


def log_level(verbose: Verbose) -> AbstractContextManager:
    """Set MNE's log level inside a ``with`` block. None leaves it unchanged on any MNE version."""
    return nullcontext() if verbose is None else use_log_level(verbose)


@contextmanager
def as_command() -> Iterator[None]:
    """Make messages advise the command's flags inside a ``with`` block."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings inside a ``with`` block, for the caller to give."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


@contextmanager
def noted_warnings(*earlier: str) -> Iterator[list[str]]:
    """List the warnings that are given inside a ``with`` block, whatever the log level."""
    token = _NOTED.set(messages := list(earlier))
    try:
        yield messages
    finally:
        _NOTED.reset(token)


def advice(in_python: str, in_command: str) -> str:
    """Choose the advice that the reader of a message can follow."""
    return in_command if _IN_COMMAND.get() else in_python


def warn(message: str) -> None:
    """Warn at the caller's line, unless the log level hides warnings."""
    if (noted := _NOTED.get()) is not None:
        noted.append(message)
    if (held := _COLLECTED.get()) is not None:
        held.append(message)
    if held is not None or logger.getEffectiveLevel() > logging.WARNING:
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith(_INTERNAL_PACKAGES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def progress(items: Iterable[_Item], total: int, unit: str) -> Iterable[_Item]:
    """Show a progress bar if MNE's current log level is INFO or lower."""
    from tqdm.auto import tqdm

    return tqdm(items, total=total, unit=unit, disable=logger.getEffectiveLevel() > logging.INFO)
