"""Typed warnings, which point at the user's line however deep in the package they arise."""

import builtins
import sys
import threading
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import exceptions

_LIBRARIES = ("opd_kriging", "sklearn", "joblib", "tqdm", "contextlib", "functools")


class WarningKind(StrEnum):
    """What a warning is about. Saved models and users' programs hold these words."""

    # How the input was read.
    FILE = auto()
    COLUMNS = auto()
    COORDINATES = auto()
    GRID = auto()
    ARGUMENT = auto()
    NO_DATA_CODE = auto()
    NON_DETECTS = auto()
    # The fit.
    NUMERICS = auto()
    CONVERGENCE = auto()
    FEW_SAMPLES = auto()
    COVARIANCE = auto()
    DISCORDANT_REPEATS = auto()
    BIASED_MEAN = auto()
    UNMEASURED_EFFECT = auto()
    # Rows that are predicted.
    UNSEEN_LEVEL = auto()
    OUTSIDE_RANGE = auto()
    FAR_FROM_SAMPLES = auto()
    HIGH_PREDICTION = auto()
    LARGE_LAMBDA = auto()
    # Areas. These are also the keys of attrs["warned"].
    CONTRADICTED = auto()
    OUTSIDE = auto()
    UNCOVERED = auto()
    REPORTING_LIMIT = auto()
    OVER_RANGE = auto()
    LIMIT_BELOW_PREDICTION = auto()
    # From another library, or from a model that was saved before warnings had kinds.
    OTHER = auto()


class OPDWarning(UserWarning):
    """A warning from this package, which a program can act on without reading its text.

    Attributes
    ----------
    kind : str
        What it is about, such as "unseen_level". The manual's troubleshooting page lists them.
    rows : tuple of int
        The positions of the rows of X that it concerns. Empty if it concerns none in particular.
    areas : tuple of int
        The positions of the areas or blocks that it concerns.

    Examples
    --------
    >>> import warnings
    >>> from opd_kriging.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> model = LogGaussianOPDRegressor().fit(meuse.data, meuse.target)
    >>> with warnings.catch_warnings(record=True, action="always", category=OPDWarning) as caught:
    ...     _ = model.predict(meuse.data[:3].assign(soil=["1", "peat", "2"]))
    >>> print(caught[0].message.kind, caught[0].message.rows)
    unseen_level (1,)
    """

    kind: str = WarningKind.OTHER
    rows: tuple[int, ...] = ()
    areas: tuple[int, ...] = ()


class ConvergenceWarning(OPDWarning, exceptions.ConvergenceWarning):
    """Caught by filters for either class."""


class DataConversionWarning(OPDWarning, exceptions.DataConversionWarning):
    """Caught by filters for either class."""


_CLASSES = {
    "UserWarning": OPDWarning,
    "ConvergenceWarning": ConvergenceWarning,
    "DataConversionWarning": DataConversionWarning,
}


class Alert(NamedTuple):
    """A warning as a value. `category` is the name of its class in Python or scikit-learn."""

    message: str
    category: str = "UserWarning"
    kind: str = WarningKind.OTHER
    rows: tuple[int, ...] = ()
    areas: tuple[int, ...] = ()

    def as_warning(self) -> Warning:
        """Return the instance that `warnings.warn` takes."""
        known = getattr(exceptions, self.category, getattr(builtins, self.category, UserWarning))
        warning = _CLASSES.get(self.category, known)(self.message)
        vars(warning).update(kind=str(self.kind), rows=self.rows, areas=self.areas)
        return warning


# Innermost first. Unlike `catch_warnings`, a context variable is safe on threads.
_records: ContextVar[tuple[tuple[list[Alert], bool], ...]] = ContextVar("records", default=())


def warn(
    message: str,
    kind: WarningKind,
    category: type[Warning] = UserWarning,
    *,
    rows: ArrayLike = (),
    areas: ArrayLike = (),
) -> None:
    """Issue a warning about the `rows` of X or the `areas` at these positions."""
    repeat([Alert(message, category.__name__, kind, _positions(rows), _positions(areas))])


def repeat(alerts: Iterable[Alert]) -> None:
    """Issue warnings from the first frame outside this package and scikit-learn."""
    for alert in alerts:
        for heard, quiet in _records.get():
            heard.append(alert)
            if quiet:
                break
        else:
            _issue(alert.as_warning())


def _issue(warning: Warning) -> None:
    """Warn at the user's line, and keep Python's "once for each line" true through a search.

    scikit-learn enters `catch_warnings` around every fit, and each time Python forgets what it has
    shown. So what Python noted as shown is noted again in the outermost call, and ends with that
    call. Under "always" and "error" nothing is noted.
    """
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe(1))]
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    users = [depth for depth, package in enumerate(packages) if package not in _LIBRARIES]
    caller = min(users, default=len(frames) - 1)
    # The user's own scorer or subclass may stand between a search and this warning.
    search = max(depth for depth, package in enumerate(packages) if package in _LIBRARIES[:2])
    call = frames[min((depth for depth in users if depth > search), default=0) - 1]
    shown = call.f_locals.setdefault("__warnings_shown__", set())
    entry = str(warning), type(warning), frames[caller].f_lineno
    if (key := (frames[caller].f_code.co_filename, *entry)) not in shown:
        warnings.warn(warning, stacklevel=caller + 2)
        if entry in frames[caller].f_globals.get("__warningregistry__", ()):
            shown.add(key)


@contextmanager
def recording(quiet: bool = False) -> Iterator[list[Alert]]:
    """Collect the package's warnings. If `quiet`, they go no further."""
    heard: list[Alert] = []
    token = _records.set(((heard, quiet), *_records.get()))
    try:
        yield heard
    finally:
        _records.reset(token)


@contextmanager
def about_areas(owners: np.ndarray) -> Iterator[None]:
    """Let each warning about rows name the areas that own those rows too."""
    heard: list[Alert] = []
    try:
        with recording(quiet=True) as heard:
            yield
    finally:
        repeat(
            alert._replace(areas=alert.areas or _positions(owners[list(alert.rows)]))
            for alert in heard
        )


@contextmanager
def withheld(again: bool = False) -> Iterator[list[Alert]]:
    """Collect warnings, and on the main thread those of other libraries too.

    They are issued at the end if the work fails, or if they are wanted `again`.
    """
    heard: list[Alert] = []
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
        heard += [Alert(str(each.message), each.category.__name__) for each in foreign]
        if again or failed:
            repeat(heard)


def _positions(given: ArrayLike) -> tuple[int, ...]:
    return tuple(np.unique(np.asarray(given, dtype=int)).tolist())
