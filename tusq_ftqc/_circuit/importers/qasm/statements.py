"""Reads a program's gates, definitions and control flow, and runs each outermost statement as soon as it is read."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit.formulas import Formula
from tusq_ftqc._circuit.importers import qiskit_gates, variables
from tusq_ftqc._circuit.importers.classical_types import (
    BOOL,
    DURATION,
    FLOAT,
    LITERAL,
    Duration,
    Type,
    Value,
    on_plain,
)
from tusq_ftqc._circuit.importers.machine import Action, Condition, Jump
from tusq_ftqc._circuit.importers.qasm.declarations import DeclarationReader
from tusq_ftqc._circuit.importers.qasm.expressions import TYPE_NAMES, Expression, check_count
from tusq_ftqc._circuit.importers.qasm.gates import Definition, Gates
from tusq_ftqc._circuit.importers.qasm.plain_calls import PlainCalls
from tusq_ftqc._circuit.importers.qasm.tokens import Tokens
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported
from tusq_ftqc._circuit.importers.steps import If, Plain, operations_of
from tusq_ftqc._circuit.importers.values import by_cases, truth
from tusq_ftqc._circuit.importers.variables import ClassicalBit, Qubits, Variable, indices_of
from tusq_ftqc._circuit.operations import CircuitError, Operation
from tusq_ftqc._support import limits
from tusq_ftqc._support.text_files import read_text

_LIBRARIES = ("stdgates.inc", "qelib1.inc", "hqslib1.inc", "hqslib1_dev.inc")
_REFUSED = {
    "extern": "nothing outside the program can be called. Write it as a 'def'.",
    **dict.fromkeys(["defcalgrammar", "defcal", "cal"], "pulses are not simulated. Define the gate with 'gate'."),
}
_JUMPS = {"break": Jump.BREAK, "continue": Jump.CONTINUE, "return": Jump.RETURN, "end": Jump.END}
_DECLARATIONS = {"qubit", "qreg", "creg", "const", "input", "output", "array", *TYPE_NAMES}
_NOT_IN_GATES = ("measure", "reset", "end")
_ASSIGNMENT = re.compile(r"(?:\*\*|<<|>>|[-+*/%&|^])?=")
# The name under which a subroutine finds the variable of its result.
_RESULT = " result"


def read_qasm(text: str, folder: str = "") -> tuple[Operation, ...]:
    """Files that the program includes are looked for in the folder."""
    reader = _StatementReader(text, folder)
    machine = reader.machine
    if not reader.tokens.next:
        raise ValueError("There is no OpenQASM program here, only comments or nothing. Save or export it again.")
    with _located(lambda: machine.line):
        reader.run_program()
    bits = [machine[ClassicalBit(bit)] for bit in range(reader.num_bits)]
    return operations_of(machine.steps, reader.num_qubits, bits, has_lines=True)


@contextlib.contextmanager
def _located(line: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except CircuitError:
        raise
    except RecursionError:
        raise CircuitError(line(), "Calls or expressions are nested too deep. Does a recursion end?") from None
    except ArithmeticError as error:
        raise CircuitError(line(), f"A value cannot be computed ({error or 'it is too large'}).") from None
    except (TypeError, AttributeError) as error:
        raise CircuitError(line(), f"A value here has the wrong type ({error}).") from None
    except (ValueError, IndexError) as error:
        raise CircuitError(line(), str(error)) from None


class _StatementReader(DeclarationReader):
    def __init__(self, text: str, folder: str) -> None:
        super().__init__(text)
        self._gates, self._folder = Gates(self.machine), folder
        self._subroutine_sizes: dict[str, int] = {}
        # The keywords of the loops and definitions around the statement that is being read, and "include".
        self._around: list[str] = []
        # The first word of each inner statement, and each target of a measurement. They show what a loop's body does.
        self._seen: list[str] = []
        self._max_tries: int | None = None
        self._is_qiskits_version_2 = False
        self._readers: dict[str, Callable[[], Action]] = {
            **dict.fromkeys(_DECLARATIONS, self.variable_declaration),
            **dict.fromkeys(["qubit", "qreg", "creg"], self.register_declaration),
            **dict.fromkeys(_JUMPS, self._jump),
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

    def _at(self, line: int, action: Callable[[], Any]) -> Callable[[], Any]:
        """The statements of a gate, and those of an included file, keep the line of the one that uses them."""
        if "gate" in self._around or "include" in self._around:
            return action

        def run() -> Any:
            self.machine.line = line
            return action()

        return run

    def _body(self, around: str = "") -> list[Action]:
        """Statements in braces, or a single one."""
        if self.tokens.skip("{"):
            return self._rest_of_block(around)
        self._around.append(around)
        statement = self._statement()
        self._around.pop()
        return [statement]

    def _rest_of_block(self, around: str = "") -> list[Action]:
        self._around.append(around)
        statements = []
        while not self.tokens.skip("}"):
            if not self.tokens.next:
                raise self.tokens.unexpected("'}'")
            statements.append(self._statement())
        self._around.pop()
        return statements

    def _run(self, statements: Sequence[Action], names: dict[str, Any] | None = None, is_call: bool = False) -> None:
        outer, line = self.scopes, self.machine.line
        self.scopes = [*(outer[:2] if is_call else outer), names or {}]
        self.machine.run(statements)
        self.scopes, self.machine.line = outer, line

    def _block(self) -> Action:
        return functools.partial(self._run, self._body())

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

    def _subroutine(self) -> Action:
        tokens = self.tokens
        tokens.take()
        name = self.new_name()
        tokens.expect("(")
        parameters = tokens.listed(self._parameter, ")")
        result_type = self.scalar_type() if tokens.skip("->") else None
        tokens.expect("{")
        body = self._rest_of_block("def")

        def call(arguments: list[Any]) -> Any:
            check_count(name, "arguments", len(parameters), len(arguments))
            names = {own: passed(given) for (own, passed), given in zip(parameters, arguments, strict=True)}
            result = names[_RESULT] = result_type and Variable.declared(self.machine, result_type())
            self.machine.unless_ended(lambda: self._run(body, names, is_call=True))
            self.machine.land(Jump.RETURN)
            return result and result.read(self.machine)

        def define() -> None:
            self.subroutines[name], self._subroutine_sizes[name] = call, len(parameters)

        return define

    def _parameter(self) -> tuple[str, Callable[[Any], Any]]:
        """Its name, and what turns an argument into what that name stands for."""
        tokens = self.tokens
        if tokens.skip("readonly") or tokens.skip("mutable"):
            self.variable_type()
            return tokens.name(), lambda array: array
        if tokens.next not in ("qubit", "qreg", "creg"):
            own = self.scalar_type()
            return tokens.name(), lambda given: self._copy(own(), given)
        is_quantum, name, size = self.register()
        if not is_quantum:
            return name, lambda given: self._copy(Type("bit", self.size(size)) if size else BOOL, given)

        def qubits(given: Any) -> Qubits:
            check_count(name, "qubits", self.size(size) if size else 1, len(indices_of(given)))
            return Qubits(given.indices, size is not None)

        return name, functools.partial(by_cases, qubits)

    def _copy(self, own: Type, given: Any) -> Variable:
        variable = Variable.declared(self.machine, own)
        variables.write(self.machine, variable, variables.read(self.machine, given))
        return variable

    def _jump(self) -> Action:
        keyword = self.tokens.next
        innermost = next((each for each in reversed(self._around) if each in ("loop", "def", "gate")), "")
        if keyword != "end" and ("def" not in self._around if keyword == "return" else innermost != "loop"):
            raise ValueError(f"This '{keyword}' stands in no {'subroutine' if keyword == 'return' else 'loop'}.")
        self.tokens.take()
        assign = self.assignment("=") if keyword == "return" and self.tokens.next != ";" else None
        self.tokens.expect(";")

        def jump() -> None:
            if assign:
                assign(lambda: self.named(_RESULT))
            self.machine.jump(_JUMPS[keyword])

        return jump

    def _condition(self) -> Condition:
        line = self.tokens.line
        self.tokens.take()
        expression = self.enclosed("(", ")")
        return self._at(line, lambda: truth(self.scalar(expression).number))

    def _if(self) -> Action:
        condition, start = self._condition(), self.tokens.position
        arms = [(condition, self._block())]
        if self._is_qiskits_version_2 and not self._around and self.tokens.next != "else":
            return functools.partial(self._if_for_each_qubit, arms, self.tokens.text[start : self.tokens.position])
        while self.tokens.skip("else"):
            if self.tokens.next != "if":
                return functools.partial(self.machine.chain, arms, self._block())
            arms.append((self._condition(), self._block()))
        return functools.partial(self.machine.chain, arms)

    def _if_for_each_qubit(self, arms: list[tuple[Condition, Action]], body: str) -> None:
        """On a register, each application is a block of its own. Idle noise and strong ids depend on that."""
        steps, first = self.machine.steps, len(self.machine.steps)
        self.machine.chain(arms)
        operands = [self.globals.get(name) for name in re.findall(r"(\w+)\s*(?:[,;]|->)", body)]
        count = max((len(each.indices) for each in operands if isinstance(each, Qubits)), default=1)
        if steps[first:] and isinstance(whole := steps[-1], If) and 1 < count <= len(whole.then) and "{" not in body:
            size = len(whole.then) // count
            steps[-1:] = [
                dataclasses.replace(whole, then=whole.then[at : at + size]) for at in range(0, len(whole.then), size)
            ]

    def _switch(self) -> Action:
        tokens, cases = self.tokens, list[tuple[list[Expression], list[Action]]]()
        tokens.take()
        target = self.enclosed("(", ")")
        tokens.expect("{")
        while tokens.skip("case"):
            cases.append((tokens.listed(self.expression, "{"), self._rest_of_block()))
        default = self._block() if tokens.skip("default") else None
        tokens.expect("}")

        def run() -> None:
            labels = [[Value(LITERAL, self.constant(label)) for label in own] for own, _ in cases]
            if sum(map(len, labels)) > len({label for own in labels for label in own}):
                raise ValueError("Two cases have the same label. Remove one.")
            matches: Callable[..., Formula] = functools.partial(self.operators.is_among, self.scalar(target))
            arms = [
                (functools.partial(matches, own), functools.partial(self._run, body))
                for own, (_, body) in zip(labels, cases, strict=True)
            ]
            self.machine.switch(arms, default)

        return run

    def _while(self) -> Action:
        most_tries, self._max_tries = self._max_tries, None
        condition, body = self._condition(), functools.partial(self._run, self._body("loop"))
        return functools.partial(self.machine.while_loop, condition, body, most_tries)

    def _for(self) -> Action:
        tokens = self.tokens
        tokens.take()
        own_type, name = self.scalar_type(), tokens.name()
        tokens.expect("in")
        items, first_seen = self._loop_items(), len(self._seen)
        body = self._body("loop")
        seen = set(self._seen[first_seen:])

        def one_pass(own: Type, item: Value | int) -> None:
            value = (item if isinstance(item, Value) else Value(LITERAL, item)).cast(own)
            # A constant is much cheaper than a variable.
            self._run(body, {name: self._copy(own, value) if seen & {name, "let"} else value})

        def run(values: Sequence[Any]) -> None:
            own, may_leave = own_type(), seen & {"break", "return", "end"}
            passes = (functools.partial(one_pass, own, item) for item in values)
            self.machine.for_loop(passes, None if may_leave else len(values))

        return lambda: self.machine.for_each_case(items(), run)

    def _loop_items(self) -> Expression:
        if self.tokens.skip("["):
            index = self.index()
            self.tokens.expect("]")
            return lambda: by_cases(_range_of, index())
        source = self.right_side()

        def items() -> Any:
            value = self.value(source)
            return value if isinstance(value, list) else list(map(Value.of_bit, value.bits))

        return items


def _range_of(index: Any) -> range:
    if not isinstance(index, slice) or index.start is None or index.stop is None:
        raise ValueError("A loop's range needs both of its ends, as in [0:9].")
    return variables.inclusive_range(index.start, index.stop, 1 if index.step is None else index.step)
