"""Compile kernels with numba, and say so when that holds the user up."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
# Only other kernels call these, and leaving out their Python entry saves much compiling.
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
inner: Any = numba.njit(**_INNER_OPTIONS)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel, and cache it on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


class _Notice(event.Listener):
    """Hears of each compilation. A kernel that comes from the cache causes none."""

    given = False

    def on_start(self, started: event.Event) -> None:
        module = getattr(started.data["dispatcher"], "__module__", "")
        if not self.given and module.startswith("opd_kriging."):
            self.given = True
            # It is no warning about the results, so it must not fail under warnings as errors.
            logging.getLogger("opd_kriging").warning(
                "opd_kriging is compiling its code for large surveys and fields, which takes "
                "10 to 20 seconds. The result is kept for later runs."
            )

    def on_end(self, ended: event.Event) -> None:
        """Say nothing more."""


event.register("numba:compile", _Notice())
