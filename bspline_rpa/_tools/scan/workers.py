"""Processes that take one ion at a time. One that is killed is replaced, and none outlives the scan."""

import contextlib
import dataclasses
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterator
from typing import Any

from ..._atom.atom import Atom
from ..._errors import InputError
from ..._numerics.memory import common_bytes
from ..._numerics.shares import shared_out
from .task import Row, Task, failure

_SPAWN = multiprocessing.get_context("spawn")  # JAX does not survive a fork
_KILLED = "Two workers were killed on this ion (status {}), most likely for lack of memory: use fewer workers."


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the scan as well, which ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            task, atom = connection.recv()
            connection.send(task(atom))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def _inherited(variables: dict[str, str]) -> Iterator[None]:
    """The libraries read these as they load, before any code of ours runs in a new process."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


class _Worker:
    def __init__(self, variables: dict[str, str]) -> None:
        self.variables = variables
        self.process: Any = None

    def begin(self, task: Task, atom: Atom) -> Any:
        """The connection on which the rows will come."""
        if self.process is None:
            self.connection, other_end = _SPAWN.Pipe()
            process = _SPAWN.Process(target=_serve, args=(other_end,), daemon=True)
            with other_end, _inherited(self.variables):
                process.start()
            self.process = process
        with contextlib.suppress(OSError):  # it has died, as reading will show
            self.connection.send((task, atom))
        return self.connection

    def answer(self) -> list[Row] | None:
        """None if the process has ended."""
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            self.process.join(5)
            return None

    def stop(self) -> int:
        """Its exit status, which is negative after a signal."""
        process, self.process = self.process, None
        if process is None:
            return 0
        process.kill()
        process.join()
        self.connection.close()
        return process.exitcode


def on_workers(task: Task, atoms: list[Atom], count: int) -> Generator[tuple[Atom, list[Row]], None, None]:
    """Each ion with its rows, as they finish. The ion of a lost worker is tried once more."""
    device, environments = shared_out(task.device, count := max(min(count, len(atoms)), 1))
    task = dataclasses.replace(task, device=device, memory_bytes=common_bytes() / count)
    idle, waiting, lost, answered = list(map(_Worker, environments)), deque(atoms), set[Atom](), False
    busy: dict[Any, tuple[_Worker, Atom]] = {}
    with contextlib.ExitStack() as stack:
        for worker in idle:
            stack.callback(worker.stop)
        while waiting or busy:
            while waiting and idle:
                worker, atom = idle.pop(0), waiting.popleft()
                busy[worker.begin(task, atom)] = worker, atom
            worker, atom = busy.pop(multiprocessing.connection.wait(busy)[0])
            idle.append(worker)
            if (rows := worker.answer()) is not None:
                answered = True
                yield atom, rows
            elif (status := worker.stop()) > 0 and not answered:
                raise InputError('The workers cannot start: in a script, put the scan under if __name__ == "__main__".')
            elif atom in lost:
                yield atom, failure(_KILLED.format(status))
            else:
                lost.add(atom)
                waiting.append(atom)
