"""Where batches run: in this process, or in local processes."""

import concurrent.futures
import contextlib
import dataclasses
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Literal, Protocol, TypeVar

import cloudpickle

from tusq_ftqc._support import system

_Result = TypeVar("_Result")


class Job(Protocol):
    """What batches are run of, such as a sweep's task."""

    @property
    def token(self) -> str:
        """The same in all of its batches, which may share what a worker has compiled."""

    @property
    def decoder_name(self) -> str: ...


_Job = TypeVar("_Job", bound=Job, contravariant=True)


class Workers(Protocol[_Job]):
    # Whether one batch may use several cores.
    shares_memory: bool

    def cores(self) -> int: ...

    def submit(self, function: Callable[..., _Result], job: _Job, *args: Any) -> Future[_Result]:
        """Starts function(job, cores of its machine, *args). There must be a core free."""

    def close(self) -> None:
        """Abandons whatever still runs."""


class InProcess:
    """Runs each call as it is submitted, on the caller's thread, where Ctrl-C reaches it."""

    shares_memory = True

    def __init__(self, cores: int) -> None:
        self._cores = cores

    def cores(self) -> int:
        return self._cores

    def submit(self, function: Callable[..., _Result], job: Job, *args: Any) -> Future[_Result]:
        future: Future[_Result] = Future()
        future.set_result(function(job, self._cores, *args))
        return future

    def close(self) -> None:
        pass


@dataclasses.dataclass(frozen=True)
class _Call:
    future: Future[Any]
    token: str


class Processes:
    """One process for each core. Each is an executor of its own, so that a batch can go where its job is compiled."""

    shares_memory = True

    def __init__(self, cores: int, start_method: Literal["spawn", "fork"] = "spawn") -> None:
        self._cores = cores
        self._context = multiprocessing.get_context(start_method)
        # Nothing is ever sent through this pipe. A worker ends when our end of it closes.
        self._their_end, self._our_end = self._context.Pipe(duplex=False)
        inherited_end = self._our_end if start_method == "fork" else None
        self._ends_for_worker = (self._their_end, inherited_end)
        self._latest_calls: dict[concurrent.futures.Executor, _Call] = {}

    def cores(self) -> int:
        return self._cores

    def submit(self, function: Callable[..., _Result], job: Job, *args: Any) -> Future[_Result]:
        idle = {process: call.token for process, call in self._latest_calls.items() if call.future.done()}
        process = next((process for process, token in idle.items() if token == job.token), None)
        if process is None and len(self._latest_calls) == self._cores:
            process = next(iter(idle), None)
        with system.ctrl_c_deferred():
            if process is None:
                process = concurrent.futures.ProcessPoolExecutor(
                    1, self._context, _follow_parent, self._ends_for_worker
                )
            with _without_unreadable_main():
                future = process.submit(pickle.loads, as_message(function, job, self._cores, *args))
            self._latest_calls[process] = _Call(future, job.token)
        return future

    def close(self) -> None:
        self._our_end.close()
        for process in self._latest_calls:
            process.shutdown(cancel_futures=True)
        self._their_end.close()


def wait_for_any(futures: Iterable[Future[_Result]]) -> list[Future[_Result]]:
    """Those that have ended, the successes first. It returns now and then even if none has."""
    done, _ = concurrent.futures.wait(futures, timeout=0.5, return_when=concurrent.futures.FIRST_COMPLETED)
    return sorted(done, key=lambda future: future.cancelled() or future.exception() is not None)


def as_message(function: Callable[..., Any], job: Job, *args: Any) -> bytes:
    """Bytes on which `pickle.loads` makes the call, so that only the worker needs this package and the decoder's."""

    class Call:
        def __reduce__(self) -> tuple[Any, ...]:
            return function, (job, *args)

    # cloudpickle sends a class of the main script or a notebook whole, and pickle only its name.
    for pickler in (cloudpickle, pickle):
        try:
            return bytes(pickler.dumps(Call()))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            reason = error
    raise ValueError(
        f"The decoder {job.decoder_name} cannot be sent to a worker ({reason}). Make what cannot be pickled in its "
        "compile_decoder_for_dem, or use one worker."
    )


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


def _follow_parent(
    own_end: multiprocessing.connection.Connection, parents_end: multiprocessing.connection.Connection | None
) -> None:
    """Ends this worker when its parent closes the pipe, or is killed. A fork also has a copy of the parent's end."""

    def wait() -> None:
        multiprocessing.connection.wait([own_end])
        os._exit(0)

    if parents_end is not None:
        parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
