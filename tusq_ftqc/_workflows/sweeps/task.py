"""One point of a sweep, and the two things that a worker does with it."""

import collections
import contextlib
import dataclasses
import pickle
import threading
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import sinter
import stim

from tusq_ftqc._backends.choice import Name
from tusq_ftqc._backends.gpus import Room
from tusq_ftqc._count.counter import Batch, Counting
from tusq_ftqc._count.scoring import Rules
from tusq_ftqc._rare.counting import compile_counting
from tusq_ftqc._run.settings import Settings, random_streams
from tusq_ftqc._support.arguments import collected_warnings
from tusq_ftqc._support.lower_bounds import DRAWS, LADDER_DRAWS
from tusq_ftqc._workflows.sweeps.strong_id import strong_ids_of

# Compiled tasks that each worker keeps.
_MOST_COMPILED = 4
_worker = threading.local()


@dataclasses.dataclass(frozen=True)
class Task:
    """It travels with every batch, so its circuit and its model are unpacked only by workers that need them."""

    # What messages call it.
    label: str
    pickled_source: bytes
    model: str | None
    # With its prefix, as in the results.
    decoder_name: str
    rules: Rules
    metadata: Any
    max_shots: int | None
    max_errors: int | None
    # If they give a cache, the walk's operations are counted too.
    settings: Settings
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def cache(self) -> int | None:
        return self.settings.cache


@dataclasses.dataclass(frozen=True)
class Prepared:
    strong_id: str
    earlier_id: str
    # How many of its walks fit in memory at once.
    most_walks: int
    backend: Name
    gpu_room: Room | None
    # A worker's own would not reach the user.
    warnings: list[str]
    # As from Counting.describe.
    method: str | None

    def resuming(self, stored: Mapping[str, list[sinter.TaskStats]]) -> "Prepared":
        """It keeps the earlier id if only that has stored rows, and none of them comes from chains alone."""
        rows = [] if stored.get(self.strong_id) else stored.get(self.earlier_id, [])
        are_right = rows and not any(row.custom_counts[DRAWS] and not row.custom_counts[LADDER_DRAWS] for row in rows)
        return dataclasses.replace(self, strong_id=self.earlier_id) if are_right else self

    def placed(self, task: Task) -> Task:
        """The task with the choice of back end made, for the other workers of the same machine."""
        state = dataclasses.replace(task.settings.state, backend=self.backend, gpu_room=self.gpu_room)
        return dataclasses.replace(task, settings=dataclasses.replace(task.settings, state=state))


def prepare(task: Task, cores: int) -> Prepared:
    """Compiles the task for a machine on which this many cores are at work."""
    with _labelled(task), collected_warnings() as messages:
        counting = _compiled(task, cores)
        counting.warn_if_random()
        ids = strong_ids_of(counting, task.rules, task.decoder_name, task.metadata, task.settings)
    placement = counting.runner.placement
    return Prepared(*ids, placement.walks, placement.backend, placement.gpu_room, messages, counting.describe())


def run_batch(task: Task, cores: int, shots: int, threads: int, gpu: int | None, branch: str, effort: float) -> Batch:
    # `prepare` has passed the warnings on.
    with _labelled(task), collected_warnings():
        counting = _compiled(task, cores)
        counting.runner.use_share(threads, gpu)
        counting.aim_at(task.max_shots, task.max_errors)
        return counting.run(shots, random_streams(task.settings.seed, branch), task.cache is not None, effort)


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
        counting = compile_counting(
            pickle.loads(task.pickled_source), rules, dataclasses.replace(task.settings, threads=cores)
        )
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
