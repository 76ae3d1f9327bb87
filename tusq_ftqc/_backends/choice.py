"""Which back end runs a program, with how many threads and how large a cache."""

import dataclasses
import functools
import sys
from collections.abc import Callable
from typing import Literal

from tusq_ftqc import _core
from tusq_ftqc._backends.custatevec import CuStateVecBackend, Gpu
from tusq_ftqc._backends.gpus import Room, check_against_cpu, find_room, load_libraries
from tusq_ftqc._backends.mps import MpsBackend, Truncation, load_quimb
from tusq_ftqc._compile import memory
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._support.arguments import warn

Name = Literal["auto", "cpu", "custatevec", "mps"]
NAMES: tuple[Name, ...] = ("auto", "cpu", "custatevec", "mps")
# A call through Python to a GPU costs about as much as a pass over 2^16 amplitudes on a core. This leaves a margin.
_LEAST_K_FOR_GPU = 22


@dataclasses.dataclass(frozen=True)
class StateSettings:
    """The user's settings for the state."""

    backend: Name = "auto"
    single_precision: bool = False
    max_bond: int | None = None
    # Of the weight at each bond. The default drops only rounding noise.
    cutoff: float = 1e-28
    # A sweep looks at the GPUs once, before its own batches fill them.
    gpu_room: Room | None = None


@dataclasses.dataclass(frozen=True)
class Placement:
    backend: Name
    reason: str
    make: BackendMaker
    # For the noiseless reference run.
    make_for_reference: BackendMaker
    threads: int
    # How many walks fit at once, each with its cache.
    walks: int
    cache: int
    # What the states of one back end share with their caller.
    truncation: Truncation | None = None
    gpu: Gpu | None = None
    gpu_room: Room | None = None


def place(
    k: int,
    settings: StateSettings,
    threads: int,
    cache: int | None,
    advice: Callable[[], str] = lambda: memory.FEWER_GATES_OR_MPS,
) -> Placement:
    """Neither the threads nor the cache changes the distribution, so both are cut down to what fits.

    `advice` says what to do if no state does.

    Raises:
        ValueError: The back end cannot run, or not even one state fits.
    """
    reason = "it was asked for"
    if settings.backend == "mps":
        load_quimb()
        truncation, cache = Truncation(), memory.MOST_USEFUL_CACHE if cache is None else cache
        make = functools.partial(MpsBackend, max_bond=settings.max_bond, cutoff=settings.cutoff, truncation=truncation)
        # Its steps hold the GIL, so threads would only repeat the shared prefix.
        return Placement("mps", reason, make, make, 1, threads, cache, truncation)
    if settings.backend == "custatevec":
        return _on_gpu(k, settings, threads, cache, reason)
    if settings.backend == "auto":
        reason = f"a GPU gains nothing below k = {_LEAST_K_FOR_GPU}"
        if k >= _LEAST_K_FOR_GPU:
            try:
                return _on_gpu(k, settings, threads, cache, f"a GPU works, and k is at least {_LEAST_K_FOR_GPU}")
            except ValueError as error:
                reason = f"no GPU can be used. {error}"
                # Whoever installed the GPU's libraries expects it to be used.
                if sys.modules.get("cupy") and sys.modules.get("cuquantum.bindings.custatevec"):
                    warn(f"The back end 'auto' takes the CPU, as {reason}")
    states = memory.states_that_fit(k, settings.single_precision, advice)
    walks = min(threads, states)
    threads = threads if k >= _core.LEAST_THREADED_QUBITS else walks
    return Placement(
        "cpu",
        reason,
        _on_cpu(settings),
        _on_cpu(settings),
        threads,
        walks,
        memory.cache_that_fits(states // walks, cache),
    )


def _on_cpu(settings: StateSettings) -> BackendMaker:
    return lambda _: (_core.available_kernels()[-1], settings.single_precision)


def _on_gpu(k: int, settings: StateSettings, most_gpus: int, cache: int | None, reason: str) -> Placement:
    gpu, size = load_libraries(), memory.state_bytes(k, settings.single_precision)
    room = settings.gpu_room or find_room(gpu, size, most_gpus)
    gpu.index = room.indices[0]
    check_against_cpu(gpu, settings.single_precision, _on_cpu(StateSettings()))
    return Placement(
        "custatevec",
        reason,
        lambda steps: CuStateVecBackend(steps, gpu, settings.single_precision),
        _on_cpu(settings),
        threads=1,
        walks=len(room.indices),
        cache=min(room.usable_bytes // size - 1, memory.MOST_USEFUL_CACHE if cache is None else cache),
        gpu=gpu,
        gpu_room=room,
    )
