"""Output files that appear whole or not at all."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields a file that replaces `path` once the block ends without error and the bytes are on disk."""
    inherited = os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp") if target.name else target
    try:
        if inherited or (os.path.exists(path) and not os.path.isfile(path)):
            # A device, a pipe or a file that the shell has opened cannot be replaced.
            with open(path, "ab") as device:
                yield device
        else:
            with _replacing(target, draft) as file:
                yield file
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(draft), draft.name):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise


@contextmanager
def _replacing(target: Path, draft: Path) -> Iterator[BinaryIO]:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    nameless = _nameless_file(target.parent)
    try:
        with open(draft, "xb") if nameless is None else open(nameless, "wb") as file:
            with suppress(OSError):  # there may be no old file, or no modes on this file system
                os.chmod(draft if nameless is None else nameless, stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless is not None:
                # Python asks for the link to be followed only if it is given a folder's descriptor,
                # which the system then ignores, as the path is absolute.
                os.link(f"/proc/self/fd/{nameless}", draft, src_dir_fd=nameless)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _nameless_file(folder: Path) -> int | None:
    """On Linux, a draft that has no name until it is whole, so that a kill leaves no litter."""
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except OSError:
        return None
