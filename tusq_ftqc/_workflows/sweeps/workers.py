"""Where batches run: in this process, or in local processes."""

import concurrent.futures
import contextlib
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from tusq_ftqc._support import system
from tusq_ftqc._workflows.sweeps.task import Task, as_message, forget_compiled

_Result = TypeVar("_Result")


class Workers(Protocol):
    # Whether one batch may use several cores.
    shares_memory: bool

    def cores(self) -> int: ...

    def submit(self, function: Callable[..., _Result], task: Task, *args: Any) -> Future[_Result]:
        """Starts function(task, cores of its machine, *args). There must be a core free."""

    def close(self) -> None:
        """Abandons whatever still runs."""


class InProcess:
    """Runs each call as it is submitted, on the caller's thread, where Ctrl-C reaches it."""

    shares_memory = True

    def __init__(self, cores: int) -> None:
        self._cores = cores

    def cores(self) -> int:
        return self._cores

    def submit(self, function: Callable[..., _Result], task: Task, *args: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        future.set_result(function(task, self._cores, *args))
        return future

    def close(self) -> None:
        forget_compiled()


class Processes:
    """A pool of one process for each core, so that a batch can go where its task is already compiled."""

    shares_memory = True

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._context = multiprocessing.get_context("spawn")
        self._watched, self._lifeline = self._context.Pipe(duplex=False)
        # Each pool, with its latest call and that call's task.
        self._pools: dict[concurrent.futures.Executor, tuple[Future[Any], str]] = {}

    def cores(self) -> int:
        return self._cores

    def submit(self, function: Callable[..., _Result], task: Task, *args: Any) -> Future[_Result]:
        idle = [pool for pool, (future, _) in self._pools.items() if future.done()]
        pool = next((pool for pool in idle if self._pools[pool][1] == task.token), None)
        if pool is None and idle and len(self._pools) == self._cores:
            pool = idle[0]
        with system.ctrl_c_deferred():
            pool = pool or concurrent.futures.ProcessPoolExecutor(1, self._context, _follow_parent, (self._watched,))
            with _without_unreadable_main():
                future = pool.submit(pickle.loads, as_message(function, task, self._cores, *args))
            self._pools[pool] = future, task.token
        return future

    def close(self) -> None:
        self._lifeline.close()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
        self._watched.close()


@contextlib.contextmanager
def _without_unreadable_main() -> Iterator[None]:
    """A new process runs the main script's file again, and would die if that came from standard input."""
    main = sys.modules["__main__"]
    path = getattr(main, "__file__", None)
    if path and not os.path.exists(path):
        del main.__file__
    try:
        yield
    finally:
        if path:
            main.__file__ = path


def _follow_parent(lifeline: multiprocessing.connection.Connection) -> None:
    """Ends this worker when its parent closes the pipe, or is killed."""

    def wait() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
