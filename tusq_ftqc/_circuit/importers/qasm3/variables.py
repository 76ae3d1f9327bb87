"""What a name in an OpenQASM 3 program can stand for, apart from a constant."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from tusq_ftqc._circuit.formulas import FALSE
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.qiskit_gates import SECONDS
from tusq_ftqc._circuit.importers.values import Kind, Word, as_word, by_cases, truth

_WORD_KINDS: dict[str, Kind] = {"bit": "bit", "bool": "bit", "int": "int", "uint": "uint", "angle": "angle"}


@dataclasses.dataclass(frozen=True)
class Duration:
    length: float
    unit: str

    def _in_unit_of(self, other: "Duration") -> float:
        if self.unit != other.unit and "dt" in (self.unit, other.unit):
            raise ValueError("Durations in dt and in seconds cannot be mixed.")
        return self.length if self.unit == other.unit else self.length * SECONDS[self.unit] / SECONDS[other.unit]

    def __add__(self, other: "Duration") -> "Duration":
        return Duration(self.length + other._in_unit_of(self), self.unit)

    def __sub__(self, other: "Duration") -> "Duration":
        return self + other * -1

    def __mul__(self, factor: float) -> "Duration":
        return Duration(self.length * float(factor), self.unit)

    __rmul__ = __mul__

    def __truediv__(self, other: "Duration | float") -> "Duration | float":
        if isinstance(other, Duration):
            return self.length / other._in_unit_of(self)
        return Duration(self.length / other, self.unit)


class Type(NamedTuple):
    name: str
    # None for a value that is not held as bits.
    width: int | None = None

    def cast(self, value: Any) -> Any:
        if self.name == "bool":
            return Word((truth(value),))
        if self.width is not None:
            return as_word(value, self.width, _WORD_KINDS[self.name])
        if self.name == "duration":
            return value
        return by_cases({"complex": complex, "angle": lambda angle: angle % math.tau}.get(self.name, float), value)


@dataclasses.dataclass(frozen=True)
class Variable:
    """Also an alias, or some bits of another. The cell of a global bit is its index in a tuple."""

    type: Type
    cells: tuple[Hashable, ...]

    @staticmethod
    def declared(machine: Machine, own: Type, first_bit: int | None = None) -> "Variable":
        cells = tuple(object() if first_bit is None else (first_bit + at,) for at in range(own.width or 1))
        for cell in cells:
            machine[cell] = FALSE if own.width else Duration(0, "s") if own.name == "duration" else 0.0
        return Variable(own, cells)

    def read(self, machine: Machine) -> Any:
        if self.type.width is None:
            return machine[self.cells[0]]
        return Word(tuple(machine[cell] for cell in self.cells), _WORD_KINDS[self.type.name])

    def write(self, machine: Machine, value: Any) -> None:
        is_of_bits = self.type.name == "bit" and isinstance(value, Word) and value.kind == "bit"
        if is_of_bits and len(value.bits) > len(self.cells):
            raise ValueError(f"{len(value.bits)} bits cannot be stored in {len(self.cells)}. Take a slice of them.")
        value = self.type.cast(value)
        for cell, part in zip(self.cells, [value] if self.type.width is None else value.bits, strict=True):
            machine[cell] = part


@dataclasses.dataclass(frozen=True)
class Qubits:
    indices: tuple[int, ...]
    is_register: bool = True


def selected(whole: Any, index: Any, inner: Sequence[Any] = ()) -> Any:
    """The index is an integer, a slice that includes its end, or a list. An array is a tuple."""
    items = _items_of(whole)
    if isinstance(index, slice):
        index = _range_of(index, len(items))
    chosen = tuple(items[_position(at, len(items))] for at in (index if isinstance(index, list) else [index]))
    if isinstance(whole, tuple):
        chosen = tuple(selected(each, inner[0], inner[1:]) for each in chosen) if inner else chosen
        return chosen if isinstance(index, list) else chosen[0]
    if inner:
        raise ValueError("There are more indices than dimensions.")
    if isinstance(whole, Qubits):
        return Qubits(chosen, isinstance(index, list))
    return Variable(Type("bit", len(chosen)), chosen) if isinstance(whole, Variable) else Word(chosen)


def _items_of(whole: Any) -> Sequence[Any]:
    match whole:
        case tuple():
            return whole
        case Qubits():
            return whole.indices
        case Word():
            return whole.bits
        case Variable() if whole.type.width is not None:
            return whole.cells
    raise ValueError("Only a register, an array, an integer or a sized angle can be indexed.")


def _range_of(index: slice, size: int) -> list[int]:
    step = index.step or 1
    first, last = (0, size - 1) if step > 0 else (size - 1, 0)
    first = first if index.start is None else _position(index.start, size)
    last = last if index.stop is None else _position(index.stop, size)
    return list(range(first, last + (1 if step > 0 else -1), step))


def _position(index: Any, size: int) -> int:
    if not isinstance(index, int) or not -size <= index < size:
        raise IndexError(f"The index {index} is not one of the {size} that there are.")
    return index % size


def joined(first: Any, second: Any) -> Any:
    if isinstance(first, Qubits) and isinstance(second, Qubits):
        return Qubits(first.indices + second.indices)
    if isinstance(first, Variable) and isinstance(second, Variable) and first.type.name == second.type.name == "bit":
        return Variable(Type("bit", len(first.cells + second.cells)), first.cells + second.cells)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return first + second
    raise ValueError("++ joins two registers of qubits, two of bits, or two arrays.")
