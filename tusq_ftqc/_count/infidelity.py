"""The infidelity of an output after a decoder's correction.

A readout cannot wait for the decoder, whose X correction would change its angle. So each shot reports the means of the
output's Paulis, from which the fidelity follows for any correction. The decoder predicts more observables than the
circuit has: enough to tell an X correction from a Z.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import stim

from tusq_ftqc import _core
from tusq_ftqc._circuit import operations as ops
from tusq_ftqc._circuit.operations import Operation, instructions_of, rewritten
from tusq_ftqc._circuit.passes.noise import without_noise
from tusq_ftqc._circuit.passes.proxy import clifford_proxy, has_readout
from tusq_ftqc._compile.request import BITS_A_PROBE, Run, Source
from tusq_ftqc._compile.segment.lower import Lowered
from tusq_ftqc._decode.graph import symptoms
from tusq_ftqc._protocols.output import find_output, random_outputs, with_output_moved
from tusq_ftqc._protocols.stabilizers import X, Y, Z, on_qubit
from tusq_ftqc._support import limits
from tusq_ftqc._support.bits import bits_of
from tusq_ftqc._support.spans import Span, dot

# A shot's infidelity below this is the rounding of its probes.
_FLOOR = 1e-12
# For a wrong output that is not the ideal one with a Pauli error.
OTHER = "other"
_X_AND_Z_SWAPPED = {0: 0, X: Z, Z: X, Y: Y}


class Infidelity:
    """`source` is the circuit with probes in place of its readout. `of_shots` reads their values."""

    def __init__(self, source: Source) -> None:
        """The circuit has a readout."""
        position = next(at for at, op in enumerate(source.operations) if has_readout([op]))
        bare = rewritten(source.operations, lambda op: [] if op.is_readout else [op])
        self._output = output = find_output(bare, position, random_outputs(bare, source.outputs.detectors)[1])
        self._outputs, self.observables = source.outputs, output.observables
        # The products whose flips the decoder predicts come first, and then the others that have a mean.
        self._predicted = [on_qubit(X, qubit) for qubit in range(len(output.observables))] + output.extras
        with_mean = map(int, np.flatnonzero(output.means)[1:])
        self._products = list(dict.fromkeys([*self._predicted, *with_mean]))
        # The decoder's observable for each predicted product.
        self._columns = [*output.observables, *range(source.sizes.observables, self.num_predicted)]
        self.source = source.with_operations(with_output_moved(bare, output, self._products))

        span = Span()
        for index, product in enumerate(self._predicted):
            span.add(product, 1 << index)
        made_of = np.array([span.companion_of(product) for product in self._products])
        # For each set of mistakes: what each probe is multiplied by, in the fidelity.
        signs = 1.0 - 2 * _parities(np.arange(1 << len(self._predicted))[:, None] & made_of)
        self._factors = signs * output.means[self._products] / 2 ** len(output.observables)

    @property
    def num_predicted(self) -> int:
        return self._outputs.num_observables + len(self._output.extras)

    @property
    def has_x_axis(self) -> bool:
        """Whether a state that is read in Y was turned about X."""
        return "IYXZ" in self._letter_names()

    def _letter_names(self) -> list[str]:
        letters = [set(each.pauli.values()) for each in self._output.operators]
        return list(map(_letter_names, letters[::2], letters[1::2]))

    def sign_bits(self) -> dict[int, int]:
        """For each of the decoder's observables that a probe carries: the bit of that probe's sign, in a shot."""
        first = self._outputs.num_parities + BITS_A_PROBE - 1
        return {column: first + BITS_A_PROBE * index for index, column in enumerate(self._columns)}

    def of_shots(self, mistakes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's infidelity, and the index in `labels` of its error. `mistakes` has a column an observable."""
        errors = mistakes[:, self._columns] @ (1 << np.arange(len(self._columns)))
        # The fidelity is a sum over the products, of which the identity's term is the same in every shot.
        without_identity = 1 - 0.5 ** len(self.observables)
        infidelities = np.clip(without_identity - np.einsum("sp,sp->s", values, self._factors[errors]), 0, 1)
        infidelities[infidelities < _FLOOR] = 0
        # A Pauli error only changes signs, and those of the predicted products tell which it is.
        kinds, wrong = np.zeros(len(values), dtype=int), np.flatnonzero(infidelities)
        num_chunks = 1 + len(wrong) * len(self._factors) // 10**6
        for shots in np.array_split(wrong, num_chunks):
            fidelities = values[shots] @ self._factors.T
            is_pauli = fidelities.max(axis=1) > without_identity - 1e-6
            kinds[shots] = np.where(is_pauli, fidelities.argmax(axis=1) ^ errors[shots], 0)
        return infidelities, kinds

    @functools.cached_property
    def labels(self) -> list[str]:
        """For each set of predicted products: the lightest Pauli error that flips just those, or OTHER for none."""
        size, labels = len(self.observables), {0: OTHER}
        names = self._letter_names()
        for letters in sorted(itertools.product((0, Z, X, Y), repeat=size), key=np.count_nonzero):
            # A letter anticommutes with the part of a product that it lacks.
            swapped = sum(on_qubit(_X_AND_Z_SWAPPED[letter], qubit) for qubit, letter in enumerate(letters))
            flipped = sum(dot(product, swapped) << index for index, product in enumerate(self._predicted))
            labels.setdefault(flipped, "".join(name[letter] for name, letter in zip(names, letters, strict=True)))
        return [labels[flipped] for flipped in range(len(labels))]

    def extended(self, model: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
        """The model with the further observables. Each part of an error flips what the faults with its symptoms do."""
        operations = self.source.operations
        turned = [
            at for at, op in enumerate(operations) if any(isinstance(i, ops.Rotation) for i in instructions_of([op]))
        ]
        # Before a T gate a logical X may do nothing, so an error there does not tell which correction is right.
        late = [*without_noise(operations[: turned[-1] + 1]), *operations[turned[-1] + 1 :]] if turned else operations
        known = self._extra_flips(operations) | self._extra_flips(late)

        @functools.cache
        def flips_of(targets: str) -> int | None:
            detectors, observables = symptoms(targets)
            parities = sum(1 << detector for detector in detectors) | self._outputs.of_observables(observables)
            return known.get(parities)

        lines = str(model.flattened()).splitlines()
        for at, line in enumerate(lines):
            if line.startswith("error"):
                head, _, targets = line.rpartition(")")
                parts = targets.split(" ^")
                flips = [flips_of(part) or 0 for part in parts]
                if unknown := [index for index, part in enumerate(parts) if flips_of(part) is None]:
                    # The first part that no fault has takes what the other parts leave of the whole error's flips.
                    flips[unknown[0]] = functools.reduce(int.__xor__, flips, flips_of(targets) or 0)
                names = ("".join(f" L{index}" for index in bits_of(each)) for each in flips)
                lines[at] = f"{head}){' ^'.join(map(str.__add__, parts, names))}"
        return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{self.num_predicted - 1}"]))

    def _extra_flips(self, operations: Sequence[Operation]) -> dict[int, int]:
        """By the parities that a fault flips in the proxy: the further observables that the likeliest such flips."""
        lowered = Lowered(clifford_proxy(operations), self.source.sweep_bits, self._outputs.num_observables)
        reduction = lowered.reduced(Run.SHOTS, with_probes=True).reduction
        trace = _core.trace(reduction, _core.Outputs.DETECTORS, limits.memory_bytes() // 8)
        found, outputs = {}, self._outputs
        for _, effect in sorted(trace.fault_effects()):
            effect >>= trace.num_pauli_ops
            signs = effect >> outputs.num_parities
            flips = sum(((signs >> index) & 1) << column for index, column in enumerate(self._columns))
            own_flips = flips & ((1 << outputs.num_observables) - 1)
            # The probes carry the output's observables here, so their flips are put back among the parities.
            parities = (effect & outputs.parities) ^ outputs.of_observables(own_flips)
            found[parities] = flips ^ own_flips
        return found


def _parities(masks: np.ndarray) -> np.ndarray:
    return np.asarray(sum((masks >> bit) & 1 for bit in range(16)) & 1)


def _letter_names(letters_read: set[int], letters_of_axis: set[int]) -> str:
    """By our letters, in which the operator that an observable reads is X, and the axis of a magic state is Z.

    Any operator that is read, but a pure X or Z, is the logical Y.
    """
    if letters_read == {X}:
        return "IXZY"
    if letters_read == {Z}:
        return "IZXY"
    return "IYXZ" if letters_of_axis == {X} else "IYZX"
