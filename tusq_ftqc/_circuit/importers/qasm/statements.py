"""Reads a program's gates, definitions and control flow, and runs each outermost statement as soon as it is read."""

import contextlib
import functools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit.importers import qiskit_gates
from tusq_ftqc._circuit.importers.classical_types import (
    DURATION,
    FLOAT,
    Duration,
    Value,
    on_plain,
)
from tusq_ftqc._circuit.importers.commands import Plain, operations_of
from tusq_ftqc._circuit.importers.machine import Action
from tusq_ftqc._circuit.importers.qasm.control_flow import JUMPS, ControlFlowReader
from tusq_ftqc._circuit.importers.qasm.expressions import TYPE_NAMES, Expression
from tusq_ftqc._circuit.importers.qasm.gates import Definition, Gates
from tusq_ftqc._circuit.importers.qasm.plain_calls import PlainCalls
from tusq_ftqc._circuit.importers.qasm.tokens import Tokens
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported
from tusq_ftqc._circuit.importers.values import by_cases
from tusq_ftqc._circuit.importers.variables import ClassicalBit, Qubits, indices_of
from tusq_ftqc._circuit.operations import CircuitError, Operation
from tusq_ftqc._support import limits
from tusq_ftqc._support.text_files import read_text

_LIBRARIES = ("stdgates.inc", "qelib1.inc", "hqslib1.inc", "hqslib1_dev.inc")
_REFUSED = {
    "extern": "nothing outside the program can be called. Write it as a 'def'.",
    **dict.fromkeys(["defcalgrammar", "defcal", "cal"], "pulses are not simulated. Define the gate with 'gate'."),
}
_DECLARATIONS = {"qubit", "qreg", "creg", "const", "input", "output", "array", *TYPE_NAMES}
_NOT_IN_GATES = ("measure", "reset", "end")
_ASSIGNMENT = re.compile(r"(?:\*\*|<<|>>|[-+*/%&|^])?=")


def read_qasm(text: str, folder: str = "") -> tuple[Operation, ...]:
    """Files that the program includes are looked for in the folder."""
    reader = _StatementReader(text, folder)
    machine = reader.machine
    if not reader.tokens.next:
        raise ValueError("There is no OpenQASM program here, only comments or nothing. Save or export it again.")
    with _located(lambda: machine.line):
        reader.run_program()
    bits = [machine[ClassicalBit(bit)] for bit in range(reader.num_bits)]
    return operations_of(machine.commands, reader.num_qubits, bits, has_lines=True)


@contextlib.contextmanager
def _located(line: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except CircuitError:
        raise
    except RecursionError:
        raise CircuitError(line(), "Calls or expressions are nested too deep. Does a recursion end?") from None
    except ArithmeticError as error:
        cause = "it is too large" if isinstance(error, OverflowError) else error
        raise CircuitError(line(), f"A value cannot be computed ({cause}).") from None
    except (TypeError, AttributeError) as error:
        raise CircuitError(line(), f"A value here has the wrong type ({error}).") from None
    except (ValueError, IndexError) as error:
        raise CircuitError(line(), str(error)) from None


class _StatementReader(ControlFlowReader):
    def __init__(self, text: str, folder: str) -> None:
        super().__init__(text)
        self._gates, self._folder = Gates(self.machine), folder
        self._readers: dict[str, Callable[[], Action]] = {
            **dict.fromkeys(_DECLARATIONS, self.variable_declaration),
            **dict.fromkeys(["qubit", "qreg", "creg"], self.register_declaration),
            **dict.fromkeys(JUMPS, self._jump),
            **dict.fromkeys(["pragma", "#pragma", "@"], self._directive),
            ";": self._empty,
            **dict.fromkeys(["barrier", "nop", "reset", "delay"], self._on_qubits),
            **{"const": self.constant_declaration, "let": self.alias, "include": self._include},
            **{"gate": self._gate_definition, "opaque": self._gate_definition, "def": self._subroutine},
            **{"measure": self._measurement, "{": self._block, "box": self._box},
            **{"if": self._if, "switch": self._switch, "for": self._for, "while": self._while},
        }

    def run_program(self) -> None:
        with _located(lambda: self.tokens.line):
            self._header()
        self.machine.run(self._outermost())
        # After an `end`, the program still has the qubits and the bits that it declares.
        while keyword := self.tokens.next:
            statement = self._located_statement()
            if keyword in _DECLARATIONS:
                statement()

    def _outermost(self) -> Iterator[Action]:
        plain_calls = PlainCalls(self, self._gates, {*self._readers, *_REFUSED})
        while keyword := self.tokens.next:
            if keyword in ("let", "include"):
                plain_calls.forget_names()
            yield plain_calls.run if plain_calls.match(self.tokens.position) else self._located_statement()

    def _header(self) -> None:
        tokens = self.tokens
        self.is_version_2 = "qelib1.inc" in tokens.text
        if tokens.skip("OPENQASM"):
            if not re.fullmatch(r"[23](\.[0-9]+)?", tokens.next):
                raise tokens.unexpected("the version 2 or 3")
            self.is_version_2 = tokens.take()[0] == "2"
            tokens.expect(";")
        self._gates.has_identity = self._is_qiskits_version_2 = self.is_version_2 and "hqslib1" not in tokens.text

    def _located_statement(self) -> Action:
        with _located(lambda: self.tokens.line):
            return self._statement()

    def _statement(self) -> Action:
        keyword, line = self.tokens.next, self.tokens.line
        if keyword in self.own_names:
            keyword = ""
        if keyword in _REFUSED:
            raise Unsupported(keyword, _REFUSED[keyword])
        if keyword in _NOT_IN_GATES and "gate" in self._around:
            raise ValueError(f"'{keyword}' cannot stand in a gate. Write a 'def' instead.")
        if self._around:
            self._seen.append(keyword)
        return self._at(line, self._readers.get(keyword, self._call_or_assignment)())

    def _empty(self) -> Action:
        self.tokens.take()
        return lambda: None

    def _box(self) -> Action:
        self.tokens.take()
        self.designator()
        return self._block()

    def _directive(self) -> Action:
        """A pragma, or an annotation of the next statement."""
        if match := re.fullmatch(r"@max_tries(\s.*)?", self.tokens.rest_of_line()):
            text = (match[1] or "").strip()
            if not re.fullmatch("[1-9][0-9]{0,9}", text) or int(text) > limits.MAX_TRIES:
                raise ValueError(f"@max_tries takes a whole number from 1 to {limits.MAX_TRIES:,}.")
            self._max_tries = int(text)
            statement, self._max_tries = self._statement(), None
            return statement
        return lambda: None

    def _include(self) -> Action:
        self.tokens.take()
        if self.tokens.next[:1] not in ("'", '"'):
            raise self.tokens.unexpected("a file's name in quotes")
        line, name, outer = self.tokens.line, self.tokens.take()[1:-1], self.tokens
        outer.expect(";")
        if name in _LIBRARIES:
            return lambda: None
        self._around.append("include")
        statements = []
        try:
            with open(os.path.join(self._folder, name), "rb") as file:
                self.tokens = Tokens(read_text(file))
            while self.tokens.next:
                statements.append(self._located_statement())
        except (OSError, ValueError) as error:
            raise CircuitError(line, f"{name} cannot be included: {getattr(error, 'strerror', error)}") from None
        self.tokens = outer
        self._around.pop()
        return lambda: self.machine.run(statements)

    def _for_each_case(self, values: Sequence[Any], action: Callable[..., object]) -> None:
        self.machine.for_each_case(by_cases(lambda *plain: plain, *values), lambda plain: action(*plain))

    def _measurement(self) -> Action:
        self.tokens.take()
        qubits = self.operand()
        if not self.tokens.skip("->"):
            self.tokens.expect(";")
            return lambda: self.measure(qubits())
        self._seen.append(self.tokens.next)
        target = self.operand()
        self.tokens.expect(";")
        return lambda: self.measure_into(qubits, target)

    def _on_qubits(self) -> Action:
        machine, keyword = self.machine, self.tokens.take()
        length = None
        if keyword == "delay":
            # Qiskit's exports to version 2 count a device's cycles.
            length = self.enclosed("(", ")") if self.tokens.next == "(" else self.enclosed("[", "]")
        operands = self.tokens.listed(self.operand, ";")
        if keyword == "reset" and not operands:
            raise ValueError("'reset' needs qubits.")

        def add(duration: Any, *registers: Any) -> None:
            for qubit in (qubit for register in registers for qubit in indices_of(register)):
                if keyword == "reset":
                    machine.add(Plain(machine.line, "R", (qubit,)))
                else:
                    is_whole = duration.unit == "dt" and duration.length % 1 == 0
                    qiskit_gates.add_delay(machine, (int if is_whole else float)(duration.length), duration.unit, qubit)

        def run() -> None:
            duration = length and self._duration(self.scalar(length))
            registers = [operand() for operand in operands]
            if keyword == "barrier":
                machine.add(Plain(machine.line, "TICK"))
            elif keyword != "nop":
                self._for_each_case([duration, *(registers or [Qubits(tuple(range(self.num_qubits)))])], add)

        return run

    def _duration(self, value: Value) -> Any:
        if value.type != DURATION and not self.is_version_2:
            raise ValueError("A delay takes a duration, such as 100ns.")
        return value.number if value.type == DURATION else on_plain(lambda cycles: Duration(cycles, "dt"), value)

    def _call_or_assignment(self) -> Action:
        tokens, start = self.tokens, self.tokens.position
        if call := self._gate_call():
            return call
        tokens.move_to(start)
        action = left = self.expression()
        if _ASSIGNMENT.fullmatch(tokens.next):
            action = functools.partial(self.assignment(tokens.take()), left)
        tokens.expect(";")
        return action

    def _gate_call(self) -> Action | None:
        """None if the statement turns out to be something else."""
        tokens, modifiers = self.tokens, list[tuple[str, Expression | None]]()
        while tokens.next in ("ctrl", "negctrl", "inv", "pow") and tokens.next not in self.own_names:
            modifiers.insert(0, (tokens.take(), self.enclosed("(", ")") if tokens.next == "(" else None))
            tokens.expect("@")
        if not modifiers and not tokens.next.isidentifier():
            return None
        name, angles = tokens.name(), self.angles()
        if tokens.skip("["):
            # A gate's duration, which changes nothing here.
            tokens.listed(self.index, "]")
        if not (modifiers or name == "gphase" or tokens.next.isidentifier() or tokens.next[:1] == "$"):
            return None
        operands = tokens.listed(self.operand, ";")

        def apply(*plain: Any) -> None:
            counts, registers = plain[len(angles) : len(angles) + len(modifiers)], plain[len(angles) + len(modifiers) :]
            named = [(modifier, count) for (modifier, _), count in zip(modifiers, counts, strict=True)]
            self._gates.apply(name, plain[: len(angles)], named, registers)

        def run() -> None:
            registers = [operand() for operand in operands]
            is_subroutine = name in self.subroutines and name not in self._gates.definitions and not modifiers
            if is_subroutine and len(angles) + len(operands) == self._subroutine_sizes[name]:
                # The first drafts of the language called a subroutine like a gate.
                self.subroutines[name]([*(angle() for angle in angles), *registers])
                return
            values = [self.scalar(each) for each in angles]
            counts = [count and self.scalar(count).number for _, count in modifiers]
            self._for_each_case([*(on_plain(float, value) for value in values), *counts, *registers], apply)

        return run

    def _gate_definition(self) -> Action:
        tokens, is_opaque = self.tokens, self.tokens.take() == "opaque"
        name = tokens.take() if is_opaque and tokens.next == "delay" else self.new_name()
        angle_names = tokens.listed(self.new_name, ")") if tokens.skip("(") else []
        qubit_names = tokens.listed(self.new_name, ";" if is_opaque else "{")
        if not qubit_names or len({*angle_names, *qubit_names}) < len(angle_names + qubit_names):
            raise ValueError("A gate needs at least one qubit, and a different name for each angle and each qubit.")
        body = [] if is_opaque else self._rest_of_block("gate")

        def run(angles: Sequence[float], qubits: Sequence[int]) -> None:
            if is_opaque:
                raise Unsupported(name, "it has no definition in gates, measurements and resets.")
            names: dict[str, Any] = {own: Value(FLOAT, angle) for own, angle in zip(angle_names, angles, strict=True)}
            names |= {own: Qubits((qubit,), False) for own, qubit in zip(qubit_names, qubits, strict=True)}
            self._run(body, names, is_call=True)

        return lambda: self._gates.definitions.update({name: Definition(len(angle_names), len(qubit_names), run)})
