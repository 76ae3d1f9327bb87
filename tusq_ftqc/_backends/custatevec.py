"""The state on an NVIDIA GPU, through cuStateVec. CuPy holds the memory; the host sees it only between segments."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tusq_ftqc._compile.segment.steps import Step
from tusq_ftqc._core import StepKind
from tusq_ftqc._support.bits import bits_of

# cudaDataType_t, and custatevecPauli_t by (x, z).
_COMPLEX_32, _COMPLEX_64 = 4, 5
_PAULI = {(1, 0): 1, (1, 1): 2, (0, 1): 3}
_RANDOM_NUMBER_ORDER = 0
# A fused diagonal is a table with an entry for each value of its qubits.
_MOST_DIAGONAL_QUBITS = 10
_MOST_SHOTS_A_SAMPLER = 1 << 20


@dataclasses.dataclass
class Gpu:
    cupy: Any
    library: Any
    # The one that the next walk runs on.
    index: int = 0


class CuStateVecBackend:
    can_undo = True

    def __init__(self, steps: list[Step], gpu: Gpu, single_precision: bool) -> None:
        self.steps, self.gpu, self.single_precision = steps, gpu, single_precision

    def new_state(self) -> "_State":
        return _State(self)


class _State:
    """It lives and dies on one of the walker's threads, and CUDA keeps the present device for each thread."""

    def __init__(self, backend: CuStateVecBackend) -> None:
        self._cupy, self._library, self._steps = backend.gpu.cupy, backend.gpu.library, backend.steps
        self._dtype = np.complex64 if backend.single_precision else np.complex128
        self._data_type = _COMPLEX_32 if backend.single_precision else _COMPLEX_64
        self._handle = None
        self._device = self._cupy.cuda.Device(backend.gpu.index)
        self._device.use()
        self._handle = self._library.create()
        most_qubits = max((step.qubits + (step.kind == StepKind.GROW) for step in self._steps), default=0)
        self._psi = self._allocate(1 << most_qubits)
        self._slots: dict[int, tuple[Any, int]] = {}
        self.reset()

    def __del__(self) -> None:
        if self._handle is not None:
            self._device.use()
            self._library.destroy(self._handle)
            # Another process may be next on this GPU.
            self._psi, self._slots = None, {}
            self._cupy.get_default_memory_pool().free_all_blocks()

    def _allocate(self, size: int, dtype: Any = None) -> Any:
        try:
            return self._cupy.empty(size, dtype=dtype or self._dtype)
        except self._cupy.cuda.memory.OutOfMemoryError:
            raise ValueError("The GPU ran out of memory. Lower the cache, or stop what else uses the GPU.") from None

    def _vector(self) -> tuple[Any, int, int, int]:
        """The arguments that most calls begin with."""
        return self._handle, self._psi.data.ptr, self._data_type, self._qubits

    def reset(self) -> None:
        self._device.use()
        self._qubits = 0
        self._psi[:1].fill(1)

    def _exponentiate(self, theta: float, x: int, z: int) -> None:
        """Applies exp(+iθP): cuStateVec's sign is the opposite of a rotation's."""
        targets, paulis = _pauli_lists(x, z)
        self._library.apply_pauli_rotation(*self._vector(), theta, paulis, targets, len(targets), 0, 0, 0)

    def apply(self, index: int, signs: int) -> None:
        self._device.use()
        step = self._steps[index]
        angles = [term.angle * (-1) ** (signs >> t & 1) for t, term in enumerate(step.actions)]
        if step.kind == StepKind.GROW:
            size = 1 << self._qubits
            phase = self._dtype(np.exp(1j * np.pi * angles[0]))
            self._cupy.multiply(self._psi[:size], phase, out=self._psi[size : 2 * size])
            self._qubits += 1
        elif step.kind == StepKind.ROTATE:
            self._exponentiate(-math.pi * sum(angles) / 2, step.actions[0].x, step.actions[0].z)
        else:
            self._apply_diagonals([(term.z, angle) for term, angle in zip(step.actions, angles, strict=True)])

    def _apply_diagonals(self, terms: list[tuple[int, float]]) -> None:
        while terms:
            support, count = 0, 0
            while count < len(terms) and (support | terms[count][0]).bit_count() <= _MOST_DIAGONAL_QUBITS:
                support, count = support | terms[count][0], count + 1
            if count <= 1:
                self._exponentiate(-math.pi * terms[0][1] / 2, 0, terms[0][0])
            else:
                self._apply_table(list(bits_of(support)), terms[:count])
            terms = terms[max(1, count) :]

    def _apply_table(self, targets: list[int], terms: list[tuple[int, float]]) -> None:
        values = np.arange(1 << len(targets))[:, None] >> np.arange(len(targets)) & 1
        angles = sum(angle * (1 - 2 * (values @ [z >> q & 1 for q in targets] % 2)) for z, angle in terms)
        table = np.exp(-0.5j * np.pi * angles)
        diagonal = 0, table.ctypes.data, _COMPLEX_64
        size = self._library.apply_generalized_permutation_matrix_get_workspace_size(
            self._handle, self._data_type, self._qubits, *diagonal, targets, len(targets), 0
        )
        workspace = self._allocate(max(1, size), np.uint8)
        self._library.apply_generalized_permutation_matrix(
            *self._vector(), *diagonal, 0, targets, len(targets), 0, 0, 0, workspace.data.ptr if size else 0, size
        )
        # The call is asynchronous, and the table is on the host.
        self._device.synchronize()

    def undo(self, index: int, signs: int) -> None:
        if self._steps[index].kind == StepKind.GROW:
            self._qubits -= 1
        else:
            self.apply(index, ~signs)

    def _turn_onto_pivot(self, x: int, z: int, direction: int) -> None:
        """Applies (1 ± Z·P) / √2, with Z on the pivot, which takes the part with P = ±1 to the pivot's |0>."""
        pivot = 1 << x.bit_length() - 1
        self._exponentiate(direction * math.pi / 4 * (-1 if z & pivot else 1), x, z ^ pivot)

    def _z_weights(self, z: int) -> tuple[float, float]:
        bits = list(bits_of(z))
        even, odd = self._library.abs2sum_on_z_basis(*self._vector(), True, True, bits, len(bits))
        return even, odd

    def weigh(self, index: int) -> tuple[float, float]:
        self._device.use()
        step = self._steps[index]
        x, z = step.actions[0].x, step.actions[0].z
        if not x:
            return self._z_weights(z) if z else (1.0, 0.0)
        if step.kind == StepKind.PROBE:
            value, (targets, paulis) = np.zeros(1), _pauli_lists(x, z)
            self._library.compute_expectations_on_pauli_basis(
                *self._vector(), value.ctypes.data, [paulis], 1, [targets], [len(targets)]
            )
            norm = sum(self._z_weights(1))
            # For an eigenstate, rounding can put the value just past the norm.
            return max(0.0, norm + value[0]) / 2, max(0.0, norm - value[0]) / 2
        # An expectation value would be one pass, but would lose a weight near 0 to rounding.
        self._turn_onto_pivot(x, z, 1)
        weights = self._z_weights(1 << x.bit_length() - 1)
        self._turn_onto_pivot(x, z, -1)
        return weights

    def project(self, index: int, outcome: bool, weight: float) -> None:
        self._device.use()
        term = self._steps[index].actions[0]
        pivot, top = (term.x or term.z).bit_length() - 1, self._qubits - 1
        if term.x:
            self._turn_onto_pivot(term.x, term.z, -1 if outcome else 1)
        bits, parity = ([pivot], 0) if term.x else (list(bits_of(term.z)), int(outcome))
        # Sources differ on whether the last argument multiplies the survivors or its root divides them. 1 suits both.
        self._library.collapse_on_z_basis(*self._vector(), parity, bits, len(bits), 1.0)
        if pivot != top:
            self._library.swap_index_bits(*self._vector(), [(pivot, top)], 1, 0, 0, 0)
        # CuPy copies an input that overlaps the output, unless it is the very same object.
        kept = self._psi[: 1 << top]
        if not term.x:
            self._cupy.add(kept, self._psi[1 << top : 2 << top], out=kept)
        self._scale(kept, 1 / math.sqrt(weight))
        self._qubits = top

    def _scale(self, part: Any, factor: float) -> None:
        self._cupy.multiply(part, self._dtype(factor), out=part)

    def sample(self, shots: int, seed: int) -> Iterator[tuple[int, int]]:
        self._device.use()
        rng = np.random.default_rng(seed)
        parts = [(0, self._qubits, shots)]
        while parts:
            first, qubits, count = parts.pop()
            vector = self._handle, self._psi[first:].data.ptr, self._data_type, qubits
            if not qubits or not count:
                yield first, count
                continue
            weights = self._library.abs2sum_on_z_basis(*vector, True, True, [qubits - 1], 1)
            if count <= _MOST_SHOTS_A_SAMPLER:
                # Nothing promises that the sampler rescales a state, so it gets one of norm 1.
                part, norm = self._psi[first : first + (1 << qubits)], math.sqrt(sum(weights))
                self._scale(part, 1 / norm)
                drawn = self._draw(vector, rng.random(count))
                self._scale(part, norm)
                # Rounding can leave the total weight just below the largest random number.
                states, counts = np.unique(np.minimum(drawn, len(part) - 1), return_counts=True)
                yield from zip((first + states).tolist(), counts.tolist(), strict=True)
            else:
                # Too many to draw one by one: split them between the halves.
                light = int(weights[1] < weights[0])
                hits = int(rng.binomial(count, weights[light] / sum(weights)))
                half = 1 << qubits - 1
                parts += [
                    (first + half * light, qubits - 1, hits),
                    (first + half * (1 - light), qubits - 1, count - hits),
                ]

    def _draw(self, vector: tuple[Any, int, int, int], uniforms: np.ndarray) -> np.ndarray:
        library, qubits, states = self._library, vector[3], np.empty(len(uniforms), dtype=np.int64)
        sampler, size = library.sampler_create(*vector, len(uniforms))
        try:
            # It must stay alive until the last sample.
            workspace = self._allocate(max(1, size), np.uint8)
            library.sampler_preprocess(self._handle, sampler, workspace.data.ptr, size)
            order = list(range(qubits))
            library.sampler_sample(
                self._handle, sampler, states.ctypes.data, order, qubits, uniforms.ctypes.data, len(uniforms),
                _RANDOM_NUMBER_ORDER,
            )  # fmt: skip
        finally:
            library.sampler_destroy(sampler)
        return states

    def load(self, amplitudes: np.ndarray) -> None:
        self._device.use()
        self._qubits = len(amplitudes).bit_length() - 1
        self._psi[: len(amplitudes)].set(amplitudes.astype(self._dtype))

    def store(self, amplitudes: np.ndarray) -> None:
        self._device.use()
        amplitudes[:] = self._psi[: len(amplitudes)].get()

    def save(self, slot: int) -> None:
        self._device.use()
        copy = self._slots[slot][0] if slot in self._slots else self._allocate(len(self._psi))
        self._cupy.copyto(copy[: 1 << self._qubits], self._psi[: 1 << self._qubits])
        self._slots[slot] = copy, self._qubits

    def restore(self, slot: int, keep: bool) -> None:
        self._device.use()
        copy, self._qubits = self._slots[slot]
        if keep:
            self._cupy.copyto(self._psi[: 1 << self._qubits], copy[: 1 << self._qubits])
        else:
            self._psi, self._slots[slot] = copy, (self._psi, 0)


def _pauli_lists(x: int, z: int) -> tuple[list[int], list[int]]:
    targets = list(bits_of(x | z))
    return targets, [_PAULI[x >> q & 1, z >> q & 1] for q in targets]
