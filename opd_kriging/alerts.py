"""Warnings that point at the user's line, however deep in the package they arise."""

import builtins
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn import exceptions

_LIBRARIES = ("opd_kriging", "sklearn", "joblib", "contextlib", "functools")
# A warning's message, and the name of its category.
Heard = tuple[str, str]
# Innermost first. Unlike `catch_warnings`, a context variable is safe on threads.
_records: ContextVar[tuple[tuple[list[Heard], bool], ...]] = ContextVar("records", default=())


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first frame outside this package and scikit-learn."""
    for heard, quiet in _records.get():
        heard.append((message, category.__name__))
        if quiet:
            return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording(quiet: bool = False) -> Iterator[list[Heard]]:
    """Collect the package's warnings. If `quiet`, they go no further."""
    heard: list[Heard] = []
    token = _records.set(((heard, quiet), *_records.get()))
    try:
        yield heard
    finally:
        _records.reset(token)


def repeat(heard: Iterable[Heard]) -> None:
    """Issue recorded warnings again."""
    for message, name in heard:
        warn(message, getattr(exceptions, name, None) or getattr(builtins, name, UserWarning))
