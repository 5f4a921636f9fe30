"""Write a file whole or not at all, so that a failure leaves an earlier one as it was."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file with the suffix of `path`, which takes its place if all goes well.

    As when a file is opened for writing, a link is followed, the permissions of an existing file
    are kept, and one that is read-only is refused. An OSError names `path`.
    """
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # A pipe or a device holds nothing to lose, and must not be replaced.
        return
    target = Path(os.path.realpath(path))
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    # Only a rename within one file system is atomic.
    temporary = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
        if target.exists():
            _copy_permissions(target, temporary)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())  # A full disk may show only now.
        temporary.replace(target)
    except OSError as error:
        if error.errno and str(error.filename or temporary) == str(temporary):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_permissions(source: Path, destination: Path) -> None:
    """Copy the group, the owner and the mode, as far as the user and the file system allow."""
    status = source.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(destination, owner, group)
    with suppress(OSError):
        shutil.copymode(source, destination)
