"""`tusq_ftqc.collect`: checks a sweep's arguments, and expands them into tasks."""

import concurrent.futures
import dataclasses
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import sinter
import stim

from tusq_ftqc import _limits
from tusq_ftqc._api import Circuit
from tusq_ftqc._backends.choice import Name
from tusq_ftqc._decoding.decoders import PREFIX, resolve
from tusq_ftqc._results.scoring import Rules
from tusq_ftqc._results.settings import Settings, whole_number
from tusq_ftqc._results.store import Path
from tusq_ftqc._sweeps.batch_size import BatchLimits
from tusq_ftqc._sweeps.plugin import Sampler
from tusq_ftqc._sweeps.sinter_tasks import circuit_of, mask_of, model_of
from tusq_ftqc._sweeps.sweep import Options, run_sweep
from tusq_ftqc._sweeps.task import Task


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A circuit, with what a sweep knows of it before decoders and caches are chosen."""

    label: str
    circuit: Circuit
    metadata: Any = None
    model: stim.DetectorErrorModel | None = None
    postselected_detectors: int = 0
    postselected_observables: int = 0
    decoder: str | None = None
    limits: sinter.CollectionOptions = dataclasses.field(default_factory=sinter.CollectionOptions)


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
        decoders: Names, with or without "tusq-" in front: sinter's own, "pymatching-gap", or keys of
            `custom_decoders`. They apply to the tasks that name no decoder themselves.
        num_workers: The cores to use. By default, all.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to run on in place of this machine.
        seed: With the same arguments, cores and existing results, the sweep then gives the same counts, unless a
            batch has to be shortened to keep to `max_batch_seconds` or a cluster changes size. A resumed sweep never
            repeats shots.
        cache: One or more capacities K. Each task is run with each, which is added to its metadata as "cache", and
            the walk's operations are counted in `custom_counts`.
        backend: This and the lossy arguments after it are as for `Circuit`. Those change the strong id.

    Returns:
        The totals of each task with each decoder and cache, with what the files already held for them.
    """
    if isinstance(tasks, str | os.PathLike | sinter.Task | Circuit | stim.Circuit):
        raise TypeError("tasks must be a list, even of one task.")
    if isinstance(existing_data_filepaths, str | os.PathLike):
        existing_data_filepaths = [existing_data_filepaths]
    options = Options(
        cores=num_workers,
        scheduler=scheduler,
        limits=batch_limits(start_batch_size, max_batch_size, max_batch_seconds),
        save_path=save_resume_filepath,
        existing_paths=list(existing_data_filepaths),
        error_key=custom_error_count_key,
        show_progress=print_progress,
    )
    caches = [] if cache is None else list(cache) if isinstance(cache, Iterable) else [cache]
    return collect_experiments(
        [_experiment_of(task, index) for index, task in enumerate(tasks)],
        [decoders] if isinstance(decoders, str) else list(decoders or []),
        custom_decoders or {},
        caches,
        Rules(
            count_detection_events=count_detection_events, count_observable_error_combos=count_observable_error_combos
        ),
        max_shots,
        max_errors,
        Settings.read(
            {
                "seed": seed,
                "backend": backend,
                "precision": precision,
                "max_bond": max_bond,
                "cutoff": cutoff,
                "prune": prune,
            }
        ),
        options,
    )


def batch_limits(first_size: int | None, most_size: int | None, most_seconds: float | None) -> BatchLimits:
    default = BatchLimits()
    if most_seconds is not None and not 0 < most_seconds < 1e9:
        raise ValueError(f"max_batch_seconds must be above 0 and below 1e9, but is {most_seconds}.")
    return BatchLimits(
        default.first_size if first_size is None else whole_number("start_batch_size", first_size, 1),
        None if most_size is None else whole_number("max_batch_size", most_size, 1),
        most_seconds or default.most_seconds,
    )


def collect_experiments(
    experiments: Sequence[Experiment],
    decoders: Sequence[str],
    custom_decoders: Mapping[str, Any],
    caches: Sequence[int],
    rules: Rules,
    max_shots: int | None,
    max_errors: int | None,
    settings: Settings,
    options: Options,
) -> list[sinter.TaskStats]:
    """`rules` gives the custom counts that all tasks keep."""
    if options.cores is not None:
        whole_number("The number of workers", options.cores, 1, _limits.MAX_THREADS)
        if options.scheduler is not None:
            raise ValueError("A cluster sets its own number of workers. Give that number or a scheduler, not both.")
    sizes = list(dict.fromkeys(whole_number("cache", cache) for cache in caches))
    tasks = [
        task
        for experiment in experiments
        for task in _tasks_of(experiment, decoders, custom_decoders, sizes, rules, max_shots, max_errors, settings)
    ]
    try:
        return run_sweep(tasks, options)
    except concurrent.futures.BrokenExecutor:
        raise ChildProcessError(
            "A worker died; the batches that had ended are saved. If it ran out of memory, use fewer workers. In a "
            "script, call collect under `if __name__ == '__main__':`."
        ) from None


def _experiment_of(task: Any, index: int) -> Experiment:
    label = f"tasks[{index}]"
    if isinstance(task, str | os.PathLike):
        return Experiment(os.fspath(task), Circuit.from_file(task), {"path": os.fspath(task)})
    try:
        if not isinstance(task, sinter.Task):
            return Experiment(label, task if isinstance(task, Circuit) else Circuit(task))
        circuit = circuit_of(task)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    masks = mask_of(task.postselection_mask), mask_of(task.postselected_observables_mask)
    model = model_of(task, circuit)
    return Experiment(label, circuit, task.json_metadata, model, *masks, task.decoder, task.collection_options)


def _tasks_of(
    experiment: Experiment,
    decoders: Sequence[str],
    custom_decoders: Mapping[str, Any],
    caches: Sequence[int],
    rules: Rules,
    max_shots: int | None,
    max_errors: int | None,
    settings: Settings,
) -> Iterator[Task]:
    label, own = experiment.label, experiment.limits
    limits = _least("max_shots", max_shots, own.max_shots), _least("max_errors", max_errors, own.max_errors)
    if limits == (None, None):
        raise ValueError("Give max_shots or max_errors, or the sweep would never end.")
    if not (names := [experiment.decoder] if experiment.decoder else decoders):
        raise ValueError(f"{label} names no decoder. Give decoders, such as 'perfectionist' or 'pymatching'.")
    try:
        # As it will come back from the file.
        metadata = json.loads(json.dumps(experiment.metadata))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label}: its metadata must be JSON data: {error}.") from None
    text, model = str(experiment.circuit), None if experiment.model is None else str(experiment.model)
    for name in dict.fromkeys(name.removeprefix(PREFIX) for name in names):
        decoder = custom_decoders.get(name, custom_decoders.get(PREFIX + name, name))
        own_rules = dataclasses.replace(
            rules,
            decoder=resolve(decoder.decoder if isinstance(decoder, Sampler) else decoder),
            postselected_detectors=experiment.postselected_detectors & (1 << experiment.circuit.num_detectors) - 1,
            postselected_observables=experiment.postselected_observables
            & (1 << experiment.circuit.num_observables) - 1,
        )
        for cache in list[int | None](caches) or [None]:
            own_metadata = metadata if cache is None else _with_cache(metadata, cache, label)
            yield Task(
                label,
                text,
                model,
                PREFIX + name,
                own_rules,
                own_metadata,
                *limits,
                dataclasses.replace(settings, cache=cache),
            )


def _least(name: str, *limits: int | None) -> int | None:
    return min((whole_number(name, limit) for limit in limits if limit is not None), default=None)


def _with_cache(metadata: Any, cache: int, label: str) -> dict[str, Any]:
    if not isinstance(metadata, dict):
        metadata = {} if metadata is None else {"metadata": metadata}
    if "cache" in metadata:
        raise ValueError(f"{label}: its metadata has a key 'cache', where K would go. Rename that key.")
    return {**metadata, "cache": cache}
