"""A file of vectors, from which a long iteration resumes. They are first guesses, so a stale one costs only time."""

import io
import time
import zipfile
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.arrays import Array
from .files import replace, writable

_MARK, _INTERVAL_S = "bspline_rpa_checkpoint", 60.0


def _key(name: str) -> str:
    return name.replace("/", "|")  # which would make a folder in the archive


class Checkpoint:
    """`calculation` says in words what it belongs to."""

    def __init__(self, path: object, calculation: str) -> None:
        self.path, self._written = writable(path), time.monotonic()
        self._arrays: dict[str, Any] = {_MARK: np.array(calculation)}
        if self.path.exists() and self.path.stat().st_size:
            try:
                with self.path.open("rb") as stream, np.load(stream) as file:
                    owner, self._arrays = str(file[_MARK]), dict(file)
            except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{path} is no checkpoint, and would be overwritten: name another file.") from None
            if owner != calculation:
                raise InputError(f"{path} is the checkpoint of another calculation ({owner}): name another file.")

    def get(self, name: str, shape: tuple[int, ...]) -> Array | None:
        found = self._arrays.get(_key(name))
        return found if found is not None and found.shape == shape else None

    def keep(self, name: str, vectors: Array, is_final: bool = False) -> None:
        self._arrays[_key(name)] = vectors
        if is_final or time.monotonic() - self._written > _INTERVAL_S:
            np.savez(contents := io.BytesIO(), **self._arrays)
            replace({self.path: contents.getbuffer()})
            self._written = time.monotonic()
