"""Runs tasks to their limits, and saves each batch as it ends."""

import collections
import concurrent.futures
import contextlib
import os
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future

import sinter

from tusq_ftqc._count.counter import OUT_OF_TRIES, Batch
from tusq_ftqc._decode.decoders import DESATURATION, GAP, needs_model
from tusq_ftqc._run.runner import warn_if_out_of_tries
from tusq_ftqc._support import limits
from tusq_ftqc._support.arguments import warn
from tusq_ftqc._support.result_files import ResultFile, read_results
from tusq_ftqc._workflows.sweeps.cluster import Cluster
from tusq_ftqc._workflows.sweeps.progress import Progress, summary_of
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.task import Prepared, Task, forget_compiled, prepare, run_batch
from tusq_ftqc._workflows.sweeps.tracker import Tracker
from tusq_ftqc._workflows.workers import InProcess, Processes, Workers, wait_for_any

_STORED_MAY_BE_LOW = (
    "The rows that an earlier version stored for it may be too low. They stay in the file, and new ones get another id."
)


def run_sweep(tasks: Sequence[Task], settings: SweepSettings) -> list[sinter.TaskStats]:
    """Each task's totals, with what the files already held for it."""
    trackers: list[Tracker] = []
    with contextlib.closing(sweep_steps(tasks, settings, trackers)) as steps:
        for step in steps:
            if settings.progress_callback:
                settings.progress_callback(step)
    return [tracker.as_result(tracker.total) for tracker in trackers]


def sweep_steps(
    tasks: Sequence[Task], settings: SweepSettings, trackers: list[Tracker]
) -> Generator[sinter.Progress, None, None]:
    """One step for each batch that ends. It fills the list of trackers."""
    try:
        with _kept_to(settings.allowed_cpu_affinity_ids):
            yield from _steps(tasks, settings, trackers)
    except concurrent.futures.BrokenExecutor:
        raise ChildProcessError(
            "A worker died; the batches that had ended are saved. If it ran out of memory, use fewer workers. In a "
            "script, call collect under `if __name__ == '__main__':`."
        ) from None


@contextlib.contextmanager
def _kept_to(cpus: Iterable[int] | None) -> Iterator[None]:
    """Workers and threads inherit this thread's CPUs."""
    if cpus is None:
        yield
        return
    if not hasattr(os, "sched_setaffinity"):
        raise ValueError("allowed_cpu_affinity_ids is not available on this operating system.")
    before = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, set(cpus))
    except (OSError, TypeError, ValueError, OverflowError):
        raise ValueError(f"allowed_cpu_affinity_ids must name CPUs among {sorted(before)}.") from None
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def _steps(tasks: Sequence[Task], settings: SweepSettings, trackers: list[Tracker]) -> Iterator[sinter.Progress]:
    earlier, start = [*_read_existing(settings), *settings.additional_existing_data], time.monotonic()
    with contextlib.ExitStack() as stack:
        stack.callback(forget_compiled)
        workers = stack.enter_context(contextlib.closing(_start_workers(tasks, settings)))
        progress = stack.enter_context(contextlib.closing(Progress(len(tasks)))) if settings.print_progress else None
        prepared = _prepare_all(tasks, workers)

        outlets: list[Callable[[sinter.TaskStats], None]] = []
        if settings.save_resume_filepath is not None:
            counted = {p.strong_id for task, p in zip(tasks, prepared, strict=True) if _has_custom_counts(task)}
            file = stack.enter_context(contextlib.closing(ResultFile(settings.save_resume_filepath, counted)))
            earlier += file.results
            outlets.append(file.append)
        if settings.print_results:
            show = progress.display.print_above if progress else lambda line: print(line, flush=True)
            show(sinter.CSV_HEADER)
            outlets.append(lambda result: show(result.to_csv_line()))

        results_by_id = collections.defaultdict(list)
        for result in earlier:
            results_by_id[result.strong_id].append(result)
        prepared = [p.resuming(results_by_id) for p in prepared]
        for task, p in zip(tasks, prepared, strict=True):
            if results_by_id[p.earlier_id] and not results_by_id[p.strong_id]:
                warn(f"{task.label} with {task.decoder_name}: {_STORED_MAY_BE_LOW}")
        trackers += [
            Tracker(task, p, results_by_id[p.strong_id], settings) for task, p in zip(tasks, prepared, strict=True)
        ]
        if progress:
            progress.trackers = trackers
        for result in _run_batches(trackers, workers):
            for outlet in outlets:
                outlet(result)
            yield sinter.Progress(new_stats=(result,), status_message=summary_of(trackers, start))


def _read_existing(settings: SweepSettings) -> list[sinter.TaskStats]:
    paths = [
        os.path.realpath(path)
        for path in [*settings.existing_data_filepaths, settings.save_resume_filepath]
        if path is not None
    ]
    for path in paths:
        if paths.count(path) > 1:
            raise ValueError(f"{path} is named twice, so its shots would count twice. Name it once.")
    return [result for path in settings.existing_data_filepaths for result in read_results(path)]


def _has_custom_counts(task: Task) -> bool:
    is_lossy = bool(task.settings.approximations()) or task.settings.state.backend == "mps"
    return (
        is_lossy
        or task.rules.rare
        or task.cache is not None
        or task.rules.count_detection_events
        or task.rules.decoder in (GAP, DESATURATION)
    )


def _may_use_threads(task: Task) -> bool:
    return task.settings.state.backend in ("auto", "cpu")


def _start_workers(tasks: Sequence[Task], settings: SweepSettings) -> Workers[Task]:
    if settings.scheduler is not None:
        return Cluster(settings.scheduler)
    cores = settings.num_workers or limits.available_cores()
    if cores == 1 or (len(tasks) == 1 and not needs_model(tasks[0].rules.decoder) and _may_use_threads(tasks[0])):
        return InProcess(cores)
    return Processes(cores)


def _prepare_all(tasks: Sequence[Task], workers: Workers[Task]) -> list[Prepared]:
    """Compiles every task, so that a bad one is named before any work starts."""
    waiting = collections.deque(enumerate(tasks))
    running: dict[Future[Prepared], int] = {}
    prepared: dict[int, Prepared] = {}
    while waiting or running:
        while waiting and len(running) < workers.cores():
            index, task = waiting.popleft()
            running[workers.submit(prepare, task)] = index
        for future in wait_for_any(running):
            prepared[running.pop(future)] = future.result()

    first_with_id: dict[str, Task] = {}
    for index, task in enumerate(tasks):
        for message in prepared[index].warnings:
            warn(f"{task.label} with {task.decoder_name}: {message}")
        if (first := first_with_id.setdefault(prepared[index].strong_id, task)) is not task:
            raise ValueError(
                f"{first.label} and {task.label} with {task.decoder_name} are the same task. Remove one, or give "
                "them different metadata."
            )
    return [prepared[index] for index in range(len(tasks))]


def _run_batches(trackers: list[Tracker], workers: Workers[Task]) -> Iterator[sinter.TaskStats]:
    # Each running batch, with its task, the cores that it holds, and its GPU.
    running: dict[Future[Batch], tuple[Tracker, int, int | None]] = {}

    def issue_one() -> bool:
        cores = workers.cores()
        free = cores - sum(held for _, held, _ in running.values())
        load = collections.Counter(tracker for tracker, _, _ in running.values())
        unfinished = sum(tracker.progress() < 1 for tracker in trackers)
        for tracker in sorted(trackers, key=load.__getitem__) if free > 0 else ():
            task, walks = tracker.task, tracker.prepared.most_walks
            threads, held, num_parallel, gpu = 1, 1, cores, None
            if workers.shares_memory:
                task = tracker.prepared.placed(task)
            if workers.shares_memory and (room := tracker.prepared.gpu_room):
                if not (idle_gpus := set(room.indices) - {busy for _, _, busy in running.values()}):
                    continue
                num_parallel, gpu = min(cores, walks), min(idle_gpus)
            elif workers.shares_memory:
                # Threads share out one batch's groups and lose no merges, but a decoder or an MPS holds the GIL.
                if tracker.prepared.backend == "cpu" and not needs_model(task.rules.decoder):
                    # With a seed, a batch's threads must not depend on which other tasks have ended.
                    rivals = max(1, unfinished if task.settings.seed is None else len(trackers))
                    threads, num_parallel = max(1, cores // rivals), 1
                # A large state takes the memory of several cores.
                held = min(cores, threads * cores // walks)
            if held <= free and (shots := tracker.next_size(num_parallel)):
                branch, effort = tracker.next_branch(), tracker.effort.factor
                future = workers.submit(run_batch, task, shots, threads, gpu, branch, effort)
                tracker.note_issued(shots, future)
                running[future] = tracker, held, gpu
                return True
        return False

    while True:
        while issue_one():
            pass
        if not running:
            return
        for future in wait_for_any(running):
            tracker, _, _ = running.pop(future)
            stats = future.result().stats
            if not tracker.total.custom_counts[OUT_OF_TRIES]:
                consequence = f"In {tracker.task.label} they count as discards."
                warn_if_out_of_tries(stats.custom_counts[OUT_OF_TRIES], stats.shots, consequence)
            tracker.total += stats
            yield tracker.as_result(stats)
