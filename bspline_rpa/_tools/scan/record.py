"""The ions that a scan has done, kept in a file that several scans may share."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..._atom.atom import Atom
from ..._errors import InputError, WriteError
from ..._io.files import replace
from ..._io.text import decode
from ..._numerics.memory import require
from ..._version import __version__
from .layout import Entry, identity, parsed, written
from .task import Row, Task

_PATIENCE_S = 600


class Record:
    def __init__(self, task: Task, path: Path | None) -> None:
        self._task, self._path, self._calculation = task, path, str(task)
        self._entries: dict[str, Entry] = {}
        self.failure: WriteError | None = None  # of the last write
        self._seen = b""  # the digest of the file as it was last read or written
        if path:
            with _locked(path):
                self._merge(path)

    def has(self, atom: Atom) -> bool:
        """An ion that failed, or that has lost rows, is done again."""
        return self._is_done(identity(repr(atom)))

    def rows_of(self, atom: Atom) -> list[Row]:
        return self._entries[identity(repr(atom))].rows

    def other_versions(self, atoms: list[Atom]) -> list[str]:
        return sorted({self.rows_of(one)[0].get("version", "") for one in atoms if self.has(one)} - {"", __version__})

    def add(self, atom: Atom, rows: list[Row]) -> None:
        fixed = {"Z": atom.Z, "ion": atom.name, "warning": "", "error": "", "atom": repr(atom)}
        fixed |= {"version": __version__, "calculation": self._calculation}
        filled = [fixed | {key: value for key, value in row.items() if value is not None} for row in rows]
        self._keep({identity(repr(atom)): Entry(filled, None if filled[0]["error"] else len(filled))})
        if self._path:
            with _locked(self._path):
                self._merge(self._path)
                try:
                    self._write(self._path)
                    self.failure = None
                except WriteError as error:  # the scan goes on, and the next ion tries again
                    self.failure = error

    def _is_done(self, key: str) -> bool:
        return key in self._entries and self._entries[key].is_done

    def _keep(self, entries: dict[str, Entry]) -> None:
        self._entries |= {key: entry for key, entry in entries.items() if not self._is_done(key)}

    def _merge(self, path: Path) -> None:
        """Take in what other scans have written, but for their failures with ions that we have too."""
        if not path.exists():
            return
        require(5 * path.stat().st_size, f"Reading {path}", "name another output")
        if (data := path.read_bytes()) and (digest := hashlib.sha256(data).digest()) != self._seen:
            found = parsed(decode(data, path), path, self._task)
            self._keep({key: entry for key, entry in found.items() if entry.is_done or key not in self._entries})
            self._seen = digest

    def _write(self, path: Path) -> None:
        """Whole, so that an interruption leaves no half of an ion."""
        data = written(self._entries.values()).encode()
        replace({path: data})
        self._seen = hashlib.sha256(data).digest()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=_PATIENCE_S)
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        raise InputError(f"Cannot lock {path} against other scans ({error}): name an output elsewhere.") from None
    try:
        yield
    finally:
        lock.release()
