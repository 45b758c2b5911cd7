"""Writing that never destroys an earlier file, and reading within a stated size."""

import os
import stat
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, WriteError

FilePath = str | os.PathLike[str]


def path_of(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"A file name is needed, not {path!r}.")
    return Path(path).expanduser()


def writable(path: object) -> Path:
    """Check this before the work, so that the result is not lost after it."""
    try:
        target = path_of(path).resolve()
        if obstacle := _obstacle(target):
            raise InputError(f"Cannot write {path}: {obstacle}.")
    except (OSError, RuntimeError) as error:  # the second for a loop of links
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', error)}. Name another file.") from None
    return target


def _obstacle(target: Path) -> str | None:
    """Why `replace` would fail. Each step is tried, since a network file system may refuse what permissions allow."""
    if target.exists() and not target.is_file():
        return "it is no regular file. Name a file to write"
    if not target.parent.is_dir():
        return "its folder is missing"
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        return f"its folder is read-only or full ({error.strerror}), and a new file is made there first. Name another"
    if not target.exists():
        return None
    target.open("rb+").close()
    folder = target.parent.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, folder.st_uid, target.stat().st_uid):
        return "in this shared folder only its owner may replace it. Name another file"
    return None


def replace(contents: Mapping[Any, bytes | memoryview]) -> None:
    """Write atomically: each goes into a temporary file beside its path, and is renamed once all are complete."""
    targets = {path: writable(path) for path in contents}
    temporaries = {path: target.with_name(f".{uuid.uuid4().hex}.part") for path, target in targets.items()}
    try:
        for path, data in contents.items():
            with temporaries[path].open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, target in targets.items():
            if target.exists():
                temporaries[path].chmod(target.stat().st_mode)
            temporaries[path].replace(target)
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror or error}. An earlier file is as it was.") from None
    finally:
        for temporary in temporaries.values():
            temporary.unlink(missing_ok=True)


def readable(path: object, largest_mb: float) -> Path:
    source = path_of(path)
    if not source.is_file() or not os.access(source, os.R_OK):
        raise InputError(f"Cannot read {path}: there is no such file, or no permission to read it.")
    if (size := source.stat().st_size / 1e6) > largest_mb:
        raise InputError(f"{path} has {size:,.0f} MB, above the limit of {largest_mb:,} MB for this kind of file.")
    return source
