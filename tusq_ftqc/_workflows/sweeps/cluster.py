"""Runs batches on a Dask cluster."""

import contextlib
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from tusq_ftqc._workflows.sweeps.task import Task
from tusq_ftqc._workflows.workers import as_message

_Result = TypeVar("_Result")
# Dask itself runs a batch again when its worker is lost, and gives it up at the fourth.
_MOST_SUBMISSIONS = 3


class Cluster:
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
        self._running: set[Any] = set()
        self._cores = self._cores_a_machine = 1
        self._asked_at = -1.0

    def cores(self) -> int:
        # Workers come and go, as a batch system starts and ends their jobs.
        if time.monotonic() > self._asked_at + 1:
            machines: dict[str, int] = {}
            with _talking_to_scheduler():
                threads_by_address = self._client.nthreads()
            for address, threads in threads_by_address.items():
                machine = address.rpartition(":")[0]
                machines[machine] = machines.get(machine, 0) + threads
            self._cores, self._cores_a_machine = max(1, sum(machines.values())), max(machines.values(), default=1)
            self._asked_at = time.monotonic()
        return self._cores

    def submit(self, function: Callable[..., _Result], task: Task, *args: Any) -> Future[_Result]:
        outcome: Future[_Result] = Future()
        self._submit(as_message(function, task, self._cores_a_machine, *args), task, outcome, 1)
        return outcome

    def _submit(self, message: bytes, task: Task, outcome: Future[_Result], submission: int) -> None:
        def settle(ended: Any) -> None:
            self._running.discard(ended)
            try:
                try:
                    outcome.set_result(ended.result())
                except Exception as error:
                    if type(error).__name__ != "KilledWorker" or submission == _MOST_SUBMISSIONS:
                        raise
                    self._submit(message, task, outcome, submission + 1)
            # A cancelled future raises what is no Exception.
            except BaseException as error:
                outcome.set_exception(_in_one_line(error, task))

        with _talking_to_scheduler():
            future = self._client.submit(pickle.loads, message, pure=False)
        self._running.add(future)
        future.add_done_callback(settle)

    def close(self) -> None:
        with contextlib.suppress(Exception):
            if self._running and self._client.status == "running":
                self._client.cancel(list(self._running))
        if self._owns_client:
            with contextlib.suppress(Exception):
                self._client.close(timeout=2)


@contextlib.contextmanager
def _talking_to_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _lost_scheduler(error) from None


def _cause(error: BaseException) -> str:
    return ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:300]


def _lost_scheduler(error: BaseException) -> ConnectionError:
    return ConnectionError(
        f"The Dask scheduler was lost ({_cause(error)}). The batches that had ended are saved: start it again, and "
        "run the same sweep to resume."
    )


def _in_one_line(error: BaseException, task: Task) -> BaseException:
    name, place = type(error).__name__, f"{task.label} with {task.decoder_name}"
    if type(error) in (ValueError, ConnectionError):
        return error
    if "Cancelled" in name or "CommClosed" in name:
        return _lost_scheduler(error)
    if name == "KilledWorker":
        return ChildProcessError(
            f"{place}: every worker that took one batch died, in {_MOST_SUBMISSIONS} submissions. The batches that had "
            "ended are saved. Give the workers more memory or time, or lower max_batch_size."
        )
    if isinstance(error, ImportError):
        return ChildProcessError(
            f"{place}: a Dask worker cannot load the batch ({_cause(error)}). Install the same tusq-ftqc, and the "
            "decoder's package, on every worker."
        )
    return ChildProcessError(f"{place}: a batch failed on a Dask worker ({_cause(error)}).")
