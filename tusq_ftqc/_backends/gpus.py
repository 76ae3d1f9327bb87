"""Finds the GPUs that can hold a state, and checks that they compute what the CPU does."""

import dataclasses
import importlib
from typing import Any

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._backends.custatevec import CuStateVecBackend, Gpu
from tusq_ftqc._circuit.checks import checked_sizes
from tusq_ftqc._circuit.readers.parser import parse
from tusq_ftqc._compile.program import Program
from tusq_ftqc._compile.reference.segment_run import ReferenceSettings
from tusq_ftqc._compile.reference.values import reference_of
from tusq_ftqc._compile.request import Goal, Request, Source
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._support import limits

# For cuStateVec's own workspace and the samplers'.
_RESERVED_BYTES = 512 << 20
_CHECKED_MEASUREMENTS = 40
_CHECKED_READOUTS = 50_000
# The libraries and precisions that have passed the check in this process.
_passed: set[tuple[Any, bool]] = set()


@dataclasses.dataclass(frozen=True)
class Room:
    """GPUs, the emptiest first, and the memory that each of them has to give."""

    indices: tuple[int, ...]
    usable_bytes: int


def load_libraries() -> Gpu:
    """Raises ValueError, saying what to install."""
    try:
        return Gpu(importlib.import_module("cupy"), importlib.import_module("cuquantum.bindings.custatevec"))
    except ImportError as error:
        raise ValueError(
            f"The back end 'custatevec' needs CuPy and cuQuantum, and {error.name or 'cupy'} does not import. "
            "Install tusq-ftqc with the extra 'cuda12' or 'cuda13', whichever nvidia-smi shows."
        ) from None


def find_room(gpu: Gpu, state_bytes: int, most_gpus: int) -> Room:
    """Passes over a GPU that is busy or too full, and raises ValueError if all are."""
    cuda, usable, trouble = gpu.cupy.cuda, {}, ""
    # Neither library has one class for its failures.
    try:
        count = int(cuda.runtime.getDeviceCount())
    except Exception as error:
        count, trouble = 0, _first_line(error)
    for index in range(count):
        try:
            with cuda.Device(index):
                usable[index] = max(0, int(cuda.runtime.memGetInfo()[0]) - _RESERVED_BYTES)
        except Exception as error:
            trouble = _first_line(error)
    if not usable:
        raise ValueError(
            f"The back end 'custatevec' found no working GPU ({trouble or 'there is none'}). Check that one is free, "
            "the NVIDIA driver and CUDA_VISIBLE_DEVICES, or use the back end 'cpu'."
        )
    fitting = sorted((index for index in usable if usable[index] >= state_bytes), key=lambda index: -usable[index])
    if not fitting:
        raise ValueError(
            f"One state needs {limits.format_bytes(state_bytes)}, and the GPU has "
            f"{limits.format_bytes(max(usable.values()))} to give. Free its memory, or use single precision or the "
            "back end 'cpu'."
        )
    return Room(tuple(fitting[:most_gpus]), usable[fitting[:most_gpus][-1]])


def check_against_cpu(gpu: Gpu, single_precision: bool, on_cpu: BackendMaker) -> None:
    """Runs a short known circuit on both, once in a process. Raises ValueError if the GPU fails or differs."""
    if (gpu.library, single_precision) in _passed:
        return
    exact = _known_counts(on_cpu, on_cpu, 1 << 62)
    shots = (_CHECKED_READOUTS << 62) // int(exact.sum())
    try:
        counts = _known_counts(lambda steps: CuStateVecBackend(steps, gpu, single_precision), on_cpu, shots)
    except Exception as error:
        raise ValueError(
            f"cuStateVec failed on a short known circuit ({_first_line(error)}). Install tusq-ftqc with the extra "
            "'cuda12' or 'cuda13', which brings cuBLAS and NVRTC, or use the back end 'cpu'."
        ) from None
    expected = exact * (shots / 2**62)
    # The measurements are rounded means, and only the readout is drawn.
    if abs(counts.sum() - expected.sum()) > 100 or (abs(counts - expected) > 6 * np.sqrt(expected) + 10).any():
        raise ValueError(
            "cuStateVec and the CPU differ on a short known circuit, so its results cannot be trusted. Use the back "
            "end 'cpu', and report this with the versions of cuQuantum and CuPy."
        )
    _passed.add((gpu.library, single_precision))


def _known_counts(backend: BackendMaker, on_cpu: BackendMaker, shots: int) -> np.ndarray:
    """The kept shots for each value of four qubits, after postselected measurements of every kind."""
    lines = ["U3(0.3, 0.2, 0.1) 0 1 2 3"]
    for turn in range(_CHECKED_MEASUREMENTS):
        a, b = turn % 4, (turn + 1 + turn // 20) % 4
        lines += [f"R_XX(0.21) {a} {b}", f"R_Z(0.13) {a} {b}", f"R_Y(0.17) {a}", f"R_ZZ(0.1) {a} {b}"]
        lines += [f"MPP {'ZXZY'[turn // 3 % 4]}{a}" + f"*Z{b}" * (turn % 5 == 0), "DETECTOR rec[-1]"]
    lines += ["U3(0.4, 0.3, 0.2) 0 1 2 3", "X_ERROR(0.25) 0 2", "R_ZZ(0.3) 0 1 1 2 2 3 3 0"]
    lines += ["R_X(0.3) 0 1 2 3", "R_YY(0.2) 0 2 1 3 0 1", "R_PAULI(0.2) X0*Y1*X2*Y3", "M 0 1 2 3"]
    operations = parse("\n".join(lines + [f"OBSERVABLE_INCLUDE({q}) rec[{q - 4}]" for q in range(4)]))
    source = Source(operations, checked_sizes(operations))
    request = Request(Goal.COUNTS, source.outputs.detectors, source.outputs.observables)
    program = Program(source, request)
    built = program.build(1, backend, reference_of(program, ReferenceSettings(on_cpu, 1, True)).parities)
    rows = built.program.count(shots, None, 1, _core.RunOptions(1, 1 << 20, 0.0, 0), True).histogram
    return np.bincount(rows[:, 0].astype(int), rows[:, 1].astype(float), minlength=16)


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]
