"""One point of a sweep, and the two things that a worker does with it."""

import collections
import contextlib
import dataclasses
import hashlib
import json
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import stim

from tusq_ftqc._api import Circuit
from tusq_ftqc._decode.counter import Batch, Counting
from tusq_ftqc._decode.scoring import Rules
from tusq_ftqc._run.settings import Settings, random_streams

# Compiled tasks that each worker keeps.
_MOST_COMPILED = 4
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Task:
    """It travels with every batch, so it holds text: that is exact, and is parsed only by workers that need it."""

    # What messages call it.
    label: str
    circuit: str
    model: str | None
    # With its prefix, as in the results.
    decoder_name: str
    rules: Rules
    metadata: Any
    max_shots: int | None
    max_errors: int | None
    # If they give a cache, the walk's operations are counted too.
    settings: Settings
    token: str = dataclasses.field(init=False, default_factory=lambda: uuid.uuid4().hex)

    @property
    def cache(self) -> int | None:
        return self.settings.cache


@dataclasses.dataclass(frozen=True)
class Prepared:
    strong_id: str
    # How many of its walks fit in memory at once.
    most_walks: int
    backend: str


def prepare(task: Task, cores: int) -> Prepared:
    """Compiles the task for a machine on which this many cores are at work."""
    with _labelled(task):
        counting = _compiled(task, cores)
    rules = task.rules
    # Stored results are found by this value, so a key may be added only for a setting that is not at its default.
    identity = {
        "circuit": task.circuit,
        "decoder": task.decoder_name,
        "decoder_class": None if isinstance(rules.decoder, str) else type(rules.decoder).__qualname__,
        "decoder_error_model": None if counting.model is None else str(counting.model),
        "postselected_detectors": hex(rules.postselected_detectors),
        "postselected_observables": hex(rules.postselected_observables),
        "count_detection_events": rules.count_detection_events,
        "count_observable_error_combos": rules.count_observable_error_combos,
        "cache": task.cache,
        "json_metadata": task.metadata,
        **task.settings.approximations(),
    }
    strong_id = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return Prepared(strong_id, counting.runner.placement.walks, counting.runner.placement.backend)


def run_batch(task: Task, cores: int, shots: int, threads: int, gpu: int, branch: str) -> Batch:
    with _labelled(task):
        counting = _compiled(task, cores)
        counting.runner.use_share(threads, gpu)
        return counting.run(shots, random_streams(task.settings.seed, branch), task.cache is not None)


def forget_compiled() -> None:
    vars(_worker).clear()


def _compiled(task: Task, cores: int) -> Counting:
    recent: collections.OrderedDict[str, Counting] = vars(_worker).setdefault("recent", collections.OrderedDict())
    if task.token not in recent:
        if len(recent) == _MOST_COMPILED:
            recent.popitem(last=False)
        rules = dataclasses.replace(
            task.rules, model=None if task.model is None else stim.DetectorErrorModel(task.model)
        )
        counting = Counting(Circuit(task.circuit)._source(), rules, dataclasses.replace(task.settings, threads=cores))
        placement = counting.runner.placement
        if task.cache is not None and placement.cache < task.cache:
            raise ValueError(
                f"A cache of {task.cache} states for each of {placement.walks} workers does not fit in "
                f"memory; {placement.cache} would. Lower the cache or the number of workers."
            )
        recent[task.token] = counting
    recent.move_to_end(task.token)
    return recent[task.token]


@contextlib.contextmanager
def _labelled(task: Task) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{task.label} with {task.decoder_name}: {error}") from None
