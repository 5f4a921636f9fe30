"""Warnings that point at the user's line, however deep in the package they arise."""

import builtins
import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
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


@contextmanager
def withheld(again: bool = False) -> Iterator[list[Heard]]:
    """Collect warnings, and on the main thread those of other libraries too.

    They are issued at the end if the work fails, or if they are wanted `again`.
    """
    heard: list[Heard] = []
    foreign: list[warnings.WarningMessage] = []
    failed = True
    try:
        with recording(quiet=True) as heard, ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                foreign = stack.enter_context(warnings.catch_warnings(record=True))
                warnings.simplefilter("always", UserWarning)
            yield heard
        failed = False
    finally:
        heard += [(str(each.message), each.category.__name__) for each in foreign]
        if again or failed:
            repeat(heard)


def repeat(heard: Iterable[Heard]) -> None:
    """Issue recorded warnings again."""
    for message, name in heard:
        warn(message, getattr(exceptions, name, None) or getattr(builtins, name, UserWarning))
