"""Executes rows symbolically, in a given order, to find what each does to the dense state."""

import dataclasses
import enum

from tusq_ftqc._compile.columns import Letters, X, Z, bits_of
from tusq_ftqc._compile.rows import Rows


class Effect(enum.Enum):
    GROW = enum.auto()
    ROTATE = enum.auto()
    MEASURE = enum.auto()
    PROBE = enum.auto()
    # A diagonal measurement at the very end, which drops no qubit.
    READ = enum.auto()
    # A measurement with a fair outcome, whatever the state.
    COIN = enum.auto()
    # Nothing: a measurement with a certain outcome, a global phase or a Clifford rotation.
    NONE = enum.auto()


@dataclasses.dataclass(eq=False, slots=True)
class Action:
    effect: Effect
    # None for a change of basis that the planner adds.
    row: int | None
    # Whether the row is the negative of the Pauli product here.
    negative: bool
    # Active qubits before the action, and the product on them.
    qubits: int
    x: int = 0
    z: int = 0
    angle: float = 0.0
    # The later rows whose signs flip with this rotation's, or with an outcome of 1.
    flips: int = 0
    # In a literal program: the name of a Clifford gate and its qubits, in place of a product.
    gate: tuple[str, tuple[int, ...]] | None = None


class Planner:
    """A qubit is dormant, in |+>, until a rotation makes it active; a measurement retires one qubit."""

    def __init__(self, rows: Rows, wanted: int) -> None:
        self.rows = rows
        self.remaining = wanted
        self.actions: list[Action] = []
        # The largest number of active qubits, and the amplitudes that one shot passes over.
        self.peak = 0
        self.cost = 0
        self._columns = rows.columns.copy()
        self._active: list[int] = []
        self._dormant: dict[int, None] = {}
        self._num_born = 0

    def growth(self, rotations: int, limit: int) -> int:
        """How many qubits these rotations would make active, counting no further than the limit."""
        self._admit(rotations.bit_length())
        basis: list[int] = []
        for qubit in self._dormant:
            column = self._columns.z[qubit] & rotations
            for vector in basis if column else ():
                column = min(column, column ^ vector)
            if column:
                basis.append(column)
                if len(basis) == limit:
                    break
        return len(basis)

    def execute(self, row: int) -> None:
        letters, action = self._begin(row)
        pivot = self._dormant_pivot(letters)
        is_measurement = row in self.rows.outcomes
        if self.rows.probes >> row & 1:
            action.effect = Effect.PROBE
            action.angle *= pivot is None
        elif not is_measurement and (2 * action.angle).is_integer():
            self._absorb(letters, action)
        elif pivot is not None:
            action.flips = self._columns.pivot(letters, pivot, X) & self.remaining
            action.effect = Effect.COIN if is_measurement else Effect.GROW
            del self._dormant[pivot]
            if not is_measurement:
                self._active.append(pivot)
        elif action.x or action.z:
            action.effect = Effect.MEASURE if is_measurement else Effect.ROTATE
            if is_measurement:
                position = (action.x or action.z).bit_length() - 1
                action.flips = self._columns.pivot(letters, self._active[position], Z if action.x else X)
                action.flips &= self.remaining
                self._active[position] = self._active[-1]
                self._active.pop()
        self.peak = max(self.peak, len(self._active))
        if action.effect not in (Effect.NONE, Effect.COIN):
            self.cost += 16 + (1 << action.qubits)

    def read_out(self, measurements: int) -> None:
        """Ends the plan with these measurements, turned into the Z basis so that one pass can sample them all."""
        for row in bits_of(measurements):
            if self._dormant_pivot(self._letters(row)) is not None:
                self.execute(row)
        measurements &= self.remaining
        for row in bits_of(measurements):
            letters = {q: letter for q, letter in self._letters(row).items() if q not in self._dormant}
            qubit = next((q for q, letter in letters.items() if letter & X), None)
            if qubit is not None:
                # A quarter turn about this axis takes the product to Z on the qubit, and keeps those done so far.
                axis = {**letters, qubit: letters[qubit] ^ Z}
                self._columns.multiply(self._columns.anticommuting(axis), axis, 1)
                self.actions.append(Action(Effect.ROTATE, None, False, len(self._active), *self._masks(axis), 0.5))
        for row in bits_of(measurements):
            self._begin(row)[1].effect = Effect.READ

    def _begin(self, row: int) -> tuple[Letters, Action]:
        letters = self._letters(row)
        negative = self._columns.is_negative(row, letters)
        action = Action(Effect.NONE, row, negative, len(self._active), *self._masks(letters), self.rows.angles[row])
        self.actions.append(action)
        self.remaining &= ~(1 << row)
        return letters, action

    def _absorb(self, letters: Letters, action: Action) -> None:
        """Moves a Clifford rotation U into the later rows: one that anticommutes with it becomes R · U²."""
        anticommuting = self._columns.anticommuting(letters) & self.remaining
        quarter_turns = int(2 * action.angle) % 4
        self._columns.multiply(anticommuting, letters if quarter_turns % 2 else {}, -quarter_turns)
        if quarter_turns % 2:
            action.flips = anticommuting

    def _admit(self, row: int) -> None:
        # Qubits that no row so far can touch are not looked at, which keeps a long circuit's rows cheap to read.
        births = self.rows.births
        while self._num_born < len(births) and births[self._num_born] <= row:
            self._dormant[self._num_born] = None
            self._num_born += 1

    def _letters(self, row: int) -> Letters:
        self._admit(row)
        return self._columns.letters(row, [*self._active, *self._dormant])

    def _dormant_pivot(self, letters: Letters) -> int | None:
        return next((q for q, letter in letters.items() if letter & Z and q in self._dormant), None)

    def _masks(self, letters: Letters) -> tuple[int, int]:
        x = z = 0
        for position, qubit in enumerate(self._active):
            letter = letters.get(qubit, 0)
            x |= (letter & 1) << position
            z |= (letter >> 1) << position
        return x, z
