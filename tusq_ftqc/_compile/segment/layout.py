"""Where each bit of a shot is. Inside the engine a shot is its key, its reported outputs, and then its checks."""

from typing import NamedTuple

import numpy as np

from tusq_ftqc import _core
from tusq_ftqc._compile.request import BITS_A_PROBE, Outputs
from tusq_ftqc._compile.segment.postselect import force_outcomes
from tusq_ftqc._compile.segment.propagate import Propagated
from tusq_ftqc._compile.segment.steps import BackendMaker
from tusq_ftqc._support.bits import bits_of


class Input(NamedTuple):
    """What a slot does to a segment if it is 1."""

    slot: int
    traced_effect: int
    # Bits of the carried row that it flips directly.
    flips: int


class Carried(NamedTuple):
    """The row that a shot carries on, with which a segment's outputs begin. A whole circuit may have none."""

    num_bits: int
    # For each traced output that flips bits of that row: those bits.
    output_images: tuple[tuple[int, int], ...]
    inputs: tuple[Input, ...]


class Layout:
    """Moves each bit of a propagated effect to its place in a shot."""

    def __init__(
        self,
        propagated: Propagated,
        outputs: Outputs,
        reported: int,
        blank: int,
        postselected: int,
        unreported: int,
        carried: Carried,
    ) -> None:
        """The masks are those of Request. It forces the outcomes of `propagated` that postselection decides.

        The `unreported` outputs have places after the others.
        """
        forcing = force_outcomes(propagated, postselected)
        self._propagated, self._forcing = propagated, forcing
        first = propagated.first_output
        # For each output, its bit in the row, or -1 if it has none.
        self._places, end = np.full(len(outputs), -1, dtype=np.int64), first + carried.num_bits

        def append(chosen: list[int], width: int = 1) -> None:
            """An effect flips only the last bit of each."""
            nonlocal end
            if chosen:
                start, end = end, end + width * len(chosen)
                self._places[chosen] = np.arange(start + width - 1, end, width)

        append(list(bits_of(reported & outputs.parities)))
        append(list(bits_of(reported & outputs.probes)), BITS_A_PROBE)
        if blank:
            self._places[list(bits_of(blank))] = -1
        append(list(bits_of(unreported)))
        self.num_output_bits = end - first
        # A postselected output that is also reported keeps its column, which stays 0.
        append(checks := [output for output in bits_of(postselected) if output not in forcing])
        self.num_checks = len(checks)
        self._placing, self._carried = _core.BitMap(0, self._places), carried
        for output, image in carried.output_images:
            self._placing.set(output, image << first)

    def place(self, effect: int) -> int:
        first = self._propagated.first_output
        outputs = effect >> first
        return effect ^ (outputs << first) ^ self._placing.image(outputs) if outputs else effect

    def _constant(self, flipped_outputs: int) -> int:
        """The row of a shot with no fault, if these outputs are flipped in every shot."""
        constant = self._propagated.constant
        for output in bits_of(flipped_outputs):
            constant ^= self._forcing.get(output, 1 << (self._propagated.first_output + output))
        return self.place(constant)

    def _map_of_trace(self) -> _core.BitMap:
        """What each bit of a traced effect (the Pauli ops, then the outputs) becomes."""
        pauli_op_effects = self._propagated.pauli_op_effects
        result = _core.BitMap(len(pauli_op_effects), self._places)
        for pauli_op, effect in enumerate(pauli_op_effects):
            result.set(pauli_op, self.place(effect))
        for output, effect in self._forcing.items():
            result.set(len(pauli_op_effects) + output, self.place(effect))
        for output, image in self._carried.output_images:
            result.set(len(pauli_op_effects) + output, image << self._propagated.first_output)
        return result

    def engine(
        self,
        trace: _core.Trace,
        flipped_outputs: int,
        backend: BackendMaker,
        use: _core.Use,
        opening: _core.Opening | None,
    ) -> _core.Engine:
        """It takes the trace's faults over."""
        inputs = self._carried.inputs
        propagated, mapping = self._propagated, self._map_of_trace()
        effects = {action: self.place(effect) for action, effect in propagated.outcome_effects.items()}
        return _core.build_engine(
            [step.to_native(effects) for step in propagated.steps],
            trace,
            mapping,
            [effect for action, effect in effects.items() if action.kind == _core.ActionKind.COIN],
            [each.slot for each in inputs],
            [mapping.image(each.traced_effect) ^ (each.flips << propagated.first_output) for each in inputs],
            self._constant(flipped_outputs),
            propagated.first_output,
            self.num_output_bits,
            self.num_checks,
            backend(propagated.steps),
            use,
            opening or _core.Opening(),
        )
