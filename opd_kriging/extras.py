"""Import an optional dependency, or say how to install it."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Return `module`, which the named extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module}, from the {extra!r} extra. Install it with "
            f'pip install "opd_kriging[{extra}]", or in a clone with pip install ".[{extra}]".'
        ) from error
