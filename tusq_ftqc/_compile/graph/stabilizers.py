"""The stabilizers that all shots have at a point, without their signs.

They are held cluster by cluster, so that the cost of a segment does not depend on the qubits that it leaves alone.
"""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tusq_ftqc._compile.segment.basis import Basis
from tusq_ftqc._support.bits import bits_of, lowest_bits
from tusq_ftqc._support.caching import cached_method
from tusq_ftqc._support.spans import Span, companions_within

# As a Pauli on one qubit.
_Z = 2


class _Cluster:
    """Qubits that the stabilizers tie together: no generator needs to act both on them and on others."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self.mask = basis, sum(1 << qubit for qubit in basis.qubits)


class _Masks(NamedTuple):
    # The qubits of the clusters that have active qubits.
    active: int
    # The qubits that Z alone does not stabilize, and those of them that X or Y alone does.
    not_z: int
    x_or_y: int


class Stabilizers:
    """Equal ones are one object, which a StabilizerTable makes."""

    def __init__(self, cluster_of: tuple[_Cluster, ...], masks: _Masks) -> None:
        self.cluster_of = cluster_of
        self.active, self.not_z, self.x_or_y = masks

    def clusters_on(self, qubits: int) -> Iterator[_Cluster]:
        while qubits:
            yield (cluster := self.cluster_of[qubits.bit_length() - 1])
            qubits &= ~cluster.mask

    @functools.cached_property
    def num_active(self) -> int:
        return sum(cluster.basis.num_active for cluster in self.clusters_on(self.active))


class StabilizerTable:
    def __init__(self, num_qubits: int) -> None:
        """The last qubit is the scratch qubit, which every segment has."""
        self._scratch = 1 << (num_qubits - 1)
        self._known: dict[tuple[_Cluster, ...], Stabilizers] = {}
        all_z = tuple(self._cluster((qubit,), (_Z,)) for qubit in range(num_qubits))
        self.initial = self._known[all_z] = Stabilizers(all_z, _Masks(0, 0, 0))

    @cached_method
    def basis(self, qubits: tuple[int, ...], stabilizers: tuple[int, ...]) -> Basis:
        return Basis(qubits, stabilizers)

    @cached_method
    def _cluster(self, qubits: tuple[int, ...], stabilizers: tuple[int, ...]) -> _Cluster:
        return _Cluster(self.basis(qubits, stabilizers))

    @cached_method
    def basis_on(self, stabilizers: Stabilizers, qubits: int) -> Basis:
        """For a segment that acts on these qubits. It holds their whole clusters, and all the active qubits."""
        clusters = list(stabilizers.clusters_on(qubits | stabilizers.active | self._scratch))
        own = tuple(sorted(qubit for cluster in clusters for qubit in cluster.basis.qubits))
        place_of = {qubit: place for place, qubit in enumerate(own)}
        paulis = []
        for cluster in clusters:
            places = [place_of[qubit] for qubit in cluster.basis.qubits]
            paulis += [_moved(pauli, places) for pauli in cluster.basis.stabilizers]
        return self.basis(own, tuple(sorted(paulis)))

    def replaced(self, stabilizers: Stabilizers, qubits: tuple[int, ...], paulis: tuple[int, ...]) -> Stabilizers:
        """With these generators, which are Paulis on these qubits, in place of the qubits' old clusters."""
        cluster_of, others = list(stabilizers.cluster_of), ~sum(1 << qubit for qubit in qubits)
        active, not_z, x_or_y = stabilizers.active & others, stabilizers.not_z & others, stabilizers.x_or_y & others
        for cluster in self._clusters_of(qubits, paulis):
            basis = cluster.basis
            for qubit in basis.qubits:
                cluster_of[qubit] = cluster
            if basis.num_active:
                active |= cluster.mask
            if len(basis.qubits) > 1 or basis.stabilizers != (_Z,):
                not_z |= cluster.mask
                if len(basis.qubits) == 1 and basis.stabilizers:
                    x_or_y |= cluster.mask
        key = tuple(cluster_of)
        return self._known.setdefault(key, Stabilizers(key, _Masks(active, not_z, x_or_y)))

    @cached_method
    def shared(self, first: Stabilizers, second: Stabilizers) -> Stabilizers:
        """The stabilizers that both have. Each one that is lost makes a qubit active."""
        if first is second:
            return first
        pairs = zip(first.cluster_of, second.cluster_of, strict=True)
        differing = sum(1 << qubit for qubit, (a, b) in enumerate(pairs) if a is not b)
        # The clusters outside these qubits are the same in both, so the two bases are on the same qubits.
        a, b = self.basis_on(first, differing), self.basis_on(second, differing)
        common = companions_within(((pauli, pauli) for pauli in a.stabilizers), b.stabilizers)
        return self.replaced(first, a.qubits, tuple(common))

    @cached_method
    def _clusters_of(self, qubits: tuple[int, ...], paulis: tuple[int, ...]) -> list[_Cluster]:
        # In the reduced basis no generator is a product across clusters.
        generators = [pauli for pauli, _ in Span(paulis).reduced_basis()]
        clusters = []
        for places, members in _connected(generators, len(qubits)):
            new_place = {place: at for at, place in enumerate(places)}
            own = tuple(sorted(_moved(pauli, new_place) for pauli in members))
            clusters.append(self._cluster(tuple(qubits[place] for place in places), own))
        return clusters


def _connected(paulis: Iterable[int], num_qubits: int) -> Iterator[tuple[list[int], list[int]]]:
    """The sets of qubits that the Paulis connect, each with its Paulis."""
    all_xs = lowest_bits(2 * num_qubits) // 3
    # By a mask with bit 2q for each qubit q.
    parts: dict[int, list[int]] = {}
    covered = 0
    for pauli in paulis:
        support, members = (pauli | (pauli >> 1)) & all_xs, [pauli]
        for other in [other for other in parts if other & support] if support & covered else ():
            support |= other
            members += parts.pop(other)
        parts[support] = members
        covered |= support
    for support, members in parts.items():
        yield [bit // 2 for bit in bits_of(support)], members
    for bit in bits_of(all_xs & ~covered):
        yield [bit // 2], []


def _moved(pauli: int, new_place: list[int] | dict[int, int]) -> int:
    return sum(1 << (2 * new_place[bit // 2] + bit % 2) for bit in bits_of(pauli))
