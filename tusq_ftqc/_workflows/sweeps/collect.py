"""`tusq_ftqc.collect`: a sweep with the arguments of `sinter.collect`."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal

import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._support.text_files import Path
from tusq_ftqc._workflows.sweeps.grid import Experiment, tasks_of
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.sinter_tasks import circuit_of, mask_of, model_of
from tusq_ftqc._workflows.sweeps.sweep import run_sweep, sweep_steps
from tusq_ftqc._workflows.sweeps.task import Task


def collect(
    *,
    tasks: Iterable[sinter.Task | Circuit | stim.Circuit | Path],
    decoders: Iterable[str] | None = None,
    custom_decoders: Mapping[str, sinter.Decoder | sinter.Sampler] | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    num_workers: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    cache: int | Iterable[int] | None = None,
    save_resume_filepath: Path | None = None,
    existing_data_filepaths: Iterable[Path] = (),
    print_progress: bool = False,
    progress_callback: Callable[[sinter.Progress], None] | None = None,
    hint_num_tasks: int | None = None,
    allowed_cpu_affinity_ids: Iterable[int] | None = None,
    start_batch_size: int | None = None,
    max_batch_size: int | None = None,
    max_batch_seconds: float | None = None,
    count_detection_events: bool = False,
    count_observable_error_combos: bool = False,
    custom_error_count_key: str | None = None,
    rare: bool = False,
    rotations_as_noise: bool = False,
    backend: Name = "auto",
    precision: Literal["double", "single"] = "double",
    max_bond: int | None = None,
    cutoff: float | None = None,
    prune: bool | float | tuple[float, int] | None = None,
) -> list[sinter.TaskStats]:
    """Collects statistics like `sinter.collect`, whose arguments keep their meanings, with real T gates.

    Workers are new processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        tasks: Each a `sinter.Task` (see `sinter_task`), a circuit, or the path of a circuit file.
        decoders: Names, with or without "tusq-" in front: sinter's own, "pymatching-gap", "desaturation", or keys of
            `custom_decoders`. They apply to the tasks that name no decoder themselves.
        num_workers: The cores to use. By default, all.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to run on in place of this machine.
        seed: With the same arguments, cores and existing results, the sweep then gives the same counts, unless a
            batch has to be shortened to keep to `max_batch_seconds` or a cluster changes size. A resumed sweep never
            repeats shots.
        progress_callback: Called with a `sinter.Progress` as each batch ends.
        hint_num_tasks: Accepted as in sinter. It changes nothing, as all tasks are read and checked first.
        cache: One or more capacities K. Each task is run with each, which is added to its metadata as "cache", and
            the walk's operations are counted in `custom_counts`.
        rare: Make weighted draws. Rows then hold equivalent shots, and never merge with direct ones.
        rotations_as_noise: As for `Circuit.compile_counter`.
        backend: This and the lossy arguments after it are as for `Circuit`. Those change the strong id.

    Returns:
        The totals of each task with each decoder and cache, with what the files already held for them.

    Example:
        >>> circuit = Circuit.generated("cultivation", p=0.001)
        >>> (stats,) = collect(tasks=[circuit], decoders=["perfectionist"], max_shots=1e9)
        >>> stats.decoder, round(stats.discards / stats.shots, 2)
        ('tusq-perfectionist', 0.32)
    """
    return run_sweep(*_read(locals()))


def iter_collect(
    *,
    additional_existing_data: Mapping[str, sinter.TaskStats] | Iterable[sinter.TaskStats] | None = None,
    **arguments: Any,
) -> Iterator[sinter.Progress]:
    """Like `sinter.iter_collect`: yields each batch's statistics as it ends. Closing it stops the workers.

    Args:
        additional_existing_data: Rows that count toward the limits.
        arguments: Those of `collect`, except `progress_callback`.

    Example:
        >>> steps = iter_collect(tasks=[Circuit("T 0")], decoders=["vacuous"], max_shots=1000)
        >>> sum(stats.shots for step in steps for stats in step.new_stats)
        1000
    """
    if "progress_callback" in arguments:
        raise TypeError("iter_collect yields its progress, so it takes no progress_callback.")
    bound = inspect.signature(collect).bind(**arguments)
    bound.apply_defaults()
    return sweep_steps(*_read({**bound.arguments, "additional_existing_data": additional_existing_data}), [])


def _read(arguments: Mapping[str, Any]) -> tuple[list[Task], SweepSettings]:
    settings, tasks = SweepSettings.read(arguments), arguments["tasks"]
    if isinstance(tasks, str | os.PathLike | sinter.Task | Circuit | stim.Circuit):
        raise TypeError("tasks must be a list, even of one task.")
    experiments = (_experiment_of(task, index) for index, task in enumerate(tasks))
    if arguments["rotations_as_noise"]:
        experiments = (dataclasses.replace(e, circuit=e.circuit._with_rotations_as_noise()) for e in experiments)
    return tasks_of(experiments, settings), settings


def _experiment_of(task: Any, index: int) -> Experiment:
    label = f"tasks[{index}]"
    if isinstance(task, str | os.PathLike):
        return Experiment(os.fspath(task), Circuit.from_file(task), {"path": os.fspath(task)})
    try:
        if not isinstance(task, sinter.Task):
            return Experiment(label, Circuit(task)._runnable())
        circuit = circuit_of(task)._runnable()
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    masks = mask_of(task.postselection_mask), mask_of(task.postselected_observables_mask)
    model = model_of(task, circuit)
    return Experiment(label, circuit, task.json_metadata, model, *masks, task.decoder, task.collection_options)
