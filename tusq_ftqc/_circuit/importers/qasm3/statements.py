"""Runs the statements of an OpenQASM 3 program."""

import collections
import contextlib
import functools
import io
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from tusq_ftqc._circuit.importers import qiskit_gates
from tusq_ftqc._circuit.importers.machine import Jump
from tusq_ftqc._circuit.importers.qasm3 import gates
from tusq_ftqc._circuit.importers.qasm3.expressions import UNSET, Evaluator, indices_of, kind_of
from tusq_ftqc._circuit.importers.qasm3.variables import Duration, Qubits, Variable
from tusq_ftqc._circuit.importers.qiskit_gates import Unsupported, load
from tusq_ftqc._circuit.importers.steps import Line, written
from tusq_ftqc._circuit.importers.values import by_cases, truth
from tusq_ftqc._circuit.operations import Operation
from tusq_ftqc._support import limits
from tusq_ftqc._support.text_files import read_text

_LIBRARIES = ("stdgates.inc", "qelib1.inc", "hqslib1.inc", "hqslib1_dev.inc")
_CALIBRATION = "pulses are not simulated. Define the gate with 'gate'."
_REFUSED = {
    "ExternDeclaration": ("extern", "nothing outside the program can be called. Write it as a 'def'."),
    "CalibrationGrammarDeclaration": ("defcalgrammar", _CALIBRATION),
    "CalibrationDefinition": ("defcal", _CALIBRATION),
    "CalibrationStatement": ("cal", _CALIBRATION),
}
_JUMPS = {"BreakStatement": Jump.BREAK, "ContinueStatement": Jump.CONTINUE, "EndStatement": Jump.END}
_MOST_PASSES = 5_000_000
# The name under which a subroutine finds the variable of its result.
_RESULT = " result"


def read_version_3(text: str, folder: str) -> tuple[Operation, ...]:
    program = _Interpreter(folder)
    text, old_headers = re.subn(r"^(\s*)OPENQASM +2[.0-9]* *;", r"\1", text)
    program.has_real_angles = bool(old_headers)
    statements, machine = _parsed(text), program.machine
    try:
        program.run(statements)
    except RecursionError:
        raise ValueError(
            f"line {machine.line}: Calls or expressions are nested too deep. Does a recursion end?"
        ) from None
    except ArithmeticError as error:
        raise ValueError(f"line {machine.line}: A value cannot be computed ({error or 'it is too large'}).") from None
    except (TypeError, AttributeError) as error:
        raise ValueError(f"line {machine.line}: A value here has the wrong type ({error}).") from None
    except (ValueError, IndexError, load("qiskit").QiskitError) as error:
        raise ValueError(f"line {machine.line}: {error}") from None
    return written(machine.steps, program.num_qubits, [machine[bit,] for bit in range(program.num_bits)], True)


def _parsed(text: str) -> list[Any]:
    parser, printed = load("openqasm3.parser"), io.StringIO()
    try:
        # The grammar's parser prints its complaints, and raises an exception that may not hold them.
        with contextlib.redirect_stderr(printed):
            return list(parser.parse(text).statements)
    except Exception as error:
        message = " ".join((printed.getvalue() or str(error)).split())
        if match := re.match(r"(?:L|line )([0-9]+):C?[0-9]+:? (.*)", message):
            raise ValueError(f"line {match[1]}: {match[2][:300]}") from None
        cause: BaseException | None = error
        while cause:
            for part in (cause, *cause.args):
                if token := getattr(part, "offendingToken", None):
                    raise ValueError(f"line {token.line}: unexpected '{token.text}'") from None
            cause = cause.__cause__
        raise ValueError(f"The text is not valid OpenQASM 3 ({message or type(error).__name__}).") from None


class _Interpreter(Evaluator):
    def __init__(self, folder: str) -> None:
        super().__init__()
        self.num_bits, self._folder = 0, folder
        self._definitions: dict[str, Any] = {}
        self._gate = functools.lru_cache(maxsize=4096)(self._made_gate)
        # In the body of a gate: the parts so far. Its statements, and those of an include, keep the caller's line.
        self._parts: list[tuple[Any, Sequence[int]]] | None = None
        self._keeps_line = False

    def run(self, statements: Sequence[Any]) -> None:
        self.machine.run(functools.partial(self._run, statement) for statement in statements)

    def _block(self, statements: Sequence[Any], names: dict[str, Any] | None = None, is_call: bool = False) -> None:
        outer, line = self.names, self.machine.line
        self.names = collections.ChainMap(names or {}, *outer.maps[-2 if is_call else 0 :])
        self.run(statements)
        self.names, self.machine.line = outer, line

    def _run(self, node: Any) -> None:
        machine, kind = self.machine, kind_of(node)
        if node.span and not self._keeps_line:
            machine.line = node.span.start_line
        if kind in _REFUSED:
            raise Unsupported(*_REFUSED[kind])
        if kind.endswith(("Declaration", "Definition")) or kind in ("Include", "AliasStatement"):
            self._declare(node, kind)
        elif kind in ("QuantumGate", "QuantumPhase"):
            self._apply(node)
        elif kind in _JUMPS:
            machine.jump(_JUMPS[kind])
        elif not (self._run_control(node, kind) or self._run_simple(node, kind) or kind in ("Pragma", "QuantumNop")):
            raise Unsupported(kind, "this kind of statement cannot be simulated.")

    def _run_simple(self, node: Any, kind: str) -> bool:
        machine = self.machine
        if kind == "QuantumMeasurementStatement" and node.target is None:
            self.value(node.measure)
        elif kind == "QuantumMeasurementStatement":
            self._assign(self.reference(node.target), node.measure)
        elif kind == "ClassicalAssignment":
            self._assign(self.reference(node.lvalue), node.rvalue, node.op.name[:-1])
        elif kind == "ExpressionStatement":
            self.reference(node.expression)
        elif kind == "QuantumBarrier":
            for operand in node.qubits:
                # Only to refuse a name that is not defined.
                self.reference(operand)
            machine.add(Line(machine.line, "TICK"))
        elif kind == "QuantumReset":
            machine.for_each_case(self.reference(node.qubits), self._reset)
        elif kind == "DelayInstruction":
            operands = [*map(self.reference, node.qubits)] or [Qubits(tuple(range(self.num_qubits)))]
            self._for_each_case([self.value(node.duration), *operands], self._delay)
        else:
            return False
        return True

    def _for_each_case(self, values: Sequence[Any], action: Any) -> None:
        self.machine.for_each_case(by_cases(lambda *plain: plain, *values), lambda plain: action(*plain))

    def _reset(self, qubits: Any) -> None:
        for qubit in indices_of(qubits):
            self.machine.add(Line(self.machine.line, f"R {qubit}"))

    def _delay(self, duration: Any, *operands: Any) -> None:
        if not isinstance(duration, Duration):
            raise ValueError("A delay takes a duration, such as 100ns.")
        length = int(duration.length) if duration.unit == "dt" and duration.length % 1 == 0 else duration.length
        for qubit in (qubit for operand in operands for qubit in indices_of(operand)):
            qiskit_gates.add_delay(self.machine, length, duration.unit, qubit)

    def _run_control(self, node: Any, kind: str) -> bool:
        machine = self.machine

        def block(statements: Sequence[Any]) -> Any:
            return functools.partial(self._block, statements, {})

        if kind == "BranchingStatement":
            machine.branch(truth(self.value(node.condition)), block(node.if_block), block(node.else_block))
        elif kind == "WhileLoop":
            body = functools.partial(self._block, node.block)
            machine.while_loop(lambda: truth(self.value(node.while_condition)), body, _most_tries(node))
        elif kind == "ForInLoop":
            machine.for_each_case(
                self._loop_values(node.set_declaration), lambda values: machine.for_loop(self._passes(node, values))
            )
        elif kind == "SwitchStatement":
            cases: list[Any] = [([*map(self.constant, labels)], block(body.statements)) for labels, body in node.cases]
            if len(labels := [label for own, _ in cases for label in own]) > len(set(labels)):
                raise ValueError("Two cases have the same label. Remove one.")
            if node.default:
                cases.append((None, block(node.default.statements)))
            machine.switch(self.value(node.target), cases)
        elif kind in ("Box", "CompoundStatement"):
            self._block(node.body if kind == "Box" else node.statements)
        elif kind == "ReturnStatement":
            if node.expression:
                self._assign(self.names.get(_RESULT), node.expression)
            machine.jump(Jump.RETURN)
        else:
            return False
        return True

    def _loop_values(self, node: Any) -> Any:
        if kind_of(node) == "RangeDefinition":
            ends = self.value(node.start), self.value(node.end), self.value(node.step) if node.step else 1
            return by_cases(lambda first, last, step: range(first, last + (1 if step > 0 else -1), step), *ends)
        if kind_of(node) == "DiscreteSet":
            return tuple(map(self.value, node.values))
        whole = self.value(node)
        return whole if isinstance(whole, tuple) else tuple(type(whole)((bit,)) for bit in whole.bits)

    def _passes(self, loop: Any, values: Sequence[Any]) -> Iterator[Any]:
        if len(values) > _MOST_PASSES:
            raise ValueError(f"The loop has more than {_MOST_PASSES:,} passes, which is the limit.")
        own = self.type_of(loop.type)
        for value in values:
            bound = value if isinstance(value, int) and own.name in ("int", "uint") else own.cast(value)
            yield functools.partial(self._block, loop.block, {loop.identifier.name: bound})

    def _assign(self, target: Any, node: Any, operator: str = "") -> None:
        is_of_bits = isinstance(target, Variable) and target.type.name == "bit"
        is_direct = is_of_bits and kind_of(node) == "QuantumMeasurement" and not operator
        value = self.measure(self.reference(node.qubit), target.cells) if is_direct else self.value(node)
        value = self.machine.arithmetic.binary(operator, self.read(target), value) if operator else value
        self.machine.for_each_case(target, functools.partial(self._write, value=value))

    def _write(self, target: Any, value: Any) -> None:
        if isinstance(target, Variable):
            target.write(self.machine, value)
        elif isinstance(target, tuple) and isinstance(value, tuple) and len(target) == len(value):
            for part, own in zip(target, value, strict=True):
                self._write(part, own)
        else:
            raise ValueError("Only a variable, or an array of the value's shape, can be given a value.")

    def _declare(self, node: Any, kind: str) -> None:
        own = self.names.maps[0]
        if kind == "Include":
            self._include(node.filename)
        elif kind.endswith("Definition"):
            (self._definitions if kind == "QuantumGateDefinition" else self.subroutines)[node.name.name] = node
            self._gate.cache_clear()
        elif kind == "AliasStatement":
            own[node.target.name] = self.reference(node.value)
        elif (name := (node.qubit if kind == "QubitDeclaration" else node.identifier).name) in own:
            raise ValueError(f"'{name}' is already defined. Give this one another name.")
        elif kind == "QubitDeclaration":
            first, self.num_qubits = self.num_qubits, self.num_qubits + (self.size(node.size) if node.size else 1)
            own[name] = Qubits(tuple(range(first, self.num_qubits)), node.size is not None)
        elif kind == "ConstantDeclaration":
            value, own_type = self.value(node.init_expression), self.type_of(node.type)
            own[name] = int(value) if isinstance(value, int) and own_type == ("int", 64) else own_type.cast(value)
        elif kind == "IODeclaration" and node.io_identifier.name == "input":
            own[name] = UNSET
        else:
            variable = self._variable(node.type, own is self.globals)
            if getattr(node, "init_expression", None):
                self._assign(variable, node.init_expression)
            own[name] = variable

    def _variable(self, node: Any, is_global: bool = False, dimension: int = 0) -> Any:
        """The global bits are the program's classical bits."""
        if kind_of(node) == "ArrayType":
            if dimension == len(node.dimensions):
                return self._variable(node.base_type)
            return tuple(
                self._variable(node, False, dimension + 1) for _ in range(self.size(node.dimensions[dimension]))
            )
        own, first = self.type_of(node), None
        if is_global and own.name == "bit":
            first, self.num_bits = self.num_bits, self.num_bits + (own.width or 0)
        return Variable.declared(self.machine, own, first)

    def _include(self, name: str) -> None:
        if name in _LIBRARIES:
            return
        try:
            with open(os.path.join(self._folder, name), "rb") as file:
                statements = _parsed(read_text(file))
        except (OSError, ValueError) as error:
            raise ValueError(f"{name} cannot be included: {getattr(error, 'strerror', error)}") from None
        before, self._keeps_line = self._keeps_line, True
        self.run(statements)
        self._keeps_line = before

    def call(self, subroutine: Any, arguments: list[Any]) -> Any:
        gates.check_count(subroutine.name.name, "arguments", len(subroutine.arguments), len(arguments))
        names = {_RESULT: self._variable(subroutine.return_type)} if subroutine.return_type else {}
        for parameter, given in zip(subroutine.arguments, arguments, strict=True):
            name = parameter.name.name
            if kind_of(parameter) == "QuantumArgument":
                size = self.size(parameter.size) if parameter.size else 1
                by_cases(functools.partial(_check_size, name, size), given)
                names[name] = by_cases(functools.partial(_as_argument, parameter.size is not None), given)
            elif kind_of(parameter.type) == "ArrayReferenceType":
                names[name] = given
            else:
                names[name] = self._variable(parameter.type)
                self._write(names[name], self.read(given))
        self._block(subroutine.body, names, is_call=True)
        self.machine.land(Jump.RETURN)
        return self.read(names.get(_RESULT))

    def _apply(self, node: Any) -> None:
        is_phase = kind_of(node) == "QuantumPhase"
        name, nodes = ("global_phase", [node.argument]) if is_phase else (node.name.name, node.arguments)
        operands = list(map(self.reference, node.qubits))
        is_call = name in self.subroutines and name not in self._definitions and not node.modifiers
        if is_call and len(nodes) + len(operands) == len(self.subroutines[name].arguments):
            # The first drafts of the language called a subroutine like a gate.
            self.call(self.subroutines[name], [*map(self.reference, nodes), *operands])
            return
        counts = [self.value(each.argument) if each.argument else None for each in reversed(node.modifiers)]

        def apply(*values: Any) -> None:
            gate = self._gate(name, tuple(map(float, values[: len(nodes)])))
            for modifier, count in zip(reversed(node.modifiers), values[len(nodes) :], strict=False):
                gate = gates.modified(gate, modifier.modifier.name, count)
            own = values[len(nodes) + len(counts) :]
            if gate.num_qubits:
                gates.check_count(name, "qubits", gate.num_qubits, len(own))
            for qubits in gates.broadcast(own[: gate.num_qubits]):
                if self._parts is None:
                    qiskit_gates.add_gate(self.machine, gate, qubits)
                else:
                    self._parts.append((gate, qubits))

        self._for_each_case([*map(self.angle, nodes), *counts, *operands], apply)

    def _made_gate(self, name: str, angles: tuple[float, ...]) -> Any:
        if not (definition := self._definitions.get(name)):
            return gates.built_in(name, angles)
        gates.check_count(name, "angles", len(definition.arguments), len(angles))
        names: dict[str, Any] = {each.name: angle for each, angle in zip(definition.arguments, angles, strict=True)}
        names |= {each.name: Qubits((at,), False) for at, each in enumerate(definition.qubits)}
        outer, parts = (self._parts, self._keeps_line), list[tuple[Any, Sequence[int]]]()
        self._parts, self._keeps_line = parts, True
        self._block(definition.body, names, is_call=True)
        self._parts, self._keeps_line = outer
        return gates.composed(name, len(definition.qubits), parts)


def _check_size(name: str, size: int, given: Any) -> None:
    gates.check_count(name, "qubits", size, len(indices_of(given)))


def _as_argument(is_register: bool, given: Qubits) -> Qubits:
    return Qubits(given.indices, is_register)


def _most_tries(loop: Any) -> int | None:
    for annotation in loop.annotations:
        if annotation.keyword == "max_tries":
            text = (annotation.command or "").strip()
            if not re.fullmatch("[1-9][0-9]{0,9}", text) or int(text) > limits.MAX_TRIES:
                raise ValueError(f"@max_tries takes a whole number from 1 to {limits.MAX_TRIES:,}.")
            return int(text)
    return None
