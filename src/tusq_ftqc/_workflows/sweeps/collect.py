"""`tusq_ftqc.collect`: a sweep with the arguments of `sinter.collect`."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import sinter
import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._support.result_files import Path
from tusq_ftqc._workflows.sweeps.grid import Experiment, tasks_of
from tusq_ftqc._workflows.sweeps.settings import SweepSettings
from tusq_ftqc._workflows.sweeps.sinter_tasks import circuit_of, mask_of, model_of
from tusq_ftqc._workflows.sweeps.sweep import run_sweep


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
        cache: One or more capacities K. Each task is run with each, which is added to its metadata as "cache", and
            the walk's operations are counted in `custom_counts`.
        rare: Plant chains of faults. Rows then hold equivalent shots, and never merge with direct ones.
        rotations_as_noise: As for `Circuit.compile_counter`.
        backend: This and the lossy arguments after it are as for `Circuit`. Those change the strong id.

    Returns:
        The totals of each task with each decoder and cache, with what the files already held for them.
    """
    settings = SweepSettings.read(locals())
    if isinstance(tasks, str | os.PathLike | sinter.Task | Circuit | stim.Circuit):
        raise TypeError("tasks must be a list, even of one task.")
    experiments = (_experiment_of(task, index) for index, task in enumerate(tasks))
    if rotations_as_noise:
        experiments = (dataclasses.replace(e, circuit=e.circuit._with_rotations_as_noise()) for e in experiments)
    return run_sweep(tasks_of(experiments, settings), settings)


def _experiment_of(task: Any, index: int) -> Experiment:
    label = f"tasks[{index}]"
    if isinstance(task, str | os.PathLike):
        return Experiment(os.fspath(task), Circuit.from_file(task), {"path": os.fspath(task)})
    try:
        if not isinstance(task, sinter.Task):
            return Experiment(label, Circuit(task))
        circuit = circuit_of(task)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    masks = mask_of(task.postselection_mask), mask_of(task.postselected_observables_mask)
    model = model_of(task, circuit)
    return Experiment(label, circuit, task.json_metadata, model, *masks, task.decoder, task.collection_options)
