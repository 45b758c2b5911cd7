"""Writing that never destroys an earlier file, and reading within a stated size."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError

FilePath = str | os.PathLike[str]


def path_of(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"A file name is needed, not {path!r}.")
    return Path(path).expanduser()


def writable(path: object) -> Path:
    """Check this before the work, so that the result is not lost after it."""
    target = path_of(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is no regular file: name a file to write.")
    if not target.parent.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is missing, or it is read-only.")
    return target


@contextlib.contextmanager
def replacing(path: object) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place once the block has succeeded."""
    target = writable(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def readable(path: object, largest_mb: int) -> Path:
    source = path_of(path)
    if not source.is_file() or not os.access(source, os.R_OK):
        raise InputError(f"Cannot read {path}: there is no such file, or no permission to read it.")
    if (size := source.stat().st_size / 1e6) > largest_mb:
        raise InputError(f"{path} has {size:,.0f} MB, above the limit of {largest_mb:,} MB for this kind of file.")
    return source
