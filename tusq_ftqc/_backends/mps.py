"""The state as a matrix product state, for wide circuits with little entanglement.

quimb does the decompositions and the truncation. The chain itself is a list of arrays: at small bonds, quimb's
tensor network objects cost more than the arithmetic, and a list makes a snapshot free.
"""

import dataclasses
import functools
import importlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tusq_ftqc._circuit.operations import GATES
from tusq_ftqc._compile.segment.steps import Action, Step
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of

_IDENTITY = np.eye(2, dtype=complex)
_PAULIS = {
    (1, 0): np.array([[0, 1], [1, 0]], complex),
    (1, 1): np.array([[0, -1j], [1j, 0]]),
    (0, 1): np.diag([1, -1 + 0j]),
}
# The rows are each Pauli's eigenvectors, conjugated: +1 first.
_BASES = {
    (1, 0): np.array([[1, 1], [1, -1]]) / 2**0.5,
    (1, 1): np.array([[1, -1j], [1, 1j]]) / 2**0.5,
    (0, 1): _IDENTITY,
}
# In quimb: cut by the relative sum of squares, and leave the singular values on the left.
_RELATIVE_WEIGHT, _ABSORB_LEFT = 4, -1
_MOST_PREFIXES = 1 << 14

# A sum of products of one-qubit matrices: for each site that takes part, its matrix in each product.
_Operator = dict[int, np.ndarray]


def load_quimb() -> Any:
    try:
        return importlib.import_module("quimb.tensor.decomp")
    except ImportError:
        raise ValueError("The back end 'mps' needs quimb. Install tusq-ftqc with its extra 'mps'.") from None


class Truncation:
    """The most that any state has lost on its way to a result."""

    def __init__(self) -> None:
        self.weight = 0.0

    def take(self) -> float:
        weight, self.weight = self.weight, 0.0
        return weight


class MpsBackend:
    # Truncation has no inverse.
    can_undo = False

    def __init__(self, steps: list[Step], max_bond: int | None, cutoff: float, truncation: Truncation) -> None:
        self.steps, self.max_bond, self.cutoff = steps, max_bond, cutoff
        self.decompositions = load_quimb()
        self.truncation = truncation

    def new_state(self) -> "_State":
        return _State(self)


@dataclasses.dataclass
class _Chain:
    """Tensors of shape (left, 2, right), which are never changed in place. All but the centre are isometries."""

    tensors: list[np.ndarray]
    centre: int = 0
    lost: float = 0.0

    def copy(self) -> "_Chain":
        return _Chain(self.tensors.copy(), self.centre, self.lost)


class _State:
    def __init__(self, backend: MpsBackend) -> None:
        self._backend, self._steps = backend, backend.steps
        self._slots: dict[int, _Chain] = {}
        self.reset()

    def reset(self) -> None:
        self._chain = _Chain([_IDENTITY[0].reshape(1, 2, 1)] * (self._steps[0].qubits if self._steps else 0))

    def save(self, slot: int) -> None:
        self._slots[slot] = self._chain.copy()

    def restore(self, slot: int, keep: bool) -> None:
        self._chain = self._slots[slot].copy() if keep else self._slots.pop(slot)

    def apply(self, index: int, signs: int) -> None:
        action = self._steps[index].actions[0]
        if action.gate:
            name, sites = action.gate
            self._apply(dict(zip(sites, _gate_factors(name), strict=True)), is_unitary=True)
        elif action.x or action.z:
            half = math.pi * action.angle / 2 * (-1) ** (signs & 1)
            self._apply(_sum_with_identity(action, math.cos(half), -1j * math.sin(half)), is_unitary=True)

    def undo(self, index: int, signs: int) -> None:
        raise AssertionError("The walker never undoes a step of a back end that cannot.")

    def weigh(self, index: int) -> list[float]:
        self._note_loss()
        action = self._steps[index].actions[0]
        if not action.x and not action.z:
            return [1.0, 0.0]
        self._move_centre(self._chain, min(bits_of(action.x | action.z)))
        parts = [self._chain.copy(), self._chain.copy()]
        for part, sign in zip(parts, (0.5, -0.5), strict=True):
            self._multiply(part, _sum_with_identity(action, 0.5, sign))
        return [_squared_norm(part.tensors[part.centre]) for part in parts]

    def project(self, index: int, outcome: bool, weight: float) -> None:
        action, scale = self._steps[index].actions[0], 0.5 / math.sqrt(weight)
        if action.x or action.z:
            self._apply(_sum_with_identity(action, scale, -scale if outcome else scale), is_unitary=False)

    def sample(self, shots: int, seed: int) -> Iterator[tuple[int, int]]:
        """Left to right, with all the distinct prefixes of outcomes at once. Bit t of a result is that of term t."""
        self._note_loss()
        reads = {(a.x | a.z).bit_length() - 1: (term, a) for term, a in enumerate(self._steps[-1].actions)}
        self._move_centre(self._chain, 0)
        rng = np.random.default_rng(seed)
        pending = [(0, np.ones((1, 1), dtype=complex), np.zeros(1, dtype=np.uint64), np.array([shots]))]
        while pending:
            site, vectors, results, counts = pending.pop()
            if site > max(reads):
                yield from zip(results.tolist(), counts.tolist(), strict=True)
                continue
            tensor, bit = self._chain.tensors[site], 0
            if site in reads:
                term, action = reads[site]
                tensor, bit = _BASES[bool(action.x), bool(action.z)] @ tensor, 1 << term
            children = np.tensordot(vectors, tensor, 1)
            weights = (children.real**2 + children.imag**2).sum(axis=2)
            lighter = rng.binomial(counts, weights.min(axis=1) / weights.sum(axis=1))
            ones = np.where(weights[:, 1] < weights[:, 0], lighter, counts - lighter)
            shares = np.stack([counts - ones, ones], axis=1)
            taken = shares > 0
            vectors = children[taken] / np.sqrt(weights[taken])[:, None]
            results, counts = (results[:, None] | np.array([0, bit], dtype=np.uint64))[taken], shares[taken]
            for part in (slice(at, at + _MOST_PREFIXES) for at in range(0, len(counts), _MOST_PREFIXES)):
                pending.append((site + 1, vectors[part], results[part], counts[part]))

    def _note_loss(self) -> None:
        self._backend.truncation.weight = max(self._backend.truncation.weight, self._chain.lost)

    def _apply(self, operator: _Operator, is_unitary: bool) -> None:
        chain, first, last = self._chain, min(operator), max(operator)
        if first == last and is_unitary:
            chain.tensors[first] = operator[first].sum(axis=0) @ chain.tensors[first]
            return
        self._multiply(chain, operator)
        for site in range(last, first, -1):
            self._truncate_left_bond(site)

    def _multiply(self, chain: _Chain, operator: _Operator) -> None:
        """Exactly: the bonds under the operator grow by its number of products. The centre ends on its right."""
        first, last = min(operator), max(operator)
        self._move_centre(chain, first)
        num_products = len(operator[first])
        # What the last decomposition left over: (new bond, product, old bond).
        bond = chain.tensors[first].shape[0]
        carried = np.broadcast_to(np.eye(bond)[:, None, :], (bond, num_products, bond))
        for site in range(first, last + 1):
            left, _, right = chain.tensors[site].shape
            if 64 * len(chain.tensors) * len(carried) * right > limits.memory_bytes():
                raise ValueError(f"The MPS has grown to a bond of {right}, and would not fit in memory. Set max_bond.")
            block = (carried.reshape(-1, left) @ chain.tensors[site].reshape(left, -1)).reshape(
                -1, num_products, 2, right
            )
            if site in operator:
                block = operator[site] @ block
            if site == last:
                chain.tensors[site], chain.centre = block.sum(axis=1), last
            else:
                q, _, r = self._backend.decompositions.qr_stabilized(block.swapaxes(1, 2).reshape(2 * len(block), -1))
                chain.tensors[site], carried = q.reshape(len(block), 2, -1), r.reshape(-1, num_products, right)

    def _truncate_left_bond(self, site: int) -> None:
        chain, backend = self._chain, self._backend
        tensor = chain.tensors[site]
        matrix = tensor.reshape(len(tensor), -1)
        left, _, right = backend.decompositions.svd_truncated(
            matrix,
            cutoff=backend.cutoff,
            cutoff_mode=_RELATIVE_WEIGHT,
            max_bond=backend.max_bond or -1,
            absorb=_ABSORB_LEFT,
        )
        if len(right) < min(matrix.shape):
            dropped = _squared_norm(matrix - left @ right) / _squared_norm(matrix)
            chain.lost += dropped * (1 - chain.lost)
            left = left / math.sqrt(_squared_norm(left))
        chain.tensors[site], chain.centre = right.reshape(-1, 2, tensor.shape[2]), site - 1
        chain.tensors[site - 1] = chain.tensors[site - 1] @ left

    def _move_centre(self, chain: _Chain, target: int) -> None:
        tensors, qr = chain.tensors, self._backend.decompositions.qr_stabilized
        for site in range(chain.centre, target):
            q, _, r = qr(tensors[site].reshape(-1, tensors[site].shape[2]))
            tensors[site], tensors[site + 1] = q.reshape(-1, 2, len(r)), np.tensordot(r, tensors[site + 1], 1)
        for site in range(chain.centre, target, -1):
            q, _, r = qr(np.ascontiguousarray(tensors[site].reshape(len(tensors[site]), -1).T))
            tensors[site], tensors[site - 1] = q.T.reshape(len(r), 2, -1), tensors[site - 1] @ r.T
        chain.centre = target


def _squared_norm(array: np.ndarray) -> float:
    return float(np.vdot(array, array).real)


def _sum_with_identity(action: Action, identity_part: complex, pauli_part: complex) -> _Operator:
    sites = list(bits_of(action.x | action.z))
    operator = {q: np.stack([_IDENTITY, _PAULIS[action.x >> q & 1, action.z >> q & 1]]) for q in sites}
    operator[sites[0]] = operator[sites[0]] * np.array([identity_part, pauli_part])[:, None, None]
    return operator


@functools.cache
def _gate_factors(name: str) -> list[np.ndarray]:
    """For each of a Clifford gate's qubits, its matrix in each product of the shortest sum that gives the gate."""
    rough = GATES[name].tableau.to_unitary_matrix(endian="big").astype(complex)
    # Stim's matrix is in single precision, but each of its parts is the root of a multiple of 1/4.
    real, imaginary = (np.sign(part) * np.sqrt(np.round(4 * part**2) / 4) for part in (rough.real, rough.imag))
    matrix = real + 1j * imaginary
    if len(matrix) == 2:
        return [matrix[None]]
    first, values, second = np.linalg.svd(matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4))
    rank = int((values > 1e-9).sum())
    return [(first * values).T[:rank].reshape(rank, 2, 2), second[:rank].reshape(rank, 2, 2)]
