"""Where batches run: in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from tusq_ftqc._workflows.sweeps.task import Task, forget_compiled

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
        # A new process inherits this mask, so that a Ctrl-C during its start-up prints no traceback.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            pool = pool or concurrent.futures.ProcessPoolExecutor(1, self._context, _follow_parent, (self._watched,))
            future = pool.submit(function, task, self._cores, *args)
            self._pools[pool] = future, task.token
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        return future

    def close(self) -> None:
        self._lifeline.close()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
        self._watched.close()


def _follow_parent(lifeline: multiprocessing.connection.Connection) -> None:
    """Ends this worker when its parent closes the pipe, or is killed."""

    def wait() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


class Cluster:
    """Dask runs a lost batch again on another worker, and returns it once."""

    shares_memory = False

    def __init__(self, scheduler: Any) -> None:
        """Takes a scheduler's address, or a client, which is left open."""
        self._owns_client = isinstance(scheduler, str)
        if self._owns_client:
            try:
                import distributed
            except ImportError:
                raise ValueError("A scheduler needs Dask. Install tusq-ftqc with its extra 'dask'.") from None
            try:
                scheduler = distributed.Client(scheduler, timeout=10, set_as_default=False)
            except OSError as error:
                raise ValueError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        if not hasattr(scheduler, "get_executor"):
            raise TypeError(f"scheduler must be an address or a distributed.Client, but is {scheduler!r}.")
        self._client = scheduler
        self._executor = scheduler.get_executor(pure=False)
        self._cores = self._cores_a_machine = 1
        self._asked_at = -1.0

    def cores(self) -> int:
        # Workers come and go, as a batch system starts and ends their jobs.
        if time.monotonic() > self._asked_at + 1:
            machines: dict[str, int] = {}
            for address, threads in self._client.nthreads().items():
                machine = address.rpartition(":")[0]
                machines[machine] = machines.get(machine, 0) + threads
            self._cores, self._cores_a_machine = max(1, sum(machines.values())), max(machines.values(), default=1)
            self._asked_at = time.monotonic()
        return self._cores

    def submit(self, function: Callable[..., _Result], task: Task, *args: Any) -> Future[_Result]:
        future: Future[_Result] = self._executor.submit(_call, _Opaque(function, task, self._cores_a_machine, *args))
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._owns_client:
            self._client.close()


class _Opaque:
    """Keeps Dask from taking a call's arguments apart in its search for futures."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self.function, self.args = function, args


def _call(call: _Opaque) -> Any:
    return call.function(*call.args)
