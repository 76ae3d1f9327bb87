"""A segment apart from its place in the program, so that equal segments are compiled once."""

from typing import NamedTuple

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._compile.request import Outputs, Run
from tusq_ftqc._compile.segment.basis import Basis
from tusq_ftqc._compile.segment.lower import Lowered, Reduced, as_detectors, on_paulis
from tusq_ftqc._core import Opcode
from tusq_ftqc._support.bits import bits_of


class Position(NamedTuple):
    """How many of each the text has before some place, with REPEAT blocks unrolled. It also serves as a size."""

    records: int = 0
    detectors: int = 0
    probes: int = 0
    # Applications of noise, as in _circuit/faults.py.
    sites: int = 0

    def plus(self, other: "Position") -> "Position":
        return Position(
            self.records + other.records,
            self.detectors + other.detectors,
            self.probes + other.probes,
            self.sites + other.sites,
        )


class Template:
    def __init__(
        self,
        lowered: Lowered,
        size: Position,
        num_observables: int,
        entering: Basis | None = None,
        leaving: Basis | None = None,
        *,
        resets: int = 0,
        required: tuple[Formula, ...] = (),
        ends_at_cut: bool = False,
    ) -> None:
        """
        Args:
            num_observables: Those of the program.
            entering: None for a whole circuit.
            leaving: None at the program's end.
            resets: A mask of the program's qubits that nothing reads again, and that are reset at the end.
            required: Parities of records at its end that must be 0.
            ends_at_cut: Whether the next segment follows only because this one was long enough.
        """
        self.lowered, self.size, self.num_observables = lowered, size, num_observables
        self.entering, self.leaving = entering, leaving
        self._resets, self.required, self.ends_at_cut = resets, required, ends_at_cut
        self.is_whole = entering is None
        # An empty one has no qubits, so it leaves even the active ones alone.
        self.is_empty = entering is not None and not entering.qubits
        self.keeps_state = leaving is not None and leaving.num_active > 0

    def outputs(self, num_exported: int = 0) -> Outputs:
        """After its detectors come the exported records and the required parities.

        After the observables comes the Pauli frame that it leaves with: the sign of each stabilizer, and then an X and
        a Z for each active qubit.
        """
        frame_bits = 2 * len(self.entering.qubits) if self.entering else 0
        num_parities = self.size.detectors + num_exported + len(self.required)
        return Outputs(num_parities, self.num_observables + frame_bits, self.size.probes)

    def reduced(
        self,
        run: Run,
        exported: tuple[int, ...] = (),
        *,
        literal: bool = False,
        itemized: bool = False,
        with_probes: bool = False,
    ) -> Reduced:
        """`exported` are the lookbacks, from its end, of the records that later segments need."""
        before = after = b""
        if self.entering:
            before = self.entering.entry
            after = as_detectors([lookback] for lookback in exported)
            after += as_detectors([bit.number for bit in parity.bits()] for parity in self.required)
            zs = [2 << (2 * self.entering.qubits.index(qubit)) for qubit in bits_of(self._resets)]
            after += on_paulis(Opcode.RESET, 0, zs)
        if self.leaving:
            after += self.leaving.exit(self.num_observables)
        return self.lowered.reduced(
            run, literal=literal, itemized=itemized, with_probes=with_probes, ends=(before, after)
        )
