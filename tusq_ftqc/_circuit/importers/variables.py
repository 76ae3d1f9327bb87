"""What a name can stand for, apart from a constant: a variable, qubits, or an array, which is a list."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from tusq_ftqc._circuit.importers.classical_types import BOOL, DURATION, WRAPPED, Duration, Type, Value
from tusq_ftqc._circuit.importers.machine import Machine
from tusq_ftqc._circuit.importers.values import Bounds, Choice, Word, as_word, chosen
from tusq_ftqc._support.arguments import warn


class ClassicalBit(NamedTuple):
    """The cell of one of the bits that are the program's result."""

    number: int


@dataclasses.dataclass(frozen=True)
class Variable:
    """Also an alias, or some bits of another. It has a cell for each bit, or one for a value that has no bits."""

    type: Type
    cells: tuple[Hashable, ...]
    # For an integer: the cell that holds its bounds.
    bounds_cell: Hashable = None
    # The integers that it is a part of, whose bounds a write makes unknown.
    wholes: tuple["Variable", ...] = ()

    @staticmethod
    def declared(machine: Machine, own: Type) -> "Variable":
        cells = tuple(object() for _ in range((own.width or 0) if own.has_bits else 1))
        variable = Variable(own, cells, object() if own.name in ("int", "uint") else None)
        variable.write(machine, Value(own, Duration(0, "s") if own == DURATION else 0 if own.has_bits else 0.0))
        return variable

    def read(self, machine: Machine) -> Value:
        if not self.type.has_bits:
            return Value(self.type, machine[self.cells[0]])
        bounds = machine[self.bounds_cell] if self.bounds_cell else None
        if bounds and bounds.least == bounds.most:
            return Value(self.type, bounds.least)
        if bounds and machine.is_calculation_long:
            # A formula cannot tell that a counter's high bits are 0, and each of them would cost records.
            word = Word(tuple(machine[cell] for cell in self.cells[: bounds.width]), bounds.least < 0, bounds)
            for cell, bit in zip(self.cells, word.resized(len(self.cells)), strict=True):
                machine.restate(cell, bit)
        else:
            word = Word(tuple(machine[cell] for cell in self.cells), self.type.name == "int", bounds)
        return Value(self.type, word.folded())

    def write(self, machine: Machine, value: Value) -> None:
        if self.type.name == value.type.name == "bit" and value.type > self.type:
            raise ValueError(f"{value.type.width} bits cannot be stored in {len(self.cells)}. Take a slice of them.")
        if not self.type.is_integer and value.has_wrapped:
            machine.warn(WRAPPED)
        number = value.cast(self.type).number
        if not self.type.has_bits:
            machine[self.cells[0]] = number
            return
        word = as_word(number)
        for cell, bit in zip(self.cells, word.resized(len(self.cells)), strict=True):
            machine[cell] = bit
        if self.bounds_cell:
            machine[self.bounds_cell] = word.bounds if self._widest.holds(word.bounds) else self._widest
        for whole in self.wholes:
            machine[whole.bounds_cell] = whole._widest

    @property
    def _widest(self) -> Bounds:
        return Bounds.of_width(len(self.cells), self.type.name == "int")


class Qubits(NamedTuple):
    indices: tuple[int, ...]
    is_register: bool = True


def indices_of(qubits: Any) -> tuple[int, ...]:
    if not isinstance(qubits, Qubits):
        raise ValueError("Qubits are needed here, but a classical value is given.")
    return qubits.indices


def read(machine: Machine, reference: Any) -> Any:
    """A value, or an array of them."""
    if isinstance(reference, Value):
        return reference
    if isinstance(reference, Variable):
        return reference.read(machine)
    if isinstance(reference, list):
        return [read(machine, each) for each in reference]
    if isinstance(reference, Choice):
        return _either(reference, read(machine, reference.if_true), read(machine, reference.if_false))
    raise ValueError("A classical value is needed here. Qubits must be measured, and a subroutine must return one.")


def _either(choice: Choice, a: Any, b: Any) -> Any:
    if isinstance(a, list):
        return [_either(choice, *pair) for pair in zip(a, b, strict=True)]
    numbers = (as_word(each.number) if each.type.has_bits else each.number for each in (a, b))
    number = chosen(choice.condition, *numbers)
    return Value(max(a.type, b.type), number.folded() if isinstance(number, Word) else number)


def write(machine: Machine, target: Any, value: Any) -> None:
    if isinstance(target, Variable) and isinstance(value, Value):
        target.write(machine, value)
    elif isinstance(target, list) and isinstance(value, list) and len(target) == len(value):
        for part, own in zip(target, value, strict=True):
            write(machine, part, own)
    else:
        raise ValueError("Only a variable, or an array of the value's shape, can be given a value.")


def selected(whole: Any, index: int | slice | list[int], inner: Sequence[Any] = ()) -> Any:
    """A slice includes its end. The inner indices are for an array's further dimensions."""
    items, is_single = _items_of(whole), isinstance(index, int)
    indices = _range_of(index, len(items)) if isinstance(index, slice) else [index] if isinstance(index, int) else index
    for at in indices:
        if not -len(items) <= at < len(items):
            raise ValueError(f"The index {at} is not one of the {len(items)} that there are.")
    parts = tuple([items[at] for at in indices])
    if isinstance(whole, list):
        parts = tuple(selected(each, inner[0], inner[1:]) for each in parts) if inner else parts
        return parts[0] if is_single else list(parts)
    if inner:
        raise ValueError("There are more indices than dimensions.")
    if isinstance(whole, Qubits):
        return Qubits(parts, not is_single)
    own = BOOL if is_single else Type("bit", len(parts))
    if isinstance(whole, Variable):
        return Variable(own, parts, wholes=(whole,) if whole.bounds_cell else whole.wholes)
    return Value(own, Word(parts).folded())


def _items_of(whole: Any) -> Sequence[Any]:
    if isinstance(whole, Qubits):
        return whole.indices
    if isinstance(whole, list):
        return whole
    if not whole.type.has_bits:
        raise ValueError("Only a register, an array, an integer or an angle can be indexed.")
    items: Sequence[Any] = whole.cells if isinstance(whole, Variable) else whole.bits
    return items


def inclusive_range(first: int, last: int, step: int) -> range:
    if not step:
        raise ValueError("The step of a range cannot be 0. A range is first:last, or first:step:last.")
    return range(first, last + (1 if step > 0 else -1), step)


def _range_of(index: slice, size: int) -> range:
    """It is built from the numbers as they are. Only then does a negative one count from the end."""
    step = 1 if index.step is None else index.step
    # An end that is left out is counted from the same side as the other.
    is_negative = any(end is not None and end < 0 for end in (index.start, index.stop))
    ends = (-size, -1) if is_negative else (0, size - 1)
    first, last = ends if step > 0 else ends[::-1]
    first, last = first if index.start is None else index.start, last if index.stop is None else index.stop
    if not (indices := inclusive_range(first, last, step)):
        raise ValueError(
            f"The range from {first} to {last} in steps of {step} is empty, so it selects nothing. To go down, give "
            "a step, as in [3:-1:1]. To go on to the end, leave that out, as in [1:]."
        )
    if size and (indices[0] < 0) != (indices[-1] < 0) and len({at % size for at in indices}) < len(indices):
        warn(f"The range from {first} to {last} passes through 0, and so names some of the {size} items twice.")
    return indices


def joined(first: Any, second: Any) -> Any:
    if isinstance(first, Qubits) and isinstance(second, Qubits):
        return Qubits(first.indices + second.indices)
    if all(isinstance(each, Variable) and each.type.name in ("bit", "bool") for each in (first, second)):
        cells = first.cells + second.cells
        return Variable(Type("bit", len(cells)), cells, wholes=first.wholes + second.wholes)
    if isinstance(first, list) and isinstance(second, list):
        return first + second
    raise ValueError("++ joins two registers of qubits, two of bits, or two arrays.")
