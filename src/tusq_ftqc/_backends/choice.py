"""Which back end runs a program, with how many threads and how large a cache."""

import dataclasses
from typing import Literal

from tusq_ftqc import _core
from tusq_ftqc._backends.custatevec import CuStateVecBackend, Device
from tusq_ftqc._backends.mps import MpsBackend, load_quimb
from tusq_ftqc._compile import memory
from tusq_ftqc._compile.reference import BackendMaker
from tusq_ftqc._support import limits

Name = Literal["auto", "cpu", "custatevec", "mps"]
NAMES: tuple[Name, ...] = ("auto", "cpu", "custatevec", "mps")
# A call through Python to a GPU costs about as much as a pass over 2^16 amplitudes on a core. This leaves a margin.
_LEAST_K_FOR_GPU = 22


@dataclasses.dataclass(frozen=True)
class Wishes:
    """The user's settings for the state."""

    backend: Name = "auto"
    single_precision: bool = False
    max_bond: int | None = None
    # Of the weight at each bond. The default drops only rounding noise.
    cutoff: float = 1e-28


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


def place(k: int, wishes: Wishes, threads: int, cache: int | None) -> Placement:
    """Neither the threads nor the cache changes the distribution, so both are cut down to what fits.

    Raises:
        ValueError: The back end cannot run, or not even one state fits.
    """
    reason = "it was asked for"
    if wishes.backend == "mps":
        load_quimb()
        make: BackendMaker = lambda steps: MpsBackend(steps, wishes.max_bond, wishes.cutoff)  # noqa: E731
        # Its steps hold the GIL, so threads would only repeat the shared prefix.
        return Placement("mps", reason, make, make, 1, threads, memory.MOST_USEFUL_CACHE if cache is None else cache)
    if wishes.backend == "custatevec":
        return _on_gpu(k, wishes, cache, reason)
    if wishes.backend == "auto":
        reason = f"a GPU gains nothing below k = {_LEAST_K_FOR_GPU}"
        if k >= _LEAST_K_FOR_GPU:
            try:
                return _on_gpu(k, wishes, cache, f"a GPU works, and k is at least {_LEAST_K_FOR_GPU}")
            except ValueError as error:
                reason = f"no GPU can be used. {error}"
    states = memory.states_that_fit(k, wishes.single_precision)
    walks = min(threads, states)
    threads = threads if k >= _core.LEAST_THREADED_QUBITS else walks
    return Placement(
        "cpu", reason, _on_cpu(wishes), _on_cpu(wishes), threads, walks, memory.cache_that_fits(states // walks, cache)
    )


def _on_cpu(wishes: Wishes) -> BackendMaker:
    return lambda _: (_core.available_kernels()[-1], wishes.single_precision)


def _on_gpu(k: int, wishes: Wishes, cache: int | None, reason: str) -> Placement:
    device, size = Device(), memory.state_bytes(k, wishes.single_precision)
    if (usable := device.usable_bytes()) < size:
        raise ValueError(
            f"One state on k = {k} qubits needs {limits.format_bytes(size)}, and the GPU has "
            f"{limits.format_bytes(usable)} to give. Free its memory, or use single precision or the back end 'cpu'."
        )
    most = usable // size - 1
    return Placement(
        "custatevec",
        reason,
        lambda steps: CuStateVecBackend(steps, device, wishes.single_precision),
        _on_cpu(wishes),
        threads=1,
        walks=device.count,
        cache=min(most, memory.MOST_USEFUL_CACHE if cache is None else cache),
    )
