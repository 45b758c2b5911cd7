"""Where the ions of a scan are worked on: here, on workers of its own, on an executor or on a Dask cluster."""

import dataclasses
import functools
import math
import queue
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from ..._atom.atom import Atom
from ..._errors import InputError, integer, optional
from ..._numerics.devices import Device, names_of, resolve
from ..._numerics.memory import common_bytes
from .task import Row, Task, failure
from .workers import on_workers

Finished = Generator[tuple[Atom, list[Row]], None, None]  # in the order in which the ions finish
_CLOSED = "The cluster or executor closed before this ion was done: run the scan again to resume."
_BROKEN = "The executor broke when it lost a worker: run the scan again to resume. With workers=, a scan replaces one."


def runner(executor: Any, workers: object, device: Device) -> Callable[[Task, list[Atom]], Finished]:
    if workers is not None:
        if executor is not None:
            raise InputError("workers and executor both say where to run: give one of them.")
        return functools.partial(on_workers, count=integer("workers", workers, 1, 1024))
    if executor is None:
        if device is not None:
            resolve(device)
        return lambda task, atoms: ((atom, task(atom)) for atom in atoms)
    if isinstance(executor, str):
        return functools.partial(_at_address, executor)
    if hasattr(executor, "get_executor"):
        return functools.partial(_on_cluster, executor)
    if not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask address, not {executor!r}.")
    return functools.partial(_on_executor, executor)


def _at_address(address: str, task: Task, atoms: list[Atom]) -> Finished:
    connect = optional("distributed", "dask").Client
    try:
        client = connect(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}): check its address.") from None
    with client:
        yield from _on_cluster(client, task, atoms)


def _on_cluster(client: Any, task: Task, atoms: list[Atom]) -> Finished:
    return _submitted(client.get_executor(pure=False), functools.partial(_on_dask_worker, _portable(task)), atoms)


def _on_dask_worker(task: Task, atom: Atom) -> list[Row]:
    worker = optional("distributed", "dask").get_worker()
    share = (worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads
    return dataclasses.replace(task, memory_bytes=share)(atom)


def _on_executor(executor: Executor, task: Task, atoms: list[Atom]) -> Finished:
    """The pools of the standard library run on this machine, and tell their size."""
    size = getattr(executor, "_max_workers", None)
    share = common_bytes() / min(size, len(atoms)) if size and atoms else math.inf
    return _submitted(executor, dataclasses.replace(_portable(task), memory_bytes=share), atoms)


def _portable(task: Task) -> Task:
    return dataclasses.replace(task, device=None if task.device is None else names_of(task.device))


def _submitted(executor: Executor, work: Callable[[Atom], list[Row]], atoms: list[Atom]) -> Finished:
    """`as_completed` would wait for ever for what an executor has cancelled on closing."""
    futures, done = {_submit(executor, work, atom): atom for atom in atoms}, queue.SimpleQueue[Future]()
    try:
        for future in futures:
            future.add_done_callback(done.put)
        for _ in atoms:
            yield futures[future := done.get()], _outcome(future)
    finally:
        for future in futures:
            future.cancel()


def _submit(executor: Executor, work: Callable[[Atom], list[Row]], atom: Atom) -> Future:
    try:
        return executor.submit(work, atom)
    except Exception as error:  # it has closed or broken, and the ions that it took before may be done
        refused = Future[list[Row]]()
        refused.set_result(failure(_BROKEN if isinstance(error, BrokenExecutor) else f"{_CLOSED} ({error})"))
        return refused


def _outcome(future: Future) -> list[Row]:
    try:
        return future.result()
    except CancelledError:
        return failure(_CLOSED)
    except Exception as error:
        return failure(_BROKEN if isinstance(error, BrokenExecutor) else error)
